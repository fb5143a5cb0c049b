"""Running an ONNX file, without TensorFlow."""

import importlib.util
from pathlib import Path

import numpy as np

from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.runtime import DESCRIPTION_NAME, Runtime, keeps_its_noise
from wavegrad_tf.core.schedules import NoiseSchedule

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
        description = self._session.get_modelmeta().custom_metadata_map.get(DESCRIPTION_NAME)
        require(description, f"{path} is an ONNX model, but not from `wavegrad-tf export onnx`")
        self._read_description(description.encode(), path)

    def speak(self, mel: np.ndarray) -> np.ndarray:
        return self._session.run(None, {"mel": np.ascontiguousarray(mel.T[None])})[0][0, 0]

    def run(
        self,
        mel: np.ndarray,
        schedule: NoiseSchedule,
        seed: int,
        offset: int,
        noise: np.ndarray | None,
    ) -> np.ndarray:
        if self.config.diffusion.needs_noise:
            keeps_its_noise(seed, noise)
        return self.speak(mel)
