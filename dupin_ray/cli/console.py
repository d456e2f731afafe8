"""The log on stderr: progress bars on a terminal, and plain lines, a few seconds apart, in a job's log."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from typing import Any

from dupin_ray.base.progress import log

LINE_SECONDS = 5.0


@contextlib.contextmanager
def showing_log(quiet: bool) -> Iterator[None]:
    """Show the log while the block runs; with `quiet`, only its warnings.

    Ray prints what its nodes and its autoscaler say. That goes to stderr too, so that stdout is the result alone.
    """
    handler = _Bars() if sys.stderr.isatty() and not quiet else _Lines()
    level, propagate = log.level, log.propagate
    log.setLevel(logging.WARNING if quiet else logging.DEBUG)
    log.addHandler(handler)
    log.propagate = False
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate
        handler.close()


def _text(record: logging.LogRecord) -> str:
    """Messages quote the input, so control characters are shown rather than obeyed."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
    return f"Warning: {text}" if record.levelno >= logging.WARNING else text


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.DEBUG or time.monotonic() - self._last >= LINE_SECONDS:
            self._last = time.monotonic()
            print(time.strftime("%H:%M:%S"), _text(record), file=sys.stderr, flush=True)


class _Bars(logging.Handler):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        columns = (progress.SpinnerColumn(), "{task.description}", progress.BarColumn(), progress.TaskProgressColumn())
        self._bars = progress.Progress(
            *columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True, redirect_stdout=False
        )
        self._tasks: dict[str, Any] = {}
        self._idle = self._bars.add_task("Working", total=None)
        self._bars.start()

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "progress"):
            style = "yellow" if record.levelno >= logging.WARNING else None
            self._bars.console.print(
                _text(record), style=style, markup=False, highlight=False, emoji=False, soft_wrap=True
            )
            return
        name, done, total = record.progress
        if name not in self._tasks:
            self._tasks[name] = self._bars.add_task(name)
        self._bars.update(self._tasks[name], completed=done, total=total)
        if done >= total:
            self._bars.remove_task(self._tasks.pop(name))
        self._bars.update(self._idle, visible=not self._tasks)

    def close(self) -> None:
        self._bars.stop()
        super().close()
