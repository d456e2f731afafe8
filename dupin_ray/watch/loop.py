"""The watch itself: poll, detect, publish, and wait.

Each poll brings a live graph up to date with the watched folders. If anything has changed, or a verdict has been given,
the watch searches the graph and publishes the result. Its window ends at the newest row that is not ahead of the clock.

Times and lengths that are integers are in microseconds.
"""

import contextlib
import math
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
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live.judging import check_history
from dupin_ray.driver.live.resident import CannotReplay, Resident
from dupin_ray.read.parsing import times
from dupin_ray.result import Result
from dupin_ray.runs import detecting
from dupin_ray.runs.book import Book
from dupin_ray.runs.notify import Webhook
from dupin_ray.watch.answers import Answers
from dupin_ray.watch.arrivals import Arrivals
from dupin_ray.watch.lists import WatchedLists
from dupin_ray.watch.tracker import Tracker, now
from dupin_ray.write.claim import AlreadyWatched

MAX_NAMED = 16  # files that an answer's warnings name, for each kind of warning
RESEND_SECONDS = 60.0  # Without a new answer, notifications that failed are tried again after this long.


class Watch:
    """Follows `folders`. It holds its output folder against other watches from when it is made until it is closed.

    `window` is a length such as "7d", or None to keep all rows. `keep` is how many answers stay, or None for all.
    `options` are those of `detect`, and `notify`. `tell` is given each answer once it is published.
    """

    def __init__(
        self,
        folders: Sequence[str],
        window: str | None,
        keep: int | None,
        options: Mapping[str, Any],
        tell: Callable[[Result], None],
    ) -> None:
        reading = pick(Reading, options)
        self._reading = reading
        self._search = pick(Search, options)
        self._output = pick(Output, options)
        self._resources = pick(Resources, options)
        check_history(reading, self._search, needs_start=False)
        self._window = window
        self._window_length = _parse_window(window, reading)
        if keep is not None:
            check_count("keep", keep, 1)
        self._webhook = Webhook.named_by(options.get("notify"))
        self._resend_at = math.inf  # by `time.monotonic`
        self._verdicts: object = None  # those that the latest answer went by
        self._folder_names = [storage.redact(folder, reading.storage_options) for folder in folders]
        self._tell = tell
        self._clock = Clock()
        self._has_answered = False
        self._logged: set[str] = set()  # the warnings of unreadable files and lists that have been logged
        self._graph = Resident(reading, self._resources, self._search)
        self._answers = Answers(self._output, keep, reading.storage_options)
        self._arrivals = Arrivals(folders, reading, self._answers.folder.root)
        self._tracker = Tracker(self._graph, self._arrivals, self._window_length, past=reading.past_microseconds or 0)
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._graph.close)
            self._lists = WatchedLists(options, reading, cleanup)
            self._lists.refresh(self._graph.plan)
            cleanup.enter_context(self._answers.claimed())
            self._cleanup = cleanup.pop_all()  # Nothing has failed, so the cleaning up is left to `close`.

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
            self._log_new_faults()
            if self._tracker.changed or self._answers.cases.verdicts.by_case() != self._verdicts:
                self._detect_and_publish()
            self._notify_if_due()
            self._answers.clear_up()
        except CannotReplay as error:  # Some input that the graph holds cannot be read again as it was.
            log.warning("%s The window will be read again.", error)
            self._tracker.start_over()
        except (InputError, StorageError) as error:
            if not self._has_answered or isinstance(error, AlreadyWatched):
                raise
            log.warning("%s The watch goes on.", error)

    def close(self) -> None:
        self._cleanup.close()

    def _check_options_fit(self) -> None:
        """Raise if an option does not suit the files: if all that were tried so far failed over one, or a column."""
        faults = [entry.fault for entry in self._arrivals.left_out]
        nothing_was_read = not self._has_answered and not self._graph.plan.columns
        if faults and nothing_was_read and all(isinstance(fault, OptionError | ColumnError) for fault in faults):
            raise faults[0]
        self._length_warning()  # This raises if the length of the window is a plain number and the times are dates.

    def _length_warning(self) -> str | None:
        """A warning if the length of the window has a unit, and the times are counts."""
        dated = self._graph.plan.dated
        return None if self._window is None or dated is None else times.length_warning("window", self._window, dated)

    def _log_new_faults(self) -> None:
        """Log each file or list that cannot be read, once for as long as that lasts."""
        standing = [entry.warning for entry in self._arrivals.left_out] + self._lists.warnings
        for warning in standing:
            if warning not in self._logged:
                log.warning("%s", warning)
        self._logged = set(standing)

    def _notify_if_due(self) -> None:
        if self._webhook and time.monotonic() >= self._resend_at:
            all_sent = self._answers.cases.outbox.send(self._webhook)
            self._resend_at = math.inf if all_sent else time.monotonic() + RESEND_SECONDS

    def _detect_and_publish(self) -> None:
        """Search the graph as it is, add what the watch knows of the input, and publish that as an answer."""
        since = self._tracker.since
        end = self._tracker.end
        until = None if end is None else _spelled(end + 1)  # `until` is the first time that is outside.
        schedule = {"since": _spelled(since), "until": until, "notify": self._webhook is not None}
        book = self._answers.read_book()
        files_ahead = self._tracker.files_ahead()
        result = self._detect(book, since, until=None if files_ahead else until)  # Rows ahead of the clock count too.
        left_out = [entry.file.label for entry in self._arrivals.left_out]
        described = {**result.input, **self._arrivals.facts, "sources": self._folder_names, "left_out": left_out}
        result = replace(result, input=described, warnings=result.warnings + self._warnings(files_ahead))
        with _undisturbed():  # An answer that is being published is finished, even if the watch is told to stop.
            result = self._answers.publish(result, schedule, self._reading.past_microseconds or 0)
            self._verdicts = book.verdicts
            self._resend_at = time.monotonic()
            self._tracker.changed = False
            self._has_answered = True
            self._clock = Clock()
            self._tell(result)
            self._answers.clear_up()
        self._graph.reset_counts()
        report_success(result, self._answers.folder.name.rstrip("/"), self._resources)

    def _detect(self, book: Book, since: int | None, until: str | None) -> Result:
        """Run one detection, whose settings give these bounds of the window."""
        if since is None and self._window_length and self._reading.history is not None:
            # A past needs the window to have a start. All rows, if there are any, are ahead of the clock and after it.
            since = now() - self._window_length
        reading = replace(self._reading, since=_spelled(since), until=until)
        search = replace(self._search, cases=book)
        try:
            return detecting.run(self._graph, reading, search, self._lists.lists, self._output, self._clock)
        except storage.AccessError as error:  # A file could not be read again for the rings' transactions.
            raise CannotReplay(str(error)) from None

    def _warnings(self, files_ahead: Sequence[str]) -> list[str]:
        """What an answer must say beyond the warnings of a detection."""
        left_out = self._arrivals.left_out
        warnings = [entry.warning for entry in left_out[:MAX_NAMED]]
        if len(left_out) > MAX_NAMED:
            warnings.append(f"In all {len(left_out):,} files are left out. The summary lists them as input.left_out.")
        if files_ahead and self._window_length:
            named = ", ".join(files_ahead[:MAX_NAMED]) + (" and others" if len(files_ahead) > MAX_NAMED else "")
            warnings.append(
                f"Some rows of {named} are ahead of the clock. They count, but do not move the window. "
                "Check their time zone."
            )
        if warning := self._length_warning():
            warnings.append(warning)
        return warnings + self._lists.warnings


def _parse_window(window: str | None, reading: Reading) -> int | None:
    """The value of `--window` in microseconds."""
    if window is None:
        if reading.history is not None:
            raise OptionError(
                "--history needs a start of the window, which is where the past ends. Add --window, as in --window 7d."
            )
        return None
    length = parse_duration("window", window, may_be_count=True).microseconds
    if reading.time is None:
        raise OptionError("--window needs --time, the column or partition that holds each row's time.")
    return length


def _spelled(time: int | None) -> str | None:
    return None if time is None else times.spelled(time)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold back SIGTERM and SIGINT while the block runs, and raise KeyboardInterrupt after it if either came."""
    requests: list[int] = []
    can_set_handlers = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGTERM, signal.SIGINT) if can_set_handlers else ()
    usual_handlers = {each: signal.signal(each, lambda number, _: requests.append(number)) for each in signals}
    try:
        yield
    finally:
        for each, handler in usual_handlers.items():
            signal.signal(each, handler)
        if requests:
            raise KeyboardInterrupt
