"""The Keras side of `WaveGrad`: its weights, their average, and the way into `training`.

That package is imported on the first `compile`, so that a model which only speaks never loads it.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import keras

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require
from wavegrad_tf.family.sampling import Network
from wavegrad_tf.family.settings import Config
from wavegrad_tf.forks import use_tensorflow
from wavegrad_tf.model.average import Average
from wavegrad_tf.model.counters import Progress
from wavegrad_tf.model.seeds import new_seed
from wavegrad_tf.model.stored import take_old_weights

_POLICIES = {"float32": "float32", "bfloat16": "mixed_bfloat16", "float16": "mixed_float16"}


class Trainable(keras.Model):
    """A network, its moving average and a run's counters. Stored weights go by these names."""

    train_function: Callable[[Iterator[Any]], dict[str, Any]] | None
    test_function: Callable[[Iterator[Any]], dict[str, Any]] | None
    _steps_wanted: int | None = None
    _compiled_rate: float | None = None

    def __init__(self, config: Config, seed: int | None, averaged: bool, **kwargs: Any) -> None:
        require(
            keras.backend.backend() == "tensorflow",
            f"WaveGrad needs Keras on TensorFlow, not {keras.backend.backend()}; "
            "set KERAS_BACKEND=tensorflow",
        )
        use_tensorflow()
        seed = new_seed() if seed is None else seed
        super().__init__(**{"name": "wavegrad", **kwargs}, autocast=False)
        require(0 <= seed < 2**31, f"the seed must be from 0 to 2**31 - 1, not {seed}")
        self.seed, self.averaged = seed, averaged
        self.config = config
        policy = _POLICIES.get(config.training.precision or "", self.dtype_policy)
        self.network = config.code.new_network(config, name="network", dtype=policy)
        if self.averaged:
            self.average = config.code.new_network(config, name="average", dtype="float32")
            self.average.trainable = False  # Reaches the sublayers, unlike the argument.
        self._averaging = Average(self.network, self.average) if self.averaged else None
        self.progress = Progress(self._stamp, name="progress")
        self.built = True
        take_old_weights(self)

    @property
    def step(self) -> int:
        """The training steps taken so far, skipped ones included."""
        return int(self.progress.step.numpy())

    @property
    def denoiser(self) -> Network:
        """The network that inference uses."""
        return self.average if self.averaged else self.network

    def adopt(self, denoiser: Network) -> None:
        """Takes over the weights of a network of this shape, or for the paper's, a narrower one."""
        self.network.adopt(denoiser, self.seed)
        self.denoiser.set_weights(self.network.get_weights())
        self._stamp()

    def settle(self) -> None:
        """Starts the average afresh from the network, if anything but `fit` has changed that."""
        if self._averaging:
            self._averaging.settle()

    def set_weights(self, weights: Sequence[Any]) -> None:
        super().set_weights(weights)
        self._stamp()

    def get_weights(self) -> list[Any]:
        self.settle()
        return super().get_weights()

    def save_own_variables(self, store: Any) -> None:
        """Keras calls this before it saves the networks, also from within a larger model."""
        self.settle()
        super().save_own_variables(store)

    @keras.Model.trainable.setter
    def trainable(self, value: bool) -> None:
        """The average is never trained."""
        self._trainable = self.network.trainable = bool(value)

    def count_params(self) -> int:
        """The network's parameters, not counting their average."""
        return int(self.network.count_params())

    def save(self, filepath: files.PathLike, overwrite: bool = True, **kwargs: Any) -> None:
        """As in Keras, but a failure never costs the file that was there."""
        if "://" in str(filepath) or Path(filepath).suffix != ".keras" or not overwrite:
            return super().save(filepath, overwrite, **kwargs)
        with files.atomic(filepath) as partial:
            super().save(partial, **kwargs)

    def compile(self, optimizer: Any = None, **kwargs: Any) -> None:
        """As in Keras, but the optimizer defaults to the config's, and the loss is built in."""
        from wavegrad_tf.training.updates import current_rate, default_optimizer

        require(not kwargs.get("loss"), "WaveGrad has its own loss; choose it in the config")
        if isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
            optimizer = optimizer.inner_optimizer  # `train_step` scales the loss itself.
        kwargs = {"steps_per_execution": self.config.training.steps_per_execution, **kwargs}
        if self.config.training.xla and not kwargs.get("run_eagerly"):
            kwargs.setdefault("jit_compile", True)
        with self.distribute_strategy.scope():
            optimizer = optimizer or default_optimizer(self.config.training)
            super().compile(optimizer, **{**kwargs, "auto_scale_loss": False})
            if not self.optimizer.built:
                self.optimizer.build(self.network.trainable_weights)
        self._compiled_rate = current_rate(self.optimizer)
        take_old_weights(self)

    def compile_from_config(self, config: Mapping[str, Any]) -> None:
        self.compile(**keras.saving.deserialize_keras_object(config))

    def fit(
        self,
        x: Any = None,
        y: Any = None,
        *,
        epochs: int | None = None,
        steps_per_epoch: int | None = None,
        steps: int | None = None,
        callbacks: Sequence[keras.callbacks.Callback] | None = None,
        validation_data: Any = None,
        **kwargs: Any,
    ) -> keras.callbacks.History:
        """As in Keras. `steps`, instead of `epochs`, trains until `model.step` reaches it.

        Data from `load_dataset` goes on from this model's step, and an epoch of it is as much
        audio as the corpus holds. With a `Checkpoints` callback, the epochs that its folder has
        seen count as done.
        """
        from wavegrad_tf.training.fitting import fit

        with self._training():
            return fit(
                self, x, y, epochs, steps_per_epoch, steps, callbacks, validation_data, **kwargs
            )

    def train_on_batch(self, *args: Any, **kwargs: Any) -> Any:
        self.reset_metrics()  # Older Keras would return the mean of all calls so far.
        with self._training():
            return super().train_on_batch(*args, **kwargs)

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        use_tensorflow()
        self.settle()
        return super().predict(*args, **kwargs)

    def predict_on_batch(self, x: Any) -> Any:
        self.settle()
        return super().predict_on_batch(x)

    def evaluate(self, x: Any = None, y: Any = None, **kwargs: Any) -> Any:
        """As in Keras. Without `steps`, `load_dataset`'s data means its validation crops."""
        from wavegrad_tf.training.fitting import for_validation

        self.settle()
        return super().evaluate(for_validation(self, x, kwargs.get("steps")), y, **kwargs)

    def get_metrics_result(self) -> dict[str, Any]:
        """The mean of no finite loss is NaN, where Keras says 0."""
        results, count = super().get_metrics_result(), self._loss_tracker.count
        return {**results, "loss": results["loss"] if count.numpy() else math.nan}

    def make_train_function(self, force: bool = False) -> None:
        from wavegrad_tf.training.fitting import train_function

        if self.train_function is None or force:
            self.train_function = train_function(self)

    def make_test_function(self, force: bool = False) -> None:
        from wavegrad_tf.training.fitting import test_function

        if self.test_function is None or force:
            self.test_function = test_function(self)

    def _network_for(self, training: bool) -> Network:
        """Called for training, the model is in a loop that does not move the average."""
        use_tensorflow()
        if not self._averaging:
            return self.network
        self._averaging.is_lent |= bool(training)
        return self.network if training else self._averaging.speaker()

    @contextlib.contextmanager
    def _training(self) -> Iterator[None]:
        require(
            self.network.trainable_weights, "every layer is frozen, so there is nothing to train"
        )
        self.settle()
        if self._averaging:
            self._averaging.is_lent = False
        try:
            yield
        finally:
            self._stamp()

    def _stamp(self) -> None:
        if self._averaging:
            self._averaging.mark()

    def _maybe_symbolic_build(self, *args: Any, **kwargs: Any) -> None:
        """All is built by now, and Keras's own attempt fails across workers."""
