"""The watch itself: poll, detect, publish, and wait."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dupin_ray.base import storage
from dupin_ray.base.durations import parse_duration
from dupin_ray.base.errors import ColumnError, InputError, OptionError, StorageError
from dupin_ray.base.options import Output, Reading, Resources, Search, check_count, pick
from dupin_ray.base.progress import log
from dupin_ray.cluster.start import report_success
from dupin_ray.driver import detection
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.judging import check_history
from dupin_ray.driver.live.resident import CannotReplay, Resident
from dupin_ray.read.table import times
from dupin_ray.result import Result
from dupin_ray.watch.answers import Answers
from dupin_ray.watch.arrivals import Arrivals
from dupin_ray.watch.lists import WatchedLists
from dupin_ray.watch.tracker import Tracker, now
from dupin_ray.write.claim import AlreadyWatched

MAX_NAMED = 16  # files that an answer's warnings name, for each kind of warning


class Watch:
    """`options` are those of `detect`. `tell` is given each answer once it is published.

    A watch holds its output from when it is made until it is closed.
    """

    def __init__(
        self,
        folders: Sequence[str],
        window: str | None,
        keep: int | None,
        options: Mapping[str, Any],
        tell: Callable[[Result], None],
    ) -> None:
        self._reading = reading = pick(Reading, options)
        self._search = pick(Search, options)
        self._output = pick(Output, options)
        self._resources = pick(Resources, options)
        check_history(reading, self._search, needs_start=False)
        self._length = _window_length(window, reading)
        if keep is not None:
            check_count("keep", keep, 1)
        self._sources = [storage.redact(folder, reading.storage_options) for folder in folders]
        self._tell = tell
        self._clock = Clock()
        self._has_answered = False
        self._logged: set[str] = set()  # the standing warnings that the log has had
        self._graph = Resident(reading, self._resources, self._search)
        self._answers = Answers(self._output, keep, reading.storage_options)
        self._arrivals = Arrivals(folders, reading, self._answers.folder.root)
        self._tracker = Tracker(self._graph, self._arrivals, self._length, past=reading.past or 0)
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._graph.close)
            self._lists = WatchedLists(options, reading, cleanup)
            self._lists.refresh(self._graph.plan)
            cleanup.enter_context(self._answers.claimed())
            self._cleanup = cleanup.pop_all()

    def run(self, every: float) -> None:
        """Poll every so many seconds, until the process is interrupted."""
        with contextlib.closing(self):
            while True:
                began = time.monotonic()
                self.poll()
                time.sleep(max(0.0, began + every - time.monotonic()))

    def poll(self) -> None:
        """Take in what is new, and publish an answer if anything has changed.

        Before the first answer a fault of input or storage ends the watch, since it may be a mistake in the command.
        """
        try:
            self._tracker.catch_up(self._clock)
            self._check_options_fit()
            if self._lists.refresh(self._graph.plan):
                self._tracker.changed = True
            self._log_news()
            if self._tracker.changed:
                self._answer()
            self._answers.clear_up()
        except CannotReplay as error:
            log.warning("%s The window will be read again.", error)
            self._tracker.start_over()
        except (InputError, StorageError) as error:
            if not self._has_answered or isinstance(error, AlreadyWatched):
                raise
            log.warning("%s The watch goes on.", error)

    def close(self) -> None:
        self._cleanup.close()

    def _check_options_fit(self) -> None:
        """Stop at the start if the options fit none of the files."""
        faults = [entry.fault for entry in self._arrivals.left_out]
        nothing_was_read = not self._has_answered and not self._graph.plan.columns
        if faults and nothing_was_read and all(isinstance(fault, OptionError | ColumnError) for fault in faults):
            raise faults[0]

    def _log_news(self) -> None:
        """Log each file or list that cannot be read, once for as long as that lasts."""
        standing = [entry.warning for entry in self._arrivals.left_out] + self._lists.warnings
        for warning in standing:
            if warning not in self._logged:
                log.warning("%s", warning)
        self._logged = set(standing)

    def _answer(self) -> None:
        since, end = self._tracker.since, self._tracker.end
        window = {"since": _spelled(since), "until": None if end is None else _spelled(end + 1)}
        ahead = self._tracker.files_ahead()
        result = self._detect(since, until=None if ahead else window["until"])
        left_out = [entry.file.label for entry in self._arrivals.left_out]
        described = {**result.input, **self._arrivals.facts, "sources": self._sources, "left_out": left_out}
        result = replace(result, input=described, warnings=result.warnings + self._warnings(ahead))
        with _undisturbed():
            result = self._answers.publish(result, window)
            self._tracker.changed = False
            self._has_answered = True
            self._clock = Clock()
            self._tell(result)
            self._answers.clear_up()
        self._graph.reset_counts()
        report_success(result, self._answers.folder.name.rstrip("/"), self._resources)

    def _detect(self, since: int | None, until: str | None) -> Result:
        if since is None and self._length and self._reading.history is not None:
            since = now() - self._length  # a past needs a start, and all rows, if there are any, are after this one
        reading = replace(self._reading, since=_spelled(since), until=until)
        try:
            return detection.run(self._graph, reading, self._search, self._lists.lists, self._output, self._clock)
        except storage.AccessError as error:  # in reading the rings' transactions
            raise CannotReplay(str(error)) from None

    def _warnings(self, files_ahead: Sequence[str]) -> list[str]:
        """What an answer must say beyond the warnings of a detection."""
        left_out = self._arrivals.left_out
        warnings = [entry.warning for entry in left_out[:MAX_NAMED]]
        if len(left_out) > MAX_NAMED:
            warnings.append(f"In all {len(left_out):,} files are left out. The summary lists them as input.left_out.")
        if files_ahead and self._length:
            named = ", ".join(files_ahead[:MAX_NAMED]) + (" and others" if len(files_ahead) > MAX_NAMED else "")
            warnings.append(
                f"Some rows of {named} are ahead of the clock. They count, but do not move the window. "
                "Check their time zone."
            )
        return warnings + self._lists.warnings


def _window_length(window: str | None, reading: Reading) -> int | None:
    """The value of `--window` in microseconds."""
    if window is None:
        if reading.history is not None:
            raise OptionError(
                "--history needs a start of the window, which is where the past ends. Add --window, as in --window 7d."
            )
        return None
    length = parse_duration("window", window).microseconds
    if reading.time is None:
        raise OptionError("--window needs --time, the column or partition that holds each row's time.")
    return length


def _spelled(time: int | None) -> str | None:
    return None if time is None else times.spelled(time)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off a request to stop, so that an answer which is being published is finished."""
    requests: list[int] = []
    stops = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    handlers = {stop: signal.signal(stop, lambda number, _: requests.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        if requests:
            raise KeyboardInterrupt
