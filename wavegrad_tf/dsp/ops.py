"""Which ops a graph may use. Only the TFLite exporter narrows them, and only here."""

import contextlib
import contextvars
from collections.abc import Iterator

import tensorflow as tf

_lite = contextvars.ContextVar("lite", default=False)


@contextlib.contextmanager
def for_lite(value: bool = True) -> Iterator[None]:
    """What is traced inside keeps to TFLite's builtin ops, in the forms that are fast there."""
    token = _lite.set(value)
    try:
        yield
    finally:
        _lite.reset(token)


def is_lite() -> bool:
    return _lite.get()


def for_delegates(x: tf.Tensor) -> bool:
    """Whether `x` is in a static TFLite graph, which a GPU may run in float16, with no loop."""
    return is_lite() and x.shape.is_fully_defined()
