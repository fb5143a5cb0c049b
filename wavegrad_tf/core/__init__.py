"""All that speaks without TensorFlow. Installed by itself, this folder is `wavegrad_lite`."""

from .errors import InputError, InputWarning
from .runner import Runner
from .session import Session

__all__ = ["InputError", "InputWarning", "Runner", "Session"]
