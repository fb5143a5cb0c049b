"""A mel convention's constants, in NumPy: its window, its filters and its compression."""

import functools
import math

import numpy as np

from .settings import MelConfig

PHASE_PERIOD = 16  # Frames after which the first phases of Griffin-Lim repeat.
CLOCK_DIALS = (7, 11, 13, 17, 19, 23)  # See `clocks.py`.
SHARPENING_REACH = 10  # Frames on each side that decide how one is sharpened.

_SLANEY_KNEE_HZ, _SLANEY_KNEE_MEL, _SLANEY_LOG_STEP = 1000.0, 15.0, math.log(6.4) / 27


def hann(config: MelConfig) -> np.ndarray:
    """The window, `[window]`, which is nearly always a periodic Hann."""
    periodic, symmetric = np.hanning(config.window + 1)[:-1], np.hanning(config.window)
    shapes = {"hann": periodic, "symmetric-hann": symmetric, "povey": symmetric**0.85}
    window = shapes.get(config.window_shape, 0.08 + 0.92 * periodic)
    return (window / np.linalg.norm(window) if config.unit_window else window).astype(np.float32)


def bins_hz(config: MelConfig) -> np.ndarray:
    return np.fft.rfftfreq(config.fft, 1 / config.sample_rate)


def corners_hz(config: MelConfig) -> np.ndarray:
    """The `mels + 2` frequencies at which the triangular filters start, peak and end."""
    stretch = _stretch(config)
    return stretch * spaced_hz(np.array([config.fmin_hz, config.top_hz]) / stretch, config)


def spaced_hz(ends: np.ndarray, config: MelConfig) -> np.ndarray:
    """`mels + 2` frequencies, evenly spaced on the scale, from each of `[2, ...]` ends."""
    if config.scale != "slaney":
        low, high = np.log1p(ends / 700)
        return 700 * np.expm1(np.linspace(low, high, config.mels + 2))
    knee_hz, knee, step = _SLANEY_KNEE_HZ, _SLANEY_KNEE_MEL, _SLANEY_LOG_STEP
    low, high = knee * np.minimum(ends / knee_hz, 1) + np.log(np.maximum(ends / knee_hz, 1)) / step
    mel = np.linspace(low, high, config.mels + 2)
    return knee_hz * np.minimum(mel / knee, 1) * np.exp(step * np.maximum(mel - knee, 0))


@functools.lru_cache(16)
def filterbank(config: MelConfig) -> np.ndarray:
    """The filters, `[bins, mels]`. Equal to librosa's, whose import alone takes seconds."""
    corners, bins = corners_hz(config), bins_hz(config)
    widths = corners[2:] - corners[:-2]
    if config.scale == "kaldi":
        corners, bins = np.log1p(corners / 700), np.log1p(bins / 700)
    filters = np.stack(
        [np.interp(bins, corners[m : m + 3], [0, 1, 0]) for m in range(config.mels)], axis=1
    )
    if config.has_equal_areas:
        filters *= 2 * _stretch(config) / widths
    return filters.astype(np.float32)


def emphasised_filterbank(config: MelConfig) -> np.ndarray:
    """The filters with the pre-emphasis in them, which is, near enough, a gain on each bin."""
    turn = np.exp(-2j * np.pi * bins_hz(config) / config.sample_rate)
    emphasis = np.abs(1 - config.preemphasis * turn) ** config.power
    return (filterbank(config) * emphasis[:, None]).astype(np.float32)


def mean_filterbank(config: MelConfig) -> tuple[np.ndarray, np.ndarray]:
    """Those filters, scaled to give each band's mean, and the `[mels]` areas that they had."""
    filters = emphasised_filterbank(config)
    areas = np.where(filters.any(axis=0), filters.sum(axis=0), np.float32(1))
    return filters / areas @ filling(config), areas


@functools.lru_cache(16)
def filling(config: MelConfig) -> np.ndarray:
    """`[mels, mels]`: an empty band, whose filter lies between two bins, gets its neighbours'."""
    has_bins, rows = filterbank(config).any(axis=0), np.eye(config.mels)
    full = np.flatnonzero(has_bins) if has_bins.any() else range(config.mels)
    return np.array([np.interp(range(config.mels), full, row[full]) for row in rows], np.float32)


@functools.lru_cache(16)
def rebinned(config: MelConfig, other: MelConfig) -> np.ndarray:
    """The filters of `mean_filterbank`, for the bins of `other`, between which it interpolates."""
    ours, theirs = bins_hz(config), bins_hz(other)
    step = max(theirs[1], ours[1])  # With less, some of their bins would fall between two of ours.
    shares = np.maximum(1 - np.abs(theirs[:, None] - ours) / step, 0) * (theirs[1] / step)
    return shares.astype(np.float32) @ mean_filterbank(config)[0]


def coverage(filters: np.ndarray) -> np.ndarray:
    """`[bins]`: 1 where some of the `filters`, `[bins, mels]`, see a bin well, and 0 where none."""
    heights = filters / np.maximum(filters.max(axis=0), 1e-30)
    return np.minimum(2 * heights.sum(axis=1), 1).astype(np.float32)


def skips_rumble(config: MelConfig) -> bool:
    """Whether the mel begins beyond the main lobe around 0 Hz, and so misses the lowest bins."""
    return config.fmin_hz > 2 * config.sample_rate / config.window


def roll_off(config: MelConfig, power: float) -> np.ndarray:
    """`[bins]`. A mel says nothing of what lies beyond its ends, but speech falls away there."""
    hz = bins_hz(config)
    below = np.minimum((hz + 20) / (config.fmin_hz + 20), 1) ** 2 if skips_rumble(config) else 1
    return (below * np.maximum(hz / config.top_hz, 1) ** -power).astype(np.float32)


@functools.lru_cache(16)
def interpolation(config: MelConfig) -> np.ndarray:
    """The matrix that spreads one value a band over the FFT's bins, `[mels, bins]`."""
    peaks, bins = corners_hz(config)[1:-1], bins_hz(config)
    return np.array([np.interp(bins, peaks, row) for row in np.eye(config.mels)], np.float32)


def log_line(config: MelConfig) -> tuple[np.ndarray, np.ndarray]:
    """The slope and intercept, each `[mels]`, from `ln(band)`, or a bare band, to its value."""
    mean = np.array(config.mean or [0.0] * config.mels)
    deviation = np.array(config.deviation or [1.0] * config.mels)
    slope, intercept = _gain(config) / deviation, (config.log_offset - mean) / deviation
    return slope.astype(np.float32), intercept.astype(np.float32)


def log_limits(config: MelConfig) -> tuple[float, float]:
    """The range to which the floor and the clipping hold `ln(band)`."""
    low, high = math.log(config.floor or 1e-30), math.inf
    if config.clip:
        clip_low, high = ((value - config.log_offset) / _gain(config) for value in config.clip)
        low = max(low, clip_low)
    return low, high


def to_log(mel: np.ndarray, config: MelConfig) -> np.ndarray:
    """`ln(band)` from a convention's values, `[..., mels]`."""
    slope, intercept = log_line(config)
    log = (mel - intercept) / slope
    if config.log == "none":
        return np.log(np.maximum(log, np.float32(config.floor)))
    return log if config.floor else np.where(log == 0, np.float32(log_limits(config)[0]), log)


def from_log(log: np.ndarray, config: MelConfig) -> np.ndarray:
    """A convention's values, `[..., mels]`, from `ln(band)`."""
    slope, intercept = log_line(config)
    log = np.clip(log, *log_limits(config))
    return (slope * (np.exp(log) if config.log == "none" else log) + intercept).astype(np.float32)


def top_range(config: MelConfig) -> float:
    """`top_db`, in ln(band)."""
    return math.inf if config.top_db is None else config.top_db * config.power * math.log(10) / 20


def compress(energy: np.ndarray, config: MelConfig) -> np.ndarray:
    """A convention's values from the filters' outputs, `[..., mels]`."""
    with np.errstate(divide="ignore"):
        log = np.log(energy + config.floor * config.floor_added)
    return from_log(log if config.floor else np.where(energy > 0, log, 0), config)


def silence(config: MelConfig) -> np.ndarray:
    """A frame of digital silence, `[mels]`, at the bottom of the convention's range."""
    return from_log(np.full(config.mels, -np.inf), config)


def _gain(config: MelConfig) -> float:
    return config.log_gain / (math.log(10) if config.log == "log10" else 1)


def _stretch(config: MelConfig) -> float:
    """Filters that were built for another rate lie that much higher."""
    return config.sample_rate / (config.filter_rate or config.sample_rate)
