"""Synthesising a mel of any length, or one that is still arriving, in overlapping windows."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .mel import bands
from .mel.settings import MelConfig

# A window's mel, `[frames, mels]`, and its first frame's number, to its `[frames * hop]` samples.
Synthesis = Callable[[np.ndarray, int], np.ndarray]

FADE_FRAMES = 2


@dataclasses.dataclass(frozen=True)
class Windows:
    """How an utterance is cut. All lengths are in frames."""

    mel: MelConfig
    context: int  # Synthesised on each side of a block, and thrown away.
    alignment: int = 1  # Windows begin at multiples of this.
    length: int = 1024  # The longest window.
    fixed: bool = False  # Every window has exactly that length.
    run_up: int = 0  # More context, before a block only.

    @property
    def look_ahead(self) -> int:
        """The frames that must have arrived beyond a frame before its audio is final."""
        return self.context + self.fade

    @property
    def fade(self) -> int:
        return min(FADE_FRAMES, self.context)

    def run(
        self, synthesis: Synthesis, chunks: Iterable[np.ndarray] | np.ndarray, block: int = 1
    ) -> Iterator[np.ndarray]:
        """Yields audio whenever `block` frames are ready. One array is a whole utterance."""
        cutter = Cutter(self, synthesis, block)
        if not isinstance(chunks, np.ndarray):
            for chunk in chunks:
                yield from cutter.push(chunk)
            chunks = np.zeros((0, self.mel.mels), np.float32)
        yield from cutter.push(chunks, ended=True)


class Cutter:
    """One utterance on its way through `windows`. Where its chunks end has no effect."""

    def __init__(self, windows: Windows, synthesis: Synthesis, block: int) -> None:
        self._windows, self._synthesis, self._block = windows, synthesis, block
        self._held, self._held_from = np.zeros((0, windows.mel.mels), np.float32), 0
        self._tail, self._done = np.zeros(0, np.float32), 0

    def push(self, mel: np.ndarray, ended: bool = False) -> Iterator[np.ndarray]:
        """Yields the audio of each block that `[frames, mels]` completes."""
        self._held = np.concatenate([self._held, mel]) if len(self._held) else mel
        total, needed = self._held_from + len(self._held), self._block + self._windows.look_ahead
        while total - self._done >= (1 if ended else needed):
            yield self._speak(*self._next(total if ended else self._done + needed, ended))
        spent = max(self._done - self._windows.length - self._held_from, 0)
        self._held, self._held_from = self._held[spent:], self._held_from + spent

    def _next(self, total: int, ended: bool) -> tuple[int, int, int]:
        """The next window's first frame, the one past its last, and the end of its block."""
        plan = self._windows
        first = max(self._done - plan.context - plan.run_up, 0) // plan.alignment * plan.alignment
        last = min(first + plan.length, total)
        if not (ended and last == total):
            return first, last, last - plan.look_ahead
        if plan.fixed:  # End with the utterance, if it can, so that the edge is a real one.
            first = -(-max(total - plan.length, 0) // plan.alignment) * plan.alignment
        return first, last, last

    def _speak(self, first: int, last: int, end: int) -> np.ndarray:
        plan, hop, done, tail = self._windows, self._windows.mel.hop, self._done, self._tail
        window = self._held[first - self._held_from : last - self._held_from]
        filling = np.tile(bands.silence(plan.mel), (plan.fixed * (plan.length - len(window)), 1))
        audio = self._synthesis(np.concatenate([window, filling]), first)
        audio = audio[(done - first) * hop : (min(end + plan.fade, last) - first) * hop]
        # Where the context is not the whole receptive field, neighbours differ a little.
        rise = (np.arange(len(tail), dtype=np.float32) + 0.5) / max(len(tail), 1)
        audio = np.concatenate([tail + rise * (audio[: len(tail)] - tail), audio[len(tail) :]])
        ready, self._tail = np.split(audio, [(end - done) * hop])
        self._done = end
        return ready
