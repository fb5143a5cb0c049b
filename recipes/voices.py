"""Endless crops to train on: speech at random speeds and levels, and a few held sounds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.signal
import soxr

from wavegrad_tf.core.files import recordings
from wavegrad_tf.data.corpus import find_recordings

RATE = 24_000
_HELD_SHARE, _PAUSE_SHARE = 0.06, 0.15
_QUIET = 0.01


class Voices:
    """All recordings, end to end in one file, `cache`."""

    def __init__(self, folders: Sequence[Path], cache: Path) -> None:
        if not cache.exists():
            paths = [path for folder in folders for path in find_recordings(folder)]
            speech = np.concatenate([recordings.read(path, RATE) for path in paths])
            np.save(partial := cache.with_suffix(".partial.npy"), speech)
            partial.rename(cache)
        self._speech = np.load(cache, mmap_mode="r")

    def crop(self, samples: int, rate: int, rng: np.random.Generator) -> np.ndarray:
        make = held_sound if rng.random() < _HELD_SHARE else self._spoken
        audio = make(samples, rate, rng) * 10 ** rng.uniform(-0.6, 0.3)
        return (audio + rng.normal(0, 2e-5, samples)).astype(np.float32)

    def _spoken(self, samples: int, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Slower is lower. Few corpora hold many low voices, which are the hardest."""
        speed = np.exp(rng.uniform(-0.25, 0.15))
        needed = int(samples * speed * RATE / rate) + 50
        while True:
            first = rng.integers(len(self._speech) - needed)
            audio = np.array(self._speech[first : first + needed])
            if audio.std() > _QUIET or rng.random() < _PAUSE_SHARE:
                return soxr.resample(audio, RATE * speed, rate)[:samples]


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
