"""`-` in place of a file: mels on standard input, and audio on standard output."""

import contextlib
import itertools
import math
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .errors import InputError, require
from .files import pcm, recordings
from .files.arrays import format_of
from .files.npy import read_header
from .files.stored import check_size
from .vocoder import Vocoder

STANDARD = "-"
_NAME = "standard input"


def target(name: str) -> str | BinaryIO:
    """For `-`: standard output."""
    if name != STANDARD:
        return name
    require(not sys.stdout.isatty(), "audio is not written to a terminal; pipe it, or name a file")
    return sys.stdout.buffer


@contextlib.contextmanager
def source(name: str) -> Iterator[Path | Iterator[np.ndarray]]:
    """For `-`: each `.npy` array as soon as it has come, or a file with any other content."""
    if name != STANDARD:
        yield Path(name)
        return
    pipe = sys.stdin.buffer
    head = pipe.read(len(np.lib.format.MAGIC_PREFIX))
    require(head, f"{_NAME} is empty")
    if np.lib.format.MAGIC_PREFIX.startswith(head):
        yield _arrays(head, pipe)
        return
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, _NAME)
        with path.open("wb") as file:
            file.write(head)
            shutil.copyfileobj(pipe, file)
        yield path.rename(path.with_suffix(format_of(path)))


def speak(vocoder: Vocoder, given: Any, to: str | BinaryIO, raw: bool = False, **how: Any) -> None:
    """Writes the audio of what `source` gave. `how` is as for `Vocoder.stream`."""
    if not isinstance(given, Iterator):
        vocoder.convert_file(given, to, raw=raw, **how)
        return
    blocks, rate = vocoder.stream(given, **how), how.get("sample_rate") or vocoder.sample_rate
    if isinstance(to, str):
        recordings.write(to, blocks, rate)
    else:
        pcm.pipe(to, blocks, rate, None, raw)


def _arrays(head: bytes, pipe: BinaryIO) -> Iterator[np.ndarray]:
    for number in itertools.count():
        damaged = InputError(f"{_NAME}: array {number} is cut off, or is no .npy of numbers")
        try:
            shape, dtype, order = read_header(_Rejoined(head, pipe))
        except Exception:  # NumPy raises whatever its parser does.
            raise damaged from None
        check_size(size := math.prod(shape) * dtype.itemsize, _NAME)
        if dtype.hasobject or min(shape, default=0) < 0 or len(raw := pipe.read(size)) < size:
            raise damaged
        yield np.ndarray(shape, dtype, raw, order=order)
        if not (head := pipe.read(2)):
            return


class _Rejoined:
    """A pipe, with the bytes that were already taken from it."""

    def __init__(self, head: bytes, pipe: BinaryIO) -> None:
        self._head, self._pipe = head, pipe

    def read(self, size: Any) -> bytes:
        head, self._head = self._head, b""
        return head + self._pipe.read(size - len(head))
