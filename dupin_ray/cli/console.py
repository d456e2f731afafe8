"""The log on stderr: progress bars on a terminal, and plain lines, a few seconds apart, in a job's log."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from typing import Any

from dupin_ray.base.progress import log, printable

LINE_SECONDS = 5.0  # A plain line of progress comes at least this long after the line before.


@contextlib.contextmanager
def showing_log(quiet: bool) -> Iterator[None]:
    """Show the log while the block runs; with `quiet`, only its warnings.

    Ray prints what its nodes and its autoscaler say. That goes to stderr too, so that stdout is the result alone.
    """
    handler = _Bars() if sys.stderr.isatty() and not quiet else _Lines()
    old_level = log.level
    old_propagate = log.propagate
    log.setLevel(logging.WARNING if quiet else logging.DEBUG)
    log.addHandler(handler)
    log.propagate = False
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(old_level)
        log.propagate = old_propagate
        handler.close()


def _text(record: logging.LogRecord) -> str:
    """Return a record's message as it is shown. Messages quote the input, so control characters are escaped."""
    text = printable(record.getMessage())
    return f"Warning: {text}" if record.levelno >= logging.WARNING else text


class _Lines(logging.Handler):
    """Prints each record as a line with the time. DEBUG records, such as progress, are dropped if too frequent."""

    def __init__(self) -> None:
        super().__init__()
        self._last_printed = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        is_due = time.monotonic() - self._last_printed >= LINE_SECONDS
        if record.levelno > logging.DEBUG or is_due:
            self._last_printed = time.monotonic()
            print(time.strftime("%H:%M:%S"), _text(record), file=sys.stderr, flush=True)


class _Bars(logging.Handler):
    """Draws a bar for each task whose progress is logged, and prints all other records above the bars."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self._bars = progress.Progress(
            progress.SpinnerColumn(),
            "{task.description}",
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._tasks: dict[str, Any] = {}  # the id of each unfinished task's bar, by the task's name
        self._idle_bar = self._bars.add_task("Working", total=None)  # It shows while there is no other.
        self._bars.start()

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "progress"):
            name, done, total = record.progress
            self._advance(name, done, total)
        else:
            self._print(record)

    def _print(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else None
        self._bars.console.print(_text(record), style=style, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _advance(self, name: str, done: float, total: float) -> None:
        """Move a task's bar, which appears when it is first named and goes when it is full."""
        if name not in self._tasks:
            self._tasks[name] = self._bars.add_task(name)
        self._bars.update(self._tasks[name], completed=done, total=total)
        if done >= total:
            self._bars.remove_task(self._tasks.pop(name))
        self._bars.update(self._idle_bar, visible=not self._tasks)

    def close(self) -> None:
        self._bars.stop()
        super().close()
