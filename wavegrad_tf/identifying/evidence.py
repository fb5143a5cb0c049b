"""A mel and its recording, and how far a guess at its analysis is from explaining it."""

import functools
from typing import NamedTuple

import numpy as np
import soxr

from wavegrad_tf.core.mel.analysis import energies, powers
from wavegrad_tf.core.mel.settings import MelConfig

_FRAMES, _EDGE, _LONGEST_SECONDS = 80, 8, 20
_EXACT = 1e-5  # In ln(band): the rounding of float32.


class Clock(NamedTuple):
    """When the frames lie, in seconds."""

    centre: float  # Of the first.
    step: float


class Evidence:
    """`mel` is `[frames, mels]`, on some logarithmic scale."""

    def __init__(self, mel: np.ndarray, audio: np.ndarray, rate: int) -> None:
        self.mel, self.rate, self.seconds, self._audio = mel, rate, len(audio) / rate, audio
        self.peak = float(np.abs(audio).max())
        self.at = functools.cache(self._resampled)
        # Any frame's analysis tells as much as another's, so only the beginning is compared.
        self.count = min(len(mel), int(len(mel) * _LONGEST_SECONDS / self.seconds))
        inner = np.linspace(_EDGE, self.count - 1 - _EDGE, _FRAMES)
        self.frames = np.unique(inner.round().astype(int))
        self._values = mel[self.frames]
        # A floor or a clip says nothing of what lay beyond it.
        self._unclipped = (self._values > mel.min(axis=0)) & (self._values < mel.max(axis=0))
        self._powers = functools.lru_cache(8)(self._powers_of)

    def samples(self, rate: int) -> int:
        return round(self.seconds * rate)

    def log_energies(self, config: MelConfig, clock: Clock | None = None) -> np.ndarray:
        """ln(band) in `frames`, which lie where `clock` says, or else where `config` does."""
        rate, window = config.sample_rate, config.window
        starts = self.frames * config.hop + config.skip - config.lead
        if clock:
            starts = np.round((clock.centre + clock.step * self.frames) * rate - window / 2)
        names = ("sample_rate", "fft", "window", "framing", "preemphasis", "window_shape")
        analysis = MelConfig(hop=1, mels=1, **{name: getattr(config, name) for name in names})
        energy = energies(self._powers(analysis, tuple(starts.astype(int))), config)
        return np.log(energy + (config.floor if config.floor_added else 1e-30))

    def misfit(self, config: MelConfig, clock: Clock | None = None) -> float:
        """The log of the error that remains when each band has a gain and an offset of its own.

        As a mean of logs, it all but ignores the few bands that another resampler changed.
        """
        usable = self._unclipped.sum(axis=0) > 3
        left = lines(self._values, self.log_energies(config, clock), self._unclipped)[2]
        return float(np.log(left[usable] + _EXACT).mean())

    def _resampled(self, rate: int) -> np.ndarray:
        excerpt = self._audio[: (_LONGEST_SECONDS + 2) * self.rate]
        return excerpt if rate == self.rate else soxr.resample(excerpt, self.rate, rate)

    def _powers_of(self, analysis: MelConfig, starts: tuple[int, ...]) -> np.ndarray:
        """Only the windows themselves, and a sample before each, are put end to end."""
        size, audio = analysis.window + 1, self.at(analysis.sample_rate)
        excerpts = audio.take(np.add.outer(starts, np.arange(-1, size - 1)), mode="clip")
        return powers(excerpts.ravel(), analysis, np.arange(len(starts)) * size + 1)


def lines(x: np.ndarray, y: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each column: the slope and intercept of `x` in `y`, and the share of it that is left."""
    count = np.maximum(mask.sum(axis=0), 1)
    x_mean, y_mean = ((mask * z).sum(axis=0, dtype=np.float64) / count for z in (x, y))
    x, y = mask * (x - x_mean), mask * (y - y_mean)
    slope = (x * y).sum(axis=0) / ((y * y).sum(axis=0) + 1e-20)
    left = np.sqrt(((x - slope * y) ** 2).sum(axis=0) / ((x * x).sum(axis=0) + 1e-20))
    return slope, x_mean - slope * y_mean, left
