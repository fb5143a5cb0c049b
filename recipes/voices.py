"""Endless crops to train on: recordings at random speeds and levels, and a few made sounds."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.signal
import soxr

from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.data.corpus import find_recordings

_MOST_FILES = 1500  # Of a folder, from all over it.
_HELD_SHARE, _PAUSE_SHARE = 0.05, 0.15
_QUIET, _LOWEST_HZ = 0.01, 20


class Voices:
    """Folders of recordings, each with its share of the crops. `cache` holds them decoded."""

    def __init__(self, shares: Mapping[str, str], cache: Path) -> None:
        self._shares = np.array([*shares.values()], float)
        self._folders = [_decoded(Path(path), cache / str(i)) for i, path in enumerate(shares)]

    def crop(
        self, samples: int, kind: MelConfig, rng: np.random.Generator, noise_share: float
    ) -> np.ndarray:
        rate, draw = kind.sample_rate, rng.random()
        if draw < _HELD_SHARE:
            audio = held_sound(samples, rate, rng)
        elif draw < _HELD_SHARE + noise_share:
            audio = noise(samples, rate, rng)
        else:
            audio = self._recorded(samples, kind, rng)
        audio = audio * 10 ** rng.uniform(-0.6, 0.3) + rng.normal(0, 2e-5, samples)
        return audio.astype(np.float32)

    def _recorded(self, samples: int, kind: MelConfig, rng: np.random.Generator) -> np.ndarray:
        """Slower is lower. Few corpora hold many low voices, which are the hardest."""
        reach = np.minimum([rate / 2 / kind.top_hz for _, rate in self._folders], 1)
        chances = self._shares * reach**3  # A wide mel learns little from a narrow recording.
        sound, rate = self._folders[rng.choice(len(chances), p=chances / chances.sum())]
        speed = np.exp(rng.uniform(-0.25, 0.15))
        needed = int(samples * speed * rate / kind.sample_rate) + 50
        while True:
            first = rng.integers(len(sound) - needed)
            audio = sound[first : first + needed].astype(np.float32)
            if audio.std() > _QUIET or rng.random() < _PAUSE_SHARE:
                return soxr.resample(audio, rate * speed, kind.sample_rate)[:samples]


def _decoded(folder: Path, cache: Path) -> tuple[np.ndarray, int]:
    """Its recordings end to end, without what lies below hearing, and their rate."""
    paths = find_recordings(folder)
    paths = paths[:: -(-len(paths) // _MOST_FILES)]
    rate, cache = max(map(recordings.rate_of, paths[::10])), cache.with_suffix(".npy")
    if not cache.exists():
        audible = scipy.signal.butter(2, _LOWEST_HZ, "high", fs=rate, output="sos")
        clips = (scipy.signal.sosfilt(audible, recordings.read(path, rate)) for path in paths)
        np.save(
            partial := cache.with_suffix(".partial.npy"),
            np.concatenate([clip.astype("f2") for clip in clips]),
        )
        partial.rename(cache)
    return np.load(cache, mmap_mode="r"), rate


def noise(samples: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Of any colour and band: steady, or now and then in short bursts."""
    hz = np.fft.rfftfreq(samples, 1 / rate) + 50
    low, high = np.exp(rng.uniform(np.log([20, 2000]), np.log([2000, 40_000])))
    colour = hz ** rng.uniform(-1, 0.3) / (1 + (low / hz) ** 4 + (hz / high) ** 4)
    audio = np.fft.irfft(colour * np.fft.rfft(rng.normal(size=samples)), samples)
    audio *= 0.05 / audio.std()
    if rng.random() < 0.3:
        levels = np.where(rng.random(samples) < 0.15, 2, 0.002)
        audio *= levels[np.arange(samples) // int(rate * rng.uniform(0.004, 0.03))]
    return audio


def held_sound(samples: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A sung vowel of any pitch, or now and then a lone tone."""
    seconds, is_tone = np.arange(samples) / rate, rng.random() < 0.15
    hz = np.exp(rng.uniform(np.log(55), np.log(8000 if is_tone else rng.choice([110, 700]))))
    vibrato = rng.uniform(0, 0.04) * np.sin(rng.uniform(25, 45) * seconds + rng.uniform(0, 7))
    phase = 2 * np.pi * np.cumsum(hz * np.exp(vibrato + rng.normal(0, 0.1) * seconds)) / rate
    count = 1 if is_tone else int(rng.uniform(2500, 6000) / hz)
    tilt = rng.uniform(0.7, 1.7)
    audio = sum(np.sin(k * phase) / k**tilt for k in range(1, count + 1))
    for low, high in [] if is_tone else [(250, 900), (800, 2400), (2300, 3500)]:
        peak = scipy.signal.iirpeak(rng.uniform(low, high), rng.uniform(4, 12), rate)
        audio = audio + max(rng.uniform(-3, 6), 0) * scipy.signal.lfilter(*peak, audio)
    return 0.1 * audio / audio.std() + rng.normal(0, 10 ** rng.uniform(-5.5, -2.5), samples)
