"""A mel of any length and kind through a runtime, window by window, to blocks of audio."""

import contextlib
import dataclasses
import functools
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wavegrad_tf import progress
from wavegrad_tf.family.reach import plan_windows
from wavegrad_tf.runtimes.conversion import convert

from . import streams
from .errors import InputError, require, warn
from .files import recordings
from .mel.padding import without_padding
from .mel.settings import MelConfig
from .runtime import Runtime
from .schedules import NoiseSchedule
from .windows import Cutter, Windows

_RUN_UP = 100  # Frames. Most hold a pause, after which a window has the whole's pitch phase.
_LONG_BLOCK = 256  # Frames in each step, where a whole mel goes through a stream.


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
        return exactly(exactly(blocks, self.samples(len(real))), samples)

    def iterations(self, mel: np.ndarray) -> np.ndarray:
        most = Windows.length
        require(len(mel) <= most, f"this takes up to {most} frames, not {len(mel)}; cut the mel")
        real, count = without_padding(mel, self.source, "the mel"), len(self.schedule)
        audio = np.zeros((count, self.samples(len(mel))), np.float32)
        if len(real):
            made = self.runtime.iterations(real, self.schedule, int(self.seed))
            audio[:, : made.shape[1]] = finite(made)
        return audio

    def route(self, noise: np.ndarray | None = None) -> Runtime:
        """The runtime that takes the mel as it is, where that sounds better than converting it."""
        if noise is None and not self.source.differs_only_in_values(self.runtime.config.mel):
            with contextlib.suppress(InputError):
                return self.runtime.for_mel(self.source)
        return self.runtime

    def converted(
        self, chunks: Iterable[np.ndarray] | np.ndarray, runtime: Runtime
    ) -> Iterator[np.ndarray]:
        """In the convention of `runtime`. One array is a whole utterance."""
        config, how = runtime.config, runtime.config.diffusion
        return convert(chunks, self.source, config.mel, how.sharpen, how.restorer)

    def engine(
        self, runtime: Runtime, block: int, frames: float = math.inf, noise: Any = None
    ) -> streams.Stream | Cutter:
        """What makes the audio of one utterance, whose `frames` are infinite while it arrives."""
        config = runtime.config
        windows = plan_windows(config, len(self.schedule), runtime.frames)
        require(
            noise is None or not runtime.only_streams,
            "a file that only streams takes a seed, and no noise",
        )
        if noise is None and streams.serves_better(runtime, frames, windows.length):
            return streams.Stream(runtime, self.schedule, int(self.seed), block)
        if config.pitched and frames == math.inf and runtime.kind in ("tflite", "onnx"):
            warn("this file streams slowly, and with faint seams; export TFLite with --stream")
        if config.pitched and not windows.fixed:
            windows = dataclasses.replace(windows, run_up=_RUN_UP)
        return Cutter(windows, functools.partial(self._window, runtime, noise, frames), block)

    def _blocks(self, mel: np.ndarray, noise: Any) -> Iterator[np.ndarray]:
        runtime = self.route(noise)
        own = runtime.config.mel
        if self.source != own:
            mel = np.concatenate(list(self.converted(mel, runtime)))
        blocks = self.engine(runtime, _LONG_BLOCK, len(mel), noise).push(mel, ended=True)
        blocks = _counted(map(finite, blocks), len(mel) * own.hop)
        return recordings.resample(blocks, own.sample_rate, self.sample_rate)

    def _window(
        self, runtime: Runtime, noise: Any, frames: float, window: np.ndarray, first: int
    ) -> np.ndarray:
        hop = runtime.config.mel.hop
        rows, offset, count = None, first * hop, len(window) * hop
        if noise is not None:
            rows = noise[:, offset : offset + count]
            rows = np.pad(rows, [(0, 0), (0, count - rows.shape[1])])
        with progress.part(first / frames, (first + len(window)) / frames):
            return runtime.run(window, self.schedule, int(self.seed), offset, rows)


def _counted(blocks: Iterable[np.ndarray], samples: float) -> Iterator[np.ndarray]:
    done = 0
    for block in blocks:
        done += len(block)
        progress.report(done / samples)
        yield block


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
