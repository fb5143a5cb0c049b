"""A mel that arrives in chunks: each is checked, and comes out the same however it was cut."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..errors import warn
from .arrays import (
    LAYOUTS,
    as_array,
    check_layout,
    check_mel,
    check_values,
    in_layout,
    shown_layout,
)
from .padding import find_padding, silenced, warn_of_padding
from .settings import MelConfig

_JUDGED_FRAMES = 64  # Before a stream's values say anything about its convention.


class Chunks:
    """Without a `layout`, a square chunk lies as the last one did, or else as its values show."""

    def __init__(self, config: MelConfig, layout: str | None = None) -> None:
        self._config, self._layout = config, check_layout(layout)
        self._seen_layout: str | None = None
        self.begin()

    def begin(self) -> None:
        """Starts an utterance. What was learnt of the layout is kept."""
        self._opening: list[np.ndarray] = []
        self._seen_real = self._seen_padding = False
        self.count = self.frames = 0

    def read(self, given: Any) -> np.ndarray:
        """`[frames, mels]`, with silence for padding and NaN. A refused chunk changes nothing."""
        config, chunk, name = self._config, as_array(given), f"chunk {self.count}"
        if not chunk.size:
            return np.zeros((0, config.mels), np.float32)
        chunk = chunk[0] if chunk.ndim == 3 and len(chunk) == 1 else chunk
        layout = self._layout_of(chunk, name)
        chunk = chunk[None] if chunk.ndim == 1 else in_layout(chunk, config, layout, name)
        broken = np.isnan(chunk) if chunk.dtype.kind == "f" else np.zeros(chunk.shape, bool)
        mel = check_mel(np.where(broken, 0, chunk) if broken.any() else chunk, config, name, False)
        if broken.any():
            mel = silenced(mel, np.asarray(broken.any(axis=1)), config)
            warn("the stream has frames with NaN, which are spoken as silence")
        if self.frames + len(mel) < _JUDGED_FRAMES:
            self._opening.append(mel.copy())  # The caller may fill the same buffer again.
        elif self.frames < _JUDGED_FRAMES:
            check_values(np.concatenate([*self._opening, mel]), config, "the stream")
            self._opening = []
        self._seen_layout = layout or self._seen_layout
        self.count, self.frames = self.count + 1, self.frames + len(mel)
        return self._without_padding(mel)

    def end(self) -> None:
        """Judges the values so far, unless that has been done."""
        opening, self._opening = self._opening, []
        if opening:
            check_values(np.concatenate(opening), self._config, "the stream")

    def each(self, chunks: Iterable[Any]) -> Iterator[np.ndarray]:
        yield from (mel for mel in map(self.read, chunks) if len(mel))
        self.end()

    def _layout_of(self, chunk: np.ndarray, name: str) -> str | None:
        if self._layout or chunk.ndim != 2:
            return self._layout
        sizes = zip(LAYOUTS, reversed(chunk.shape), strict=True)
        fitting = [layout for layout, size in sizes if size == self._config.mels]
        if self._seen_layout in fitting:
            return self._seen_layout
        shown = shown_layout(chunk, self._config, name)
        return fitting[0] if len(fitting) == 1 else shown

    def _without_padding(self, mel: np.ndarray) -> np.ndarray:
        """Before the first real frame, only zeros are padding: the mel may be flat throughout."""
        after_real = np.maximum.accumulate(np.ptp(mel, axis=1) > 0) | self._seen_real
        padding = find_padding(mel, self._config, True) & (after_real | (mel[:, 0] == 0))
        if padding.any() and not self._seen_padding:
            warn_of_padding(mel[padding], "the stream has")
        self._seen_real, self._seen_padding = after_real[-1], self._seen_padding or padding.any()
        return silenced(mel, padding, self._config)
