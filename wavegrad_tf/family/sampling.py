"""What a family supplies, and what it is given."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.config import Config
from wavegrad_tf.core.schedules import choose_schedule
from wavegrad_tf.diffusion.noise import Noise, Number, given_noise, seeded_noise
from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.tensors import extend, length, reshape
from wavegrad_tf.family.reach import MOST_UNROLLED, margin
from wavegrad_tf.family.state import State


class Network(keras.layers.Layer):
    """A call is ε_θ: a noisy signal, its mel and the level, to the noise."""

    def __init__(self, config: Config, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.config = config

    @property
    def frozen(self) -> list[int]:
        """The places among `weights` of those that are not trained."""
        return [i for i, weight in enumerate(self.weights) if not weight.trainable]

    def freeze(self, places: Sequence[int]) -> None:
        """Keeps these of `weights` from being trained, and a layer with none other as a whole."""
        frozen = {id(self.weights[i]) for i in places}
        for layer in self._flatten_layers():
            if all(id(weight) in frozen for weight in layer.weights):
                layer.trainable = False
        for i in places:
            self.weights[i].trainable = False


@dataclasses.dataclass(frozen=True)
class Sampling:
    """All that a runtime or an export may choose when it traces `WaveGrad.synthesise`."""

    config: Config
    steps: tf.Tensor  # From `NoiseSchedule.steps`.
    seed: Number = 0
    offset: Number = 0  # The sample of the utterance at which this mel begins.
    rows: tf.Tensor | None = None  # Noise, `[iterations, samples]`, instead of the seed's.
    lite: bool = False  # Use only ops that TFLite has.
    network: Any = None  # Instead of the one that inference uses.
    training: bool = False
    watch: Callable[[tf.Tensor], None] | None = None  # Is shown y_N, and each y after it.

    @classmethod
    def of(cls, config: Config, **choices: Any) -> "Sampling":
        """With the model's own schedule."""
        return cls(config, tf.constant(choose_schedule(config).steps(config.diffusion)), **choices)

    @property
    def frame(self) -> Number:
        """The frame of the utterance at which this mel begins."""
        return self.offset // self.config.mel.hop

    def steps_for(self, mel: tf.Tensor) -> tf.Tensor | np.ndarray:
        """An array, which the sampler unrolls, where a delegate is to run it: none runs a loop."""
        unrolled = ops.for_delegates(mel) and self.steps.shape[0] <= MOST_UNROLLED
        return tf.get_static_value(self.steps) if unrolled else self.steps

    def noise(self, mel: tf.Tensor) -> Noise:
        """White noise for a mel that includes its margins, the same for each mel of a batch."""
        hop, frames = self.config.mel.hop, margin(self.config)

        def extended(row: Number) -> tf.Tensor:
            if self.rows is None:
                noise = seeded_noise(self.seed, self.offset, (length(mel) - 2 * frames) * hop)
            else:
                noise = given_noise(self.rows)
            return reshape(extend(reshape(noise(row), -1, hop), frames), -1)

        return extended


class Batch(NamedTuple):
    mel: tf.Tensor  # [batch, frames, mels]
    audio: tf.Tensor  # [batch, frames * hop]
    start: tf.Tensor | None = None  # A refiner's warm start, like `audio`, if it is known already.


class Task(NamedTuple):
    """A batch as Algorithm 1 takes it. Signals are `[batch, samples]`, and levels `[batch]`."""

    clean: tf.Tensor
    denoise: Callable[[tf.Tensor, tf.Tensor], tf.Tensor]  # ε_θ, of a signal and its condition.
    colour: Callable[[tf.Tensor], tf.Tensor]  # From white noise to the diffusion's.
    distance: Callable[[tf.Tensor, tf.Tensor], tf.Tensor]  # An error of ε and √ᾱ, to a loss each.


class Family(Protocol):
    """Each is a module, `models/NAME/family.py`. `reach.py` says how far each one looks."""

    def speak(self, sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
        """`[batch, frames, mels]` to `[batch, frames * hop]`, with both margins unfinished."""

    def go_on(self, sampling: Sampling, window: tf.Tensor, state: State) -> tf.Tensor:
        """The same for a stream's window, whose first frames the last window also had."""

    def task(self, sampling: Sampling, batch: Batch) -> Task: ...
