"""The rating page's own record of a sitting: its file, or its code, anywhere in a text.

A code, which page/record.js writes, is `WGRATE` and its version, `T` and the test, `R` and the
rater, `S` and the sheet, `Y` or `N` for headphones, a mark for each clip, then `K` and the CRC-32
of all before it. A mark is a score's place on the scale, from 1 to 9, or `X` for a skipped clip.
"""

import json
import re
import zlib
from collections.abc import Iterator
from typing import Any

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, warn
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.sittings import SCALE, Sitting

FILE_VERSION, CODE_VERSION = 2, 1

_MARK = "WGRATE"
# What may come between a code's characters: a tag, an entity, an escaped line end, punctuation.
_GAP = r"(?:<[^<>]{1,200}>|&#?\w{1,8};|\\[nr]|[^0-9A-Za-z])"
_START = re.compile(f"{_GAP}*+".join(_MARK) + rf"(?={_GAP}*+\d)", re.I)
_CODE = re.compile(r"(\d+T([0-9A-F]+)R([0-9A-F]+)S(\d{1,9})([YN])([1-9X]+)K)([0-9A-F]{8})")
_FILE_MARK = "wavegrad-tf ratings"
_FILE = re.compile(r"\{[^{}]*\{[^{}]*\}[^{}]*\}")  # An object with one other inside it.


def find_records(text: str, source: str, key: Key) -> list[Sitting] | None:
    """None if the text has no trace of any. One that cannot count is named and left out."""
    found = [(_from_code, *pair) for pair in _codes(text, source)]
    found += [(_from_file, *pair) for pair in _files(text, source)]
    sittings = []
    for read, record, place in found:
        try:
            sittings.append(read(record, place, key))
        except InputError as error:
            warn(f"left out: {error}")
    return sittings if found else None


def _codes(text: str, source: str) -> Iterator[tuple[str, str]]:
    """What follows each code's mark, without its gaps, and where that is."""
    starts, line, counted = list(_START.finditer(text)), 1, 0
    ends = [start.start() for start in starts[1:]] + [len(text)]
    for start, end in zip(starts, ends, strict=False):
        line, counted = line + text.count("\n", counted, start.start()), start.start()
        yield re.sub(_GAP, "", text[start.end() : end]).upper(), f"{source}, line {line}"


def _from_code(text: str, source: str, key: Key) -> Sitting:
    if version := re.match(r"(\d{1,3})T", text):
        files.check_version(int(version[1]), CODE_VERSION, source)
    code = _CODE.match(text)
    if not code or zlib.crc32(f"{_MARK}{code[1]}".encode()) != int(code[7], 16):
        raise InputError(f"{source}: the code is cut off or changed; ask for it again")
    _, test, rater, number, headphones, marks, _ = code.groups()
    sheet = _sheet(test.lower(), int(number), source, key)
    require(len(marks) == len(sheet), f"{source} does not fit its sheet")
    marked = dict(zip(sheet, marks, strict=True))
    scores = {token: SCALE[int(mark) - 1] for token, mark in marked.items() if mark != "X"}
    skipped = [token for token in sheet if token not in scores]
    return Sitting(source, rater.lower(), scores, 0, headphones == "Y", skipped)


def _files(text: str, source: str) -> Iterator[tuple[str, str]]:
    """A file's content may be pasted too, and a table's cell doubles its quotes."""
    whole = [record.replace('""', '"') for record in _FILE.findall(text) if _FILE_MARK in record]
    count = text.count(_FILE_MARK)
    # One of another shape is cut off, or else is a later version's, which its reader then says.
    for number, record in enumerate(whole + [text] * (count - len(whole)), 1):
        yield record, f"{source}, record {number}" if count > 1 else source


def _from_file(text: str, source: str, key: Key) -> Sitting:
    try:
        stored = json.loads(text)
        files.check_version(stored["version"], FILE_VERSION, source)
        sheet, scores = _sheet(stored["test"], stored["sheet"], source, key), stored["scores"]
        require(scores.keys() <= set(sheet), f"{source} rates audio that is not on its sheet")
        for score in scores.values():
            is_valid = score in SCALE and score is not True
            require(is_valid, f"{source}: {score!r} is not a score from 1 to 5 in half steps")
        unrated = [token for token in sheet if token not in scores]
        skipped = [token for token in unrated if token in stored.get("skipped", [])]
        rater, wore = stored["rater"].casefold(), {True: True, False: False}[stored["headphones"]]
    except InputError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise InputError(f"{source}: the record is cut off or changed; ask for it again") from None
    return Sitting(source, rater, scores, len(unrated) - len(skipped), wore, skipped)


def _sheet(test: Any, number: Any, source: str, key: Key) -> list[str]:
    require(test == key.test, f"{source} is foreign; it belongs to another test")
    require(number in range(1, len(key.sheets) + 1), f"{source}: there is no sheet {number!r}")
    return key.sheets[int(number) - 1]
