"""Reading text as editors save it, and writing so that nothing is ever half there."""

import codecs
import contextlib
import errno
import json
import os
import re
import secrets
import shutil
import tokenize
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.errors import InputError

PathLike = str | os.PathLike[str]

PARTIAL_PREFIX = ".partial-"
_MAX_TEXT_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*")|//[^\n]*')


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


def read_text(path: PathLike, errors: str = "strict") -> str:
    """Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and any line ends."""
    if os.path.getsize(path) > _MAX_TEXT_BYTES:
        raise InputError(f"{path}: a text file may hold {_MAX_TEXT_BYTES // 2**20} MB at most")
    raw = Path(path).read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:256]:
        encoding = "utf-16-be" if raw.index(0) % 2 == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not Unicode text; save it as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_json(path: PathLike) -> Any:
    """Reads JSON, which may hold `//` comments."""
    text = _STRING_OR_COMMENT.sub(lambda match: match[1] or "", read_text(path))
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None


def check_version(found: object, newest: int, source: PathLike) -> None:
    """Refuses a stored format that this release does not know."""
    if not isinstance(found, int | float):
        raise InputError(f"{source}: its version must be a number, not {found!r}")
    if found not in range(1, newest + 1):
        raise InputError(
            f"{source} has format version {found!r}, and this release reads up to {newest}; "
            "upgrade wavegrad-tf"
        )


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yields a temporary name for a file or folder, and renames it to `path` on success."""
    target = Path(os.path.realpath(path))  # A link stays a link.
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path} is a device or a pipe; name a file")
    target.parent.mkdir(parents=True, exist_ok=True)
    workspace = target.parent / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}"
    try:
        workspace.mkdir()
        partial = workspace / Path(path).name
        yield partial
        for written in partial.rglob("*") if partial.is_dir() else [partial]:
            if written.is_file():
                flush(written)
        partial.replace(target)
    except OSError as error:
        if error.errno and PARTIAL_PREFIX in str(error.filename or PARTIAL_PREFIX):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


def flush(path: PathLike) -> None:
    """Waits until a file would survive a power cut."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def write_json(path: PathLike, value: Any) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_array(path: PathLike) -> np.ndarray:
    """Maps a `.npy` file into memory, so that its size can be judged before it is read."""
    with open(path, "rb") as file:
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
