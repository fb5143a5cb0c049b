"""Faults that a listener hears at once, and that the distances and PESQ all but miss."""

import numpy as np
import scipy.ndimage
import scipy.signal

_SHORTEST_REPEAT, _LONGEST_REPEAT = 0.05, 4.0  # In seconds. Shorter ones are a voice's pitch.
_FULL_SCALE = 0.999
_CLICK_SECONDS, _CLICK_RATIO, _QUIETEST_CLICK = 0.002, 4.0, 2e-3


def repetition(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """How much more the audio is like itself at some lag than the recording is, from 0 to 1."""
    lags = slice(round(_SHORTEST_REPEAT * rate), round(_LONGEST_REPEAT * rate))
    wanted, made = (_self_likeness(audio, rate)[lags] for audio in (reference, generated))
    return float(max(made.max(initial=0) - wanted.max(initial=0), 0))


def clipping(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """The percentage of samples at full scale, beyond the recording's own."""
    wanted, made = (np.mean(np.abs(audio) >= _FULL_SCALE) for audio in (reference, generated))
    return float(100 * max(made - wanted, 0))


def clicks(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """Clicks a minute: bursts 12 dB above their surroundings, and above the recording there."""
    size = max(round(_CLICK_SECONDS * rate), 1)
    bends = (np.diff(audio, 2) for audio in (reference, generated))
    wanted, made = (np.abs(x[: len(x) // size * size]).reshape(-1, size).max(1) for x in bends)
    usual = np.maximum(
        scipy.ndimage.maximum_filter1d(wanted, 21), scipy.ndimage.median_filter(made, 21)
    )
    is_click = made > np.maximum(_CLICK_RATIO * usual, _QUIETEST_CLICK)
    return float(scipy.ndimage.label(is_click)[1] * 60 * rate / len(generated))


def _self_likeness(audio: np.ndarray, rate: int) -> np.ndarray:
    """The autocorrelation of the audio at an even level, so that pauses count as much as speech."""
    change = np.diff(audio.astype(np.float64), prepend=audio[:1])  # Without hum, which repeats.
    level = np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(change**2, rate // 20)))
    even = change / np.maximum(level, 1e-5)
    return np.abs(scipy.signal.correlate(even, even, method="fft")[len(even) - 1 :]) / (
        even @ even + 1e-9
    )
