"""The watch itself: poll, detect, publish, and wait."""

import contextlib
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dupin_ray.base import storage
from dupin_ray.base.errors import ColumnError, InputError, OptionError, StorageError
from dupin_ray.base.options import Output, Reading, Resources, Search, check_count, pick
from dupin_ray.base.progress import log
from dupin_ray.cluster.start import report_success
from dupin_ray.driver import detection
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live.resident import CannotReplay, Resident
from dupin_ray.read.table import times
from dupin_ray.result import Result
from dupin_ray.watch.answers import Answers
from dupin_ray.watch.arrivals import Arrivals
from dupin_ray.watch.tracker import Tracker

SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400}


class Watch:
    """`options` are those of `detect`. `tell` is given each answer once it is published."""

    def __init__(
        self,
        folders: Sequence[str],
        window: str | None,
        keep: int | None,
        options: Mapping[str, Any],
        tell: Callable[[Result], None],
    ) -> None:
        self._reading, self._search, self._output = pick(Reading, options), pick(Search, options), pick(Output, options)
        self._resources, self._options, self._tell = pick(Resources, options), options, tell
        length = None if window is None else round(seconds_in("window", window) * 10**6)
        if length and self._reading.time is None:
            raise OptionError("--window needs --time, the column or partition that holds each row's time.")
        if keep is not None:
            check_count("keep", keep, 1)
        self._names = [storage.redact(folder, self._reading.storage_options) for folder in folders]
        self._graph, self._clock = Resident(self._reading, self._resources, self._search), Clock()
        self._lists_for: object = None
        self._read_lists()
        self._answers = Answers(self._output, keep, self._reading.storage_options)
        self._tracker = Tracker(self._graph, Arrivals(folders, self._reading, self._answers.folder.root), length)
        self._answered = False

    def run(self, every: float) -> None:
        """Until it is interrupted."""
        with contextlib.closing(self):
            while True:
                began = time.monotonic()
                self.poll()
                time.sleep(max(0.0, began + every - time.monotonic()))

    def poll(self) -> None:
        """Before the first answer a fault of storage ends the watch, since it may be a mistake in the command."""
        try:
            self._tracker.look()
            self._refuse(self._tracker.catch_up(self._clock))
            if self._tracker.changed:
                self._answer()
            self._answers.clear_up()
        except CannotReplay as error:
            log.warning("%s The window will be read again.", error)
            self._tracker.start_over()
        except (InputError, StorageError) as error:
            if not self._answered:
                raise
            log.warning("%s The watch goes on.", error)

    def close(self) -> None:
        self._graph.close()

    def _refuse(self, faults: list[InputError]) -> None:
        """Name the files that were refused. If at the start the options fit none of them, stop."""
        if (
            faults
            and not self._answered
            and not self._graph.plan.columns
            and all(isinstance(fault, OptionError | ColumnError) for fault in faults)
        ):
            raise faults[0]
        for fault in faults:
            log.warning("%s It is left out until it changes.", fault)

    def _answer(self) -> None:
        graph, since, newest = self._graph, self._tracker.since, self._graph.history.newest
        ends = {"since": since, "until": None if newest == times.NO_TIME else newest + 1}
        window: Any = {name: None if end is None else times.spelled(end) for name, end in ends.items()}
        self._read_lists()
        result = detection.run(
            graph, replace(self._reading, **window), self._search, self._lists, self._output, self._clock
        )
        with _undisturbed():
            result = self._answers.publish(replace(result, input=result.input | {"sources": self._names}), window)
            self._tracker.changed, self._answered, self._clock = False, True, Clock()
            self._tell(result)
            self._answers.clear_up()
        graph.reset_counts()
        report_success(result, self._answers.folder.name.rstrip("/"), self._resources)

    def _read_lists(self) -> None:
        plan = self._graph.plan
        if self._lists_for != (plan.bipartite, plan.id_type):
            self._lists = detection.read_lists(self._options, self._reading, plan)
            self._lists_for = (plan.bipartite, plan.id_type)


def seconds_in(option: str, text: str) -> float:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(ms|[smhd])", text.strip().lower())
    if not match or float(match[1]) * SECONDS[match[2]] < 0.001:
        raise OptionError(f"--{option} must be a length of time, such as 10s, 90m, 36h or 3d, not {text!r}.")
    return float(match[1]) * SECONDS[match[2]]


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off a request to stop, so that an answer which is being published is finished."""
    asked: list[int] = []
    stops = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    handlers = {stop: signal.signal(stop, lambda number, _: asked.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        if asked:
            raise KeyboardInterrupt
