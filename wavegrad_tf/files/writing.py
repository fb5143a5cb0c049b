"""Writing so that nothing is ever half there."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wavegrad_tf.errors import InputError
from wavegrad_tf.files.paths import PathLike

PARTIAL_PREFIX = ".partial-"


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
