"""Writing so that nothing is ever half there."""

import contextlib
import io
import json
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .paths import PathLike, protect

PARTIAL_PREFIX = ".partial-"


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yields a temporary name for a file or folder, and renames it to `path` on success."""
    target = Path(os.path.realpath(path))  # A link stays a link.
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path} is a device or a pipe; name a file")
    protect(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=target.parent) as workspace:
            yield (partial := Path(workspace, Path(path).name))
            for written in filter(Path.is_file, Path(workspace).rglob("*")):
                flush(written)
            protect(path)
            partial.replace(target)
    except OSError as error:
        if error.errno and PARTIAL_PREFIX in str(error.filename or PARTIAL_PREFIX):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise


@contextlib.contextmanager
def removed_on_sigterm() -> Iterator[None]:
    """Makes SIGTERM and SIGHUP unwind the stack, as Ctrl-C does, so that `atomic` cleans up."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    ours = [signum for signum in _stopping() if signal.getsignal(signum) == signal.SIG_DFL]
    try:
        with _handled(ours, leave):
            yield
    except SystemExit as stop:
        for number in ours:
            if stop.code == 128 + number:  # The parent sees the signal itself.
                signal.raise_signal(number)
        raise


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds signals back until it ends. What their handlers raise in a C callback is lost."""
    held: list[int] = []
    ours = [signum for signum in _stopping() if callable(signal.getsignal(signum))]
    try:
        with _handled(ours, lambda number, _: held.append(number)):
            yield
    finally:
        for number in held:
            signal.raise_signal(number)


def _stopping() -> list[int]:
    """The signals that end a program. Only the main thread can handle them."""
    names = ("SIGINT", "SIGTERM", "SIGHUP") * (
        threading.current_thread() is threading.main_thread()
    )
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


@contextlib.contextmanager
def _handled(numbers: list[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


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
