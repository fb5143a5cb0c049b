"""Mels as people hand them over: put into one layout, and checked against a convention."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.plausibility import misfit, suggestion
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError, warn

_JUDGED_FRAMES = 64  # Of a stream, before its range says anything about its convention.


def analyse(
    audio: np.ndarray | files.PathLike,
    sample_rate: float | None,
    config: MelConfig,
    cover: bool = False,
) -> tuple[np.ndarray, int]:
    """The mel of a file or an array, and its length in samples at the mel's rate."""
    from wavegrad_tf.audio.mel import mel_blocks

    if isinstance(audio, str | os.PathLike):
        blocks = recordings.read_blocks(audio, config.sample_rate)
    else:
        blocks = recordings.array_blocks(audio, sample_rate, config.sample_rate)
    lengths: list[int] = []

    def counted() -> Iterator[np.ndarray]:
        for block in blocks:
            lengths.append(len(block))
            yield block

    return np.concatenate(list(mel_blocks(counted(), config, cover))), sum(lengths)


def is_mel_file(path: files.PathLike) -> bool:
    return Path(path).suffix.lower() == ".npy"


def read_mel(path: files.PathLike, config: MelConfig) -> np.ndarray:
    """A `.npy` file as checked float32 `[frames, mels]`."""
    array = files.read_array(files.existing(path))
    while array.ndim > 2 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    require(array.ndim != 3, f"{path} holds a batch, {list(array.shape)}; save one mel to a file")
    warn_if_square(array, config, str(path))
    return check_mel(array, config, str(path))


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
    require(mel.ndim == 2, f"{source} must be [frames, {config.mels}], not {list(mel.shape)}")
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
    for number, chunk in enumerate(map(np.asarray, chunks)):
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
    if problem := misfit(mel, config):
        warn(
            f"{source} has values from {mel.min():.3g} to {mel.max():.3g}, unlike this "
            f"model's mels: {problem}. {suggestion(mel, config)}"
        )
