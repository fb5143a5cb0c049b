"""The mel of a recording, in NumPy, so that neither a TFLite model nor `mel` needs TensorFlow."""

import os
from collections.abc import Iterable, Iterator

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.audio import bands, recordings
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.validation import require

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

    def counted() -> Iterator[np.ndarray]:
        for block in blocks:
            lengths.append(len(block))
            yield block

    return np.concatenate(list(mel_blocks(counted(), config, cover))), sum(lengths)


def mel_blocks(
    blocks: Iterable[np.ndarray], config: MelConfig, cover: bool = False
) -> Iterator[np.ndarray]:
    """The mel, in pieces `[frames, mels]`, of a clip that arrives in pieces and is never whole.

    With `cover`, a last part of a hop gets a frame in any convention, so no audio is left over.
    """
    hop, margin = config.hop, config.span + 1
    held, first = np.zeros(0, np.float32), 0
    for block in blocks:
        held = np.concatenate([held, block])
        while (count := min(len(held) // hop - margin - first, _BLOCK_FRAMES)) >= margin:
            yield _frames(held[: (first + count + margin) * hop], config, first, count)
            held, first = held[(first + count - margin) * hop :], margin
    frames = len(held) // hop + 1 if cover else config.frames(len(held))
    require(frames, f"the audio is shorter than one frame of this mel, {hop} samples")
    yield _frames(held, config, first, frames - first)


def _frames(audio: np.ndarray, config: MelConfig, first: int, count: int) -> np.ndarray:
    audio = audio - config.preemphasis * np.append(0, audio[:-1])
    if config.padding == "zeros":
        padded = np.pad(audio, (config.lead, config.window))
    else:
        padded = np.pad(audio, (config.lead, config.window), "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, config.window)[:: config.hop]
    spectrum = np.fft.rfft(windows[first : first + count] * bands.hann(config), config.fft)
    power = np.float32(spectrum.real**2 + spectrum.imag**2 + config.power_epsilon)
    return bands.compress(power ** (config.power / 2) @ bands.filterbank(config), config)
