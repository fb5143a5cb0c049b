"""The network's STFT, in which the way to a signal and back is one small convolution."""

import functools
import math

import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import first_bins, reshape, swapped


class FourHops(Stft):
    """With a Hann window of four hops. A spectrum may hold any number of its lowest bins."""

    def consistent(self, spectrum: tf.Tensor) -> tf.Tensor:
        """Within -50 dB, but for the bins at each end, which lack their neighbours."""
        bins = spectrum.shape[3]
        groups = math.ceil(bins / 4)
        x = reshape(swapped(first_bins(spectrum, 4 * groups)), -1, groups, 8)
        x = tf.nn.conv2d(x, _kernel(), 1, "SAME")
        return first_bins(swapped(reshape(x, -1, 4 * groups, 2)), bins)

    def inverse(self, spectrum: tf.Tensor) -> tf.Tensor:
        return super().inverse(first_bins(spectrum, self.config.fft // 2 + 1))

    def lowest_quarter(self) -> tuple[Stft, int]:
        return self, 4 * math.ceil(self.config.fft / 32)


@functools.cache
def _kernel() -> np.ndarray:
    """`[7 windows, 3 groups, 8, 8]`, on groups of four bins (Le Roux et al., 2008).

    A hop turns each bin a quarter further than the one below it, so the weights repeat after four.
    """
    size = 256  # They hardly depend on it.
    time, window = np.arange(size), np.pad(np.hanning(size + 1)[:-1], size)
    source, target = np.arange(-4, 8)[:, None], np.arange(4)
    waves = np.exp(2j * np.pi / size * (source - target)[..., None] * time)
    rows = []
    for hops_ago in range(3, -4, -1):
        overlap = window[size + time] * window[size + time + hops_ago * size // 4] / 1.5
        weights = (waves @ overlap) / size * 1j ** (source * hops_ago % 4)
        real, imaginary = weights.real, weights.imag
        rows.append(np.stack([np.stack([real, imaginary], 2), np.stack([-imaginary, real], 2)], 1))
    return np.reshape(rows, (7, 3, 8, 8)).astype(np.float32)
