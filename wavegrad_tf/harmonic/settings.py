"""The settings of the harmonic family, and how far it looks."""

import dataclasses
import math
from typing import Annotated, Self

import msgspec
import numpy as np

from wavegrad_tf.core.betas import evenly
from wavegrad_tf.core.description import PHASE_FADE_FRAMES, Windows
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.schedules import NoiseSchedule
from wavegrad_tf.core.validation import Count, Size, check_types
from wavegrad_tf.family.plan import RESTORING_REACH, StreamPlan
from wavegrad_tf.family.sections import Betas, Diffusion, Training
from wavegrad_tf.family.settings import Config, conv_parameters

WIDE_PATCH, POOLED_BINS, LEVEL_WIDTH = 32, 8, 32
FEATURES, DESCRIPTORS = 9, 6  # What the mel says of each bin, and of each patch.
# The next bins, the next but one, the next windows, and those again along the harmonic.
ALL_NEIGHBOURS, NEAREST_NEIGHBOURS = 7, 2
_LEVELS_DB = (0, -4.5, -11), (0, 6, 9)  # The ends at 1, 5 and 25 iterations.
_AHEAD, _RESTORED_AHEAD, _CONTEXT = 9, 3, 8  # In frames.
_JUDGED_SECONDS = 0.11  # The longest view of `detail.distance`.


@dataclasses.dataclass(frozen=True)
class HarmonicTraining(Training):
    sampler_loss: Size = 0.0  # The weight of `detail.distance`, beside Algorithm 1's loss.


_TRAINING = HarmonicTraining(
    crop_frames=40,
    batch_size=4,
    gain_db=8,
    optimizer="muon",
    learning_rate=6e-3,
    warmup_steps=30,
    average_decay=0.99,
    weight_decay=0.05,
    momentum=0.9,
)


def harmonic_betas(count: int) -> tuple[float, ...]:
    """Levels that are evenly spaced in dB. The more iterations, the wider their range."""
    reach = np.log(count) / np.log(25)
    noisiest, cleanest = (np.interp(reach, (0, 0.5, 1), ends) for ends in _LEVELS_DB)
    # Presets store these, and NumPy's last digits differ from one CPU to another.
    return tuple(round(beta, 12) for beta in evenly(noisiest, cleanest, count))


_SCHEDULE = harmonic_betas(3)


@dataclasses.dataclass(frozen=True)
class HarmonicNetwork:
    family: str = "harmonic"
    width: Count = 48
    blocks: Count = 5
    # From 0 Hz up: the bins in a patch, and the number of such patches. Wide ones cover the rest.
    patches: tuple[tuple[Count, Count], ...] = ((2, 32), (8, 16))

    def __post_init__(self) -> None:
        check_types(self)
        require(self.patches, "patches must hold at least one pair of [bins, count]")

    @property
    def low_bins(self) -> int:
        """Those under the narrow patches."""
        return sum(size * count for size, count in self.patches)


@dataclasses.dataclass(frozen=True)
class HarmonicDiffusion(Diffusion):
    schedule: Betas = _SCHEDULE
    training_schedule: Betas | None = "harmonic-1000"
    fresh_noise: bool = True
    temperature: Size = 0.3
    sharpen: bool = True
    restorer: bool = True
    consistency: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 12  # Of Griffin-Lim; 0: no guess.
    refit_steps: bool = True  # Each step fits its estimate to the mel.
    whole_band_in: Count = 4  # The last iteration in so many works on more than the low bins.


@dataclasses.dataclass(frozen=True)
class HarmonicConfig(Config):
    mel: MelConfig = dataclasses.field(default_factory=MelConfig)
    network: HarmonicNetwork = dataclasses.field(default_factory=HarmonicNetwork)
    diffusion: HarmonicDiffusion = dataclasses.field(default_factory=HarmonicDiffusion)
    training: HarmonicTraining = _TRAINING

    usual_steps, fine_tuning_rate = 2000, 5e-4

    def __post_init__(self) -> None:
        mel = self.mel
        require(
            2 * mel.hop <= mel.window and mel.mels <= 2 * mel.hop <= 16_384,
            "a harmonic model needs a window of at least two hops, and a hop of 8192 at most and "
            f"of at least half the mels; they are {mel.window}, {mel.hop} and {mel.mels}",
        )
        least = self._least_crop(mel)
        require(
            self.training.crop_frames >= least, f"a harmonic model needs crop_frames >= {least}"
        )

    @property
    def stft(self) -> MelConfig:
        """The network's: a window of four hops, so that a bin's advance suits any mel."""
        size = 4 * self.mel.hop
        return dataclasses.replace(
            self.mel, fft=size, window=size, unit_window=False, window_shape="hann"
        )

    @property
    def bins(self) -> int:
        """Those that the network works on: whole patches, up to the top of the mel."""
        top = int(self.mel.top_hz / bands.bins_hz(self.stft)[1])
        return (
            top + (self.network.low_bins - top) % WIDE_PATCH
            if top > self.network.low_bins
            else self.network.low_bins
        )

    def for_mel(self, mel: MelConfig) -> Self:
        return self.replace(
            mel=mel, crop_frames=max(self.training.crop_frames, self._least_crop(mel))
        )

    def _least_crop(self, mel: MelConfig) -> int:
        """Both losses leave out the windows near each end."""
        judged = math.ceil(_JUDGED_SECONDS * mel.sample_rate / mel.hop) + 2 * max(mel.span, 5)
        return max(12, judged if self.training.sampler_loss else mel.span + 1)

    def default_schedule(self, iterations: int) -> NoiseSchedule:
        return NoiseSchedule(harmonic_betas(iterations))

    def problems(self, schedule: NoiseSchedule) -> list[str]:
        learnt, levels = NoiseSchedule(self.diffusion.training_betas).levels, schedule.levels
        if learnt[-1] - 1e-3 <= levels[-1] and levels[0] <= learnt[0] + 1e-3:
            return []
        return [
            f"its levels run from {levels[-1]:.3f} to {levels[0]:.3f}, but this model learnt "
            f"those from {learnt[-1]:.3f} to {learnt[0]:.3f}; ask for a number of iterations "
            "instead"
        ]

    def windows(self, iterations: int) -> Windows:
        return Windows(max(_CONTEXT, 2 * self.margin), PHASE_FADE_FRAMES)

    def stream_plan(self, iterations: int) -> StreamPlan:
        """The frames ahead are spoken again in the next step, so they need not be restored well."""
        past, ahead = self.margin, max(self.margin + 4, _AHEAD)
        before, after = (
            reach * self.diffusion.sharpen for reach in (RESTORING_REACH, _RESTORED_AHEAD)
        )
        carried: dict[str, tuple[int, ...]] = {
            # Of the windows that two steps share, the last lacked its neighbours.
            "spectrum": (past + ahead - self.stft.span, 2, self.bins),
            "turn": (1, 1, int(self.diffusion.consistency > 0)),
            "clock": (1, 1, len(bands.CLOCK_DIALS)),
        }
        return StreamPlan(self.mel, before, past, ahead, after, carried)

    @property
    def parameters(self) -> int:
        net, conv = self.network, conv_parameters
        width, narrow = net.width, sum(count for _, count in net.patches)
        total = narrow * width + conv(narrow, narrow) + conv(DESCRIPTORS, width)
        tiers = [(size, size, ALL_NEIGHBOURS) for size, _ in net.patches]
        for inputs, outputs, count in [*tiers, (WIDE_PATCH // POOLED_BINS, 1, NEAREST_NEIGHBOURS)]:
            total += conv(FEATURES, width, inputs) + conv(2 + 2 * count, width, inputs)
            total += conv(width, outputs * 2 * (1 + count))
        total += conv(3, LEVEL_WIDTH) + (net.blocks + 1) * conv(LEVEL_WIDTH, width)
        return total + net.blocks * (conv(width, width, 9) + 2 * conv(width, width))

    @property
    def margin(self) -> int:
        return max(self.mel.span, self.stft.span)

    @property
    def pitched(self) -> bool:
        return True
