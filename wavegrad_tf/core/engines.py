"""The two ways of a mel through a runtime: in a stream with a state, or in overlapping windows.

Each takes the frames of one utterance with `push`, and gives the same audio however they are cut.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .description import FADE_FRAMES, Stream, Windows
from .mel import bands
from .mel.settings import MelConfig
from .runtime import Request, Runtime

_GRIFFIN_LIM = 4  # Iterations, in a fade.


class Streamer:
    """As an app does it: a state of zeros, blocks of one length, and frames of zeros to end."""

    def __init__(self, runtime: Runtime, stream: Stream, request: Request, block: int) -> None:
        self._runtime, self._request, self._mel = runtime, request, runtime.description.mel
        self._block, self._delay, self._fed = block, stream.delay_frames, 0
        self._state = np.zeros(stream.state_size, np.float32)
        self._held = np.zeros((0, self._mel.mels), np.float32)

    def push(self, mel: np.ndarray, ended: bool = False) -> Iterator[np.ndarray]:
        """Yields the audio of each block that `[frames, mels]` completes, without the delay."""
        self._held = np.concatenate([self._held, mel]) if len(self._held) else mel
        hop, total = self._mel.hop, self._fed + len(self._held)
        while len(self._held) >= self._block or (
            ended and total and self._fed < total + self._delay
        ):
            block, self._held = np.split(self._held, [self._block])
            block = np.pad(block, [(0, self._block - len(block)), (0, 0)])
            audio, self._state = self._runtime.stream_step(
                block, self._state, self._request, self._fed
            )
            first, end = max(self._delay - self._fed, 0), total + self._delay - self._fed
            self._fed += self._block
            self._request.report(self._fed)
            if first < self._block:
                yield audio[first * hop : end * hop]


class Cutter:
    """Speaks each block with context on both sides. `run` is as a runtime's."""

    def __init__(
        self,
        run: Callable[[np.ndarray, Request, int], np.ndarray],
        mel: MelConfig,
        windows: Windows,
        request: Request,
        block: int,
    ) -> None:
        self._run, self._mel, self._windows, self._request = run, mel, windows, request
        self._held, self._held_from = np.zeros((0, mel.mels), np.float32), 0
        self._tail, self._done, self._block = np.zeros(0, np.float32), 0, block

    def push(self, mel: np.ndarray, ended: bool = False) -> Iterator[np.ndarray]:
        """Yields the audio of each block that `[frames, mels]` completes."""
        self._held = np.concatenate([self._held, mel]) if len(self._held) else mel
        plan, hop = self._windows, self._mel.hop
        total, needed = self._held_from + len(self._held), self._block + plan.look_ahead
        while total - self._done >= (1 if ended else needed):
            first, last, end = self._next(total if ended else self._done + needed, ended)
            window = self._held[first - self._held_from : last - self._held_from]
            filling = np.tile(
                bands.silence(self._mel), (plan.fixed * (plan.length - len(window)), 1)
            )
            audio = self._run(np.concatenate([window, filling]), self._request, first)
            audio = audio[(self._done - first) * hop : (min(end + plan.fade, last) - first) * hop]
            shared, rest = np.split(audio, [len(self._tail)])
            audio = np.concatenate([cross_fade(self._tail, shared, hop), rest])
            ready, self._tail = np.split(audio, [(end - self._done) * hop])
            self._done = end
            self._request.report(end)
            yield ready
        spent = max(self._done - plan.length - self._held_from, 0)
        self._held, self._held_from = self._held[spent:], self._held_from + spent

    def _next(self, total: int, ended: bool) -> tuple[int, int, int]:
        """The next window's first frame, the one past its last, and the end of its block."""
        plan = self._windows
        first = max(self._done - plan.context, 0) // plan.alignment * plan.alignment
        last = min(first + plan.length, total)
        if not (ended and last == total):
            return first, last, last - plan.look_ahead
        if plan.fixed:  # End with the utterance, if it can, so that the edge is a real one.
            first = -(-max(total - plan.length, 0) // plan.alignment) * plan.alignment
        return first, last, last


def cross_fade(old: np.ndarray, new: np.ndarray, hop: int) -> np.ndarray:
    """From one rendering of a few frames into another, at their level.

    Harmonics that differ in phase would cancel, so each is turned from one phase to the other.
    """
    rise = np.linspace(0, 1, len(old), dtype=np.float32)
    if len(old) <= FADE_FRAMES * hop:  # Too short for that.
        return old + (new - old) * rise
    audio, window = _turned(old, new), np.hanning(len(old) // 4)
    wanted, found = (
        np.convolve(power, window, "same") + 1e-12
        for power in ((1 - rise) * old**2 + rise * new**2, audio**2)
    )
    inside = np.minimum(8 * np.minimum(rise, 1 - rise), 1)  # A gain at either end would click.
    return (audio * (wanted / found) ** (inside / 2)).clip(-1, 1).astype(np.float32)


def _turned(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Each bin of an STFT goes from the magnitude and phase of `old` to those of `new`."""
    size = len(old) // 8 * 4
    step, window = size // 4, np.hanning(size + 1)[:-1]
    starts = np.arange(0, len(old) + size, step)
    places = starts[:, None] + np.arange(size)

    def forward(audio: np.ndarray) -> np.ndarray:
        return np.fft.rfft(np.pad(audio, (size, 2 * size))[places] * window)

    def inverse(spectrum: np.ndarray) -> np.ndarray:
        parts = np.fft.irfft(spectrum) * window / 1.5
        return np.bincount(places.ravel(), parts.ravel())[size:][: len(old)]

    before, after = forward(old), forward(new)
    # Windows that reach far beyond either end of the overlap stay as they are.
    share = np.clip((starts - size + step) / (len(old) - size + 2 * step), 0, 1)[:, None]
    turn = np.angle(np.convolve((after * before.conj()).sum(axis=0), [1, 2, 1], "same"))
    mixed = ((1 - share) * before + share * after * np.exp(-1j * turn)) * np.exp(1j * share * turn)
    sizes = np.sqrt((1 - share) * np.abs(before) ** 2 + share * np.abs(after) ** 2)
    phases = np.angle(mixed)
    for _ in range(_GRIFFIN_LIM):  # Noise has no one turn, and its windows would partly cancel.
        found = np.angle(forward(inverse(sizes * np.exp(1j * phases))))
        phases = np.where((share > 0) & (share < 1), found, phases)
    return inverse(sizes * np.exp(1j * phases))
