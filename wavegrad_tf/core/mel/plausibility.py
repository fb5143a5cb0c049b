"""Whether a mel's values could be those of a recording in a convention, and what else they fit."""

import dataclasses
import functools

import numpy as np

from . import bands, harmonics
from .conventions import CONVENTIONS, NORMALISED
from .settings import MelConfig

_RUNS, _RUN_FRAMES = 64, 64  # The excerpts that stand for a long mel.
_LOUD = 1.2  # The deviations above its mean at which a band's loudest tenth begins.
_CLIFF = 2.0  # In ln(magnitude): 17 dB.
_INAUDIBLE = -6.0  # As a level: some 60 dB under speech.
_USUAL_FLOOR = 1e-5
_SCALES = {"slaney": "Slaney", "htk": "HTK", "kaldi": "HTK"}
_USUAL_RATES = (16_000, 22_050, 24_000, 32_000)
_LEAST_CELLS = 1000  # Above the floor, for the texture to say anything.
# Speech is at least so like harmonics in its own bands, and no other bands beat those by so much.
_HARMONIC, _CLEARLY, _LEAST_FRAMES = 0.45, 1.08, 60
_UNTOLD = "Values show no rate or hop, so with a recording, `wavegrad-tf identify` is surer"


def misfit(mel: np.ndarray, config: MelConfig) -> str | None:
    """Why `[frames, mels]` is unlikely to be a recording's in this convention, if it is."""
    mel = _sample(mel)
    if config.mean and _looks_raw(mel, config):
        return "they look as if they were never normalised; leave the statistics out"
    if not config.mean and _looks_normalised(mel, config):
        return "they look normalised; name the statistics, as in --mel NAME:stats.npy"
    is_cramped = mel.min() < 0 or (len(mel) >= _LEAST_FRAMES and mel.max() < 5 * np.median(mel))
    if config.log == "none" and not config.mean and is_cramped:
        return "they may be logarithms"
    log = bands.to_log(mel, config)
    floor, ceiling = bands.log_limits(config)
    if np.mean(log < floor - 2) > 0.1 or np.mean(log > ceiling + 0.5) > 0.01:
        return (
            "they may be decibels" if np.ptp(mel) > 30 else "they may have another floor or scale"
        )
    log = _bare(log, config)
    level = _level(log, config)
    low, high = np.percentile(level, [1, 99])
    if level.mean() > -0.35 or high > 5:
        if 0 <= mel.min() < 0.1:
            return (
                "they may be scaled to 0..1" if mel.max() <= 1 else "the logarithm may be missing"
            )
        if np.ptp(mel) > 30:
            return "they may be decibels"
        return _loud_and_uneven(log, config) or (
            "they may be normalised by statistics, or come from audio that was not scaled to ±1"
        )

    if config.scale == "kaldi" and high < _INAUDIBLE and level.mean(axis=1).std() > 0.5:
        return "they may come from audio within ±1, where Kaldi takes 16-bit integers"

    # A recording's finest texture is that of noise, 0.7 to 1.2 times, at any level. So it shows
    # the scale of the logarithm. Only a prediction is smoother, and that keeps its range.
    texture = _texture(log, floor) / texture_of_noise(config)
    if 1.4 < texture < 3:
        return "they may be of power where magnitude is needed, or ln where log10 is"
    is_cramped = high - low < 6 and level.mean() > -4 and level.mean(axis=1).std() > 0.15
    if is_cramped and texture < 0.6 and config.log == "ln" and not config.mean:
        return "they may be log10 where ln is needed"
    shares = np.diff(bands.corners_hz(config))[1:] / (config.sample_rate / 2)
    if np.percentile(0.5 * np.sqrt(np.exp(2 * np.minimum(level, 30)) @ shares), 99) > 2:
        return _loud_and_uneven(log, config) or (
            "no audio within ±1 is so loud, so their filters, scale or statistics may differ"
        )
    if rate := _other_rate(level, config):
        return f"their highest bands are empty, just as in a mel that was made at {rate} Hz"
    return _unevenness(log, config)


def _loud_and_uneven(log: np.ndarray, config: MelConfig) -> str | None:
    """Filters of another scale mostly have another gain too, and are then the cause of both."""
    uneven = _unevenness(log, config)
    return uneven and f"no speech is so loud, and {uneven}"


def _unevenness(log: np.ndarray, config: MelConfig) -> str | None:
    if other := _better_bands(log, config):
        return (
            f"the voice's harmonics are unevenly spaced, and would be even in bands of the "
            f"{_SCALES[other.scale]} scale from {other.fmin_hz:g} to about {other.top_hz:g} Hz"
        )
    return None


def _better_bands(log: np.ndarray, config: MelConfig) -> MelConfig | None:
    """A convention whose bands suit the voice clearly better. Empty bands would hide its ripple."""
    if len(log) < _LEAST_FRAMES or not bands.filterbank(config).any(axis=0).all():
        return None
    fine = harmonics.ripple(log)
    # A tone or a held note has few harmonics, and fits many layouts by chance.
    if not fine.any() or np.linalg.norm(fine.mean(axis=0)) > 0.9:
        return None
    scores = {other: harmonics.evenness(fine, other) for other in _layouts(config)}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > max(_HARMONIC, _CLEARLY * scores[config]) else None


@functools.lru_cache(32)
def _layouts(config: MelConfig) -> list[MelConfig]:
    """One convention for each way in which so many bands are known to lie, and `config` itself."""
    twin = dataclasses.replace(config, scale="htk" if config.scale == "slaney" else "slaney")
    known = [other for other in CONVENTIONS.values() if other.mels == config.mels]
    return list({bands.corners_hz(own).tobytes(): own for own in (twin, *known, config)}.values())


def _looks_raw(mel: np.ndarray, config: MelConfig) -> bool:
    """Whether speech's loud frames lie where the statistics put them before they are applied."""
    mean, deviation = np.array(config.mean), np.abs(config.deviation or ())
    loud = np.percentile(mel, 90, axis=0)
    errors = [np.abs(loud - wanted).mean() for wanted in (mean + _LOUD * deviation, _LOUD)]
    is_lively = mel.std(axis=0).mean() > 0.3 * deviation.mean()
    return bool(is_lively and errors[0] < 0.5 * errors[1] and loud.mean() < 0 < errors[1] - 1)


def _looks_normalised(mel: np.ndarray, config: MelConfig) -> bool:
    """Each band is near a mean of 0 and a deviation of 1, where speech would be far quieter."""
    is_standard = np.abs(mel.mean(axis=0)).mean() < 0.8 and 0.5 < mel.std(axis=0).mean() < 1.6
    if not (is_standard and mel.min() < -0.5):
        return False
    return bool(_level(_bare(bands.to_log(mel, config), config), config).mean() > -1.5)


def _other_rate(level: np.ndarray, config: MelConfig) -> int | None:
    """Resampled audio ends in a cliff at half its first rate. Each mel has that in its own band."""
    loud = np.percentile(level, 80, axis=0)
    drops = [
        loud[band - 4 : band].mean() - loud[band + 2 :].max() for band in range(4, len(loud) - 5)
    ]
    if max(drops, default=0) < _CLIFF:
        return None
    cliff = 4 + np.flatnonzero(np.array(drops) > 0.8 * max(drops))[-1]

    def explains(other: MelConfig, rates: tuple[int, ...]) -> bool:
        edges = np.searchsorted(bands.corners_hz(other)[1:-1], 0.95 * np.array(rates) / 2)
        return other.mels == config.mels and bool((np.abs(edges - cliff) <= 2).any())

    if explains(config, (8000, 11_025, *_USUAL_RATES)):
        return None
    higher = (c for c in CONVENTIONS.values() if c.top_hz > 1.5 * config.top_hz)
    return next((other.sample_rate for other in higher if explains(other, _USUAL_RATES)), None)


def suggestion(mel: np.ndarray, own: MelConfig) -> str:
    """A sentence on the other conventions that fit a mel in either orientation, likeliest first.

    They are grouped by rate and hop, which no mel shows, and which its owner is likely to know.
    """
    scores: dict[tuple[str, int, int], tuple[bool, float]] = {}
    for name, config in CONVENTIONS.items():
        if config.mels in mel.shape and config != own:
            sample = _sample(mel if mel.shape[1] == config.mels else mel.T)
            if not np.isfinite(sample).all() or not (is_heard := np.ptp(sample, axis=1) > 0).any():
                continue
            sample = sample[is_heard]
            if spelt := _fitting_as(name, sample):
                fine = harmonics.ripple(_bare(bands.to_log(sample, config), config))
                evenness = harmonics.evenness(fine, config)
                scores[spelt, config.sample_rate, config.hop] = spelt == name, round(evenness, 2)
    groups: dict[str, list[str]] = {}
    for spelt, rate, hop in sorted(scores, key=scores.__getitem__, reverse=True):
        groups.setdefault(f"{rate} Hz, hop {hop}", []).append(spelt)
    if listed := " or ".join(f"{', '.join(names)} ({clock})" for clock, names in groups.items()):
        return f"Conventions that fit it: {listed}; name yours with --mel. {_UNTOLD}"
    return (
        "No named convention fits it; with a recording, `wavegrad-tf identify` finds its settings"
    )


def _fitting_as(name: str, mel: np.ndarray) -> str | None:
    """What `--mel` would be for this convention, with statistics or without, if either fits."""
    if not misfit(mel, CONVENTIONS[name]):
        return name
    is_standard = name in NORMALISED and abs(mel.mean()) < 1 and mel.std() < 2
    if is_standard and not _better_bands(mel, CONVENTIONS[name]):
        return f"{name}:STATS.npy"
    return None


def _bare(log: np.ndarray, config: MelConfig) -> np.ndarray:
    """ln(band), without an added floor that is high enough to hide speech, as in ln(1 + x)."""
    if not config.floor_added or config.floor <= _USUAL_FLOOR:
        return log
    return np.log(np.maximum(np.exp(np.minimum(log, 60)) - config.floor, _USUAL_FLOOR))


def _level(log: np.ndarray, config: MelConfig) -> np.ndarray:
    """ln of the magnitudes over white noise's at half of full scale, which no speech comes near."""
    return (log - loudest(config)) / config.power


def loudest(config: MelConfig) -> np.ndarray:
    """That noise's ln(band), `[mels]`."""
    noise = (0.44 * np.linalg.norm(bands.hann(config))) ** config.power
    areas = bands.filterbank(config).sum(axis=0)
    return np.log(noise * np.where(areas, areas, areas.max()))


def _texture(log: np.ndarray, floor: float) -> float:
    """The median second difference along both axes; NaN where there is too little to tell."""
    audible = np.where(log > floor + 0.1, log, np.nan)
    sizes = np.abs(np.diff(np.diff(audible, 2, axis=0), 2, axis=1))
    sizes = sizes[np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) >= _LEAST_CELLS else np.nan


@functools.lru_cache(16)
def texture_of_noise(config: MelConfig) -> float:
    noise = np.random.default_rng(0).standard_normal(2 * _RUN_FRAMES * config.hop + config.window)
    frames = np.lib.stride_tricks.sliding_window_view(noise, config.window)[:: config.hop]
    spectrum = np.abs(np.fft.rfft(frames * bands.hann(config), config.fft)) ** config.power
    return _texture(np.log(spectrum @ bands.filterbank(config) + 1e-30), -60)


def _sample(mel: np.ndarray) -> np.ndarray:
    if len(mel) > _RUNS * _RUN_FRAMES:
        mel = np.concatenate([part[:_RUN_FRAMES] for part in np.array_split(mel, _RUNS)])
    return np.asarray(mel, np.float64)
