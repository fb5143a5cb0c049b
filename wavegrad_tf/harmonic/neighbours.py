"""A bin and its neighbours: all that the network sees of the phases, and all that it can mix.

A spectrum here is a pair of tensors, real and imaginary, each `[batch, windows, count, bins]`.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from wavegrad_tf.dsp.tensors import pad, trim


class Complex(NamedTuple):
    """TFLite has next to no complex arithmetic."""

    real: tf.Tensor
    imaginary: tf.Tensor

    def times(self, other: "Complex") -> "Complex":
        (a, b), (c, d) = self, other
        return Complex(a * c - b * d, a * d + b * c)

    def times_conjugate(self, other: "Complex") -> "Complex":
        (a, b), (c, d) = self, other
        return Complex(a * c + b * d, b * c - a * d)

    def bins(self, first: int, last: int) -> "Complex":
        return Complex(*(trim(x, first, x.shape[3] - last, axis=3) for x in self))

    def moved(self, by: int, axis: int) -> "Complex":
        """Each place gets what lay `by` places before it, or 0."""
        front, back = max(by, 0), max(-by, 0)
        return Complex(*(trim(pad(x, front, back, axis), back, front, axis) for x in self))


def around(z: Complex, drift: Complex | None) -> list[Complex]:
    """Each bin's neighbours, turned so that those of a steady tone are in phase with it.

    `drift` is how much further a hop turns the nearest harmonic than the bin. Without it there
    are only the two nearest.
    """
    beside = [z.moved(1, axis=3), z.moved(-1, axis=3)]
    if drift is None:
        return beside
    quarters = np.arange(z.real.shape[3]) % 4  # A hop is a quarter of the window.
    advance = Complex(*np.array([[1, 0, -1, 0], [0, 1, 0, -1]], np.float32)[:, quarters])
    before, after = z.moved(1, axis=1).times(advance), z.moved(-1, axis=1).times_conjugate(advance)
    both = zip(before.times(drift), after.times_conjugate(drift), strict=True)
    along = Complex(*((one + other) / 2 for one, other in both))
    return [*beside, z.moved(2, axis=3), z.moved(-2, axis=3), before, after, along]


def stacked(spectra: list[Complex]) -> Complex:
    return Complex(*(tf.concat(parts, axis=2) for parts in zip(*spectra, strict=True)))
