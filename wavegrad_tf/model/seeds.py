"""The seed to use where none is given."""

import tensorflow as tf


def new_seed() -> int:
    """0; but after `keras.utils.set_random_seed`, the next of the numbers that follow from that."""
    graph_seed, own_seed = tf.compat.v1.get_seed(None)
    return 0 if graph_seed is None else (graph_seed + own_seed) % 2**31


def global_seed() -> int:
    """What `keras.utils.set_random_seed` was given, or else 0."""
    return tf.compat.v1.get_seed(None)[0] or 0
