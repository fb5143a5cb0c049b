"""Once the analysis is known: the logarithm, its gain and offset, floor, clip and statistics."""

import contextlib
import copy
import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wavegrad_tf.core.errors import InputError
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import energies, powers
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.identifying.evidence import Evidence, lines

_DB = 20 / math.log(10)
_RANGE_DB = 110
_VALUES = ("log", "log_gain", "log_offset", "floor", "clip", "mean", "deviation", "top_db")


class Values:
    """The start of a mel as it was given, beside the bands that one analysis makes."""

    def __init__(self, evidence: Evidence, given: np.ndarray) -> None:
        self._evidence, self._given = evidence, given[: evidence.count]
        self._spectra: dict[tuple[Any, ...], np.ndarray] = {}
        self._energies: dict[tuple[Any, ...], np.ndarray] = {}
        self.gain = 1.0

    def louder(self, gain: float) -> "Values":
        """The same, had the recording first been multiplied by `gain`."""
        other = copy.copy(self)
        other.gain = gain
        return other

    def gain_for(self, config: MelConfig) -> float:
        """What the recording must be multiplied by, for `config` to make a mel as loud as this."""
        log, mask = self._unclipped(config)
        if not mask.any():
            return 1.0
        mask &= log >= np.median(log[mask])  # No floor reaches these.
        excess = np.median((bands.to_log(self._given, config) - log)[mask])
        return float(np.exp(np.clip(excess / config.power, -50, 50)))

    def error_db(self, config: MelConfig) -> float:
        """The mean distance between the mel and the one that `config` makes."""
        made = np.log(self._energy(config) + config.floor * config.floor_added + 1e-30)
        made = np.clip(made, *bands.log_limits(config))
        made = np.maximum(made, made.max() - bands.top_range(config))
        unheard = made.max() - _RANGE_DB * config.power / _DB  # Rounding decides what lies there.
        given = np.maximum(bands.to_log(self._given, config), unheard)
        error = np.abs(given - np.maximum(made, unheard)).mean()
        return float(_DB * error / config.power)

    def explanations(self, analysis: MelConfig, is_linear: bool) -> Iterator[MelConfig]:
        """Whole conventions with this analysis, some right and some not."""
        plain = {name: getattr(MelConfig, name) for name in _VALUES}
        plain["floor"] = analysis.floor if analysis.floor_added else 1e-20
        norms: Any = [analysis.norm] if analysis.floor_added else ["area", "peak"]
        paddings: Any = ("reflect", "zeros")
        for norm, padding in itertools.product(norms, paddings):
            framed = dataclasses.replace(
                analysis, **plain, norm=norm, padding=padding, unit_window=False
            )
            framed = _framed_for(framed, self._evidence)
            unit = [] if framed.floor_added else [dataclasses.replace(framed, unit_window=True)]
            for base in (framed, *unit):
                for found in self._scaled(base, is_linear):
                    with contextlib.suppress(InputError):
                        yield from self._limited(dataclasses.replace(base, **found))
            if not is_linear and (framed := self.with_statistics(framed)):
                yield from self._limited(framed)

    def with_statistics(self, config: MelConfig) -> Any:
        """`config` with the mean and deviation in each band that take it to the mel, or None."""
        log, mask = self._unclipped(config)
        slope, intercept, _ = lines(self._given, bands.from_log(log, config), mask)
        known = (mask.sum(axis=0) > 3) & (slope != 0)
        slope = np.where(known, slope, np.median(slope))
        floor = self._given.mean(axis=0) - slope * bands.from_log(log, config).mean(axis=0)
        intercept = np.where(known, intercept, floor)
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            rows = (np.round(row, 5) for row in (-intercept / slope, 1 / slope))
            return dataclasses.replace(config, mean=next(rows), deviation=next(rows))

    def _scaled(self, config: MelConfig, is_linear: bool) -> Iterator[dict[str, Any]]:
        """One gain and one offset for all bands: as they are, and rounded."""
        log, mask = self._unclipped(config)
        if is_linear:
            gain = np.median(self._given[mask] / np.exp(log[mask]))
            for scale in (1.0, float(f"{gain:.5g}")):
                yield {"log": "none", "log_gain": scale, "floor": 1e-10}
            return
        slopes, _, left = lines(self._given, log, mask)
        slope = float(np.median(slopes[left <= np.median(left)]))
        for name, base in (("ln", 1.0), ("log10", math.log(10))):
            for gain in {float(f"{slope * base:.{digits}g}") for digits in (1, 2, 3, 5)}:
                offset = float(np.median((self._given - gain / base * log)[mask]))
                for rounded in {0.0, *(round(offset, digits) for digits in (0, 1, 2, 4))}:
                    fits = abs(gain / base - slope) < 0.02 * slope
                    if fits and abs(rounded - offset) < 0.05 * slope:
                        yield {"log": name, "log_gain": gain, "log_offset": rounded}

    def _limited(self, config: MelConfig) -> Iterator[MelConfig]:
        """With what holds the lowest and the highest values, if the recording reaches either."""
        if config.log == "none":
            yield config
            return
        given, made = bands.to_log(self._given, config), np.log(self._energy(config) + 1e-30)
        lowest, highest = float(given.min()), float(given.max())
        held = np.count_nonzero((given < lowest + 0.02) & (made < lowest - 0.1))
        top = float(f"{self._given.max():.4g}")
        is_clipped = made.max() > highest + 0.1 and np.sum(self._given == self._given.max()) > 1
        if config.floor_added:
            yield config
        elif not held:  # Any floor below the quietest band will do.
            yield dataclasses.replace(config, floor=1e-5 if lowest > math.log(1e-5) else 1e-10)
            yield dataclasses.replace(config, floor=10.0 ** math.floor(lowest / math.log(10)))
        else:
            for digits in (1, 3):
                yield dataclasses.replace(config, floor=float(f"{math.exp(lowest):.{digits}g}"))
            if top_db := round((highest - lowest) * _DB / config.power):
                yield dataclasses.replace(config, floor=1e-10, top_db=top_db)
        if is_clipped and not config.mean:
            bottom = float(f"{self._given.min():.4g}") if held else -top if top > 1 else 0
            with contextlib.suppress(InputError):
                yield dataclasses.replace(config, clip=(bottom, top))

    def _unclipped(self, config: MelConfig) -> tuple[np.ndarray, np.ndarray]:
        """ln(band), and the cells that are neither held by a limit nor in the padding."""
        log = np.log(self._energy(config) + config.floor * config.floor_added + 1e-30)
        mask = (self._given > self._given.min(axis=0)) & (self._given < self._given.max(axis=0))
        mask[: config.span] = mask[-config.span :] = False
        return log, mask

    def _energy(self, config: MelConfig) -> np.ndarray:
        names = ["sample_rate", "fft", "window", "hop", "lead", "skip", "framing", "preemphasis"]
        key = tuple(getattr(config, n) for n in (*names, "window_shape", "unit_window", "padding"))
        if key not in self._spectra:
            starts = np.arange(len(self._given)) * config.hop + config.skip - config.lead
            audio = self._evidence.at(config.sample_rate)
            self._spectra[key] = powers(audio, config, starts).astype(np.float32)
        names = ["mels", "fmin_hz", "fmax_hz", "scale", "norm", "filter_rate", "power_epsilon"]
        whole = (*key, *(getattr(config, name) for name in names), config.power, self.gain)
        if whole not in self._energies:
            self._energies[whole] = energies(self._spectra[key] * self.gain**2, config)
        return self._energies[whole]


def _framed_for(config: MelConfig, evidence: Evidence) -> MelConfig:
    """The two centred framings differ only in the number of frames."""
    if not config.is_centred:
        return config
    is_short = len(evidence.mel) == evidence.samples(config.sample_rate) // config.hop
    return dataclasses.replace(config, framing="centred-drop-last" if is_short else "centred")
