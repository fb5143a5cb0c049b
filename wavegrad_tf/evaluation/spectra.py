"""Faults anywhere in the band, in dB. PESQ and the predictors of opinion stop at 8 kHz."""

import numpy as np
import scipy.ndimage
import scipy.signal

_WINDOW_SECONDS, _NEIGHBOURS_HZ, _RUMBLE_HZ = 0.08, 500, 70
_QUIETEST = 1e-14  # Power in a Hz: the rounding of 16-bit audio.
_TOP = 0.46  # Of the rate. Above this, a resampler's filter decides.
_COMB_SECONDS, _WIDEST_TEETH_HZ, _FEWEST_FRAMES = 0.02, 1400, 100
_MASKED = 1e-5  # Of a recording's whole power. A band with less counts as having so much.


def whistle(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """How far the strongest steady line stands over its neighbours, beyond the recording's own."""
    wanted, made = (lines_db(audio, rate) for audio in (reference, generated))
    return float(max((made - scipy.ndimage.maximum_filter1d(wanted.clip(0), 5)).max(), 0))


def rumble(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """How much more there is below 70 Hz than the recording has."""
    return float(max(against(reference, generated, rate, [0, _RUMBLE_HZ])[0], 0))


def spectrum(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """The long-term spectrum's largest error in a third of an octave, or else that of a comb."""
    edges = np.geomspace(100, _TOP * rate, round(3 * np.log2(_TOP * rate / 100)) + 1)
    thirds = np.abs(against(reference, generated, rate, edges)).max()
    return float(max(thirds, _comb(reference, generated, rate)))


def against(
    reference: np.ndarray, generated: np.ndarray, rate: int, edges_hz: np.ndarray | list[int]
) -> np.ndarray:
    """The audio's power over the recording's, between each two edges."""
    (hz, wanted), (_, made) = (long_term(audio, rate) for audio in (reference, generated))
    inside = (hz >= np.c_[edges_hz[:-1]]) & (hz < np.c_[edges_hz[1:]])
    least = _MASKED * wanted.sum()
    return 10 * np.log10(np.maximum(inside @ made, least) / np.maximum(inside @ wanted, least))


def lines_db(audio: np.ndarray, rate: int) -> np.ndarray:
    """For each bin: its usual level, pauses included, over that of the bins around it."""
    steady = 10 * np.log10(np.median(_powers(audio, rate, _WINDOW_SECONDS), axis=0))
    width = 2 * round(_NEIGHBOURS_HZ * _WINDOW_SECONDS / 2) + 1
    return steady - scipy.ndimage.median_filter(steady, width, mode="nearest")


def long_term(audio: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's frequency, and its mean power."""
    power = _powers(audio, rate, _WINDOW_SECONDS).mean(axis=0)
    return np.linspace(0, rate / 2, len(power)), power


def spectrogram_db(audio: np.ndarray, rate: int) -> np.ndarray:
    """`[frames, bins]`, for a picture."""
    return 10 * np.log10(_powers(audio, rate, _WINDOW_SECONDS / 3))


def _comb(reference: np.ndarray, generated: np.ndarray, rate: int) -> float:
    """The height of a ripple that stays in its place, as that of a sine with its power.

    Each audible frame counts alike. In the mean power, a few loud ones would leave their harmonics.
    """

    def mean(values: np.ndarray, hz: float) -> np.ndarray:
        return scipy.ndimage.uniform_filter1d(values, round(hz * _COMB_SECONDS) | 1)

    def powers(audio: np.ndarray) -> np.ndarray:
        """Blurred, or the depth of the gaps between harmonics would decide."""
        fine = _powers(audio[: min(len(reference), len(generated))], rate, _COMB_SECONDS)
        return scipy.ndimage.convolve1d(fine, [0.25, 0.5, 0.25])

    wanted, made = powers(reference), powers(generated)
    least = _MASKED * wanted.sum(axis=1).mean() / 100
    heard = mean(wanted, _WIDEST_TEETH_HZ) > least
    errors = 10 * np.log10((made + least / 10) / (wanted + least / 10))
    usual = np.sum(errors * heard, axis=0) / np.maximum(heard.sum(axis=0), _FEWEST_FRAMES)
    hz = np.linspace(0, rate / 2, len(usual))
    usual = usual[(hz > rate / 16) & (hz < _TOP * rate)]  # Lower down, harmonics hardly move.
    ripple = usual - mean(usual, _WIDEST_TEETH_HZ)
    return float(np.sqrt(2 * mean(ripple**2, 2 * _WIDEST_TEETH_HZ).max()))


def _powers(audio: np.ndarray, rate: int, seconds: float) -> np.ndarray:
    size = 2 * round(seconds * rate / 2)
    audio = np.pad(audio, (0, max(size - len(audio), 0)))
    how = {"nperseg": size, "noverlap": 3 * size // 4, "detrend": False}
    return scipy.signal.spectrogram(audio, rate, "hann", **how)[2].T + _QUIETEST
