"""Which responses count."""

import collections
import dataclasses
from collections.abc import Collection, Iterable

from wavegrad_tf.core.errors import some, warn
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.responses import Response

KEEPABLE = ("partial", "no-headphones")


def sift(responses: Iterable[Response], key: Key, keep: Collection[str] = ()) -> list[Response]:
    """Those that count. Each of the others is named in a warning."""
    counted: list[Response] = []
    rated: dict[tuple[str, str], str] = {}
    named, pasted = _one_name_each(responses), dict[tuple[str, frozenset[str]], str]()
    void = {(own.rater, token): own.status for own in named if own.status for token in own.scores}
    # Of a sheet that was saved twice, the fuller one counts, and then the one with headphones.
    for own in sorted(named, key=lambda r: (-len(r.scores), not r.headphones)):
        is_file, text = own.test and not own.alias, (own.alias, frozenset(own.scores))
        status = own.status or (is_file and void.get((own.rater, next(iter(own.scores), ""))))
        earlier = {rated[own.rater, token] for token in own.scores if (own.rater, token) in rated}
        flaws = {
            "partial": len(own.scores) < max(own.expected, not own.skipped)
            and f"is partial, with {len(own.scores)} of {own.expected} ratings",
            "no-headphones": own.headphones is False and "was rated with no headphones",
        }
        if own.test not in (None, key.test) or not own.scores.keys() <= key.stimuli.keys():
            warn(f"left out: {own.source} is foreign; it belongs to another test")
        elif status:
            warn(f"left out: {own.source} is marked as {status}")
        elif own.alias and text in pasted:
            warn(f"left out: {own.source} is a duplicate of the text in {pasted[text]}")
        elif own.scores and all((own.rater, token) in rated for token in own.scores):
            warn(f"left out: {own.source} is a duplicate; its rater also sent {some(earlier)}")
        elif bad := [flaw for flaw, words in flaws.items() if words and flaw not in keep]:
            warn(f"left out: {own.source} {flaws[bad[0]]}; --keep {bad[0]} would count it")
        else:
            pasted[text] = own.source
            for words in filter(None, flaws.values()):
                warn(f"counted, as asked: {own.source} {words}")
            if own.skipped:
                unplayed = some(f"audio/{token}.wav" for token in own.skipped)
                warn(f"{own.source} skipped {unplayed}, which would not play; the rest counts")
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


def _one_name_each(responses: Iterable[Response]) -> list[Response]:
    """Case does not matter, and a page's file is by whoever pasted that page's text."""
    responses = list(responses)
    pasted_by = {own.alias: own.rater for own in responses if own.alias}
    names = (own.rater if own.alias else pasted_by.get(own.rater, own.rater) for own in responses)
    return [
        dataclasses.replace(own, rater=name.casefold())
        for own, name in zip(responses, names, strict=True)
    ]
