"""Choosing a `tf.distribute` strategy, and a worker's place in it."""

import functools
import json
import os

import tensorflow as tf

from wavegrad_tf.core.errors import InputError, require, unknown

STRATEGIES = ("auto", "mirrored", "multi-worker", "tpu")


def make_strategy(name: str = "auto", tpu: str | None = None) -> tf.distribute.Strategy:
    """`auto` takes a cluster from TF_CONFIG, else all local GPUs. It never looks for a TPU."""
    if name not in STRATEGIES:
        raise unknown("strategy", name, STRATEGIES)
    require(tpu is None or name == "tpu", "a TPU's name needs the strategy `tpu`")
    if name == "tpu":
        require(tpu, "the strategy `tpu` needs the TPU's name: `--tpu local` on a TPU VM")
        resolver = tf.distribute.cluster_resolver.TPUClusterResolver.connect(tpu)
        return tf.distribute.TPUStrategy(resolver)
    if name == "multi-worker" or (name == "auto" and _workers() > 1):
        require(_workers(), "the strategy `multi-worker` needs a cluster in TF_CONFIG")
        return tf.distribute.MultiWorkerMirroredStrategy()
    if name == "mirrored" or len(tf.config.list_logical_devices("GPU")) > 1:
        return _mirrored()
    return tf.distribute.get_strategy()


@functools.cache
def _mirrored() -> tf.distribute.Strategy:
    """One for the process: a second would take the keys of the first one's collectives."""
    devices = tf.config.list_logical_devices("GPU") or tf.config.list_logical_devices("CPU")
    return tf.distribute.MirroredStrategy([device.name for device in devices])


def is_chief(strategy: tf.distribute.Strategy) -> bool:
    """Whether this process is the one that writes checkpoints and logs."""
    return not _spans_workers(strategy) or strategy.extended.should_checkpoint


def gather_from_workers(strategy: tf.distribute.Strategy, value: int) -> list[int]:
    """Every worker's `value`. All must call this together."""
    if not _spans_workers(strategy):
        return [value]
    local = strategy.run(lambda: tf.constant([value], tf.int64))
    return strategy.gather(local, axis=0).numpy().tolist()


def _spans_workers(strategy: tf.distribute.Strategy) -> bool:
    return isinstance(strategy, tf.distribute.MultiWorkerMirroredStrategy)


def _workers() -> int:
    try:
        config = json.loads(os.environ.get("TF_CONFIG") or "{}")
        cluster = config.get("cluster", {})
        count = len(cluster.get("worker", [])) + len(cluster.get("chief", []))
        if count > 1:
            cluster[config["task"]["type"]][int(config["task"]["index"])]  # Raises if absent.
    except (ValueError, AttributeError, TypeError, LookupError):
        raise InputError(
            "TF_CONFIG must be JSON with a `cluster`, and a `task` whose type and index are in it"
        ) from None
    return count


def global_places(size: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The places of this replica's `size` examples in the global batch, and that batch's size."""
    context = tf.distribute.get_replica_context()
    replica, replicas = context.replica_id_in_sync_group, context.num_replicas_in_sync
    sizes = context.all_reduce("SUM", tf.one_hot(replica, replicas) * tf.cast(size, tf.float32))
    first = tf.gather(tf.cumsum(sizes, exclusive=True), replica)
    return tf.cast(first, tf.int64) + tf.cast(tf.range(size), tf.int64), tf.reduce_sum(sizes)
