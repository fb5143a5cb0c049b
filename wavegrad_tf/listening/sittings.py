"""One rater's work on one sheet, and which of it counts."""

import collections
import dataclasses
import statistics
from collections.abc import Collection, Iterable

from wavegrad_tf.core.errors import some, warn
from wavegrad_tf.listening.key import Key

KEEPABLE = ("partial", "no-headphones")
SCALE = [half / 2 for half in range(2, 11)]


@dataclasses.dataclass(frozen=True)
class Sitting:
    source: str  # Where to find it, for messages.
    rater: str
    scores: dict[str, float]  # By the stimulus's token.
    missing: int  # The sheet's stimuli that were neither rated nor skipped.
    headphones: bool | None  # None: the question was left unanswered.
    skipped: Collection[str] = ()  # Tokens that would not play.


def sift(
    sittings: Iterable[Sitting], key: Key, keep: Collection[str] = ()
) -> dict[tuple[str, str], float]:
    """The scores that count, by rater and token. Whatever does not count is named in a warning."""
    counted: dict[str, list[Sitting]] = collections.defaultdict(list)
    # The best of a rater's copies comes first, in whatever order they arrived.
    for sitting in sorted(sittings, key=lambda s: (not s.headphones, -len(s.scores), s.missing)):
        fuller = [
            s.source for s in counted[sitting.rater] if sitting.scores.items() <= s.scores.items()
        ]
        flaws = _flaws(sitting)
        if not sitting.scores:
            warn(f"left out: {sitting.source} holds no ratings")
        elif fuller:
            warn(f"left out: {sitting.source} is a duplicate of {fuller[0]}")
        elif bad := [flaw for flaw in flaws if flaw not in keep]:
            warn(f"left out: {sitting.source} {flaws[bad[0]]}; --keep {bad[0]} would count it")
        else:
            counted[sitting.rater].append(sitting)
            for words in flaws.values():
                warn(f"counted, as asked: {sitting.source} {words}")
            if sitting.skipped:
                unplayed = some(f"audio/{token}.wav" for token in sitting.skipped)
                warn(f"{sitting.source} skipped {unplayed}, which would not play; the rest counts")
    _name_shared_sheets(counted.values(), key)
    return {
        (rater, token): score
        for rater, kept in counted.items()
        for token, score in _one_score_each(kept).items()
    }


def one_score(scores: Collection[float], source: str, token: str) -> float:
    """A rater has one voice on a stimulus, however often they heard it."""
    if len(set(scores)) > 1:
        warn(f"{source} rates audio/{token}.wav again, differently; the mean counts, once")
    return statistics.fmean(set(scores))


def _flaws(sitting: Sitting) -> dict[str, str]:
    flaws, rated = {}, len(sitting.scores)
    if sitting.missing:
        flaws["partial"] = f"is partial, with {rated} of {rated + sitting.missing} ratings"
    if not sitting.headphones:
        words = "gives no answer on" if sitting.headphones is None else "was rated with no"
        flaws["no-headphones"] = f"{words} headphones"
    return flaws


def _one_score_each(sittings: list[Sitting]) -> dict[str, float]:
    """Of one rater's. What was heard with headphones outranks what was not."""
    scores = {}
    for token in {token for sitting in sittings for token in sitting.scores}:
        heard = [sitting for sitting in sittings if token in sitting.scores]
        heard = [sitting for sitting in heard if sitting.headphones] or heard
        scores[token] = one_score(
            [sitting.scores[token] for sitting in heard], heard[-1].source, token
        )
    return scores


def _name_shared_sheets(by_rater: Iterable[list[Sitting]], key: Key) -> None:
    planned = collections.Counter(map(frozenset, key.sheets))
    sources = collections.defaultdict(list)
    for sittings in by_rater:
        distinct = {frozenset(sitting.scores): sitting.source for sitting in sittings}
        for sheet, source in distinct.items():
            sources[sheet].append(source)
    for sheet, copies in sources.items():
        if len(copies) > planned[sheet] > 0:
            warn(f"{some(copies)} are one sheet, by different raters; all count")
