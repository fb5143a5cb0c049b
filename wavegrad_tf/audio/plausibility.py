"""Whether a mel's values could be those of a recording in a convention, and what else they fit."""

import functools

import numpy as np

from wavegrad_tf.audio import bands
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.conventions import CONVENTIONS, NORMALISED

_RUNS, _RUN_FRAMES = 64, 64  # The excerpts that stand for a long mel.
_LEAST_CELLS = 1000  # Above the floor, for the texture to say anything.


def misfit(mel: np.ndarray, config: MelConfig) -> str | None:
    """Why `[frames, mels]` is unlikely to be a recording's in this convention, if it is."""
    mel = _sample(mel)
    log = bands.to_log(mel, config)
    floor, ceiling = bands.log_limits(config)
    if np.mean(log < floor - 2) > 0.1 or np.mean(log > ceiling + 0.5) > 0.01:
        return (
            "they may be decibels" if np.ptp(mel) > 30 else "they may have another floor or scale"
        )
    level = _level(mel, config)
    low, high = np.percentile(level, [1, 99])
    if level.mean() > -0.35 or high > 5:
        if 0 <= mel.min() < 0.1:
            return (
                "they may be scaled to 0..1" if mel.max() <= 1 else "the logarithm may be missing"
            )
        if np.ptp(mel) > 30:
            return "they may be decibels"
        return "they may be normalised, or come from audio that was not scaled to ±1"

    # A recording's finest texture is that of noise, 0.7 to 1.2 times, at any level. So it shows
    # the scale of the logarithm. Only a prediction is smoother, and that keeps its range.
    texture = _texture(log, floor) / _texture_of_noise(config)
    if 1.4 < texture < 3:
        return "they may be of power where magnitude is needed, or ln where log10 is"
    is_cramped = high - low < 6 and level.mean() > -4 and level.mean(axis=1).std() > 0.15
    if is_cramped and texture < 0.6 and config.log == "ln" and not config.mean:
        return "they may be log10 where ln is needed"
    shares = np.diff(bands.corners_hz(config))[1:] / (config.sample_rate / 2)
    if np.percentile(0.5 * np.sqrt(np.exp(2 * np.minimum(level, 30)) @ shares), 99) > 2:
        return "no audio within ±1 is so loud, so their filters or their scale may differ"
    return None


def suggestion(mel: np.ndarray, own: MelConfig) -> str:
    """A sentence on the other conventions that fit a mel in either orientation."""
    fitting = []
    for name, config in CONVENTIONS.items():
        if config.mels in mel.shape and config != own:
            sample = _sample(mel if mel.shape[1] == config.mels else mel.T)
            if not np.isfinite(sample).all():
                continue
            if not misfit(sample, config):
                fitting.append(name)
            elif name in NORMALISED and abs(sample.mean()) < 1 and sample.std() < 2:
                fitting.append(f"{name}:STATS.npy")
    if fitting:
        return (
            f"Conventions that fit it: {', '.join(fitting)}; name yours with --mel or convention="
        )
    return "No named convention fits it; `wavegrad-tf info` shows the settings to make it with"


def _level(mel: np.ndarray, config: MelConfig) -> np.ndarray:
    """ln of the magnitudes over white noise's at half of full scale, which no speech comes near."""
    noise = (0.44 * np.linalg.norm(bands.hann(config))) ** config.power
    areas = bands.filterbank(config).sum(axis=0)
    return (bands.to_log(mel, config) - np.log(noise * areas + 1e-12)) / config.power


def _texture(log: np.ndarray, floor: float) -> float:
    """The median second difference along both axes; NaN where there is too little to tell."""
    audible = np.where(log > floor + 0.1, log, np.nan)
    sizes = np.abs(np.diff(np.diff(audible, 2, axis=0), 2, axis=1))
    sizes = sizes[np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) >= _LEAST_CELLS else np.nan


@functools.lru_cache(16)
def _texture_of_noise(config: MelConfig) -> float:
    noise = np.random.default_rng(0).standard_normal(2 * _RUN_FRAMES * config.hop + config.window)
    frames = np.lib.stride_tricks.sliding_window_view(noise, config.window)[:: config.hop]
    spectrum = np.abs(np.fft.rfft(frames * bands.hann(config), config.fft)) ** config.power
    return _texture(np.log(spectrum @ bands.filterbank(config) + 1e-30), -60)


def _sample(mel: np.ndarray) -> np.ndarray:
    if len(mel) > _RUNS * _RUN_FRAMES:
        mel = np.concatenate([part[:_RUN_FRAMES] for part in np.array_split(mel, _RUNS)])
    return np.asarray(mel, np.float64)
