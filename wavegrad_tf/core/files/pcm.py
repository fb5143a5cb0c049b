"""Audio that leaves while it is being made: at another rate, as other samples, or into a pipe."""

import math
import struct
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

import numpy as np
import soxr

from ..errors import unknown

_FILTER_REACH = 100  # Of soxr's filter, in samples at the lower rate.
_UNKNOWN_SIZE = 2**32 - 1  # What players take for "until the pipe closes".


def to_int16(audio: np.ndarray) -> np.ndarray:
    return np.round(np.clip(audio, -1, 1) * 32767).astype(np.int16)


def to_mu_law(audio: np.ndarray) -> np.ndarray:
    """ITU-T G.711, a byte a sample: a sign, a segment of three bits, and four bits within it."""
    linear = to_int16(audio).astype(np.int32) >> 2
    biased = np.minimum(np.abs(linear) + 33, 2**13 - 1)
    segment = np.frexp(biased)[1] - 6
    code = (linear < 0) << 7 | segment << 4 | (biased >> (segment + 1)) & 15
    return (~code).astype(np.uint8)


def to_a_law(audio: np.ndarray) -> np.ndarray:
    """G.711's other law. Its two lowest segments have one step, and every other bit is inverted."""
    linear = to_int16(audio) >> 3
    size = np.where(linear < 0, ~linear, linear)
    segment = np.maximum(np.frexp(size)[1] - 5, 0)
    code = (linear >= 0) << 7 | segment << 4 | (size >> np.maximum(segment, 1)) & 15
    return (code ^ 0x55).astype(np.uint8)


_ENCODERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "float32": lambda audio: audio.astype(np.float32, copy=False),
    "int16": to_int16,
    "mulaw": to_mu_law,
    "alaw": to_a_law,
}


def encoder(dtype: Any) -> Callable[[np.ndarray], np.ndarray]:
    """For a NumPy type or its name, or for `mulaw` or `alaw` in any usual spelling."""
    name = str(getattr(dtype, "__name__", dtype)).lower().replace("-", "").replace("_", "")
    name = "mulaw" if name in ("ulaw", "μlaw") else name
    if name not in _ENCODERS:
        raise unknown("dtype", dtype, _ENCODERS)
    return _ENCODERS[name]


class Resampler:
    """Takes mono blocks in [-1, 1] to another rate, without seams, and keeps them in that range.

    Its audio is always `lag` samples behind. That of soxr's own stream comes in bursts, between
    which a live listener would run dry.
    """

    def __init__(self, rate: int, sample_rate: int) -> None:
        self._rates, self._held, self._done = (rate, sample_rate), np.zeros(0, np.float32), 0
        self.lag = -(-_FILTER_REACH * rate // min(self._rates)) * (rate != sample_rate)

    def push(self, block: np.ndarray, ended: bool = False) -> np.ndarray:
        if not self.lag:
            return block
        held, (period, new_period) = np.append(self._held, block), self._periods()
        end = None if ended else max(len(held) - self.lag, 0) * new_period // period
        ready = soxr.resample(held, *self._rates)[self._done : end].clip(-1, 1)
        spent = max(len(held) - 2 * self.lag, 0) // period
        self._held = held[spent * period :]
        self._done += len(ready) - spent * new_period
        return ready

    def _periods(self) -> list[int]:
        """The fewest samples at each rate that take the same time."""
        return [rate // math.gcd(*self._rates) for rate in self._rates]


def pipe(
    file: BinaryIO, blocks: Iterable[np.ndarray], rate: int, samples: int | None, raw: bool = False
) -> None:
    """Writes each block at once, in 16 bits: after a WAV header, unless `raw`. It never seeks."""
    size = _UNKNOWN_SIZE if samples is None else min(2 * samples, _UNKNOWN_SIZE)
    header = struct.pack("<4sI4s", b"RIFF", min(size + 36, _UNKNOWN_SIZE), b"WAVE")
    header += struct.pack("<4sIHHIIHH4sI", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16, b"data", size)
    waiting = b"" if raw else header  # An error before the first block leaves the pipe empty.
    for block in blocks:
        file.write(waiting + to_int16(block).astype("<i2").tobytes())
        file.flush()
        waiting = b""
