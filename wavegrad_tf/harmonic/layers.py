"""The trunk's layers. A signal is `[batch, windows, patches, channels]`."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.tensors import length, reshape, swapped
from wavegrad_tf.paper.layers import add_bias, has_fast_dilated_gradient


class Conv(keras.layers.Layer):
    """A square convolution that keeps the size. With `gain` 0, `initialise` leaves it at 0."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int = 1,
        dilations: tuple[int, int] = (1, 1),
        gain: float = 1.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.inputs, self.size, self.dilations, self.gain = inputs, size, dilations, gain
        # Keras's Muon takes matrices. Other shapes go to Adam, which suits what begins at 0.
        shape = (size * size * inputs, outputs) if gain else (size, size, inputs, outputs)
        self.kernel = self.add_weight(shape, "zeros", name="kernel")
        self.bias = self.add_weight((outputs,), "zeros", name="bias")
        self.built = True

    def initialise(self, rng: np.random.Generator) -> None:
        bound = self.gain / np.sqrt(np.prod(self.kernel.shape[:-1]))
        self.kernel.assign(rng.uniform(-bound, bound, self.kernel.shape))

    def call(self, x: tf.Tensor, plus: float = 0.0, training: bool = False) -> tf.Tensor:
        """`plus` is added with the bias, which saves a pass over the result."""
        bias = tf.cast(self.bias, x.dtype) + plus
        if self.size == 1 and ops.is_onnx():  # As a conv, it would need its channels moved first.
            rows = tf.reshape(x, [-1, self.inputs]) @ tf.reshape(self.kernel, [self.inputs, -1])
            return tf.reshape(rows + bias, [length(x, 0), -1, x.shape[2], bias.shape[0]])
        taps = tf.reshape(tf.cast(self.kernel, x.dtype), [self.size, self.size, x.shape[3], -1])
        slow = training and self.dilations != (1, 1) and not has_fast_dilated_gradient(x.dtype)
        convolve = tf.nn.convolution if slow else tf.nn.conv2d
        y = convolve(x, taps, strides=1, padding="SAME", dilations=list(self.dilations))
        return add_bias(y, bias)


class Block(keras.layers.Layer):
    """A gated 3 × 3 convolution, added to its input."""

    def __init__(self, width: int, dilations: tuple[int, int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conv = Conv(width, width, 3, dilations, dtype=self.dtype_policy)
        self.gate = Conv(width, width, dtype=self.dtype_policy)
        self.mix = Conv(width, width, dtype=self.dtype_policy)
        self.built = True

    def call(self, x: tf.Tensor, scale: tf.Tensor) -> tf.Tensor:
        """`scale`, `[batch, 1, 1, width]`, is the noise level's FiLM."""
        normal = _normalised(x, 1 + scale)
        filtered = self.conv(normal)
        return x + self.mix(filtered * tf.sigmoid(filtered) * self.gate(normal, plus=1.0))


def _normalised(x: tf.Tensor, gain: tf.Tensor) -> tf.Tensor:
    centred = x - tf.reduce_mean(x, axis=3, keepdims=True)
    if ops.is_onnx():  # ONNX Runtime makes one op of just this form.
        deviation = tf.sqrt(tf.reduce_mean(tf.pow(centred, 2.0), axis=3, keepdims=True) + 1e-5)
        return centred / deviation * tf.reshape(gain, [-1]) + np.full(x.shape[3], 1e-30, "f")
    variance = tf.reduce_mean(centred * centred, axis=3, keepdims=True)
    return centred * tf.math.rsqrt(variance + 1e-5) * gain


def to_patches(x: tf.Tensor, size: int) -> tf.Tensor:
    """`[batch, windows, channels, bins]` to `[batch, windows, bins / size, size * channels]`."""
    return reshape(swapped(x), -1, x.shape[3] // size, size * x.shape[2])


def to_bins(x: tf.Tensor, size: int) -> tf.Tensor:
    """Undoes `to_patches`."""
    return swapped(reshape(x, -1, x.shape[2] * size, x.shape[3] // size))
