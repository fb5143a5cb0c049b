"""Distances between a recording and its resynthesis, both `[samples]` at `rate`.

The paper does not give the scale of its LS-MSE or MCD, so ours cannot be set beside its figures.
"""

import contextlib
import importlib.util
import math
import warnings
from collections.abc import Callable

import librosa
import numpy as np
import scipy.fft
import soxr

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.evaluation.faults import clicks, clipping, repetition
from wavegrad_tf.evaluation.spectra import rumble, spectrum, whistle

Metric = Callable[[np.ndarray, np.ndarray, int], float]

_SILENCE = 1e-8  # Below 24 bits. PESQ divides by the level.
_SPEECH_RATE = 16_000
_PESQ_SECONDS = 20  # The reference code overruns its arrays on long input.


def ls_mse(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """The mean squared difference of ln mel magnitudes: 50 ms windows, 6.25 ms apart."""
    return float(np.mean((_log_mel(reference, rate) - _log_mel(generated, rate)) ** 2))


def mcd(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """The mel cepstral distance in dB, over coefficients 1 to 13: the level does not count."""
    difference = _log_mel(reference, rate) - _log_mel(generated, rate)
    cepstrum = scipy.fft.dct(difference, axis=1)[:, 1:14] / difference.shape[1]
    return float(10 / math.log(10) * np.sqrt(2 * np.sum(cepstrum**2, axis=1)).mean())


def ffe(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """The percentage of frames whose voicing differs, or whose pitch is over 20% off."""
    wanted, made = pitch(reference, rate), pitch(generated, rate)
    wrong = (np.isnan(wanted) != np.isnan(made)) | (np.abs(made - wanted) > 0.2 * wanted)
    return float(100 * wrong.mean())


def pesq(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """Wide-band PESQ, from 1.0 to 4.64; NaN where it finds no speech."""
    import pesq as itu

    pair = np.stack([soxr.resample(x, rate, _SPEECH_RATE) for x in (reference, generated)])
    scores = []
    for wanted, made in np.array_split(pair, 1 + len(reference) // (_PESQ_SECONDS * rate), axis=1):
        if np.abs(wanted).max(initial=0) > _SILENCE:
            with contextlib.suppress(itu.NoUtterancesError, itu.BufferTooShortError):
                is_silent = np.abs(made).max() <= _SILENCE
                scores.append(1.0 if is_silent else itu.pesq(_SPEECH_RATE, wanted, made, "wb"))
    return float(np.mean(scores)) if scores else math.nan


def stoi(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """Short-time objective intelligibility, up to 1; NaN on less than 0.4 s of speech."""
    import pystoi

    if len(reference) < 0.4 * rate or not reference.any():
        return math.nan
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Not enough STFT frames")
        try:
            return float(pystoi.stoi(reference, generated, rate))
        except RuntimeWarning:
            return math.nan


def available() -> dict[str, Metric]:
    """The metrics by name. PESQ and STOI are there only if their packages are."""
    extras = {"pesq": pesq, "pystoi": stoi}
    installed = [metric for package, metric in extras.items() if importlib.util.find_spec(package)]
    faults = (repetition, clipping, clicks, whistle, rumble, spectrum)
    return {metric.__name__: metric for metric in (ls_mse, mcd, ffe, *installed, *faults)}


def pitch(audio: np.ndarray, rate: int) -> np.ndarray:
    """F0 in Hz every 12.5 ms, by pYIN; NaN where there is no voice."""
    narrow = soxr.resample(audio, rate, 8000)
    return librosa.pyin(
        narrow, fmin=55, fmax=600, sr=8000, frame_length=512, hop_length=100, resolution=0.5
    )[0]


def _log_mel(audio: np.ndarray, rate: int) -> np.ndarray:
    """The paper's mel with half its hop, `[frames, 128]`, whatever the model's own is."""
    window = 2 * round(0.025 * rate)
    config = MelConfig(rate, 2 ** window.bit_length(), window, round(0.00625 * rate))
    padded = np.pad(audio, config.fft // 2, "reflect")
    spectrum = librosa.stft(
        padded, n_fft=config.fft, hop_length=config.hop, win_length=window, center=False
    )
    return np.log(np.maximum(np.abs(spectrum).T @ bands.filterbank(config), config.floor))
