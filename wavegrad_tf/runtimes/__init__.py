"""The three things that can run a model: Keras, a SavedModel and LiteRT.

Each is imported only when it is needed, so that a TFLite file never loads TensorFlow.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from wavegrad_tf import files
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError, warn
from wavegrad_tf.runtimes.base import Runtime

if TYPE_CHECKING:
    from wavegrad_tf.training.model import WaveGrad

__all__ = ["BUNDLED", "Runtime", "load_model", "load_runtime", "locate"]

BUNDLED = Path(__file__).parents[1] / "pretrained" / "mobile.keras"


def locate(model: files.PathLike | None) -> tuple[str, Path]:
    """What `model` is (`keras`, `saved-model` or `tflite`), and the file or folder to open."""
    if model is None or (model == "bundled" and not Path(model).exists()):
        return "keras", BUNDLED
    path = files.existing(model)
    if path.is_dir():
        versions = [p.parent for p in path.glob("*/saved_model.pb") if p.parent.name.isdecimal()]
        if (path / "saved_model.pb").is_file():
            return "saved-model", path
        if versions:
            return "saved-model", max(versions, key=lambda version: int(version.name))
        require(
            (path / "checkpoints").is_dir() or (path / "run.json").is_file(),
            f"{path} is neither a run folder nor a SavedModel",
        )
        return "keras", path
    with path.open("rb") as file:
        if file.read(8)[4:] == b"TFL3" or path.suffix.lower() == ".tflite":
            return "tflite", path
    if path.suffix != ".keras":
        raise InputError(
            f"{path} is not a .keras file, a run folder, a SavedModel or a .tflite file; "
            "a PyTorch checkpoint needs `wavegrad-tf import` first"
        )
    return "keras", path


def load_model(model: files.PathLike | None) -> "WaveGrad":
    """A Keras model, for the jobs that an export cannot do."""
    kind, path = locate(model)
    require(kind == "keras", f"{path} is an export; this needs a .keras file or a run folder")
    from wavegrad_tf.training.model import WaveGrad

    return WaveGrad.load(path)


def load_runtime(model: files.PathLike | None, threads: int | None = None) -> Runtime:
    require(threads is None or threads >= 1, f"threads must be at least 1, not {threads}")
    kind, path = locate(model)
    if kind == "tflite":
        from wavegrad_tf.runtimes.lite import LiteRuntime

        return LiteRuntime(path, threads)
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
