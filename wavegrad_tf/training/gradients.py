"""Gradients that come out the same in every run, and in pieces where memory is short."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf.data.dataset import check_batch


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
    pairs = zip(gradients, weights, strict=True)  # A network of one block leaves a weight unused.
    return [loss, *(tf.zeros(w.shape) if g is None else g / scale for g, w in pairs)]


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
