"""Writing so that nothing is ever half there."""

import contextlib
import io
import json
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.errors import InputError
from wavegrad_tf.files.paths import PathLike, protect

PARTIAL_PREFIX = ".partial-"


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yields a temporary name for a file or folder, and renames it to `path` on success."""
    target = Path(os.path.realpath(path))  # A link stays a link.
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path} is a device or a pipe; name a file")
    protect(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    workspace = target.parent / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}"
    try:
        workspace.mkdir()
        partial = workspace / Path(path).name
        yield partial
        for written in partial.rglob("*") if partial.is_dir() else [partial]:
            if written.is_file():
                flush(written)
        protect(path)
        partial.replace(target)
    except OSError as error:
        if error.errno and PARTIAL_PREFIX in str(error.filename or PARTIAL_PREFIX):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


@contextlib.contextmanager
def removed_on_sigterm() -> Iterator[None]:
    """Makes SIGTERM unwind the stack, as Ctrl-C does, so that `atomic` cleans up."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    in_main = threading.current_thread() is threading.main_thread()
    is_ours = in_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if is_ours:
        signal.signal(signal.SIGTERM, leave)
    try:
        yield
    except SystemExit as stop:
        if is_ours and stop.code == 128 + signal.SIGTERM:  # The parent sees the signal itself.
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)
        raise
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def flush(path: PathLike) -> None:
    """Waits until a file would survive a power cut."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def write_json(path: PathLike, value: Any) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_array(path: PathLike, array: Any) -> None:
    """As `.npy`. Given a file, NumPy writes through C, and misses a failure of the last bytes."""
    np.save(content := io.BytesIO(), np.ascontiguousarray(array))
    with atomic(path) as partial:
        partial.write_bytes(content.getbuffer())
