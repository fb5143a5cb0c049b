"""Reading a dict that `numpy.save` pickled, through an allow-list, so that no code can run."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.errors import InputError

NUMPY_NAMES = {("numpy", "ndarray"), ("numpy", "dtype")} | {
    (f"numpy.{core}.multiarray", name)
    for core in ("core", "_core")
    for name in ("_reconstruct", "scalar")
}


class Recipe:
    """Stands in for NumPy's constructors and only notes their arguments.

    NumPy's own would build object arrays from raw bytes, which can be made to point anywhere.
    """

    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in NUMPY_NAMES:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is not plain data")
        return Recipe


def read_pickled_dict(path: Path) -> dict[str, np.ndarray] | None:
    """The float arrays in the dict; None if the file is not a `.npy` of objects."""
    with path.open("rb") as file:
        try:
            major, _ = np.lib.format.read_magic(file)
            header = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")
            if not header(file)[2].hasobject:
                return None
        except ValueError:
            return None
        try:
            (content,) = _Unpickler(file).load().state[-1]
            arrays = {key: float_array(value) for key, value in content.items()}
        except (
            pickle.UnpicklingError,
            EOFError,
            AttributeError,
            LookupError,
            TypeError,
            ValueError,
        ) as error:
            raise InputError(f"{path}: not a pickled dict of plain arrays: {error}") from None
    return {key: array for key, array in arrays.items() if array is not None}


def float_array(value: Any) -> np.ndarray | None:
    """The flat array that a `Recipe` describes; None if `value` is no array of floats."""
    if not isinstance(value, Recipe) or value.state is None:
        return None
    *_, dtype, _, data = value.state
    code, byte_order = dtype.arguments[0], dtype.state[1]
    return np.frombuffer(data, byte_order + code) if code in ("f2", "f4", "f8") else None
