"""What a model stores beside its weights."""

from typing import Any

import keras

_FIRST_LOSS_SCALE = 2.0**15


class Progress(keras.layers.Layer):
    """The counters of a training run."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(dtype="float32", **kwargs)
        self.step, self.skipped, self.skipped_in_a_row, self.good_in_a_row = (
            self.add_weight((), "zeros", "int64", trainable=False, name=name)
            for name in ("step", "skipped", "skipped_in_a_row", "good_in_a_row")
        )
        first_scale = keras.initializers.Constant(_FIRST_LOSS_SCALE)
        self.loss_scale = self.add_weight((), first_scale, trainable=False, name="loss_scale")
        self.built = True
