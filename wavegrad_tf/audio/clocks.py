"""Noise that follows a frame's place in the utterance, made of ops that every delegate has.

A few clocks count frames, each around a dial of another prime size. Together they repeat after a
day of audio, though no number in them grows beyond what float16 holds exactly.
"""

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio import bands
from wavegrad_tf.tensors import positions, project, wrap

_DIALS = np.array(bands.CLOCK_DIALS, np.float32)
_TICKS = np.array([3, 4, 3, 5, 3, 2], np.float32)  # For each frame, so that no clock is slow.
_DEVIATION = 1.2  # Of the turns. With less, frames at which the clocks nearly agree sound alike.

COUNT = len(_DIALS)


def at(frame: tf.Tensor | int) -> tf.Tensor:
    """The clocks, `[1, 1, 1, COUNT]`, at a frame."""
    return tf.cast(frame % _DIALS.astype(np.int32), tf.float32)[None, None, None] * _TICKS % _DIALS


def later(clock: tf.Tensor, frames: tf.Tensor | int) -> tf.Tensor:
    return wrap(clock + at(frames), _DIALS)


def random_turns(clock: tf.Tensor, like: tf.Tensor, width: int, lite: bool) -> tf.Tensor:
    """`[1, time, 1, width]`, even over a turn, for the frames of `like` from `clock` on."""
    frames = tf.reshape(positions(like[0, :, 0, 0]), [1, -1, 1, 1])
    angles = wrap(wrap(wrap(frames, _DIALS) * _TICKS, _DIALS) + clock, _DIALS) * (
        2 * np.pi / _DIALS
    )
    # RandomState's stream is frozen across NumPy versions.
    mix = np.random.RandomState(width).normal(0, _DEVIATION / COUNT**0.5, (2 * COUNT, width))
    hands = tf.concat([tf.cos(angles), tf.sin(angles)], axis=3)
    return wrap(project(hands, mix.astype(np.float32), lite))
