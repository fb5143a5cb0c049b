"""A refiner's settings: the paper's, and these."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from wavegrad_tf.core.description import FADE_FRAMES, PHASE_FADE_FRAMES, WINDOW_FRAMES, Windows
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.schedules import NoiseSchedule
from wavegrad_tf.core.validation import Whole
from wavegrad_tf.family.plan import StreamPlan
from wavegrad_tf.family.sections import Training
from wavegrad_tf.family.settings import conv_parameters
from wavegrad_tf.paper.settings import PaperConfig, PaperDiffusion, PaperNetwork

_WARM_START_CONTEXT = 24  # Griffin-Lim reaches far in theory, but weakly; this is measured.


def is_refiner(stored: Mapping[str, Mapping[str, Any]]) -> bool:
    """For the sections of a stored model of any version."""
    how, net = stored["diffusion"], stored["network"]
    uses_stft = how.get("prior") == "shaped" or how.get("warm_start") or how.get("refits")
    is_spectral = stored["training"].get("loss") == "spectral"
    return bool(uses_stft or is_spectral or net.get("family") == "refiner")


@dataclasses.dataclass(frozen=True)
class RefinerNetwork(PaperNetwork):
    family: str = "refiner"
    equaliser_channels: Whole = 0  # Of a small network after the sampler; 0: there is none.
    steadier_channels: Whole = 0  # Of another, before that one.


@dataclasses.dataclass(frozen=True)
class RefinerDiffusion(PaperDiffusion):
    prior: Literal["white", "shaped"] = "white"  # As in SpecGrad.
    warm_start: Whole = 0  # Griffin-Lim iterations before the network.
    low_band_start: Whole = 0  # Cheap ones before those, on the lowest quarter of the spectrum.
    refits: Whole = 0  # Times that the result is fitted to the mel after it.
    pitched: bool = False  # Griffin-Lim begins from the mel's pitch, and not from random phases.


@dataclasses.dataclass(frozen=True)
class RefinerTraining(Training):
    loss: Literal["noise", "spectral"] = "noise"  # The second is through the sampler (InferGrad).


@dataclasses.dataclass(frozen=True)
class RefinerConfig(PaperConfig):
    network: RefinerNetwork = dataclasses.field(default_factory=RefinerNetwork)
    diffusion: RefinerDiffusion = dataclasses.field(default_factory=RefinerDiffusion)
    training: RefinerTraining = dataclasses.field(default_factory=RefinerTraining)

    def __post_init__(self) -> None:
        super().__post_init__()
        mel, how = self.mel, self.diffusion
        require(
            max(how.warm_start, how.low_band_start, how.refits) <= 1000,
            "a warm start or refits may take 1000 iterations at most",
        )
        require(
            not self.margin or 2 * mel.hop <= mel.window,
            "a refiner needs a window of at least two hops",
        )
        require(
            self.training.crop_frames >= 2 * mel.span,
            f"a refiner needs crop_frames >= {2 * mel.span}",
        )

    @property
    def bridged(self) -> bool:
        """Whether the network's mel has to be taken from the warm start, and not from `mel`."""
        return not super().takes_its_mel

    @property
    def takes_its_mel(self) -> bool:
        return bool(self.diffusion.warm_start) or not self.bridged

    def for_mel(self, mel: MelConfig) -> Self:
        roomy = self.replace(crop_frames=max(self.training.crop_frames, 2 * mel.span))
        return PaperConfig.for_mel(roomy, mel)

    def problems(self, schedule: NoiseSchedule) -> list[str]:
        return [] if self.diffusion.warm_start else schedule.problems()

    def windows(self, iterations: int) -> Windows:
        mel, how = self.mel, self.diffusion
        context = super().windows(iterations).context
        context += mel.span * (2 * (how.prior == "shaped") + how.refits)
        if not how.warm_start:
            return Windows(context, FADE_FRAMES, length=max(WINDOW_FRAMES, 8 * context))
        context = max(context - bands.SHARPENING_REACH * how.sharpen, _WARM_START_CONTEXT)
        fade, alignment = (
            (PHASE_FADE_FRAMES, 1) if how.pitched else (FADE_FRAMES, bands.PHASE_PERIOD)
        )
        length, hop = max(WINDOW_FRAMES, 8 * context), self.network_mel.hop
        if self.bridged:  # Without an offset too, long windows then keep to the network's frames.
            period = math.lcm(alignment, hop // math.gcd(hop, mel.hop))
            length = -(-length // period) * period + 2 * context + fade
        return Windows(context, fade, alignment, length)

    def stream_plan(self, iterations: int, context: tuple[int, int] | None = None) -> StreamPlan:
        if not self.pitched:
            return super().stream_plan(iterations)
        past = self.margin + 1  # With so few, one iteration's stream scores as the whole does.
        plan = super().stream_plan(iterations, (past, past + 4) if iterations == 1 else None)
        settled = plan.past + plan.ahead - 2 * (self.mel.span - 1)
        carried = {"spectrum": (settled, 2, self.mel.fft // 2 + 1), "turn": (1, 1, 1)}
        return dataclasses.replace(plan, carried={**plan.carried, **carried})

    @property
    def parameters(self) -> int:
        total, conv = super().parameters, conv_parameters
        if width := self.network.equaliser_channels:
            total += conv(5, width, 21) + 3 * conv(width, width, 9) + conv(width, 1, 9)
        if width := self.network.steadier_channels:
            total += conv(8, width, 9) + 6 * conv(width, width, 9) + conv(width, 6)
        return total

    @property
    def margin(self) -> int:
        mel, native, how = self.mel, self.network_mel, self.diffusion
        uses_stft = how.prior == "shaped" or how.warm_start or how.refits
        return max(mel.span, -(-(native.span - 1) * native.hop // mel.hop)) if uses_stft else 0

    @property
    def pitched(self) -> bool:
        return self.diffusion.pitched and self.diffusion.warm_start > 0

    @property
    def takes_noise(self) -> bool:
        return not (self.diffusion.warm_start and self.diffusion.deterministic)

    @property
    def why_one_schedule(self) -> str | None:
        if self.training.loss == "spectral":
            return "this model was trained through its sampler, and keeps that sampling"
        return super().why_one_schedule

    @property
    def stored_start(self) -> list[int]:
        how = self.diffusion
        is_used = how.warm_start and self.training.loss == "spectral"
        return [how.warm_start, how.low_band_start, *[1] * how.pitched] if is_used else []
