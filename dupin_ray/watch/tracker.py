"""Keeping a live graph equal to the rows of a folder that lie in the window."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace

from dupin_ray.base.errors import InputError
from dupin_ray.base.progress import log
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live.resident import CannotReplay, Resident
from dupin_ray.read.files.file import File
from dupin_ray.read.table.times import DAY, NO_TIME, Window
from dupin_ray.watch.arrivals import Arrivals

PROBED = 5


class Tracker:
    """`length` is the window's, in microseconds."""

    def __init__(self, graph: Resident, arrivals: Arrivals, length: int | None) -> None:
        self._graph, self._arrivals, self._length = graph, arrivals, length
        self.since: int | None = None
        self.changed = True  # since the last answer

    def start_over(self) -> None:
        self._graph.clear()
        self._arrivals.forget()
        self.since, self.changed = None, True

    def look(self) -> None:
        window = self._graph.window
        self._arrivals.look(replace(window, since=self.since) if window and self.since is not None else None)
        if file := self._arrivals.altered(file for change in self._graph.history.changes for file in change.files):
            log.warning("%s has changed or gone since it was read, so the window is read again.", file.label)
            self.start_over()
            self._arrivals.look(None)

    def catch_up(self, clock: Clock) -> list[InputError]:
        """Take in the new files, and return the faults of those that were refused."""
        files = self._arrivals.new
        if self._length and self.since is None and len(files) > 2:
            self._probe(files, clock)
        faults = self._take(files, clock)
        if self._length and (newest := self._graph.history.newest) != NO_TIME and files:
            self.since = newest - self._length
            self._graph.expire(self.since, clock)
        return faults

    def _probe(self, files: list[File], clock: Clock) -> None:
        """The window ends no earlier than in the last file that can be read, which spares reading a long history."""
        for file in files[:-PROBED:-1]:
            with contextlib.suppress(InputError):
                self._graph.add([file], clock, self._limits())
            newest = self._graph.history.newest
            self._graph.clear()
            if newest != NO_TIME:
                self.since = newest - (self._length or 0)
                return

    def _take(self, files: Sequence[File], clock: Clock) -> list[InputError]:
        """A batch is all or nothing, so one with a fault is halved until the file stands alone."""
        if not files:
            return []
        try:
            self._graph.add(list(files), clock, self._limits())
        except CannotReplay:
            raise
        except InputError as error:
            if len(files) > 1:
                return self._take(files[: len(files) // 2], clock) + self._take(files[len(files) // 2 :], clock)
            self._arrivals.tried(files)
            return [error]
        self._arrivals.tried(files)
        self.changed = True
        return []

    def _limits(self) -> Window:
        return Window(self.since, None, latest=time.time_ns() // 1000 + DAY)
