"""`WaveGrad`: the denoiser as a Keras model, with Algorithm 1 as its training step."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf import files
from wavegrad_tf.config import Config, preset
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError
from wavegrad_tf.network import Denoiser
from wavegrad_tf.pretrained import find_model
from wavegrad_tf.training import archive
from wavegrad_tf.training.fitting import Trainer
from wavegrad_tf.training.losses import LOSSES, Batch
from wavegrad_tf.training.updates import (
    Progress,
    accumulate,
    current_rate,
    default_optimizer,
    differentiate,
    global_places,
)

_POLICIES = {"float32": "float32", "bfloat16": "mixed_bfloat16", "float16": "mixed_float16"}


@keras.saving.register_keras_serializable("wavegrad_tf")
class WaveGrad(Trainer):
    """A WaveGrad that `fit` trains on batches of `(mel, audio)`, such as `load_dataset` gives.

    Args:
        config: All settings; the paper's Base by default.
        seed: Of the first weights and of the noise in training.
        averaged: Keep a moving average of the weights, which validation and inference then use.
        initialise: Off, the weights are 0, which saves seconds when they are about to be loaded.
    """

    def __init__(
        self,
        config: Config | None = None,
        seed: int = 0,
        *,
        averaged: bool = True,
        initialise: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**{"name": "wavegrad", **kwargs}, autocast=False)
        require(0 <= seed < 2**31, f"the seed must be from 0 to 2**31 - 1, not {seed}")
        self.config, self.seed, self.averaged = config or Config(), seed, averaged
        policy = _POLICIES.get(self.config.training.precision or "", self.dtype_policy)
        self.network = Denoiser(self.config, name="network", dtype=policy)
        if averaged:
            self.average = Denoiser(self.config, name="average", dtype="float32")
            self.average.trainable = False  # Reaches the sublayers, unlike the argument.
        self.progress = Progress(name="progress")
        self._compiled_rate: float | None = None
        self.built = True
        if initialise:
            self.network.initialise(seed)
            self.adopt(self.network)

    @classmethod
    def from_preset(
        cls, name: str, settings: Mapping[str, Any] | None = None, seed: int = 0, **more: Any
    ) -> "WaveGrad":
        """A new `base`, `large`, `small` or `mobile`, with any settings changed: `hop=256, ...`."""
        return cls(preset(name).replace(settings, **more), seed)

    @classmethod
    def load(cls, path: files.PathLike | None = None) -> "WaveGrad":
        """Reads a `.keras` file, a run's newest checkpoint or the bundled model; no optimizer."""
        return archive.load(find_model(path), functools.partial(cls.from_config, initialise=False))

    @property
    def denoiser(self) -> Denoiser:
        """The network that inference uses."""
        return self.average if self.averaged else self.network

    def adopt(self, denoiser: Denoiser) -> None:
        """Takes over the weights of a network of the same shape."""
        weights = denoiser.get_weights()
        if [w.shape for w in weights] != [tuple(w.shape) for w in self.network.weights]:
            differences = denoiser.config.differences(self.config, "mel", "network")
            raise InputError(
                f"those weights have another shape: {'; '.join(differences)}. "
                "Keep their settings, or train from a preset"
            )
        self.network.set_weights(weights)
        self.denoiser.set_weights(weights)

    def for_inference(self, **settings: Any) -> "WaveGrad":
        """A float32 copy with only the weights that inference uses: the smallest file to save."""
        config = self.config.replace(settings, precision=None)
        copy = WaveGrad(config, self.seed, averaged=False, initialise=False, dtype="float32")
        copy.adopt(self.denoiser)
        copy.progress.set_weights(self.progress.get_weights())
        return copy

    def call(self, inputs: Sequence[tf.Tensor], training: bool = False) -> tf.Tensor:
        """Predicts the noise from `(noisy, mel, level)`; see `Denoiser.call`."""
        network: Any = self.network if training else self.denoiser
        return network(*inputs, training=training)

    def compile(self, optimizer: Any = None, **kwargs: Any) -> None:
        """As in Keras, but the optimizer defaults to the config's, and the loss is built in."""
        require(not kwargs.get("loss"), "WaveGrad has its own loss; choose it in the config")
        if isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
            optimizer = optimizer.inner_optimizer  # `train_step` scales the loss itself.
        kwargs = {"steps_per_execution": self.config.training.steps_per_execution, **kwargs}
        with self.distribute_strategy.scope():
            optimizer = optimizer or default_optimizer(self.config.training)
            super().compile(optimizer, **{**kwargs, "auto_scale_loss": False})
            if not self.optimizer.built:
                self.optimizer.build(self.network.trainable_weights)
        self._compiled_rate = current_rate(self.optimizer)

    def compile_from_config(self, config: Mapping[str, Any]) -> None:
        self.compile(**keras.saving.deserialize_keras_object(config))

    def train_step(self, data: Sequence[tf.Tensor]) -> dict[str, tf.Tensor]:
        training, weights = self.config.training, self.network.trainable_weights
        objective = LOSSES[training.loss]
        network = functools.partial(self.network.__call__, training=True)
        scale = self.progress.loss_scale if self.network.compute_dtype == "float16" else 1.0
        # An example's noise follows from the step and its place in the global batch. A seed
        # generator would give every replica the same noise, and a resumed run another.
        places, total = global_places(tf.shape(data[0])[0])
        seeds = places + 2**20 * tf.cast(self.progress.step, tf.int64) + self._first_seed

        def loss_and_gradients(examples: Sequence[tf.Tensor]) -> list[tf.Tensor]:
            own_seeds, *batch = examples
            losses = functools.partial(objective, network, self.config, Batch(*batch), own_seeds)
            return differentiate(lambda: tf.reduce_sum(losses()) / total, weights, scale)

        sums = accumulate(loss_and_gradients, (seeds, *self._checked(data)), training.accumulate)
        loss, *gradients = tf.distribute.get_replica_context().all_reduce("SUM", sums)
        averages = (
            zip(self.average.weights, self.network.weights, strict=True) if self.averaged else ()
        )
        applied = self.progress.update(self.optimizer, gradients, loss, weights, averages, training)
        self._loss_tracker.update_state(tf.where(applied, loss, 0.0), tf.where(applied, total, 0.0))
        return {"loss": loss}

    def test_step(self, data: Sequence[tf.Tensor]) -> dict[str, tf.Tensor]:
        batch = Batch(*self._checked(data))
        # Seeded by the audio's own bits: the same noise each time, however it is batched.
        seeds = tf.reduce_sum(tf.cast(tf.bitcast(batch.audio, tf.int32), tf.int64), axis=1)
        losses = LOSSES[self.config.training.loss](self.denoiser, self.config, batch, seeds)
        self._loss_tracker.update_state(losses[:, None])
        return {"loss": tf.reduce_mean(losses)}

    def count_params(self) -> int:
        """The network's parameters, not counting their average."""
        return int(self.network.count_params())

    def save(self, filepath: files.PathLike, overwrite: bool = True, **kwargs: Any) -> None:
        """As in Keras, but a failure never costs the file that was there."""
        if "://" in str(filepath) or Path(filepath).suffix != ".keras" or not overwrite:
            return super().save(filepath, overwrite, **kwargs)
        with files.atomic(filepath) as partial:
            super().save(partial, **kwargs)

    def get_config(self) -> dict[str, Any]:
        return {
            "version": archive.FORMAT_VERSION,
            "config": self.config.to_dict(),
            "seed": self.seed,
            "averaged": self.averaged,
            "compiled_rate": self._compiled_rate,  # Tells a resumed run whether it is to change.
        }

    @classmethod
    def from_config(cls, config: Mapping[str, Any], initialise: bool = True) -> "WaveGrad":
        files.check_version(config.get("version"), archive.FORMAT_VERSION, "the model")
        settings = Config.from_dict(config["config"])
        return cls(settings, config["seed"], averaged=config["averaged"], initialise=initialise)

    @property
    def _first_seed(self) -> int:
        return self.seed * 0x9E3779B97F4A7C15 % 2**62  # Runs with near seeds share no noise.

    def _checked(self, data: Sequence[tf.Tensor]) -> tuple[tf.Tensor, ...]:
        mels, hop = self.config.mel.mels, self.config.mel.hop
        data = [x for x in tf.nest.flatten(data) if x is not None]
        shapes = [x.shape for x in data]
        require(
            len(shapes) in (2, 3)
            and shapes[0].is_compatible_with([None, None, mels])
            and shapes[1].is_compatible_with([None, shapes[0][1] and shapes[0][1] * hop]),
            f"a batch must be (mel [batch, frames, {mels}], audio [batch, frames * {hop}]), not "
            f"{[shape.as_list() for shape in shapes]}; give load_dataset this model's config",
        )
        return tuple(tf.cast(x, tf.float32) for x in data)
