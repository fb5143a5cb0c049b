"""A mel of any length and kind through a runtime, window by window, to blocks of audio."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wavegrad_tf import progress
from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.conversion import convert
from wavegrad_tf.audio.padding import silence_padding, without_padding
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.validation import require
from wavegrad_tf.diffusion.schedules import NoiseSchedule
from wavegrad_tf.errors import InputError
from wavegrad_tf.runtimes.base import Runtime, plan_windows


@dataclasses.dataclass(frozen=True)
class Speaker:
    """Speaks checked mels of the kind `source`, at `sample_rate`."""

    runtime: Runtime
    schedule: NoiseSchedule
    seed: int
    source: MelConfig
    sample_rate: int

    def __post_init__(self) -> None:
        require(
            isinstance(self.seed, numbers.Integral) and 0 <= self.seed < 2**31,
            f"the seed must be a whole number from 0 to 2**31 - 1, not {self.seed!r}",
        )

    def samples(self, frames: int) -> int:
        return round(frames * self.source.hop * self.sample_rate / self.source.sample_rate)

    def whole(self, mel: np.ndarray, name: str, noise: Any = None) -> Iterator[np.ndarray]:
        samples, real = self.samples(len(mel)), without_padding(mel, self.source, name)
        if noise is not None:
            noise, shape = np.asarray(noise, np.float32), [len(self.schedule), samples]
            require(
                list(noise.shape) == shape and np.isfinite(noise).all(),
                f"noise must be finite and [iterations, samples], here {shape}, "
                f"not {list(noise.shape)}",
            )
        blocks = self._blocks(real, noise) if len(real) else iter(())
        return fit(fit(blocks, self.samples(len(real))), samples)

    def stream(self, chunks: Iterable[np.ndarray], block_frames: int) -> Iterator[np.ndarray]:
        own, done = self.runtime.config.mel, 0
        for block in self._blocks(silence_padding(chunks, self.source), None, block_frames):
            done += len(block)
            yield block
        if done and self._route(None) is not self.runtime:  # As long as a converted stream is.
            yield np.zeros(own.hop - done % own.hop, np.float32)

    def _route(self, noise: np.ndarray | None) -> Runtime:
        """The runtime that takes the mel as it is, where that sounds better than converting it."""
        if noise is None and not self.source.differs_only_in_values(self.runtime.config.mel):
            with contextlib.suppress(InputError):
                return self.runtime.for_mel(self.source)
        return self.runtime

    def _blocks(
        self, chunks: Iterable[np.ndarray] | np.ndarray, noise: Any, block_frames: int = 1
    ) -> Iterator[np.ndarray]:
        runtime = self._route(noise)
        config, hop = runtime.config, runtime.config.mel.hop
        if self.source != config.mel:
            converted = convert(chunks, self.source, config.mel, config.diffusion.sharpen)
            chunks = (
                np.concatenate(list(converted)) if isinstance(chunks, np.ndarray) else converted
            )

        def synthesis(window: np.ndarray, first: int) -> np.ndarray:
            rows, offset, count = None, first * hop, len(window) * hop
            if noise is not None:
                rows = noise[:, offset : offset + count]
                rows = np.pad(rows, [(0, 0), (0, count - rows.shape[1])])
            frames = len(chunks) if isinstance(chunks, np.ndarray) else math.inf
            with progress.part(first / frames, (first + len(window)) / frames):
                audio = runtime.run(window, self.schedule, int(self.seed), offset, rows)
                progress.report(1)
            require(
                np.isfinite(audio).all(),
                "the model gave NaN: the mel is far out of range, or the weights have diverged",
            )
            return audio

        windows = plan_windows(config, len(self.schedule), runtime.frames)
        blocks = windows.run(synthesis, chunks, block_frames)
        return recordings.resample(blocks, config.mel.sample_rate, self.sample_rate)


def fit(blocks: Iterable[np.ndarray], samples: int) -> Iterator[np.ndarray]:
    """Exactly `samples` samples: a stream of blocks cut short, or followed by zeros."""
    done = 0
    for block in blocks:
        yield block[: max(samples - done, 0)]
        done += len(block)
    if done < samples:
        yield np.zeros(samples - done, np.float32)
