"""The paper's search for a schedule (its Appendix B), by coordinate descent."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from wavegrad_tf.diffusion.schedules import NoiseSchedule
from wavegrad_tf.errors import InputError

DIGITS = range(1, 10)


def search(
    error_of: Callable[[NoiseSchedule], float], iterations: int, passes: int = 3
) -> tuple[NoiseSchedule, float]:
    """The best schedule of betas {1..9} × 10^-k that is found, and its error.

    For six iterations k runs from 6 to 1, and otherwise in equal steps between the two. A pass
    tries every digit for one beta at a time: 48 schedules for six, where the grid has 531,441.
    """
    powers = np.logspace(-1, -6, iterations)[::-1]

    def schedule(digits: Sequence[int]) -> NoiseSchedule:
        return NoiseSchedule([float(f"{beta:.6g}") for beta in powers * digits])

    @functools.cache
    def error(digits: tuple[int, ...]) -> float:
        try:
            candidate = schedule(digits)
        except InputError:  # So many large betas that no signal is left.
            return math.inf
        value = error_of(candidate)
        return value if math.isfinite(value) else math.inf

    best = min(((digit,) * iterations for digit in DIGITS), key=error)
    for _ in range(passes):
        before = best
        for n in reversed(range(iterations)):
            best = min([best, *((*best[:n], digit, *best[n + 1 :]) for digit in DIGITS)], key=error)
        if best == before:
            break
    return schedule(best), error(best)
