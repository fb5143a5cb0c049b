"""What a row in the table of programs can say, and how it is read against a config."""

import dataclasses
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, require

SIZES = ("sample_rate", "fft", "window", "hop", "mels", "fmin_hz", "fmax_hz")

_ABSENT: Any = object()
_WORDS = {"true": True, "false": False, "none": None, "null": None}
_MOST_REFERENCES = 20


@dataclasses.dataclass(frozen=True)
class Section:
    """A part of a config. A key is a dotted path from there, or after a `/`, from the top.

    In `a|b`, the first that is set counts.
    """

    content: Mapping[str, Any]
    folder: Path
    missing: str = ""  # Says which file it inherits from in vain. No default is safe then.
    path: str = ""

    def get(self, key: str, default: Any = _ABSENT) -> Any:
        values = [self._resolved(value) for value in self._stated(key)]
        require(not any(isinstance(v, list | dict) for v in values), f"{key} must be one value")
        if values:
            return next(filter(None, values), values[0])
        require(not self.missing, self.missing)
        require(default is not _ABSENT, f"it lacks the setting {key}")
        return default

    def shows(self, sign: str) -> bool:
        """`key` is there, `!key` is not, and `key=pattern` has such a value."""
        key, _, pattern = sign.lstrip("!").partition("=")
        found = any(not pattern or _matches(pattern, value) for value in self._stated(key))
        return found != sign.startswith("!")

    def _stated(self, key: str) -> list[Any]:
        paths = (
            option[1:] if option[0] == "/" else f"{self.path}.{option}" for option in key.split("|")
        )
        return [value for value in map(self._at, paths) if value is not _ABSENT]

    def _at(self, path: str) -> Any:
        value: Any = self.content
        for key in filter(None, path.split(".")):
            value = value.get(key, _ABSENT) if isinstance(value, dict) else _ABSENT
        return value

    def _resolved(self, value: Any) -> Any:
        """With any reference such as `${model.n_fft}` followed. Nothing is ever computed."""
        for _ in range(_MOST_REFERENCES):
            if not (isinstance(value, str) and "${" in value):
                return _WORDS.get(value.lower(), value) if isinstance(value, str) else value
            name = re.fullmatch(r"\$\{([\w.]+)\}", value.strip())
            if not name or self._at(name[1]) is _ABSENT:
                break
            value = self._at(name[1])
        raise InputError(f"the reference {value} cannot be followed; write its value instead")


@dataclasses.dataclass(frozen=True)
class Key:
    """A key, and the value that the program's source takes without it."""

    name: str
    default: Any = _ABSENT
    # Ours for each pattern of theirs, where `...` is the value itself. Any other is refused.
    means: Mapping[str, Any] = dataclasses.field(default_factory=lambda: {".*": ...})
    refusal: str = "which is not supported"

    def __call__(self, section: Section) -> Any:
        value = section.get(self.name, self.default)
        for pattern, meaning in self.means.items():
            if _matches(pattern, value):
                return value if meaning is ... else meaning
        name = self.name.partition("|")[0].lstrip("/")
        raise InputError(f"its {name} is {_spelt(value)}, {self.refusal}")


@dataclasses.dataclass(frozen=True)
class Program:
    """Where a program's config states its mel."""

    name: str
    sizes: str  # For `SIZES`, each `key`, `key=default`, `=constant`, or `-` if `settings` has it.
    # Constants, and functions of the section, such as a `Key`. A dict stands for several settings.
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    sections: tuple[str, ...] = ("",)
    keys: str = ""  # Signs that it must all show, beside its sizes.
    signs: str = ""  # Any one tells it from other programs with the same keys.
    needs: tuple[Key, ...] = ()  # These are read only to refuse what we cannot undo.
    # The file by which its mels are normalised; True if that is unknown, False if they are not.
    statistics: Callable[[Section], Path | bool] = lambda _: False
    scaling: Callable[[Section], Mapping[str, Any]] = lambda _: {}  # In place of statistics.
    subtracts: Callable[[Section], bool] = lambda _: True
    divides: Callable[[Section], bool | None] = lambda _: None  # None: as their file's form says.

    def find(self, config: Section) -> Section | None:
        """The section that has this program's keys."""
        keys = [*self.keys.split(), *(s for s in self.sizes.split()[:5] if not {*"=-"} & {*s})]
        sections = (dataclasses.replace(config, path=path) for path in self.sections)
        return next((section for section in sections if all(map(section.shows, keys))), None)

    def read(self, section: Section) -> dict[str, Any]:
        """`MelConfig`'s arguments."""
        for key in self.needs:
            key(section)
        sizes = zip(SIZES, self.sizes.split(), strict=True)
        found: dict[str, Any] = {}
        for name, how in ({n: _size(s) for n, s in sizes if s != "-"} | {**self.settings}).items():
            value = how(section) if callable(how) else how
            found |= value if isinstance(value, dict) else {name: value}
        # What all of them mean by null.
        found["window"] = found["window"] or found["fft"]
        found["fft"] = found["fft"] or 2 ** (found["window"] - 1).bit_length()
        found["fmax_hz"] = found["fmax_hz"] or None
        return found | {name: found.get(name) or 0 for name in ("fmin_hz", "preemphasis")}


def _size(text: str) -> Any:
    key, _, default = text.partition("=")
    value = json.loads(default) if default else _ABSENT
    return Key(key, value) if key else value


def _spelt(value: Any) -> str:
    return "null" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _matches(pattern: str, value: Any) -> bool:
    is_one = not isinstance(value, list | dict)
    return is_one and bool(re.fullmatch(pattern, _spelt(value), re.I | re.S))
