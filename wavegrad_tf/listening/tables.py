"""Ratings in a crowd platform's table.

A row holds one rating, or several in numbered columns, or the text that the page ends with.
"""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from wavegrad_tf import files
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError, some, warn
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.responses import FORMAT, Response, check_score, from_page

_TOKEN = re.compile(r"(?<![0-9a-z])([0-9a-f]{16})(?:\.wav\b|$)", re.I)
_COLUMNS = {
    "rater": r"(worker|rater|participant|listener|subject|user|prolific)( ?p?id| name)?",
    "audio": r"(audio|file|stimulus|clip|sample|wav|url)( ?(url|file|name|path|id))?( ?\d+)?",
    "score": r"(.* )?(score|rating|mos|naturalness)( ?\d+)?( label| \d to \d| \d \d)?( ?\d+)?",
    "headphones": r".*head ?(phones?|set).*",
    "status": r"(assignment ?)?status",
}
_UNANSWERED = {"", "na", "n/a", "nan", "null", "-", "{}"}
_WORDS = {"bad": 1.0, "poor": 2.0, "fair": 3.0, "good": 4.0, "excellent": 5.0}
_YES, _NO = {"yes", "y", "true", "1", "on", "x"}, {"no", "n", "false", "0", "off", ""}


def from_table(path: Path, key: Key) -> Iterator[Response]:
    """A response for each row of several ratings, or for all the single ratings of a rater."""
    header, rows = _read(path)
    columns, singles = _columns(header), dict[str, Response]()
    for line, cells in rows:
        source = f"{path}, line {line}"
        own = {kind: [cells[i] for i in places] for kind, places in columns.items()}
        if any(status.lower() in ("rejected", "returned") for status in own["status"]):
            warn(f"left out: {source} is marked as {own['status'][0].lower()}")
        elif pasted := next((cell for cell in cells if FORMAT in cell), None):
            yield _pasted(pasted, source, key, next(iter(own["rater"]), ""))
        else:
            require(
                own["rater"] and len(own["audio"]) == len(own["score"]) > 0,
                f"{path} needs a column `rater`, and a `score` for each `audio`; it has "
                f"{some(filter(None, header), 40)}",
            )
            response = _from_row(own, source)
            if len(own["audio"]) > 1 or not response.scores.keys() <= key.stimuli.keys():
                yield response
            else:
                yield from _joined(singles, response, path)
    yield from singles.values()


def _joined(singles: dict[str, Response], new: Response, path: Path) -> Iterator[Response]:
    """Adds a single rating to its rater's. One that is there already is yielded, to be named."""
    first = Response(f"{path}, rater {new.rater}", new.rater, {}, 0, new.headphones)
    all_ = singles.setdefault(new.rater, first)
    if new.scores.keys() & all_.scores.keys():
        yield new
    else:
        all_.scores |= new.scores
        all_.expected += new.expected
        all_.headphones = all_.headphones and new.headphones


def _from_row(own: dict[str, list[str]], source: str) -> Response:
    require(own["rater"][0], f"{source} names no rater")
    pairs = [pair for pair in zip(own["audio"], own["score"], strict=True) if any(pair)]
    scores = {}
    for audio, score in pairs:
        token = _TOKEN.search(audio)
        require(token, f"{source}: {audio!r} is not the name of a listening test's audio")
        if token and score.lower() not in _UNANSWERED:
            scores[token[1].lower()] = _score(score, source)
    headphones = own["headphones"][0].lower().partition(",")[0] if own["headphones"] else None
    require(
        headphones is None or headphones in _YES | _NO,
        f"{source}: headphones must be yes or no, not {headphones!r}",
    )
    wore = None if headphones is None else headphones in _YES
    return Response(source, own["rater"][0], scores, len(pairs), wore)


def _score(cell: str, source: str) -> float:
    """From `4.5`, `4,5`, `4 - Good` or `Good - Mostly natural`."""
    if number := re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(?:[-–:(]?\s*[^\W\d].*)?", cell):
        return check_score(float(number[1].replace(",", ".")), source)
    return check_score(_WORDS.get(re.split(r"\W", cell.lower())[0], cell), source)


def _pasted(text: str, source: str, key: Key, rater: str) -> Response:
    try:
        response = from_page(json.loads(text), source, key)
    except json.JSONDecodeError:
        raise InputError(f"{source}: the text from the rating page is cut off or changed") from None
    response.rater = rater or response.rater
    return response


def _columns(header: list[str]) -> dict[str, list[int]]:
    """Where each kind of column is. Numbered ones come in their numbers' order."""
    names = [
        re.sub(r"[\W_]+", " ", re.sub(r"^(input|answer)\.", "", n.lower())).strip() for n in header
    ]

    def number(place: int) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", names[place])]

    return {
        kind: sorted((i for i, name in enumerate(names) if re.fullmatch(form, name)), key=number)
        for kind, form in _COLUMNS.items()
    }


def _read(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, which titles may precede, and each row with its line, whatever parts them."""
    try:
        text = files.read_text(path)
    except InputError:
        text = path.read_bytes().decode("cp1252", "replace")  # As Excel saves it on Windows.
    best: tuple[int, list[tuple[int, list[str]]]] = (0, [])
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, list(map(_tidy, row))) for row in reader]
        except csv.Error:
            continue
        for place, (_, cells) in enumerate(rows[:20]):
            known = sum(map(bool, _columns(cells).values())) * (FORMAT not in "".join(cells))
            best = max(best, (known, rows[place:]), key=lambda found: found[0])
    require(best[0], f"{path} has no header with the columns `rater`, `audio` and `score`")
    (_, header), *rows = best[1]
    for line, cells in rows:
        require(
            not any(cells[len(header) :]), f"{path}, line {line} has more cells than the header"
        )
    filled = ((line, cells + [""] * len(header)) for line, cells in rows if cells != header)
    return header, [(line, cells) for line, cells in filled if any(cells)]


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).split())
