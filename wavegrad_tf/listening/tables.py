"""Ratings in a crowd platform's table. A bad row is named, and takes nothing else with it.

A row holds one rating, or several in numbered columns, or the text that the page ends with.
"""

import collections
import dataclasses
import re
from collections.abc import Iterator, Set
from pathlib import Path

from wavegrad_tf.core.errors import InputError, require, some, warn
from wavegrad_tf.listening.columns import by_meaning, one_cell_an_answer, read_rows
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.responses import (
    Response,
    check_score,
    count_texts,
    from_text,
    holds_whole_text,
)

_TOKEN = re.compile(r"(?<![0-9a-z])([0-9a-f]{16})(?:\.wav\b|$)", re.I)
# Words after a number are its label only if they are the scale's, or stand as no month does.
_NUMBER = re.compile(
    r"(\d+(?:[.,]\d+)?)"
    r"(?:(?: - | ?[–:(] ?)[^\W\d].*|[-. ]*(?:bad|poor|fair|good|excellent|stars?|points?)\b.*)?",
    re.I,
)
_DATE = re.compile(
    r"\d\d?[-./ ]{1,2}[^\W\d]{3,}\.?([-./ ]\d+)?|[^\W\d]{3,4}[-. ]\d+|\d+([-./]\d+){2}"
)
_VOID = ("rejected", "returned")
_UNANSWERED = {"", "na", "n/a", "nan", "null", "-", "{}"}
_WORDS = {"bad": 1.0, "poor": 2.0, "fair": 3.0, "good": 4.0, "excellent": 5.0}
_YES, _NO = {"yes", "y", "true", "1", "on", "x"}, {"no", "n", "false", "0", "off", ""}


def is_table_of_texts(text: str) -> bool:
    """Whether the page's texts lie in cells under a header. A greeting can look like a header."""
    header, rows = read_rows(text)
    cells = [cell for _, own in rows for cell in own]
    is_all = sum(map(count_texts, cells)) == count_texts(text)
    return len(header) > 1 and is_all and any(map(holds_whole_text, cells))


def from_table(text: str, path: Path, key: Key) -> Iterator[Response]:
    """A response for each sheet that a rater began. The key says what a sheet should hold."""
    header, rows = read_rows(text)
    require(header, f"{path} has no header with the columns `rater`, `audio` and `score`")
    singles: dict[str, list[Response]] = collections.defaultdict(list)
    bad_rows, has_columns = collections.Counter[str](), bool(count_texts(text))
    whole, problems, unclaimed = [], [], set()
    headphones: dict[str, list[str]] = {}  # Some raters answer in their first row alone.
    for line, values in rows:
        source, rater = f"{path}, line {line}", ""
        try:
            cells = list(zip(header, values + [""] * len(header), strict=False))
            cells = one_cell_an_answer(cells, source)
            own = by_meaning(cells)
            rater = next((name for name in own["rater"][:1] if not count_texts(name)), "")
            if any(own["headphones"]):
                headphones[rater.casefold()] = own["headphones"]
            own["headphones"] = headphones.get(rater.casefold(), own["headphones"])
            has_columns |= bool(own["rater"] and len(own["audio"]) == len(own["score"]) > 0)
            require(not any(values[len(header) :]), f"{source} has more cells than the header")
            status = next((own for own in map(str.lower, own["status"]) if own in _VOID), "")
            if pasted := [value for _, value in cells if count_texts(value)]:
                is_bare = any(own["headphones"]) and not _wore(own, source)
                texts = from_text(" ".join(pasted), source, key)
                whole += [_by(rater, text, status, is_bare) for text in texts]
                continue
            require(not status, f"{source} is marked as {status}")
            if len(own["audio"]) > 1:
                bad_cells: list[str] = []
                whole += _sheets(_from_row(own, source, key, bad_cells), key, len(bad_cells))
                problems += bad_cells
            else:
                unclaimed |= set() if rater else {_token(audio) for audio in own["audio"]}
                single = _from_row(own, source, key)
                singles[rater.casefold()].append(single)
        except InputError as error:
            problems.append(f"left out: {error}")
            bad_rows[rater.casefold()] += 1
    require(
        has_columns or not rows,
        f"{path} needs a column `rater`, and a `score` for each `audio`; it has "
        f"{some(filter(None, header), 40)}",
    )
    require(
        "rating_score" not in header or not any("is not a score" in own for own in problems),
        f"{path} is from a MUSHRA page, whose scale of 0 to 100 is another test; use a Likert page",
    )
    for problem in problems if rows else [f"{path} holds no ratings"]:
        warn(problem)
    yield from whole
    for rater, own_rows in singles.items():
        source = f"{path}, rater {own_rows[0].rater}"
        yield from _joined(own_rows, source, key, bad_rows[rater], unclaimed)


def _by(rater: str, pasted: Response, status: str, is_bare: bool) -> Response:
    """With what the rest of its row says."""
    pasted = dataclasses.replace(
        pasted, status=status, headphones=pasted.headphones and not is_bare
    )
    return dataclasses.replace(pasted, rater=rater, alias=pasted.rater) if rater else pasted


def _joined(
    rows: list[Response], source: str, key: Key, excused: int, unclaimed: Set[str]
) -> Iterator[Response]:
    """A rater's single ratings. Of two for one stimulus, the first counts."""
    first: dict[str, Response] = {}
    repeats = [r for r in rows for token in r.scores if first.setdefault(token, r) is not r]
    scores = {token: row.scores[token] for token, row in first.items()}
    for sheet in _sheets(Response(source, rows[0].rater, scores, 0), key, excused, unclaimed):
        wore = all(first[token].headphones is not False for token in sheet.scores)
        yield dataclasses.replace(sheet, headphones=wore)
    for row in repeats:
        warn(f"left out: {row.source} is a duplicate; its rater has rated that audio before")


def _sheets(
    response: Response, key: Key, excused: int, unclaimed: Set[str] = frozenset()
) -> Iterator[Response]:
    """Its ratings, sheet by sheet.

    Any `excused` may be missing, and those in rows without a rater, as they have been named.
    """
    given, left = response.scores.keys(), dict(response.scores)
    while left:
        begun = (set(sheet) for sheet in key.sheets if not left.keys().isdisjoint(sheet))
        sheet = min(
            begun, key=lambda own: (len(own - given) > 0, -len(own & left.keys()), len(own))
        )
        missing = len(sheet - given - unclaimed)
        if missing <= excused:
            missing, excused = 0, excused - missing
        scores = {token: left.pop(token) for token in list(left) if token in sheet}
        yield dataclasses.replace(response, scores=scores, expected=len(scores) + missing)


def _from_row(
    own: dict[str, list[str]], source: str, key: Key, problems: list[str] | None = None
) -> Response:
    """A bad rating is added to `problems`, if that is given, and the others still count."""
    require(len(own["audio"]) == len(own["score"]) > 0, f"{source} holds no ratings")
    require(any(own["rater"][:1]), f"{source} names no rater")
    scores, wore = {}, _wore(own, source)
    for audio, score in filter(any, zip(own["audio"], own["score"], strict=True)):
        try:
            token = _token(audio)
            require(token, f"{source}: {audio!r} is not the name of a listening test's audio")
            require(token in key.stimuli, f"{source} is foreign; {audio} is of another test")
            if score.lower() not in _UNANSWERED:
                scores[token] = _score(score, source)
        except InputError as error:
            if problems is None:
                raise
            problems.append(f"left out: {error}")
    if not scores:
        warn(f"{source} holds no score")
    return Response(source, own["rater"][0], scores, len(scores), wore)


def _token(audio: str) -> str:
    found = _TOKEN.search(audio)
    return found[1].lower() if found else ""


def _wore(own: dict[str, list[str]], source: str) -> bool | None:
    if not own["headphones"]:
        return None
    answer = own["headphones"][0].lower().partition(",")[0]
    require(answer in _YES | _NO, f"{source}: headphones must be yes or no, not {answer!r}")
    return answer in _YES


def _score(cell: str, source: str) -> float:
    """From `4.5`, `4,5`, `4 - Good` or `Good - Mostly natural`."""
    if number := _NUMBER.fullmatch(cell):
        return check_score(float(number[1].replace(",", ".")), source)
    require(
        not _DATE.fullmatch(cell) or _WORDS.keys() & re.findall(r"[^\W\d]+", cell.lower()),
        f"{source}: {cell!r} is a date, as a spreadsheet makes of 4.5; import the column as text",
    )
    return check_score(_WORDS.get(re.split(r"\W", cell.lower())[0], cell), source)
