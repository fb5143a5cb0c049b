"""The plain table, with a rating in each row. The order of its rows means nothing."""

import collections
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from wavegrad_tf.core.errors import InputError, require, some, warn
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.sittings import SCALE, Sitting, one_score

HEADER = "a first line of just `rater`, `audio` and `score`, optionally `headphones`"

_COLUMNS = (["audio", "rater", "score"], ["audio", "headphones", "rater", "score"])
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False, "": None}
_TOKEN = re.compile(r"(?<![0-9a-z])[0-9a-f]{16}(?=\.wav\b|$)")
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d+")


class _Row(NamedTuple):
    token: str
    score: float | None
    headphones: bool | None


def read_table(text: str, source: str, key: Key) -> list[Sitting] | None:
    """None if its header is another. A cell that cannot be read refuses the whole table.

    To go on without such cells would bend the means: a spreadsheet spoils 4.5, but never 4.
    """
    for delimiter in ",;\t":
        rows = _rows(text, delimiter)
        _, header = next(rows, (0, []))
        if sorted(filter(None, header)) in _COLUMNS:
            break
    else:
        return None
    by_rater: dict[str, list[_Row]] = collections.defaultdict(list)
    foreign = []
    for line, cells in rows:
        if cells == header:  # Tables that were joined end to end.
            continue
        place, pairs = f"{source}, line {line}", list(zip_longest(header, cells, fillvalue=""))
        require(all(name for name, cell in pairs if cell), f"{place} has a cell under no column")
        named = dict(pairs)
        if (token := _TOKEN.search(named["audio"])) and token[0] in key.stimuli:
            by_rater[_rater(named["rater"], place)].append(_row(token[0], named, place))
        else:
            foreign.append(f"line {line} ({named['audio']!r})")
    if foreign:
        warn(f"left out: {source}: foreign audio, which is not this test's, in {some(foreign, 3)}")
    elif not by_rater:
        warn(f"left out: {source} holds no ratings")
    return [
        sitting
        for rater, ratings in sorted(by_rater.items())
        for sitting in _sittings(rater, ratings, f"{source}, rater {rater}", key)
    ]


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each line is parsed alone, so that a stray quote cannot swallow those after it."""
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line[:100]]
        cells = [unicodedata.normalize("NFKC", cell).strip().casefold() for cell in cells]
        if any(cells):
            yield number, cells


def _rater(cell: str, place: str) -> str:
    require(cell, f"{place} names no rater")
    require(
        not _ROUNDED.fullmatch(cell),
        f"{place}: a spreadsheet has rounded the rater's id to {cell.upper()}, so raters cannot "
        "be told apart; go back to the original, and import that column as text",
    )
    return " ".join(cell.split())


def _row(token: str, cells: dict[str, str], place: str) -> _Row:
    answer, score = cells.get("headphones", "yes"), cells["score"].replace(",", ".")
    require(answer in _ANSWERS, f"{place}: headphones must be yes or no, not {answer!r}")
    if score and not (re.fullmatch(r"\d+(\.\d+)?", score) and float(score) in SCALE):
        raise InputError(
            f"{place}: {cells['score']!r} is not a score from 1 to 5 in half steps; correct it, "
            "or import the column as text if a spreadsheet has made dates of it"
        )
    return _Row(token, float(score) if score else None, _ANSWERS[answer])


def _sittings(rater: str, rows: list[_Row], source: str, key: Key) -> Iterator[Sitting]:
    """What a rater heard with headphones is kept apart from what they heard without."""
    answers = {row.headphones for row in rows}
    require(
        len(answers) < 3,
        f"{source} answers both yes and no on headphones, so each of their rows needs an answer",
    )
    for answer in [value for value in (True, False) if value in answers] or answers:
        given = collections.defaultdict(list)
        for token, score, headphones in rows:
            if score and headphones in (answer, None):
                given[token].append(score)
        left = {token: one_score(given[token], source, token) for token in sorted(given)}
        if not left:
            warn(f"left out: {source} holds no ratings")
        while left:
            # Sheets may share stimuli, so the finished ones take theirs first.
            begun = (set(sheet) for sheet in key.sheets if not left.keys().isdisjoint(sheet))
            sheet = min(
                begun,
                key=lambda candidate: (
                    not candidate <= given.keys(),
                    -len(candidate & left.keys()),
                ),
            )
            scores = {token: left.pop(token) for token in sorted(sheet & left.keys())}
            yield Sitting(source, rater, scores, len(sheet - given.keys()), answer)
