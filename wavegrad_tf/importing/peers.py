"""The three PyTorch WaveGrads: what each calls its tensors, and what its settings mean."""

import dataclasses
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from wavegrad_tf import files, pickles
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.conventions import CONVENTIONS, read_statistics
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import warn

Settings = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Peer:
    """The names of convs have `{i}` for the block's number, and `{next}` for one more."""

    name: str
    settings: Callable[[Path, dict[str, Any]], Settings]  # From the checkpoint's path and content.
    wave_conv: str
    mel_conv: str
    out_conv: str
    dblock: tuple[str, ...]  # The skip conv, then the three others.
    ublock: tuple[str, ...]  # The skip conv, then the four others.
    film: tuple[str, ...]  # The first conv, then one for shift and scale, or one for each.
    interpolates: bool = False  # Downsampling takes the middle of a run, not its first sample.
    buffers: tuple[str, ...] = ()  # Prefixes of tensors that are not weights.


# The reverse of the paper's text. The other order would load as well, and sound wrong.
_PEER_DILATIONS = ((1, 2, 1, 2),) * 2 + ((1, 2, 4, 8),) * 3


def _lmnt(path: Path, content: dict[str, Any]) -> Settings:
    params = content.get("params") or {}
    if "sample_rate" not in params:
        warn(f"{path} does not state its sample rate, so 22050 is assumed; see --set sample_rate")
    betas = params.get("noise_schedule", "training-1000")
    if isinstance(betas, pickles.Recipe):
        betas = pickles.float_array(betas)
    elif hasattr(betas, "tolist"):
        betas = betas.tolist()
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


def _ivanvovk(path: Path, content: dict[str, Any]) -> Settings:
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


def _coqui(path: Path, content: dict[str, Any]) -> Settings:
    is_embedded = isinstance(content.get("config"), dict) and not _beside(path).is_file()
    config = content["config"] if is_embedded else _config_beside(path)
    net = config["model_params"]

    def betas(name: str) -> np.ndarray:
        return np.linspace(*(config[name][key] for key in ("min_val", "max_val", "num_steps")))

    return {
        "mel": _coqui_mel(config["audio"], path.parent),
        "factors": net["upsample_factors"],
        "up_dilations": net["upsample_dilations"],
        "down_dilations": [(1, 2, 4)] * (len(net["upsample_factors"]) - 1),
        "encoding": "coqui",
        "level_scale": 1,
        "clamp": "state",
        "schedule": betas("test_noise_schedule"),
        "training_schedule": betas("train_noise_schedule"),
    }


def _coqui_mel(audio: Any, folder: Path) -> MelConfig:
    require(
        audio.get("stft_pad_mode", "reflect") == "reflect" and audio.get("do_amp_to_db_mel", True),
        "of Coqui's mels, only logarithmic ones with reflect padding are supported",
    )
    rate, window, hop = audio["sample_rate"], audio.get("win_length", 0), audio.get("hop_length")
    if hop is None:
        window = int(audio["frame_length_ms"] / 1000 * rate)
        hop = int(window * audio["frame_shift_ms"] / audio["frame_length_ms"])
    gain = audio.get("spec_gain", 20)
    scaling: Settings = {}
    if audio.get("signal_norm", True) and audio.get("stats_path"):
        # The stated path is one on its author's machine.
        names = (PureWindowsPath(audio["stats_path"]).name, "scale_stats.npy")
        found = [folder / name for name in names if (folder / name).is_file()]
        require(found, f"the config asks for per-band statistics; put scale_stats.npy in {folder}")
        scaling = read_statistics(found[0])
    elif audio.get("signal_norm", True):
        high, least = audio.get("max_norm", 4.0), audio.get("min_level_db", -100)
        low = -high if audio.get("symmetric_norm", True) else 0
        per_db = (high - low) / -least
        gain *= per_db
        scaling = {"log_offset": low - per_db * (audio.get("ref_level_db", 20) + least)}
        scaling["clip"] = (low, high) if audio.get("clip_norm", True) else None
    return MelConfig(
        rate,
        audio["fft_size"],
        window,
        hop,
        audio["num_mels"],
        audio.get("mel_fmin") or 0,
        audio.get("mel_fmax"),
        preemphasis=audio.get("preemphasis") or 0,
        log="ln" if audio.get("log_func") == "np.log" else "log10",
        floor=1e-8 if "log_func" in audio else 1e-5,  # Configs of 2020 have no `log_func`.
        log_gain=gain,
        **scaling,
    )


def _beside(path: Path) -> Path:
    return path.parent / "config.json"


def _config_beside(path: Path) -> Any:
    require(
        _beside(path).is_file(),
        f"{_beside(path)} is missing; put the config that {path.name} was trained with there",
    )
    return files.read_json(_beside(path))


_FIRST, _SECOND = "nn.ublocks.{i}.first_block", "nn.ublocks.{i}.second_block_main_branch"

PEERS = (
    Peer(
        "lmnt",
        _lmnt,
        wave_conv="downsample.0",
        mel_conv="first_conv",
        out_conv="last_conv",
        dblock=tuple(
            f"downsample.{{next}}.{c}" for c in ("residual_dense", "conv.0", "conv.1", "conv.2")
        ),
        ublock=tuple(f"upsample.{{i}}.block{c}" for c in ("1", "2.0", "2.1", "3.0", "3.1")),
        film=("film.{i}.input_conv", "film.{i}.output_conv"),
    ),
    Peer(
        "ivanvovk",
        _ivanvovk,
        wave_conv="nn.dblock_preconv.conv1d",
        mel_conv="nn.ublock_preconv.conv1d",
        out_conv="nn.ublock_postconv.conv1d",
        dblock=(
            "nn.dblocks.{i}.residual_branch.0.conv1d",
            *(f"nn.dblocks.{{i}}.main_branch.{c}.convolution.conv1d" for c in (1, 2, 3)),
        ),
        ublock=(
            f"{_FIRST}_residual_branch.0.conv1d",
            f"{_FIRST}_main_branch.upsampling.2.conv1d",
            f"{_FIRST}_main_branch.modulation.convolution.conv1d",
            f"{_SECOND}.modulation_0.convolution.conv1d",
            f"{_SECOND}.modulation_1.convolution.conv1d",
        ),
        film=tuple(
            f"nn.films.{{i}}.{c}.conv1d" for c in ("signal_conv.0", "shift_conv", "scale_conv")
        ),
        interpolates=True,
        buffers=("betas", "alphas", "sqrt_", "posterior_"),
    ),
    Peer(
        "Coqui",
        _coqui,
        wave_conv="y_conv",
        mel_conv="x_conv",
        out_conv="out_conv",
        dblock=("dblocks.{i}.res_block", *(f"dblocks.{{i}}.main_block.{c}" for c in range(3))),
        ublock=(
            "ublocks.{i}.res_block",
            *(f"ublocks.{{i}}.{part}_block.{c}" for part in ("main", "out") for c in range(2)),
        ),
        film=("film.{i}.input_conv", "film.{i}.output_conv"),
    ),
)
