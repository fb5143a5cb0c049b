"""Random numbers that depend only on a seed and their place.

They are the same whole or in chunks, on any replica, and with or without XLA, whose own floats
differ from TensorFlow's: only the raw bits agree. `philox.py` makes them without TensorFlow.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import tensorflow as tf

from wavegrad_tf.dsp.tensors import length, reshape

# A row's number to unit noise, `[batch, samples]`. Row 0 is the start, then one row a step.
Noise = Callable[[tf.Tensor | int], tf.Tensor]
Number: TypeAlias = tf.Tensor | int


def seeded_noise(seed: Number, offset: Number, samples: Number) -> Noise:
    """The noise, `[1, samples]`, of an utterance from sample `offset` on."""
    skip = offset % 4  # Philox makes four values a count.

    def row(number: Number) -> tf.Tensor:
        uniform = _uniform(seed, number, offset // 4, (skip + samples + 3) // 4)
        return tf.slice(_normal(uniform[None]), [0, skip], [1, samples])

    return row


def given_noise(rows: tf.Tensor) -> Noise:
    """The noise, `[1, samples]`, from an array `[iterations, samples]`."""
    last = (rows.shape[0] or tf.shape(rows)[0]) - 1  # σ_1 is 0: the last step can take any row.

    def row(number: Number) -> tf.Tensor:
        # GPU delegates, which need fixed shapes, take no gather.
        if isinstance(number, int) and rows.shape.is_fully_defined():
            return rows[min(number, last) : min(number, last) + 1]
        return tf.gather(rows, [tf.minimum(number, last)])

    return row


def for_each(noise: tf.Tensor, mel: tf.Tensor) -> tf.Tensor:
    """One row of noise for each mel of a batch, where they all share one."""
    return noise if mel.shape[0] == 1 else noise + tf.zeros([length(mel, 0), 1])


def batch_noise(seeds: tf.Tensor, samples: Number) -> Noise:
    """The noise, `[batch, samples]`, of examples that each have their own seed."""
    return lambda row: _normal(_each(seeds, row, (samples + 3) // 4))[:, :samples]


def batch_uniform(seeds: tf.Tensor) -> tf.Tensor:
    """Values in [0, 1), `[batch, 4]`, that are independent of the same seeds' noise."""
    return _each(seeds, -1, 1)


def _each(seeds: tf.Tensor, row: Number, counts: Number) -> tf.Tensor:
    rows = tf.map_fn(
        lambda seed: _uniform(seed, row, 0, counts), seeds, fn_output_signature="float32"
    )
    return tf.stop_gradient(rows)


def _uniform(seed: Number, row: Number, first: Number, counts: Number) -> tf.Tensor:
    def words(*values: Number) -> tf.Tensor:
        return tf.bitcast(tf.stack([tf.cast(value, tf.int64) for value in values]), tf.uint64)

    bits = tf.raw_ops.StatelessRandomUniformFullIntV2(
        shape=[4 * counts],
        key=words(seed),
        counter=words(first, row),
        alg=tf.random.Algorithm.PHILOX.value,
        dtype=tf.int32,
    )
    return tf.cast(tf.bitwise.bitwise_and(bits, 2**23 - 1), tf.float32) / 2**23


def _normal(uniform: tf.Tensor) -> tf.Tensor:
    """Box-Muller, on neighbouring pairs."""
    first, second = tf.unstack(reshape(uniform, -1, 2), axis=-1)
    radius, angle = tf.sqrt(-2 * tf.math.log(tf.maximum(first, 1e-7))), 2 * math.pi * second
    return reshape(tf.stack([radius * tf.sin(angle), radius * tf.cos(angle)], axis=-1), -1)
