"""Progress and the time left: a bar on a terminal, and a line now and then in a log."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from wavegrad_tf.cli.console import plain, rich_console

if TYPE_CHECKING:
    from rich.progress import Progress, Task, TaskID

SECONDS_BETWEEN_LINES = 30.0


@contextlib.contextmanager
def progress_bar() -> Iterator["Progress"]:
    from rich import progress as columns

    bar = columns.Progress(
        columns.TextColumn("{task.description}", markup=False),
        columns.BarColumn(),
        columns.TaskProgressColumn(),
        columns.TimeElapsedColumn(),
        columns.TextColumn("left"),
        columns.TimeRemainingColumn(),
        console=rich_console(file=sys.stderr),
        transient=True,
        disable=not sys.stderr.isatty(),
        redirect_stdout=sys.stdout.isatty(),
        speed_estimate_period=3600,  # A slow step must not leave it without an estimate.
    )
    ended, began = threading.Event(), time.monotonic()

    def log() -> None:
        while not ended.wait(SECONDS_BETWEEN_LINES):
            for task in bar.tasks:
                print(_line(task, time.monotonic() - began), file=sys.stderr, flush=True)

    if bar.disable:
        threading.Thread(target=log, daemon=True).start()
    try:
        with bar:
            yield bar
    finally:
        ended.set()


def show(bar: "Progress", task: "TaskID", done: int, share: float) -> None:
    """`done` items are finished, and `share` of the next."""
    bar.update(task, completed=done + share)


def _line(task: "Task", seconds: float) -> str:
    share = f"{task.percentage:.0f}% after " if task.total else ""
    left = "" if task.time_remaining is None else f", about {_clock(task.time_remaining)} left"
    return f"{plain(task.description)}: {share}{_clock(seconds)}{left}"


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
