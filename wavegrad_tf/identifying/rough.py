"""A first guess from correlations: when a mel's frames lie, and where its bands do."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import energies, powers
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.identifying.evidence import Clock, Evidence

RATES = (8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)

_MOST_LOST_FRAMES = 18  # Without padding.
_CENTRES = np.arange(-0.004, 0.135, 0.001)  # In seconds: where the first frame's middle may lie.
_GRID = 320


class Timing(NamedTuple):
    likeness: float  # Of the two loudnesses' changes, up to 1.
    rate: int
    hop: int
    centre: float  # Of the first frame, in seconds.


def timings(evidence: Evidence) -> list[Timing]:
    """Each rate and hop that give about so many frames, the likeliest first."""
    fine = MelConfig(16_000, 512, 512, 16, 24, 100, 3800)
    audio = evidence.at(fine.sample_rate)
    starts = np.arange(0, len(audio), fine.hop) - fine.lead
    theirs = _loudness(np.log(energies(powers(audio, fine, starts), fine) + 1e-5))
    ours, frames = _loudness(_standard(evidence.mel[: evidence.count])), len(evidence.mel)
    wanted, found = _unit(ours[2:] - ours[:-2], 0), []
    for rate in {*RATES, evidence.rate}:
        samples = evidence.samples(rate)
        for hop in range(
            max(samples // (frames + _MOST_LOST_FRAMES), 8), samples // (frames - 3) + 2
        ):
            seconds = _CENTRES[:, None] + np.arange(len(ours)) * hop / rate
            made = np.interp(seconds * 1000, np.arange(len(theirs)), theirs)
            scores = _unit(made[:, 2:] - made[:, :-2], 1) @ wanted
            found.append(Timing(float(scores.max()), rate, hop, _CENTRES[scores.argmax()]))
    return sorted(found, reverse=True)


def layouts(evidence: Evidence, clock: Clock, rate: int, window: int) -> list[MelConfig]:
    """For each scale, the range at which the bands best follow narrow bands of the recording."""
    count, fft = evidence.mel.shape[1], max(2 ** (window - 1).bit_length(), 2048)
    grid = MelConfig(rate, fft, window, 1, _GRID, 0, scale="htk")
    narrow = np.exp(evidence.log_energies(grid, clock))
    narrow = np.log(scipy.ndimage.gaussian_filter1d(narrow, 0.35 * _GRID / count, axis=1))
    ours = _standard(evidence.mel)[evidence.frames]
    table = _unit(_ripple(ours, 1.5), 0).T @ _unit(_ripple(narrow, 1.5 * _GRID / count), 0)
    peaks, found = bands.corners_hz(grid)[1:-1], []
    scale: Any
    for scale in ("slaney", "htk"):
        lows, highs = np.arange(0, 320, 8), np.geomspace(1500, rate / 2, 400)
        base = dataclasses.replace(grid, mels=count, scale=scale)
        ends = np.array(list(itertools.product(lows, highs)))
        places = np.interp(bands.spaced_hz(ends.T, base)[1:-1], peaks, range(_GRID))
        scores = sum(map(np.interp, places, [range(_GRID)] * count, table)) / count
        low, high = ends[np.argmax(scores)]
        found.append(dataclasses.replace(base, fmin_hz=low, fmax_hz=min(high, rate / 2)))
    return found


def _standard(mel: np.ndarray) -> np.ndarray:
    """At one scale in each band."""
    return (mel - mel.mean(axis=0)) / (mel.std(axis=0) + 1e-9)


def _loudness(log: np.ndarray) -> np.ndarray:
    return _standard(log)[:, : 3 * log.shape[1] // 4 + 1].mean(axis=1)


def _ripple(log: np.ndarray, width: float) -> np.ndarray:
    log = _standard(log)
    return log - scipy.ndimage.gaussian_filter1d(log, width, axis=1)


def _unit(x: np.ndarray, axis: int) -> np.ndarray:
    x = x - x.mean(axis=axis, keepdims=True)
    return x / (np.linalg.norm(x, axis=axis, keepdims=True) + 1e-12)
