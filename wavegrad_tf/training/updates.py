"""From gradients to new weights, in a way that is the same on one replica and on many."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf.family.sections import Training
from wavegrad_tf.model.counters import Progress

_STEPS_BEFORE_DOUBLING = 2000
_FINAL_RATE = 0.02  # Of the peak learning rate, where a decay ends.


def default_optimizer(config: Training) -> keras.optimizers.Optimizer:
    rate: Any = config.learning_rate
    if config.warmup_steps or config.decay_steps:
        rate = keras.optimizers.schedules.CosineDecay(
            initial_learning_rate=rate / (config.warmup_steps + 1),
            warmup_target=rate,
            warmup_steps=config.warmup_steps,
            decay_steps=max(config.decay_steps - config.warmup_steps, 1),
            alpha=_FINAL_RATE if config.decay_steps else 1.0,
        )
    if config.optimizer == "muon":
        return keras.optimizers.Muon(
            rate,
            weight_decay=config.weight_decay or None,
            adam_weight_decay=None,
            momentum=config.momentum,
        )
    return keras.optimizers.Adam(rate)


def current_rate(optimizer: keras.optimizers.Optimizer) -> float:
    return float(tf.convert_to_tensor(optimizer.learning_rate))


def update(model: keras.Model, gradients: Sequence[tf.Tensor], loss: tf.Tensor) -> None:
    """Applies the global batch's gradients, which every replica has, if they are finite."""
    context, optimizer = tf.distribute.get_replica_context(), model.optimizer
    weights, clip_norm = model.network.trainable_weights, model.config.training.clip_norm
    norm = tf.linalg.global_norm(gradients)
    finite = tf.math.is_finite(norm) & tf.math.is_finite(loss)
    share = clip_norm / tf.maximum(norm, clip_norm) if clip_norm else 1.0
    gradients = [optimizer.scale_loss(share) * gradient for gradient in gradients]

    def across_replicas(strategy: tf.distribute.Strategy, finite: Any, gradients: Any) -> None:
        """An optimizer has collectives, which a TPU may refuse in a branch. So it always runs."""
        each = strategy.extended.update
        touched = [variable.value for variable in (*weights, *optimizer.variables)]
        before = [each(variable, lambda copy: copy.read_value()) for variable in touched]
        with _without_its_own_sum(optimizer):
            strategy.extended.call_for_each_replica(
                lambda local: optimizer.apply(local, weights), args=(gradients,)
            )

        def keep() -> None:
            if model.averaged:
                _move_average(model, strategy)

        def undo() -> None:
            for variable, value in zip(touched, before, strict=True):
                each(variable, lambda copy, old: copy.assign(old), args=(value,))

        finite = strategy.experimental_local_results(finite)[0]
        tf.cond(finite, keep, undo)
        _count(model.progress, finite)

    context.merge_call(across_replicas, args=(finite, gradients))


@contextlib.contextmanager
def _without_its_own_sum(optimizer: keras.optimizers.Optimizer) -> Iterator[None]:
    """Keras would sum the gradients over replicas once more, and has no argument against that."""
    name = "_all_reduce_sum_gradients"
    if not hasattr(optimizer, name):
        raise NotImplementedError(f"Keras {keras.__version__} is too new for this wavegrad-tf")
    vars(optimizer)[name] = lambda pairs: pairs
    try:
        yield
    finally:
        del vars(optimizer)[name]


def _move_average(model: keras.Model, strategy: tf.distribute.Strategy) -> None:
    # A short memory at first, so that the random start is soon forgotten.
    step = tf.cast(model.progress.step, tf.float32)
    rate = 1 - tf.minimum(model.config.training.average_decay, step / (step + 9))
    model._averaging.move(rate, strategy)


def _count(progress: Progress, finite: tf.Tensor) -> None:
    good = tf.cast(finite, tf.int64)
    progress.step.assign(progress.step + 1)
    progress.skipped.assign(progress.skipped + 1 - good)
    progress.skipped_in_a_row.assign((1 - good) * (progress.skipped_in_a_row + 1))
    streak = good * (progress.good_in_a_row + 1) % _STEPS_BEFORE_DOUBLING
    progress.good_in_a_row.assign(streak)
    factor = tf.where(finite, tf.where(tf.equal(streak, 0), 2.0, 1.0), 0.5)
    progress.loss_scale.assign(tf.clip_by_value(progress.loss_scale * factor, 1.0, 2.0**24))
