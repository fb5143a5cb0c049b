"""What all runtimes share: their interface, their windows, and an export's description."""

import abc
import dataclasses
import json
import math
from typing import Any

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.audio import bands
from wavegrad_tf.audio.windows import Windows
from wavegrad_tf.config import Config, MelConfig, NetworkConfig
from wavegrad_tf.config.conventions import name_of
from wavegrad_tf.config.validation import require
from wavegrad_tf.diffusion.schedules import NoiseSchedule, choose_schedule
from wavegrad_tf.errors import InputError

EXPORT_VERSION = 1
DESCRIPTION_NAME = "wavegrad_tf.json"
MIN_FIXED_FRAMES = 8

_EXACT_ITERATIONS = 6  # Beyond these, what the edge of a window changes has long died away.
_WARM_START_CONTEXT = 24


class Runtime(abc.ABC):
    """Synthesises one window of a mel."""

    kind: str
    config: Config
    parameters: int
    step: int | None = None  # Of training, where that is known.
    frames: int | None = None  # The only length that it takes, if there is just one.
    signatures: dict[str, Any] | None = None  # The tensor behind each input and output.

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

    def for_mel(self, mel: MelConfig) -> "Runtime":
        """A runtime that takes `mel` as it is, and speaks at its rate. Raises if there is none."""
        require(
            mel == self.config.mel,
            f"this export was made for another mel ({name_of(self.config.mel) or 'unnamed'}); "
            "export the model again with --mel, or let Vocoder convert it, with convention=",
        )
        return self

    def _read_description(self, text: bytes, source: files.PathLike) -> None:
        try:
            description = json.loads(text)
            files.check_version(description["version"], EXPORT_VERSION, source)
            self.config = Config.from_dict(description["config"])
            self.parameters, self.frames = description["parameters"], description["frames"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise InputError(f"{source}: its {DESCRIPTION_NAME} is damaged") from None


def describe_export(config: Config, parameters: int, frames: int | None = None) -> bytes:
    """The JSON inside an export. Its top level holds all that a client in any language needs."""
    iterations = len(choose_schedule(config))
    windows = plan_windows(config, iterations, frames)
    description = {
        "version": EXPORT_VERSION,
        "sample_rate": config.mel.sample_rate,
        "hop": config.mel.hop,
        "mels": config.mel.mels,
        "convention": name_of(config.mel),
        "iterations": iterations,
        "needs_noise": config.diffusion.needs_noise,
        "frames": frames,
        "context_frames": windows.context,
        "alignment_frames": windows.alignment,
        "window_frames": windows.length,
        "silence": bands.silence(config.mel).tolist(),
        "parameters": parameters,
        "config": config.to_dict(),
    }
    return json.dumps(description).encode()


def plan_windows(config: Config, iterations: int, frames: int | None = None) -> Windows:
    """Windows with enough context that they join into what the whole utterance would give."""
    mel, diffusion = config.mel, config.diffusion
    reach = min(iterations, _EXACT_ITERATIONS) * _reach(config.network)
    context = math.ceil(reach / mel.hop) + 2  # The mel's own conv and upsampling.
    context += mel.span * (2 * (diffusion.prior == "shaped") + diffusion.refits)
    alignment = 1
    if diffusion.warm_start:  # Griffin-Lim reaches far in theory, but weakly; this is measured.
        context, alignment = max(context, _WARM_START_CONTEXT), bands.PHASE_PERIOD
    elif diffusion.sharpen:
        context += bands.SHARPENING_REACH
    if frames is None:
        windows = Windows(mel, context, alignment, max(1024, 8 * context))
        if config.bridged:  # Without an offset too, long windows then keep to the network's frames.
            hop = config.network_mel.hop
            period = math.lcm(alignment, hop // math.gcd(hop, mel.hop))
            advance = -(-windows.length // period) * period
            windows = dataclasses.replace(windows, length=advance + context + windows.look_ahead)
        return windows
    alignment = alignment if frames >= 4 * alignment else 1
    return Windows(mel, min(context, (frames - alignment - 2) * 2 // 5), alignment, frames, True)


def _reach(net: NetworkConfig) -> int:
    """How many samples away the noisy waveform can change the network's output, at most."""
    strides = [math.prod(net.factors[i + 1 :]) for i in range(len(net.factors))]
    up = zip(strides, net.up_dilations, strict=True)
    down = zip(strides[-2::-1], net.down_dilations, strict=True)
    blocks = sum(stride * (net.repeats * sum(dilations) + 1) for stride, dilations in (*up, *down))
    return blocks + 2 * strides[0] + 3  # The deepest FiLM, and the first and last conv.
