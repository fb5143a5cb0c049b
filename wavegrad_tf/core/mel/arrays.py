"""Mels as people hand them over: put into one layout, and checked against a convention."""

import numbers
from typing import Any

import numpy as np

from ..errors import InputError, require, unknown, warn
from ..files import recordings
from . import orientation
from .padding import find_padding
from .plausibility import lacks_statistics, misfit, suggestion
from .settings import MelConfig

LAYOUTS = ("frames-first", "bands-first")


def as_array(value: Any) -> np.ndarray:
    """Also of a PyTorch tensor that is on a GPU, has a gradient, or is in bfloat16."""
    if hasattr(value, "detach") and value.is_floating_point():
        value = value.detach().cpu().float()
    return np.asarray(value)


def first_frames(mel: np.ndarray, count: Any, config: MelConfig, source: str) -> np.ndarray:
    """A mel in either orientation without its padding, which may hold anything."""
    mel = mel.T if mel.ndim == 2 and len(mel) == config.mels != mel.shape[1] else mel
    require(
        isinstance(count, numbers.Real) and count in range(1, len(mel) + 1),
        f"the length of {source} must be from 1 to its {len(mel)} frames, not {count}",
    )
    return mel[: int(count)]


def check_layout(layout: str | None) -> str | None:
    if layout is not None and layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    return layout


def in_layout(mel: np.ndarray, config: MelConfig, layout: str | None, source: str) -> np.ndarray:
    """With its bands last, if a `layout` says where they are."""
    if check_layout(layout) is None or mel.ndim < 2:
        return mel
    turned = mel.swapaxes(-1, -2) if layout == "bands-first" else mel
    require(
        turned.shape[-1] == config.mels or config.mels not in turned.shape[-2:],
        f"{source} has shape {list(mel.shape)}, which is not {layout} with {config.mels} bands",
    )
    return turned


def laid_out(mel: np.ndarray, config: MelConfig, layout: str | None, source: str) -> np.ndarray:
    """The same, where without a `layout` the values settle what the shape leaves open."""
    return in_layout(mel, config, layout or shown_layout(mel, config, source), source)


def shown_layout(mel: np.ndarray, config: MelConfig, source: str) -> str | None:
    """That of a mel or a batch whose other axis could hold bands too. None where none is needed."""
    if mel.ndim < 2 or config.mels not in mel.shape[-2:] or not mel.size or not _is_float(mel):
        return None
    is_turned = mel.shape[-1] != config.mels
    frames = mel.swapaxes(-1, -2) if is_turned else mel
    other = frames.shape[-2]
    if other not in orientation.rivals(config):
        return None
    frames = frames.reshape(-1, other, config.mels)
    twin = frames.swapaxes(1, 2) if other == config.mels else frames[:, :1, :1]
    if ((frames == twin) | (np.isnan(frames) & np.isnan(twin))).all():
        return None
    is_first = orientation.is_frames_first(frames, config)
    if other == config.mels:
        require(
            is_first is not None,
            f"{source} is square, and its values do not show which axis is time; "
            f"give its layout, {' or '.join(LAYOUTS)}",
        )
        return LAYOUTS[not is_first]
    if not is_first:
        raise InputError(
            f"{source} has shape {list(mel.shape)}, and {'may be' if is_first is None else 'is'} "
            f"{config.mels} frames of {other} bands by its values, but {config.mels} bands are "
            f"needed. {suggestion(frames[0].T, config, other)}. If it does have {config.mels} "
            f"bands, give its layout, {LAYOUTS[is_turned]}"
        )
    return LAYOUTS[is_turned]


def _is_float(mel: np.ndarray) -> bool:
    return mel.dtype.kind == "f" or mel.dtype.name == "bfloat16"


def check_mel(mel: np.ndarray, config: MelConfig, source: str, judge: bool = True) -> np.ndarray:
    """`mel` in either orientation as float32 `[frames, mels]`. `judge` also looks at its range."""
    require(_is_float(mel), f"{source} must hold floats, not {mel.dtype}")
    require(mel.size, f"{source} is empty: its shape is {list(mel.shape)}")
    if mel.ndim != 2:
        advice = ""
        if mel.ndim == 3:
            is_batch = config.mels in mel.shape[1:]
            advice = "; it is a batch" if is_batch else f". {suggestion(mel[0], config)}"
        raise InputError(f"{source} must be [frames, {config.mels}], not {list(mel.shape)}{advice}")
    if config.mels not in mel.shape:
        raise InputError(
            f"{source} has shape {list(mel.shape)}, but {config.mels} bands are needed. "
            f"{suggestion(mel, config)}"
        )
    mel = mel if mel.shape[1] == config.mels else mel.T
    recordings.check_duration(len(mel) * config.hop / config.sample_rate, source)
    with np.errstate(over="ignore"):
        mel = np.asarray(mel, np.float32)
    require(
        np.isfinite([mel.min(), mel.max()]).all(),
        f"{source} holds NaN or infinite values; if they are log(0), add a floor such as 1e-5",
    )
    if judge:
        check_values(mel, config, source)
    return mel


def check_values(mel: np.ndarray, config: MelConfig, source: str) -> None:
    """Warns of unlikely ones. Those that plainly lack their statistics would be noise."""
    if (padding := find_padding(mel, config)).any():
        mel = mel[~padding]
    if len(mel) and (problem := misfit(mel, config)):
        require(
            not lacks_statistics(mel, config),
            f"{source} is louder than any speech, as a normalised mel is; name its statistics, as "
            "in --mel NAME:stats.npy, or have `wavegrad-tf identify` find its settings",
        )
        warn(
            f"{source} has values from {mel.min():.3g} to {mel.max():.3g}, unlike this "
            f"model's mels: {problem}. {suggestion(mel, config)}"
        )
