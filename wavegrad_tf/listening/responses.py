"""What raters send back: the page's file, or its text wherever they pasted it."""

import dataclasses
import json
import re
from collections.abc import Iterator
from typing import Any

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, warn
from wavegrad_tf.listening.key import Key

FORMAT, FORMAT_VERSION = "wavegrad-tf ratings", 2
SCALE = [half / 2 for half in range(2, 11)]

_MARK = FORMAT.replace(" ", "")
_SAVED = re.compile(r"\{[^{}]*\{[^{}]*\}[^{}]*\}")  # An object with one other inside it.


@dataclasses.dataclass
class Response:
    """One rater's work on one sheet."""

    source: str  # Its file, and its line in a table.
    rater: str
    scores: dict[str, float]  # By the stimulus's token.
    expected: int  # The scores that a finished one has.
    headphones: bool | None = None  # None: it was not asked.
    test: str | None = None
    skipped: list[str] = dataclasses.field(default_factory=list)  # Tokens that would not play.
    alias: str = ""  # What the page called its rater, where a table gives another name.
    status: str = ""  # `rejected` or `returned`, where a table says so.


def from_page(stored: Any, source: str, key: Key) -> Response:
    """From the JSON that the page saves."""
    is_ours = isinstance(stored, dict) and stored.get("format") in (FORMAT, _MARK)
    require(is_ours, f"{source} is not a file that the rating page saved")
    files.check_version(stored.get("version"), FORMAT_VERSION, source)
    try:
        scores, headphones = dict(stored["scores"]), stored["headphones"] is True
        response = Response(source, str(stored["rater"]), scores, 0, headphones, stored["test"])
        if response.test == key.test:
            sheet = dict(enumerate(key.sheets, 1))[stored["sheet"]]
            require(scores.keys() <= set(sheet), f"{source} rates audio that is not on its sheet")
            response.skipped = sorted(set(stored.get("skipped", [])) & set(sheet) - scores.keys())
            response.expected = len(sheet) - len(response.skipped)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{source} is damaged") from None
    for score in scores.values():
        check_score(score, source)
    return response


def count_texts(text: str) -> int:
    """How many of the page's texts it holds, whole or not."""
    return _unwrapped(text).count(_MARK)


def holds_whole_text(text: str) -> bool:
    return any(map(count_texts, _SAVED.findall(text)))


def from_text(text: str, source: str, key: Key) -> Iterator[Response]:
    """Each of the page's texts within a message. One that cannot be read is named."""
    text = _unwrapped(text)
    found = [own for own in _SAVED.findall(text) if _MARK in own]
    several = text.count(_MARK) > 1
    if len(found) < text.count(_MARK):
        warn(f"left out: {source}: a text from the rating page is cut off or changed")
    for number, own in enumerate(found, 1):
        name = f"{source}, text {number}" if several else source
        try:
            yield from_page(json.loads(own), name, key)
        except json.JSONDecodeError:
            warn(f"left out: {name}: the text from the rating page is cut off or changed")
        except InputError as error:
            warn(f"left out: {error}")


def check_score(score: Any, source: str) -> float:
    is_valid = score in SCALE and not isinstance(score, bool)
    require(is_valid, f"{source}: {score!r} is not a score from 1 to 5 in half steps")
    return float(score)


def _unwrapped(text: str) -> str:
    """Without what mail and word processors do to it: line breaks, quoting and curled quotes."""
    text = re.sub(r"=\r?\n|[\s>]", "", re.sub("[“”„]", '"', text))
    return text.replace('""', '"') if '""format""' in text else text  # As in a table's cell.
