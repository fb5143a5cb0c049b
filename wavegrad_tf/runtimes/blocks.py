"""A mel of any length through a runtime, window by window, to blocks of audio."""

import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from wavegrad_tf.audio.conversion import convert
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.validation import require
from wavegrad_tf.diffusion.schedules import NoiseSchedule
from wavegrad_tf.runtimes.base import Runtime, plan_windows


def speak(
    runtime: Runtime,
    chunks: Iterable[np.ndarray] | np.ndarray,
    schedule: NoiseSchedule,
    seed: int,
    source: MelConfig,
    noise: Any = None,
    block_frames: int = 1,
) -> Iterator[np.ndarray]:
    """The audio of checked mel chunks, or of one whole mel, block by block."""
    require(
        isinstance(seed, numbers.Integral) and 0 <= seed < 2**31,
        f"the seed must be a whole number from 0 to 2**31 - 1, not {seed!r}",
    )
    hop, whole = runtime.config.mel.hop, isinstance(chunks, np.ndarray)
    samples = (
        count_samples(len(chunks), source, runtime.config.mel.sample_rate)
        if isinstance(chunks, np.ndarray)
        else None
    )
    if source != runtime.config.mel:
        converted = convert(chunks, source, runtime.config.mel, runtime.config.diffusion.sharpen)
        chunks = np.concatenate(list(converted)) if whole else converted
    if noise is not None:
        noise = np.asarray(noise, np.float32)
        require(
            noise.shape == (len(schedule), samples) and np.isfinite(noise).all(),
            f"noise must be finite and [iterations, samples], here "
            f"{[len(schedule), samples]}, not {list(noise.shape)}",
        )

    def synthesis(window: np.ndarray, first: int) -> np.ndarray:
        rows, offset, count = None, first * hop, len(window) * hop
        if noise is not None:
            rows = noise[:, offset : offset + count]
            rows = np.pad(rows, [(0, 0), (0, count - rows.shape[1])])
        audio = runtime.run(window, schedule, int(seed), offset, rows)
        require(
            np.isfinite(audio).all(),
            "the model gave NaN: the mel is far out of range, or the weights have diverged",
        )
        return audio

    windows = plan_windows(runtime.config, len(schedule), runtime.frames)
    return cut(windows.run(synthesis, chunks, block_frames), samples)


def count_samples(frames: int, mel: MelConfig, sample_rate: int) -> int:
    return round(frames * mel.hop * sample_rate / mel.sample_rate)


def cut(
    blocks: Iterable[np.ndarray],
    samples: int | None,
    on_progress: Callable[[float], None] | None = None,
) -> Iterator[np.ndarray]:
    """The first `samples` samples of a stream of blocks; all of them for None."""
    done = 0
    for block in blocks:
        yield block if samples is None else block[: max(samples - done, 0)]
        done += len(block)
        if on_progress and samples:
            on_progress(min(done / samples, 1))
