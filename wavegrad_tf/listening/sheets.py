"""Dealing the stimuli out to raters."""

import math

import numpy as np


def deal(
    systems: int, clips: int, longest: int, ratings: int, rng: np.random.Generator
) -> list[list[tuple[int, int]]]:
    """Sheets of `(system, clip)`, which hold each such pair `ratings` times in all.

    On a sheet, the systems' counts differ by one at most, no stimulus comes twice, and no clip
    does unless the sheet is longer than the clips.
    """
    round_, sheets = math.lcm(systems, clips), []
    for _ in range(ratings):
        system_order, clip_order = rng.permutation(systems), rng.permutation(clips)
        # Systems and clips take turns side by side. When both are back at their first, the
        # systems slip by one. No sheet holds part of one such round and part of another.
        k = np.arange(systems * clips)
        pairs = np.stack([system_order[(k + k // round_) % systems], clip_order[k % clips]], axis=1)
        rounds = np.split(pairs, len(pairs) // round_)
        together = max(longest // round_, 1)
        for first in range(0, len(rounds), together):
            run = np.concatenate(rounds[first : first + together])
            sheets += np.array_split(run, -(-len(run) // longest))
    shuffled = (rng.permutation(sheets[i]) for i in rng.permutation(len(sheets)))
    return [[(int(system), int(clip)) for system, clip in sheet] for sheet in shuffled]
