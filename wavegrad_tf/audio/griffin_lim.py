"""Phase retrieval from a mel: the warm start."""

import copy
import math

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio import bands
from wavegrad_tf.audio.mel import log_energy
from wavegrad_tf.audio.stft import Stft, magnitude
from wavegrad_tf.config import MelConfig
from wavegrad_tf.tensors import extend, positions, project

_MOMENTUM, _DUAL_DECAY, _SHORTEST = 0.6, 0.85, 0.8
_FIRST_FITS = 4


class MelFit:
    """Fits spectra and signals to one mel, `[batch, frames, mels]`, of `frames * hop` samples."""

    def __init__(self, mel: tf.Tensor, stft: Stft) -> None:
        config = stft.config
        self.stft = stft
        self._filters = bands.emphasised_filterbank(config)
        self._spread = bands.interpolation(config)

        log = log_energy(stft.inner(mel), config)[:, :, None]
        # A band on the floor may hold anything below it; nothing is the guess that keeps silence.
        audible = tf.clip_by_value(100 * (log - bands.log_limits(config)[0] - 1e-3), 0.0, 1.0)
        energy = tf.exp(tf.minimum(log, 30.0))
        self._target = audible * (energy - config.floor if config.floor_added else energy)

    def band_magnitudes(self) -> tf.Tensor:
        """The mean magnitude in each band, `[batch, windows, 1, mels]`."""
        return self._root(self._target / np.maximum(self._filters.sum(axis=0), 1e-9))

    def spread(self, values: tf.Tensor) -> tf.Tensor:
        """Interpolates from bands to bins."""
        return project(values, self._spread)

    def gain(self, magnitudes: tf.Tensor) -> tf.Tensor:
        """The smooth gain on each bin that takes `magnitudes` towards the mel."""
        energy = magnitudes * magnitudes if self.stft.config.power == 2 else magnitudes
        ratio = self._target / (project(energy, self._filters) + 1e-12)
        return self.spread(self._root(ratio))

    def refit(self, audio: tf.Tensor) -> tf.Tensor:
        """Corrects the band energies of `[batch, samples]`, and keeps its fine structure."""
        spectrum = self.stft.forward(audio)
        magnitudes = magnitude(spectrum)
        gain = self.gain(magnitudes)
        gain *= self.gain(gain * magnitudes)
        return audio + self.stft.inverse(spectrum * (gain - 1))

    def griffin_lim(self, iterations: int, low_iterations: int = 0) -> tf.Tensor:
        """A signal with this mel, `[batch, samples]`.

        The lowest quarter of the spectrum holds the harmonics, whose phases are the slowest to
        settle. It first gets `low_iterations` of its own, at a quarter of the rate and the cost.
        """
        config = self.stft.config
        # The mel says nothing of what lies above it, but speech falls away there.
        roll_off = np.maximum(bands.bins_hz(config) / config.top_hz, 1) ** -6
        magnitudes = self.spread(self.band_magnitudes()) * roll_off.astype(np.float32)
        for _ in range(_FIRST_FITS):
            magnitudes *= self.gain(magnitudes)
        spectrum = magnitudes * self._first_phases()
        if low_iterations:
            low = self._low_band()
            bins = len(low._filters)
            settled = low._settle(spectrum[..., :bins], low_iterations)
            spectrum = tf.concat([settled, spectrum[..., bins:]], axis=-1)
        return self.stft.inverse(self._settle(spectrum, iterations))

    def _settle(self, spectrum: tf.Tensor, iterations: int) -> tf.Tensor:
        """Griffin-Lim with momentum, and two changes.

        The magnitudes are not fixed, as the mel does not fix them: each iteration keeps the
        signal's own, and only scales them to fit. And the phase is pushed on by the inconsistency
        so far, as in ADMM, which leaves it in fewer local minima.
        """

        def iterate(
            fitted: tf.Tensor, previous: tf.Tensor, dual: tf.Tensor, decay: tf.Tensor
        ) -> tuple[tf.Tensor, ...]:
            consistent = self.stft.forward(self.stft.inverse(fitted))
            ahead = consistent + _MOMENTUM / _DUAL_DECAY * decay * (consistent - previous)
            dual = decay * (dual + fitted - consistent)
            pushed, magnitudes = ahead - dual, magnitude(ahead)
            # Blowing a short vector up to full length would amplify rounding errors without end.
            length = tf.maximum(magnitude(pushed), _SHORTEST * magnitudes)
            fitted = pushed * (magnitudes * self.gain(magnitudes) / length)
            return fitted, consistent, dual, tf.constant(_DUAL_DECAY)

        # The first and last bin of a real signal are real, which TFLite's inverse relies on.
        real_ends = np.ones((2, len(self._filters)), np.float32)
        real_ends[1, [0, -1]] = 0
        spectrum *= real_ends
        # A decay of 0 makes the first iteration plain: there is no history yet.
        first = (spectrum, spectrum, spectrum, tf.constant(0.0))
        return tf.while_loop(lambda *_: True, iterate, first, maximum_iterations=iterations)[0]

    def _low_band(self) -> "MelFit":
        config, low = self.stft.config, copy.copy(self)
        step = math.gcd(4, config.hop, config.window // 2, config.fft // 2)
        sizes = {name: getattr(config, name) // step for name in ("fft", "window", "hop")}
        low.stft = Stft(MelConfig(**sizes, mels=1, power=config.power), self.stft.lite)
        bins = sizes["fft"] // 2 + 1
        inside = bands.corners_hz(config)[2:] <= bands.bins_hz(config)[bins - 1]
        count = max(int(inside.sum()), 1)
        low._target, low._filters = self._target[..., :count], self._filters[:bins, :count]
        low._spread = np.vstack([self._spread[: count - 1], self._spread[count - 1 :].sum(0)])[
            :, :bins
        ]
        return low

    def _first_phases(self) -> tf.Tensor:
        """Fixed random phases, which repeat, so that a chunk can begin where the whole would."""
        # RandomState's stream is frozen across NumPy versions; the weights depend on it.
        turns = np.random.RandomState(0).rand(bands.PHASE_PERIOD, self._spread.shape[1])
        table = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=1)
        index = tf.cast(positions(self._target[0, :, 0, 0]), tf.int32) % bands.PHASE_PERIOD
        return tf.gather(table.astype(np.float32), index)

    def _root(self, energy: tf.Tensor) -> tf.Tensor:
        return tf.sqrt(energy) if self.stft.config.power == 2 else energy


def griffin_lim(
    mel: tf.Tensor, config: MelConfig, iterations: int, low_iterations: int = 0
) -> tf.Tensor:
    """The warm start alone: `[batch, frames, mels]` to `[batch, frames * hop]`."""
    margin = config.span * config.hop
    audio = MelFit(extend(mel, config.span), Stft(config)).griffin_lim(iterations, low_iterations)
    return audio[:, margin:-margin]
