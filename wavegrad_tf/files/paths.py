"""Names of files: that they exist, and that an output is no input."""

import errno
import os
from pathlib import Path

from wavegrad_tf.errors import InputError

PathLike = str | os.PathLike[str]


def existing(path: PathLike) -> Path:
    """Returns `path`, or raises FileNotFoundError."""
    if not os.path.exists(path):
        raise FileNotFoundError(errno.ENOENT, "No such file or folder", os.fspath(path))
    return Path(path)


def identity(path: PathLike) -> tuple[int, int] | None:
    """The same for two names of one file; None if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def protect(output: PathLike | None, *inputs: PathLike | None) -> None:
    """Refuses an output that is one of the inputs."""
    own = identity(output) if output else None
    if own and any(identity(path) == own for path in inputs if path):
        raise InputError(f"{output} is an input, and is never overwritten; choose another name")
