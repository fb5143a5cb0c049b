"""The mels that other programs make, by name."""

import dataclasses
import math
from typing import Any

from wavegrad_tf.config.mel import MelConfig
from wavegrad_tf.config.sections import Config
from wavegrad_tf.config.statistics import read_statistics
from wavegrad_tf.config.validation import unknown
from wavegrad_tf.errors import warn

_TACOTRON = MelConfig(22_050, fft=1024, window=1024, hop=256, mels=80, fmin_hz=0, fmax_hz=8000)


def _like(base: MelConfig = _TACOTRON, /, **changes: Any) -> MelConfig:
    return dataclasses.replace(base, **changes)


_HIFIGAN = _like(framing="shifted", power_epsilon=1e-9)
_PARALLEL_WAVEGAN = _like(fmin_hz=80, fmax_hz=7600, log="log10", floor=1e-10)
_WIDE = {"sample_rate": 24_000, "mels": 100, "fmax_hz": None}

CONVENTIONS = {
    "wavegrad": MelConfig(),
    "tacotron2": _TACOTRON,
    "hifigan": _HIFIGAN,
    "bigvgan-22k": _HIFIGAN,
    "bigvgan-24k": _like(_HIFIGAN, **_WIDE),
    "parallel-wavegan": _PARALLEL_WAVEGAN,
    "tensorflowtts": _PARALLEL_WAVEGAN,
    "vocos": _like(**_WIDE, scale="htk", floor=1e-7),
    "speecht5": _like(_PARALLEL_WAVEGAN, sample_rate=16_000),
    "lmnt": MelConfig(
        22_050,
        scale="htk",
        unit_window=True,
        log="log10",
        log_gain=0.2,
        log_offset=0.8,
        clip=(0, 1),
    ),
    "ivanvovk": _like(
        hop=300, fmin_hz=80, scale="htk", framing="centred-drop-last", power=2, log="log10", floor=0
    ),
    "coqui": _like(fmax_hz=None, log="log10", log_gain=1.6, log_offset=2.4, clip=(-4, 4)),
    "coqui-libritts": _like(sample_rate=24_000, fmin_hz=50, fmax_hz=7600, log="log10"),
}

# Their acoustic models emit mels that are normalised by a data set's statistics.
NORMALISED = frozenset({"parallel-wavegan", "tensorflowtts", "coqui-libritts"})


def convention(name: str | MelConfig) -> MelConfig:
    """The convention `NAME`, or `NAME:FILE` with the per-band statistics in FILE."""
    if isinstance(name, MelConfig):
        return name
    key, _, statistics = str(name).partition(":")
    spellings = {_squashed(known): known for known in CONVENTIONS}
    if _squashed(key) not in spellings:
        raise unknown("mel convention", key, CONVENTIONS)
    key = spellings[_squashed(key)]
    if statistics:
        return _like(CONVENTIONS[key], **read_statistics(statistics))
    if key in NORMALISED:
        warn(f"{key} mels are taken as not normalised; if they are, name the file: {key}:stats.npy")
    return CONVENTIONS[key]


def with_convention(config: Config, name: str | MelConfig) -> Config:
    """`config` with another mel, and with factors that fit its hop."""
    mel, factors = convention(name), config.network.factors
    if math.prod(factors) != mel.hop:
        factors = _factors(mel.hop, len(factors))
    return config.replace(mel=mel, factors=factors)


def _factors(hop: int, count: int) -> tuple[int, ...]:
    """The most even split, largest first, so that the wide blocks run at low rates."""
    factors, rest = [1] * count, hop
    primes = []
    for prime in range(2, hop + 1):
        while rest % prime == 0:
            primes.append(prime)
            rest //= prime
    for prime in reversed(primes):
        factors[factors.index(min(factors))] *= prime
    return tuple(sorted(factors, reverse=True))


def _squashed(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
