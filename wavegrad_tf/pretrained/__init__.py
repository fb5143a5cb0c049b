"""The models that ship with the package."""

import os
from pathlib import Path

from wavegrad_tf.config import PRESETS
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError

DEFAULT = "speech"
BUNDLED = Path(__file__).parent / "device.keras"
TRAINED = {
    "speech": BUNDLED.with_name("speech.keras"),
    "speech-tiny": BUNDLED.with_name("speech-tiny.keras"),
    "bundled": BUNDLED,
    "bundled-tiny": BUNDLED.with_name("tiny.keras"),
}
RESTORER = BUNDLED.with_name("restorer.npz")


def find_model(name: files.PathLike | None) -> Path:
    """The file or folder of that name, or else the trained model of that name. None: `speech`."""
    if name is None:
        return TRAINED[DEFAULT]
    # A folder of recordings is often called `speech`.
    if isinstance(name, str) and name in TRAINED and not _may_be_a_model(Path(name)):
        return TRAINED[name]
    if isinstance(name, str) and name in PRESETS and not os.path.exists(name):
        raise InputError(
            f"{name} is a preset, and has no weights; the trained models are {', '.join(TRAINED)}"
        )
    return files.existing(name)


def _may_be_a_model(path: Path) -> bool:
    signs = "run.json", "checkpoints", "saved_model.pb", "*/saved_model.pb"
    return path.is_file() or any(any(path.glob(sign)) for sign in signs)
