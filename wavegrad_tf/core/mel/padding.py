"""Frames that only fill a batch. As a mel, a frame of zeros is loud noise."""

import numpy as np

from ..errors import warn
from . import bands
from .settings import MelConfig

_LEAST_BANDS = 4  # With fewer, a real frame may be flat.


def find_padding(mel: np.ndarray, config: MelConfig, seen_real: bool = False) -> np.ndarray:
    """Which of `[frames, mels]` have one value in every band, and would be heard.

    No sound is so flat. But a mel that is flat throughout was made so, unless its value is 0.
    """
    flat = (mel.min(axis=1) == mel.max(axis=1)) & (config.mels >= _LEAST_BANDS)
    if flat.all() and not seen_real:
        flat &= mel[:, 0] == 0
    flat[flat] = bands.to_log(mel[flat], config).max(axis=1) > bands.log_limits(config)[0] + 0.5
    return flat


def without_padding(mel: np.ndarray, config: MelConfig, source: str) -> np.ndarray:
    """`mel` up to its last real frame, and with silence for any padding before that."""
    padding = find_padding(mel, config)
    if not padding.any():
        return mel
    warn_of_padding(mel[padding], f"{source} has {padding.sum()}")
    end = len(np.trim_zeros(~padding, "b"))
    return silenced(mel[:end], padding[:end], config)


def silenced(mel: np.ndarray, padding: np.ndarray, config: MelConfig) -> np.ndarray:
    return np.where(padding[:, None], bands.silence(config), mel)


def warn_of_padding(frames: np.ndarray, subject: str) -> None:
    warn(
        f"{subject} frames that are {frames[0, 0]:g} in every band. They are taken for a batch's "
        "padding, and are silent; cut them off, or give `lengths`"
    )
