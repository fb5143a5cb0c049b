"""All that follows from the mel alone: the colour of the noise, and what the network is told.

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
from wavegrad_tf.dsp.tensors import extend, project, trim
from wavegrad_tf.family.reach import network_stft

FEATURES, DESCRIPTORS = 9, 5

_FLOOR = 1e-4  # Of a magnitude: under the rounding of 16-bit audio, and within float16.
_FITS, _COMB_SHARE = 3, 0.8  # The rest of the colour is smooth, in case the pitch is wrong.
_NEAR_BINS = 17
_FALL = 2  # Recordings fall by about 5 dB from 7.7 to 10 kHz.


class Prior:
    """Of one mel, `[batch, frames, mels]`. Its spectra are in the network's STFT."""

    def __init__(self, mel: tf.Tensor, config: MelConfig) -> None:
        self.stft = Stft(network_stft(config))
        self.fit = fit = MelFit(mel, self.stft, config, within=True)
        self.pitch = pitch.find(fit, finely=True)
        self.comb = pitch.comb(self.pitch, self.stft.config)

        self._flat = fit.spread(fit.band_magnitudes())
        smooth = self._flat * bands.roll_off(self.stft.config, _FALL)
        self.doubt = doubt = 1 - 0.9 * self.pitch.purity  # A lone tone leaves room for little else.
        lobes = self.comb.lobes  # Colouring widens them, which would cost such a tone its level.
        lobes += self.pitch.purity * (tf.square(tf.square(lobes)) - lobes)
        combed = smooth * (lobes + (1 - 0.75 * self.comb.voiced) * doubt)
        for _ in range(_FITS):
            combed *= fit.gain(combed)
        # The mean magnitude that the noise has in each bin, `[batch, windows, 1, bins]`.
        self.envelope = combed + (1 - _COMB_SHARE) * doubt * (smooth - combed) + _FLOOR

    def colour(self, white: tf.Tensor, envelope: tf.Tensor | None = None) -> tf.Tensor:
        """Unit white noise, `[batch, samples]`, with the prior's envelope or another."""
        unit = np.linalg.norm(bands.hann(self.stft.config)) * math.sqrt(math.pi) / 2  # Rayleigh.
        return self.stft.filter(
            white / float(unit), self.envelope if envelope is None else envelope
        )

    @functools.cached_property
    def offset(self) -> tf.Tensor:
        """How many bins the nearest harmonic lies above each bin, or 0 where there is no voice."""
        return tf.clip_by_value(self.comb.distance, -3.0, 3.0) * -self.comb.voiced

    def features(self) -> tf.Tensor:
        """`[batch, windows, FEATURES, bins]`, each of about unit size."""
        log, config = tf.math.log(self.envelope), self.stft.config
        near = project(tf.math.log(self.fit.band_magnitudes() + _FLOOR), _neighbourhood(config))
        wider = extend(log, 1)
        features = [
            log - near,
            tf.math.log(self._flat + _FLOOR) - near,
            (near + 2) / 3,
            tf.clip_by_value(log - trim(wider, 0, 2), -3.0, 3.0),
            tf.clip_by_value(log - trim(wider, 2, 0), -3.0, 3.0),
            self.comb.lobes,
            self.offset / 2,
            tf.minimum(self.pitch.likeness, 1.0) * self.fit.seen,
            tf.math.log(self.pitch.khz / 0.17) * self.comb.voiced,
        ]
        return tf.concat(features, axis=2)

    def descriptors(self) -> np.ndarray:
        """`[DESCRIPTORS, bins]`: where each bin lies, and how well this mel resolves it."""
        config, hz = self.fit.config, bands.bins_hz(self.stft.config)
        corners = bands.corners_hz(config)
        band_hz = np.interp(hz, corners[1:-1], corners[2:] - corners[:-2]) / 2
        rows = [
            np.log((hz + 200) / 2000) / 2,
            1 - self.fit.seen,
            np.log(band_hz / hz[1] / 2),
            3 * np.log(hz[1] / 20),
            config.power - 1,
        ]
        return np.array(np.broadcast_arrays(*rows), np.float32)


@functools.lru_cache(16)
def _neighbourhood(config: MelConfig) -> np.ndarray:
    """`[mels, bins]`: from a value for each band, the mean of those around each bin."""
    means = scipy.ndimage.uniform_filter1d(bands.interpolation(config), _NEAR_BINS, mode="nearest")
    return np.where(means > 1e-6, means, 0)
