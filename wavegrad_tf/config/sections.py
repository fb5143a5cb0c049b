"""The settings of the network, the diffusion and the training, and the whole that they make."""

import dataclasses
import math
from collections.abc import Container, Iterator, Mapping
from typing import Any, Literal

from wavegrad_tf.config.idle import refuse_idle
from wavegrad_tf.core.betas import resolve_betas
from wavegrad_tf.core.errors import require, unknown
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.validation import check_at_least, check_types


@dataclasses.dataclass(frozen=True)
class NetworkConfig:
    """The shape of the denoiser. Each list is in the order that its signal flows."""

    factors: tuple[int, ...] = (5, 5, 3, 2, 2)
    mel_channels: int = 768
    up_channels: tuple[int, ...] = (512, 512, 256, 128, 128)
    up_dilations: tuple[tuple[int, ...], ...] = ((1, 2, 4, 8),) * 3 + ((1, 2, 1, 2),) * 2
    wave_channels: int = 32
    down_channels: tuple[int, ...] = (128, 128, 256, 512)
    down_dilations: tuple[tuple[int, ...], ...] = ((1, 2, 4),) * 4
    repeats: int = 1  # Blocks at each rate, of which the first resamples.
    upsampling: Literal["repeat", "linear"] = "repeat"
    encoding: Literal["sinusoid", "coqui"] = "sinusoid"
    level_scale: float = 5000.0
    standardise: bool = True  # Bring the mel to about unit variance first.
    bounded: bool = False  # FiLM scales by 1 + tanh(γ), and the last conv starts small.
    native_mel: MelConfig | None = None  # The mel that the weights know, if `mel` is another.
    equaliser_channels: int = 0  # Of a small network after the sampler; 0: there is none.
    steadier_channels: int = 0  # Of another, before that one.
    # "harmonic" is another network, which works on the STFT. It has the three settings below.
    family: Literal["paper", "harmonic"] = "paper"
    width: int = 48
    blocks: int = 5
    # From 0 Hz up: the bins in a patch, and the number of such patches. Wide ones cover the rest.
    patches: tuple[tuple[int, ...], ...] = ((2, 32), (8, 16))

    def __post_init__(self) -> None:
        check_types(self)
        check_at_least(self, 1, "factors", "repeats", "up_dilations", "down_dilations")
        check_at_least(self, 1, "mel_channels", "up_channels", "wave_channels", "down_channels")
        check_at_least(self, 0, "equaliser_channels", "steadier_channels")
        check_at_least(self, 1, "width", "blocks", "patches")
        require(
            self.patches and all(len(pair) == 2 for pair in self.patches),
            "patches must be a list of [bins, count] pairs",
        )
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


@dataclasses.dataclass(frozen=True)
class DiffusionConfig:
    """How noise is added and taken away. A schedule is a name or a list of betas."""

    conditioning: Literal["continuous", "discrete"] = "continuous"
    schedule: str | tuple[float, ...] = "manual-6"  # For sampling.
    # None: "training-1000" for continuous levels, `schedule` for a discrete index.
    training_schedule: str | tuple[float, ...] | None = None
    clamp: Literal["prediction", "state", "none"] = "prediction"
    prior: Literal["white", "shaped"] = "white"
    warm_start: int = 0  # Griffin-Lim iterations before the network.
    low_band_start: int = 0  # Cheap ones before those, on the lowest quarter of the spectrum.
    refits: int = 0  # Times that the result is fitted to the mel after it.
    deterministic: bool = False  # DDIM steps, and no noise on a warm start.
    sharpen: bool = False  # Restore a blurred mel's detail first. Training does not see this.
    pitched: bool = False  # Griffin-Lim begins from the mel's pitch, and not from random phases.
    restorer: bool = False  # `sharpen` is the learnt restorer's work, and not a fixed filter's.
    consistency: int = 0  # A harmonic model's Griffin-Lim iterations on its start; 0: from noise.
    refit_steps: bool = False  # Each step of a harmonic model fits its estimate to the mel.
    fresh_noise: bool = False  # Each step draws all of its noise afresh, and keeps none.
    temperature: float = 1.0  # The share of a step's noise that is drawn.

    def __post_init__(self) -> None:
        check_types(self)
        check_at_least(self, 0, "warm_start", "low_band_start", "refits")
        check_at_least(self, 0, "consistency", "temperature")
        require(
            max(*self.start_iterations, self.refits, self.consistency) <= 1000,
            "a warm start, refits or consistency may take 1000 iterations at most",
        )
        object.__setattr__(self, "pitched", self.pitched and self.warm_start > 0)
        betas, training_betas = resolve_betas(self.schedule), self.training_betas
        require(
            self.conditioning == "continuous" or betas == training_betas,
            "a discrete-index model trains on the schedule that it samples with: "
            "set `schedule`, and leave `training_schedule` out",
        )

    @property
    def training_betas(self) -> tuple[float, ...]:
        default = self.schedule if self.conditioning == "discrete" else "training-1000"
        return resolve_betas(default if self.training_schedule is None else self.training_schedule)

    @property
    def start_iterations(self) -> tuple[int, ...]:
        """The arguments of `griffin_lim`, as prepared data records them."""
        return self.warm_start, self.low_band_start, *[1] * self.pitched

    @property
    def restores(self) -> bool:
        return self.sharpen and self.restorer

    @property
    def needs_noise(self) -> bool:
        return not (self.warm_start and self.deterministic)

    @property
    def uses_stft(self) -> bool:
        return bool(self.prior == "shaped" or self.warm_start or self.refits)


@dataclasses.dataclass(frozen=True)
class TrainingConfig:
    """What `compile()`, `load_dataset` and `wavegrad-tf train` do unless told otherwise."""

    crop_frames: int = 24  # In frames, so that a crop is always a whole number of hops.
    batch_size: int = 16  # Examples in one update, over all replicas.
    accumulate: int = 1  # Pieces that each replica's share is worked through in.
    gain_db: float = 0.0  # Each crop is made louder or softer by up to this.
    loss: Literal["noise", "spectral"] = "noise"
    optimizer: Literal["adam", "muon"] = "adam"
    learning_rate: float = 2e-4
    warmup_steps: int = 0
    decay_steps: int = 0  # The step at which a cosine decay ends; 0: no decay.
    clip_norm: float = 1.0  # 0: no clipping.
    average_decay: float = 0.999
    precision: Literal["float32", "bfloat16", "float16"] | None = None  # None: Keras's policy.
    steps_per_execution: int = 1
    weight_decay: float = 0.0  # Muon's, as is the next.
    momentum: float = 0.95
    xla: bool = False  # Compile the step on a CPU too, where Keras would not.

    def __post_init__(self) -> None:
        check_types(self)
        check_at_least(self, 1, "crop_frames", "batch_size", "accumulate", "steps_per_execution")
        check_at_least(self, 0, "gain_db", "warmup_steps", "decay_steps")
        check_at_least(self, 0, "clip_norm", "average_decay", "weight_decay", "momentum")
        require(self.momentum < 1, f"momentum must be below 1: {self.momentum}")
        require(self.learning_rate > 0, f"learning_rate must be positive: {self.learning_rate}")
        require(self.average_decay < 1, f"average_decay must be below 1: {self.average_decay}")
        require(
            self.decay_steps == 0 or self.decay_steps > self.warmup_steps,
            f"decay_steps ({self.decay_steps}) must come after warmup_steps ({self.warmup_steps})",
        )


@dataclasses.dataclass(frozen=True)
class Config:
    """All that defines a model. The defaults are the paper's WaveGrad Base."""

    mel: MelConfig = dataclasses.field(default_factory=MelConfig)
    network: NetworkConfig = dataclasses.field(default_factory=NetworkConfig)
    diffusion: DiffusionConfig = dataclasses.field(default_factory=DiffusionConfig)
    training: TrainingConfig = dataclasses.field(default_factory=TrainingConfig)

    def __post_init__(self) -> None:
        check_types(self)
        if self.family == "harmonic":
            return self._check_harmonic()
        product, crop = math.prod(self.network.factors), self.training.crop_frames
        require(
            product == self.network_mel.hop,
            f"the factors {list(self.network.factors)} multiply to {product}, "
            f"but the hop is {self.network_mel.hop}; they must be equal",
        )
        require(
            self.diffusion.warm_start or not self.bridged,
            "a model without a warm start takes another mel only if the values alone differ. "
            "Fine-tune it on that mel (train --preset P --mel NAME), or let Vocoder convert it, "
            "with convention=",
        )
        if self.diffusion.uses_stft or self.training.loss == "spectral":
            require(
                crop >= 2 * self.mel.span,
                f"a crop of {crop} frames is too short for a window of {self.mel.window} at hop "
                f"{self.mel.hop}; set crop_frames to at least {2 * self.mel.span}",
            )
        if self.network.equaliser_channels or self.network.steadier_channels:
            native = self.network_mel
            require(
                self.diffusion.uses_stft and native.hop % 2 == 0 and native.window >= 16,
                "an equaliser and a steadier need a warm start, a shaped prior or refits, "
                "and an even hop",
            )
        if self.diffusion.uses_stft:
            require(
                2 * self.mel.hop <= self.mel.window,
                "a shaped prior, a warm start and refits need a window of at least two hops",
            )

    def _check_harmonic(self) -> None:
        mel, net, how = self.mel, self.network, self.diffusion
        require(
            2 * mel.hop <= mel.window and mel.mels <= 2 * mel.hop <= 16_384,
            "a harmonic model needs a window of at least two hops, and a hop of 8192 at most and "
            f"of at least half the mels; they are {mel.window}, {mel.hop} and {mel.mels}",
        )
        others = {
            "native_mel": net.native_mel,
            "an equaliser or a steadier": net.equaliser_channels or net.steadier_channels,
            "warm_start, refits or prior": how.uses_stft,
            "discrete conditioning": how.conditioning == "discrete",
            "the spectral loss": self.training.loss == "spectral",
        }
        for name, is_set in others.items():
            require(not is_set, f"a harmonic model has no use for {name}")
        least = max(12, mel.span + 1)  # The loss leaves out the windows near each end.
        require(
            self.training.crop_frames >= least, f"a harmonic model needs crop_frames >= {least}"
        )

    @property
    def family(self) -> Literal["paper", "harmonic", "refiner"]:
        """Who speaks. A refiner is the paper's network between steps that work on the STFT."""
        if self.network.family == "harmonic":
            return "harmonic"
        return "refiner" if self.diffusion.uses_stft else "paper"

    @property
    def pitched(self) -> bool:
        """Whether it follows the mel's pitch, and so carries its phases through a stream."""
        return self.family == "harmonic" or self.diffusion.pitched

    @property
    def takes_noise(self) -> bool:
        """Whether its TFLite file does. A harmonic model makes its noise inside."""
        return self.family != "harmonic" and self.diffusion.needs_noise

    @property
    def network_mel(self) -> MelConfig:
        """The mel that the network is given."""
        return self.network.native_mel or self.mel

    @property
    def bridged(self) -> bool:
        """Whether the network's mel has to be taken from the warm start, and not from `mel`."""
        return not self.mel.differs_only_in_values(self.network_mel)

    @property
    def fixed_schedule_reason(self) -> str | None:
        """Why this model samples with its own schedule alone, if it does."""
        if self.diffusion.conditioning == "discrete":
            return "this discrete-index model is tied to the schedule that it was trained on"
        if self.training.loss == "spectral":
            return "this model was trained through its sampler, and keeps that sampling"
        return None

    @property
    def trained_warm_start(self) -> list[int]:
        """The `start_iterations` of the warm start that training sees; empty if it sees none."""
        sees_one = self.diffusion.warm_start and self.training.loss == "spectral"
        return list(self.diffusion.start_iterations) if sees_one else []

    def to_dict(self) -> dict[str, dict[str, Any]]:
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Config":
        """A config as it was stored, even with settings that `replace` would refuse."""
        return cls()._changed(settings)

    def replace(self, settings: Mapping[str, Any] | None = None, /, **more: Any) -> "Config":
        """A copy with other values, as `{"mel": {"hop": 256}}`, `{"mel.hop": 256}` or `hop=256`."""
        config = self._changed(settings, **more)
        asked = _flatten({**(settings or {}), **more}, _SECTIONS)
        refuse_idle(self, config, {key.rpartition(".")[2]: value for key, value in asked})
        return config

    def _changed(self, settings: Mapping[str, Any] | None, /, **more: Any) -> "Config":
        require(isinstance(settings, Mapping | None), "a config must map names to values")
        sections = self.to_dict()
        homes = {name: section for section, values in sections.items() for name in values}
        for key, value in _flatten({**(settings or {}), **more}, sections):
            section, _, name = key.rpartition(".")
            if name not in homes or section not in ("", homes[name]):
                known = [f"{home}.{name}" if section else name for name, home in homes.items()]
                raise unknown("setting", key, known)
            sections[homes[name]][name] = value
        return Config(**{name: type(getattr(self, name))(**sections[name]) for name in sections})

    def for_mel(self, mel: MelConfig) -> "Config":
        """The settings with which the same weights take `mel`, and speak at its rate."""
        if self.family == "harmonic":
            return self.replace(mel=mel, crop_frames=max(self.training.crop_frames, mel.span + 1))
        native = None if mel == self.network_mel else self.network_mel
        crop = max(self.training.crop_frames, 2 * mel.span if self.diffusion.uses_stft else 1)
        return self.replace(mel=mel, native_mel=native, crop_frames=crop)

    def with_consistency(self, iterations: int | None) -> "Config":
        """With so many Griffin-Lim iterations on a harmonic model's start. None changes nothing."""
        if iterations is None:
            return self
        require(
            self.family == "harmonic",
            "only a harmonic model, such as `speech`, takes a consistency",
        )
        return self.replace(consistency=iterations)

    def differences(self, other: "Config", *sections: str) -> list[str]:
        """One phrase for each setting of `sections` that `other` has otherwise."""
        ours, theirs = self.to_dict(), other.to_dict()
        return [
            f"{section}.{name} is {_brief(value)}, not {_brief(theirs[section][name])}"
            for section in sections
            for name, value in ours[section].items()
            if value != theirs[section][name]
        ]


_SECTIONS = [field.name for field in dataclasses.fields(Config)]


def _flatten(settings: Mapping[str, Any], sections: Container[str]) -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, MelConfig | NetworkConfig | DiffusionConfig | TrainingConfig):
            value = dataclasses.asdict(value)
        if key in sections:
            require(isinstance(value, Mapping), f"{key} is a section: it must map names to values")
            yield from ((f"{key}.{name}", item) for name, item in value.items())
        else:
            yield str(key), value


def _brief(value: object) -> str:
    text = str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
