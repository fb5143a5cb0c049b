"""The paper's noise schedules (its Appendix B), and the rule that any list of betas must meet."""

from collections.abc import Sequence

import numpy as np

from .errors import require, unknown

MAX_ITERATIONS = 10_000


def _linear(first: float, last: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(first, last, count).tolist())


def _fibonacci(count: int) -> tuple[float, ...]:
    betas = [1e-6, 2e-6]
    while len(betas) < count:
        betas.append(betas[-1] + betas[-2])
    return tuple(betas)


def at_levels(snr_db: np.ndarray) -> tuple[float, ...]:
    """The betas that reach these ratios of signal to noise, which fall from first to last."""
    return tuple((-np.expm1(-np.diff(np.log1p(10 ** (snr_db / -10)), prepend=0))).tolist())


def evenly(noisiest_db: float, cleanest_db: float, count: int) -> tuple[float, ...]:
    """The betas whose levels are evenly spaced in dB. One alone is the noisiest."""
    return at_levels(np.linspace(noisiest_db, cleanest_db, count)[::-1])


NAMED_BETAS = {
    "manual-6": (9e-6, 9e-5, 9e-4, 9e-3, 9e-2, 9e-1),
    "fibonacci-25": _fibonacci(25),
    "linear-50": _linear(1e-4, 0.05, 50),
    "linear-1000": _linear(1e-4, 0.005, 1000),
    "training-1000": _linear(1e-6, 0.01, 1000),
    "harmonic-1000": evenly(-12, 16, 1000),
}


def resolve_betas(schedule: str | Sequence[float]) -> tuple[float, ...]:
    """The checked betas of a schedule that is given by name or as a list."""
    if isinstance(schedule, str):
        if schedule not in NAMED_BETAS:
            raise unknown("schedule", schedule, NAMED_BETAS)
        return NAMED_BETAS[schedule]
    require(
        1 <= len(schedule) <= MAX_ITERATIONS,
        f"a schedule holds 1 to {MAX_ITERATIONS} betas, not {len(schedule)}",
    )
    for n, beta in enumerate(schedule, 1):
        require(0 < beta < 1, f"beta {n} is {beta:g}, but each must lie strictly between 0 and 1")
    require(
        np.log1p(-np.asarray(schedule, np.float64)).sum() > -60,
        "these betas leave a last noise level below 1e-13; are they levels or alphas instead?",
    )
    return tuple(map(float, schedule))
