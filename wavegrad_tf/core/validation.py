"""Holds a dataclass's values to its annotations."""

import functools
import reprlib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import msgspec

from .errors import InputError, unknown

Count = Annotated[int, msgspec.Meta(ge=1, le=2**53)]
Whole = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Real = Annotated[float, msgspec.Meta(gt=-1e30, lt=1e30)]
Size = Annotated[float, msgspec.Meta(ge=0, lt=1e30)]
Positive = Annotated[float, msgspec.Meta(gt=0, lt=1e30)]
Fraction = Annotated[float, msgspec.Meta(ge=0, lt=1)]

_hints: Callable[[type], dict[str, Any]] = functools.cache(
    functools.partial(get_type_hints, include_extras=True)
)


def check_types(section: Any) -> None:
    """Refuses values of the wrong type or range, and turns lists into tuples, which hash."""
    for name in section.__dataclass_fields__:
        value, hint = getattr(section, name), _hints(type(section))[name]
        try:
            plain = msgspec.to_builtins(value, enc_hook=lambda numpy: numpy.tolist())
            object.__setattr__(section, name, msgspec.convert(plain, hint, strict=False))
        except (msgspec.ValidationError, AttributeError) as error:
            if get_origin(hint) is Literal:
                raise unknown(name, value, get_args(hint)) from None
            raise InputError(f"{name} cannot be {reprlib.repr(value)}. {error}") from None


def from_settings(section: Any, settings: Mapping[str, Any]) -> Any:
    """The dataclass `section` with these values, and its defaults for the rest."""
    for name in settings:
        if name not in _hints(section):
            raise unknown("setting", name, _hints(section))
    return section(**settings)
