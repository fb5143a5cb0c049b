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
    for own in sorted(sittings, key=lambda s: (not s.headphones, -len(s.scores), s.missing)):
        fuller = [s.source for s in counted[own.rater] if own.scores.items() <= s.scores.items()]
        flaws = _flaws(own)
        if not own.scores:
            warn(f"left out: {own.source} holds no ratings")
        elif fuller:
            warn(f"left out: {own.source} is a duplicate of {fuller[0]}")
        elif bad := [flaw for flaw in flaws if flaw not in keep]:
            warn(f"left out: {own.source} {flaws[bad[0]]}; --keep {bad[0]} would count it")
        else:
            counted[own.rater].append(own)
            for words in flaws.values():
                warn(f"counted, as asked: {own.source} {words}")
            if own.skipped:
                unplayed = some(f"audio/{token}.wav" for token in own.skipped)
                warn(f"{own.source} skipped {unplayed}, which would not play; the rest counts")
    _name_shared_sheets(counted.values(), key)
    return {
        (rater, token): score
        for rater, own in counted.items()
        for token, score in _one_score_each(own).items()
    }


def one_score(scores: Collection[float], source: str, token: str) -> float:
    """A rater has one voice on a stimulus, however often they heard it."""
    if len(set(scores)) > 1:
        warn(f"{source} rates audio/{token}.wav again, differently; the mean counts, once")
    return statistics.fmean(set(scores))


def _flaws(own: Sitting) -> dict[str, str]:
    flaws, rated = {}, len(own.scores)
    if own.missing:
        flaws["partial"] = f"is partial, with {rated} of {rated + own.missing} ratings"
    if not own.headphones:
        words = "gives no answer on" if own.headphones is None else "was rated with no"
        flaws["no-headphones"] = f"{words} headphones"
    return flaws


def _one_score_each(sittings: list[Sitting]) -> dict[str, float]:
    """Of one rater's. What was heard with headphones outranks what was not."""
    scores = {}
    for token in {token for own in sittings for token in own.scores}:
        heard = [own for own in sittings if token in own.scores]
        heard = [own for own in heard if own.headphones] or heard
        scores[token] = one_score([own.scores[token] for own in heard], heard[-1].source, token)
    return scores


def _name_shared_sheets(by_rater: Iterable[list[Sitting]], key: Key) -> None:
    planned = collections.Counter(map(frozenset, key.sheets))
    sources = collections.defaultdict(list)
    for sittings in by_rater:
        for sheet, source in {frozenset(own.scores): own.source for own in sittings}.items():
            sources[sheet].append(source)
    for sheet, own in sources.items():
        if len(own) > planned[sheet] > 0:
            warn(f"{some(own)} are one sheet, by different raters; all count")
