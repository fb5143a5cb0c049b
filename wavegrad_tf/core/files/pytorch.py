"""Reading what `torch.save` wrote, without PyTorch and without running anything from the file.

Such a file is a pickle in which each tensor is a view of a storage, a run of raw numbers. Since
PyTorch 1.6 both lie in a zip archive. Before that, the storages followed the pickle.
"""

import collections
import pickle
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError, require
from .pickles import NUMPY_NAMES, Stub, float_array
from .stored import check_size, from_bfloat16

_OLD_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")
_STORAGES = {"Float": "f4", "Double": "f8", "Half": "f2", "BFloat16": "u2", "Bool": "?"}
_STORAGES |= {"Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1"}
_JOINED = "is several files joined; save their tensors as one list, or each in its own file"


def is_pytorch(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(512)
    is_archive = head.startswith(b"PK") and b"/data.pkl" in head
    return is_archive or (head.startswith(b"\x80") and _OLD_MAGIC in head[:32])


def load(path: Path) -> Any:
    """The saved object, with a NumPy array for each tensor, whichever device it was on."""
    check_size(path.stat().st_size, path)
    with path.open("rb") as file:
        try:
            return _from_archive(file, path) if file.read(2) == b"PK" else _from_stream(file, path)
        except InputError:
            raise
        except Exception as error:  # A damaged pickle can raise almost anything.
            raise InputError(f"{path} is damaged, cut off, or not from torch.save") from error


def as_array(value: Any) -> np.ndarray | None:
    """A loaded tensor, or a NumPy array that was saved like one; None for anything else."""
    try:
        return value if isinstance(value, np.ndarray) else float_array(value)
    except (AttributeError, LookupError, TypeError, ValueError):
        return None


def _from_archive(file: IO[bytes], path: Path) -> Any:
    with zipfile.ZipFile(file) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), path)
        names = archive.namelist()
        require(not archive.infolist()[0].header_offset, f"{path} {_JOINED}")
        root = next(name for name in names if name.endswith("/data.pkl")).removesuffix("data.pkl")
        is_big = f"{root}byteorder" in names and archive.read(f"{root}byteorder") == b"big"
        with archive.open(f"{root}data.pkl") as pickled:
            loader = _Loader(pickled, path)
            content = loader.load()
        for key in loader.storages:
            loader.fill(key, lambda _, key=key: archive.read(f"{root}data/{key}"), is_big)
    return content


def _from_stream(file: IO[bytes], path: Path) -> Any:
    file.seek(0)
    for _ in ("magic number", "version", "system"):
        _Loader(file, path).load()
    loader = _Loader(file, path)
    content, keys = loader.load(), _Loader(file, path).load()
    for key in {**dict.fromkeys(keys), **loader.storages}:
        file.read(8)  # Its length once more.
        loader.fill(key, file.read)
    require(not file.read(2).strip(b"\0\r\n"), f"{path} {_JOINED}")
    return content


class _Loader(pickle.Unpickler):
    """Builds tensors on empty storages, which are filled once the whole pickle is read."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        super().__init__(file, encoding="latin1")
        self._path, self._bytes = path, 0
        self.storages: dict[str, tuple[np.ndarray, np.dtype]] = {}

    def find_class(self, module: str, name: str) -> Any:
        if module in ("torch", "torch.cuda") and name.removesuffix("Storage") in _STORAGES:
            return _STORAGES[name.removesuffix("Storage")]
        if (module, name) in NUMPY_NAMES:
            return Stub
        full_name = f"{module.replace('__builtin__', 'builtins')}.{name}"
        if full_name not in _PLAIN:
            raise InputError(
                f"{self._path} asks for {full_name}, which could run code, so it is not loaded; "
                "save only the tensors and plain values"
            )
        return _PLAIN[full_name]

    def persistent_load(self, reference: Any) -> np.ndarray:
        _, code, key, _, count, *_ = reference
        if key not in self.storages:
            stored = np.dtype({known: known for known in _STORAGES.values()}[code])
            self._bytes += count * stored.itemsize
            check_size(self._bytes, self._path)
            self.storages[key] = np.zeros(count, "f4" if code == "u2" else code), stored
        return self.storages[key][0]

    def fill(self, key: str, read: Callable[..., bytes], is_big: bool = False) -> None:
        storage, stored = self.storages[key]
        order = stored.newbyteorder(">" if is_big else "<")
        values = np.frombuffer(read(storage.size * stored.itemsize), order, storage.size)
        storage[:] = from_bfloat16(values) if stored == "u2" else values


def _tensor(storage: np.ndarray, offset: int, shape: Any, strides: Any, *_: Any) -> np.ndarray:
    """NumPy refuses a view that would leave its storage."""
    size = storage.itemsize
    check_size(size * int(np.prod(shape, dtype=float)), "a tensor")
    return np.ndarray(shape, storage.dtype, storage, offset * size, [size * s for s in strides])


# All that a pickle may call. Schedulers and logged losses leave the containers in real files.
_PLAIN: dict[str, Any] = {
    "torch._utils._rebuild_tensor": _tensor,
    "torch._utils._rebuild_tensor_v2": _tensor,
    "torch._utils._rebuild_parameter": lambda tensor, *_: tensor,
    "torch.Size": tuple,
    "torch.device": lambda *_: None,
    "collections.OrderedDict": collections.OrderedDict,
    "collections.Counter": collections.Counter,
    "collections.defaultdict": collections.defaultdict,
    "builtins.dict": dict,
    "builtins.list": list,
    "builtins.set": set,
    "_codecs.encode": lambda text, _: text.encode("latin1"),  # How protocol 2 writes bytes.
}
