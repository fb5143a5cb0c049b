"""A checked mel of any length and kind through a runtime, to blocks of audio at any rate."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .description import BLOCK_FRAMES, Description
from .engines import Cutter, Streamer
from .errors import require
from .files import recordings
from .mel import bands
from .mel.padding import without_padding
from .mel.settings import MelConfig
from .runtime import Request, Runtime

# Chunks of a mel of some kind, to chunks of the kind that a model takes, by way of audio.
Reanalysis = Callable[[Iterable[np.ndarray], MelConfig, Description], Iterator[np.ndarray]]
_LONG_BLOCK = 256  # Frames in each step, where a whole mel goes through a stream.


@dataclasses.dataclass(frozen=True)
class Speaker:
    """Speaks mels of the kind `source`, at `sample_rate`."""

    runtime: Runtime
    request: Request
    source: MelConfig
    sample_rate: int
    reanalyse: Reanalysis | None  # Where the runtime's mel differs in more than its values.

    @property
    def description(self) -> Description:
        return self.runtime.described(self.request.schedule)

    def samples(self, frames: int) -> int:
        return round(frames * self.source.hop * self.sample_rate / self.source.sample_rate)

    def speak(
        self,
        mel: np.ndarray,
        name: str,
        noise: np.ndarray | None = None,
        on_progress: Callable[[float], None] | None = None,
    ) -> Iterator[np.ndarray]:
        """A whole utterance. `on_progress` is called with the share done."""
        samples, real = self.samples(len(mel)), without_padding(mel, self.source, name)
        if noise is not None:
            noise, shape = np.asarray(noise, np.float32), [len(self.request.schedule), samples]
            require(
                list(noise.shape) == shape and np.isfinite(noise).all(),
                f"noise must be finite and [iterations, samples], here {shape}, "
                f"not {list(noise.shape)}",
            )
        blocks: Iterable[np.ndarray] = ()
        if len(real):
            native = np.concatenate(list(self.converted([real])))
            report = on_progress and (lambda frames: on_progress(min(frames / len(native), 1)))
            request = dataclasses.replace(self.request, noise=noise, on_progress=report)
            made = map(finite, self.engine(request, len(native)).push(native, ended=True))
            blocks = recordings.resample(made, self.description.mel.sample_rate, self.sample_rate)
        return exactly(exactly(blocks, self.samples(len(real))), samples)

    def converted(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """In the runtime's convention. For values alone, that is exact above the higher floor."""
        source, target = self.source, self.runtime.description.mel
        if self.reanalyse:
            return self.reanalyse(chunks, source, self.description)
        return (
            chunk if source == target else bands.from_log(bands.to_log(chunk, source), target)
            for chunk in chunks
        )

    def block(self, asked: int | None) -> int:
        """The frames to speak at a time, while a mel arrives."""
        stream = self.description.stream
        fixed = stream.block_frames if stream else None
        require(asked is None or asked >= 1, f"block_frames must be at least 1, not {asked}")
        require(
            None in (fixed, asked) or fixed == asked,
            f"this file speaks {fixed} frames at a time, not {asked}; leave block_frames out, or "
            "export the model again with --block-frames",
        )
        return fixed or asked or BLOCK_FRAMES

    def engine(
        self, request: Request, frames: float = math.inf, block: int = _LONG_BLOCK
    ) -> Streamer | Cutter:
        """What makes the audio of one utterance, whose `frames` are infinite while it arrives."""
        description, stream = self.description, self.description.stream
        if stream and request.noise is None and description.goes_in_a_stream(frames):
            return Streamer(self.runtime, stream, request, stream.block_frames or block)
        return Cutter(self.runtime.run, description.mel, description.windows, request, block)


def finite(audio: np.ndarray) -> np.ndarray:
    require(
        np.isfinite(audio).all(),
        "the model gave NaN: the mel is far out of range, or the weights have diverged",
    )
    return audio


def exactly(blocks: Iterable[np.ndarray], samples: int) -> Iterator[np.ndarray]:
    """Exactly `samples` samples: a stream of blocks cut short, or followed by zeros."""
    done = 0
    for block in blocks:
        yield block[: max(samples - done, 0)]
        done += len(block)
    if done < samples:
        yield np.zeros(samples - done, np.float32)
