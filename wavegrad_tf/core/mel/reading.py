"""The mels in a file, however many it holds, and whatever else lies beside them."""

import dataclasses
import functools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .. import files
from ..errors import InputError, require, some
from ..files import kaldi, recordings
from ..files.arrays import SUFFIXES, list_arrays
from ..files.stored import Stored, check_size
from .arrays import check_mel, laid_out
from .plausibility import suggestion
from .settings import MelConfig

_WITH_KEY = re.compile(rf"(.+?(?:{'|'.join(map(re.escape, SUFFIXES))})):(.+)", re.I | re.S)


@dataclasses.dataclass(frozen=True)
class MelFile:
    """One mel in a file. Without a `key`, the file's only one."""

    path: Path
    key: str = ""
    stored: Stored | None = dataclasses.field(default=None, compare=False)  # Saves the search.

    @classmethod
    def named(cls, name: files.PathLike) -> "MelFile":
        """From `FILE` or `FILE:KEY`."""
        if isinstance(name, MelFile):
            return name
        with_key = not os.path.exists(name) and _WITH_KEY.fullmatch(os.fspath(name))
        return cls(Path(with_key[1]), with_key[2]) if with_key else cls(Path(name))

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return f"{self.path}:{self.key}" if self.key else str(self.path)

    @property
    def stem(self) -> str:
        """A name for this mel alone. Kaldi's keys are utterances' names already."""
        key = re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.', "_", self.key)[:100]
        if self.path.suffix.lower() in (".ark", ".scp"):
            return key or self.path.stem
        return f"{self.path.stem}-{key}" if key else self.path.stem


def is_mel_file(path: files.PathLike) -> bool:
    return MelFile.named(path).path.suffix.lower() in SUFFIXES


def find_mels(name: files.PathLike, config: MelConfig) -> list[MelFile]:
    """Each array with the right number of bands, and each mel of a batch. `FILE:KEY` picks some."""
    file = MelFile.named(name)
    arrays = list_arrays(files.existing(file.path))
    require(arrays, f"{file.path} holds no arrays")
    found = dict(pair for item in arrays.items() for pair in _items(*item, config))
    if file.key:
        chosen = {
            key: entry for key, entry in found.items() if f"{key}/".startswith(f"{file.key}/")
        }
        require(chosen, f"{file.path} has no {file.key}; its keys are {some(found)}")
        found = chosen
    if len(found) > 1:
        found = {key: stored for key, stored in found.items() if _fits(stored, config)}
    if not found:
        shapes = some(f"{key} {list(stored.shape)}".strip() for key, stored in arrays.items())
        likely = next(
            (s for s in arrays.values() if len(s.shape) > 1 and s.dtype.kind == "f"), None
        )
        advice = f". {suggestion(_first_matrix(likely), config)}" if likely and likely.size else ""
        raise InputError(f"{file} holds {shapes}, but {config.mels} bands are needed{advice}")
    if len(found) == 1 and not file.key and file.path.suffix.lower() not in (".ark", ".scp"):
        return [MelFile(file.path, "", *found.values())]
    return [MelFile(file.path, key, stored) for key, stored in found.items()]


def without_tables(paths: list[Path]) -> list[Path]:
    """Leaves out each `.scp` that only lists the mels of other files among these once more."""
    archives = {path.resolve() for path in paths if path.suffix.lower() in (".ark", ".npy")}

    def repeats(table: Path) -> bool:
        try:
            return kaldi.only_repeats(table, archives)
        except (InputError, OSError):
            return False  # It fails in its turn.

    return [p for p in paths if not (archives and p.suffix.lower() == ".scp" and repeats(p))]


def read_mel(path: files.PathLike, config: MelConfig, layout: str | None = None) -> np.ndarray:
    """A file's one mel, or `FILE:KEY`, as checked float32 `[frames, mels]`."""
    return check_mel(_read(path, config, layout), config, str(path))


def read_unjudged(path: files.PathLike, config: MelConfig) -> np.ndarray:
    """The same without a look at its values' range, which is slow over a whole data set."""
    return check_mel(_read(path, config), config, str(path), judge=False)


def read_matrix(name: files.PathLike) -> np.ndarray:
    """A file's one matrix of floats, or `FILE:KEY`, where no convention tells which is a mel."""
    file = MelFile.named(name)
    found = {
        key: stored
        for key, stored in list_arrays(files.existing(file.path)).items()
        if stored.dtype.kind == "f" and sum(size > 1 for size in stored.shape) == 2
        if file.key in ("", key)
    }
    require(found, f"{file} holds no single mel; save one alone, without its batch")
    require(len(found) == 1, several([MelFile(file.path, key) for key in found]))
    (stored,) = found.values()
    check_size(8 * stored.size, file)
    return np.squeeze(stored.read())


def several(mels: list[MelFile]) -> str:
    """What to tell someone who took a file of these for one mel."""
    keys = [mel.key for mel in mels]
    what = "a batch of " * all(key.isdecimal() for key in keys)
    return f"{mels[0].path} holds {what}{len(keys)} mels: {some(keys)}. Pick one, as in {mels[0]}"


def _read(name: files.PathLike, config: MelConfig, layout: str | None = None) -> np.ndarray:
    stored = MelFile.named(name).stored
    if stored is None:
        mels = find_mels(name, config)
        require(len(mels) == 1, several(mels))
        return _read(mels[0], config, layout)
    recordings.check_duration(stored.size / config.mels * config.hop / config.sample_rate, name)
    require(not stored.dtype.hasobject, f"{name} holds pickled objects, which are never loaded")
    return laid_out(stored.read(), config, layout, str(name))


def _items(key: str, stored: Stored, config: MelConfig) -> Iterator[tuple[str, Stored]]:
    """The array without its spare axes of length 1; or each item of it, if it is a batch."""
    shape = list(stored.shape)
    while len(shape) > 2 and 1 in shape:
        shape.remove(1)
    if len(shape) != 3 or config.mels not in shape[1:] or not 0 < shape[0] <= 10_000:
        yield key, Stored(tuple(shape), stored.dtype, lambda: stored.read().reshape(shape))
        return
    whole: Callable[[], np.ndarray] = functools.cache(lambda: stored.read().reshape(shape))
    for i in range(shape[0]):
        item = functools.partial(lambda i: whole()[i], i)
        yield f"{key}/{i}".lstrip("/"), Stored(tuple(shape[1:]), stored.dtype, item)


def _fits(stored: Stored, config: MelConfig) -> bool:
    return stored.dtype.kind == "f" and len(stored.shape) == 2 and config.mels in stored.shape


def _first_matrix(stored: Stored) -> np.ndarray:
    return stored.read()[(0,) * (len(stored.shape) - 2)]
