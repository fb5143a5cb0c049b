"""Reading NumPy's files, without their pickles."""

import tokenize
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from .paths import PathLike, reading


def read_array(path: PathLike) -> np.ndarray:
    """Maps a `.npy` file into memory, so that its size can be judged before it is read."""
    with reading(path).open("rb") as file:
        if file.read(len(np.lib.format.MAGIC_PREFIX)) != np.lib.format.MAGIC_PREFIX:
            raise InputError(
                f"{path}: not a .npy file (pickles and archives are never opened); "
                "write it with numpy.save"
            )
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError) as error:
        if "object" in str(error).lower():
            raise InputError(
                f"{path}: holds pickled objects, which are never loaded; save a plain float array"
            ) from None
        raise InputError(f"{path}: the .npy file is damaged or cut off ({error})") from None


def read_header(file: Any) -> tuple[tuple[int, ...], np.dtype, Literal["C", "F"]]:
    """The shape, type and order of the `.npy` content that begins here, or else a ValueError."""
    major, _ = np.lib.format.read_magic(file)
    read = getattr(np.lib.format, f"read_array_header_{1 if major == 1 else 2}_0")
    shape, is_fortran, dtype = read(file)
    return shape, dtype, "F" if is_fortran else "C"
