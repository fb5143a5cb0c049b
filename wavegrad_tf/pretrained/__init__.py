"""The model that ships with the package."""

import os
from pathlib import Path

from wavegrad_tf import files
from wavegrad_tf.config import PRESETS
from wavegrad_tf.errors import InputError

BUNDLED = Path(__file__).parent / "mobile.keras"


def find_model(name: files.PathLike | None) -> Path:
    """The file or folder of that name. None and `bundled` mean the bundled model."""
    if name is None or (name == "bundled" and not os.path.exists(name)):
        return BUNDLED
    if name in PRESETS and not os.path.exists(name):
        raise InputError(f"{name} is a preset, and has no weights; the trained model is `bundled`")
    return files.existing(name)
