"""Names of files: that they exist, and that an output is no input."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]

_inputs: list[set[tuple[int, int] | None]] = []  # Empty, except within `sparing_inputs`.


def existing(path: PathLike) -> Path:
    """Returns `path`, or raises FileNotFoundError."""
    if not os.path.exists(path):
        raise FileNotFoundError(errno.ENOENT, "No such file or folder", os.fspath(path))
    return reading(path)


def reading(path: PathLike) -> Path:
    """Notes that `path` is an input. Every reader calls this, or `existing`."""
    for seen in _inputs:
        seen.add(identity(path))
    return Path(path)


@contextlib.contextmanager
def sparing_inputs() -> Iterator[None]:
    """Inside, no file that has been read may be replaced, whether or not the user named it."""
    _inputs.append(set())
    try:
        yield
    finally:
        _inputs.pop()


def identity(path: PathLike) -> tuple[int, int] | None:
    """The same for two names of one file; None if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def protect(output: PathLike | None, *inputs: PathLike | None) -> None:
    """Refuses an output that is one of the inputs, or that was read within `sparing_inputs`."""
    target = identity(output) if output else None
    named = {identity(path) for path in inputs if path}
    if target and any(target in seen for seen in (named, *_inputs)):
        raise InputError(f"{output} is an input, and is never overwritten; choose another name")
