"""`identify`: try the named conventions, and else search; then take the plainest that fits."""

import dataclasses
import math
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
from wavegrad_tf.identifying import level, rough, search
from wavegrad_tf.identifying.evidence import Evidence
from wavegrad_tf.identifying.values import Values

_EXACT_DB, _CLOSE_DB, _WORST_DB = 0.02, 0.3, 1.0
_LEAST_FRAMES, _LEAST_BANDS, _LONGEST_SECONDS = 40, 8, 600
_LEAST_LIKENESS = 0.6
_ALWAYS_STATED = ("sample_rate", "fft", "window", "hop", "mels", "fmin_hz", "fmax_hz")

Guess = tuple[MelConfig, float]  # A convention, and the gain on the recording before it.


@dataclasses.dataclass(frozen=True)
class Identity:
    """What `identify` found."""

    mel: MelConfig  # For `Vocoder.load(mel=...)`.
    layout: str  # "frames-first" or "bands-first".
    error_db: float  # The mean distance between the given mel and the one that `mel` makes.
    level_db: float = 0.0  # How much louder the pipeline made this recording. `mel` leaves it out.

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
    readings = [reading for reading in readings if reading.timings]
    require(
        readings,
        f"a mel of shape {list(given.shape)} cannot be compared with {len(audio) / rate:.1f} s: it "
        f"needs {_LEAST_BANDS} to {MAX_BANDS} bands, {_LEAST_FRAMES} frames, and their recording",
    )
    best = max(readings, key=lambda reading: reading.timings[0].likeness)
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
        both = [Evidence(signed, audio, rate) for signed in (log, -log)]
        self.timings, self._evidence = max(
            ((rough.timings(signed), signed) for signed in both), key=lambda pair: pair[0][:1]
        )
        self._values, self._bands = Values(self._evidence, given), given.shape[1]

    def named(self) -> Identity | None:
        """With a named convention's analysis, if one explains all of it."""
        guesses = self._named()
        found = self._plainest(guesses)
        if not found or found.error_db >= _EXACT_DB:
            return None
        # Statistics or a level would also absorb an offset that every mel has.
        return self._explained([found.mel], guesses) if found.mel.mean or found.level_db else found

    def searched(self) -> Identity | None:
        return self._explained(search.analyses(self._evidence, self.timings), self._named())

    def _named(self) -> list[Guess]:
        frames, samples = len(self._evidence.mel), self._evidence.samples
        configs = [
            config
            for config in dict.fromkeys(CONVENTIONS.values())
            if config.mels == self._bands
            and abs(config.frames(samples(config.sample_rate)) - frames) <= 2
        ]
        normalised = (self._values.with_statistics(c) for c in configs if c.log != "none")
        levelled = [(config, self._values.gain_for(config)) for config in configs]
        guesses = [(config, 1.0) for config in (*configs, *filter(None, normalised))]
        return guesses + [guess for guess in levelled if level.is_level(guess[1], self._evidence)]

    def _explained(self, analyses: list[MelConfig], named: list[Guess]) -> Identity | None:
        def at(gain: float, analysis: MelConfig) -> list[Guess]:
            return [
                (c, gain) for c in self._values.louder(gain).explanations(analysis, self._is_linear)
            ]

        guesses = [guess for analysis in analyses for guess in at(1.0, analysis)]
        if best := self._plainest([guess for guess in guesses if not guess[0].mean]):
            bare: Any = {"log_gain": 1} if self._is_linear else {"log_offset": 0, "clip": None}
            # A window of unit norm is one more constant, so the best fit may have it by chance.
            units = {False, best.mel.unit_window}
            plain = (dataclasses.replace(best.mel, **bare, unit_window=unit) for unit in units)
            found = (level.gains(self._values.gain_for(c), c, self._evidence) for c in plain)
            for gain in set().union(*found):
                guesses += [guess for guess in at(gain, best.mel) if level.is_round(guess[0])]
        return self._plainest(named + guesses)

    def _plainest(self, guesses: list[Guess]) -> Identity | None:
        """Of those that fit about as well as the best."""
        errors = {(c, gain): self._values.louder(gain).error_db(c) for c, gain in guesses}
        # Statistics fit a little better wherever a resampler differs, and would then hide a level.
        if any(error <= _CLOSE_DB and not config.mean for (config, _), error in errors.items()):
            errors = {guess: error for guess, error in errors.items() if not guess[0].mean}
        least = min(errors.values(), default=0)
        good = [guess for guess, error in errors.items() if error <= 1.1 * least + 5e-4]
        best = min(
            good, key=lambda candidate: (self._oddness(*candidate), errors[candidate]), default=None
        )
        return best and Identity(best[0], self._layout, errors[best], 20 * math.log10(best[1]))

    def _oddness(self, config: MelConfig, gain: float) -> float:
        """About the digits that it takes to write a convention down."""
        is_usual = gain != 1 and level.reaches_usual_peak(gain, config, self._evidence)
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
            + (0 if gain == 1 else 4 if is_usual else 16)
            + 20 * (not (config.mean or name_of(config) or level.is_round(config)))
            + 40 * bool(config.mean)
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
