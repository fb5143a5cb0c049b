"""The mel that a file describes: in our own settings, or as another program's config."""

import dataclasses
from pathlib import Path
from typing import Any

from .. import files
from ..errors import InputError, require
from ..validation import from_settings
from .programs import PROGRAMS
from .rows import Program, Section
from .settings import MelConfig
from .statistics import NONE, with_statistics

_OURS = {field.name for field in dataclasses.fields(MelConfig)}
_DEEPEST_BASE = 8
# Where nothing but its sizes tells whose a config is, one of these shows that it is another's.
_TELLING = """center clip_val htk mag_power max_abs_value mel_base mel_norm mel_scale preemph
preemphasis signal_norm signal_normalization symmetric_mels use_natural_log""".split()
_ADVICE = "List the mel's own settings, or have `wavegrad-tf identify` find them"


def read_mel_config(path: Path, statistics: str = "") -> tuple[MelConfig, bool]:
    """The mel, and whether its program normalises it by statistics that were not found."""
    content, missing = _inherited(path, 0)
    try:
        config = Section(content, path.parent, missing)
        if found := _whose(config):
            return _normalised(*found, statistics)
        require(not missing, missing)
        mel = _ours(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{path}: a setting has a value that cannot be used ({error})") from None
    _read(path, last_counts=False)  # Only in another program's file is it known which counts.
    return with_statistics(mel, statistics), False


def coqui_mel(audio: Any, folder: Path) -> MelConfig:
    """From the section `audio` of a config that lies in `folder`."""
    if found := _whose(Section({"audio": audio}, folder)):
        return _normalised(*found, "")[0]
    raise InputError("its config's section `audio` lacks sample_rate, fft_size or num_mels")


def _whose(config: Section) -> tuple[Program, Section] | None:
    found = [(program, section) for program in PROGRAMS if (section := program.find(config))]
    for program, section in found:
        if any(map(section.shows, program.signs.split())):
            return program, section
    if not found:
        return None
    require(len(found) == 1 or not config.missing, config.missing)
    readings = {program.name: _mel(program.read(section)) for program, section in found}
    differing = sorted(n for n in _OURS if len({getattr(m, n) for m in readings.values()}) > 1)
    each = (
        f"{name} ({', '.join(f'{key} {getattr(mel, key)}' for key in differing)})"
        for name, mel in readings.items()
    )
    require(not differing, f"it could be a config of {' or of '.join(each)}. {_ADVICE}")
    program, section = found[0]
    for key in filter(section.shows, _TELLING):
        require(
            section.get(key) in (None, False),
            f"it has the keys of {program.name}, but also {key}, which that ignores. {_ADVICE}",
        )
    return program, section


def _normalised(program: Program, section: Section, statistics: str) -> tuple[MelConfig, bool]:
    settings = program.read(section)
    wanted = statistics not in ("", NONE) or program.statistics(section)
    mel = _mel(settings if wanted else {**settings, **program.scaling(section)})
    name = statistics or (str(wanted) if isinstance(wanted, Path) else "")
    mel = with_statistics(mel, name, program.divides(section), program.subtracts(section))
    return mel, bool(wanted) and not name


def _mel(settings: dict[str, Any]) -> MelConfig:
    mel: MelConfig = from_settings(MelConfig, settings)
    mel.check_limits()
    return mel


def _ours(content: dict[str, Any]) -> MelConfig:
    for section in ("config", "mel"):  # As in `info --json`, and in a file for `--config`.
        content = content[section] if isinstance(content.get(section), dict) else content
    try:
        return _mel(content)
    except InputError as error:
        require(
            len(content.keys() - _OURS) <= max(len(content) // 4, 1) and "choose" not in str(error),
            f"this is neither our settings ({str(error).partition(';')[0]}) nor a config of a "
            f"program that the manual lists. {_ADVICE}",
        )
        raise


def _read(path: Path, last_counts: bool = True) -> dict[str, Any]:
    read = files.read_json if path.suffix.lower() == ".json" else files.read_yaml
    content: dict[str, Any] = read(path, last_counts)
    return content


def _inherited(path: Path, depth: int) -> tuple[dict[str, Any], str]:
    """A config over all that it inherits, up to any missing file, and what to say of that one."""
    require(depth < _DEEPEST_BASE, f"{path}: what it inherits from leads in a circle")
    content = _read(path)
    require(content and isinstance(content, dict), f"{path} must map settings to their values")
    merged, folders = content, path.absolute().parents
    for group, name, places in reversed(_bases(content, list(folders))):
        found = next((place for place in places if place.is_file()), None)
        if group and found:
            base = _read(found)
            inherits = isinstance(base, dict) and "defaults" in base
            merged = _over(merged, {group: _inherited(found, depth + 1)[0] if inherits else base})
        elif found:
            base, missing = _inherited(found, depth + 1)
            merged = _over(merged, base)
            if missing:
                return merged, missing
        elif not group:  # Hydra's groups are often optional, or lie in its own package.
            return merged, f"it takes settings from {name}, which is missing here and above"
    return merged, ""


def _bases(content: dict[str, Any], folders: list[Path]) -> list[tuple[str, str, list[Path]]]:
    """The section that each fills, its name, and where it may be. The last has the last word."""
    found = []
    # DiffSinger names them from the root of its repository. A run's copy has a work_dir, and all.
    bases = [] if content.get("work_dir") else content.get("base_config") or []
    for name in _names(bases if isinstance(bases, list) else [bases]):
        found.append(("", name, [*(up / name for up in folders), folders[0] / Path(name).name]))
    # In Hydra's, `a` is a.yaml, and `feature: a` is feature/a.yaml as the section `feature`.
    for entry in content["defaults"] if isinstance(content.get("defaults"), list) else []:
        for group, chosen in entry.items() if isinstance(entry, dict) else [("", entry)]:
            for name in {*_names([chosen])} - {"_self_"}:
                file = Path(str(group), f"{name.removesuffix('.yaml')}.yaml")
                found.append((str(group), str(file), [up / file for up in folders[:2]]))
    # DDSP-SVC, and so-vits-svc's diffusion, make the mel of their vocoder's config.
    section = Section(content, folders[0])
    for part in ("vocoder", "enhancer") if section.shows("data.block_size") else ():
        if section.shows(f"{part}.ckpt=.+"):
            file = Path(str(content[part]["ckpt"])).parent / "config.json"
            found.append(("", str(file), [up / file for up in folders]))
    return found


def _names(values: list[Any]) -> list[str]:
    return [value for value in values if isinstance(value, str)]


def _over(changes: dict[str, Any], base: dict[str, Any], depth: int = 3) -> dict[str, Any]:
    both = [
        key for key in changes if isinstance(changes[key], dict) and isinstance(base.get(key), dict)
    ]
    merged = {key: _over(changes[key], base[key], depth - 1) for key in both if depth}
    return {**base, **changes, **merged}
