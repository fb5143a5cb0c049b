"""What Keras's `fit` lacks: several workers, and going on from any step."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.core.errors import require, some
from wavegrad_tf.data.dataset import Crops
from wavegrad_tf.training.checkpoints import Checkpoints
from wavegrad_tf.training.gradients import repeatable_sums
from wavegrad_tf.training.health import check_steps, check_weights


def fit(
    model: keras.Model,
    x: Any,
    y: Any,
    epochs: int | None,
    steps_per_epoch: int | None,
    steps: int | None,
    callbacks: Sequence[keras.callbacks.Callback] | None,
    validation_data: Any,
    **kwargs: Any,
) -> keras.callbacks.History:
    """See `WaveGrad.fit`."""
    model._assert_compile_called("fit")
    callbacks, crops = list(callbacks or []), Crops.behind(x)
    if steps_per_epoch is None and crops:
        steps_per_epoch = crops.batches_in_corpus
    length = steps_per_epoch or _length(x, kwargs.get("batch_size"))
    _check_rate_is_free(model, callbacks)
    keepers = [callback for callback in callbacks if isinstance(callback, Checkpoints)]
    require(length or not (keepers or steps), "this data set needs steps_per_epoch")

    resumed = keepers[0].resume(model) if keepers else contextlib.nullcontext(0)
    with resumed as done, repeatable_sums():
        past_epochs, past_steps = divmod(done, length or 1)
        kwargs["initial_epoch"] = max(past_epochs, kwargs.get("initial_epoch", 0))
        if steps is not None and epochs is None:
            left = steps - model.step
            require(
                left > 0 or done,
                f"the model is at step {model.step} already; ask for more `steps` than that. "
                'To fine-tune from step 0, begin with WaveGrad.from_preset("speech")',
            )
            epochs = kwargs["initial_epoch"] + (
                -(-(past_steps + left) // length) if left > 0 else 0
            )
        if crops:
            x = crops.distributed(model.distribute_strategy, model.step)
        validation_data = for_validation(model, validation_data, kwargs.get("validation_steps"))
        try:
            keras.Model.fit(
                model,
                x,
                y,
                epochs=1 if epochs is None else epochs,
                steps_per_epoch=steps_per_epoch,
                callbacks=[_Pace(length, past_steps, steps), *callbacks],
                validation_data=validation_data,
                **{"shuffle": not isinstance(x, _DATASETS), **kwargs},
            )
        finally:
            model._steps_wanted = None
    return model.history


def _check_rate_is_free(model: keras.Model, callbacks: Sequence[keras.callbacks.Callback]) -> None:
    """Keras would fail only when the callback acts, which may be hours into the run."""
    setters = (keras.callbacks.ReduceLROnPlateau, keras.callbacks.LearningRateScheduler)
    is_scheduled = isinstance(model.optimizer.get_config()["learning_rate"], dict)
    for callback in callbacks:
        require(
            not (is_scheduled and isinstance(callback, setters)),
            f"{type(callback).__name__} cannot change a learning rate that follows a schedule; "
            "set warmup_steps=0 and decay_steps=0, or compile an optimizer with a constant rate",
        )


def for_validation(model: keras.Model, data: Any, steps: int | None) -> Any:
    """Without `steps`, `load_dataset`'s endless data means its validation crops."""
    crops = Crops.behind(data)
    if crops is None or steps:
        return data
    return crops.for_validation().distributed(model.distribute_strategy, 0)


def train_function(model: keras.Model) -> Callable[[Iterator[Any]], dict[str, Any]]:
    run = _runner(model, model.train_step)

    def train(iterator: Iterator[Any]) -> dict[str, Any]:
        wanted = model._steps_wanted
        logs = run(iterator, model.steps_per_execution if wanted is None else wanted)
        return {**logs, "skipped": int(model.progress.skipped.numpy())}

    return train


def test_function(model: keras.Model) -> Callable[[Iterator[Any]], dict[str, Any]]:
    return functools.partial(_runner(model, model.test_step), count=1)


def _runner(model: keras.Model, step: Callable[[Any], Any]) -> Callable[..., dict[str, Any]]:
    """Like Keras's step functions, which cannot reduce their logs across workers."""

    def one(convention: str | None, data: Any) -> None:
        data = {**data, "convention": convention} if convention else data
        model.distribute_strategy.run(step, args=(data,))

    @functools.cache
    def step_on(convention: str | None) -> Callable[[Any], None]:
        # TensorFlow would count the traces of all closures together, and warn of retracing.
        bound = functools.partial(one, convention)
        how = {"jit_compile": model.jit_compile, "reduce_retracing": True}
        return bound if model.run_eagerly else tf.function(bound, autograph=False, **how)

    def many(iterator: Any, count: tf.Tensor) -> None:
        for _ in tf.range(count):
            step_on(None)(next(iterator))

    many = many if model.run_eagerly else tf.function(many)

    def run(iterator: Any, count: int) -> dict[str, Any]:
        if count > 1 and isinstance(iterator, _ITERATORS) and not _is_mixed(iterator.element_spec):
            many(iterator, tf.constant(count))
        else:
            for _ in range(count):
                data, convention = next(iterator), None
                if _is_mixed(data):  # Each has a step of its own, as its shapes differ.
                    convention = _only_name(data["convention"], model.distribute_strategy)
                    data = {key: value for key, value in data.items() if key != "convention"}
                step_on(convention)(data)
        return model.get_metrics_result()

    return run


def _is_mixed(batch: Any) -> bool:
    return isinstance(batch, dict) and "convention" in batch


def _only_name(names: Any, strategy: tf.distribute.Strategy) -> str:
    found = {name for part in strategy.experimental_local_results(names) for name in np.ravel(part)}
    names = sorted(map(os.fsdecode, found))
    require(len(names) == 1, f"a batch must be in one convention, not in {some(names)}")
    return names[0]


_DATASETS = (tf.data.Dataset, tf.distribute.DistributedDataset)
_ITERATORS = (tf.data.Iterator, tf.distribute.DistributedIterator)


class _Pace(keras.callbacks.Callback):
    """Tells each call of the training function how many steps are its to take."""

    def __init__(self, epoch_steps: int, past_steps: int, last_step: int | None) -> None:
        super().__init__()
        self._epoch_steps, self._past_steps, self._last_step = epoch_steps, past_steps, last_step

    def on_train_batch_begin(self, batch: int, logs: Any = None) -> None:
        # In a resumed epoch the idle calls come last, when there is a loss to report.
        end = batch + self.model.steps_per_execution
        wanted = min(end, self._epoch_steps - self._past_steps or end) - batch
        if self._last_step is not None:
            wanted = min(wanted, self._last_step - self.model.step)
        self.model._steps_wanted = max(wanted, 0)

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        if self._last_step is not None and self.model.step >= self._last_step:
            self.model.stop_training = True
        check_steps(self.model)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        self._past_steps = 0
        check_weights(self.model)
        check_steps(self.model, float(logs["loss"]))


def _length(data: Any, batch_size: int | None) -> int:
    """The batches in `data`, or 0 if that is unknown."""
    if isinstance(data, tf.data.Dataset):
        return max(int(data.cardinality()), 0)
    data = next(iter(data.values()), None) if isinstance(data, dict) else data
    return -(-len(data) // (batch_size or 32)) if hasattr(data, "shape") else 0
