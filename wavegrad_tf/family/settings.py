"""`Config`: a model's settings, and all that follows from them without TensorFlow."""

import dataclasses
import importlib
import math
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from wavegrad_tf.core.betas import resolve_betas
from wavegrad_tf.core.description import Description, Stream, Windows
from wavegrad_tf.core.errors import require, unknown, warn
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.schedules import NoiseSchedule, ScheduleLike, choose_schedule
from wavegrad_tf.family.plan import StreamPlan
from wavegrad_tf.family.sections import Diffusion, Training

if TYPE_CHECKING:
    from wavegrad_tf.family.sampling import Family

VERSION = 4  # Of the format in which a model stores these.
FAMILIES = {"paper": "PaperConfig", "harmonic": "HarmonicConfig"}
SECTIONS = "mel", "network", "diffusion", "training"


@dataclasses.dataclass(frozen=True)
class Config:
    """All that defines a model. `Config()` is the paper's WaveGrad Base.

    Each family has a subclass, with the settings that mean something to it and no others.
    """

    mel: MelConfig
    network: Any
    diffusion: Diffusion
    training: Training

    usual_steps: ClassVar[int] = 1_000_000  # Of a run whose length is not given.
    fine_tuning_rate: ClassVar[float] = math.inf  # The highest that trained weights can bear.

    def __new__(cls, *_: Any, **__: Any) -> Self:
        return super().__new__(of_family("paper") if cls is Config else cls)

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Each section's settings."""
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Config":
        """The defaults of the `family` that it names, or else of the paper's, under these."""
        return of_family("paper")().replace(settings)

    def replace(self, settings: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A copy with other values, as `{"mel": {"hop": 256}}`, `{"mel.hop": 256}` or `hop=256`."""
        require(isinstance(settings, Mapping | None), "a config must map names to values")
        asked = dict(_flatten({**(settings or {}), **more}))
        family = asked.get("network.family", asked.get("family", self.family))
        start = self if family == self.family else of_family(family)(mel=self.mel)
        sections = start.to_dict()
        homes = {name: section for section, values in sections.items() for name in values}
        for key, value in asked.items():
            section, _, name = key.rpartition(".")
            if name not in homes or section not in ("", homes[name]):
                known = [f"{home}.{name}" if section else name for name, home in homes.items()]
                raise unknown(f"setting of the {family} family", key, known)
            sections[homes[name]][name] = value
        config = type(start)(**{n: type(getattr(start, n))(**sections[n]) for n in SECTIONS})
        if config.mel != self.mel:
            config.mel.check_limits()
        require(
            config.diffusion.sharpen or config.diffusion.restorer <= start.diffusion.restorer,
            "restorer does nothing without sharpen",
        )
        return config

    def differences(self, other: "Config", *sections: str) -> list[str]:
        """One phrase for each setting of `sections` that `other` has otherwise."""
        if self.family != other.family:
            return [f"network.family is {self.family}, not {other.family}"]
        ours, theirs = self.to_dict(), other.to_dict()
        return [
            f"{section}.{name} is {_brief(value)}, not {_brief(theirs[section][name])}"
            for section in sections
            for name, value in ours[section].items()
            if value != theirs[section][name]
        ]

    def schedule(
        self, iterations: int | None = None, schedule: ScheduleLike | None = None
    ) -> NoiseSchedule:
        """The schedule that a user's `iterations` or `schedule` means for this model."""
        stored, reason = (
            NoiseSchedule(resolve_betas(self.diffusion.schedule)),
            self.why_one_schedule,
        )
        chosen = choose_schedule(stored, iterations, schedule, self.default_schedule, reason)
        if chosen != stored:
            self.warn_if_poor(chosen, schedule if isinstance(schedule, str | os.PathLike) else "")
        return chosen

    def warn_if_poor(self, schedule: NoiseSchedule, source: object = "") -> None:
        for problem in self.problems(schedule):
            warn(f"the schedule{source and ' '}{source} may sound poor: {problem}")

    def for_fine_tuning(self) -> Self:
        """The settings with which trained weights begin a run of their own."""
        rate = min(self.training.learning_rate, self.fine_tuning_rate)
        return self.replace(learning_rate=rate, decay_steps=0)

    def description(
        self,
        schedule: NoiseSchedule | None = None,
        frames: int | None = None,
        streams: bool = True,
        block_frames: int | None = None,
    ) -> Description:
        """For a runtime that takes exactly `frames` and `block_frames`, where those are given."""
        schedule = schedule or self.schedule()
        windows, plan = self.windows(len(schedule)), self.stream_plan(len(schedule))
        return Description(
            self.mel,
            schedule,
            self.parameters,
            self.takes_noise,
            self.pitched,
            windows.exactly(frames) if frames else windows,
            Stream(block_frames, plan.delay, plan.state_size) if streams else None,
            self.to_dict(),
            VERSION,
        )

    @property
    def family(self) -> str:
        return self.network.family

    @property
    def code(self) -> "Family":
        """The module `family.py` beside this family's settings. It needs TensorFlow."""
        return importlib.import_module("..family", type(self).__module__)  # type: ignore[return-value]

    # What follows is each family's to answer.

    def for_mel(self, mel: MelConfig) -> Self:
        """The settings with which the same weights take `mel`, and speak at its rate."""
        raise NotImplementedError

    def untrained_for(self, mel: MelConfig) -> Self:
        """The settings of a new network for `mel`."""
        return self.for_mel(mel)

    def default_schedule(self, iterations: int) -> NoiseSchedule:
        raise NotImplementedError

    def problems(self, schedule: NoiseSchedule) -> list[str]:
        """Why this model may sound poor with that schedule."""
        raise NotImplementedError

    def windows(self, iterations: int) -> Windows:
        """With enough context that they join into what the whole utterance would give."""
        raise NotImplementedError

    def stream_plan(self, iterations: int) -> StreamPlan:
        raise NotImplementedError

    @property
    def parameters(self) -> int:
        """What `WaveGrad.count_params` gives, without the seconds that TensorFlow takes."""
        raise NotImplementedError

    @property
    def network_mel(self) -> MelConfig:
        """The mel that the network is given."""
        return self.mel

    @property
    def margin(self) -> int:
        """The frames at each end of its mel that the family leaves unfinished."""
        return 0

    @property
    def pitched(self) -> bool:
        """Whether it follows the mel's pitch, and so carries its phases through a stream."""
        return False

    @property
    def takes_noise(self) -> bool:
        """Whether its TFLite file does, or makes its own."""
        return False

    @property
    def why_one_schedule(self) -> str | None:
        """Why this model samples with its own schedule alone, if it does."""
        return None

    @property
    def stored_start(self) -> list[int]:
        """The first guess that training takes from prepared data, if that holds it."""
        return []


def of_family(name: str) -> Any:
    """That family's subclass of `Config`."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    return getattr(importlib.import_module(f"wavegrad_tf.{name}.settings"), FAMILIES[name])


def conv_parameters(inputs: int, outputs: int, taps: int = 1) -> int:
    return (taps * inputs + 1) * outputs


def _flatten(settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if hasattr(value, "__dataclass_fields__"):
            value = dataclasses.asdict(value)
        if key in SECTIONS:
            require(isinstance(value, Mapping), f"{key} is a section: it must map names to values")
            yield from ((f"{key}.{name}", item) for name, item in value.items())
        else:
            yield str(key), value


def _brief(value: object) -> str:
    text = str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
