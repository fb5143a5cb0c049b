"""Running an ONNX file, without TensorFlow."""

import importlib.util
from pathlib import Path

import numpy as np

from wavegrad_tf.core import description
from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.runtime import Request, Runtime

EXTRA = 'ONNX needs the extra `onnx`, as in pip install ".[onnx]"'


class OnnxRuntime(Runtime):
    kind = "onnx"

    def __init__(self, path: Path, threads: int | None = None) -> None:
        require(importlib.util.find_spec("onnxruntime"), EXTRA)
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads or 0, 4
        try:  # From bytes, so that the file cannot name others to read.
            self._session = onnxruntime.InferenceSession(
                path.read_bytes(), options, ["CPUExecutionProvider"]
            )
        except OSError:
            raise
        except Exception:  # Its errors have no base class of their own.
            raise InputError(f"{path}: damaged, cut off, or not an ONNX file") from None
        text = self._session.get_modelmeta().custom_metadata_map.get(description.NAME)
        require(text, f"{path} is an ONNX model, but not from `wavegrad-tf export onnx`")
        self.description = description.Description.from_json(text, path)

    def run(self, mel: np.ndarray, request: Request, first: int) -> np.ndarray:
        request.refuse_noise()
        return self._session.run(None, {"mel": np.ascontiguousarray(mel.T[None])})[0][0, 0]
