"""Reading a dict that `numpy.save` pickled, through an allow-list, so that no code can run."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .npy import read_header
from .pickle_stubs import NUMPY_NAMES, Stub, float_array


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in NUMPY_NAMES:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is not plain data")
        return Stub


def read_pickled_dict(path: Path) -> dict[str, np.ndarray] | None:
    """The float arrays in the dict; None if the file is not a `.npy` of objects."""
    with path.open("rb") as file:
        try:
            if not read_header(file)[1].hasobject:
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
