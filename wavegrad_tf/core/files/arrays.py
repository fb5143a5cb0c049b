"""The arrays in a file of NumPy, PyTorch, safetensors, HDF5 or Kaldi, by their keys."""

import contextlib
import functools
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require
from . import kaldi, pytorch, safetensors
from .npy import read_array, read_header
from .paths import reading
from .stored import Stored, check_size

SUFFIXES = (".npy", ".npz", ".pt", ".pth", ".mel", ".safetensors", ".h5", ".hdf5", ".ark", ".scp")

_DEEPEST = 8  # Of lists and dicts within each other.
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, SyntaxError, ValueError)
_BEGINNINGS = {
    ".safetensors": rb".{4}\0{4}\{",  # First, as the length before it can look like any other.
    ".npy": rb"\x93NUMPY",
    ".npz": rb"PK[\3\5]",
    ".h5": rb"\x89HDF",
    ".ark": rb"\s*([^\0- ]+\s+)?(\0B|\[)",
    ".scp": rb"[^\0- ]+\s+[^\0-\x1f]+:\d",
}


def format_of(path: Path) -> str:
    """The usual suffix for what the file holds, whatever its name; "" if that is no arrays."""
    with reading(path).open("rb") as file:
        head = file.read(2048)
    found = (suffix for suffix, start in _BEGINNINGS.items() if re.match(start, head, re.S))
    return ".pt" if pytorch.is_pytorch(path) else next(found, "")


def list_arrays(path: Path) -> dict[str, Stored]:
    """A file's one unnamed array has the key "". The content decides the format, where it can."""
    require(path.stat().st_size, f"{path} is empty")
    match format_of(path) or path.suffix.lower():
        case ".pt" if pytorch.is_pytorch(path):
            return dict(_tensors(pytorch.load(path), (), set()))
        case ".safetensors":
            with _damage(path, ".safetensors"):
                return safetensors.list_tensors(path)
        case ".npy":
            return {"": Stored.of(read_array(path))}
        case ".npz":
            return _in_npz(path)
        case ".h5" | ".hdf5":
            return _in_hdf5(path)
        case ".ark":
            return kaldi.read_ark(path)
        case ".scp":
            return kaldi.read_scp(path)
    raise InputError(
        f"{path} was written by none of torch.save, numpy.save, safetensors, h5py and Kaldi"
    )


def _tensors(value: Any, keys: tuple[str, ...], seen: set[int]) -> Iterator[tuple[str, Stored]]:
    if (array := pytorch.as_array(value)) is not None:
        yield "/".join(keys), Stored.of(array)
    elif isinstance(value, dict | list | tuple) and len(keys) < _DEEPEST and id(value) not in seen:
        seen.add(id(value))
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _tensors(item, (*keys, str(key)), seen)


def _in_npz(path: Path) -> dict[str, Stored]:
    def read(member: zipfile.ZipInfo, size: int) -> np.ndarray:
        check_size(size, path)
        with _damage(path, ".npz"), zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found = {}
    with _damage(path, ".npz"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype, _ = read_header(file)
                size = dtype.itemsize * int(np.prod(shape, dtype=float))
                found[member.filename[:-4]] = Stored(
                    shape, dtype, functools.partial(read, member, size)
                )
    return found


def _in_hdf5(path: Path) -> dict[str, Stored]:
    import h5py

    def read(name: str) -> np.ndarray:
        with _damage(path, "HDF5"), h5py.File(path, locking=False) as file:
            check_size(file[name].nbytes, path)
            return np.asarray(file[name][()])

    def note(name: str, item: Any) -> None:
        """`visititems` follows no link. These two kinds of data set would also open other files."""
        if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
            found[name] = Stored(item.shape or (), item.dtype, functools.partial(read, name))

    found: dict[str, Stored] = {}
    with _damage(path, "HDF5"), h5py.File(path, locking=False) as file:
        file.visititems(note)
    return found


@contextlib.contextmanager
def _damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, OSError, RuntimeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the {kind} file is damaged or cut off ({error})") from None
