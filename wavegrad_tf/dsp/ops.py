"""Which ops a graph may use. Only the TFLite and ONNX exporters narrow them, and only here."""

import contextlib
import contextvars
from collections.abc import Iterator

import tensorflow as tf

_lite = contextvars.ContextVar("lite", default=False)
_onnx = contextvars.ContextVar("onnx", default=False)


def for_lite(value: bool = True) -> contextlib.AbstractContextManager[None]:
    """What is traced inside keeps to TFLite's builtin ops, in the forms that are fast there."""
    return _setting(_lite, value)


def for_onnx() -> contextlib.AbstractContextManager[None]:
    """What is traced inside takes the forms that are fast in ONNX Runtime."""
    return _setting(_onnx, True)


def is_lite() -> bool:
    return _lite.get()


def for_delegates(x: tf.Tensor) -> bool:
    """Whether `x` is in a static TFLite graph, which a GPU may run in float16, with no loop."""
    return is_lite() and x.shape.is_fully_defined()


def is_onnx() -> bool:
    return _onnx.get()


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
