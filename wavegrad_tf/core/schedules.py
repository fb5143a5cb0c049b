"""Noise schedules. All arithmetic is float64: 1 - ᾱ near 1e-6 is 1% off in float32."""

import dataclasses
import numbers
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from . import files
from .betas import MAX_ITERATIONS, NAMED_BETAS, evenly, resolve_betas
from .errors import InputError, require, unknown
from .files.pickles import read_pickled_dict

FORMAT_VERSION = 1

_PAPER = {6: "manual-6", 25: "fibonacci-25", 50: "linear-50", 1000: "linear-1000"}
_LARGEST_FIRST_BETA = 1e-3
_CLEANEST_LAST_LEVEL = 0.9  # The paper's Fibonacci schedule ends at 0.85.


@dataclasses.dataclass(frozen=True, init=False)
class NoiseSchedule:
    """The variances β_1 to β_N of the diffusion's steps, from the cleanest to the noisiest."""

    betas: tuple[float, ...]

    def __init__(self, betas: Sequence[float] | np.ndarray) -> None:
        try:
            values = np.atleast_1d(np.squeeze(betas))
        except ValueError:
            raise InputError("a schedule must be one flat list of numbers") from None
        require(
            values.ndim == 1 and values.dtype.kind in "fiu",
            "a schedule must be one flat list of numbers",
        )
        object.__setattr__(self, "betas", resolve_betas(values.tolist()))

    def __len__(self) -> int:
        return len(self.betas)

    @classmethod
    def named(cls, name: str) -> "NoiseSchedule":
        """One of the paper's: `manual-6`, `fibonacci-25`, `linear-50` or `linear-1000`."""
        return cls(resolve_betas(name))

    @classmethod
    def default(cls, iterations: int) -> "NoiseSchedule":
        """The paper's schedule of that length, or one that spans `manual-6` in equal dB steps."""
        require(iterations >= 1, f"iterations must be at least 1, not {iterations}")
        if iterations in _PAPER:
            return cls.named(_PAPER[iterations])
        cleanest, *_, noisiest = -10 * np.log10(cls.named("manual-6").levels ** -2 - 1)
        return cls(evenly(noisiest, cleanest, iterations))

    @classmethod
    def load(cls, path: files.PathLike) -> "NoiseSchedule":
        """Reads betas from JSON (a list, or what `save` writes), plain text or `.npy`."""
        betas = _read_betas(files.existing(path))
        try:
            return cls(betas)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: files.PathLike) -> None:
        """Writes the format that the name's suffix asks for: `.npy`, `.txt`, or else JSON."""
        suffix = Path(path).suffix.lower()
        if suffix not in (".npy", ".txt"):
            return files.write_json(path, {"version": FORMAT_VERSION, "betas": self.betas})
        if suffix == ".npy":
            return files.write_array(path, self.betas)
        with files.atomic(path) as partial, partial.open("wb") as file:
            np.savetxt(file, self.betas)

    @property
    def levels(self) -> np.ndarray:
        """The noise levels √ᾱ_n, for n = 1 to N."""
        return np.sqrt(np.cumprod(1 - np.array(self.betas)))

    def problems(self) -> list[str]:
        """How this schedule breaks the two conditions of the paper's Section 4.4, if it does."""
        found = []
        if self.betas[0] > _LARGEST_FIRST_BETA:
            found.append(
                f"its first beta, {self.betas[0]:g}, is above {_LARGEST_FIRST_BETA:g}, which "
                "leaves hiss; list the betas from small to large"
            )
        if self.levels[-1] > _CLEANEST_LAST_LEVEL:
            found.append(
                f"its last level, {self.levels[-1]:.3f}, is far from the pure noise that sampling "
                "starts with; make the last betas larger"
            )
        return found


ScheduleLike = NoiseSchedule | files.PathLike | Sequence[float] | np.ndarray


def choose_schedule(
    stored: NoiseSchedule,
    iterations: int | None,
    schedule: ScheduleLike | None,
    default: Callable[[int], NoiseSchedule],
    fixed_reason: str | None,
) -> NoiseSchedule:
    """What a user's `iterations` or `schedule` means for a model that has its `own`."""
    require(
        iterations is None
        or (isinstance(iterations, numbers.Integral) and 1 <= iterations <= MAX_ITERATIONS),
        f"iterations must be a whole number from 1 to {MAX_ITERATIONS}, not {iterations!r}",
    )
    if schedule is not None:
        chosen = _as_schedule(schedule)
        require(
            iterations in (None, len(chosen)),
            f"the schedule has {len(chosen)} iterations, not {iterations}; give only one of them",
        )
    else:
        chosen = stored if iterations is None or iterations == len(stored) else default(iterations)
    if len(chosen) == len(stored) and np.allclose(chosen.betas, stored.betas, rtol=1e-6, atol=0):
        return stored
    if fixed_reason:
        count = f"{len(stored)} iteration{'s' * (len(stored) > 1)}"
        raise InputError(f"{fixed_reason} ({count}); ask for no other iterations or schedule")
    return chosen


def _as_schedule(schedule: ScheduleLike) -> NoiseSchedule:
    if isinstance(schedule, NoiseSchedule):
        return schedule
    if not isinstance(schedule, str | os.PathLike):
        return NoiseSchedule(schedule)
    if isinstance(schedule, str) and schedule in NAMED_BETAS:
        return NoiseSchedule.named(schedule)
    if not os.path.exists(schedule) and not Path(schedule).suffix:
        raise unknown("schedule name or file", os.fspath(schedule), NAMED_BETAS)
    return NoiseSchedule.load(schedule)


def _read_betas(path: Path) -> Sequence[float] | np.ndarray:
    if path.suffix.lower() == ".npy":
        coqui = read_pickled_dict(path)
        require(coqui is None or "beta" in coqui, f"{path}: holds a pickled dict without `beta`")
        return files.read_array(path) if coqui is None else coqui["beta"]
    text = files.read_text(path).strip()
    if text.startswith(("[", "{", "//")):
        content = files.read_json(path)
        if not isinstance(content, dict):
            return content
        files.check_version(content.get("version", 1), FORMAT_VERSION, path)
        require("betas" in content, f'{path}: the JSON object has no "betas"')
        return content["betas"]
    betas = []
    for number, line in enumerate(files.read_text(path).splitlines(), 1):
        line = line.partition("#")[0]
        require(
            not re.search(r"(?<![\d.e+-])\d+,\d", line, re.IGNORECASE),
            f"{path}, line {number}: write decimals with a point, not a comma",
        )
        for word in re.findall(r"[^\s,;\"']+", line):
            try:
                betas.append(float(word))
            except ValueError:
                raise InputError(f"{path}, line {number}: {word[:40]!r} is not a number") from None
    return betas
