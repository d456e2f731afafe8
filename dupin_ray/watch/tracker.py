"""Keeping a live graph equal to the rows of the watched folders that lie in the window, or in its past.

The window ends at the newest row that is not ahead of the clock. Rows that are ahead count too, but they move the
window only once the clock has reached them. All times and lengths are in microseconds.
"""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dupin_ray.base.errors import InputError, StorageError
from dupin_ray.base.progress import log
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live.resident import NO_LIMITS, CannotReplay, Resident
from dupin_ray.read.files.file import File
from dupin_ray.read.table.times import NO_TIME, Window
from dupin_ray.watch.arrivals import Arrivals

PROBED = 4  # files that are tried, at the start, for a first idea of where the window ends


def now() -> int:
    return time.time_ns() // 1000


class Tracker:
    """`length` is the window's, or None if all rows stay. The graph also keeps the `past` before the window."""

    def __init__(self, graph: Resident, arrivals: Arrivals, length: int | None, past: int) -> None:
        self._graph = graph
        self._arrivals = arrivals
        self._length = length
        self._past = past
        self._times: Window = NO_LIMITS  # how the rows' times are read, once some have shown it
        self.end: int | None = None  # the time of the newest row that is not ahead of the clock
        self.changed = True  # whether the graph or the window has, since the last answer

    @property
    def since(self) -> int | None:
        """The start of the window."""
        return None if self._length is None or self.end is None else self.end - self._length

    def files_ahead(self) -> list[str]:
        """The names of the files that have rows after the window's end."""
        end = NO_TIME if self.end is None else self.end
        ahead = (record for record in self._graph.history.records if record.gave_timed_rows and record.newest > end)
        return sorted({record.file.label for record in ahead if record.file})

    def start_over(self) -> None:
        """Forget every row, so that the next poll reads the window again."""
        self._graph.clear()
        self._arrivals.forget()
        self._times = NO_LIMITS
        self.end = None
        self.changed = True

    def catch_up(self, clock: Clock) -> None:
        """List the folders, take in what is new, and move the window."""
        self._look()
        if altered := self._arrivals.first_altered(self._files_held()):
            log.warning("%s has changed or gone since it was read, so the window is read again.", altered.label)
            self.start_over()
            self._look()
        if self._length and not self._graph.history.edits and len(self._arrivals.new) > 2:
            self._take_from_probed_end(clock)
        else:
            self._take_arrivals(clock)
        self._slide(clock)

    @property
    def _limits(self) -> Window:
        """The times of the rows that the graph must hold."""
        since = self.since
        return NO_LIMITS if since is None else replace(self._times, since=since - self._past)

    def _look(self) -> None:
        self._arrivals.look(None if self.since is None else self._limits)

    def _files_held(self) -> Iterator[File]:
        """The files that must stay as they are. One without good rows may still be in the history after its time."""
        for record in self._graph.history.records:
            if record.file and (record.gave_timed_rows or not self._arrivals.lies_outside(record.file)):
                yield record.file

    def _take_from_probed_end(self, clock: Clock) -> None:
        """Spare reading a long history: the window ends no earlier than the last file that can be read does."""
        for file in self._arrivals.new[::-1][:PROBED]:
            with contextlib.suppress(InputError):
                self._graph.add([file], clock)
                self._find_end(clock)
            self._graph.clear()
            if self.end is not None:
                break
        self._take_arrivals(clock)
        if self.end is not None and self._graph.newest_until(now(), clock) < self.end:  # that file was then refused
            self.start_over()
            self._look()
            self._take_arrivals(clock)

    def _take_arrivals(self, clock: Clock) -> None:
        """Add the new files, and then those that could not be reached before, apart so as not to spoil that batch."""
        to_try_again = [entry.file for entry in self._arrivals.left_out if entry.may_pass]
        self._take(self._arrivals.new, clock)
        self._take(to_try_again, clock)

    def _take(self, files: Sequence[File], clock: Clock) -> None:
        """A batch is all or nothing, so one with a fault is halved until the file stands alone."""
        if not files:
            return
        try:
            self._graph.add(list(files), clock, self._limits)
        except CannotReplay:
            raise
        except (InputError, StorageError) as fault:
            if isinstance(fault, StorageError):
                self._look()  # if this fails too, the whole store is down and no file is to blame
            if len(files) == 1:
                self._arrivals.leave_out(files[0], fault)
                return
        else:
            self._arrivals.mark_read(files)
            self.changed = True
            return
        half = len(files) // 2
        self._take(files[:half], clock)
        self._take(files[half:], clock)

    def _find_end(self, clock: Clock) -> None:
        """Move the window's end to the newest row that is not ahead of the clock.

        The end never moves back, even if the clock does, since the rows before the window are gone.
        """
        newest = self._graph.newest_until(now(), clock)
        if newest != NO_TIME and (self.end is None or newest > self.end):
            self.end = newest
            self._times = self._graph.window or NO_LIMITS
            if self._length:
                self.changed = True

    def _slide(self, clock: Clock) -> None:
        """Move the window's end, and let the rows go that are then before its past."""
        self._find_end(clock)
        oldest_kept = self._limits.since
        if self.changed and oldest_kept is not None:
            self._graph.expire(oldest_kept, clock)
