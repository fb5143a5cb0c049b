"""The settings of the paper's family, and how far its network looks."""

import dataclasses
import math
from itertools import pairwise
from typing import Literal, Self

from wavegrad_tf.core.description import FADE_FRAMES, WINDOW_FRAMES, Windows
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.schedules import NoiseSchedule
from wavegrad_tf.core.validation import Count, Real, check_types
from wavegrad_tf.family.plan import RESTORING_REACH, StreamPlan
from wavegrad_tf.family.sections import Diffusion, Training
from wavegrad_tf.family.settings import Config, conv_parameters

_EXACT_ITERATIONS = 6  # Beyond these, what the edge of a window changes has long died away.


@dataclasses.dataclass(frozen=True)
class PaperNetwork:
    """The shape of the denoiser. Each list is in the order that its signal flows."""

    family: str = "paper"
    factors: tuple[Count, ...] = (5, 5, 3, 2, 2)
    mel_channels: Count = 768
    up_channels: tuple[Count, ...] = (512, 512, 256, 128, 128)
    up_dilations: tuple[tuple[Count, ...], ...] = ((1, 2, 4, 8),) * 3 + ((1, 2, 1, 2),) * 2
    wave_channels: Count = 32
    down_channels: tuple[Count, ...] = (128, 128, 256, 512)
    down_dilations: tuple[tuple[Count, ...], ...] = ((1, 2, 4),) * 4
    repeats: Count = 1  # Blocks at each rate, of which the first resamples.
    upsampling: Literal["repeat", "linear"] = "repeat"
    encoding: Literal["sinusoid", "coqui"] = "sinusoid"
    level_scale: Real = 5000.0
    standardise: bool = True  # Bring the mel to about unit variance first.
    bounded: bool = False  # FiLM scales by 1 + tanh(γ), and the last conv starts small.
    native_mel: MelConfig | None = None  # The mel that the weights know, if `mel` is another.

    def __post_init__(self) -> None:
        check_types(self)
        stages = len(self.factors)
        require(stages >= 1, "factors must not be empty")
        for side, blocks, convs in (("up", stages, 4), ("down", stages - 1, 3)):
            for name in (f"{side}_channels", f"{side}_dilations"):
                count = len(getattr(self, name))
                require(count == blocks, f"{stages} factors need {blocks} {name}, not {count}")
            require(
                all(len(block) == convs for block in getattr(self, f"{side}_dilations")),
                f"each block of {side}_dilations must hold {convs} dilations",
            )
        require(
            all(width % 2 == 0 for width in (self.wave_channels, *self.down_channels)),
            "wave_channels and down_channels must be even: half are sines, half cosines",
        )

    @property
    def reach(self) -> int:
        """How many samples away the noisy waveform can change the output, at most."""
        strides = [math.prod(self.factors[i + 1 :]) for i in range(len(self.factors))]
        up = zip(strides, self.up_dilations, strict=True)
        down = zip(strides[-2::-1], self.down_dilations, strict=True)
        blocks = sum(
            stride * (self.repeats * sum(dilations) + 1) for stride, dilations in (*up, *down)
        )
        return blocks + 2 * strides[0] + 3  # The deepest FiLM, and the first and last conv.


@dataclasses.dataclass(frozen=True)
class PaperDiffusion(Diffusion):
    conditioning: Literal["continuous", "discrete"] = "continuous"
    clamp: Literal["prediction", "state", "none"] = "prediction"

    @property
    def is_discrete(self) -> bool:
        return self.conditioning == "discrete"


@dataclasses.dataclass(frozen=True)
class PaperConfig(Config):
    mel: MelConfig = dataclasses.field(default_factory=MelConfig)
    network: PaperNetwork = dataclasses.field(default_factory=PaperNetwork)
    diffusion: PaperDiffusion = dataclasses.field(default_factory=PaperDiffusion)
    training: Training = dataclasses.field(default_factory=Training)

    def __post_init__(self) -> None:
        factors, hop = self.network.factors, self.network_mel.hop
        require(
            math.prod(factors) == hop,
            f"the factors {list(factors)} multiply to {math.prod(factors)}, "
            f"but the hop is {hop}; they must be equal",
        )
        require(
            self.takes_its_mel,
            "the paper's network takes another mel only if the values alone differ. Train it on "
            "that mel (train --preset P --mel NAME), or let Vocoder convert it, with convention=",
        )

    @property
    def takes_its_mel(self) -> bool:
        return self.mel.differs_only_in_values(self.network_mel)

    def for_mel(self, mel: MelConfig) -> Self:
        return self.replace(
            mel=mel, native_mel=None if mel == self.network_mel else self.network_mel
        )

    def untrained_for(self, mel: MelConfig) -> Self:
        factors = self.network.factors
        if math.prod(factors) != mel.hop:
            factors = _factors(mel.hop, len(factors))
        return self.replace(mel=mel, factors=factors, native_mel=None)

    def default_schedule(self, iterations: int) -> NoiseSchedule:
        return NoiseSchedule.default(iterations)

    def problems(self, schedule: NoiseSchedule) -> list[str]:
        return schedule.problems()

    def windows(self, iterations: int) -> Windows:
        reach = min(iterations, _EXACT_ITERATIONS) * self.network.reach
        context = math.ceil(reach / self.mel.hop) + 2  # The mel's own conv and upsampling.
        context += bands.SHARPENING_REACH * self.diffusion.sharpen
        return Windows(context, FADE_FRAMES, length=max(WINDOW_FRAMES, 8 * context))

    def stream_plan(self, iterations: int, context: tuple[int, int] | None = None) -> StreamPlan:
        past, ahead = context or [self.windows(iterations).look_ahead] * 2
        restoring = RESTORING_REACH * self.diffusion.sharpen
        carried: dict[str, tuple[int, ...]] = {"clock": (1, 1, len(bands.CLOCK_DIALS))}
        carried = carried if self.diffusion.restores or self.pitched else {}
        if self.takes_noise:
            carried |= {"noise": (iterations, (past + ahead + restoring) * self.mel.hop)}
            carried |= {"frame": (1,)}
        return StreamPlan(self.mel, restoring, past, ahead, restoring, carried)

    @property
    def parameters(self) -> int:
        net, conv = self.network, conv_parameters
        up, down = (net.mel_channels, *net.up_channels), (net.wave_channels, *net.down_channels)

        def blocks(inputs: int, outputs: int, convs: int) -> int:
            return sum(
                conv(width, outputs)
                + conv(width, outputs, 3)
                + (convs - 1) * conv(outputs, outputs, 3)
                for width in [inputs] + [outputs] * (net.repeats - 1)
            )

        total = conv(1, down[0], 5) + conv(self.network_mel.mels, up[0], 3) + conv(up[-1], 1, 3)
        for widths, factor in zip(pairwise(down), net.factors[:0:-1], strict=True):
            total += blocks(*widths, 3) + (factor > 1) * factor * sum(widths)
        total += sum(blocks(*widths, 4) for widths in pairwise(up))
        films = zip(down, up[:0:-1], strict=True)
        return total + sum(conv(d, d, 3) + 2 * conv(d, u, 3) for d, u in films)

    @property
    def network_mel(self) -> MelConfig:
        return self.network.native_mel or self.mel

    @property
    def takes_noise(self) -> bool:
        return True

    @property
    def why_one_schedule(self) -> str | None:
        reason = "this discrete-index model is tied to the schedule that it was trained on"
        return reason if self.diffusion.is_discrete else None


def _factors(hop: int, count: int) -> tuple[int, ...]:
    """The most even split, largest first, so that the wide blocks run at low rates."""
    factors, rest = [1] * count, hop
    primes = []
    for prime in range(2, hop + 1):
        while rest % prime == 0:
            primes.append(prime)
            rest //= prime
    for prime in reversed(primes):
        factors[factors.index(min(factors))] *= prime
    return tuple(sorted(factors, reverse=True))
