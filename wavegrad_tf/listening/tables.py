"""Ratings in a crowd platform's table. A bad row is named, and takes nothing else with it.

A row holds one rating, or several in numbered columns, or the text that the page ends with.
"""

import collections
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from wavegrad_tf.errors import InputError, require, some, warn
from wavegrad_tf.listening.columns import by_meaning, one_cell_an_answer, read_rows
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.responses import Response, check_score, from_text, holds_ratings

_TOKEN = re.compile(r"(?<![0-9a-z])([0-9a-f]{16})(?:\.wav\b|$)", re.I)
_DATE = re.compile(
    r"\d\d?[-./] ?([^\W\d]{3,4})\.?([-./ ]\d+)?|[^\W\d]{3,4}[-. ]\d+|\d+([-./]\d+){2}"
)
_UNANSWERED = {"", "na", "n/a", "nan", "null", "-", "{}"}
_WORDS = {"bad": 1.0, "poor": 2.0, "fair": 3.0, "good": 4.0, "excellent": 5.0}
_YES, _NO = {"yes", "y", "true", "1", "on", "x"}, {"no", "n", "false", "0", "off", ""}


def has_raters(text: str) -> bool:
    """Whether `text` is a table that says who rated, and not a message."""
    header, _ = read_rows(text)
    return len(header) > 1 and bool(by_meaning([(name, "") for name in header])["rater"])


def from_table(text: str, path: Path, key: Key) -> Iterator[Response]:
    """A response for each sheet that a rater began. The key says what a sheet should hold."""
    header, rows = read_rows(text)
    require(header, f"{path} has no header with the columns `rater`, `audio` and `score`")
    singles: dict[str, list[Response]] = collections.defaultdict(list)
    bad_rows, has_columns = collections.Counter[str](), holds_ratings(text)
    whole, problems = [], []
    for line, values in rows:
        source, rater = f"{path}, line {line}", ""
        try:
            cells = list(zip(header, values + [""] * len(header), strict=False))
            cells = one_cell_an_answer(cells, source)
            own = by_meaning(cells)
            rater = next(iter(own["rater"]), "")
            has_columns |= bool(own["rater"] and len(own["audio"]) == len(own["score"]) > 0)
            require(not any(values[len(header) :]), f"{source} has more cells than the header")
            for status in map(str.lower, own["status"]):
                require(status not in ("rejected", "returned"), f"{source} is marked as {status}")
            if pasted := [value for _, value in cells if holds_ratings(value)]:
                whole += [_by(rater, r) for r in from_text(" ".join(pasted), source, key)]
            elif len(own["audio"]) > 1:
                whole += _sheets(_from_row(own, source, key), key, 0)
            else:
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
    for problem in problems:
        warn(problem)
    yield from whole
    for rater, own_rows in singles.items():
        yield from _joined(own_rows, f"{path}, rater {own_rows[0].rater}", key, bad_rows[rater])


def _by(rater: str, pasted: Response) -> Response:
    return dataclasses.replace(pasted, rater=rater, alias=pasted.rater) if rater else pasted


def _joined(rows: list[Response], source: str, key: Key, excused: int) -> Iterator[Response]:
    """A rater's single ratings. Of two for one stimulus, the first counts."""
    first: dict[str, Response] = {}
    repeats = [r for r in rows for token in r.scores if first.setdefault(token, r) is not r]
    scores = {token: row.scores[token] for token, row in first.items()}
    for sheet in _sheets(Response(source, rows[0].rater, scores, 0), key, excused):
        wore = all(first[token].headphones is not False for token in sheet.scores)
        yield dataclasses.replace(sheet, headphones=wore)
    for row in repeats:
        warn(f"left out: {row.source} is a duplicate; its rater has rated that audio before")


def _sheets(response: Response, key: Key, excused: int) -> Iterator[Response]:
    """Its ratings, sheet by sheet. So many may be missing, as their rows have been named."""
    given, left = response.scores.keys(), dict(response.scores)
    while left:
        begun = (set(sheet) for sheet in key.sheets if not left.keys().isdisjoint(sheet))
        sheet = min(
            begun, key=lambda own: (len(own - given) > 0, -len(own & left.keys()), len(own))
        )
        missing = len(sheet - given)
        if missing <= excused:
            missing, excused = 0, excused - missing
        scores = {token: left.pop(token) for token in list(left) if token in sheet}
        yield dataclasses.replace(response, scores=scores, expected=len(scores) + missing)


def _from_row(own: dict[str, list[str]], source: str, key: Key) -> Response:
    require(len(own["audio"]) == len(own["score"]) > 0, f"{source} holds no ratings")
    require(any(own["rater"][:1]), f"{source} names no rater")
    scores = {}
    for audio, score in zip(own["audio"], own["score"], strict=True):
        if audio or score:
            found = _TOKEN.search(audio)
            require(found, f"{source}: {audio!r} is not the name of a listening test's audio")
            token = found[1].lower() if found else ""
            require(token in key.stimuli, f"{source} is foreign; {audio} is of another test")
            if score.lower() not in _UNANSWERED:
                scores[token] = _score(score, source)
    if not scores:
        warn(f"{source} holds no score")
    headphones = own["headphones"][0].lower().partition(",")[0] if own["headphones"] else None
    require(
        headphones is None or headphones in _YES | _NO,
        f"{source}: headphones must be yes or no, not {headphones!r}",
    )
    wore = None if headphones is None else headphones in _YES
    return Response(source, own["rater"][0], scores, len(scores), wore)


def _score(cell: str, source: str) -> float:
    """From `4.5`, `4,5`, `4 - Good` or `Good - Mostly natural`."""
    words = re.findall(r"[^\W\d]+", cell.lower())
    require(
        not _DATE.fullmatch(cell) or _WORDS.keys() & words,
        f"{source}: {cell!r} is a date, as a spreadsheet makes of 4.5; import the column as text",
    )
    if number := re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(?:[-–:(]?\s*[^\W\d].*)?", cell):
        return check_score(float(number[1].replace(",", ".")), source)
    return check_score(_WORDS.get(re.split(r"\W", cell.lower())[0], cell), source)
