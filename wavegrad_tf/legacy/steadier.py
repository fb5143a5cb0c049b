"""A small network that steadies a waveform's lowest harmonics.

Griffin-Lim finds each harmonic's phase piece by piece, and where two pieces disagree, the harmonic
wavers or breaks. Below about 1 kHz that is most of what separates a warm start from the recording.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.stft import Stft, parts
from wavegrad_tf.dsp.tensors import blur, extend, pad, project, trim
from wavegrad_tf.legacy.patches import PatchNetwork

_BINS = 32  # In the paper's mel, up to 1280 Hz.
_BLUR_BINS, _QUIETEST, _DEEPEST_DIP = 2.5, 1e-3, 0.03


class Steadier(PatchNetwork):
    """Mixes each bin with its own past and future, by complex weights that it predicts.

    It is shown only how phases change from one window and one bin to the next, so where a harmonic
    happens to be in its cycle has no effect.
    """

    def __init__(self, mel: MelConfig, channels: int, **kwargs: Any) -> None:
        super().__init__(8, channels, 6, first=(3, 3), depth=6, last=(1, 1), **kwargs)
        window, hop = max(mel.window // 4 * 2, mel.hop), mel.hop // 2
        self._short = MelConfig(mel.sample_rate, window, window, hop, mels=1)
        self._bins = bins = min(_BINS, window // 2)

        angles = 2 * np.pi * hop / window * np.arange(bins)
        self._advance = np.stack([np.cos(angles), np.sin(angles)])[None, None].astype(np.float32)
        bell = np.exp(-0.5 * (np.subtract.outer(range(bins), range(bins)) / _BLUR_BINS) ** 2)
        bell = np.where(bell > 1e-3, bell, 0)
        self._blur = (bell / bell.sum(axis=0)).astype(np.float32)

    def call(self, audio: tf.Tensor, mel: tf.Tensor) -> tf.Tensor:
        """`[batch, frames * hop]`. It goes by the audio alone."""
        stft, above = Stft(self._short), self._short.fft // 2 + 1 - self._bins
        spectrum = trim(stft.forward(audio), 0, above, axis=3)
        weights = self.convolve(self._features(spectrum, stft.magnitude(spectrum)))
        first, *others = (
            _times(neighbour, trim(weights, 2 * i, 4 - 2 * i, axis=2))
            for i, neighbour in enumerate([spectrum, self._before(spectrum), self._after(spectrum)])
        )
        return audio + stft.inverse(pad(sum(others, first), 0, above, axis=3))

    def _features(self, spectrum: tf.Tensor, sizes: tf.Tensor) -> list[tf.Tensor]:
        """Each `[batch, windows, 1 or 2, bins]`, and the same at any loudness but the faintest."""
        around = tf.maximum(project(blur(blur(sizes, 1), 1), self._blur), _QUIETEST)
        shares = sizes / around + _DEEPEST_DIP
        unit, log = spectrum / (around * tf.sqrt(shares)), tf.math.log(shares)
        log_around = tf.math.log(around)
        level, place = log + log_around, np.linspace(-1, 1, self._bins, dtype=np.float32)
        return [
            log,
            2 * tf.tanh(level - trim(extend(level, 1), 0, 2)),
            (log_around - tf.reduce_mean(log_around, axis=3, keepdims=True)) / 2,
            _times(unit, _conjugate(self._before(unit))),
            _times(unit, _conjugate(trim(pad(unit, 1, 0, axis=3), 0, 1, axis=3))),
            tf.maximum(tf.minimum(log, place), place),  # Broadcasts without asking for a length.
        ]

    def _before(self, spectrum: tf.Tensor) -> tf.Tensor:
        """The window before each, with each bin turned on as far as its frequency takes it."""
        return _times(trim(pad(spectrum, 1, 0), 0, 1), tf.constant(self._advance))

    def _after(self, spectrum: tf.Tensor) -> tf.Tensor:
        return _times(trim(pad(spectrum, 0, 1), 1, 0), _conjugate(tf.constant(self._advance)))


def _times(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    """The complex product of two spectra."""
    (a, b), (c, d) = parts(first), parts(second)
    return tf.concat([a * c - b * d, a * d + b * c], axis=2)


def _conjugate(spectrum: tf.Tensor) -> tf.Tensor:
    return spectrum * np.array([[1], [-1]], np.float32).repeat(spectrum.shape[3], axis=1)
