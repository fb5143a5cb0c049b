"""Whether a mel's values could be those of a recording in a convention, and what else they fit.

`page/plausibility.js` is the twin of `misfit`, and the tests hold both to the same cases.
"""

import dataclasses
import functools

import numpy as np

from . import bands, harmonics
from .conventions import CONVENTIONS, NORMALISED, name_of
from .settings import MelConfig

_RUNS, _RUN_FRAMES = 64, 64  # The excerpts that stand for a long mel.
_NOISE_FRAMES = 400
_LOUD = 1.2  # The deviations above its mean at which a band's loudest tenth begins.
_CLIFF = 2.0  # In ln(magnitude): 17 dB.
_INAUDIBLE = -6.0  # As a level: some 60 dB under speech.
_LOUDEST_AUDIO = 2  # As an RMS, with room for the error of reading it from a mel.
_USUAL_FLOOR = 1e-5
_SCALES = {"slaney": "Slaney", "htk": "HTK", "kaldi": "HTK"}
_USUAL_RATES = (16_000, 22_050, 24_000, 32_000)
_LEAST_CELLS = 300  # Above the floor, for the texture to say anything.
# Speech is at least so like harmonics in its own bands, and no other bands beat those by so much.
_HARMONIC, _CLEARLY, _LEAST_FRAMES = 0.45, 1.08, 60
_IDENTIFY = "with a recording, the full package's `wavegrad-tf identify` finds its settings"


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
    high = np.percentile(level, 99)
    if _is_deafening(level):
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

    loudness = _loudness(level, config)
    if cause := _other_logarithm(log, level, loudness, config):
        return cause
    if loudness > _LOUDEST_AUDIO:
        return _loud_and_uneven(log, config) or (
            "no audio within ±1 is so loud, so their filters, scale or statistics may differ"
        )
    if rate := _other_rate(level, config):
        return f"their highest bands are empty, just as in a mel that was made at {rate} Hz"
    return _unevenness(log, config)


def lacks_statistics(mel: np.ndarray, config: MelConfig) -> bool:
    """Whether it is too loud for a convention whose programs save mels both raw and normalised."""
    is_plain_log10 = (config.log, config.log_gain) == ("log10", 1)
    if config.mean or not (is_plain_log10 or name_of(config) in NORMALISED):
        return False
    mel = _sample(mel)
    level = _level(_bare(bands.to_log(mel, config), config), config)
    is_loud = _is_deafening(level) or _loudness(level, config) > _LOUDEST_AUDIO
    return is_loud or _looks_normalised(mel, config)


def _is_deafening(level: np.ndarray) -> bool:
    return bool(level.mean() > -0.35 or np.percentile(level, 99) > 5)


def _loudness(level: np.ndarray, config: MelConfig) -> float:
    """The RMS of the audio in the loudest frames."""
    power = np.exp(2 * np.minimum(level, 30)) @ shares(config)
    return float(np.percentile(0.5 * np.sqrt(power), 99))


def _other_logarithm(
    log: np.ndarray, level: np.ndarray, loudness: float, config: MelConfig
) -> str | None:
    """A recording's finest texture is near that of noise at any level, and so shows the scale of
    the logarithm. Only a prediction or a held note is smoother, and those keep their level."""
    heard = np.where(log > max(bands.log_limits(config)[0], log.min()) + 0.1, log, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        fine, steps = map(np.divide, _roughness(heard), roughness_of_noise(config))
    texture, thirds = _median(fine), [_median(third) for third in np.array_split(fine, 3, axis=1)]

    # Speech changes more within a long window. Vibrato roughens only the bands of its harmonics.
    usual = max(np.sqrt(config.window / config.sample_rate / 0.05), 1)
    if 1.3 * usual < texture < 3 and not any(third < 1.05 * usual for third in thirds):
        return "they may be of power where magnitude is needed, or ln where log10 is"
    if config.log != "ln" or config.mean:
        return None
    # log10 of power is 0.87 times ln of magnitude, and mostly 11 dB or more above it.
    is_loud = loudness > 0.6 or (len(log) >= 2 * _LEAST_FRAMES and np.percentile(level, 80) > -1.7)
    has_round_floor = log.min() < -4.5 and abs(log.min() - round(log.min())) < 1e-5
    is_shrunk = len(log) >= _LEAST_FRAMES and 0.45 < thirds[0] < 0.75 and _median(steps) > 0.95
    if config.power == 1 and is_shrunk and (is_loud or has_round_floor):
        return "they may be log10 of power where ln of magnitude is needed"
    low, high = np.percentile(level, [1, 99])
    if high - low < 6 and level.mean() > -4 and level.mean(axis=1).std() > 0.15 and texture < 0.6:
        return "they may be log10 where ln is needed"
    return None


def _loud_and_uneven(log: np.ndarray, config: MelConfig) -> str | None:
    """Filters of another scale mostly have another gain too, and are then the cause of both."""
    uneven = _unevenness(log, config)
    return uneven and f"no speech is so loud, and {uneven}"


def _unevenness(log: np.ndarray, config: MelConfig) -> str | None:
    if other := _better_bands(log, config):
        even = f"would be even in bands of {band_names(other)}"
        return f"the voice's harmonics are unevenly spaced, and {even}"
    return None


def band_names(config: MelConfig) -> str:
    scale = _SCALES[config.scale]
    return f"the {scale} scale from {config.fmin_hz:g} to about {config.top_hz:g} Hz"


def _better_bands(log: np.ndarray, config: MelConfig) -> MelConfig | None:
    """A convention whose bands suit the voice clearly better."""
    if len(log) < _LEAST_FRAMES or not layouts(config):
        return None
    fine = harmonics.ripple(log)
    # A tone or a held note has few harmonics, and fits many layouts by chance.
    if not fine.any() or np.linalg.norm(fine.mean(axis=0)) > 0.9:
        return None
    scores = {other: harmonics.evenness(fine, other) for other in layouts(config)}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > max(_HARMONIC, _CLEARLY * scores[config]) else None


@functools.lru_cache(32)
def layouts(config: MelConfig) -> list[MelConfig]:
    """One convention for each way in which so many bands are known to lie, and `config` itself."""
    if not bands.filterbank(config).any(axis=0).all():
        return []  # Empty bands hide the voice's ripple.
    twin = dataclasses.replace(config, scale="htk" if config.scale == "slaney" else "slaney")
    known = [other for other in CONVENTIONS.values() if other.mels == config.mels]
    return list(
        {bands.corners_hz(layout).tobytes(): layout for layout in (twin, *known, config)}.values()
    )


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
    return rate_of_cliff(4 + np.flatnonzero(np.array(drops) > 0.8 * max(drops))[-1], config)


def rate_of_cliff(cliff: int, config: MelConfig) -> int | None:
    """The rate of another mel in which resampled audio ends at this band, if not in this one."""

    def explains(other: MelConfig, rates: tuple[int, ...]) -> bool:
        edges = np.searchsorted(bands.corners_hz(other)[1:-1], 0.95 * np.array(rates) / 2)
        return other.mels == config.mels and bool((np.abs(edges - cliff) <= 2).any())

    if explains(config, (8000, 11_025, *_USUAL_RATES)):
        return None
    higher = (c for c in CONVENTIONS.values() if c.top_hz > 1.5 * config.top_hz)
    return next((other.sample_rate for other in higher if explains(other, _USUAL_RATES)), None)


def suggestion(mel: np.ndarray, assumed: MelConfig, mels: int | None = None) -> str:
    """A sentence on the other conventions that fit a mel in either orientation, likeliest first.

    They are grouped by rate and hop, which no mel shows, and which its owner is likely to know.
    `mels` is the number of its bands, where that is known.
    """
    scores: dict[tuple[str, int, int], tuple[bool, float]] = {}
    for name, config in CONVENTIONS.items():
        if config.mels in mel.shape and mels in (None, config.mels) and config != assumed:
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
        untold = f"Values show no rate or hop; {_IDENTIFY}"
        return f"Conventions that fit it: {listed}; name yours with --mel. {untold}"
    return f"No named convention fits it; {_IDENTIFY}"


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


def shares(config: MelConfig) -> np.ndarray:
    """Each band's share of all frequencies."""
    return np.diff(bands.corners_hz(config))[1:] / (config.sample_rate / 2)


def _roughness(log: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the second differences along both axes, and of the steps in time."""
    return np.abs(np.diff(np.diff(log, 2, axis=0), 2, axis=1)), np.abs(np.diff(log, axis=0))


@functools.lru_cache(64)
def roughness_of_noise(config: MelConfig) -> list[np.ndarray]:
    """The median of each, band by band, as a narrow band is rougher than a wide one."""
    noise = np.random.default_rng(0).standard_normal(_NOISE_FRAMES * config.hop + config.window)
    frames = np.lib.stride_tricks.sliding_window_view(noise, config.window)[:: config.hop]
    spectrum = np.abs(np.fft.rfft(frames * bands.hann(config), config.fft)) ** config.power
    log = np.log(spectrum @ bands.filterbank(config) + 1e-30)
    return [np.median(sizes, axis=0) for sizes in _roughness(log)]


def _median(sizes: np.ndarray) -> float:
    """NaN where there is too little to tell."""
    sizes = sizes[np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) >= _LEAST_CELLS else np.nan


def _sample(mel: np.ndarray) -> np.ndarray:
    if len(mel) > _RUNS * _RUN_FRAMES:
        mel = np.concatenate([part[:_RUN_FRAMES] for part in np.array_split(mel, _RUNS)])
    return np.asarray(mel, np.float64)
