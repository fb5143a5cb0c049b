"""A prior shaped by the mel (SpecGrad), as a change of variables around the plain sampler."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.tensors import blur

_RELATIVE_FLOOR, _FLOOR = 3e-3, 1e-4
_CORRECTION_FADE_HZ = (80, 160)
_WHISTLE_FADE = (0.33, 0.36)  # Of the sample rate.


class Prior:
    """White noise, as in the paper: the diffusion runs on the waveform itself."""

    limit = 1.0  # No clean signal goes beyond this.

    def whiten(self, audio: tf.Tensor) -> tf.Tensor:
        return audio

    def colour(self, white: tf.Tensor) -> tf.Tensor:
        return white

    def correction(self, change: tf.Tensor) -> tf.Tensor:
        """What to add to a warm start whose whitened form the sampler has changed by `change`."""
        return change


class ShapedPrior(Prior):
    """Noise with the mel's spectral envelope.

    Diffusing a signal with such noise is diffusing the whitened signal with white noise, so the
    filter runs once before and once after the sampler, not in each iteration.
    """

    limit = 10.0

    def __init__(self, fit: MelFit, whistles: bool = False) -> None:
        """A network that `whistles` emits fixed lines, in the top quarter of the band."""
        self._whistles = whistles
        self._stft, config = fit.stft, fit.stft.config
        # Smoothed, as dividing by an envelope with holes gives outliers that wreck training.
        envelope = fit.spread(blur(blur(fit.band_magnitudes(), 1), 3))
        envelope += _RELATIVE_FLOOR * tf.reduce_mean(envelope, axis=-1, keepdims=True) + _FLOOR
        # The mean magnitude of unit white noise, which is Rayleigh-distributed.
        self._unit = float(np.linalg.norm(bands.hann(config)) * np.sqrt(np.pi) / 2)
        self._envelope = envelope  # Divided by that, it would be too small for float16.

    def whiten(self, audio: tf.Tensor) -> tf.Tensor:
        return self._stft.filter(audio, 1 / self._envelope) * self._unit

    def colour(self, white: tf.Tensor) -> tf.Tensor:
        return self._stft.filter(white / self._unit, self._envelope)

    def correction(self, change: tf.Tensor) -> tf.Tensor:
        """Hum and rumble stay as they are: the network adds error there, and mends nothing."""
        hz = bands.bins_hz(self._stft.config)
        fade = np.interp(hz, _CORRECTION_FADE_HZ, (0, 1))
        if self._whistles:
            fade *= np.interp(hz / self._stft.config.sample_rate, _WHISTLE_FADE, (1, 0))
        return self._stft.filter(change / self._unit, self._envelope * fade.astype(np.float32))


def make_prior(name: str, fit: MelFit, whistles: bool = False) -> Prior:
    return ShapedPrior(fit, whistles) if name == "shaped" else Prior()
