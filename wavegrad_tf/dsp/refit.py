"""Scaling a spectrum until it has a given mel."""

import copy

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.mel import log_energy
from wavegrad_tf.dsp.stft import SMALLEST_HALF, Stft
from wavegrad_tf.dsp.tensors import project, reshape, trim

_UNDER_TOP_DB = 1.5  # In ln(band): a guess at how far below that floor a band lay.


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
        if config.top_db is not None:
            log -= _UNDER_TOP_DB * _raised(log)
        means = tf.exp(tf.minimum(log, 30.0) - np.log(areas))
        self._target = audible * (means - config.floor / areas if config.floor_added else means)
        if not bands.filterbank(config).any(axis=0).all():
            self._target = project(self._target, bands.filling(config))
        if stft.config != config:
            other = stft.config
            self._spread, self._filters = bands.interpolation(other), bands.rebinned(config, other)
            louder = np.linalg.norm(bands.hann(other)) / np.linalg.norm(bands.hann(config))
            self._target *= float(louder) ** config.power
        self.coverage = bands.coverage(self._filters)
        if not within:
            self.coverage = (
                np.maximum.accumulate(self.coverage)
                if bands.skips_rumble(config)
                else np.ones_like(self.coverage)
            )

    @property
    def hz(self) -> np.ndarray:
        """Of each bin."""
        return np.arange(len(self.coverage)) * bands.bins_hz(self.stft.config)[1]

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
        gain = self.band_magnitudes() / self._root(means)  # A root of 0 would have no gradient.
        # Nothing would stop a bin that no band covers from growing with each fit.
        return project(gain, self._spread * self.coverage) + (1 - self.coverage)

    def fitted(self, spectrum: tf.Tensor) -> tf.Tensor:
        """A spectrum with its band energies corrected, and its fine structure kept."""
        return spectrum * self._gain_twice(spectrum)

    def refit(self, audio: tf.Tensor) -> tf.Tensor:
        """The same for `[batch, samples]`."""
        spectrum = self.stft.forward(audio)
        return audio + self.stft.inverse(spectrum * (self._gain_twice(spectrum) - 1))

    def towards(self, magnitudes: tf.Tensor) -> "MelFit":
        """The same, with other `band_magnitudes`."""
        other = copy.copy(self)
        other._target = magnitudes * magnitudes if self.config.power == 2 else magnitudes
        return other

    def lowest(self, bins: int, top_bin: int | None = None) -> "MelFit":
        """The same for spectra of so many bins, with the bands that end by `top_bin`."""
        config, low = self.stft.config, copy.copy(self)
        top_hz = (bins if top_bin is None else top_bin) * bands.bins_hz(config)[1]
        count = max(int((bands.corners_hz(config)[2:] <= top_hz + 1e-6).sum()), 1)
        low._target = trim(self._target, 0, self._target.shape[3] - count, axis=3)
        spread = np.vstack([self._spread[: count - 1], self._spread[count - 1 :].sum(axis=0)])
        beyond = (0, max(bins - len(self.coverage), 0))
        low._filters = np.pad(self._filters[:bins, :count], [beyond, (0, 0)])
        low._spread = np.pad(spread[:, :bins], [(0, 0), beyond])
        low.coverage = np.pad(self.coverage[:bins], beyond)
        return low

    def low_band(self) -> "MelFit":
        """The same for the lowest quarter of the bins, in an STFT that costs a quarter as much."""
        stft, bins = self.stft.lowest_quarter()
        low = self.lowest(bins, bins - 1)
        low.stft = stft
        return low

    def _gain_twice(self, spectrum: tf.Tensor) -> tf.Tensor:
        magnitudes = self.stft.magnitude(spectrum)
        gain = self.gain(magnitudes)
        return gain * self.gain(gain * magnitudes)

    def _root(self, energy: tf.Tensor) -> tf.Tensor:
        return tf.sqrt(energy) if self.stft.config.power == 2 else energy


def _raised(log: tf.Tensor) -> tf.Tensor:
    """1 for the bands that `top_db` raised to its floor: those that tie for a frame's lowest."""
    lowest = tf.nn.relu(1 - 1000 * (log + tf.reduce_max(-log, axis=3, keepdims=True)))
    return lowest * tf.minimum(tf.reduce_sum(lowest, axis=3, keepdims=True) - 1, 1.0)
