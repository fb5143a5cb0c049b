"""The error and the warning that a user's input can cause."""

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


def some(names: Iterable[str], shown: int = 8) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - shown} more" if len(names) > shown else ""
    return (", ".join(names[:shown]) or "none") + more
