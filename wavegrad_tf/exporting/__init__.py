"""Writers of SavedModels and TFLite files. Both trace the sampler that Python runs."""

from wavegrad_tf.exporting.saved_model import export_saved_model
from wavegrad_tf.exporting.tflite import export_tflite

__all__ = ["export_saved_model", "export_tflite"]
