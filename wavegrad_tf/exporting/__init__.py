"""Writers of SavedModels, TFLite and ONNX files, and web pages. All trace one sampler."""

from wavegrad_tf.exporting.onnx import export_onnx
from wavegrad_tf.exporting.saved_model import export_saved_model
from wavegrad_tf.exporting.tflite import export_tflite
from wavegrad_tf.exporting.web import export_web

__all__ = ["export_onnx", "export_saved_model", "export_tflite", "export_web"]
