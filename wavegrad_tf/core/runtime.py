"""What runs a model: one window of a mel at a time, or one step of a stream."""

import abc
import dataclasses
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .description import Description
from .errors import InputError, require, warn
from .mel.settings import MelConfig
from .schedules import NoiseSchedule, ScheduleLike, choose_schedule

_FLAGS = {"sharpen": "--no-restore", "consistency": "--consistency"}


@dataclasses.dataclass(frozen=True)
class Request:
    """How one utterance is to be sampled."""

    schedule: NoiseSchedule
    seed: int = 0
    noise: np.ndarray | None = None  # `[iterations, samples]`, instead of the seed's.
    on_progress: Callable[[float], None] | None = None  # Is told the frames that are done.

    def __post_init__(self) -> None:
        require(
            isinstance(self.seed, numbers.Integral) and 0 <= self.seed < 2**31,
            f"the seed must be a whole number from 0 to 2**31 - 1, not {self.seed!r}",
        )
        object.__setattr__(self, "seed", int(self.seed))

    def rows(self, offset: int, samples: int) -> np.ndarray | None:
        """That part of the given noise, with zeros beyond its end."""
        if self.noise is None:
            return None
        rows = self.noise[:, offset : offset + samples]
        return np.pad(rows, [(0, 0), (0, samples - rows.shape[1])])

    def report(self, frames: float) -> None:
        if self.on_progress:
            self.on_progress(frames)

    def refuse_noise(self) -> None:
        """For a file that takes the mel alone."""
        require(self.noise is None, "this file makes its own noise, and takes no other")
        if self.seed:
            warn("this file makes its own noise, so the seed has no effect")


class Runtime(abc.ABC):
    """As it stands here, an export, which keeps all that it was made with."""

    kind: str
    description: Description

    @abc.abstractmethod
    def run(self, mel: np.ndarray, request: Request, first: int) -> np.ndarray:
        """`[frames, mels]`, from the utterance's frame `first` on, to `[frames * hop]`."""

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, request: Request, first: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for a stream's next frames. It gives the next state too."""
        raise NotImplementedError

    def iterations(self, mel: np.ndarray, request: Request) -> np.ndarray:
        """The audio before the first iteration and after each, `[1 + iterations, frames * hop]`."""
        raise InputError("an export gives only its last iteration; use the Keras model")

    def described(self, schedule: NoiseSchedule) -> Description:
        """How far a model looks may depend on its iterations."""
        return self.description

    def schedule(self, iterations: int | None, schedule: ScheduleLike | None) -> NoiseSchedule:
        stored, reason = (
            self.description.schedule,
            "an export keeps the sampling that it was made with",
        )
        return choose_schedule(stored, iterations, schedule, NoiseSchedule.default, reason)

    def for_mel(self, mel: MelConfig) -> "Runtime | None":
        """One that takes `mel`, but for its values, and speaks at its rate; if there is one."""
        return self if mel.differs_only_in_values(self.description.mel) else None

    def replace(self, **settings: Any) -> "Runtime":
        """One with another `sharpen` or `consistency`."""
        for name, value in settings.items():
            stored = self.description.config["diffusion"].get(name, False)
            require(
                stored == value,
                f"this export keeps {name}={stored}; export the model again with {_FLAGS[name]}",
            )
        return self
