"""Tensor operations that never ask for a length, which keeps a TFLite graph's tensors static."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp import ops


def reshape(x: tf.Tensor, *shape: int) -> tf.Tensor:
    """Reshapes all axes but the batch's."""
    return tf.reshape(x, [x.shape[0] or tf.shape(x)[0], *shape])


def scaled(x: tf.Tensor, factors: tf.Tensor) -> tf.Tensor:
    """Each item of a batch times its own of `[batch]` factors."""
    return x * reshape(factors, *[1] * (x.shape.rank - 1))


def extend(x: tf.Tensor, count: int, axis: int = 1) -> tf.Tensor:
    """Repeats the first and the last item of an axis, `count` times each."""
    if not count:
        return x
    first, last = (x[(slice(None),) * axis + (end,)] for end in (slice(1), slice(-1, None)))
    return tf.concat([first] * count + [x] + [last] * count, axis=axis)


def blur(x: tf.Tensor, axis: int) -> tf.Tensor:
    """Mixes each item of an axis with a quarter of each neighbour."""
    wider = extend(x, 1, axis)
    return (trim(wider, 0, 2, axis) + trim(wider, 2, 0, axis)) / 4 + x / 2


def detail(x: tf.Tensor, axis: int) -> tf.Tensor:
    """How far each item of an axis stands above its neighbours."""
    return x - blur(x, axis)


def trim(x: tf.Tensor, front: int, back: int, axis: int = 1) -> tf.Tensor:
    """Drops `front` and `back` items from the ends of an axis."""
    if not front and not back:
        return x
    if x.shape[axis] is None:
        return x[(slice(None),) * axis + (slice(front, -back or None),)]
    begin, size = [0] * x.shape.rank, [-1] * x.shape.rank
    begin[axis], size[axis] = front, x.shape[axis] - front - back
    return tf.slice(x, begin, size)  # Its gradient is ten times faster than that of `x[...]`.


def pad(x: tf.Tensor, front: int, back: int, axis: int = 1) -> tf.Tensor:
    """Adds `front` and `back` zeros to the ends of an axis."""
    if not front and not back:
        return x
    return tf.pad(x, [[front, back] if i == axis else [0, 0] for i in range(x.shape.rank)])


def first_bins(x: tf.Tensor, count: int) -> tf.Tensor:
    """So many items of the last of four axes, with zeros for any that it lacks."""
    return pad(trim(x, 0, max(x.shape[3] - count, 0), 3), 0, max(count - x.shape[3], 0), 3)


def swapped(x: tf.Tensor) -> tf.Tensor:
    """With the last two of four axes exchanged."""
    return tf.transpose(x, [0, 1, 3, 2])


def project(x: tf.Tensor, matrix: np.ndarray) -> tf.Tensor:
    """Multiplies the last axis of `[batch, time, some, channels]`, as one product and not as many.

    For TFLite, a large matrix goes in strips, each without its rows of zeros. Filters lie along a
    diagonal, so that saves most of the file and of the work.
    """
    if not ops.is_lite():
        rows = tf.matmul(tf.reshape(x, [-1, matrix.shape[0]]), matrix)
        return tf.reshape(rows, [x.shape[0] or tf.shape(x)[0], -1, x.shape[2], matrix.shape[1]])
    pays = matrix.size > 10_000 and np.count_nonzero(matrix) < matrix.size / 4
    products = []
    for strip in np.array_split(matrix, round(matrix.size**0.5 / 24) if pays else 1, axis=1):
        first, last = np.flatnonzero(strip.any(axis=1))[[0, -1]] if strip.any() else (0, 0)
        products.append(trim(x, first, len(matrix) - 1 - last, axis=3) @ strip[first : last + 1])
    return tf.concat(products, axis=3)


def wrap(x: tf.Tensor, period: np.ndarray | float = 1.0) -> tf.Tensor:
    """What is left of `x` after the nearest whole number of periods."""
    return x - period * tf.floor(x / period + 0.5)


def is_static(x: tf.Tensor) -> bool:
    return x.shape.is_fully_defined()


def positions(values: tf.Tensor) -> tf.Tensor:
    """0, 1, 2, ... along `[time]` values of any kind, as floats: `tf.range` without the length."""
    if is_static(values):
        return tf.range(values.shape[0], dtype=tf.float32)
    ones = tf.minimum(tf.abs(tf.cast(values, tf.float32)) + 1, 1)
    return tf.cumsum(tf.stop_gradient(ones), exclusive=True)


def length(x: tf.Tensor, axis: int = 1) -> tf.Tensor | int:
    """The size of an axis: a plain number where it is known, and else a shape op after all."""
    return x.shape[axis] or tf.shape(x)[axis]
