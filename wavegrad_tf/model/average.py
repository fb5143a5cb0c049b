"""The moving average of a network's weights, which is what speaks and what is exported."""

import contextlib
import zlib
from collections.abc import Iterator

import keras
import numpy as np
import tensorflow as tf


class Average:
    """One rule: the average belongs to the network as `fit` or a file left it.

    If anything else changes the network, the average starts afresh from it. An optimizer of the
    user's own writes to the variables unseen, so only their values can tell.
    """

    def __init__(self, network: keras.layers.Layer, weights: keras.layers.Layer) -> None:
        self._network, self._weights = network, weights
        self._marks = (0, 0)
        self.is_lent = False  # The network is in a training loop other than `fit`.

    def mark(self) -> None:
        """Notes that the two belong together as they are now."""
        self._marks = _checksum(self._network), _checksum(self._weights)

    def settle(self) -> None:
        """Applies the rule. An average that was itself set since the mark is kept."""
        with tf.init_scope():
            if _checksum(self._network) != self._marks[0]:
                if _checksum(self._weights) == self._marks[1]:
                    self._weights.set_weights(self._network.get_weights())
                self.mark()

    def speaker(self) -> keras.layers.Layer:
        """What a call uses. A graph cannot settle, so within another loop it takes the network."""
        if not self.is_lent or tf.executing_eagerly():
            self.settle()
            return self._weights
        with tf.init_scope():
            self._weights.set_weights(self._network.get_weights())
            self.mark()
        return self._network

    @contextlib.contextmanager
    def taken_back(self) -> Iterator[None]:
        """For tracing a graph that is only ever run after `settle`."""
        was_lent, self.is_lent = self.is_lent, False
        try:
            yield
        finally:
            self.is_lent = was_lent

    def move(self, rate: tf.Tensor, strategy: tf.distribute.Strategy) -> None:
        """Takes the average this share of the way to the network."""
        for average, weight in zip(self._weights.weights, self._network.weights, strict=True):
            strategy.extended.update(
                average.value,
                lambda average, weight: average.assign_add(rate * (weight - average)),
                args=(weight.value,),
            )


def _checksum(layer: keras.layers.Layer) -> int:
    total = 0
    for weight in layer.weights:
        total = zlib.crc32(np.ascontiguousarray(weight.numpy()).data, total)
    return total
