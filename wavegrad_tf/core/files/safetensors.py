"""Reading `.safetensors`: a length, a JSON table of that length, and the tensors' raw bytes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import require
from .stored import Stored, check_size, from_bfloat16

_TYPES = {"BOOL": "?", "BF16": "<u2", "C64": "<c8"}
_TYPES |= {f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "FIU" for size in (2, 4, 8)}
_TYPES |= {"I8": "i1", "U8": "u1"}
_LONGEST_TABLE = 100_000_000  # The format's own limit.


def list_tensors(path: Path) -> dict[str, Stored]:
    """Raises a ValueError, a KeyError or a TypeError if the file is damaged."""
    with path.open("rb") as file:
        length = int.from_bytes(file.read(8), "little")
        table = dict(json.loads(file.read(min(length, _LONGEST_TABLE))))
    table.pop("__metadata__", None)
    return {key: _tensor(path, 8 + length, **entry) for key, entry in table.items()}


def _tensor(path: Path, start: int, dtype: str, shape: Any, data_offsets: Any) -> Stored:
    first, end = (start + offset for offset in data_offsets)
    are_counts = all(type(n) is int and n >= 0 for n in (*shape, *data_offsets))
    if not (are_counts and end <= path.stat().st_size):
        raise ValueError("a tensor lies outside it")
    kind = np.dtype(_TYPES.get(dtype, "f4"))
    if dtype in _TYPES and math.prod(shape) * kind.itemsize != end - first:
        raise ValueError("a tensor's shape does not fit its bytes")

    def read() -> np.ndarray:
        require(dtype in _TYPES, f"{path} holds {dtype}; save the mel in 16 bits or more")
        check_size(end - first, path)
        values = np.fromfile(path, kind, math.prod(shape), offset=first).reshape(shape)
        return from_bfloat16(values) if dtype == "BF16" else values

    return Stored(tuple(shape), np.dtype("f4") if dtype == "BF16" else kind, read)
