"""The mel of a recording, in NumPy, so that neither a TFLite model nor `mel` needs TensorFlow."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import files
from ..errors import require
from ..files import recordings
from . import bands
from .settings import MelConfig

_BLOCK_FRAMES = 512


def analyse(
    audio: np.ndarray | files.PathLike,
    sample_rate: float | None,
    config: MelConfig,
    cover: bool = False,
) -> tuple[np.ndarray, int]:
    """The mel of a file or an array, and its length in samples at the mel's rate."""
    if isinstance(audio, str | os.PathLike):
        blocks = recordings.read_blocks(audio, config.sample_rate)
    else:
        blocks = recordings.array_blocks(audio, sample_rate, config.sample_rate)
    lengths: list[int] = []

    # Without padding, the first frame lies within the clip. Zeros move it to the start of a hop.
    skipped = 0 if cover else -(-config.skip // config.hop)

    def counted() -> Iterator[np.ndarray]:
        if skipped:
            yield np.zeros(skipped * config.hop - config.skip, np.float32)
        for block in blocks:
            lengths.append(len(block))
            yield block

    mel = np.concatenate(list(mel_blocks(counted(), config, cover or skipped > 0)))
    if skipped:
        mel = mel[skipped:][: _count(sum(lengths), config)]
    if config.top_db:
        loudest = bands.to_log(mel.max(axis=0), config).max()
        mel = np.maximum(mel, bands.from_log(loudest - bands.top_range(config), config))
    return mel, sum(lengths)


def mel_blocks(
    blocks: Iterable[np.ndarray], config: MelConfig, cover: bool = False
) -> Iterator[np.ndarray]:
    """The mel, in pieces `[frames, mels]`, of a clip that arrives in pieces and is never whole.

    With `cover`, a last part of a hop gets a frame in any convention, so no audio is left over,
    and the frames line up with the audio even in one without padding.
    """
    hop, margin = config.hop, config.span + 1
    held, first = np.zeros(0, np.float32), 0
    for block in blocks:
        held = np.concatenate([held, block])
        while (count := min(len(held) // hop - margin - first, _BLOCK_FRAMES)) >= margin:
            yield _frames(held[: (first + count + margin) * hop], config, first, count)
            held, first = held[(first + count - margin) * hop :], margin
    frames = len(held) // hop + 1 if cover else _count(len(held), config)
    yield _frames(held, config, first, frames - first)


def _count(samples: int, config: MelConfig) -> int:
    least = config.shortest
    require(samples >= least, f"the audio is shorter than one frame of this mel, {least} samples")
    return config.frames(samples)


def _frames(audio: np.ndarray, config: MelConfig, first: int, count: int) -> np.ndarray:
    starts = (first + np.arange(count)) * config.hop - config.lead
    return bands.compress(energies(powers(audio, config, starts), config), config)


def powers(audio: np.ndarray, config: MelConfig, starts: np.ndarray) -> np.ndarray:
    """|STFT|², `[frames, bins]`, of the windows that begin at these samples."""
    margins = max(-starts.min(initial=0), 0), max(starts.max(initial=0) - len(audio), 0)

    def windows(signal: np.ndarray) -> np.ndarray:
        mode: Any = "constant" if config.padding == "zeros" else "reflect"
        padded = np.pad(signal, (margins[0], margins[1] + config.window), mode)
        return np.lib.stride_tricks.sliding_window_view(padded, config.window)[starts + margins[0]]

    frames = windows(audio - config.preemphasis * np.append(0, audio[:-1]))
    if config.framing == "kaldi":
        frames -= (1 - config.preemphasis) * windows(audio).mean(axis=1, keepdims=True)
    spectrum = np.fft.rfft(frames * bands.hann(config), config.fft)
    return spectrum.real**2 + spectrum.imag**2


def energies(power: np.ndarray, config: MelConfig) -> np.ndarray:
    """The filters' outputs, `[frames, mels]`."""
    return np.float32(power + config.power_epsilon) ** (config.power / 2) @ bands.filterbank(config)
