"""From gradients to new weights, in a way that is the same on one replica and on many."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf.config import TrainingConfig
from wavegrad_tf.config.validation import require

_FINAL_RATE = 0.02  # Of the peak learning rate, where a decay ends.
_FIRST_LOSS_SCALE, _STEPS_BEFORE_DOUBLING = 2.0**15, 2000


def default_optimizer(config: TrainingConfig) -> keras.optimizers.Optimizer:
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
        return keras.optimizers.Muon(rate, weight_decay=None, adam_weight_decay=None)
    return keras.optimizers.Adam(rate)


def current_rate(optimizer: keras.optimizers.Optimizer) -> float:
    return float(tf.convert_to_tensor(optimizer.learning_rate))


def check_batch(size: int, replicas: int = 1, pieces: int = 1) -> None:
    """Refuses a batch that cannot be shared out evenly."""
    require(size % replicas == 0, f"a batch of {size} does not divide among {replicas} replicas")
    own = size // replicas
    require(own % pieces == 0, f"accumulate={pieces} must divide a replica's batch of {own}")


def global_places(size: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The places of this replica's `size` examples in the global batch, and that batch's size."""
    context = tf.distribute.get_replica_context()
    replica, replicas = context.replica_id_in_sync_group, context.num_replicas_in_sync
    sizes = context.all_reduce("SUM", tf.one_hot(replica, replicas) * tf.cast(size, tf.float32))
    first = tf.gather(tf.cumsum(sizes, exclusive=True), replica)
    return tf.cast(first, tf.int64) + tf.cast(tf.range(size), tf.int64), tf.reduce_sum(sizes)


def differentiate(
    loss_of: Callable[[], tf.Tensor], weights: Sequence[keras.Variable], scale: Any
) -> list[tf.Tensor]:
    """The loss, then its gradient for each weight, worked out at `scale` times their size."""
    if tf.executing_eagerly() or tf.__internal__.get_enclosing_xla_context():
        with tf.GradientTape() as tape:
            loss = loss_of()
        gradients = tape.gradient(loss, weights, tf.convert_to_tensor(scale))
    else:  # Two terms at a time, which a tape cannot do; see `repeatable_sums`.
        loss, pairwise = loss_of(), tf.AggregationMethod.EXPERIMENTAL_TREE
        values = [weight.value for weight in weights]
        gradients = tf.gradients(
            loss, values, tf.convert_to_tensor(scale), aggregation_method=pairwise
        )
    return [loss, *(gradient / scale for gradient in gradients)]


@contextlib.contextmanager
def repeatable_sums() -> Iterator[None]:
    """Keeps the graph optimizer from merging sums into `AddN`.

    That op begins with whichever input's buffer is free, so with three or more its rounding
    depends on timing, and a resumed run would drift from one that was never stopped.
    """
    option = "arithmetic_optimization"
    before = tf.config.optimizer.get_experimental_options().get(option, True)
    tf.config.optimizer.set_experimental_options({option: False})
    try:
        yield
    finally:
        tf.config.optimizer.set_experimental_options({option: before})


def accumulate(
    gradients_of: Callable[[Any], list[tf.Tensor]], examples: Any, pieces: int
) -> list[tf.Tensor]:
    """Sums `gradients_of` over `pieces` parts of a batch, with one part in memory at a time."""
    if pieces == 1:
        return gradients_of(examples)
    size = tf.nest.flatten(examples)[0].shape[0]
    check_batch(size or 0, pieces=pieces)

    def piece(index: tf.Tensor | int) -> list[tf.Tensor]:
        def part(x: tf.Tensor) -> tf.Tensor:
            if size is None:
                return x[index::pieces]
            return tf.gather(tf.reshape(x, [pieces, size // pieces, *x.shape[1:]]), index)

        return gradients_of(tf.nest.map_structure(part, examples))

    return tf.while_loop(
        lambda index, _: index < pieces,
        lambda index, sums: (index + 1, [a + b for a, b in zip(sums, piece(index), strict=True)]),
        (1, piece(0)),
        parallel_iterations=1,
    )[1]


class Progress(keras.layers.Layer):
    """The counters of a run, and the guarded update that moves them."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(dtype="float32", **kwargs)
        self.step, self.skipped, self.skipped_in_a_row, self.good_in_a_row = (
            self.add_weight((), "zeros", "int64", trainable=False, name=name)
            for name in ("step", "skipped", "skipped_in_a_row", "good_in_a_row")
        )
        first_scale = keras.initializers.Constant(_FIRST_LOSS_SCALE)
        self.loss_scale = self.add_weight((), first_scale, trainable=False, name="loss_scale")
        self.built = True

    def update(
        self,
        optimizer: keras.optimizers.Optimizer,
        gradients: Sequence[tf.Tensor],
        loss: tf.Tensor,
        weights: Sequence[keras.Variable],
        averages: Iterable[tuple[keras.Variable, keras.Variable]],
        config: TrainingConfig,
    ) -> tf.Tensor:
        """Applies the global batch's gradients if they are finite, and returns whether it did.

        `averages` pairs each moving average with the weight that it follows.
        """
        context, pairs = tf.distribute.get_replica_context(), list(averages)
        norm = tf.linalg.global_norm(gradients)
        finite = tf.math.is_finite(norm) & tf.math.is_finite(loss)
        # The optimizer clips, then sums over replicas. So that any clipping of its own sees the
        # whole gradient, the first replica hands over all of it, and the others nothing.
        share = tf.cast(tf.equal(context.replica_id_in_sync_group, 0), tf.float32)
        if config.clip_norm:
            share *= config.clip_norm / tf.maximum(norm, config.clip_norm)
        gradients = [optimizer.scale_loss(share) * gradient for gradient in gradients]

        def across_replicas(strategy: tf.distribute.Strategy, finite: Any, gradients: Any) -> None:
            def apply() -> None:
                strategy.extended.call_for_each_replica(
                    lambda own: optimizer.apply(own, weights), args=(gradients,)
                )
                self._average(strategy, pairs, config.average_decay)

            # Only out here may a branch hold the optimizer's own synchronisation.
            finite = strategy.experimental_local_results(finite)[0]
            tf.cond(finite, apply, lambda: None)
            self._count(finite)

        context.merge_call(across_replicas, args=(finite, gradients))
        return finite

    def _average(
        self,
        strategy: tf.distribute.Strategy,
        pairs: Sequence[tuple[keras.Variable, keras.Variable]],
        decay: float,
    ) -> None:
        # A short memory at first, so that the random start is soon forgotten.
        step = tf.cast(self.step, tf.float32)
        rate = 1 - tf.minimum(decay, step / (step + 9))
        for average, weight in pairs:
            strategy.extended.update(
                average.value,
                lambda average, weight: average.assign_add(rate * (weight - average)),
                args=(weight.value,),
            )

    def _count(self, finite: tf.Tensor) -> None:
        good = tf.cast(finite, tf.int64)
        self.step.assign(self.step + 1)
        self.skipped.assign(self.skipped + 1 - good)
        self.skipped_in_a_row.assign((1 - good) * (self.skipped_in_a_row + 1))
        streak = good * (self.good_in_a_row + 1) % _STEPS_BEFORE_DOUBLING
        self.good_in_a_row.assign(streak)
        factor = tf.where(finite, tf.where(tf.equal(streak, 0), 2.0, 1.0), 0.5)
        self.loss_scale.assign(tf.clip_by_value(self.loss_scale * factor, 1.0, 2.0**24))
