"""A voice's harmonics are evenly spaced in Hz, but only if a mel's bands are put where they lie."""

import functools

import numpy as np

from . import bands
from .settings import MelConfig

_PITCHES_HZ = np.geomspace(70, 520, 320)
_MOST_FRAMES, _LOUD_SHARE, _LOW_SHARE = 100, 0.4, 0.65
_SMOOTHING_BANDS = 2.0


def ripple(mel: np.ndarray) -> np.ndarray:
    """The fine structure of the lower bands in the loud frames of `[frames, mels]`."""
    low = mel[:, : _low(mel.shape[1])]
    loud = np.argsort(low.mean(axis=1))[-max(round(_LOUD_SHARE * len(mel)), 1) :]
    low = low[loud[:: -(-len(loud) // _MOST_FRAMES)]]
    return _unit(low @ _high_pass(low.shape[1]))


def evenness(fine: np.ndarray, config: MelConfig) -> float:
    """How like the harmonics of some pitch a `ripple` is, if it has `config`'s bands. Up to 1."""
    return float((fine @ _combs(config).T).max(axis=1).mean())


@functools.lru_cache(64)
def _combs(config: MelConfig) -> np.ndarray:
    """`[pitches, bands]`. A band that is as wide as the pitch cannot show it."""
    peaks, widths = low_bands(config)
    multiples, pitches = peaks / _PITCHES_HZ[:, None], _PITCHES_HZ[:, None]
    combs = np.cos(2 * np.pi * np.maximum(multiples, 0.5)) * np.exp(-4 * (widths / pitches) ** 2)
    return _unit(combs @ _high_pass(len(peaks)))


def low_bands(config: MelConfig) -> np.ndarray:
    """The peaks and the widths, in Hz, of the bands that a `ripple` has: `[2, bands]`."""
    corners = bands.corners_hz(config)
    return np.array([corners[1:-1], (corners[2:] - corners[:-2]) / 2])[:, : _low(config.mels)]


@functools.lru_cache(16)
def _high_pass(count: int) -> np.ndarray:
    blur = np.exp(-0.5 * (np.subtract.outer(range(count), range(count)) / _SMOOTHING_BANDS) ** 2)
    return np.eye(count) - blur / blur.sum(axis=0)


def _low(mels: int) -> int:
    return max(round(_LOW_SHARE * mels), 1)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)
