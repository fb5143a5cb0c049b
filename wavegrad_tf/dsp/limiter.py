"""Turns audio down where it would clip. Some conventions' mels are louder than full scale."""

import functools

import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.tensors import extend, reshape, trim

CEILING = 0.99


def limit(audio: tf.Tensor, hop: int) -> tf.Tensor:
    """`[batch, frames * hop]`, within ±CEILING. What lies over two frames from a peak is kept."""
    frames = reshape(audio, -1, 1, hop)
    peaks = extend(tf.maximum(tf.reduce_max(tf.abs(frames), axis=3, keepdims=True), CEILING), 2)
    # A gain for each border between frames. Held for four, it does not follow a low voice's pulses.
    gains = CEILING / functools.reduce(tf.maximum, (trim(peaks, i, 3 - i) for i in range(4)))
    before, after = trim(gains, 0, 1), trim(gains, 1, 0)
    return reshape(frames * (before + (after - before) * (np.arange(hop, dtype="f4") / hop)), -1)
