"""The mel that a file describes: in our own settings, or as another program's config."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

from .. import files
from ..errors import InputError, require, warn
from ..validation import from_settings
from . import programs
from .settings import MelConfig

_OURS = {field.name for field in dataclasses.fields(MelConfig)}
_DEEPEST_BASE = 8


def read_mel_config(path: Path, has_statistics: bool = False) -> tuple[MelConfig, bool]:
    """The mel, and whether its program normalises it by statistics that the file lacks.

    `has_statistics` says that the caller will add them, so that none are looked for.
    """
    content = _with_bases(path, 0)
    try:
        mel, is_normalised = _described(programs.Source(content, path.parent, has_statistics))
        mel.check_limits()
        return mel, is_normalised
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path} lacks the setting {error}") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{path}: a setting has a value that cannot be used ({error})") from None


def _described(source: programs.Source) -> tuple[MelConfig, bool]:
    for read in programs.READERS.values():
        if found := read(source):
            return found
    content = source.content
    for section in ("config", "mel"):  # As in `info --json`, and in a file for `--config`.
        content = content[section] if isinstance(content.get(section), dict) else content
    try:
        return from_settings(MelConfig, content), False
    except InputError as error:
        require(
            len(content.keys() - _OURS) <= max(len(content) // 4, 1) and "choose" not in str(error),
            f"this is neither our settings ({str(error).partition(';')[0]}) nor a config of "
            f"{', '.join(programs.READERS)}. `wavegrad-tf identify` finds any mel's settings",
        )
        raise


def _with_bases(path: Path, depth: int) -> dict[str, Any]:
    """DiffSinger's configs inherit. They name their bases from the root of its repository."""
    content = files.read_json(path) if path.suffix.lower() == ".json" else files.read_yaml(path)
    require(content and isinstance(content, dict), f"{path} must map settings to their values")
    bases, inherited = content.get("base_config") or [], dict[str, Any]()
    for name in reversed(bases if isinstance(bases, list) else [bases]):
        known = {**inherited, **content}.keys()
        if known >= programs.DIFFSINGER_KEYS and "mel_base" in known:
            break
        require(depth < _DEEPEST_BASE, f"{path}: its base_config leads in a circle")
        places = [
            *(up / str(name) for up in path.absolute().parents),
            path.parent / Path(name).name,
        ]
        found = next((place for place in places if place.is_file()), None)
        if not found and known >= programs.DIFFSINGER_KEYS:
            warn(f"{path}: its base_config {name} is missing, so the mel is taken as log10")
            break
        require(found, f"{path}: its base_config {name} is missing; put it beside it")
        inherited = {**_with_bases(found or path, depth + 1), **inherited}
    return {**inherited, **_groups(content, path), **content}


def _groups(content: dict[str, Any], path: Path) -> dict[str, Any]:
    """The sections that Hydra's `defaults` take from files: `feature: a` is `feature/a.yaml`."""
    choices = content.get("defaults")
    choices = [own for own in choices if isinstance(own, dict)] if isinstance(choices, list) else []
    return {
        group: files.read_yaml(place)
        for group, name in itertools.chain.from_iterable(map(dict.items, choices))
        for folder in reversed(path.absolute().parents[:2])
        if (place := folder / str(group) / f"{name}.yaml").is_file()
    }
