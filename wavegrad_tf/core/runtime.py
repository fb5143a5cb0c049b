"""What all runtimes share: their interface, their windows, and an export's description."""

import abc
import json
from typing import Any

import numpy as np

from wavegrad_tf.config import Config
from wavegrad_tf.family.reach import plan_stream, plan_windows

from . import files
from .errors import InputError, require, warn
from .mel import bands
from .mel.conventions import name_of
from .mel.settings import MelConfig
from .schedules import NoiseSchedule, choose_schedule

EXPORT_VERSION = 1
DESCRIPTION_NAME = "wavegrad_tf.json"
MIN_FIXED_FRAMES = 8


class Facts:
    """What is known of a model without running it."""

    kind: str
    config: Config
    parameters: int
    step: int | None = None  # Of training, where that is known.
    frames: int | None = None  # The only length that it takes, if there is just one.
    signatures: dict[str, Any] | None = None  # The tensor behind each input and output.
    streams = False  # Whether it has `stream_step`.
    block_frames: int | None = None  # The only length that a step takes, if there is just one.
    only_streams = False

    def _read_description(self, text: bytes, source: files.PathLike) -> None:
        try:
            description = json.loads(text)
            files.check_version(description["version"], EXPORT_VERSION, source)
            self.config = Config.from_dict(description["config"])
            self.parameters, self.frames = description["parameters"], description["frames"]
            if stream := description.get("stream"):
                self.streams, self.block_frames = True, stream["block_frames"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise InputError(f"{source}: its {DESCRIPTION_NAME} is damaged") from None


class Runtime(Facts, abc.ABC):
    """Synthesises one window of a mel, or one step of a stream."""

    @abc.abstractmethod
    def run(
        self,
        mel: np.ndarray,
        schedule: NoiseSchedule,
        seed: int,
        offset: int,
        noise: np.ndarray | None,
    ) -> np.ndarray:
        """`[frames, mels]` to `[frames * hop]`, which begins at the utterance's sample `offset`."""

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, schedule: NoiseSchedule, seed: int, offset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`WaveGrad.stream_step`, without the batch axis, for frames from sample `offset` on."""
        raise NotImplementedError

    def for_mel(self, mel: MelConfig) -> "Runtime":
        """A runtime that takes `mel` as it is, and speaks at its rate. Raises if there is none."""
        require(
            mel == self.config.mel,
            f"this export was made for another mel ({name_of(self.config.mel) or 'unnamed'}); "
            "export the model again with --mel, or let Vocoder convert it, with convention=",
        )
        return self

    def unrestored(self) -> "Runtime":
        """A runtime that leaves a smooth mel smooth. Raises if there is none."""
        require(
            not self.config.diffusion.sharpen,
            "this export always restores its mel; export the model again with --no-restore",
        )
        return self

    def with_consistency(self, iterations: int) -> "Runtime":
        """A runtime with so many Griffin-Lim iterations on its start. Raises if there is none."""
        require(
            self.config.with_consistency(iterations) == self.config,
            f"this export keeps its consistency of {self.config.diffusion.consistency}; "
            "export the model again with --consistency",
        )
        return self

    def iterations(self, mel: np.ndarray, schedule: NoiseSchedule, seed: int) -> np.ndarray:
        """The audio after each iteration, `[iterations, frames * hop]`."""
        raise InputError("an export gives only its last iteration; use the Keras model")


def keeps_its_noise(seed: int, noise: np.ndarray | None) -> None:
    """For a file that takes the mel alone."""
    require(noise is None, "this file makes its own noise, and takes no other; use the Keras model")
    if seed:
        warn("this file makes its own noise, so the seed has no effect")


def describe_export(
    config: Config,
    parameters: int,
    frames: int | None = None,
    streams: bool = False,
    block_frames: int | None = None,
) -> bytes:
    """The JSON inside an export. Its top level holds all that a client in any language needs."""
    iterations = len(choose_schedule(config))
    windows = plan_windows(config, iterations, frames)
    plan = plan_stream(config, iterations)
    stream = {
        "block_frames": block_frames,
        "delay_frames": plan.delay,
        "state_size": plan.state_size,
    }
    description = {
        "version": EXPORT_VERSION,
        "sample_rate": config.mel.sample_rate,
        "hop": config.mel.hop,
        "mels": config.mel.mels,
        "convention": name_of(config.mel),
        "iterations": iterations,
        "needs_noise": config.takes_noise,
        "frames": frames,
        "context_frames": windows.context,
        "alignment_frames": windows.alignment,
        "window_frames": windows.length,
        "stream": stream if streams else None,
        "silence": bands.silence(config.mel).tolist(),
        "parameters": parameters,
        "config": config.to_dict(),
    }
    return json.dumps(description).encode()
