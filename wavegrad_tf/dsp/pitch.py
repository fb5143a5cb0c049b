"""A first guess at a mel's spectrum: pulses at its pitch where it is voiced, and noise elsewhere.

From random phases, Griffin-Lim needs a hundred iterations, and may never find the harmonics of a
held note. From this guess it needs a third as many. Nothing here is learnt, so it serves any mel.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.tensors import blur, extend, pad, project, trim, wrap

_PER_OCTAVE = 48
CANDIDATES_HZ = 55 * 2 ** (np.arange(200) / _PER_OCTAVE)  # Up to 975 Hz.
_SMOOTHING_HZ, _TELLING_HZ, _VOICED_HZ = 75.0, 1500.0, 4000.0
_OCTAVE_BONUS, _DECISIVENESS = 0.03, 400.0
_FUNDAMENTAL, _FUNDAMENTAL_MISFIT, _ALIASED_HZ = 0.5, 0.1, 110.0
_CLEAR = 0.33  # Below this likeness, the whole bonus would outweigh the ripple.
# The lowest voices leave a faint ripple, which a glide may wipe out for a frame. So the frames
# beside it count too, and it counts for more where the fundamental is there.
_FAINTNESS = np.interp(CANDIDATES_HZ, [60, 72], [1, 0]).astype(np.float32)
_UNVOICED, _VOICED, _PAUSE = 0.25, 0.5, 0.25  # Of a frame's likeness to its best candidate.
_PURE = 0.88  # A lone tone's share of a frame.
_LOBE = 0.7  # The main lobe of a Hann window is close to exp(-0.7 bins²).
_LONGEST_VOICING = 2**13  # Frames.


class Pitch(NamedTuple):
    """Each `[batch, windows, 1, 1]`."""

    khz: tf.Tensor
    likeness: tf.Tensor  # Of the mel to that pitch's harmonics: over 0.5 where it is voiced.
    purity: tf.Tensor  # 1 where the window holds a lone tone.


class Comb(NamedTuple):
    """Where a pitch's harmonics lie among the bins. Each `[batch, windows, 1, bins]`."""

    harmonic: tf.Tensor  # The number of the nearest, from 1.
    distance: tf.Tensor  # From it, in bins of an FFT as long as the window.
    voiced: tf.Tensor  # From 0 to 1.
    lobes: tf.Tensor  # 1 on a harmonic of a voiced window, and 0 between two.


def find(fit: MelFit, finely: bool = False) -> Pitch:
    """The pitch of a mel. `finely` finds it between the candidates too."""
    pitch_khz, likeness = track(fit.band_magnitudes(), fit.config, finely)
    tone_khz, purity = _lone_tone(fit)
    return Pitch(pitch_khz + purity * (tone_khz - pitch_khz), likeness + purity, purity)


def comb(pitch: Pitch, fit: MelFit) -> Comb:
    config, hz = fit.stft.config, fit.hz
    multiple = (1 / pitch.khz) * (hz / 1000).astype(np.float32)
    harmonic = tf.maximum(tf.floor(multiple + 0.5), 1.0)
    distance = (multiple - harmonic) * (pitch.khz * (1000 * config.window / config.sample_rate))
    voiced = tf.clip_by_value((pitch.likeness - _UNVOICED) / (_VOICED - _UNVOICED), 0.0, 1.0)
    reach = (1 / (1 + (hz / _VOICED_HZ) ** 4)).astype(np.float32)
    voiced *= pitch.purity * (1 - reach) + reach
    return Comb(harmonic, distance, voiced, voiced * tf.exp(tf.square(distance) * -_LOBE))


def excitation(
    fit: MelFit, pitch: Pitch, teeth: Comb, clock: tf.Tensor, first_turn: tf.Tensor | None
) -> tuple[tf.Tensor, tf.Tensor]:
    """A flat spectrum, `[batch, windows, 2, bins]`, and the fundamental's phase in each window."""
    config, bins = fit.stft.config, len(fit.hz)
    cycles = pitch.khz * (1000 * config.hop / config.sample_rate)
    turns = _phase(cycles, pitch.likeness, first_turn)
    # A window's time is counted from its first sample, and the pitch's from its middle.
    to_middle = (np.arange(bins) * -config.window / 2 / config.fft % 1).astype(np.float32)
    pulses = clocks.phasors(wrap(teeth.harmonic * turns + to_middle + _ringing(fit)))
    noise = clocks.phasors(clocks.random_turns(clock, turns, bins))
    return pulses * teeth.lobes + noise * (0.5 - 0.49 * teeth.voiced), turns


def track(means: tf.Tensor, config: MelConfig, finely: bool = False) -> tuple[tf.Tensor, tf.Tensor]:
    """From the bands' mean magnitudes, the pitch in kHz and how like its harmonics they are.

    `[batch, time, 1, mels]` to two of `[batch, time, 1, 1]`.
    """
    likeness = ripple = likenesses(means, config)
    # Half the pitch has all of its harmonics too, so the higher of two gets a bonus.
    bonus = _OCTAVE_BONUS * np.log2(CANDIDATES_HZ / 150).astype(np.float32)
    around = blur(likeness, 1)
    scores = 0.6 * likeness + 0.4 * around + bonus
    if finely:
        fundamentals = _fundamentals(means, config)
        scores += _FUNDAMENTAL * fundamentals
        if len(_lowest(config)) > 1:  # A single low band cannot show such a voice.
            best = tf.reduce_max(likeness, axis=3, keepdims=True)
            scores -= tf.nn.relu(1 - best / _CLEAR) * bonus
            likeness += 2 * _FAINTNESS * tf.nn.relu(around - likeness)
        likeness *= 1 + _FAINTNESS * tf.nn.relu(1 + fundamentals / _FUNDAMENTAL_MISFIT)
    choice = _best(scores)
    pitch_khz = project(choice, (CANDIDATES_HZ[:, None] / 1000).astype(np.float32))
    if finely:  # The top of the parabola through the chosen candidate and its neighbours.
        wider = extend(ripple, 1, axis=3)
        lower, chosen, higher = (
            tf.reduce_sum(choice * trim(wider, i, 2 - i, axis=3), 3, keepdims=True)
            for i in range(3)
        )
        steps = (higher - lower) / (2 * tf.maximum(2 * chosen - higher - lower, 1e-3))
        pitch_khz *= 1 + tf.clip_by_value(steps, -1.0, 1.0) * (math.log(2) / _PER_OCTAVE)
    return pitch_khz, tf.reduce_sum(choice * likeness, axis=3, keepdims=True)


def likenesses(means: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """How like the harmonics of each of `CANDIDATES_HZ` the bands' ripple is, up to 1."""
    smoothing, weights, templates = _templates(config)
    loudness = tf.sqrt(trim(means, 0, config.mels - len(weights), axis=3))
    # A GPU pads the bands to a multiple of four. Only a maximum keeps 0 / 0 out of that padding.
    smooth = tf.maximum(project(loudness, smoothing), 1e-2)
    share = smooth / tf.reduce_mean(smooth, axis=3, keepdims=True)
    ripple = (loudness / smooth - 1) * tf.sqrt(tf.sqrt(share)) * weights
    size = tf.sqrt(tf.reduce_sum(tf.square(ripple), axis=3, keepdims=True) + 1e-4)
    return project(ripple / (size + 0.3), templates)


def _fundamentals(means: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """How like each candidate's the lowest few bands are, from -1 to 0.

    Bands of 37 Hz show the same ripple for 65 Hz as for 87, but not the same first harmonic.
    """
    templates = _lowest(config)
    lowest = trim(means, 0, config.mels - len(templates), axis=3)
    lowest /= tf.maximum(tf.reduce_max(lowest, axis=3, keepdims=True), 1e-3)
    lowest *= tf.math.rsqrt(tf.reduce_sum(tf.square(lowest), axis=3, keepdims=True) + 1e-3)
    return (project(lowest, templates) - 1) * (CANDIDATES_HZ < _ALIASED_HZ).astype(np.float32)


@functools.lru_cache(16)
def _lowest(config: MelConfig) -> np.ndarray:
    """`[bands, candidates]`, at unit length: harmonics that fall by 6 dB an octave."""
    count = max(int((bands.corners_hz(config)[1:-1] < 1.5 * _ALIASED_HZ).sum()), 1)
    numbers = np.arange(1, 5)[:, None, None]
    distance = (bands.bins_hz(config) - numbers * CANDIDATES_HZ[:, None]) * config.window
    combs = (np.exp(-_LOBE * (distance / config.sample_rate) ** 2) / numbers).sum(axis=0) + 1e-3
    means = (combs**config.power @ bands.mean_filterbank(config)[0][:, :count]) ** (
        1 / config.power
    )
    return (means / (np.linalg.norm(means, axis=1, keepdims=True) + 1e-9)).T.astype(np.float32)


def _lone_tone(fit: MelFit) -> tuple[tf.Tensor, tf.Tensor]:
    """The strongest tone in kHz, and 1 where there is hardly anything else, as in a beep.

    A wide band could hold it as noise, which would have the same mel at half the power. But the
    filters overlap, so their balance tells its frequency.
    """
    corners = bands.corners_hz(fit.stft.config) / 1000
    sums = fit.band_magnitudes() * (corners[2:] - corners[:-2]).astype(np.float32)
    shares = sums / tf.maximum(tf.reduce_sum(sums, axis=3, keepdims=True), 1e-3)
    held, moments = _by_threes(shares), _by_threes(shares * corners[1:-1].astype(np.float32))
    choice = _best(held)
    share, moment = (tf.reduce_sum(choice * x, axis=3, keepdims=True) for x in (held, moments))
    tone_khz = tf.maximum(moment / tf.maximum(share, 0.5), 0.03)
    return tone_khz, tf.clip_by_value(1000 * (share - _PURE), 0.0, 1.0)


def _by_threes(x: tf.Tensor) -> tf.Tensor:
    """Each band plus its two neighbours."""
    wider = pad(x, 1, 1, axis=3)
    return x + trim(wider, 0, 2, axis=3) + trim(wider, 2, 0, axis=3)


def _best(scores: tf.Tensor) -> tf.Tensor:
    """Weights on the highest scores. A GPU's softmax would overflow without the subtraction."""
    return tf.nn.softmax((scores - tf.reduce_max(scores, axis=3, keepdims=True)) * _DECISIVENESS)


@functools.lru_cache(16)
def _templates(config: MelConfig) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the bands that can show harmonics: their smoothing, weights, and each pitch's ripple."""
    peaks, hz = bands.corners_hz(config)[1:-1], bands.bins_hz(config)
    count = max(int((peaks < 2.5 * _TELLING_HZ).sum()), 1)
    width = max(_SMOOTHING_HZ / np.diff(bands.corners_hz(config))[0], 1.0)
    smoothing = np.exp(-0.5 * (np.subtract.outer(range(count), range(count)) / width) ** 2)
    smoothing = np.where(smoothing > 1e-4, smoothing, 0) / smoothing.sum(axis=0)
    weights = 1 / (1 + (peaks[:count] / _TELLING_HZ) ** 2)

    pitches = CANDIDATES_HZ[:, None]
    distance = (hz - np.maximum(np.round(hz / pitches), 1) * pitches) * config.window
    combs = np.exp(-_LOBE * (distance / config.sample_rate) ** 2) + 0.05
    means = combs**config.power @ bands.mean_filterbank(config)[0][:, :count]
    loudness = means ** (0.5 / config.power) + 1e-6
    ripples = (loudness / (loudness @ smoothing) - 1) * weights
    ripples /= np.linalg.norm(ripples, axis=1, keepdims=True) + 1e-6
    return smoothing.astype(np.float32), weights.astype(np.float32), ripples.T.astype(np.float32)


def _phase(cycles: tf.Tensor, likeness: tf.Tensor, first: tf.Tensor | None) -> tf.Tensor:
    """The running sum of the `cycles` in each hop, in turns. A pause starts it afresh.

    So a rounding error, or a window that begins late, changes one syllable and no more.
    """
    turns = wrap((cycles + trim(extend(cycles, 1), 0, 2)) / 2)
    going = tf.clip_by_value(1000 * (likeness - _PAUSE), 0.0, 1.0)
    turns *= going
    if first is not None:
        turns = tf.concat([first, trim(turns, 1, 0)], axis=1)
    for doubling in range(math.ceil(math.log2(turns.shape[1] or _LONGEST_VOICING))):
        turns = wrap(turns + going * _delayed(turns, 2**doubling))
        going *= _delayed(going, 2**doubling)
    return turns


def _delayed(x: tf.Tensor, frames: int) -> tf.Tensor:
    return trim(pad(x, frames, 0), 0, frames)


def _ringing(fit: MelFit) -> tf.Tensor:
    """The envelope's minimum phase, in turns: a pulse rings on, as in a throat, and peaks less."""
    mels = fit.stft.config.mels
    # The Hilbert transform of the log magnitude, mirrored, and smoothed over the harmonics.
    mirrored = np.hstack([np.eye(mels), np.eye(mels)[:, ::-1]])
    smooth = scipy.ndimage.gaussian_filter1d(mirrored, mels / 40, mode="wrap")
    matrix = scipy.signal.hilbert(smooth).imag[:, :mels] / (-2 * np.pi)
    log = tf.math.log(fit.band_magnitudes() + 1e-3)
    return fit.spread(project(log, matrix.astype(np.float32)))
