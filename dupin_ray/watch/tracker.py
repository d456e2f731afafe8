"""Keeping a live graph equal to the rows of the watched folders that lie in the window, or in its past.

The window ends at the newest row that is not ahead of the clock. Rows that are ahead count too, but they move the
window only once the clock has reached them. With `--history`, the graph also holds that much time before the window.
All times and lengths are in microseconds.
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
from dupin_ray.read.parsing.times import NO_TIME, Window
from dupin_ray.watch.arrivals import Arrivals

PROBED = 4  # files that are tried, at the start, for a first idea of where the window ends
FEWEST_TO_PROBE = 3  # With fewer new files than this, they are simply all read.


def now() -> int:
    """The clock's time in microseconds since 1970."""
    return time.time_ns() // 1000


class Tracker:
    """Adds new files to `graph` and expires its old rows, at each call of `catch_up`.

    `length` is that of the window, or None if all rows stay, and `past` is the length of the past. The tracker sets
    `changed` when the graph or the window changes, and the caller clears it once it has published an answer.
    """

    def __init__(self, graph: Resident, arrivals: Arrivals, length: int | None, past: int) -> None:
        self._graph = graph
        self._arrivals = arrivals
        self._length = length
        self._past = past
        self._time_format: Window = NO_LIMITS  # It has no bounds, but says how times are read once rows show that.
        self.end: int | None = None  # the time of the newest row that is not ahead of the clock
        self.changed = True

    @property
    def since(self) -> int | None:
        """The start of the window, or None if it has no length or no end yet."""
        return None if self._length is None or self.end is None else self.end - self._length

    def files_ahead(self) -> list[str]:
        """The names of the files that have rows after the window's end."""
        end = NO_TIME if self.end is None else self.end
        ahead = (record for record in self._graph.replay_log.records if record.gave_timed_rows and record.newest > end)
        return sorted({record.file.label for record in ahead if record.file})

    def start_over(self) -> None:
        """Forget every row, so that the next poll reads the window again."""
        self._graph.clear()
        self._arrivals.forget()
        self._time_format = NO_LIMITS
        self.end = None
        self.changed = True

    def catch_up(self, clock: Clock) -> None:
        """List the folders, take in what is new, and move the window."""
        self._look()
        if altered := self._arrivals.first_altered(self._files_held()):
            log.warning("%s has changed or gone since it was read, so the window is read again.", altered.label)
            self.start_over()
            self._look()
        graph_is_empty = not self._graph.replay_log.edits
        if self._length and graph_is_empty and len(self._arrivals.new) >= FEWEST_TO_PROBE:
            self._take_from_probed_end(clock)
        else:
            self._take_arrivals(clock)
        self._slide(clock)

    @property
    def _limits(self) -> Window:
        """The times of the rows that the graph must hold."""
        since = self.since
        return NO_LIMITS if since is None else replace(self._time_format, since=since - self._past)

    def _look(self) -> None:
        """List the folders, without the files that are known to be too old."""
        self._arrivals.look(None if self.since is None else self._limits)

    def _files_held(self) -> Iterator[File]:
        """The files from which the graph would be rebuilt, and which must therefore stay as they are.

        A file without good rows may stay in the graph's replay log after the listing has dropped it as too old. Such a
        file is passed over, so that it is not taken to have gone.
        """
        for record in self._graph.replay_log.records:
            if record.file and (record.gave_timed_rows or not self._arrivals.lies_outside(record.file)):
                yield record.file

    def _take_from_probed_end(self, clock: Clock) -> None:
        """Fill an empty graph without loading rows that would expire at once.

        The last files are read one by one, until one gives a time. The window can end no earlier than
        that, so all the files are then read for the window that ends there.
        """
        last_first = self._arrivals.new[::-1]
        for file in last_first[:PROBED]:
            with contextlib.suppress(InputError):
                self._graph.add([file], clock)
                self._find_end(clock)
            self._graph.clear()
            if self.end is not None:
                break
        self._take_arrivals(clock)
        # If the probed file was refused beside the others, the end that it gave is too late, and rows are missing.
        if self.end is not None and self._graph.newest_until(now(), clock) < self.end:
            self.start_over()
            self._look()
            self._take_arrivals(clock)

    def _take_arrivals(self, clock: Clock) -> None:
        """Add the new files. Then try those that could not be reached before, as a batch of their own that may fail."""
        to_try_again = [entry.file for entry in self._arrivals.left_out if entry.may_be_transient]
        self._take(self._arrivals.new, clock)
        self._take(to_try_again, clock)

    def _take(self, files: Sequence[File], clock: Clock) -> None:
        """Add the files to the graph, and leave out those that cannot be read.

        A batch is all or nothing, so one with a fault is halved until the faulty file stands alone.
        """
        if not files:
            return
        try:
            self._graph.add(list(files), clock, self._limits)
        except CannotReplay:  # The fault is in a file that the graph had before.
            raise
        except (InputError, StorageError) as fault:
            if isinstance(fault, StorageError):
                self._look()  # If this fails too, the whole store is down and no file is to blame.
            if len(files) == 1:
                self._arrivals.leave_out(files[0], fault)
                return
        else:
            self._arrivals.note_read(files)
            self.changed = True
            return
        # This is outside the `except`, whose traceback would keep the failed batch in memory.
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
            self._time_format = self._graph.window or NO_LIMITS
            if self._length:
                self.changed = True

    def _slide(self, clock: Clock) -> None:
        """Move the window's end, and let the rows go that are then before its past."""
        self._find_end(clock)
        oldest_kept = self._limits.since
        if self.changed and oldest_kept is not None:
            self._graph.expire(oldest_kept, clock)
