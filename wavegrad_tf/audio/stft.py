"""A short-time Fourier transform and its inverse that convert to TFLite's builtin ops."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio import bands
from wavegrad_tf.config import MelConfig
from wavegrad_tf.tensors import project, reshape, trim


class Stft:
    """The transform behind a mel, on signals of a whole number of hops.

    Nothing is padded: only windows that lie wholly inside the signal are taken, so the inverse
    fades in and out over `span - 1` hops instead of ending in a step. Spectra are real tensors,
    `[batch, windows, 2, bins]`, because TFLite has next to no complex arithmetic.
    """

    def __init__(self, config: MelConfig, lite: bool = False) -> None:
        self.config, self.lite = config, lite
        self._by_matrix = lite and config.fft.bit_count() > 1  # Its FFT takes only powers of two.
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

    def outer(self, frames: tf.Tensor) -> tf.Tensor:
        """Undoes `inner`, by repeating the first and the last frame."""
        front, back = self._before, self.config.span - 1 - self._before
        return tf.concat([frames[:, :1]] * front + [frames] + [frames[:, -1:]] * back, axis=1)

    def forward(self, audio: tf.Tensor) -> tf.Tensor:
        """`[batch, samples]` to `[batch, windows, 2, bins]`."""
        span = self.config.span
        hops = reshape(audio, -1, self.config.hop)
        frames = tf.concat([trim(hops, k, span - 1 - k) for k in range(span)], axis=-1)
        frames = trim(frames, self._offset, self._spare, axis=2)
        if self._by_matrix:
            rows = self._product(frames * self._analysis, self._dft().T)
            return reshape(rows, -1, 2, self.config.fft // 2 + 1)
        spectrum = tf.signal.rfft(frames * self._analysis, [self.config.fft])
        return tf.stack([tf.math.real(spectrum), tf.math.imag(spectrum)], axis=2)

    def inverse(self, spectrum: tf.Tensor) -> tf.Tensor:
        """`[batch, windows, 2, bins]` to the nearest signal, `[batch, samples]`."""
        span = self.config.span
        frames = self._inverse_fft(spectrum)
        if self._offset or self._spare:
            frames = tf.pad(frames, [[0, 0], [0, 0], [self._offset, self._spare]])
        hops = [
            tf.pad(part, [[0, 0], [k, span - 1 - k], [0, 0]])
            for k, part in enumerate(tf.split(frames, span, axis=-1))
        ]
        return reshape(sum(hops[1:], hops[0]), -1)

    def _inverse_fft(self, spectrum: tf.Tensor) -> tf.Tensor:
        """The frames of a half spectrum, under the synthesis window."""
        size, window = self.config.fft, self.config.window
        if self._by_matrix:
            counts = np.r_[1, np.full(size // 2 - 1, 2), 1].astype(np.float32)
            rows = reshape(spectrum * (counts / size), -1, size + 2)
            return reshape(self._product(rows, self._dft()), -1, window) * self._synthesis
        real, imaginary = tf.unstack(spectrum, axis=2)
        if not self.lite:
            frames = tf.signal.irfft(tf.complex(real, imaginary), [size])
            return trim(frames, 0, size - window, axis=2) * self._synthesis
        # TFLite has no inverse FFT. But Re - Im is the Hartley transform, which is its own inverse.
        spectrum = tf.signal.rfft(_hartley(real, imaginary, size), [size])
        return _hartley(tf.math.real(spectrum), tf.math.imag(spectrum), window) * (
            self._synthesis / size
        )

    def _dft(self) -> np.ndarray:
        """`[2 * bins, window]`: a row for each bin's real part, then for each imaginary one."""
        bins, times = np.arange(self.config.fft // 2 + 1), np.arange(self.config.window)
        angles = 2 * np.pi / self.config.fft * np.outer(bins, times)
        return np.vstack([np.cos(angles), -np.sin(angles)]).astype(np.float32)

    @staticmethod
    def _product(rows: tf.Tensor, matrix: np.ndarray) -> tf.Tensor:
        return project(reshape(rows, -1, 1, len(matrix)), matrix)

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
