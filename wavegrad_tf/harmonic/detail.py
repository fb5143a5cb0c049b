"""The loss on what the sampler makes: its detail in time and frequency, which a mel leaves open.

Only magnitudes are compared. The sampler finds phases of its own, which are as good as any.
"""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import length, project

_VIEWS = (16, 32), (24, 48), (32, 64), (80, 256)  # A window in ms, and its bands up to 8 kHz.
_PULSES = 3, 8  # Shorter than a pitch period.
_PULSE_WINDOW, _PITCH_BINS = 128, slice(4, 40)  # In hops of that view: 96 ms, and 40 to 400 Hz.
_LOUDNESS_POWER, _PULSE_WEIGHT = 0.4, 0.7


def distance(wanted: tf.Tensor, made: tf.Tensor, rate: int, top_hz: float) -> tf.Tensor:
    """`[batch]`, from two of `[batch, samples]`, below `top_hz`. Their level does not count."""
    level = tf.sqrt(tf.reduce_mean(tf.square(wanted), 1, keepdims=True)) + 3e-3
    pair = [wanted / level, made / level]
    errors = [_error(*(_loudness(x, rate, top_hz, *view) for x in pair)) for view in _VIEWS]
    pulses = _error(*(_throb(_loudness(x, rate, top_hz, *_PULSES)) for x in pair))
    return sum(errors) / len(errors) + _PULSE_WEIGHT * pulses


def _error(wanted: tf.Tensor, made: tf.Tensor) -> tf.Tensor:
    return tf.sqrt(tf.reduce_mean(tf.square(made - wanted), [1, 2, 3]) + 1e-8)


def _loudness(audio: tf.Tensor, rate: int, top_hz: float, ms: int, count: int) -> tf.Tensor:
    """Compressed magnitudes in bands, `[batch, windows, 1, bands]`. White noise has about 1."""
    hop = max(round(ms * rate / 4000), 1)
    hops = length(audio) // hop
    stft = Stft(MelConfig(rate, 2 ** (4 * hop - 1).bit_length(), 4 * hop, hop, mels=1))
    spectrum = stft.forward(audio[:, : hops * hop])
    power = tf.reduce_sum(tf.square(spectrum), axis=2, keepdims=True) / (1.5 * hop)
    return (project(power, _bands(stft.config, top_hz, count)) + 1e-6) ** (_LOUDNESS_POWER / 2)


def _bands(config: MelConfig, top_hz: float, count: int) -> np.ndarray:
    """`[bins, bands]`: means under triangles that are evenly spaced in mels."""
    mels = np.log1p(np.r_[bands.bins_hz(config), top_hz] / 700) * count / np.log1p(8000 / 700)
    mels, top = mels[:-1], mels[-1]
    triangles = np.maximum(1 - np.abs(mels[:, None] - np.arange(1, max(top - 1, 2))), 0)
    triangles = triangles[:, triangles.any(axis=0)]
    return (triangles / triangles.sum(axis=0)).astype(np.float32)


def _throb(loudness: tf.Tensor) -> tf.Tensor:
    """How strongly each band beats, at each rate that a pitch may have: a voice's, or a rattle."""
    envelopes = tf.transpose(loudness[:, :, 0], [0, 2, 1])
    rates = tf.signal.stft(envelopes, _PULSE_WINDOW, _PULSE_WINDOW // 2)[..., _PITCH_BINS]
    return tf.sqrt(tf.math.real(rates * tf.math.conj(rates)) + 1e-8) * (8 / _PULSE_WINDOW)
