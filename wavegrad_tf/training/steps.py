"""One step of training or of validation, the same on one replica and on many."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.family.sampling import Batch, Sampling
from wavegrad_tf.training.gradients import accumulate, differentiate
from wavegrad_tf.training.strategies import global_places
from wavegrad_tf.training.updates import update

# A network and its settings, examples and a seed for each, to a loss for each.
Loss = Callable[[Sampling, Batch, tf.Tensor], tf.Tensor]


def descend(model: keras.Model, loss_of: Loss, data: Any) -> dict[str, tf.Tensor]:
    """Takes one step down the mean loss of the global batch, unless that is not finite."""
    items, weights = _checked(data, model.config.mel), model.network.trainable_weights
    sampling = Sampling.of(model.config, network=model.network, training=True)
    scale = model.progress.loss_scale if model.network.compute_dtype == "float16" else 1.0
    places, total = global_places(tf.shape(items[0])[0])

    def loss_and_gradients(examples: Sequence[tf.Tensor]) -> list[tf.Tensor]:
        seeds, *batch = examples
        losses = functools.partial(loss_of, sampling, Batch(*batch), seeds)
        return differentiate(lambda: tf.reduce_sum(losses()) / total, weights, scale)

    examples = (example_seeds(model, places), *items)
    sums = accumulate(loss_and_gradients, examples, model.config.training.accumulate)
    loss, *gradients = tf.distribute.get_replica_context().all_reduce("SUM", sums)
    update(model, gradients, loss)
    finite = tf.math.is_finite(loss)
    model._loss_tracker.update_state(tf.where(finite, loss, 0.0), tf.where(finite, total, 0.0))
    return {"loss": loss}


def measure(model: keras.Model, loss_of: Loss, data: Any) -> dict[str, tf.Tensor]:
    """The loss of the weights that inference uses."""
    batch = Batch(*_checked(data, model.config.mel))
    # Seeded by the audio's own bits: the same noise each time, however it is batched.
    seeds = tf.reduce_sum(tf.cast(tf.bitcast(batch.audio, tf.int32), tf.int64), axis=1)
    losses = loss_of(Sampling.of(model.config, network=model.denoiser), batch, seeds)
    model._loss_tracker.update_state(losses[:, None])
    return {"loss": tf.reduce_mean(losses)}


def example_seeds(model: keras.Model, places: tf.Tensor) -> tf.Tensor:
    """An example's noise follows from the step and its place in the global batch.

    A seed generator would give every replica the same noise, and a resumed run another.
    """
    first = model.seed * 0x9E3779B97F4A7C15 % 2**62  # Runs with near seeds share no noise.
    return places + 2**20 * tf.cast(model.progress.step, tf.int64) + first


def _checked(data: Any, mel: MelConfig) -> tuple[tf.Tensor, ...]:
    mels, hop = mel.mels, mel.hop
    if isinstance(data, list | tuple) and all(item is None for item in data[1:]):
        data = data[0]  # `train_on_batch` adds a place for targets and one for weights.
    if isinstance(data, Mapping):
        require(
            data.keys() >= {"mel", "audio"},
            f'a batch that is a dict needs the keys "mel" and "audio", not {list(data)}',
        )
        data = data["mel"], data["audio"], data.get("start")
    data = [tf.convert_to_tensor(x) for x in tf.nest.flatten(data) if x is not None]
    if len(data) > 2 and data[-1].shape.rank == 3:  # The mel as `synthesise` would sharpen it.
        data = [data[-1], *data[1:-1]]
    shapes = [x.shape for x in data]
    require(
        len(shapes) in (2, 3)
        and shapes[0].is_compatible_with([None, None, mels])
        and shapes[-1].is_compatible_with(shapes[1])
        and shapes[1].is_compatible_with([None, shapes[0][1] and shapes[0][1] * hop]),
        f"a batch must be (mel [batch, frames, {mels}], audio [batch, frames * {hop}]), not "
        f"{[shape.as_list() for shape in shapes]}; give load_dataset this model's config",
    )
    return tuple(tf.cast(x, tf.float32) for x in data)
