"""The mels that other programs make, by name."""

import dataclasses
import math
import re
from typing import Any

from .. import files
from ..errors import unknown, warn
from .foreign import read_mel_config
from .settings import MelConfig
from .statistics import NONE, with_statistics

ConventionLike = MelConfig | files.PathLike

_TACOTRON = MelConfig(22_050, fft=1024, window=1024, hop=256, mels=80, fmin_hz=0, fmax_hz=8000)


def _like(base: MelConfig = _TACOTRON, /, **changes: Any) -> MelConfig:
    return dataclasses.replace(base, **changes)


_HIFIGAN = _like(framing="shifted", power_epsilon=1e-9)
_PARALLEL_WAVEGAN = _like(fmin_hz=80, fmax_hz=7600, log="log10", floor=1e-10)
_COQUI = _like(fmax_hz=None, log="log10", log_gain=1.6, log_offset=2.4, clip=(-4, 4))
_WIDE = {"sample_rate": 24_000, "mels": 100, "fmax_hz": None}
_BIGVGAN_44K = _like(_HIFIGAN, sample_rate=44_100, mels=128, fmax_hz=None)
_LONG = {"fft": 2048, "window": 2048, "hop": 512}
_COSYVOICE = _like(_HIFIGAN, sample_rate=24_000, fft=1920, window=1920, hop=480)
_TORTOISE = _like(scale="htk", norm="area", power=2)
_POWERS = _like(sample_rate=16_000, fft=400, window=400, fmax_hz=None, power=2, floor=1e-10)
_WHISPER = _like(
    _POWERS,
    hop=160,
    framing="centred-drop-last",
    log="log10",
    log_gain=0.25,
    log_offset=1,
    top_db=80,
)
_PCM = 2.0**30  # The square of 16-bit audio's full scale, at which Kaldi reads it.

CONVENTIONS = {
    "wavegrad": MelConfig(),
    "tacotron2": _TACOTRON,
    "hifigan": _HIFIGAN,
    "fastspeech2": _TACOTRON,
    "matcha": _HIFIGAN,
    "grad-tts": _HIFIGAN,
    "bigvgan-22k": _HIFIGAN,
    "bigvgan-24k": _like(_HIFIGAN, **_WIDE),
    "bigvgan-44k": _like(_BIGVGAN_44K, **_LONG),
    "bigvgan-22k-full-band": _like(_HIFIGAN, fmax_hz=None),
    "bigvgan-44k-256x": _BIGVGAN_44K,
    "rayhane": _like(
        _COQUI,
        fft=2048,
        window=1100,
        hop=275,
        fmin_hz=55,
        fmax_hz=7600,
        power=2,
        preemphasis=0.97,
        padding="zeros",
    ),
    # It leaves torchaudio's filters at their default of 16 kHz, on audio of 24 kHz.
    "styletts2": MelConfig(
        mels=80,
        fmin_hz=0,
        scale="htk",
        power=2,
        log_gain=0.25,
        log_offset=1,
        floor_added=True,
        filter_rate=16_000,
    ),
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
    "coqui": _COQUI,
    "coqui-libritts": _like(sample_rate=24_000, fmin_hz=50, fmax_hz=7600, log="log10"),
    "espnet-vctk": _like(_PARALLEL_WAVEGAN, sample_rate=24_000, fft=2048, window=1200, hop=300),
    "cosyvoice2": _COSYVOICE,
    "cosyvoice3": _like(_COSYVOICE, fmax_hz=None),
    "f5-tts": _like(**_WIDE, scale="htk"),
    "diffsinger": _like(_BIGVGAN_44K, **_LONG, fmin_hz=40, fmax_hz=16_000, power_epsilon=0),
    "nemo": _like(floor_added=True, window_shape="symmetric-hann"),
    "tortoise": _TORTOISE,
    "xtts": _TORTOISE,
    "whisper": _WHISPER,
    "whisper-128": _like(_WHISPER, mels=128),
    "kaldi": _like(
        _POWERS,
        fft=512,
        hop=160,
        fmin_hz=20,
        scale="kaldi",
        framing="kaldi",
        window_shape="povey",
        preemphasis=0.97,
        floor=2.0**-23 / _PCM,
        log_offset=math.log(_PCM),
    ),
    "torchaudio": _like(_POWERS, hop=200, mels=128, scale="htk", log="none"),
    "librosa-db": _like(
        _POWERS,
        sample_rate=22_050,
        **_LONG,
        mels=128,
        padding="zeros",
        log="log10",
        log_gain=10,
        top_db=80,
    ),
}

# Their acoustic models emit mels that are normalised by a data set's statistics.
NORMALISED = frozenset(
    {"parallel-wavegan", "tensorflowtts", "coqui-libritts", "espnet-vctk", "tortoise", "xtts"}
)


def convention(name: ConventionLike) -> MelConfig:
    """A name, or a JSON or YAML file of settings. `:FILE` after either adds per-band statistics."""
    if isinstance(name, MelConfig):
        name.check_limits()
        return name
    described = re.fullmatch(r"(.+?\.(?:json|ya?ml))(?::(.*))?", str(name), re.I | re.S)
    key, statistics = described.groups() if described else str(name).partition(":")[::2]
    if described:
        mel, lacks_them = read_mel_config(files.existing(key), statistics or "")
    else:
        spellings = {_squashed(known): known for known in CONVENTIONS}
        if _squashed(key) not in spellings:
            raise unknown("mel convention", key, CONVENTIONS)
        key = spellings[_squashed(key)]
        mel, lacks_them = CONVENTIONS[key], key in NORMALISED and not statistics
        if key == "coqui" and statistics not in ("", NONE):  # In place of its scaling to ±4.
            mel = _like(mel, log_gain=20, log_offset=0, clip=None)
        mel = with_statistics(mel, statistics, divides=key in NORMALISED or None)
    if lacks_them:  # An export or a Keras layer sees no values, by which it could refuse them.
        warn(f"{key} mels are taken as not normalised; say which: {key}:stats.npy or {key}:{NONE}")
    return mel


def name_of(mel: MelConfig) -> str | None:
    """The first name that a convention goes by, whatever its statistics."""
    bare = _like(mel, mean=None, deviation=None)
    return next((name for name, known in CONVENTIONS.items() if known == bare), None)


def _squashed(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
