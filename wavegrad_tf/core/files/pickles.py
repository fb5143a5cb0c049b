"""NumPy's arrays inside a pickle, rebuilt without calling anything that the pickle names."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .npy import read_header

NUMPY_NAMES = {("numpy", "ndarray"), ("numpy", "dtype")} | {
    (f"numpy.{core}.multiarray", name)
    for core in ("core", "_core")
    for name in ("_reconstruct", "scalar")
}


class Stub:
    """Stands in for NumPy's constructors and only notes their arguments.

    NumPy's own would build object arrays from raw bytes, which can be made to point anywhere.
    """

    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


def float_array(value: Any) -> np.ndarray | None:
    """The array that a `Stub` describes; None if `value` is no array of floats."""
    if not isinstance(value, Stub) or len(value.state or ()) != 5:
        return None
    *_, shape, dtype, is_fortran, data = value.state
    code, byte_order = dtype.arguments[0], dtype.state[1]
    if code not in ("f2", "f4", "f8"):
        return None
    return np.frombuffer(data, byte_order + code).reshape(shape, order="F" if is_fortran else "C")


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in NUMPY_NAMES:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is not plain data")
        return Stub


def read_pickled_dict(path: Path) -> dict[str, np.ndarray] | None:
    """The float arrays in a dict that `numpy.save` pickled; None for any other file."""
    with path.open("rb") as file:
        try:
            if not read_header(file)[1].hasobject:
                return None
        except ValueError:
            return None
        try:
            (content,) = _Unpickler(file).load().state[-1]
            arrays = {key: float_array(value) for key, value in content.items()}
        except Exception as error:  # A damaged pickle can raise almost anything.
            raise InputError(f"{path}: not a pickled dict of plain arrays: {error}") from None
    return {key: array for key, array in arrays.items() if array is not None}
