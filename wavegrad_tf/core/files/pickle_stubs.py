"""NumPy's arrays inside a pickle, rebuilt without calling anything that the pickle names."""

from typing import Any

import numpy as np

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
