"""Other implementations' checkpoints, as ordinary models of ours."""

from wavegrad_tf.importing.weights import import_checkpoint

__all__ = ["import_checkpoint"]
