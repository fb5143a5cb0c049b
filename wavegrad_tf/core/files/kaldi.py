"""Kaldi's archives of matrices (`.ark`), and its tables of places in them (`.scp`)."""

import contextlib
import functools
import itertools
import math
import mmap
import os
import re
import struct
from collections.abc import Iterator, Set
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, require
from .npy import read_array
from .paths import reading
from .stored import Stored
from .text import read_text

_KEY = re.compile(rb"\s*(?=\0B|\[)|\s*(\S{1,1000})[ \t]")  # Statistics have none.
_BINARY = re.compile(rb"\0B([FD][MV]|CM[23]?) ")
_LINE = re.compile(r"(\S+)\s+([^|\0]+?)(?::(\d{1,18}))?(?:\[([\d:,]*)\])?")
_END = re.compile(rb"\s*\Z")
_COMPRESSED = {b"CM": "u1", b"CM2": "<u2", b"CM3": "u1"}
_SPARE_ROWS = 3  # Kaldi lets a range end so far beyond the last, for segments' rounded times.


def read_ark(path: Path) -> dict[str, Stored]:
    found: dict[str, Stored] = {}
    for key, _, matrix in _walk(path):
        _add(found, key, matrix, path)
    return found


def read_scp(path: Path) -> dict[str, Stored]:
    found: dict[str, Stored] = {}
    for entry in _entries(path):
        if entry.file.suffix == ".npy":  # ESPnet 2 lists its outputs in this way.
            array = read_array(entry.file)
            matrix = Stored(array.shape, array.dtype, functools.partial(read_array, entry.file))
        else:
            _check_key(entry)
            with _mapped(entry.file) as content:
                matrix = _matrix(entry.file, content, entry.offset)[0]
        _add(found, entry.key, _part(matrix, entry), entry.where)
    return found


def only_repeats(table: Path, paths: Set[Path]) -> bool:
    """Whether an `.scp` lists nothing but whole matrices of these files, by their own names."""
    return all(
        entry.file.resolve() in paths
        and not entry.ranges
        and entry.key
        == (_key_before(entry.file, entry.offset) if entry.offset else entry.file.stem)
        for entry in _entries(table)
    )


class _Entry(NamedTuple):
    where: str
    key: str
    file: Path
    offset: int
    ranges: str | None


def _entries(table: Path) -> Iterator[_Entry]:
    """Each line is `KEY ARCHIVE:OFFSET[RANGE]`. Kaldi also allows commands, which are never run."""
    for number, line in enumerate(read_text(table).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        where = f"{table}, line {number}"
        if not (entry := _LINE.fullmatch(line.strip())):
            raise InputError(f"{where}: expected `KEY ARCHIVE:OFFSET`; a command is never run")
        require(
            os.path.isfile(entry[2]) and os.path.getsize(entry[2]),
            f"{where}: {entry[2]} is missing or empty. As in Kaldi, that path starts from the "
            "working folder; run from there, or give the archive itself",
        )
        yield _Entry(where, entry[1], Path(entry[2]), int(entry[3] or 0), entry[4])


def _part(matrix: Stored, entry: _Entry) -> Stored:
    """The rows and columns of a range such as `0:49,0:12`, whose ends are included."""
    if entry.ranges is None:
        return matrix
    cuts: list[slice] = []
    for size, text in itertools.zip_longest(matrix.shape, entry.ranges.split(",")):
        size, ends = size or 0, re.fullmatch(r"(\d{1,9}):(\d{1,9})", text or "")
        first, last = map(int, ends.groups()) if ends else (0, size - 1)
        is_within = first <= last < size + (0 if cuts else _SPARE_ROWS) and first < size
        if not (ends or text in (None, "", ":")) or not is_within:
            raise InputError(f"{entry.where}: [{entry.ranges}] is not within {list(matrix.shape)}")
        cuts.append(slice(first, min(last + 1, size)))
    shape = tuple(cut.stop - cut.start for cut in cuts)
    return Stored(shape, matrix.dtype, lambda: matrix.read()[tuple(cuts)])


def _add(found: dict[str, Stored], key: str, matrix: Stored, source: object) -> None:
    require(key not in found, f"{source}: the key {key} is there twice")
    found[key] = matrix


def _check_key(entry: _Entry) -> None:
    """Archives are often named alike. Kaldi's tools only lengthen a key, or name a range anew."""
    stored = _key_before(entry.file, entry.offset)
    require(
        not entry.offset or (stored and (entry.ranges or stored in entry.key)),
        f"{entry.where}: {entry.file} does not hold {entry.key} at byte {entry.offset}, but "
        f"{stored or 'nothing'}, so it is damaged or another archive",
    )


def _key_before(path: Path, offset: int) -> str | None:
    facts = reading(path).stat()
    return _keys(path.resolve(), (facts.st_ino, facts.st_size, facts.st_mtime_ns)).get(offset)


@functools.lru_cache(64)
def _keys(path: Path, version: object) -> dict[int, str]:
    """By their matrices' places, up to any damage. Only such a walk finds where a key begins."""
    keys = {}
    with contextlib.suppress(InputError):
        for key, place, _ in _walk(path):
            keys[place] = key
    return keys


def _walk(path: Path) -> Iterator[tuple[str, int, Stored]]:
    with _mapped(path) as content:
        place = 0
        while not _END.match(content, place):
            if not (key := _KEY.match(content, place)):
                raise InputError(f"{path}: not a Kaldi archive, or damaged at byte {place}")
            matrix, place = _matrix(path, content, key.end())
            yield (key[1] or b"").decode("utf-8-sig", "replace"), key.end(), matrix


def _mapped(path: Path) -> mmap.mmap:
    with reading(path).open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _matrix(path: Path, content: mmap.mmap, place: int) -> tuple[Stored, int]:
    """The matrix or vector that begins at byte `place`, and the byte after it."""
    damaged = InputError(f"{path}: no whole matrix at byte {place}; it is damaged or cut off")
    if not (head := _BINARY.match(content, min(place, len(content)))):
        end = content.find(b"]", min(place, len(content))) + 1
        if not end or not content[place:end].lstrip().startswith(b"["):
            raise damaged
        return _parsed(content[place:end].decode("latin1").strip()[1:-1], path), end
    kind = head[1]
    layout = "<ffii" if kind in _COMPRESSED else "<xixi" if kind.endswith(b"M") else "<xi"
    first = head.end() + struct.calcsize(layout)
    if first > len(content):
        raise damaged
    numbers = struct.unpack(layout, content[head.end() : first])
    shape = numbers[-2:]
    dtype = np.dtype(_COMPRESSED.get(kind, "<f4" if kind.startswith(b"F") else "<f8"))
    size = math.prod(shape) * dtype.itemsize + (8 * shape[1] if kind == b"CM" else 0)
    if min(shape) < 0 or first + size > len(content):
        raise damaged

    def read() -> np.ndarray:
        raw = np.fromfile(path, np.uint8, size, offset=first)
        if kind == b"CM":
            return _by_quartiles(raw, *numbers)
        values = raw.view(dtype).reshape(shape)
        return (
            numbers[0] + numbers[1] / np.iinfo(dtype).max * values
            if kind in _COMPRESSED
            else values
        )

    return Stored(shape, np.dtype("f4"), read), first + size


def _by_quartiles(raw: np.ndarray, low: float, span: float, rows: int, columns: int) -> np.ndarray:
    """Each column has four 16-bit marks, and a byte for each value, which lies between them."""
    marks = low + span / 65535 * raw[: 8 * columns].view("<u2").reshape(columns, 4)
    pairs = zip(raw[8 * columns :].reshape(columns, rows), marks, strict=True)
    return np.array([np.interp(codes, [0, 64, 192, 255], knots) for codes, knots in pairs]).T


def _parsed(rows: str, path: Path) -> Stored:
    try:
        return Stored.of(np.array([row.split() for row in rows.splitlines() if row.strip()], "f8"))
    except ValueError:
        raise InputError(f"{path}: a matrix has uneven rows, or more than numbers") from None
