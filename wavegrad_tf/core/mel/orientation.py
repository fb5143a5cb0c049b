"""Which axis of a mel is time, where its shape does not say. `page/orientation.js` is its twin."""

import numpy as np

from . import bands, harmonics
from .conventions import CONVENTIONS
from .settings import MelConfig

SURE, LIKELY = 6.0, 3.0  # In ln(odds): enough to speak a mel, and enough to refuse one.
LEAST_BANDS = 40  # Fewer show too little of a voice.
USUAL_BANDS = 80
# A logistic regression on `contrast`, by `benchmarks/orientation.py`.
WEIGHTS = (20.3, 3.8, 2.8, -4.3, -3.5, -3.0, -9.2, 7.5, -4.9)
_FLOOR_SHARE = 0.08  # Of its range. A prediction hovers about its floor.
_MOST_MELS = 16  # Of a batch.


def rivals(config: MelConfig) -> dict[int, MelConfig]:
    """For each number of frames that could as well be one of bands, a convention with so many."""
    return {rival.mels: rival for rival in reversed([config, *CONVENTIONS.values()])}


def is_frames_first(mels: np.ndarray, config: MelConfig) -> bool | None:
    """Whether `[batch, n, config.mels]` have n frames, and not n bands. None if that is unclear.

    n is one of `rivals`. Unless it is the usual number of bands, or the same, the shape is trusted
    where the values do not speak against it.
    """
    other = rivals(config)[mels.shape[1]]
    each = [_odds(mel.astype(np.float64), config, other) for mel in mels[:_MOST_MELS]]
    odds = sum(each) / len(each) ** 0.5
    if odds >= SURE or odds <= -(SURE if other is config else LIKELY):
        return odds > 0
    is_likely = other.mels == USUAL_BANDS and config.mels >= LEAST_BANDS
    return None if is_likely or other is config else True


def _odds(mel: np.ndarray, config: MelConfig, other: MelConfig) -> float:
    if plain := int(_is_plainly_frames(mel, config)) - int(_is_plainly_frames(mel.T, other)):
        return 2 * SURE * plain
    return float(contrast(mel, config, other) @ WEIGHTS) if config.mels >= LEAST_BANDS else 0.0


def _is_plainly_frames(mel: np.ndarray, config: MelConfig) -> bool:
    """Whether it ends in a batch's zeros, where those are not its floor, or is all silence."""
    is_padded = (mel < 0).any() and not mel[-1].any()
    return bool(is_padded or np.abs(mel - bands.silence(config)).max() < 1e-3)


def contrast(mel: np.ndarray, config: MelConfig, other: MelConfig) -> np.ndarray:
    """The signs of speech in `mel` less those in its transpose; fainter if little is heard."""
    heard = np.isfinite(mel) & (mel != mel[:1]).any(axis=0)
    heard &= (mel != mel[:, :1]).any(axis=1, keepdims=True)
    if not heard.any():
        return np.zeros(len(WEIGHTS))
    mel = np.where(heard, mel, mel[heard].min())
    mel = np.log(mel + config.floor) if config.log == "none" and mel.min() >= 0 else mel
    mel = np.maximum(mel - mel.min() - _FLOOR_SHARE * np.ptp(mel), 0)
    mel, weight = mel / (mel.std() + 1e-9), np.mean(mel > 0)
    return np.clip(_signs(mel, config) - _signs(mel.T, other), -1.5, 1.5) * weight


def _signs(mel: np.ndarray, config: MelConfig) -> np.ndarray:
    """Of `[frames, mels]`, with its floor at 0.

    A voice has evenly spaced harmonics. Sounds begin faster than they end. The lowest bands ripple,
    and hold their shape. The higher ones are smooth, and change with each syllable.
    """
    heard, rises = np.where(mel > 0, mel, np.nan), mel[2:] - mel[:-2]
    across = heard[:, 4:] - heard[:, :-4]

    def size(differences: np.ndarray, low: float, high: float) -> float:
        part = np.abs(differences[:, int(low * config.mels) : int(high * config.mels)])
        return np.log((np.nansum(part) + 2) / (np.isfinite(part).sum() + 20))

    return np.array(
        [
            harmonics.evenness(harmonics.ripple(mel), config),
            np.mean(rises**3) / (np.mean(rises**2) ** 1.5 + 1e-9) / 2,
            size(np.diff(heard, 2), 0, 0.1),
            size(np.diff(heard[4:] - heard[:-4]), 0, 0.1),
            size(across, 0.3, 0.6),
            size(across, 0.6, 1),
            *(size(heard[lag:] - heard[:-lag], 0.6, 1) for lag in (1, 4, 16)),
        ]
    )
