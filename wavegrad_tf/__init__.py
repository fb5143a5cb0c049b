"""WaveGrad, the diffusion vocoder, for Keras 3, TF Serving and TFLite."""

import importlib
from typing import TYPE_CHECKING, Any

from wavegrad_tf.compat import serve_old_paths as _serve_old_paths
from wavegrad_tf.registration import register_with_keras as _register_with_keras

if TYPE_CHECKING:
    from wavegrad_tf.config import Config
    from wavegrad_tf.data.dataset import load_dataset
    from wavegrad_tf.diffusion.schedules import NoiseSchedule
    from wavegrad_tf.errors import InputError, InputWarning
    from wavegrad_tf.identifying import identify
    from wavegrad_tf.model import WaveGrad
    from wavegrad_tf.runtimes.session import Session
    from wavegrad_tf.training.checkpoints import Checkpoints
    from wavegrad_tf.vocoder import Vocoder

__version__ = "0.1.0"

__all__ = [
    "Checkpoints",
    "Config",
    "InputError",
    "InputWarning",
    "NoiseSchedule",
    "Session",
    "Vocoder",
    "WaveGrad",
    "identify",
    "load_dataset",
]

# Imported on first use, so that `--help` and TFLite models do without TensorFlow.
_HOMES = {
    "Checkpoints": "training.checkpoints",
    "Config": "config",
    "InputError": "errors",
    "InputWarning": "errors",
    "NoiseSchedule": "diffusion.schedules",
    "Session": "runtimes.session",
    "Vocoder": "vocoder",
    "WaveGrad": "model",
    "identify": "identifying",
    "load_dataset": "data.dataset",
}

_register_with_keras()
_serve_old_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
