"""The settings that every family has."""

import dataclasses
from typing import Literal

from wavegrad_tf.core.betas import resolve_betas
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.validation import Count, Fraction, Positive, Size, Whole, check_types

Betas = str | tuple[float, ...]  # A schedule's name, or its betas.


@dataclasses.dataclass(frozen=True)
class Diffusion:
    """How noise is added and taken away."""

    schedule: Betas = "manual-6"  # For sampling.
    training_schedule: Betas | None = None  # None: "training-1000".
    deterministic: bool = False  # DDIM steps.
    fresh_noise: bool = False  # Each step draws all of its noise afresh, and keeps none.
    temperature: Size = 1.0  # The share of a step's noise that is drawn.
    sharpen: bool = False  # Restore a blurred mel's detail first.
    restorer: bool = False  # `sharpen` is the learnt restorer's work, and not a fixed filter's.

    def __post_init__(self) -> None:
        check_types(self)
        betas, training_betas = resolve_betas(self.schedule), self.training_betas
        require(
            not self.is_discrete or betas == training_betas,
            "a discrete-index model trains on the schedule that it samples with: "
            "set `schedule`, and leave `training_schedule` out",
        )

    @property
    def is_discrete(self) -> bool:
        """Whether the network is told the iteration's index, and not its level."""
        return False

    @property
    def training_betas(self) -> tuple[float, ...]:
        default = self.schedule if self.is_discrete else "training-1000"
        return resolve_betas(default if self.training_schedule is None else self.training_schedule)

    @property
    def restores(self) -> bool:
        return self.sharpen and self.restorer


@dataclasses.dataclass(frozen=True)
class Training:
    """What `compile()`, `load_dataset` and `wavegrad-tf train` do unless told otherwise."""

    crop_frames: Count = 24  # In frames, so that a crop is always a whole number of hops.
    batch_size: Count = 16  # Examples in one update, over all replicas.
    accumulate: Count = 1  # Pieces that each replica's share is worked through in.
    gain_db: Size = 0.0  # Each crop is made louder or softer by up to this.
    optimizer: Literal["adam", "muon"] = "adam"
    learning_rate: Positive = 2e-4
    warmup_steps: Whole = 0
    decay_steps: Whole = 0  # The step at which a cosine decay ends; 0: no decay.
    clip_norm: Size = 1.0  # 0: no clipping.
    average_decay: Fraction = 0.999
    precision: Literal["float32", "bfloat16", "float16"] | None = None  # None: Keras's policy.
    steps_per_execution: Count = 1
    weight_decay: Size = 0.0  # Muon's, as is the next.
    momentum: Fraction = 0.95
    xla: bool = False  # Compile the step on a CPU too, where Keras would not.

    def __post_init__(self) -> None:
        check_types(self)
        require(
            self.decay_steps == 0 or self.decay_steps > self.warmup_steps,
            f"decay_steps ({self.decay_steps}) must come after warmup_steps ({self.warmup_steps})",
        )
