"""What a model stores beside its weights."""

from collections.abc import Callable
from typing import Any

import keras

_FIRST_LOSS_SCALE = 2.0**15


class Progress(keras.layers.Layer):
    """The counters of a training run."""

    def __init__(self, on_load: Callable[[], None], **kwargs: Any) -> None:
        """Keras loads this layer after the networks, so `on_load` is called when all is in."""
        super().__init__(dtype="float32", **kwargs)
        self._on_load = on_load
        self.step, self.skipped, self.skipped_in_a_row, self.good_in_a_row = (
            self.add_weight((), "zeros", "int64", trainable=False, name=name)
            for name in ("step", "skipped", "skipped_in_a_row", "good_in_a_row")
        )
        first_scale = keras.initializers.Constant(_FIRST_LOSS_SCALE)
        self.loss_scale = self.add_weight((), first_scale, trainable=False, name="loss_scale")
        self.built = True

    def load_own_variables(self, store: Any) -> None:
        super().load_own_variables(store)
        self._on_load()
