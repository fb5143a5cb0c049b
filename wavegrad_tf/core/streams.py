"""Feeding a runtime's stream, so that its audio has no delay, and ends where the mel does."""

import math
from collections.abc import Iterator

import numpy as np

from wavegrad_tf.family.reach import plan_stream, plan_windows

from .runtime import Facts, Runtime
from .schedules import NoiseSchedule


def carries_state(runtime: Facts) -> bool:
    """Other models go in windows, which give exactly their whole audio, at the same cost."""
    return runtime.streams and bool(runtime.config.pitched or runtime.block_frames)


def serves_better(runtime: Facts, frames: float, window: int) -> bool:
    """Whether a mel of `frames`, infinite while it arrives, goes in a stream and not in windows."""
    if runtime.block_frames:  # A TFLite file then sounds here just as it will in an app.
        return True
    # Two windows of a harmonic model would not find the same phases.
    is_cut = runtime.config.family == "harmonic" and frames > window
    return carries_state(runtime) and (is_cut or math.isinf(frames))


def look_ahead(runtime: Facts, iterations: int) -> int:
    if carries_state(runtime):
        return plan_stream(runtime.config, iterations).delay
    return plan_windows(runtime.config, iterations, runtime.frames).look_ahead


class Stream:
    """As an app does it: a state of zeros, blocks of one length, and frames of zeros to end."""

    def __init__(self, runtime: Runtime, schedule: NoiseSchedule, seed: int, block: int) -> None:
        plan = plan_stream(runtime.config, len(schedule))
        self._runtime, self._schedule, self._seed = runtime, schedule, seed
        self._block, self._delay, self._fed = runtime.block_frames or block, plan.delay, 0
        self._state = np.zeros(plan.state_size, np.float32)
        self._held = np.zeros((0, runtime.config.mel.mels), np.float32)

    def push(self, mel: np.ndarray, ended: bool = False) -> Iterator[np.ndarray]:
        """Yields the audio of each block that `[frames, mels]` completes."""
        self._held = np.concatenate([self._held, mel]) if len(self._held) else mel
        hop, total = self._runtime.config.mel.hop, self._fed + len(self._held)
        while len(self._held) >= self._block or (
            ended and total and self._fed < total + self._delay
        ):
            block, self._held = np.split(self._held, [self._block])
            block = np.pad(block, [(0, self._block - len(block)), (0, 0)])
            audio, self._state = self._runtime.stream_step(
                block, self._state, self._schedule, self._seed, self._fed * hop
            )
            first, end = max(self._delay - self._fed, 0), total + self._delay - self._fed
            self._fed += self._block
            if first < self._block:
                yield audio[first * hop : end * hop]
