"""Mean opinion scores, with intervals that allow for raters and clips being reused.

Ratings by one rater, or of one clip, are alike, so they are worth less than their number. The
variance is therefore a jackknife's, taken over raters and over clips (two-way clustering: Cameron,
Gelbach and Miller, 2011). In a difference, what a rater or a clip adds to both systems cancels.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.stats


class Ratings(NamedTuple):
    """Four arrays, with an item for each rating."""

    system: np.ndarray
    rater: np.ndarray
    clip: np.ndarray
    score: np.ndarray


class Estimate(NamedTuple):
    value: float
    ci95: float  # Half the interval's width. NaN where there is too little to tell.


def estimate(ratings: Ratings, system: object, minus: object = None) -> Estimate:
    """A system's mean score, or its lead over another."""
    signs = (ratings.system == system).astype(int) - (ratings.system == minus)
    scores, rater, clip = (
        column[signs != 0] for column in (ratings.score, ratings.rater, ratings.clip)
    )
    sides = [(sign, signs[signs != 0] == sign) for sign in (1, -1)[: 1 + (minus is not None)]]
    if not all(rows.any() for _, rows in sides):
        return Estimate(math.nan, math.nan)
    value = float(sum(sign * scores[rows].mean() for sign, rows in sides))

    def jackknife(groups: np.ndarray) -> tuple[float, int]:
        """The variance of the estimates that each lack one group, and its degrees of freedom."""
        without = 0.0
        for sign, rows in sides:
            sums, counts = np.bincount(groups, rows * scores), np.bincount(groups, rows)
            with np.errstate(invalid="ignore", divide="ignore"):
                without += sign * (sums.sum() - sums) / (counts.sum() - counts)
        return float(np.var(without) * groups.max()), int(groups.max())

    raters, clips = _numbered(rater), _numbered(clip)
    by_rater, by_clip, by_both = map(
        jackknife, (raters, clips, _numbered(raters * len(clip) + clips))
    )
    parts = [part for part in (by_rater, by_clip) if math.isfinite(part[0])]
    if not parts:
        return Estimate(value, math.nan)
    # Both count the variance of a single rating, so it is taken off once. By chance, that may
    # leave next to nothing.
    variance = sum(v for v, _ in parts) - by_both[0] * (len(parts) - 1)
    variance = max(variance, min(v for v, _ in parts) / 2)
    freedom = variance**2 / (sum(v**2 / count for v, count in parts) or 1)  # Satterthwaite's.
    freedom = np.clip(freedom, min(count for _, count in parts), max(count for _, count in parts))
    return Estimate(value, float(scipy.stats.t.ppf(0.975, freedom) * math.sqrt(variance)))


def _numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]
