"""WaveGrad, the diffusion vocoder, for Keras 3, TF Serving and TFLite."""

import importlib
from typing import TYPE_CHECKING, Any

from wavegrad_tf.registration import register_with_keras as _register_with_keras

if TYPE_CHECKING:
    from wavegrad_tf.core.errors import InputError, InputWarning
    from wavegrad_tf.core.schedules import NoiseSchedule
    from wavegrad_tf.core.session import Session
    from wavegrad_tf.data.dataset import load_dataset
    from wavegrad_tf.family.settings import Config
    from wavegrad_tf.identifying import identify
    from wavegrad_tf.model.wavegrad import WaveGrad
    from wavegrad_tf.runtimes.vocoder import Vocoder
    from wavegrad_tf.training.checkpoints import Checkpoints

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
    "Config": "family.settings",
    "InputError": "core.errors",
    "InputWarning": "core.errors",
    "NoiseSchedule": "core.schedules",
    "Session": "core.session",
    "Vocoder": "runtimes.vocoder",
    "WaveGrad": "model.wavegrad",
    "identify": "identifying",
    "load_dataset": "data.dataset",
}

_register_with_keras()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
