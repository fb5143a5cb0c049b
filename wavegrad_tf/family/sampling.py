"""What a family supplies, and what it is given."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.core.errors import InputError
from wavegrad_tf.diffusion.noise import Noise, Number, given_noise, seeded_noise
from wavegrad_tf.diffusion.sampler import step_table
from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.tensors import extend, length, reshape
from wavegrad_tf.family.settings import Config
from wavegrad_tf.family.state import State

MOST_UNROLLED = 8  # Iterations of the network. A runtime packs its weights again for each.


class Network(keras.layers.Layer):
    """A call is ε_θ: a noisy signal, its mel and the level, to the noise."""

    own_loss: "Loss | None" = None  # In place of Algorithm 1's.

    def __init__(self, config: Any, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.config = config

    def adopt(self, source: "Network", seed: int) -> None:
        """Makes this network predict what `source` does."""
        if [weight.shape for weight in self.weights] != [weight.shape for weight in source.weights]:
            differences = source.config.differences(self.config, "mel", "network")
            raise InputError(
                f"those weights have another shape: {'; '.join(differences)}. "
                "Keep their settings, or train from a preset"
            )
        self.set_weights(source.get_weights())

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

    config: Any  # The family's own `Config`.
    steps: tf.Tensor  # From `step_table`.
    seed: Number = 0
    frame: Number = 0  # The frame of the utterance at which this mel begins.
    rows: tf.Tensor | None = None  # Noise, `[iterations, samples]`, instead of the seed's.
    lite: bool = False  # Use only ops that TFLite has.
    network: Any = None  # Instead of the one that inference uses.
    training: bool = False
    watch: Callable[[tf.Tensor], None] | None = None  # Is shown the audio of y_N, and of each y.

    @classmethod
    def of(cls, config: Config, **choices: Any) -> "Sampling":
        """With the model's own schedule."""
        return cls(config, tf.constant(step_table(config.schedule(), config.diffusion)), **choices)

    def steps_for(self, mel: tf.Tensor, usually: int = 1) -> tf.Tensor | np.ndarray:
        """An array, which the sampler unrolls, where a delegate is to run it: none runs a loop."""
        known = tf.get_static_value(self.steps)
        most = MOST_UNROLLED if ops.for_delegates(mel) else usually
        return known if known is not None and len(known) <= most else self.steps

    def noise(self, mel: tf.Tensor) -> Noise:
        """White noise for a mel that includes its margins, the same for each mel of a batch."""
        hop, frames = self.config.mel.hop, self.config.margin

        def extended(row: Number) -> tf.Tensor:
            if self.rows is None:
                noise = seeded_noise(self.seed, self.frame * hop, (length(mel) - 2 * frames) * hop)
            else:
                noise = given_noise(self.rows)
            return reshape(extend(reshape(noise(row), -1, hop), frames), -1)

        return extended


class Batch(NamedTuple):
    mel: tf.Tensor  # [batch, frames, mels]
    audio: tf.Tensor  # [batch, frames * hop]
    start: tf.Tensor | None = None  # Like `audio`; see `Config.stored_start`.


# A network and its settings, examples and a seed for each, to a loss for each.
Loss = Callable[[Sampling, Batch, tf.Tensor], tf.Tensor]


class Task(NamedTuple):
    """A batch for Algorithm 1. A signal is a waveform or a spectrum; levels are `[batch]`."""

    clean: tf.Tensor
    denoise: Callable[[tf.Tensor, tf.Tensor], tf.Tensor]  # ε_θ, of a signal and its condition.
    colour: Callable[[tf.Tensor], tf.Tensor]  # From a waveform of white noise to the diffusion's.
    distance: Callable[[tf.Tensor, tf.Tensor], tf.Tensor]  # An error of ε and √ᾱ, to a loss each.
    besides: tf.Tensor | float = 0.0  # Any other loss of each example.


class Family(Protocol):
    """The module `family.py` of each."""

    def new_network(self, config: Any, **layer: Any) -> Network: ...

    def speak(self, sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
        """`[batch, frames, mels]` to `[batch, frames * hop]`, with both margins unfinished."""

    def go_on(self, sampling: Sampling, window: tf.Tensor, state: State) -> tf.Tensor:
        """The same for a stream's window, whose first frames the last window also had."""

    def task(self, sampling: Sampling, batch: Batch) -> Task: ...
