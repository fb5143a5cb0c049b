"""What the steadier and the equaliser share: convolutions over time and frequency alike."""

from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf.dsp.tensors import reshape
from wavegrad_tf.paper.blocks import lrelu
from wavegrad_tf.paper.layers import Conv, add_bias


class PatchConv(Conv):
    """A convolution over both axes of a picture, `[batch, time, bands, channels]`."""

    def __init__(
        self, inputs: int, outputs: int, patch: tuple[int, int], gain: float = 1.0, **kwargs: Any
    ) -> None:
        super().__init__(inputs, outputs, patch[0] * patch[1], gain=gain, **kwargs)
        self.patch = patch

    def call(self, x: tf.Tensor) -> tf.Tensor:  # type: ignore[override]
        taps = tf.reshape(tf.cast(self.kernel, x.dtype), [*self.patch, x.shape[-1], -1])
        return add_bias(tf.nn.conv2d(x, taps, 1, "SAME"), tf.cast(self.bias, x.dtype))


class PatchNetwork(keras.layers.Layer):
    """A residual stack, in which what one frequency has learnt serves all. It starts near 0."""

    def __init__(
        self,
        inputs: int,
        channels: int,
        outputs: int,
        first: tuple[int, int],
        depth: int,
        last: tuple[int, int],
        **kwargs: Any,
    ) -> None:
        super().__init__(autocast=False, **kwargs)
        dtype = self.dtype_policy
        self.first = PatchConv(inputs, channels, first, dtype=dtype)
        self.convs = [PatchConv(channels, channels, (3, 3), 0.5, dtype=dtype) for _ in range(depth)]
        self.last = PatchConv(channels, outputs, last, 0.01, dtype=dtype)
        self.built = True

    def convolve(self, features: list[tf.Tensor]) -> tf.Tensor:
        """Features, each `[batch, time, some, bands]`, to `[batch, time, outputs, bands]`."""
        x = self.first(tf.transpose(tf.concat(features, axis=2), [0, 1, 3, 2]))
        for conv in self.convs:
            x += conv(lrelu(x))
        y = tf.cast(self.last(lrelu(x)), tf.float32)
        if y.shape[3] == 1:  # tf2onnx turns that transposition into a wrong reshape.
            return reshape(y, -1, 1, y.shape[2])
        return tf.transpose(y, [0, 1, 3, 2])

    def initialise(self, seed: int) -> None:
        for number, conv in enumerate([self.first, *self.convs, self.last]):
            conv.initialise(seed + number)
