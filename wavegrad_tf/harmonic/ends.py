"""The two ends of the band, of which a mel says too little: below hearing, and above its top."""

import functools

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.tensors import first_bins, trim

_FALL = 2  # Recordings fall by about 5 dB from 7.7 to 10 kHz.
_STEEPEST_RISE = 4.0  # A last band that stands higher holds a tone, which does not go on above it.
_INAUDIBLE_HZ, _LOWEST_NOTE_HZ = 15, 45


def roll_off(config: MelConfig, bins: int) -> np.ndarray:
    return bands.roll_off(config, _FALL).take(range(bins), mode="clip")


def without_rumble(fit: MelFit) -> MelFit:
    """An offset, or sound below hearing, leaks into the first bands, and would be spoken there.

    It shows as more than any note could put there, given the bands above.
    """
    count, steepest = _leaking_bands(fit.config)
    if not count:
        return fit
    means, mels = fit.band_magnitudes(), fit.config.mels
    first, second = (trim(means, i, mels - i - 1, axis=3) for i in (count, count + 1))
    leaking = first_bins(means, count)
    most = tf.maximum(tf.maximum(first, steepest * (first - second)), 1e-4)
    share = tf.clip_by_value(leaking / most - 1.5, 0.0, 1.0)
    leaking += share * (first / 2 - leaking)
    return fit.towards(tf.concat([leaking, trim(means, count, 0, axis=3)], axis=3))


def with_top(spectrum: tf.Tensor, flat: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """Above the last band's peak, the bins below it once more: they have its onsets and pulses.

    `flat` is the smooth envelope. A shift by a multiple of four bins keeps a spectrum consistent.
    """
    hz = bands.bins_hz(config)
    peak = int((hz < bands.corners_hz(config)[-2]).sum())
    shift = min(-(-(len(hz) - peak) // 4), peak // 8) * 4
    if config.top_hz == config.sample_rate / 2 or not shift:
        return spectrum
    below, flat = first_bins(spectrum, peak), first_bins(flat, peak)
    white = trim(below, peak - shift, 0, 3) / tf.maximum(trim(flat, peak - shift, 0, 3), 1e-4)
    top = first_bins(tf.concat([white] * -(-(len(hz) - peak) // shift), axis=3), len(hz) - peak)
    last, lower = (trim(flat, peak - 1 - back, back, 3) for back in (0, shift // 4))
    level = tf.minimum(last, _STEEPEST_RISE * lower)
    return tf.concat([below, top * (level * roll_off(config, len(hz))[peak:])], axis=3)


@functools.lru_cache(16)
def _leaking_bands(config: MelConfig) -> tuple[int, np.ndarray]:
    """How many bands hear an inaudible tone, and how far a low note puts each above the next."""
    time = np.arange(config.window) / config.sample_rate
    tones = np.exp(2j * np.pi * np.outer([_INAUDIBLE_HZ, _LOWEST_NOTE_HZ], time))
    spectra = np.abs(np.fft.fft(tones * bands.hann(config), config.fft))[:, : config.fft // 2 + 1]
    inaudible, note = (spectra**config.power @ bands.mean_filterbank(config)[0]) ** (
        1 / config.power
    )
    heard = np.flatnonzero(inaudible > 0.1 * note.max())
    count = int(heard[-1]) + 1 if len(heard) and not bands.skips_rumble(config) else 0
    if count + 2 > config.mels or not bands.filterbank(config)[:, count : count + 2].any(0).all():
        count = 0
    return count, (note[:count] / max(note[count], 0.1 * note.max())).astype(np.float32)
