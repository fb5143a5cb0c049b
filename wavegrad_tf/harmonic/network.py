"""The harmonic network ε_θ(y, x, √ᾱ). It works on the STFT, divided by the noise's colour.

It never sees a phase, only each bin's products with its neighbours' conjugates, and it answers
with a complex weight for each of those neighbours. So turning all phases turns its output, and
one set of weights serves every frequency, pitch and mel.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.stft import parts
from wavegrad_tf.dsp.tensors import first_bins, pad, project, reshape, scaled, swapped, trim
from wavegrad_tf.family.sampling import Network
from wavegrad_tf.harmonic import settings
from wavegrad_tf.harmonic.layers import Block, Conv, to_bins, to_patches
from wavegrad_tf.harmonic.neighbours import Complex, around, stacked
from wavegrad_tf.harmonic.prior import Prior
from wavegrad_tf.harmonic.settings import POOLED_BINS, WIDE_PATCH, HarmonicConfig

_DILATIONS = (1, 1), (1, 2), (2, 1), (1, 4), (1, 1), (2, 2), (1, 3), (1, 1)  # Windows, patches.
_LOUDEST = 6.0  # Unbounded, a bin under a cliff of the colour feeds back through its neighbours.
_LEAST_SPREAD = 0.15  # It learns no cleaner level than about this.


class Tier(keras.layers.Layer):
    """The way into the trunk and out of it, for the bins whose patches have one size.

    A wide patch sees means of a few bins, and its weights are interpolated from one patch to the
    next. With weights for each of its bins, it would give noise a fixed comb.
    """

    def __init__(self, size: int, width: int, is_wide: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.size, self.is_wide, dtype = size, is_wide, self.dtype_policy
        count = settings.NEAREST_NEIGHBOURS if is_wide else settings.ALL_NEIGHBOURS
        inputs, outputs = (size // POOLED_BINS, 1) if is_wide else (size, size)
        self.mel_in = Conv(inputs * settings.FEATURES, width, gain=0.6, dtype=dtype)
        self.signal_in = Conv(inputs * (2 + 2 * count), width, gain=0.8, dtype=dtype)
        self.out = Conv(width, outputs * 2 * (1 + count), gain=0, dtype=dtype)
        self.built = True

    def patches(self, x: tf.Tensor) -> tf.Tensor:
        """`[batch, windows, channels, bins]` to `[batch, windows, patches, values]`."""
        if not self.is_wide:
            return to_patches(x, self.size)
        means = (
            np.repeat(np.eye(x.shape[3] // POOLED_BINS, dtype="f"), POOLED_BINS, 0) / POOLED_BINS
        )
        return to_patches(project(x, means), self.size // POOLED_BINS)

    def weights_of(self, hidden: tf.Tensor) -> tf.Tensor:
        """`[batch, windows, patches, width]` to `[batch, windows, channels, bins]`."""
        values, count = tf.cast(self.out(hidden), tf.float32), hidden.shape[2]
        if not self.is_wide:
            return to_bins(values, self.size)
        places = (np.arange(count * self.size) + 0.5) / self.size - 0.5
        lines = [np.interp(places, range(count), row) for row in np.eye(count)]
        return project(swapped(values), np.array(lines, np.float32))


class HarmonicDenoiser(Network):
    """Predicts the noise in a signal from the signal, its mel and the noise level."""

    def __init__(self, config: HarmonicConfig, **kwargs: Any) -> None:
        super().__init__(config, **kwargs)
        net, dtype, code = config.network, self.dtype_policy, settings.LEVEL_WIDTH
        self.tiers = [Tier(size, net.width, False, dtype=dtype) for size, _ in net.patches]
        self.top = Tier(WIDE_PATCH, net.width, True, dtype=dtype)
        narrow = sum(count for _, count in net.patches)
        self.places = self.add_weight((1, narrow, net.width), "zeros", name="places")
        self.describe = Conv(settings.DESCRIPTORS, net.width, gain=0, dtype=dtype)
        self.level_in = Conv(3, code, dtype=dtype)
        self.films = [Conv(code, net.width, dtype=dtype) for _ in range(net.blocks + 1)]
        dilations = itertools.islice(itertools.cycle(_DILATIONS), net.blocks)
        self.blocks = [Block(net.width, dilation, dtype=dtype) for dilation in dilations]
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
        prior = Prior(mel, self.config)
        v = prior.stft.inverse(self.given(prior, training)(prior.spectrum(noisy), level))
        return noise_from(noisy, v, level)

    def given(
        self, prior: Prior, training: bool = False
    ) -> Callable[[tf.Tensor, tf.Tensor], tf.Tensor]:
        """v_θ(y, √ᾱ) for one mel, of a whole spectrum or of its low bins alone.

        The clean signal is `√ᾱ y + √(1 - ᾱ) v`. What depends on the mel alone is worked out once.
        """
        low = self.config.network.low_bins
        conditioning, angle = self.condition(prior), first_bins(prior.offset, low) * (math.pi / 2)
        drift = Complex(tf.cos(angle), tf.sin(angle))
        fits = {low: prior.fit.lowest(low), prior.bins: prior.fit}
        envelopes = {bins: first_bins(prior.envelope, bins) for bins in fits}

        def velocity(spectrum: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
            fit, envelope = fits[spectrum.shape[3]], envelopes[spectrum.shape[3]]
            level = reshape(level, 1, 1, 1)
            spread = tf.sqrt(tf.maximum(1 - level * level, _LEAST_SPREAD**2))
            magnitudes = prior.stft.magnitude(spectrum)
            whiten = 1 / tf.maximum(envelope, magnitudes / _LOUDEST)
            white = Complex(*parts(spectrum * whiten))
            misfit = tf.math.log(fit.gain(magnitudes) + 1e-4) / spread

            hidden = self.encode(white, magnitudes * whiten, misfit, drift)
            hidden += trim(conditioning, 0, conditioning.shape[2] - hidden.shape[2], axis=2)
            hidden = self.trunk(hidden, level, spread, training)
            return self.decode(hidden, white, drift) * (envelope / 2)

        return velocity

    def condition(self, prior: Prior) -> tf.Tensor:
        """The mel's share of the trunk's input, `[batch, windows, patches, width]`."""
        features, descriptors, rows = prior.features(), prior.descriptors(), []
        for tier, first, last in self._spans(prior.bins):
            means = descriptors[:, first:last].reshape(len(descriptors), -1, tier.size).mean(axis=2)
            embedded = tier.mel_in(tier.patches(trim(features, first, prior.bins - last, axis=3)))
            rows.append(embedded + self.describe(tf.constant(means.T[None, None])))
        joined = tf.concat(rows, axis=2)
        places = tf.cast(self.places, joined.dtype)[None]
        return joined + pad(places, 0, joined.shape[2] - places.shape[2], axis=2)

    def encode(
        self, white: Complex, magnitudes: tf.Tensor, misfit: tf.Tensor, drift: Complex
    ) -> tf.Tensor:
        """A whitened spectrum as patches, `[batch, windows, patches, width]`.

        Args:
            magnitudes: Those of `white`, `[batch, windows, 1, bins]`, as is the next.
            misfit: The log of the gain that would give the noisy signal the mel, over the spread.
            drift: How much further a hop turns each low bin's nearest harmonic than the bin.
        """
        bins, low = magnitudes.shape[3], self.config.network.low_bins
        sizes = tf.concat([tf.math.log(magnitudes + 0.1), tf.clip_by_value(misfit, -4.0, 4.0)], 2)
        softening = tf.math.rsqrt(magnitudes + 0.1)
        soft = Complex(*(x * softening for x in white))

        def features(first: int, last: int, drift: Complex | None) -> tf.Tensor:
            span = soft.bins(first, last)
            products = stacked(around(span, drift)).times_conjugate(span)
            return tf.concat([trim(sizes, first, bins - last, axis=3), *products], axis=2)

        lowest = features(0, low, drift)
        rows = []
        for tier, first, last in self._spans(bins):
            inputs = (
                features(first, last, None) if tier.is_wide else trim(lowest, first, low - last, 3)
            )
            rows.append(tier.signal_in(tier.patches(inputs)))
        return tf.concat(rows, axis=2)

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

    def decode(self, hidden: tf.Tensor, white: Complex, drift: Complex) -> tf.Tensor:
        """Each bin as a weighted sum of itself and its neighbours, `[batch, windows, 2, bins]`."""
        bins, low = white.real.shape[3], self.config.network.low_bins
        weights, done = [], 0
        for tier, first, last in self._spans(bins):
            count = (last - first) // tier.size
            weights.append(tier.weights_of(trim(hidden, done, hidden.shape[2] - done - count, 2)))
            done += count
        lowest = _mixed(tf.concat(weights[: len(self.tiers)], axis=3), white.bins(0, low), drift)
        if bins == low:
            return lowest
        return tf.concat([lowest, _mixed(weights[-1], white.bins(low, bins), None)], axis=3)

    def _spans(self, bins: int) -> list[tuple[Tier, int, int]]:
        """Each tier that so many bins need, its first bin, and the one past its last."""
        sizes = (size * count for size, count in self.config.network.patches)
        edges = itertools.pairwise([0, *itertools.accumulate(sizes), bins])
        tiers = zip([*self.tiers, self.top], edges, strict=True)
        return [(tier, first, last) for tier, (first, last) in tiers if first < last]


def noise_from(noisy: tf.Tensor, v: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    """ε, from a signal and its v. `level` is `[batch]`."""
    return scaled(noisy, tf.sqrt(tf.maximum(1 - level * level, 0.0))) - scaled(v, level)


def _mixed(weights: tf.Tensor, white: Complex, drift: Complex | None) -> tf.Tensor:
    basis = stacked([white, *around(white, drift)])
    taps = basis.real.shape[2]
    terms = Complex(trim(weights, 0, taps, axis=2), trim(weights, taps, 0, axis=2)).times(basis)
    return tf.concat([tf.reduce_sum(x, 2, keepdims=True) for x in terms], axis=2)
