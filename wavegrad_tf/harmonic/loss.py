"""The size of an error: Algorithm 1's L1, taken in the whitened STFT."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.tensors import trim
from wavegrad_tf.harmonic.prior import Prior

_OUTLIER = 6.0  # Digital silence beside speech gives errors of any size.
_LOUDNESS_POWER, _KNEE_HZ = 0.2, 1500.0


def distance(prior: Prior, error: tf.Tensor) -> tf.Tensor:
    """`[batch]`, from the error of v, a spectrum. Loud and low bins weigh more."""
    stft, envelope = prior.stft, prior.envelope
    size = stft.magnitude(stft.consistent(error)) / envelope
    loudness = (envelope / tf.reduce_mean(envelope, [1, 2, 3], keepdims=True)) ** _LOUDNESS_POWER
    weights = (prior.fit.hz <= stft.config.top_hz) / (1 + prior.fit.hz / _KNEE_HZ)
    weighted = _OUTLIER * tf.math.log1p(size / _OUTLIER) * loudness
    unfinished = stft.config.span - 1  # The noise fades in and out over these.
    inner = trim(weighted, unfinished, unfinished)
    return tf.reduce_mean(inner * (weights / weights.mean()).astype(np.float32), [1, 2, 3])
