"""The paper's network ε_θ(y, x, √ᾱ), wired as in its Figure 3."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.mel import log_energy
from wavegrad_tf.dsp.tensors import reshape
from wavegrad_tf.family.sampling import Network
from wavegrad_tf.paper import widening
from wavegrad_tf.paper.blocks import DBlock, FiLM, UBlock
from wavegrad_tf.paper.layers import Conv, OutputConv
from wavegrad_tf.paper.settings import PaperConfig

# Roughly the mean and deviation of speech in the paper's mel, and the floor of that mel.
_LOG_MEAN, _LOG_DEVIATION, _LOG_FLOOR = -5.0, 2.5, -11.6


class Denoiser(Network):
    """Predicts the noise in a waveform from the waveform, its mel and the noise level."""

    def __init__(self, config: PaperConfig, **kwargs: Any) -> None:
        super().__init__(config, **kwargs)
        net, dtype = config.network, self.dtype_policy
        up = (net.mel_channels, *net.up_channels)
        down = (net.wave_channels, *net.down_channels)

        self.wave_conv = Conv(1, down[0], width=5, dtype=dtype)
        self.dblocks = [
            DBlock(*row, dtype=dtype)
            for row in _blocks(down, net.factors[:0:-1], net.down_dilations, net.repeats)
        ]
        self.films = [FiLM(d, u, net, dtype=dtype) for d, u in zip(down, up[:0:-1], strict=True)]
        self.mel_conv = Conv(config.network_mel.mels, up[0], dtype=dtype)
        self.ublocks = [
            UBlock(*row, net.upsampling, dtype=dtype)
            for row in _blocks(up, net.factors, net.up_dilations, net.repeats)
        ]
        self.out_conv = OutputConv(up[-1], gain=0.01 if net.bounded else 1.0, dtype=dtype)
        self.built = True

    def call(self, noisy: tf.Tensor, mel: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
        """Returns the noise, float32 `[batch, frames * hop]`.

        Args:
            noisy: `[batch, frames * hop]`.
            mel: `[batch, frames, mels]`.
            level: `[batch]`: √ᾱ in (0, 1], or, for a discrete-index model, n from 1.
        """
        net = self.config.network
        if not self.config.diffusion.is_discrete:
            level = net.level_scale * level
        position = reshape(level, 1, 1, 1)

        features = [self.wave_conv(reshape(noisy, 1, -1, 1))]
        for dblock in self.dblocks:
            features.append(dblock(features[-1]))
        modulations = [
            film(features[i * net.repeats], position) for i, film in enumerate(self.films)
        ]

        if net.standardise:
            log = tf.maximum(log_energy(mel, self.config.network_mel), _LOG_FLOOR)
            mel = (log - _LOG_MEAN) / _LOG_DEVIATION
        x = self.mel_conv(reshape(mel, 1, -1, self.config.network_mel.mels))
        for i, ublock in enumerate(self.ublocks[:-1]):
            x = ublock(x, *modulations[-1 - i // net.repeats])
        x = self.ublocks[-1](x, *modulations[0], mix=self.out_conv.mix())
        return tf.cast(reshape(self.out_conv(x), -1), tf.float32)

    def adopt(self, source: Network, seed: int) -> None:
        """`source` may be narrower."""
        if not widening.is_wider(self.config, source.config):
            return super().adopt(source, seed)
        self.initialise(seed)
        widening.widen(self, source)

    def initialise(self, seed: int) -> None:
        """Gives every convolution orthogonal weights."""
        seeds = np.random.default_rng(seed)
        for layer in self._flatten_layers():
            if isinstance(layer, Conv):
                layer.initialise(int(seeds.integers(2**31)))


def _blocks(
    widths: Sequence[int], factors: Sequence[int], dilations: Sequence[Sequence[int]], repeats: int
) -> Iterator[tuple[int, int, int, Sequence[int]]]:
    """The inputs, outputs, factor and dilations of each block. Repeats do not resample."""
    for (inputs, outputs), factor, block_dilations in zip(
        pairwise(widths), factors, dilations, strict=True
    ):
        yield inputs, outputs, factor, block_dilations
        yield from [(outputs, outputs, 1, block_dilations)] * (repeats - 1)
