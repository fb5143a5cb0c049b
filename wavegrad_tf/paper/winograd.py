"""Three-tap convolution by Winograd's F(6, 3): eight products for six outputs, not eighteen.

It is the same sum, to rounding. It pays on a CPU, where wide convs are bound by their products.
GPUs have it built in, and TFLite would lose its int8 kernels, so it is off unless `allowed`.
"""

import contextlib
import contextvars
from collections.abc import Iterator

import numpy as np
import tensorflow as tf

_POINTS = (0, 1, -1, 2, -2, 0.5, -0.5)  # And infinity. Points near 1 keep the rounding small.
_OUTPUTS, _PRODUCTS = 6, 8
_LEAST_WIDTH = 160  # The harmonic mean of inputs and outputs, below which the copies cost more.

_allowed = contextvars.ContextVar("winograd", default=False)


@contextlib.contextmanager
def allowed(value: bool = True) -> Iterator[None]:
    """Lets the convs that are traced inside use it."""
    token = _allowed.set(value)
    try:
        yield
    finally:
        _allowed.reset(token)


def pays(x: tf.Tensor, taps: tf.Tensor) -> bool:
    _, width, inputs, outputs = taps.shape
    is_wide = 2 * inputs * outputs / (inputs + outputs) >= _LEAST_WIDTH
    return _allowed.get() and is_wide and (width, x.shape[0], x.dtype) == (3, 1, tf.float32)


def convolve(x: tf.Tensor, taps: tf.Tensor, dilation: int) -> tf.Tensor:
    """`[1, 1, time, inputs]` by `[1, 3, inputs, outputs]`, with zeros beyond both ends."""
    _, _, inputs, outputs = taps.shape
    length, span = tf.shape(x)[2], _OUTPUTS * dilation
    # A tile's samples are `dilation` apart, so that many tiles are interleaved in each span.
    count = -(-length // span) * dilation
    tiles, time = tf.range(count), tf.range(length)
    firsts = tiles // dilation * span + tiles % dilation
    padded = tf.pad(tf.reshape(x, [-1, inputs]), [[dilation, span + dilation], [0, 0]])
    samples = tf.gather(padded, firsts + dilation * tf.range(_PRODUCTS)[:, None])

    signal = _transform(np.linalg.inv(_powers(_PRODUCTS)).T, samples, inputs)
    kernel = _transform(_powers(3), taps, outputs)
    y = _transform(_powers(_OUTPUTS).T, signal @ kernel, outputs)

    rows = time // dilation % _OUTPUTS * count + time // span * dilation + time % dilation
    return tf.reshape(tf.gather(tf.reshape(y, [-1, outputs]), rows), [1, 1, -1, outputs])


def _powers(count: int) -> np.ndarray:
    """The matrix that evaluates a polynomial of `count` coefficients at the points."""
    return np.vstack([np.vander(_POINTS, count, increasing=True), np.eye(count)[-1]])


def _transform(matrix: np.ndarray, x: tf.Tensor, channels: int) -> tf.Tensor:
    """Multiplies the outermost axis by `matrix`, and gives `[rows, -1, channels]`."""
    rows, columns = matrix.shape
    product = tf.matmul(matrix.astype(np.float32), tf.reshape(x, [columns, -1]))
    return tf.reshape(product, [rows, -1, channels])
