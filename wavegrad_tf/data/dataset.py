"""Random crops of a corpus as a `tf.data` pipeline.

Example n is a pure function of the seed and n. So the stream can begin at any step at no cost,
needs no shuffle buffer, and holds no Python.
"""

import dataclasses
from typing import Any

import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require
from wavegrad_tf.data.preparing import open_prepared, prepare
from wavegrad_tf.data.reading import at_random, in_blocks
from wavegrad_tf.data.scratch import scratch_folder
from wavegrad_tf.data.shards import Prepared
from wavegrad_tf.family.sampling import Batch
from wavegrad_tf.family.settings import Config
from wavegrad_tf.model.seeds import global_seed

_VALIDATION_CROPS = 128


def load_dataset(
    data: files.PathLike,
    config: Config,
    batch_size: int | None = None,
    seed: int | None = None,
    *,
    mels: files.PathLike | None = None,
) -> tf.data.Dataset:
    """Endless batches of `(mel [batch, frames, mels], audio [batch, frames * hop])`.

    Crops are drawn evenly over the audio. For a model that restores its mel, `mels` come restored.
    As `validation_data`, the result stands for a fixed set of crops.

    Args:
        data: A folder of recordings, an LJ Speech folder, a file list, or what `wavegrad-tf
            prepare` wrote. All but the last are first decoded into a temporary folder.
        batch_size: Over all replicas; by default the config's, rounded up to divide among them.
        seed: Of the crops; by default 0, or what `keras.utils.set_random_seed` was given.
        mels: A folder or an archive with an acoustic model's teacher-forced mel of each recording,
            under the same name, to train on instead of the recordings' own. A list may name them.
    """
    prepared = open_prepared(data, mels) or prepare(data, scratch_folder(), config, mels=mels)
    if batch_size is not None:
        config = config.replace(batch_size=batch_size)
    seed = global_seed() if seed is None else seed
    crops = Crops(_suited(prepared, config), config, seed, may_round=batch_size is None)
    dataset = crops.batches(config.training.batch_size)
    dataset._wavegrad_crops = crops
    return dataset


@dataclasses.dataclass(frozen=True)
class Crops:
    """The recipe of a stream of crops, from which `fit` makes the part that it needs."""

    prepared: Prepared
    config: Config
    seed: int
    limit: int | None = None  # Batches.
    may_round: bool = False  # The size of a batch is only a default.

    @staticmethod
    def behind(dataset: Any) -> "Crops | None":
        """The recipe of a data set that comes straight from `load_dataset`."""
        return getattr(dataset, "_wavegrad_crops", None)

    @property
    def batches_in_corpus(self) -> int:
        mel, training = self.config.mel, self.config.training
        frames = self.prepared.seconds * mel.sample_rate / mel.hop
        return max(round(frames / training.crop_frames / training.batch_size), 1)

    def for_validation(self) -> "Crops":
        limit = min(
            -(-_VALIDATION_CROPS // self.config.training.batch_size), self.batches_in_corpus
        )
        return Crops(self.prepared, self.config.replace(gain_db=0), 0, limit, self.may_round)

    def distributed(self, strategy: tf.distribute.Strategy, step: int) -> Any:
        """The batches from `step` on. Each worker reads a stream of its own."""
        size, replicas = self.config.training.batch_size, strategy.num_replicas_in_sync
        size += -size % replicas * self.may_round
        check_batch(size, replicas)

        def of_worker(context: tf.distribute.InputContext) -> tf.data.Dataset:
            local_replicas = replicas // context.num_input_pipelines
            batches = self.batches(
                size // replicas, step * local_replicas, context.input_pipeline_id
            )
            return batches if self.limit is None else batches.take(self.limit * local_replicas)

        return strategy.distribute_datasets_from_function(of_worker)

    def batches(self, size: int, first_batch: int = 0, stream: int = 0) -> tf.data.Dataset:
        examples = in_blocks if "://" in self.prepared.folder else at_random
        options = tf.data.Options()
        # The tuner's thread can miss its cancellation, and closing an iterator then takes a minute.
        options.autotune.enabled = False
        options.experimental_distribute.auto_shard_policy = (
            tf.data.experimental.AutoShardPolicy.DATA
        )
        return (
            examples(self.prepared, self.config, self.seed + 2**32 * stream, first_batch * size)
            .batch(size, drop_remainder=True)
            .map(_named)
            .apply(tf.data.experimental.assert_cardinality(tf.data.INFINITE_CARDINALITY))
            .prefetch(2)
            .with_options(options)
        )


@tf.autograph.experimental.do_not_convert
def _named(*items: tf.Tensor) -> Any:
    return items if len(items) == 2 else Batch(*items)._asdict()


def check_batch(size: int, replicas: int = 1, pieces: int = 1) -> None:
    """Refuses a batch that cannot be shared out evenly."""
    require(size % replicas == 0, f"a batch of {size} does not divide among {replicas} replicas")
    per_replica = size // replicas
    require(
        per_replica % pieces == 0,
        f"accumulate={pieces} must divide a replica's batch of {per_replica}",
    )


def _suited(prepared: Prepared, config: Config) -> Prepared:
    """Refuses shards that `config` cannot use, and hides warm starts that are not its own."""
    stored, mel = prepared.mel, config.mel
    require(
        (stored.sample_rate, stored.hop) == (mel.sample_rate, mel.hop) and stored.span >= mel.span,
        f"{prepared.folder} was prepared for {stored.sample_rate} Hz, hop {stored.hop} and window "
        f"{stored.window}, but the model has {mel.sample_rate} Hz, {mel.hop} and {mel.window}; "
        "prepare it again with the model's settings",
    )
    require(
        prepared.is_whole(), f"{prepared.folder} has a missing or cut-off shard; prepare it again"
    )
    require(
        not prepared.mels or (stored, prepared.sharpened) == (mel, config.diffusion.sharpen),
        f"{prepared.folder} holds mels for another convention or another `sharpen`; "
        "prepare it again with the model's settings",
    )
    require(
        not prepared.sharpened or prepared.restored == config.diffusion.restores,
        f"{prepared.folder} holds mels that were sharpened with another `restorer` than this "
        "model has; prepare it again with the model's settings",
    )
    is_its_own = (stored, prepared.warm_start) == (mel, config.stored_start)
    return prepared if is_its_own else dataclasses.replace(prepared, warm_start=[])
