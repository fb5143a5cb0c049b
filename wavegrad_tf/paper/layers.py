"""Convolution and resampling, in the forms that are fast in TensorFlow and in TFLite alike.

Inside the network a signal is `[batch, 1, time, channels]`. Both runtimes only have 2-D
convolutions, and reshaping around each one would split the graph that XNNPACK runs.
"""

import functools
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.tensors import reshape, trim
from wavegrad_tf.paper import winograd


class Conv(keras.layers.Layer):
    """A `width` × 1 convolution that keeps the length. Its weights are 0 until `initialise`."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        width: int = 3,
        dilation: int = 1,
        gain: float = 1.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.inputs, self.width, self.dilation, self.gain = inputs, width, dilation, gain
        # A matrix, as that is what orthogonal initialisation and Keras's Muon act on.
        self.kernel = self.add_weight((width * inputs, outputs), "zeros", name="kernel")
        self.bias = self.add_weight((outputs,), "zeros", name="bias")
        self.built = True

    def initialise(self, seed: int) -> None:
        self.kernel.assign(keras.initializers.Orthogonal(self.gain, seed)(self.kernel.shape))

    def call(
        self, x: tf.Tensor, repeat: int = 1, mix: tf.Tensor | None = None, training: bool = False
    ) -> tf.Tensor:
        """Repeats each sample `repeat` times, convolves, and multiplies by the matrix `mix`."""
        kernel, bias = tf.cast(self.kernel, x.dtype), tf.cast(self.bias, x.dtype)
        if mix is not None:
            kernel, bias = kernel @ mix, (bias[None] @ mix)[0]
        taps = tf.reshape(kernel, [1, self.width, x.shape[-1], -1])
        if repeat > 1 and (self.width, self.dilation) == (3, 1):
            if repeat == 2:
                return _convolve_doubled(x, taps, bias)
            return _convolve_repeated(x, taps, bias, repeat)
        x = upsample(x, repeat)
        if winograd.pays(x, taps):
            return add_bias(winograd.convolve(x, taps, self.dilation), bias)
        # `convolution` dilates by shuffling the batch: slow, and it splits XNNPACK's graph.
        slow = training and self.dilation > 1 and not has_fast_dilated_gradient(x.dtype)
        convolve = tf.nn.convolution if slow else tf.nn.conv2d
        y = convolve(x, taps, strides=1, padding="SAME", dilations=[1, self.dilation])
        return add_bias(y, bias)


class OutputConv(Conv):
    """Three taps to one channel, in two halves. The layer before it can absorb the first."""

    def __init__(self, inputs: int, **kwargs: Any) -> None:
        super().__init__(inputs, 1, **kwargs)

    def mix(self) -> tf.Tensor:
        """The matrix that takes a sample's channels to its product with each tap."""
        return tf.transpose(tf.reshape(tf.cast(self.kernel, self.compute_dtype), [3, -1]))

    def call(self, products: tf.Tensor) -> tf.Tensor:  # type: ignore[override]
        """Sums those products along their diagonals."""
        diagonal = tf.constant(np.eye(3).reshape(1, 3, 3, 1), products.dtype)
        y = tf.nn.conv2d(products, diagonal, 1, "SAME")
        return add_bias(y, tf.cast(self.bias, y.dtype))


class Downsample(keras.layers.Layer):
    """A depthwise convolution whose stride is its width. It starts as a mean."""

    def __init__(self, channels: int, factor: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        mean = keras.initializers.Constant(1 / factor)
        self.taps = self.add_weight((1, factor, channels, 1), mean, name="taps")
        self.built = True

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        _, factor, channels, _ = self.taps.shape
        taps = tf.cast(self.taps, x.dtype)
        if training:  # The same sum, with a much faster gradient.
            groups = reshape(x, 1, -1, factor * channels) * tf.reshape(taps, [-1])
            first, *others = tf.split(groups, factor, axis=-1)
            return sum(others, first)
        return tf.nn.depthwise_conv2d(x, taps, [1, factor, factor, 1], "VALID")

    def after(self, conv: Conv, x: tf.Tensor) -> tf.Tensor:
        """`self(conv(x))` for a 1 × 1 `conv`, without the wide signal at the high rate."""
        taps = tf.unstack(tf.cast(self.taps, x.dtype)[0, :, :, 0])
        kernel = tf.concat([tap * tf.cast(conv.kernel, x.dtype) for tap in taps], axis=0)
        bias = tf.add_n(taps) * tf.cast(conv.bias, x.dtype)
        return add_bias(pointwise(reshape(x, 1, -1, kernel.shape[0]), kernel), bias)


def pointwise(x: tf.Tensor, matrix: tf.Tensor) -> tf.Tensor:
    return tf.nn.conv2d(x, matrix[None, None], 1, "VALID")


def upsample(x: tf.Tensor, factor: int, mode: str = "repeat") -> tf.Tensor:
    """Repeats each sample, or interpolates between half-sample centres and holds the edges."""
    if factor == 1:
        return x
    if mode == "repeat":
        return _interleave([x] * factor)
    before = tf.concat([x[:, :, :1], x[:, :, :-1]], axis=2) - x
    after = tf.concat([x[:, :, 1:], x[:, :, -1:]], axis=2) - x
    offsets = [(phase + 0.5) / factor - 0.5 for phase in range(factor)]
    return _interleave([x + abs(offset) * (before if offset < 0 else after) for offset in offsets])


def add_bias(x: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
    """`bias_add` fuses with a conv, but on a CPU its gradient sums in bfloat16, and so stalls."""
    return x + bias if x.dtype == tf.bfloat16 else tf.nn.bias_add(x, bias)


def _interleave(phases: list[tf.Tensor]) -> tf.Tensor:
    """`tf.repeat` and `UpSampling1D` would become TILE ops, which XNNPACK does not run."""
    return reshape(tf.concat(phases, axis=-1), 1, -1, phases[0].shape[-1])


def _convolve_repeated(x: tf.Tensor, taps: tf.Tensor, bias: tf.Tensor, factor: int) -> tf.Tensor:
    """Repeats, then convolves with three taps, for the cost of three products at the low rate.

    Within a run of equal samples all taps see the same value. Only the run's first and last
    outputs see a neighbour.
    """
    left, centre, right = (pointwise(x, tap) for tap in tf.unstack(taps[0]))
    centre = add_bias(centre, bias)
    with_right = centre + right
    first = _shift(left, 1) + with_right
    last = left + centre + _shift(right, -1)
    return _interleave([first, *[left + with_right] * (factor - 2), last])


def _convolve_doubled(x: tf.Tensor, taps: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
    """The same for a factor of two, as one conv: each two neighbours give the outputs between them.

    That is a fourth product, which costs less than the sums above at these high rates.
    """
    left, centre, right = tf.split(taps, 3, axis=1)
    last, first = tf.concat([left + centre, right], 1), tf.concat([left, centre + right], 1)
    padded = tf.pad(x, [[0, 0], [0, 0], [1, 1], [0, 0]])
    pairs = tf.nn.conv2d(padded, tf.concat([last, first], axis=-1), 1, "VALID")
    pairs = add_bias(pairs, tf.tile(bias, [2]))
    return trim(reshape(pairs, 1, -1, bias.shape[0]), 1, 1, axis=2)


def _shift(x: tf.Tensor, delay: int) -> tf.Tensor:
    before, after = max(delay, 0), max(-delay, 0)
    return trim(tf.pad(x, [[0, 0], [0, 0], [before, after], [0, 0]]), after, before, axis=2)


@functools.cache
def has_fast_dilated_gradient(dtype: tf.DType) -> bool:
    """Accelerators have one, and oneDNN with AVX-512.

    With AVX2 alone oneDNN's is 60 times slower than a plain conv's, and TensorFlow's own CPU
    kernels have none (tensorflow#28264).
    """
    only_cpus = all(device.device_type == "CPU" for device in tf.config.list_logical_devices())
    if only_cpus and not _has_avx512():
        return False
    with tf.init_scope():
        signal, taps = tf.ones([1, 1, 5, 1], dtype), tf.ones([1, 3, 1, 1], dtype)
        try:
            tf.compat.v1.nn.conv2d_backprop_input(
                signal.shape, taps, signal, [1] * 4, "SAME", dilations=[1, 1, 2, 1]
            )
        except tf.errors.OpError:
            return False
    return True


def _has_avx512() -> bool:
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    present = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return bool(present & {"AVX512_SKX", "X86_V4"})  # NumPy's old name and its new one.
