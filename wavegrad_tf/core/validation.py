"""Holds a dataclass's values to its annotations."""

import dataclasses
import functools
import math
import numbers
import reprlib
import types
from collections.abc import Callable, Mapping
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from .errors import InputError, require, unknown

_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "a name"}


def check_types(section: Any) -> None:
    """Refuses values of the wrong type, and turns lists into tuples, which can be hashed."""
    hints = _hints(type(section))
    for field in dataclasses.fields(section):
        value, hint = getattr(section, field.name), hints[field.name]
        try:
            object.__setattr__(section, field.name, _convert(value, hint))
        except TypeError:
            raise InputError(
                f"{field.name} must be {_describe(hint)}, not {reprlib.repr(value)}"
            ) from None


def from_settings(section: Any, settings: Mapping[str, Any]) -> Any:
    """The dataclass `section` with these values, and its defaults for the rest."""
    for name in settings:
        if name not in _hints(section):
            raise unknown("setting", name, _hints(section))
    return section(**settings)


def check_at_least(section: Any, least: int, *names: str) -> None:
    for name in names:
        value = getattr(section, name)
        require(
            all(v >= least for v in _leaves(value)), f"{name} must be at least {least}: {value}"
        )


_hints: Callable[[type], dict[str, Any]] = functools.cache(get_type_hints)


def _leaves(value: Any) -> list[float]:
    return [x for item in value for x in _leaves(item)] if isinstance(value, tuple) else [value]


def _convert(value: Any, hint: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        for option in arguments:
            try:
                return _convert(value, option)
            except TypeError:
                continue
    elif origin is Literal:
        if isinstance(value, str) and value in arguments:
            return value
    elif origin is tuple:
        if isinstance(value, list | tuple | np.ndarray):
            return tuple(_convert(item, arguments[0]) for item in value)
    elif hint in (int, float):
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if is_number and abs(value) < 1e30 and math.isfinite(value) and hint(value) == value:
            return hint(value)
    elif isinstance(value, hint):
        return value
    elif isinstance(value, dict) and dataclasses.is_dataclass(hint):
        return from_settings(hint, value)
    raise TypeError


def _describe(hint: Any) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Literal:
        return " or ".join(map(repr, arguments))
    if origin is tuple:
        return f"a list, each item {_describe(arguments[0])}"
    if origin is not None:
        return ", or ".join(map(_describe, arguments))
    return "null" if hint is type(None) else _NAMES.get(hint, f"a {hint.__name__}")
