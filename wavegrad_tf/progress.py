"""How work that takes long tells a caller, far above it, how far it has come."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Listener = Callable[[float], None]  # Of the share done, from 0 to 1.

_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar(
    "progress", default=None
)


def listener() -> Listener | None:
    return _listener.get()


@contextlib.contextmanager
def reported_to(listen: Listener | None) -> Iterator[None]:
    """The share never falls, though parts may overlap."""
    most = 0.0

    def rising(share: float) -> None:
        nonlocal most
        most = max(most, share)
        if listen:
            listen(most)

    token = _listener.set(listen and rising)
    try:
        yield
    finally:
        _listener.reset(token)


def part(first: float, last: float) -> contextlib.AbstractContextManager[None]:
    """The work inside is that stretch of the work around it."""
    outer = listener()
    return reported_to(outer and (lambda share: outer(first + share * (last - first))))


def report(share: float) -> None:
    if listen := listener():
        listen(min(share, 1))
