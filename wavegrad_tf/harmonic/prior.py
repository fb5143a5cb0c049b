"""All that follows from the mel alone: the colour of the noise, and the network's conditioning.

The noise has the mel's envelope, as in SpecGrad, and a comb at the mel's pitch.
"""

import functools
import math

import numpy as np
import scipy.ndimage
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp import pitch
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import extend, first_bins, project, trim
from wavegrad_tf.harmonic.ends import roll_off, without_rumble
from wavegrad_tf.harmonic.settings import HarmonicConfig
from wavegrad_tf.harmonic.stft import FourHops

FLOOR = 1e-4  # Of a magnitude: under the rounding of 16-bit audio, and within float16.
_FITS, _COMB_SHARE = 3, 0.8  # The rest of the colour is smooth, in case the pitch is wrong.
_NEAR_BINS = 17


class Prior:
    """Of one mel, `[batch, frames, mels]`. Its spectra are the network's, of `config.bins`."""

    def __init__(self, mel: tf.Tensor, config: HarmonicConfig) -> None:
        self._mel, self.stft, self.bins = mel, FourHops(config.stft), config.bins
        fit = without_rumble(MelFit(mel, self.stft, config.mel, within=True))
        self.fit = fit = fit.lowest(self.bins, top_bin=self.bins + 1)
        self.pitch = pitch.find(fit, finely=True)
        self.comb = pitch.comb(self.pitch, fit)
        self.flat = fit.spread(fit.band_magnitudes())  # The envelope without the comb.
        smooth = self.flat * roll_off(config.stft, self.bins)
        self.aperiodicity = 1 - 0.9 * self.pitch.purity  # A lone tone leaves room for little else.
        lobes = self.comb.lobes  # Colouring widens them, which would cost such a tone its level.
        lobes += self.pitch.purity * (tf.square(tf.square(lobes)) - lobes)
        combed = smooth * (lobes + (1 - 0.75 * self.comb.voiced) * self.aperiodicity)
        for _ in range(_FITS):
            combed *= fit.gain(combed)
        # The mean magnitude that the noise has in each bin, `[batch, windows, 1, bins]`.
        self.envelope = combed + (1 - _COMB_SHARE) * self.aperiodicity * (smooth - combed) + FLOOR

    @functools.cached_property
    def exact_fit(self) -> MelFit | None:
        """The fit in the mel's own STFT, where that is not the network's."""
        if self.fit.config == self.stft.config:
            return None
        return without_rumble(MelFit(self._mel, Stft(self.fit.config), within=True))

    def spectrum(self, audio: tf.Tensor) -> tf.Tensor:
        return first_bins(self.stft.forward(audio), self.bins)

    def white(self, noise: tf.Tensor) -> tf.Tensor:
        """Of unit white noise, `[batch, samples]`, the spectrum with a mean magnitude of 1."""
        unit = np.linalg.norm(bands.hann(self.stft.config)) * math.sqrt(math.pi) / 2  # Rayleigh.
        return self.spectrum(noise / float(unit))

    @functools.cached_property
    def offset(self) -> tf.Tensor:
        """How many bins the nearest harmonic lies above each bin, or 0 where there is no voice."""
        return tf.clip_by_value(self.comb.distance, -3.0, 3.0) * -self.comb.voiced

    def features(self) -> tf.Tensor:
        """`[batch, windows, FEATURES, bins]`, each of about unit size."""
        log, means = tf.math.log(self.envelope), _neighbourhood(self.stft.config, self.bins)
        near = project(tf.math.log(self.fit.band_magnitudes() + FLOOR), means)
        wider = extend(log, 1)
        features = [
            log - near,
            tf.math.log(self.flat + FLOOR) - near,
            (near + 2) / 3,
            tf.clip_by_value(log - trim(wider, 0, 2), -3.0, 3.0),
            tf.clip_by_value(log - trim(wider, 2, 0), -3.0, 3.0),
            self.comb.lobes,
            self.offset / 2,
            tf.minimum(self.pitch.likeness, 1.0) * self.fit.coverage,
            tf.math.log(self.pitch.khz / 0.17) * self.comb.voiced,
        ]
        return tf.concat(features, axis=2)

    def descriptors(self) -> np.ndarray:
        """`[DESCRIPTORS, bins]`: where each bin lies, and how well this mel resolves it."""
        config, hz = self.fit.config, self.fit.hz
        corners = bands.corners_hz(config)
        band_hz = np.interp(hz, corners[1:-1], corners[2:] - corners[:-2]) / 2
        rows = [
            np.log((hz + 200) / 2000) / 2,
            1 - self.fit.coverage,
            np.log(band_hz / hz[1] / 2),
            3 * np.log(hz[1] / 20),
            config.power - 1,
            2 * np.log(config.window / self.stft.config.window),
        ]
        return np.array(np.broadcast_arrays(*rows), np.float32)


@functools.lru_cache(16)
def _neighbourhood(config: MelConfig, bins: int) -> np.ndarray:
    """`[mels, bins]`: from a value for each band, the mean of those around each bin."""
    means = scipy.ndimage.uniform_filter1d(bands.interpolation(config), _NEAR_BINS, mode="nearest")
    return np.where(means > 1e-6, means, 0).take(range(bins), axis=1, mode="clip")
