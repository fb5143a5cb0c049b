"""Finding the settings that made a mel of a recording. Nothing here needs TensorFlow."""

from wavegrad_tf.identifying.identity import Identity, identify

__all__ = ["Identity", "identify"]
