"""An array in a file, whose shape is known before any of it is read."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..errors import InputError

MAX_BYTES = 4 * 2**30  # Of what a compressed file may unpack to.


@dataclasses.dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]

    @classmethod
    def of(cls, array: np.ndarray) -> "Stored":
        return cls(array.shape, array.dtype, lambda: array)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def check_size(size: int, source: object) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{source} unpacks to {size / 2**30:.1f} GB, and the limit is {MAX_BYTES // 2**30}"
        )


def from_bfloat16(bits: np.ndarray) -> np.ndarray:
    """Each is the upper half of a float32."""
    return (bits.astype("u4") << 16).view("f4")
