"""`identify`: try the named conventions, and else search; then take the plainest that fits."""

import dataclasses
import os
from typing import Any

import numpy as np

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, warn
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.arrays import as_array
from wavegrad_tf.core.mel.conventions import CONVENTIONS, name_of
from wavegrad_tf.core.mel.reading import read_matrix
from wavegrad_tf.core.mel.settings import MAX_BANDS, MelConfig
from wavegrad_tf.identifying import rough, search
from wavegrad_tf.identifying.evidence import Evidence
from wavegrad_tf.identifying.values import Values

_EXACT_DB, _CLOSE_DB, _WORST_DB = 0.02, 0.3, 1.0
_LEAST_FRAMES, _LEAST_BANDS, _LONGEST_SECONDS = 40, 8, 600
_LEAST_LIKENESS = 0.6
_ALWAYS_STATED = ("sample_rate", "fft", "window", "hop", "mels", "fmin_hz", "fmax_hz")


@dataclasses.dataclass(frozen=True)
class Identity:
    """What `identify` found."""

    mel: MelConfig  # For `Vocoder.load(mel=...)`.
    layout: str  # "frames-first" or "bands-first".
    error_db: float  # The mean distance between the given mel and the one that `mel` makes.

    @property
    def name(self) -> str | None:
        """Of the convention, whatever its statistics, if it has one."""
        return name_of(self.mel)

    def settings(self) -> dict[str, Any]:
        """The sizes and the range, and whatever else differs from `MelConfig`'s defaults."""
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in dataclasses.asdict(self.mel).items()
            if key in _ALWAYS_STATED or value != getattr(MelConfig, key)
        }

    def save(self, path: files.PathLike) -> None:
        """Writes the YAML or JSON file that `--mel` takes."""
        import yaml

        if os.fspath(path).lower().endswith(".json"):
            return files.write_json(path, self.settings())
        text = yaml.safe_dump(self.settings(), sort_keys=False, default_flow_style=False)
        with files.atomic(path) as partial:
            partial.write_text(text, encoding="utf-8")


def identify(mel: Any, recording: Any, sample_rate: int | None = None) -> Identity:
    """Finds the settings with which `mel` was made of `recording`: of that audio, all of it.

    Each is a file or an array. An array of audio needs its `sample_rate`.
    """
    given = read_matrix(mel) if isinstance(mel, str | os.PathLike) else np.squeeze(as_array(mel))
    require(given.ndim == 2 and given.dtype.kind == "f", "the mel must be one matrix of floats")
    require(np.isfinite(given).all(), "the mel holds NaN or infinite values")
    audio, rate = _audio(recording, sample_rate)
    sides = {"frames-first": given, "bands-first": given.T}
    readings = [_Reading(side, audio, rate, layout) for layout, side in sides.items()]
    readings = [own for own in readings if own.timings]
    require(
        readings,
        f"a mel of shape {list(given.shape)} cannot be compared with {len(audio) / rate:.1f} s: it "
        f"needs {_LEAST_BANDS} to {MAX_BANDS} bands, {_LEAST_FRAMES} frames, and their recording",
    )
    best = max(readings, key=lambda own: own.timings[0].likeness)
    require(
        best.timings[0].likeness > _LEAST_LIKENESS,
        "the mel and the recording do not belong together: they are loud at different times. "
        "Give the very audio that the mel was made of, after any trimming",
    )
    found = best.named() or best.searched()
    if found is None or found.error_db > _WORST_DB:
        rest = f"; the nearest settings leave {found.error_db:.1f} dB" if found else ""
        raise InputError(
            f"the mel follows the recording, but nothing fits it{rest}. It must be made of the "
            "audio, and not predicted, with triangular filters and no further smoothing"
        )
    if found.error_db > _CLOSE_DB:
        warn("the settings fit only roughly; was the audio filtered, or the mel rounded?")
    return found


class _Reading:
    """A matrix, taken as `[frames, mels]`."""

    def __init__(self, given: np.ndarray, audio: np.ndarray, rate: int, layout: str) -> None:
        given = np.asarray(given[: len(np.trim_zeros(_is_real(given), "b"))], np.float64)
        self._layout, self.timings = layout, list[rough.Timing]()
        frame_rate = len(given) * rate / len(audio)
        is_mel = len(given) >= _LEAST_FRAMES and _LEAST_BANDS <= given.shape[1] <= MAX_BANDS
        if not (is_mel and 8 < frame_rate < 1000):
            return
        self._is_linear = bool(given.min() >= 0 and given.max() > 30 * np.median(given))
        log = np.log(np.maximum(given, 1e-20)) if self._is_linear else given
        # Tortoise divides by negative numbers, which turns a mel upside down.
        both = [Evidence(own, audio, rate) for own in (log, -log)]
        self.timings, self._evidence = max(
            ((rough.timings(own), own) for own in both), key=lambda pair: pair[0][:1]
        )
        self._values, self._bands = Values(self._evidence, given), given.shape[1]

    def named(self) -> Identity | None:
        """A named convention that explains all of it."""
        found = self._plainest(self._named())
        return found if found and found.error_db < _EXACT_DB else None

    def searched(self) -> Identity | None:
        analyses = search.analyses(self._evidence, self.timings)
        own = [c for one in analyses for c in self._values.explanations(one, self._is_linear)]
        return self._plainest([*self._named(), *own])

    def _named(self) -> list[MelConfig]:
        frames, samples = len(self._evidence.mel), self._evidence.samples
        configs = [
            config
            for config in dict.fromkeys(CONVENTIONS.values())
            if config.mels == self._bands
            and abs(config.frames(samples(config.sample_rate)) - frames) <= 2
        ]
        normalised = (self._values.with_statistics(c) for c in configs if c.log != "none")
        return [*configs, *filter(None, normalised)]

    def _plainest(self, configs: list[MelConfig]) -> Identity | None:
        """Of those that fit about as well as the best."""
        errors = {config: self._values.error_db(config) for config in configs}
        least = min(errors.values(), default=0)
        good = [config for config, error in errors.items() if error <= 1.1 * least + 5e-4]
        best = min(good, key=lambda own: (self._oddness(own), errors[own]), default=None)
        return Identity(best, self._layout, errors[best]) if best else None

    def _oddness(self, config: MelConfig) -> float:
        """About the digits that it takes to write a convention down."""
        numbers = (config.log_gain, config.log_offset, config.floor, config.top_db or 0)
        digits = sum(len(f"{abs(x):e}".partition("e")[0].strip("0.")) for x in numbers)
        choices = (config.norm, config.unit_window, config.clip, config.top_db, config.log_offset)
        frames = config.frames(self._evidence.samples(config.sample_rate))
        return (
            digits
            + sum(map(bool, (*choices, config.padding == "zeros", config.log_gain != 1)))
            + 2 * (frames != len(self._evidence.mel))
            + 0.5 * (config.sample_rate != self._evidence.rate)
            + 0.5 * (config.fft & (config.fft - 1) > 0)
            + 0.25 * (config.floor != 1e-5)
            + 30 * bool(config.mean)
            - 10 * bool(name_of(config))
        )


def _is_real(given: np.ndarray) -> np.ndarray:
    """All but a batch's padding: flat frames, unless they are the silence of the floor."""
    is_floor = (given[:, 0] == given.min()) & (given[:, 0] != 0)
    return (np.ptp(given, axis=1) > 0) | is_floor


def _audio(recording: Any, rate: Any) -> tuple[np.ndarray, int]:
    if isinstance(recording, str | os.PathLike):
        rate = recordings.rate_of(recording)
        audio = recordings.read(recording, rate, _LONGEST_SECONDS)
    else:
        audio = np.concatenate(list(recordings.array_blocks(recording, rate, rate)))
    require(audio.any(), "the recording is silent")
    return audio, int(rate)
