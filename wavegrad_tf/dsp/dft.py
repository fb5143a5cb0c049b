"""The Fourier transform of a frame as two small matrix products.

TFLite's own FFT is slow, takes only powers of two, has no inverse, and is left to the CPU by every
delegate. A single matrix would be megabytes. So this is one step of Cooley-Tukey: a frame is folded
into rows, transformed down the columns, turned by twiddle factors, and transformed along the rows.
"""

import math

import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.tensors import pad, reshape, swapped, trim


class MatrixDft:
    """Between frames of `window` samples and their half spectra of an FFT of `size`."""

    def __init__(self, size: int, window: int) -> None:
        columns = max(n for n in range(1, math.isqrt(size) + 1) if size % n == 0)
        self._columns, self._fine, self._coarse = columns, size // columns, columns // 2 + 1
        self._rows, self._window, self._bins = -(-window // columns), window, size // 2 + 1

        # Sample `row * columns + column` goes to bin `coarse * self._fine + fine`.
        self._down = np.hstack(_waves(self._rows, self._fine, self._fine))
        real, imaginary = _waves(columns, self._fine, size)
        self._twiddle = np.hstack([real, real]), np.hstack([-imaginary, imaginary])
        real, imaginary = _waves(columns, self._coarse, columns)
        self._along = np.hstack([real, imaginary, -imaginary, real]).reshape(2 * columns, -1)
        # Each bin but the first and the last stands for its mirror image too.
        self._counts = np.r_[1, np.full(self._bins - 2, 2), 1].astype(np.float32) / size

    def forward(self, frames: tf.Tensor) -> tf.Tensor:
        """`[batch, time, window]` to `[batch, time, 2, bins]`: real parts, then imaginary ones."""
        x = pad(frames, 0, self._rows * self._columns - self._window, axis=2)
        x = swapped(reshape(x, -1, self._rows, self._columns)) @ self._down
        x = reshape(self._turned(x, back=False), -1, 2 * self._columns, self._fine)
        x = reshape(swapped(swapped(x) @ self._along), -1, 2, self._coarse * self._fine)
        return trim(x, 0, x.shape[3] - self._bins, axis=3)

    def inverse(self, spectrum: tf.Tensor) -> tf.Tensor:
        """The same steps backwards, each transposed."""
        # Dividing by the size in two goes keeps quiet and loud sounds within float16.
        x = spectrum * (self._counts * self._fine)
        x = pad(x, 0, self._coarse * self._fine - self._bins, axis=3)
        x = swapped(swapped(reshape(x, -1, 2 * self._coarse, self._fine)) @ self._along.T)
        x = self._turned(reshape(x, -1, self._columns, 2 * self._fine), back=True)
        x = reshape(swapped(x @ (self._down.T / self._fine)), -1, self._rows * self._columns)
        return trim(x, 0, x.shape[2] - self._window, axis=2)

    def _turned(self, x: tf.Tensor, back: bool) -> tf.Tensor:
        cosines, sines = self._twiddle
        crossed = tf.concat([trim(x, self._fine, 0, 3), trim(x, 0, self._fine, 3)], axis=3)
        return x * cosines - crossed * sines if back else x * cosines + crossed * sines


def _waves(rows: int, columns: int, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The real and the imaginary part of exp(-2πi · row · column / period)."""
    angles = -2 * np.pi / period * np.outer(np.arange(rows), np.arange(columns))
    return np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)
