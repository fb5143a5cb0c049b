"""What raters send back, and which of it counts."""

import collections
import dataclasses
from collections.abc import Collection, Iterable
from typing import Any

from wavegrad_tf import files
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError, some, warn
from wavegrad_tf.listening.key import Key

FORMAT, FORMAT_VERSION = "wavegrad-tf ratings", 1
SCALE = [half / 2 for half in range(2, 11)]
KEEPABLE = ("partial", "no-headphones")


@dataclasses.dataclass
class Response:
    """One rater's work on one sheet."""

    source: str  # Its file, and its line in a table.
    rater: str
    scores: dict[str, float]  # By the stimulus's token.
    expected: int  # The scores that a finished one has.
    headphones: bool | None = None  # None: it was not asked.
    test: str | None = None


def from_page(stored: Any, source: str, key: Key) -> Response:
    """From the JSON that the page saves."""
    is_ours = isinstance(stored, dict) and stored.get("format") == FORMAT
    require(is_ours, f"{source} is not a file that the rating page saved")
    files.check_version(stored.get("version"), FORMAT_VERSION, source)
    try:
        scores, headphones = dict(stored["scores"]), stored["headphones"] is True
        response = Response(source, str(stored["rater"]), scores, 0, headphones, stored["test"])
        if response.test == key.test:
            sheet = dict(enumerate(key.sheets, 1))[stored["sheet"]]
            require(scores.keys() <= set(sheet), f"{source} rates audio that is not on its sheet")
            response.expected = len(sheet)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{source} is damaged") from None
    for score in scores.values():
        check_score(score, source)
    return response


def check_score(score: Any, source: str) -> float:
    is_valid = score in SCALE and not isinstance(score, bool)
    require(is_valid, f"{source}: {score!r} is not a score from 1 to 5 in half steps")
    return float(score)


def sift(responses: Iterable[Response], key: Key, keep: Collection[str] = ()) -> list[Response]:
    """Those that count. Each of the others is named in a warning."""
    counted: list[Response] = []
    rated: dict[tuple[str, str], str] = {}
    # Of a sheet that was saved half-way and again at its end, the fuller one counts.
    for own in sorted(responses, key=lambda response: -len(response.scores)):
        earlier = {rated[own.rater, token] for token in own.scores if (own.rater, token) in rated}
        flaws = {
            "partial": len(own.scores) < max(own.expected, 1)
            and f"is partial, with {len(own.scores)} of {own.expected} ratings",
            "no-headphones": own.headphones is False and "was rated with no headphones",
        }
        if own.test not in (None, key.test) or not own.scores.keys() <= key.stimuli.keys():
            warn(f"left out: {own.source} is foreign; it belongs to another test")
        elif own.scores and all((own.rater, token) in rated for token in own.scores):
            warn(f"left out: {own.source} is a duplicate; its rater also sent {some(earlier)}")
        elif bad := [flaw for flaw, text in flaws.items() if text and flaw not in keep]:
            warn(f"left out: {own.source} {flaws[bad[0]]}; --keep {bad[0]} would count it")
        else:
            for text in filter(None, flaws.values()):
                warn(f"counted, as asked: {own.source} {text}")
            if earlier:
                warn(f"{own.source} repeats ratings of {some(earlier)}, which count once")
            new = {token: s for token, s in own.scores.items() if (own.rater, token) not in rated}
            rated |= {(own.rater, token): own.source for token in new}
            counted.append(dataclasses.replace(own, scores=new))
    _name_shared_sheets(counted, key)
    return counted


def _name_shared_sheets(responses: list[Response], key: Key) -> None:
    planned = collections.Counter(map(frozenset, key.sheets))
    sources = collections.defaultdict(list)
    for response in responses:
        sources[frozenset(response.scores)].append(response.source)
    for sheet, own in sources.items():
        if len(own) > planned[sheet] > 0:
            warn(f"{some(own)} are one sheet, by different raters; all count")
