"""Noise that follows a frame's place in the utterance, made of ops that every delegate has.

A few clocks count frames, each around a dial of another prime size. Together they repeat after a
day of audio, though no number in them grows beyond what float16 holds exactly.
"""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.dsp.tensors import positions, project, reshape, wrap

_DIALS = np.array(bands.CLOCK_DIALS, np.float32)
_TICKS = np.array([3, 4, 3, 5, 3, 2], np.float32)  # For each frame, so that no clock is slow.
_DEVIATION = 1.2  # Of the turns. With less, frames at which the clocks nearly agree sound alike.
# In frames: shares of the clocks' period whose multiples stay far apart, 1/φ and √2 - 1.
_SEED_STRIDE, _ROW_STRIDE = 4_595_966, 3_080_274

COUNT = len(_DIALS)


def at(frame: tf.Tensor | int) -> tf.Tensor:
    """The clocks, `[1, 1, 1, COUNT]`, at a frame."""
    return tf.cast(frame % _DIALS.astype(np.int32), tf.float32)[None, None, None] * _TICKS % _DIALS


def later(clock: tf.Tensor, frames: tf.Tensor | int) -> tf.Tensor:
    return wrap(clock + at(frames), _DIALS)


def random_turns(clock: tf.Tensor, like: tf.Tensor, width: int) -> tf.Tensor:
    """`[1, time, 1, width]`, even over a turn, for the frames of `like` from `clock` on."""
    frames = tf.reshape(positions(like[0, :, 0, 0]), [1, -1, 1, 1])
    angles = wrap(wrap(wrap(frames, _DIALS) * _TICKS, _DIALS) + clock, _DIALS) * (
        2 * np.pi / _DIALS
    )
    # RandomState's stream is frozen across NumPy versions.
    mix = np.random.RandomState(width).normal(0, _DEVIATION / COUNT**0.5, (2 * COUNT, width))
    hands = tf.concat([tf.cos(angles), tf.sin(angles)], axis=3)
    return wrap(project(hands, mix.astype(np.float32)))


def phasors(turns: tf.Tensor) -> tf.Tensor:
    """A spectrum of magnitude 1, from its phases. It does not jump where rounding wraps a turn."""
    angles = 2 * np.pi * turns
    return tf.concat([tf.cos(angles), tf.sin(angles)], axis=2)


def normal(row: int, like: tf.Tensor, hop: int) -> tf.Tensor:
    """An iteration's Gaussian noise, `[1, time * hop]`, by Box and Muller's method."""
    radius, angle = tf.split(random_turns(for_row(at(0), row), like, 2 * hop), 2, axis=3)
    uniform = tf.maximum(2 * tf.abs(radius), 1e-5)
    return reshape(tf.sqrt(tf.nn.relu(-2 * tf.math.log(uniform))) * tf.sin(2 * np.pi * angle), -1)


def for_seed(clock: tf.Tensor, seed: tf.Tensor | int) -> tf.Tensor:
    """The clocks hours later, at a time that is this seed's own."""
    return wrap(clock + at(seed) * (_SEED_STRIDE % _DIALS), _DIALS)


def for_row(clock: tf.Tensor, row: tf.Tensor | int) -> tf.Tensor:
    """The same for each iteration's noise, apart from that of the restorer and the start."""
    return wrap(clock + at(row + 1) * (_ROW_STRIDE % _DIALS), _DIALS)
