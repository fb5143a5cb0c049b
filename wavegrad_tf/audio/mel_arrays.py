"""Mels as people hand them over: put into one layout, and checked against a convention."""

import importlib
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.padding import find_padding
from wavegrad_tf.audio.plausibility import misfit, suggestion
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError, warn

_JUDGED_FRAMES = 64  # Of a stream, before its range says anything about its convention.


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


def warn_if_square(mel: np.ndarray, config: MelConfig, source: str) -> None:
    if mel.shape == (config.mels, config.mels):
        warn(f"{source} is square, and is read as [frames, mels]; transpose it if it is not")


def check_mel(mel: np.ndarray, config: MelConfig, source: str, judge: bool = True) -> np.ndarray:
    """`mel` in either orientation as float32 `[frames, mels]`. `judge` also looks at its range."""
    require(
        mel.dtype.kind == "f" or mel.dtype.name == "bfloat16",
        f"{source} must hold floats, not {mel.dtype}",
    )
    require(mel.size, f"{source} is empty: its shape is {list(mel.shape)}")
    if mel.ndim != 2:
        advice = f". {suggestion(mel[0], config)}" if mel.ndim == 3 else ""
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
        _judge(mel, config, source)
    return mel


def check_chunks(chunks: Iterable[Any], config: MelConfig) -> Iterator[np.ndarray]:
    """Square chunks are read the way that the last unambiguous one lay."""
    transposed = False
    opening: list[np.ndarray] = []
    for number, chunk in enumerate(map(as_array, chunks)):
        if not chunk.size:
            continue
        chunk = np.atleast_2d(chunk[0] if chunk.ndim == 3 and len(chunk) == 1 else chunk)
        if chunk.shape[0] != chunk.shape[1]:
            transposed = chunk.shape[1] != config.mels
        chunk = chunk.T if transposed else chunk
        # A copy, as the caller may fill the same buffer again.
        chunk = check_mel(chunk, config, f"chunk {number}", judge=False).copy()
        if sum(map(len, opening)) < _JUDGED_FRAMES:
            opening.append(chunk)
            if sum(map(len, opening)) >= _JUDGED_FRAMES:
                _judge(np.concatenate(opening), config, "the stream")
        yield chunk
    if 0 < sum(map(len, opening)) < _JUDGED_FRAMES:
        _judge(np.concatenate(opening), config, "the stream")


def _judge(mel: np.ndarray, config: MelConfig, source: str) -> None:
    if (padding := find_padding(mel, config)).any():
        mel = mel[~padding]
    if len(mel) and (problem := misfit(mel, config)):
        warn(
            f"{source} has values from {mel.min():.3g} to {mel.max():.3g}, unlike this "
            f"model's mels: {problem}. {suggestion(mel, config)}"
        )


def __getattr__(name: str) -> Any:
    """What released programs import from here, and now has a module of its own."""
    homes = {"analyse": "analysis", "is_mel_file": "mel_files", "read_mel": "mel_files"}
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__package__}.{homes[name]}"), name)
