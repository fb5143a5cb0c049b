"""The error and the warning that a user's input can cause."""

import difflib
import re
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the cure."""


class InputWarning(UserWarning):
    """An input was accepted or skipped, but is probably not what its owner meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def describe(error: Exception) -> str:
    """An error as one line for a user, with the file first."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def plain(text: object) -> str:
    """`text` with control characters and undecodable bytes spelt out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda m: ascii(m[0])[1:-1], str(text))


def some(names: Iterable[str], shown: int = 8) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - shown} more" if len(names) > shown else ""
    return (", ".join(names[:shown]) or "none") + more


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest ones that are."""
    known = list(known)
    near = difflib.get_close_matches(str(name), known, n=3)
    hint = f"did you mean {' or '.join(near)}?" if near else f"choose from {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")
