"""A short-time Fourier transform and its inverse that convert to TFLite's builtin ops."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio import bands
from wavegrad_tf.config import MelConfig
from wavegrad_tf.tensors import reshape, trim


class Stft:
    """The transform behind a mel, on signals of a whole number of hops.

    Nothing is padded: only windows that lie wholly inside the signal are taken, so the inverse
    fades in and out over `span - 1` hops instead of ending in a step. Spectra are real tensors,
    `[batch, windows, 2, bins]`, because TFLite has next to no complex arithmetic.
    """

    def __init__(self, config: MelConfig, lite: bool = False) -> None:
        self.config, self.lite = config, lite
        self._before = -(-config.lead // config.hop)
        self._offset = self._before * config.hop - config.lead
        self._spare = config.span * config.hop - config.window - self._offset
        self._analysis = bands.hann(config)
        squares = np.pad(self._analysis**2, (self._offset, self._spare))
        overlap = np.tile(squares.reshape(config.span, config.hop).sum(axis=0), config.span)
        self._synthesis = self._analysis / overlap[self._offset :][: config.window]

    def inner(self, frames: tf.Tensor) -> tf.Tensor:
        """Of a signal's mel frames, `[batch, frames, ...]`, those whose windows lie inside it."""
        return trim(frames, self._before, self.config.span - 1 - self._before)

    def forward(self, audio: tf.Tensor) -> tf.Tensor:
        """`[batch, samples]` to `[batch, windows, 2, bins]`."""
        span = self.config.span
        hops = reshape(audio, -1, self.config.hop)
        frames = tf.concat([trim(hops, k, span - 1 - k) for k in range(span)], axis=-1)
        frames = trim(frames, self._offset, self._spare, axis=2)
        spectrum = tf.signal.rfft(frames * self._analysis, [self.config.fft])
        return tf.stack([tf.math.real(spectrum), tf.math.imag(spectrum)], axis=2)

    def inverse(self, spectrum: tf.Tensor) -> tf.Tensor:
        """`[batch, windows, 2, bins]` to the nearest signal, `[batch, samples]`."""
        span = self.config.span
        frames = self._inverse_fft(*tf.unstack(spectrum, axis=2))
        if self._offset or self._spare:
            frames = tf.pad(frames, [[0, 0], [0, 0], [self._offset, self._spare]])
        hops = [
            tf.pad(part, [[0, 0], [k, span - 1 - k], [0, 0]])
            for k, part in enumerate(tf.split(frames, span, axis=-1))
        ]
        return reshape(sum(hops[1:], hops[0]), -1)

    def _inverse_fft(self, real: tf.Tensor, imaginary: tf.Tensor) -> tf.Tensor:
        """The frames of a half spectrum, under the synthesis window."""
        size, window = self.config.fft, self.config.window
        if not self.lite:
            frames = tf.signal.irfft(tf.complex(real, imaginary), [size])
            return trim(frames, 0, size - window, axis=2) * self._synthesis
        # TFLite has no inverse FFT. But Re - Im is the Hartley transform, which is its own inverse.
        spectrum = tf.signal.rfft(_hartley(real, imaginary, size), [size])
        return _hartley(tf.math.real(spectrum), tf.math.imag(spectrum), window) * (
            self._synthesis / size
        )

    def filter(self, audio: tf.Tensor, gain: tf.Tensor) -> tf.Tensor:
        """Multiplies each bin of each window by `gain`, `[batch, windows, 1, bins]`."""
        return self.inverse(self.forward(audio) * gain)


def magnitude(spectrum: tf.Tensor) -> tf.Tensor:
    """`[batch, windows, 1, bins]`; never quite 0, so that it can divide and has a gradient."""
    real, imaginary = tf.split(spectrum, 2, axis=2)
    return tf.sqrt(real * real + imaginary * imaginary + 1e-18)


def _hartley(real: tf.Tensor, imaginary: tf.Tensor, count: int) -> tf.Tensor:
    """The first `count` values of Re - Im over the full spectrum, from its lower half."""
    bins, lower = real.shape[-1], real - imaginary
    if count <= bins:
        return lower[..., :count]
    mirrored = slice(2 * bins - 1 - count, bins - 1)
    upper = tf.reverse(real[..., mirrored] + imaginary[..., mirrored], [2])
    return tf.concat([lower, upper], axis=-1)
