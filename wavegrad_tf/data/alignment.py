"""Whether a predicted mel is that of a recording, frame by frame."""

import numpy as np
import scipy.ndimage

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig

_SEARCH_SECONDS, _ALLOWED_SECONDS, _STRETCH_SECONDS = 0.2, 0.015, 0.4
_SMOOTHEST_SECONDS = 0.08
_RANGE = 8.0  # In ln(magnitude). What lies further below the loudest says nothing.
_STEADY = 0.05  # A variance. A sound that changes less fits anywhere.
_LEAST_LIKENESS, _CLEARLY, _MOST_SHARE = 0.7, 0.7, 0.15
# Of a mel's changes, over the recording's. log10 for ln gives 0.43, and power for magnitude 2.
_SPREADS = 0.55, 1.6
_UNLIKE = "does not look like this recording"


def misalignment(predicted: np.ndarray, recorded: np.ndarray, config: MelConfig) -> str | None:
    """How two mels, `[frames, mels]` each, fail to show the same sounds at the same times."""
    logs = _logs(predicted, recorded, config)
    audible = np.maximum(logs, logs.max(axis=(1, 2), keepdims=True) - _RANGE)
    changes = _outlines(audible).var(axis=(1, 2))
    if changes.min() < _STEADY:
        return None if changes.max() < 10 * _STEADY else _UNLIKE
    theirs, ours = _outlines(_floored(logs, np.mean(audible[1] > logs[1])))
    theirs, ours = (x / (x.std() + 1e-6) for x in (theirs, ours))
    rate = config.sample_rate / config.hop
    reach, allowed = round(_SEARCH_SECONDS * rate), max(round(_ALLOWED_SECONDS * rate), 1)
    padded = np.pad(theirs, [(reach, reach), (0, 0)], "edge")
    lagged = (padded[lag:][: len(ours)] for lag in range(2 * reach + 1))
    errors = np.array([np.mean((shifted - ours) ** 2, axis=1) for shifted in lagged])
    errors = scipy.ndimage.uniform_filter1d(errors, round(_STRETCH_SECONDS * rate))
    in_time, best = errors[reach - allowed : reach + allowed + 1].min(axis=0), errors.min(axis=0)
    if 1 - best.mean() / 2 < _LEAST_LIKENESS:
        return _UNLIKE
    is_off = best < _CLEARLY * in_time - 0.02
    if is_off.mean() > _MOST_SHARE:
        lag = np.percentile(np.abs(errors.argmin(axis=0)[is_off] - reach), 90) / rate
        return f"is up to about {1000 * lag:.0f} ms out of step with this recording"
    spread = np.divide(*_loud_parts(logs, config).std(axis=1))
    if not _SPREADS[0] < spread < _SPREADS[1]:
        return f"is on another scale: its values vary {spread:.1f} times as much as the recording's"
    return None


def gain(predicted: np.ndarray, recorded: np.ndarray, config: MelConfig) -> float:
    """What brings a recording to the level of its predicted mel."""
    theirs, ours = _loud_parts(_logs(predicted, recorded, config), config)
    return float(np.exp(np.mean(theirs - ours)))


def _logs(predicted: np.ndarray, recorded: np.ndarray, config: MelConfig) -> np.ndarray:
    """Both in ln(magnitude), `[2, frames, mels]`."""
    count = min(len(predicted), len(recorded))
    return bands.to_log(np.stack([predicted[:count], recorded[:count]]), config) / config.power


def _floored(logs: np.ndarray, share: float = 0) -> np.ndarray:
    """With `share` of each on a floor, or as much as the convention's floor hides of either."""
    share = max(share, *(np.mean(log == log.min()) for log in logs))
    return np.maximum(logs, np.quantile(logs, min(share, 0.9), axis=(1, 2), keepdims=True))


def _outlines(logs: np.ndarray) -> np.ndarray:
    """Without the harmonics, which a prediction lacks, and without each band's mean."""
    logs = scipy.ndimage.gaussian_filter(logs, (0, 1, logs.shape[2] / 40))
    return logs - logs.mean(axis=1, keepdims=True)


def _loud_parts(logs: np.ndarray, config: MelConfig) -> np.ndarray:
    """The louder half of both, smoother than any prediction."""
    widths = 0, _SMOOTHEST_SECONDS * config.sample_rate / config.hop, config.mels / 16
    logs = scipy.ndimage.gaussian_filter(_floored(logs), widths)
    return logs[:, logs[1] >= np.median(logs[1])]
