"""Sounds that the judges of speech miss: python benchmarks/steady_sounds.py [MODEL ...]

Each is synthetic, and is resynthesised from its Tacotron 2 mel. A model may also be an export.
"""

import sys
import warnings

import numpy as np
import scipy.ndimage
import scipy.signal

from wavegrad_tf import InputWarning, Vocoder
from wavegrad_tf.evaluation.metrics import pesq

RATE = 22_050
SECONDS = np.arange(4 * RATE) / RATE
NOISE = np.random.default_rng(0).normal(0, 0.05, len(SECONDS))


def vowel(hz: int, vibrato: float = 0.03) -> np.ndarray:
    """Harmonics up to 3.3 kHz."""
    phase = 2 * np.pi * np.cumsum(hz * (1 + vibrato * np.sin(2 * np.pi * 5.5 * SECONDS))) / RATE
    return 0.2 * sum(np.sin(k * phase) / k for k in range(1, 3300 // hz))


def likeness(audio: np.ndarray) -> float:
    """The highest autocorrelation at any lag over 20 ms."""
    lags = scipy.signal.correlate(audio, audio)[len(audio) + RATE // 50 :]
    return np.abs(lags).max() / (audio @ audio)


def rattle_db(audio: np.ndarray) -> float:
    """The strongest line in the spectrum of the envelope, from 30 to 400 Hz."""
    hz, power = scipy.signal.welch(
        np.abs(scipy.signal.hilbert(audio))[2000:-2000], RATE, nperseg=4096
    )
    lines = power / scipy.ndimage.median_filter(power, 41)
    return 10 * np.log10(lines[(hz > 30) & (hz < 400)].max())


def report(vocoder: Vocoder) -> None:
    def again(audio: np.ndarray) -> np.ndarray:
        return vocoder(vocoder.mel(audio, RATE))[: len(audio)]

    white = vocoder.mel(NOISE, RATE)
    steady = {
        "white noise": vocoder(white),
        "room tone": again(scipy.signal.lfilter([0.01], [1, -0.9], NOISE)),
        "its mean frame, held": vocoder(np.tile(white.mean(0), (len(white), 1))),
        "one frame, held": vocoder(np.tile(white[50], (len(white), 1))),
    }
    for name, audio in steady.items():
        print(f"  {name}: repeats by {likeness(audio):.2f}")
    band = scipy.signal.butter(6, [600, 4000], "band", fs=RATE, output="sos")
    breath = scipy.signal.sosfiltfilt(band, NOISE[: 2 * RATE])
    blurred = scipy.ndimage.gaussian_filter(vocoder.mel(breath, RATE), (1.3, 0.9))
    print(f"  a blurred breath: a line of {rattle_db(vocoder(blurred)):.1f} dB, ", end="")
    print(f"where the breath itself has {rattle_db(breath):.1f}")
    tones = [0.3 * np.sin(2 * np.pi * hz * SECONDS[:RATE]) for hz in np.geomspace(60, 7500, 40)]
    made = np.array([again(tone) for tone in tones])
    errors_db = 20 * np.log10(made.std(axis=1) / np.std(tones, axis=1))
    print(f"  40 tones: within {np.abs(errors_db).max():.1f} dB, peak {np.abs(made).max():.2f}")
    for hz in (60, 65, 70, 80, 95, 110, 220, 330, 660):
        made = again(vowel(hz, 0))[RATE // 4 : -RATE // 4]
        lags = range(round(0.97 * RATE / hz), round(1.03 * RATE / hz) + 1)
        periodic = max(np.corrcoef(made[lag:], made[:-lag])[0, 1] for lag in lags)
        sung = pesq(vowel(hz), again(vowel(hz)), RATE)
        print(f"  vowel at {hz} Hz: periodicity {periodic:.2f} held, PESQ {sung:.2f} with vibrato")


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    for model in sys.argv[1:] or ["speech", "speech-tiny"]:
        print(model)
        report(Vocoder.load(model, mel="tacotron2"))
