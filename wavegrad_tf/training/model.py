"""Where released `.keras` files and programs look for `WaveGrad`."""

from wavegrad_tf.model import WaveGrad

__all__ = ["WaveGrad"]
