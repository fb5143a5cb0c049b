"""A short-time Fourier transform and its inverse that convert to TFLite's builtin ops."""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.dft import MatrixDft
from wavegrad_tf.dsp.tensors import pad, reshape, trim

SMALLEST_HALF = 2.0**-14


class Stft:
    """The transform behind a mel, on signals of a whole number of hops.

    Nothing is padded: only windows that lie wholly inside the signal are taken, so the inverse
    fades in and out over `span - 1` hops instead of ending in a step. Spectra are real tensors,
    `[batch, windows, 2, bins]`, because TFLite has next to no complex arithmetic.
    """

    def __init__(self, config: MelConfig) -> None:
        self.config = config
        self._dft = MatrixDft(config.fft, config.window) if ops.is_lite() else None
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
        if self._dft:
            return self._dft.forward(frames * self._analysis)
        spectrum = tf.signal.rfft(frames * self._analysis, [self.config.fft])
        return tf.stack([tf.math.real(spectrum), tf.math.imag(spectrum)], axis=2)

    def inverse(self, spectrum: tf.Tensor) -> tf.Tensor:
        """`[batch, windows, 2, bins]` to the nearest signal, `[batch, samples]`."""
        span = self.config.span
        if self._dft:
            frames = self._dft.inverse(spectrum)
        else:
            frames = tf.signal.irfft(tf.complex(*tf.unstack(spectrum, axis=2)), [self.config.fft])
            frames = trim(frames, 0, self.config.fft - self.config.window, axis=2)
        frames, hop = pad(frames * self._synthesis, self._offset, self._spare, 2), self.config.hop
        parts = (trim(frames, k * hop, (span - 1 - k) * hop, axis=2) for k in range(span))
        first, *others = (pad(part, k, span - 1 - k) for k, part in enumerate(parts))
        return reshape(sum(others, first), -1)

    def consistent(self, spectrum: tf.Tensor) -> tf.Tensor:
        """The nearest spectrum that a signal has."""
        return self.forward(self.inverse(spectrum))

    def lowest_quarter(self) -> tuple["Stft", int]:
        """The same at a quarter of the rate, as far as its sizes divide, and the bins of that."""
        config = self.config
        step = math.gcd(4, config.hop, config.window // 2, config.window, config.fft // 2)
        sizes = {name: getattr(config, name) // step for name in ("fft", "window", "hop")}
        alike: dict[str, Any] = {"power": config.power, "window_shape": config.window_shape}
        return Stft(MelConfig(**sizes, mels=1, **alike)), sizes["fft"] // 2 + 1

    def filter(self, audio: tf.Tensor, gain: tf.Tensor) -> tf.Tensor:
        """Multiplies each bin of each window by `gain`, `[batch, windows, 1, bins]`."""
        return self.inverse(self.forward(audio) * gain)

    def magnitude(self, spectrum: tf.Tensor) -> tf.Tensor:
        """`[batch, windows, 1, bins]`; never quite 0, so that it can divide and has a gradient."""
        if ops.for_delegates(spectrum):  # Float16 has no range for squares.
            real, imaginary = parts(tf.abs(spectrum))
            larger = tf.maximum(tf.maximum(real, imaginary), SMALLEST_HALF)
            return larger * tf.sqrt(1 + tf.square(tf.minimum(real, imaginary) / larger))
        real, imaginary = parts(tf.square(spectrum))
        return tf.sqrt(real + imaginary + 1e-18)


def parts(spectrum: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The real and the imaginary part, each `[batch, windows, 1, bins]`."""
    return trim(spectrum, 0, 1, axis=2), trim(spectrum, 1, 0, axis=2)
