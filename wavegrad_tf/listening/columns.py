"""A crowd platform's table as rows, each with its cells by what they mean."""

import collections
import csv
import functools
import io
import json
import re
import unicodedata
from collections.abc import Iterator

from wavegrad_tf.core.errors import InputError

Cells = list[tuple[str, str]]  # Each with its column's name.

_COLUMNS = {
    "rater": r"(worker|rater|participant|listener|subject|user|prolific)( ?p?id| name)?",
    "person": r"session uuid|(your )?(e ?mail( address)?|name)",  # Where no rater is named.
    "audio": r"(rating )?(audio|file|stimul(us|i)|clip|sample|wav|url)( ?(url|file|name|path|id))?"
    r"( ?\d+)?",
    "score": r"(.* )?(score|rating|mos|naturalness)( ?\d+)?( label| \d to \d| \d \d)?( ?\d+)?",
    "headphones": r".*head ?(phones?|set).*",
    "status": r"(assignment ?)?status",
}
_ALL_ANSWERS = "answer.taskanswers"


def read_rows(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, which titles may precede, and each row with its line, whatever parts them."""
    best: tuple[int, list[tuple[int, list[str]]]] = (0, [(0, [])])
    for delimiter in ",;\t|":
        try:
            rows = [(line, list(map(_tidy, row))) for line, row in _split(text, delimiter)]
        except csv.Error:
            continue
        for place, (_, cells) in enumerate(rows[:20]):
            kinds = by_meaning([(name, "") for name in cells])
            known = sum(map(bool, kinds.values())) * ("{" not in "".join(cells))
            best = max(best, (known, rows[place:]), key=lambda found: found[0])
    (_, header), *rows = best[1]
    return header, [(line, cells) for line, cells in rows if any(cells) and cells != header]


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Rows and their last lines. A quote that never closes ends with its line."""
    lines, done = io.StringIO(text, newline=None).readlines(), 0
    reader = functools.partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    while done < len(lines):
        rest = reader(map(lines.__getitem__, range(done, len(lines))), strict=True)
        try:
            row, done = next(rest), done + rest.line_num
        except csv.Error:
            row, done = next(reader([lines[done]])), done + 1
        yield done, row


def by_meaning(cells: Cells) -> dict[str, list[str]]:
    """The values of each kind of column. Numbered ones come in their numbers' order.

    A column with the kind's own name outranks those with a like one.
    """
    named = [
        (re.sub(r"[\W_]+", " ", re.sub(r"^(input|answer)\.", "", name.lower())).strip(), value)
        for name, value in cells
    ]
    named.sort(key=lambda cell: [int(digits) for digits in re.findall(r"\d+", cell[0])])

    def values(form: str) -> list[str]:
        return [value for name, value in named if re.fullmatch(form, name)]

    found = {kind: values(rf"{kind}( ?\d+)?") or values(form) for kind, form in _COLUMNS.items()}
    people = found.pop("person")
    return {**found, "rater": found["rater"] or [" ".join(people).strip()] * bool(people)}


def one_cell_an_answer(cells: Cells, source: str) -> Cells:
    """Mechanical Turk gives all answers as one JSON cell, or a true or a false for each option."""
    plain: Cells = []
    options: dict[str, dict[str, bool]] = collections.defaultdict(dict)
    for name, value in _unpacked(cells, source):
        parts = name.split(".", 2)
        is_option = len(parts) == 3 and value.lower() in ("true", "false", "")
        if is_option and parts[0].lower() == "answer":
            options[f"Answer.{parts[1]}"][parts[2]] = value.lower() == "true"
        else:
            plain.append((name, value))
    for name, own in options.items():
        chosen = [option.replace("_", ".") for option, is_on in own.items() if is_on]
        if len(chosen) > 1 and any(by_meaning([(name, "")]).values()):
            raise InputError(f"{source}: {name} has several answers, {' and '.join(chosen)}")
        plain.append((name, "".join(chosen[:1])))
    return plain


def _unpacked(cells: Cells, source: str) -> Iterator[tuple[str, str]]:
    for name, value in cells:
        if name.lower() != _ALL_ANSWERS:
            yield name, value
            continue
        try:
            (answers,) = json.loads(value)
            for field, own in answers.items():
                for option, answer in own.items() if isinstance(own, dict) else [("", own)]:
                    yield f"Answer.{field}.{option}".rstrip("."), _tidy(str(answer))
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{source}: its {name} is cut off or changed") from None


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).split())
