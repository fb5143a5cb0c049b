"""The order in which examples are drawn from shards: one for disks, and one for remote storage.

In both, each second of audio is as likely as any other, and example n follows from the seed and n.
"""

import os

import numpy as np
import tensorflow as tf

from wavegrad_tf.data.cropping import crop
from wavegrad_tf.data.shards import Prepared
from wavegrad_tf.family.settings import Config

_CORES = os.cpu_count() or 1

# Reading a record costs more than cropping it, so each visit takes several crops. They are dealt
# out so that a round of other records comes between any two of them.
_CROPS_A_VISIT, _VISITS_A_ROUND = 4, 256

# A request to remote storage costs more than megabytes do. So a round holds some blocks of
# neighbouring records in memory, and takes a crop from each in turn.
_BLOCK_BYTES, _CROPS_A_BLOCK, _BLOCKS_A_ROUND = 4 * 2**20, 128, 64


def at_random(prepared: Prepared, config: Config, seed: int, first: int) -> tf.data.Dataset:
    """Examples from number `first` on, from a record here and a record there."""
    rounds, within = divmod(first, _CROPS_A_VISIT * _VISITS_A_ROUND)
    index, paths = prepared.read_index(), _paths(prepared)
    places, ends = tf.constant(index[:, :2]), tf.constant(np.cumsum(index[:, 2]))

    def visit(number: tf.Tensor) -> tf.data.Dataset:
        draws = _draws(seed, number, 1 + 2 * _CROPS_A_VISIT)
        shard, offset = tf.unstack(places[_pick(ends, draws[0])])
        records = _records_from(paths[shard], offset, 0).take(1)
        return records.map(lambda record: crop(record, draws[1:], prepared, config))

    def deal(*parts: tf.Tensor) -> tuple[tf.Tensor, ...]:
        return tuple(tf.concat(tf.unstack(part, axis=1), axis=0) for part in parts)

    return (
        tf.data.Dataset.counter(rounds * _VISITS_A_ROUND)
        .interleave(visit, 16, num_parallel_calls=min(_CORES, 16), deterministic=True)
        .batch(_VISITS_A_ROUND, drop_remainder=True)
        .map(deal)
        .unbatch()
        .skip(within)
    )


def in_blocks(prepared: Prepared, config: Config, seed: int, first: int) -> tf.data.Dataset:
    """The same from long runs of records, each of which is read in one go."""
    rounds, within = divmod(first, _CROPS_A_BLOCK * _BLOCKS_A_ROUND)
    index, paths = prepared.read_index(), _paths(prepared)
    blocks = _blocks(prepared, index)
    table, frames = tf.constant(blocks), tf.constant(index[:, 2])
    ends = tf.constant(np.cumsum(np.add.reduceat(index[:, 2], blocks[:, 3])))

    def visit(number: tf.Tensor) -> tf.data.Dataset:
        draws = _draws(seed, number, 1 + 3 * _CROPS_A_BLOCK)
        shard, offset, size, row, count = tf.unstack(table[_pick(ends, draws[0])])
        own_ends, own_draws = tf.cumsum(frames[row : row + count]), tf.reshape(draws[1:], [-1, 3])

        def choose(records: tf.Tensor) -> tf.data.Dataset:
            return tf.data.Dataset.from_tensor_slices(own_draws).map(
                lambda uniform: (records[_pick(own_ends, uniform[0])], uniform[1:])
            )

        # `take(count)` would crash the optimizer of `tf.data`, which expects a constant there.
        return _records_from(paths[shard], offset, size).batch(count).take(1).flat_map(choose)

    def example(record: tf.Tensor, draws: tf.Tensor) -> tuple[tf.Tensor, ...]:
        return tuple(item[0] for item in crop(record, draws, prepared, config))

    return (
        tf.data.Dataset.counter(rounds * _BLOCKS_A_ROUND)
        .interleave(visit, _BLOCKS_A_ROUND, num_parallel_calls=16, deterministic=True)
        .skip(within)
        .map(example, _CORES, deterministic=True)
    )


def _blocks(prepared: Prepared, index: np.ndarray) -> np.ndarray:
    """A row for each block: its shard, offset and bytes, its first row in `index`, and its rows."""
    keys = np.stack([index[:, 0], index[:, 1] // _BLOCK_BYTES], axis=1)
    _, rows, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    shards, offsets = index[rows, 0], index[rows, 1]
    sizes = np.array([prepared.sizes[name] for name in prepared.shards])
    stops = np.where(np.append(np.diff(shards), 1), sizes[shards], np.roll(offsets, -1))
    return np.stack([shards, offsets, stops - offsets, rows, counts], axis=1)


def _paths(prepared: Prepared) -> tf.Tensor:
    return tf.constant([os.fsencode(prepared.path(name)) for name in prepared.shards])


def _draws(seed: int, number: tf.Tensor, count: int) -> tf.Tensor:
    seeds = tf.stack([tf.constant(seed, tf.int64), number])
    return tf.random.stateless_uniform([count], seeds, dtype=tf.float64)


def _pick(ends: tf.Tensor, draw: tf.Tensor) -> tf.Tensor:
    """One of some items, by the running sum of their frames."""
    frame = tf.cast(draw * tf.cast(ends[-1], tf.float64), tf.int64)
    return tf.searchsorted(ends, frame[None], "right")[0]


def _records_from(path: tf.Tensor, offset: tf.Tensor, buffer: tf.Tensor | int) -> tf.data.Dataset:
    """`TFRecordDataset` can seek, but only its raw op says so."""
    variant = tf.raw_ops.TFRecordDatasetV2(
        filenames=path, compression_type="", buffer_size=buffer, byte_offsets=offset
    )
    return tf.data.experimental.from_variant(variant, tf.TensorSpec([], tf.string))
