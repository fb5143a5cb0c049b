"""UBlock, DBlock and FiLM, as the figures of the paper's Appendix A draw them.

Signals are `[batch, 1, time, channels]`.
"""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.tensors import positions
from wavegrad_tf.paper.layers import Conv, Downsample, pointwise, upsample
from wavegrad_tf.paper.settings import PaperNetwork


def lrelu(x: tf.Tensor) -> tf.Tensor:
    # Without the no-op, Grappler fuses this with a conv that has other users, and logs an error.
    return tf.nn.leaky_relu(tf.ensure_shape(x, x.shape), alpha=0.2)


class UBlock(keras.layers.Layer):
    """Upsamples the mel's features by `factor`, under the scale and shift of a FiLM."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        factor: int,
        dilations: Sequence[int],
        upsampling: str = "repeat",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.factor, self.upsampling = factor, upsampling
        self.skip = Conv(inputs, outputs, width=1, dtype=self.dtype_policy)
        self.convs = [
            Conv(outputs if i else inputs, outputs, dilation=dilation, dtype=self.dtype_policy)
            for i, dilation in enumerate(dilations)
        ]
        self.built = True

    def call(
        self, x: tf.Tensor, scale: tf.Tensor, shift: tf.Tensor, mix: tf.Tensor | None = None
    ) -> tf.Tensor:
        """With `mix`, a narrow matrix, the result is multiplied by it, which saves a wide conv."""
        first, second, third, fourth = self.convs
        # A 1 × 1 conv and upsampling commute, and this order costs `factor` times less.
        skip = upsample(self.skip(x), self.factor, self.upsampling)
        if self.upsampling == "repeat":
            h = first(lrelu(x), repeat=self.factor)
        else:
            h = first(upsample(lrelu(x), self.factor, self.upsampling))
        x = skip + second(lrelu(scale * h + shift))

        h = third(lrelu(scale * x + shift))
        h = fourth(lrelu(scale * h + shift), mix=mix)
        return h + (x if mix is None else pointwise(x, mix))


class DBlock(keras.layers.Layer):
    """Downsamples the noisy waveform's features by `factor`."""

    def __init__(
        self, inputs: int, outputs: int, factor: int, dilations: Sequence[int], **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.factor = factor
        self.skip = Conv(inputs, outputs, width=1, dtype=self.dtype_policy)
        if factor > 1:
            self.skip_down = Downsample(outputs, factor, dtype=self.dtype_policy)
            self.down = Downsample(inputs, factor, dtype=self.dtype_policy)
        self.convs = [
            Conv(outputs if i else inputs, outputs, dilation=dilation, dtype=self.dtype_policy)
            for i, dilation in enumerate(dilations)
        ]
        self.built = True

    def call(self, x: tf.Tensor) -> tf.Tensor:
        if self.factor > 1:
            skip, x = self.skip_down.after(self.skip, x), self.down(x)
        else:
            skip = self.skip(x)
        for conv in self.convs:
            x = conv(lrelu(x))
        return skip + x


class FiLM(keras.layers.Layer):
    """Turns a DBlock's output and the noise level into a UBlock's scale γ and shift ξ."""

    def __init__(self, inputs: int, outputs: int, config: PaperNetwork, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)  # 5000 × level does not survive 16 bits.
        self.bounded = config.bounded
        self.encode = coqui_encoding if config.encoding == "coqui" else sinusoid_encoding
        self.conv = Conv(inputs, inputs, dtype=self.dtype_policy)
        self.to_scale = Conv(inputs, outputs, dtype=self.dtype_policy)
        self.to_shift = Conv(inputs, outputs, dtype=self.dtype_policy)
        self.built = True

    def call(self, x: tf.Tensor, position: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """`position`, `[batch, 1, 1, 1]`, is the scaled noise level or the iteration's index."""
        h = lrelu(self.conv(x)) + tf.cast(self.encode(position, x), self.compute_dtype)
        scale = self.to_scale(h)
        return 1 + tf.tanh(scale) if self.bounded else scale, self.to_shift(h)


def sinusoid_encoding(position: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    """The Transformer's positional encoding, as wide as `x`: sines, then cosines."""
    angles = position * _frequencies(x.shape[-1])
    return tf.concat([tf.sin(angles), tf.cos(angles)], axis=-1)


def coqui_encoding(position: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    """What Coqui's checkpoints learnt on: the bare level, plus a faint encoding of time."""
    time = positions(x[0, 0, :, 0])[:, None]
    frequencies = np.repeat(_frequencies(x.shape[-1]), 2)
    quarter_turns = np.resize(np.array([0, np.pi / 2], np.float32), len(frequencies))
    return position + tf.sin(time * frequencies + quarter_turns) / 5000


def _frequencies(channels: int) -> np.ndarray:
    return (10_000.0 ** -np.linspace(0, 1, channels // 2, endpoint=False)).astype(np.float32)
