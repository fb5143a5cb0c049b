"""A stream for callers who are handed frames, and cannot yield them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .engines import Streamer
from .files import pcm
from .mel.chunks import Chunks
from .speaker import Speaker, finite

_NOTHING = np.zeros(0, np.float32)


class Session:
    """One voice's audio, as its mel arrives. Make one with `Vocoder.session`.

    It is for one thread at a time. Any number of sessions may share a `Vocoder`.
    """

    def __init__(
        self, speaker: Speaker, block_frames: int | None, dtype: Any, layout: str | None
    ) -> None:
        self._speaker, self._block = speaker, speaker.block(block_frames)
        self._model = speaker.description
        self._chunks, self._encode = Chunks(speaker.source, layout), pcm.encoder(dtype)
        self.reset()

    @property
    def sample_rate(self) -> int:
        """Of the audio that comes out, in Hz."""
        return self._speaker.sample_rate

    @property
    def start_frames(self) -> int:
        """The frames after which audio begins.

        It then has no gap, if the rest arrive in real time, and speaking takes a quarter of that.
        """
        block, ahead = self._block, self._model.look_ahead
        lag = -(-self._resampler.lag // self._model.mel.hop)
        # Audio that begins with the making of a block has waited for the work, as the rest will.
        until_a_block = -(lag + ahead * isinstance(self._engine, Streamer)) % block
        return block + ahead + lag + min(until_a_block, -(-block // 4))

    def push(self, frames: Any) -> np.ndarray:
        """Takes the next frames, and gives the audio that is ready, which may be none."""
        (mel,) = self._speaker.converted([self._chunks.read(frames)])
        return self._encode(np.concatenate([_NOTHING, *self._made(mel)]))

    def flush(self) -> np.ndarray:
        """Ends the utterance, and gives the rest of its audio. The next `push` begins another."""
        self._chunks.end()
        wanted = max(self._speaker.samples(self._chunks.frames) - self._done, 0)
        blocks = list(self._made(_NOTHING.reshape(0, self._model.mel.mels), ended=True))
        audio = np.concatenate([*blocks, self._resampler.push(_NOTHING, ended=True)])[:wanted]
        self.reset()
        return self._encode(np.pad(audio, (0, wanted - len(audio))))

    def reset(self) -> None:
        """Drops the utterance, as when the listener interrupts."""
        self._chunks.begin()
        self._engine = self._speaker.engine(self._speaker.request, block=self._block)
        self._resampler = pcm.Resampler(self._model.mel.sample_rate, self.sample_rate)
        self._waiting, self._frames, self._done = _NOTHING, 0, 0

    def _stream(self, chunks: Iterable[Any]) -> Iterator[np.ndarray]:
        """Block by block, and of any kind of mel."""
        for mel in self._speaker.converted(self._chunks.each(chunks)):
            yield from map(self._encode, self._made(mel))
        if len(rest := self.flush()):
            yield rest

    def _made(self, mel: np.ndarray, ended: bool = False) -> Iterator[np.ndarray]:
        """A first block is short by the look-ahead. Played too soon, it would end in a gap."""
        self._frames += len(mel)
        has_begun = ended or self._frames >= self.start_frames
        for block in self._engine.push(mel, ended):
            self._waiting = np.concatenate([self._waiting, self._resampler.push(finite(block))])
            yield from self._release(has_begun)
        yield from self._release(has_begun)

    def _release(self, has_begun: bool) -> Iterator[np.ndarray]:
        if has_begun and len(self._waiting):
            ready, self._waiting = self._waiting, _NOTHING
            self._done += len(ready)
            yield ready
