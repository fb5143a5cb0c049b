"""The paper's search for a schedule (its Appendix B), by coordinate descent."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from wavegrad_tf.core.betas import at_levels
from wavegrad_tf.core.errors import InputError
from wavegrad_tf.core.schedules import NoiseSchedule

DIGITS = range(1, 10)
Grid = Callable[[Sequence[int]], NoiseSchedule]


def on_the_papers_grid(digits: Sequence[int]) -> NoiseSchedule:
    """Betas {1..9} × 10^-k. For six, k runs from 6 to 1, and else in equal steps between those."""
    powers = np.logspace(-1, -6, len(digits))[::-1]
    return NoiseSchedule([float(f"{beta:.6g}") for beta in powers * digits])


def around(schedule: NoiseSchedule) -> Grid:
    """Each level of `schedule` moved by up to 4 dB. The digit 5 leaves it where it is."""
    snr_db = -10 * np.log10(schedule.levels**-2 - 1)
    return lambda digits: NoiseSchedule(at_levels(snr_db + np.subtract(digits, 5)))


def search(
    error_of: Callable[[NoiseSchedule], float],
    iterations: int,
    passes: int = 3,
    schedule: Grid = on_the_papers_grid,
) -> tuple[NoiseSchedule, float]:
    """The best schedule that is found, with a digit for each iteration, and its error.

    A pass tries every digit for one beta at a time: 48 schedules for six, of the grid's 531,441.
    """

    @functools.cache
    def error(digits: tuple[int, ...]) -> float:
        try:
            candidate = schedule(digits)
        except InputError:  # No signal is left, or the levels are out of order.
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
