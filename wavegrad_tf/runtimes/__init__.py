"""What can run a model: Keras, a SavedModel, LiteRT and ONNX Runtime.

Each is imported only when it is needed, so that a TFLite file never loads TensorFlow.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, warn
from wavegrad_tf.core.runtime import Runtime
from wavegrad_tf.model.presets import find_model

if TYPE_CHECKING:
    from wavegrad_tf.model.wavegrad import WaveGrad

__all__ = ["load_model", "load_runtime", "locate"]


def locate(model: files.PathLike | None) -> tuple[str, Path]:
    """What `model` is (`keras`, `saved-model`, `tflite` or `onnx`), and what to open."""
    path = find_model(model)
    if path.is_dir():
        if (path / "checkpoints").is_dir() or (path / "run.json").is_file():
            return "keras", path
        versions = [p.parent for p in path.glob("*/saved_model.pb") if p.parent.name.isdecimal()]
        if (path / "saved_model.pb").is_file():
            return "saved-model", path
        require(versions, f"{path} is neither a run folder nor a SavedModel")
        return "saved-model", max(versions, key=lambda version: int(version.name))
    with path.open("rb") as file:
        if file.read(8)[4:] == b"TFL3" or path.suffix.lower() == ".tflite":
            return "tflite", path
    if path.suffix.lower() == ".onnx":
        return "onnx", path
    if path.suffix != ".keras":
        raise InputError(
            f"{path} is not a .keras file, a run folder, a SavedModel, a .tflite or a .onnx file; "
            "a PyTorch checkpoint needs `wavegrad-tf import` first"
        )
    return "keras", path


def load_model(model: "WaveGrad | files.PathLike | None") -> "WaveGrad":
    """A Keras model, for the jobs that an export cannot do."""
    if not isinstance(model, str | os.PathLike | None):
        require(
            hasattr(model, "denoiser"),
            f"this needs a WaveGrad or its file, not a {type(model).__name__}",
        )
        return model
    kind, path = locate(model)
    require(kind == "keras", f"{path} is an export; this needs a .keras file or a run folder")
    from wavegrad_tf.model.wavegrad import WaveGrad

    return WaveGrad.load(path)


def load_runtime(model: files.PathLike | None, threads: int | None = None) -> Runtime:
    require(threads is None or threads >= 1, f"threads must be at least 1, not {threads}")
    kind, path = locate(model)
    if kind == "tflite":
        from wavegrad_tf.core.lite import LiteRuntime

        return LiteRuntime(path, threads)
    if kind == "onnx":
        from wavegrad_tf.runtimes.onnx import OnnxRuntime

        return OnnxRuntime(path, threads)
    if threads:
        _limit_tensorflow(threads)
    if kind == "saved-model":
        from wavegrad_tf.runtimes.saved_model import SavedModelRuntime

        return SavedModelRuntime(path)
    from wavegrad_tf.runtimes.keras_model import KerasRuntime

    return KerasRuntime(load_model(path))


def _limit_tensorflow(threads: int) -> None:
    import tensorflow as tf

    try:
        tf.config.threading.set_intra_op_parallelism_threads(threads)
        tf.config.threading.set_inter_op_parallelism_threads(1)
    except RuntimeError:
        warn("TensorFlow is running already, and keeps its threads; `threads` has no effect")
