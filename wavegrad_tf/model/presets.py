"""The models that can be asked for by name: presets, and those that come with weights."""

import os
from pathlib import Path

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, unknown
from wavegrad_tf.family.settings import Config
from wavegrad_tf.harmonic.settings import HarmonicConfig, harmonic_betas
from wavegrad_tf.paper.settings import PaperConfig

PRESETS: dict[str, Config] = {
    "harmonic": HarmonicConfig(),
    "harmonic-tiny": HarmonicConfig().replace(
        patches=((2, 20), (8, 11)), schedule=harmonic_betas(2), restorer=False
    ),
    "base": PaperConfig(),
    "large": PaperConfig().replace(repeats=2, up_dilations=[(1, 2, 4, 8)] * 5, crop_frames=60),
    "small": PaperConfig().replace(
        mel_channels=192,
        up_channels=(128, 128, 64, 32, 32),
        wave_channels=8,
        down_channels=(32, 32, 64, 128),
        batch_size=8,
        learning_rate=5e-4,
    ),
}
DEFAULT = "speech"
_WEIGHTS = Path(__file__).parents[1] / "pretrained"
TRAINED = {name: _WEIGHTS / f"{name}.keras" for name in ("speech", "speech-tiny")}


def preset(name: str) -> Config:
    if name not in PRESETS:
        raise unknown("preset", name, PRESETS)
    return PRESETS[name]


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
