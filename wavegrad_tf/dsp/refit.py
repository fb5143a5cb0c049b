"""Scaling a spectrum until it has a given mel."""

import copy
import dataclasses
import math
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.mel import log_energy
from wavegrad_tf.dsp.stft import SMALLEST_HALF, Stft
from wavegrad_tf.dsp.tensors import project, reshape, trim


class MelFit:
    """Fits spectra and signals to one mel, `[batch, frames, mels]`, of `frames * hop` samples."""

    def __init__(
        self, mel: tf.Tensor, stft: Stft, config: MelConfig | None = None, within: bool = False
    ) -> None:
        """`config` is the mel's, if `stft` has another window. The fit is then only close.

        The bins above the mel follow its top band, unless the fit is to stay `within` it.
        """
        self.config = config = config or stft.config
        self.stft, self._spread = stft, bands.interpolation(config)
        # A band's mean stays within float16, where its sum under Slaney's filters would not.
        self._filters, areas = bands.mean_filterbank(config)

        log = reshape(log_energy(stft.inner(mel), config), -1, 1, config.mels)
        # A band on the floor may hold anything below it; nothing is the guess that keeps silence.
        audible = tf.clip_by_value(100 * (log - bands.log_limits(config)[0] - 1e-3), 0.0, 1.0)
        means = tf.exp(tf.minimum(log, 30.0) - np.log(areas))
        self._target = audible * (means - config.floor / areas if config.floor_added else means)
        if stft.config != config:
            own = stft.config
            self._spread, self._filters = bands.interpolation(own), bands.rebinned(config, own)
            louder = np.linalg.norm(bands.hann(own)) / np.linalg.norm(bands.hann(config))
            self._target *= float(louder) ** config.power
        self.seen = bands.coverage(self._filters)
        if not within:
            self.seen = (
                np.maximum.accumulate(self.seen)
                if bands.skips_rumble(config)
                else np.ones_like(self.seen)
            )

    def band_magnitudes(self) -> tf.Tensor:
        """The mean magnitude in each band, `[batch, windows, 1, mels]`."""
        return self._root(self._target)

    def spread(self, values: tf.Tensor) -> tf.Tensor:
        """Interpolates from bands to bins."""
        return project(values, self._spread)

    def gain(self, magnitudes: tf.Tensor) -> tf.Tensor:
        """The smooth gain on each bin that takes `magnitudes` towards the mel."""
        energy = magnitudes * magnitudes if self.stft.config.power == 2 else magnitudes
        means = project(energy, self._filters)
        means = tf.maximum(means, SMALLEST_HALF) if ops.for_delegates(means) else means + 1e-12
        gain = self._root(self._target / means)
        # Nothing would stop a bin that no band covers from growing with each fit.
        return project(gain, self._spread * self.seen) + (1 - self.seen)

    def refit(self, audio: tf.Tensor, top: tf.Tensor | None = None) -> tf.Tensor:
        """Corrects the band energies of `[batch, samples]`, and keeps its fine structure.

        What lies above the mel is replaced by `top`, from `top_of`, if that is given.
        """
        spectrum = self.stft.forward(audio)
        magnitudes = self.stft.magnitude(spectrum)
        gain = self.gain(magnitudes)
        gain *= self.gain(gain * magnitudes)
        if top is None:
            return audio + self.stft.inverse(spectrum * (gain - 1))
        return audio + self.stft.inverse(spectrum * (gain * self._below_top() - 1) + top)

    def top_of(self, audio: tf.Tensor) -> tf.Tensor | None:
        """Its spectrum above the mel, or None if that reaches half the rate."""
        if self.config.top_hz == self.config.sample_rate / 2:
            return None
        return self.stft.forward(audio) * (1 - self._below_top())

    def low_band(self) -> "MelFit":
        """The same for the lowest quarter of the bins, at a quarter of the rate."""
        config, low = self.stft.config, copy.copy(self)
        step = math.gcd(4, config.hop, config.window // 2, config.window, config.fft // 2)
        sizes = {name: getattr(config, name) // step for name in ("fft", "window", "hop")}
        alike: dict[str, Any] = {"power": config.power, "window_shape": config.window_shape}
        low.stft = Stft(dataclasses.replace(MelConfig(**sizes, mels=1), **alike))
        bins = sizes["fft"] // 2 + 1
        inside = bands.corners_hz(config)[2:] <= bands.bins_hz(config)[bins - 1]
        count = max(int(inside.sum()), 1)
        low._target = trim(self._target, 0, config.mels - count, axis=3)
        low._filters = self._filters[:bins, :count]
        spread = np.vstack([self._spread[: count - 1], self._spread[count - 1 :].sum(axis=0)])
        low._spread = spread[:, :bins]
        low.seen = self.seen[:bins]
        return low

    def _below_top(self) -> np.ndarray:
        """1 up to the last band's peak, then 0. In a fade, `top` would pile up with each fit."""
        below = bands.bins_hz(self.stft.config) < bands.corners_hz(self.config)[-2]
        return below.astype(np.float32)

    def _root(self, energy: tf.Tensor) -> tf.Tensor:
        return tf.sqrt(energy) if self.stft.config.power == 2 else energy
