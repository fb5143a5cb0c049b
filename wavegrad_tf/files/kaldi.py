"""Kaldi's archives of matrices (`.ark`), and its tables of places in them (`.scp`)."""

import functools
import math
import mmap
import os
import re
import struct
from pathlib import Path

import numpy as np

from wavegrad_tf.errors import InputError
from wavegrad_tf.files.npy import read_array
from wavegrad_tf.files.stored import Stored
from wavegrad_tf.files.text import read_text

_KEY = re.compile(rb"\s*(\S{1,1000}) ")
_BINARY = re.compile(rb"\0B([FD][MV]|CM[23]?) ")
_END = re.compile(rb"\s*\x1a?\Z")
_COMPRESSED = {b"CM": "u1", b"CM2": "<u2", b"CM3": "u1"}


def read_ark(path: Path) -> dict[str, Stored]:
    found: dict[str, Stored] = {}
    with path.open("rb") as file:
        is_binary = b"\0B" in file.read(2000)
    if not is_binary:
        return _from_text(path)
    with _mapped(path) as content:
        place = 0
        while not _END.match(content, place):
            if not (key := _KEY.match(content, place)):
                raise InputError(f"{path}: not a Kaldi archive, or damaged at byte {place}")
            matrix, place = _matrix(path, content, key.end())
            _add(found, key[1].decode(errors="replace"), matrix, path)
    return found


def read_scp(path: Path) -> dict[str, Stored]:
    """Each line is a key and `ARCHIVE:OFFSET`. Kaldi also allows commands, which are never run."""
    found: dict[str, Stored] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        where = f"{path}, line {number}"
        entry = re.fullmatch(r"(\S+)\s+([^|\0]+?)(?::(\d{1,18}))?", line.strip())
        if not entry:
            raise InputError(f"{where}: expected `KEY ARCHIVE:OFFSET`; a command is never run")
        key, name, offset = entry.groups()
        archive = _locate(name, path, where)
        if archive.suffix == ".npy":  # ESPnet 2 lists its outputs in this way.
            array = read_array(archive)
            matrix = Stored(array.shape, array.dtype, functools.partial(read_array, archive))
        else:
            with _mapped(archive) as content:
                matrix = _matrix(archive, content, int(offset or 0))[0]
        _add(found, key, matrix, where)
    return found


def _add(found: dict[str, Stored], key: str, matrix: Stored, source: object) -> None:
    if key in found:
        raise InputError(f"{source}: the key {key} is there twice")
    found[key] = matrix


def _locate(name: str, table: Path, where: str) -> Path:
    """The path is from where Kaldi ran, often on another machine, so its end is tried too."""
    parts = Path(name.replace("\\", "/")).parts
    for candidate in (Path(name), *(table.parent.joinpath(*parts[i:]) for i in range(len(parts)))):
        if os.path.isfile(candidate) and os.path.getsize(candidate):
            return candidate
    raise InputError(f"{where}: {name} is missing or empty; put it beside {table.name}")


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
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
    return np.array([np.interp(codes, [0, 64, 192, 255], own) for codes, own in pairs]).T


def _from_text(path: Path) -> dict[str, Stored]:
    found: dict[str, Stored] = {}
    *entries, rest = re.sub(r"(?m)^\s*#.*", "", read_text(path)).split("]")
    for entry in entries:
        key, bracket, rows = entry.partition("[")
        if not bracket or len(key.split()) != 1:
            rest = entry
            break
        _add(found, key.strip(), _parsed(rows, path), path)
    if rest.strip() or not found:
        raise InputError(f"{path}: not a Kaldi archive, or cut off")
    return found


def _parsed(rows: str, path: Path) -> Stored:
    try:
        return Stored.of(np.array([row.split() for row in rows.splitlines() if row.strip()], "f4"))
    except ValueError:
        raise InputError(f"{path}: a matrix has uneven rows, or more than numbers") from None
