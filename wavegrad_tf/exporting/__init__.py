"""Writers of SavedModels, TFLite files and web pages. All trace the sampler that Python runs."""

from wavegrad_tf.exporting.saved_model import export_saved_model
from wavegrad_tf.exporting.tflite import export_tflite
from wavegrad_tf.exporting.web import export_web

__all__ = ["export_saved_model", "export_tflite", "export_web"]
