"""The harmonic network ε_θ(y, x, √ᾱ). It works on the STFT, divided by the noise's colour.

It never sees a phase, only each bin's products with its neighbours' conjugates, and it answers
with a complex weight for each of those neighbours. So turning all phases turns its output, and
one set of weights serves every frequency, pitch and mel.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.config import Config
from wavegrad_tf.dsp.stft import parts
from wavegrad_tf.dsp.tensors import pad, reshape, trim
from wavegrad_tf.family.sampling import Network
from wavegrad_tf.harmonic import neighbours
from wavegrad_tf.harmonic.layers import Block, Conv, swapped, to_bins, to_patches
from wavegrad_tf.harmonic.neighbours import Complex, around, stacked
from wavegrad_tf.harmonic.prior import DESCRIPTORS, FEATURES, Prior

WIDE_PATCH, LEVEL_WIDTH = 32, 32
_DILATIONS = (1, 1), (1, 2), (2, 1), (1, 4), (1, 1), (2, 2), (1, 3), (1, 1)  # Windows, patches.
_LOUDEST = 6.0  # Unbounded, a bin under a cliff of the colour feeds back through its neighbours.
_LEAST_SPREAD = 0.15  # It learns no cleaner level than about this.


class Tier(keras.layers.Layer):
    """The way into the trunk and out of it, for the bins whose patches have one size."""

    def __init__(self, size: int, count: int, width: int, **kwargs: Any) -> None:
        """Each bin has `count` neighbours."""
        super().__init__(**kwargs)
        self.size, dtype = size, self.dtype_policy
        self.mel_in = Conv(size * FEATURES, width, gain=0.6, dtype=dtype)
        self.signal_in = Conv(size * (2 + 2 * count), width, gain=0.8, dtype=dtype)
        self.out = Conv(width, size * 2 * (1 + count), gain=0, dtype=dtype)
        self.built = True


class HarmonicDenoiser(Network):
    """Predicts the noise in a waveform from the waveform, its mel and the noise level."""

    def __init__(self, config: Config, **kwargs: Any) -> None:
        super().__init__(config, **kwargs)
        net, dtype = config.network, self.dtype_policy
        self.tiers = [Tier(size, neighbours.ALL, net.width, dtype=dtype) for size, _ in net.patches]
        self.top = Tier(WIDE_PATCH, neighbours.NEAREST, net.width, dtype=dtype)
        narrow = sum(count for _, count in net.patches)
        self.places = self.add_weight((1, narrow, net.width), "zeros", name="places")
        self.describe = Conv(DESCRIPTORS, net.width, gain=0, dtype=dtype)
        self.level_in = Conv(3, LEVEL_WIDTH, dtype=dtype)
        self.films = [Conv(LEVEL_WIDTH, net.width, dtype=dtype) for _ in range(net.blocks + 1)]
        dilations = itertools.islice(itertools.cycle(_DILATIONS), net.blocks)
        self.blocks = [Block(net.width, own, dtype=dtype) for own in dilations]
        self.across = Conv(narrow, narrow, gain=0, dtype=dtype)  # Joins distant harmonics.
        self.built = True

    def initialise(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        for layer in self._flatten_layers():
            if isinstance(layer, Conv):
                layer.initialise(rng)

    def call(
        self, noisy: tf.Tensor, mel: tf.Tensor, level: tf.Tensor, training: bool = False
    ) -> tf.Tensor:
        """Returns the noise, with its colour: float32 `[batch, frames * hop]`.

        Args:
            noisy: `[batch, frames * hop]`.
            mel: `[batch, frames, mels]`.
            level: `[batch]`: √ᾱ in (0, 1].
        """
        return self.given(Prior(mel, self.config.mel), training)(noisy, level)

    def given(
        self, prior: Prior, training: bool = False
    ) -> Callable[[tf.Tensor, tf.Tensor], tf.Tensor]:
        """ε_θ(y, √ᾱ) for one mel. What depends on the mel alone is worked out once, here."""
        stft, told = prior.stft, self.told(prior.features(), prior.descriptors())
        angle = (math.pi / 2) * prior.offset

        def denoise(noisy: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
            level = reshape(level, 1, 1, 1)
            spread = tf.sqrt(tf.maximum(1 - level * level, 0.0))
            spectrum = stft.forward(noisy)
            magnitudes = stft.magnitude(spectrum)
            misfit = tf.math.log(prior.fit.gain(magnitudes) + 1e-4)
            whiten = 1 / tf.maximum(prior.envelope, magnitudes / _LOUDEST)
            white = Complex(*parts(spectrum * whiten))
            change = self.change(white, magnitudes * whiten, misfit, angle, told, level, training)
            # The clean signal is `level * noisy + spread * v`: the network predicts v, and not ε.
            v = stft.inverse(change * (prior.envelope / 2))
            return reshape(spread, 1) * noisy - reshape(level, 1) * v

        return denoise

    def told(self, features: tf.Tensor, descriptors: np.ndarray) -> tf.Tensor:
        """The mel's share of the trunk's input, `[batch, windows, patches, width]`."""
        bins, rows = features.shape[3], []
        for tier, first, last in self._spans(bins):
            own = tier.mel_in(to_patches(_bins(features, first, last), tier.size))
            kinds = descriptors[:, np.minimum(range(first, last), bins - 1)]
            kinds = kinds.reshape(DESCRIPTORS, -1, tier.size).mean(axis=2).T
            rows.append(own + self.describe(tf.constant(kinds[None, None])))
        told = tf.concat(rows, axis=2)
        places = tf.cast(self.places, told.dtype)[None]
        return told + pad(places, 0, told.shape[2] - places.shape[2], axis=2)

    def change(
        self,
        white: Complex,
        magnitudes: tf.Tensor,
        misfit: tf.Tensor,
        angle: tf.Tensor,
        told: tf.Tensor,
        level: tf.Tensor,
        training: bool = False,
    ) -> tf.Tensor:
        """What to add to a whitened spectrum, `[batch, windows, 2, bins]`.

        Args:
            magnitudes: Those of `white`, `[batch, windows, 1, bins]`, as are the next two.
            misfit: The log of the gain that would give the noisy signal the mel.
            angle: How much further a hop turns the nearest harmonic than the bin.
            level: `[batch, 1, 1, 1]`.
        """
        bins = magnitudes.shape[3]
        spread = tf.sqrt(tf.maximum(1 - level * level, _LEAST_SPREAD**2))
        sizes = [tf.math.log(magnitudes + 0.1), tf.clip_by_value(misfit / spread, -4.0, 4.0)]
        softening = tf.math.rsqrt(magnitudes + 0.1)

        inputs, bases, groups = [], [], self._groups(bins)
        for spans in groups:
            first, last = spans[0][1], spans[-1][2]
            z = Complex(*(_bins(x, first, last) for x in white))
            soft = Complex(*(x * _bins(softening, first, last) for x in z))
            turn = _bins(angle, first, last)
            drift = None if spans[0][0] is self.top else Complex(tf.cos(turn), tf.sin(turn))
            products = stacked(around(soft, drift)).times_conjugate(soft)
            seen = tf.concat([*(_bins(x, first, last) for x in sizes), *products], axis=2)
            inputs += [
                tier.signal_in(to_patches(_bins(seen, low - first, high - first), tier.size))
                for tier, low, high in spans
            ]
            bases.append(stacked([z, *around(z, drift)]))

        hidden = self.trunk(told + tf.concat(inputs, axis=2), level, spread, training)

        changes, done = [], 0
        for spans, basis in zip(groups, bases, strict=True):
            weights = []
            for tier, low, high in spans:
                count = (high - low) // tier.size
                own = trim(hidden, done, hidden.shape[2] - done - count, axis=2)
                weights.append(to_bins(tf.cast(tier.out(own), tf.float32), tier.size))
                done += count
            both, taps = tf.concat(weights, axis=3), basis.real.shape[2]
            mixed = Complex(trim(both, 0, taps, axis=2), trim(both, taps, 0, axis=2)).times(basis)
            changes.append(tf.concat([tf.reduce_sum(x, 2, keepdims=True) for x in mixed], axis=2))
        return _bins(tf.concat(changes, axis=3), 0, bins)

    def trunk(self, x: tf.Tensor, level: tf.Tensor, spread: tf.Tensor, training: bool) -> tf.Tensor:
        ratio = tf.math.log(tf.maximum(level, _LEAST_SPREAD) / spread)
        code = self.level_in(tf.concat([level, spread, ratio / 2], axis=3))
        shift, *scales = (film(code * tf.sigmoid(code)) for film in self.films)
        x += shift
        for i, (block, scale) in enumerate(zip(self.blocks, scales, strict=True)):
            x = block(x, scale, training=training)
            if i == 1:
                wide = x.shape[2] - self.places.shape[1]
                x += pad(swapped(self.across(swapped(trim(x, 0, wide, axis=2)))), 0, wide, axis=2)
        return x

    def _spans(self, bins: int) -> Iterator[tuple[Tier, int, int]]:
        """Each tier's first bin and the one past its last. Half the rate itself is left out."""
        first = 0
        for tier, (size, count) in zip(self.tiers, self.config.network.patches, strict=True):
            yield tier, first, first + size * count
            first += size * count
        if (wide := -(-(bins - 1 - first) // WIDE_PATCH)) > 0:
            yield self.top, first, first + wide * WIDE_PATCH

    def _groups(self, bins: int) -> list[list[tuple[Tier, int, int]]]:
        """The spans whose bins have all neighbours, and that of the wide patches, if any."""
        spans, count = list(self._spans(bins)), len(self.tiers)
        return [own for own in (spans[:count], spans[count:]) if own]


def _bins(x: tf.Tensor, first: int, last: int) -> tf.Tensor:
    """These bins, with zeros for any beyond the highest."""
    x = pad(x, 0, max(last - x.shape[3], 0), axis=3)
    return trim(x, first, x.shape[3] - last, axis=3)
