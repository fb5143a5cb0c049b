"""A mel that arrives in chunks: each is checked, and comes out the same however it was cut."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..errors import warn
from .arrays import as_array, check_layout, check_mel, in_layout, warn_if_square, warn_if_unlikely
from .padding import find_padding, silenced, warn_of_padding
from .settings import MelConfig

_JUDGED_FRAMES = 64  # Before a stream's values say anything about its convention.


class Chunks:
    """Without a `layout`, a square chunk is read the way that the last unambiguous one lay."""

    def __init__(self, config: MelConfig, layout: str | None = None) -> None:
        self._config, self._layout = config, check_layout(layout)
        self._transposed: bool | None = None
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
        chunk = chunk[None] if chunk.ndim == 1 else in_layout(chunk, config, self._layout, name)
        broken = np.isnan(chunk) if chunk.dtype.kind == "f" else np.zeros(chunk.shape, bool)
        mel = check_mel(np.where(broken, 0, chunk) if broken.any() else chunk, config, name, False)
        if self._layout is None and chunk.shape[0] != chunk.shape[1]:
            self._transposed = chunk.shape != mel.shape
        elif self._layout is None:
            if self._transposed is None:
                warn_if_square(mel, config, name)
            self._transposed = bool(self._transposed)
            mel = mel.T if self._transposed else mel
        if broken.any():
            is_turned = self._transposed or chunk.shape != mel.shape
            mel = silenced(mel, np.asarray(broken.any(axis=0 if is_turned else 1)), config)
            warn("the stream has frames with NaN, which are spoken as silence")
        if self.frames < _JUDGED_FRAMES:
            self._opening.append(mel.copy())  # The caller may fill the same buffer again.
        self.count, self.frames = self.count + 1, self.frames + len(mel)
        if self.frames >= _JUDGED_FRAMES:
            self.end()
        return self._without_padding(mel)

    def end(self) -> None:
        """Judges the values so far, unless that has been done."""
        opening, self._opening = self._opening, []
        if opening:
            warn_if_unlikely(np.concatenate(opening), self._config, "the stream")

    def each(self, chunks: Iterable[Any]) -> Iterator[np.ndarray]:
        yield from (mel for mel in map(self.read, chunks) if len(mel))
        self.end()

    def _without_padding(self, mel: np.ndarray) -> np.ndarray:
        """Before the first real frame, only zeros are padding: the mel may be flat throughout."""
        after_real = np.maximum.accumulate(np.ptp(mel, axis=1) > 0) | self._seen_real
        padding = find_padding(mel, self._config, True) & (after_real | (mel[:, 0] == 0))
        if padding.any() and not self._seen_padding:
            warn_of_padding(mel[padding], "the stream has")
        self._seen_real, self._seen_padding = after_real[-1], self._seen_padding or padding.any()
        return silenced(mel, padding, self._config)


def check_chunks(chunks: Iterable[Any], config: MelConfig) -> Iterator[np.ndarray]:
    return Chunks(config).each(chunks)
