"""A stream for callers who are handed frames, and cannot yield them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .errors import require
from .files import pcm
from .mel.chunks import Chunks
from .speaker import Speaker, finite


class Session:
    """One voice's audio, as its mel arrives. Make one with `Vocoder.session`.

    It is for one thread at a time. Any number of sessions may share a `Vocoder`.
    """

    def __init__(self, speaker: Speaker, block_frames: int, dtype: Any, layout: str | None) -> None:
        require(block_frames >= 1, f"block_frames must be at least 1, not {block_frames}")
        self._speaker, self._block = speaker, block_frames
        self._chunks, self._encode = Chunks(speaker.source, layout), pcm.encoder(dtype)
        self.reset()

    @property
    def sample_rate(self) -> int:
        """Of the audio that comes out, in Hz."""
        return self._speaker.sample_rate

    def push(self, frames: Any) -> np.ndarray:
        """Takes the next frames, and gives the audio that is ready, which may be none."""
        blocks = self._made(self._chunks.read(frames))
        return self._encode(np.concatenate([np.zeros(0, np.float32), *blocks]))

    def flush(self) -> np.ndarray:
        """Ends the utterance, and gives the rest of its audio. The next `push` begins another."""
        return self._rest(self._speaker.samples(self._chunks.frames))

    def reset(self) -> None:
        """Drops the utterance, as when the listener interrupts."""
        self._chunks.begin()
        self._runtime, self._done = self._speaker.route(), 0
        self._engine = self._speaker.engine(self._runtime, self._block)
        self._resampler = pcm.Resampler(self._runtime.config.mel.sample_rate, self.sample_rate)

    def _stream(self, chunks: Iterable[Any], multiple: int | None) -> Iterator[np.ndarray]:
        """Block by block, of any kind of mel. Zeros fill it up to the next `multiple`, if given."""
        for mel in self._speaker.converted(self._chunks.each(chunks), self._runtime):
            yield from (self._encode(block) for block in self._made(mel) if len(block))
        samples = self._speaker.samples(self._chunks.frames)
        samples += multiple - samples % multiple if multiple and samples else 0
        if len(rest := self._rest(samples)):
            yield rest

    def _made(self, mel: np.ndarray, ended: bool = False) -> Iterator[np.ndarray]:
        for block in self._engine.push(mel, ended):
            block = self._resampler.push(finite(block))
            self._done += len(block)
            yield block

    def _rest(self, samples: int) -> np.ndarray:
        self._chunks.end()
        wanted, nothing = max(samples - self._done, 0), np.zeros(0, np.float32)
        blocks = list(self._made(nothing.reshape(0, self._runtime.config.mel.mels), ended=True))
        audio = np.concatenate([*blocks, self._resampler.push(nothing, ended=True)])[:wanted]
        self.reset()
        return self._encode(np.pad(audio, (0, wanted - len(audio))))
