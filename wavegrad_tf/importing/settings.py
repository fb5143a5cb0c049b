"""Our settings for a PyTorch WaveGrad, from its checkpoint and the config beside it."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require, warn
from wavegrad_tf.core.files.pytorch import as_array
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.foreign import coqui_mel

Settings = dict[str, Any]

# The reverse of the paper's text. The other order would load as well, and sound wrong.
_PEER_DILATIONS = ((1, 2, 1, 2),) * 2 + ((1, 2, 4, 8),) * 3


def lmnt(path: Path, content: dict[str, Any]) -> Settings:
    params = content.get("params") or {}
    if "sample_rate" not in params:
        warn(f"{path} does not state its sample rate, so 22050 is assumed; see --set sample_rate")
    betas = params.get("noise_schedule", "training-1000")
    if (array := as_array(betas)) is not None:
        betas = array.tolist()
    return {
        "mel": dataclasses.replace(
            CONVENTIONS["lmnt"], sample_rate=params.get("sample_rate", 22_050)
        ),
        "factors": (5, 5, 3, 2, 2),
        "up_dilations": _PEER_DILATIONS,
        "level_scale": 1,
        "clamp": "state",
        "schedule": betas,
        "training_schedule": betas,
    }


def ivanvovk(path: Path, content: dict[str, Any]) -> Settings:
    config = _config_beside(path)
    data, net, training = (config[f"{part}_config"] for part in ("data", "model", "training"))
    names = {
        "sample_rate": "sample_rate",
        "fft": "n_fft",
        "window": "win_length",
        "hop": "hop_length",
    }
    names |= {"mels": "n_mels", "fmin_hz": "f_min", "fmax_hz": "f_max"}

    def betas(name: str) -> np.ndarray:
        first, last = training[name]["betas_range"]
        return np.linspace(first, last, training[name]["n_iter"])

    return {
        "mel": dataclasses.replace(
            CONVENTIONS["ivanvovk"], **{k: data[v] for k, v in names.items()}
        ),
        "factors": net["factors"],
        "up_dilations": net["upsampling_dilations"],
        "down_dilations": net["downsampling_dilations"],
        "upsampling": "linear",
        "clamp": "prediction",
        "schedule": betas("test_noise_schedule"),
        "training_schedule": betas("training_noise_schedule"),
    }


def coqui(path: Path, content: dict[str, Any]) -> Settings:
    is_embedded = isinstance(content.get("config"), dict) and not _beside(path).is_file()
    config = content["config"] if is_embedded else _config_beside(path)
    net = config["model_params"]

    def betas(name: str) -> np.ndarray:
        return np.linspace(*(config[name][key] for key in ("min_val", "max_val", "num_steps")))

    return {
        "mel": coqui_mel(config["audio"], path.parent),
        "factors": net["upsample_factors"],
        "up_dilations": net["upsample_dilations"],
        "down_dilations": [(1, 2, 4)] * (len(net["upsample_factors"]) - 1),
        "encoding": "coqui",
        "level_scale": 1,
        "clamp": "state",
        "schedule": betas("test_noise_schedule"),
        "training_schedule": betas("train_noise_schedule"),
    }


def _beside(path: Path) -> Path:
    return path.parent / "config.json"


def _config_beside(path: Path) -> Any:
    require(
        _beside(path).is_file(),
        f"{_beside(path)} is missing; put the config that {path.name} was trained with there",
    )
    return files.read_json(_beside(path), last_counts=True)
