"""One step of training or of validation, the same on one replica and on many."""

import functools
from collections.abc import Mapping
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel.conventions import convention
from wavegrad_tf.family.sampling import Batch, Loss, Sampling
from wavegrad_tf.family.settings import Config
from wavegrad_tf.training.gradients import accumulate, differentiate
from wavegrad_tf.training.strategies import global_places
from wavegrad_tf.training.updates import update


def descend(model: keras.Model, loss_of: Loss, data: Any) -> dict[str, tf.Tensor]:
    """Takes one step down the mean loss of the global batch, unless that is not finite."""
    (config, batch), weights = read_batch(data, model.config), model.network.trainable_weights
    frame = tf.cast(model.progress.step % 2**20 * 2**8, tf.int32)  # For any sampler's noise.
    sampling = Sampling.of(config, frame=frame, network=model.network, training=True)
    scale = model.progress.loss_scale if model.network.compute_dtype == "float16" else 1.0
    places, total = global_places(tf.shape(batch.mel)[0])

    def loss_and_gradients(examples: dict[str, tf.Tensor]) -> list[tf.Tensor]:
        seeds = examples.pop("seeds")
        losses = functools.partial(loss_of, sampling, Batch(**examples), seeds)
        return differentiate(lambda: tf.reduce_sum(losses()) / total, weights, scale)

    examples = {name: tensor for name, tensor in batch._asdict().items() if tensor is not None}
    examples["seeds"] = example_seeds(model, places)
    sums = accumulate(loss_and_gradients, examples, model.config.training.accumulate)
    loss, *gradients = tf.distribute.get_replica_context().all_reduce("SUM", sums)
    update(model, gradients, loss)
    finite = tf.math.is_finite(loss)
    model._loss_tracker.update_state(tf.where(finite, loss, 0.0), tf.where(finite, total, 0.0))
    return {"loss": loss}


def measure(model: keras.Model, loss_of: Loss, data: Any) -> dict[str, tf.Tensor]:
    """The loss of the weights that inference uses."""
    config, batch = read_batch(data, model.config)
    # Seeded by the audio's own bits: the same noise each time, however it is batched.
    seeds = tf.reduce_sum(tf.cast(tf.bitcast(batch.audio, tf.int32), tf.int64), axis=1)
    losses = loss_of(Sampling.of(config, network=model.denoiser), batch, seeds)
    model._loss_tracker.update_state(losses[:, None])
    return {"loss": tf.reduce_mean(losses)}


def example_seeds(model: keras.Model, places: tf.Tensor) -> tf.Tensor:
    """An example's noise follows from the step and its place in the global batch.

    A seed generator would give every replica the same noise, and a resumed run another.
    """
    first = model.seed * 0x9E3779B97F4A7C15 % 2**62  # Runs with near seeds share no noise.
    return places + 2**20 * tf.cast(model.progress.step, tf.int64) + first


def read_batch(data: Any, config: Config) -> tuple[Config, Batch]:
    """From `(mel, audio)`, or a dict with those names; and the settings for its `convention`."""
    if isinstance(data, list | tuple) and all(item is None for item in data[1:]):
        data = data[0]  # `train_on_batch` adds a place for targets and one for weights.
    if not isinstance(data, Mapping):
        items = [item for item in tf.nest.flatten(data) if item is not None]
        require(len(items) == 2, f"a batch must be (mel, audio) or a dict, not {len(items)} items")
        data = dict(zip(Batch._fields, items, strict=False))
    require(
        data.keys() >= {"mel", "audio"},
        f'a batch that is a dict needs the keys "mel" and "audio", not {list(data)}',
    )
    if "convention" in data:
        config = config.for_mel(convention(data["convention"]))
    batch = Batch(**{name: tf.cast(data[name], tf.float32) for name in data.keys() & Batch._fields})
    mel, audio, mels, hop = batch.mel.shape, batch.audio.shape, config.mel.mels, config.mel.hop
    require(
        mel.is_compatible_with([None, None, mels])
        and audio.is_compatible_with([None, mel[1] and mel[1] * hop]),
        f"a batch must be (mel [batch, frames, {mels}], audio [batch, frames * {hop}]), not "
        f"{[mel.as_list(), audio.as_list()]}; give load_dataset this model's config",
    )
    return config, batch
