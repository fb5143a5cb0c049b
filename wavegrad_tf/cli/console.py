"""What the commands print. Users' text is never read as markup or as terminal codes."""

import contextlib
import faulthandler
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from wavegrad_tf.core.errors import InputWarning, plain

if TYPE_CHECKING:
    from rich.console import Console


def say(message: str) -> None:
    print(plain(message), flush=True)


def error(message: str) -> None:
    print(f"error: {plain(message)}", file=sys.stderr, flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], width: int = 10_000) -> None:
    """Only the first column, of names, is folded to keep within `width`."""
    from rich import box
    from rich.table import Table

    grid = Table(*map(plain, header), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    grid.columns[0].overflow = "fold"
    for column in grid.columns[1:]:
        column.justify, column.no_wrap = "right", True
    for row in rows:
        grid.add_row(*map(plain, row))
    rich_console(width=width).print(grid)


@contextlib.contextmanager
def tidy(hide_libraries: bool) -> Iterator[None]:
    """Prints our warnings as `warning: ...`, and hides the chatter of TensorFlow and LiteRT."""
    usual, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            if not hide_libraries:
                usual(message, category, *where, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {plain(message)}", file=sys.stderr, flush=True)

    warnings.showwarning = show
    warnings.simplefilter("always", InputWarning)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as stack:
        if hide_libraries:
            os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
            logging.disable(logging.WARNING)
            stack.callback(logging.disable, logging.NOTSET)
            if sys.stderr is sys.__stderr__:
                stack.enter_context(_native_stderr_hidden())
        yield


@contextlib.contextmanager
def _native_stderr_hidden() -> Iterator[None]:
    """C++ logs to descriptor 2 before it reads any setting, so Python gets a copy of its own."""
    sys.stderr.flush()
    with (
        open(
            os.dup(2), "w", buffering=1, encoding=sys.stderr.encoding, errors="backslashreplace"
        ) as terminal,
        open(os.devnull, "wb") as nowhere,
        contextlib.redirect_stderr(terminal),
    ):
        os.dup2(nowhere.fileno(), 2)
        faulthandler.enable(terminal)  # A native crash must still be seen.
        try:
            yield
        finally:
            faulthandler.disable()
            os.dup2(terminal.fileno(), 2)


def rich_console(**settings: Any) -> "Console":
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, **settings)
