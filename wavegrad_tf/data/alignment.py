"""Whether a predicted mel is that of a recording, frame by frame."""

import numpy as np
import scipy.ndimage

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig

_SEARCH_SECONDS, _ALLOWED_SECONDS, _STRETCH_SECONDS = 0.2, 0.015, 0.4
_RANGE = 8.0  # In ln(magnitude). What lies further below the loudest says nothing.
_LEAST_LIKENESS, _CLEARLY, _MOST_SHARE = 0.6, 0.7, 0.15


def misalignment(predicted: np.ndarray, recorded: np.ndarray, config: MelConfig) -> str | None:
    """How two mels, `[frames, mels]` each, fail to show the same sounds at the same times."""
    count, rate = min(len(predicted), len(recorded)), config.sample_rate / config.hop
    theirs, ours = (_outline(mel[:count], config) for mel in (predicted, recorded))
    if np.mean(ours**2) < 0.05:  # A steady sound fits anywhere.
        return None
    reach, allowed = round(_SEARCH_SECONDS * rate), max(round(_ALLOWED_SECONDS * rate), 1)
    padded = np.pad(theirs, [(reach, reach), (0, 0)], "edge")
    errors = np.array([np.mean((padded[i:][:count] - ours) ** 2, 1) for i in range(2 * reach + 1)])
    errors = scipy.ndimage.uniform_filter1d(errors, round(_STRETCH_SECONDS * rate))
    in_time, best = errors[reach - allowed : reach + allowed + 1].min(axis=0), errors.min(axis=0)
    if best.mean() > (1 - _LEAST_LIKENESS) * np.mean(ours**2 + theirs**2):
        return "does not look like this recording"
    is_off = best < _CLEARLY * in_time - 0.02 * np.mean(ours**2)
    if is_off.mean() > _MOST_SHARE:
        lag = np.abs(errors.argmin(axis=0)[is_off] - reach).max() / rate
        return f"is up to {1000 * lag:.0f} ms out of step with this recording"
    return None


def _outline(mel: np.ndarray, config: MelConfig) -> np.ndarray:
    """Without the harmonics, which a prediction lacks, and without each band's mean."""
    log = bands.to_log(mel, config) / config.power
    log = scipy.ndimage.gaussian_filter(np.maximum(log, log.max() - _RANGE), (1, config.mels / 40))
    return log - log.mean(axis=0)
