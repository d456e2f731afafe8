"""The rows of a worker's splits, handed to its threads in batches, and the tally of what the splits held.

A split goes by its place among all the splits of the input, in their planned order.
"""

import math
import threading
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, field
from itertools import islice

from dupin_ray.base.arrays import pieces
from dupin_ray.base.errors import InputError
from dupin_ray.read.splits.prefetch import SplitQueue
from dupin_ray.read.table.input_table import BATCH_ROWS
from dupin_ray.read.table.rows import Rows, Split

BATCHES_AHEAD = 4  # how many batches each thread's reader decodes while its worker exchanges a wave


@dataclass
class Tally:
    """What a worker, or a whole team, has read so far."""

    # A row with several targets counts in `rows` once for each. A repeat that --row-id dropped does not count there.
    rows: int = 0
    self_loops: int = 0
    further_edges: int = 0  # the edges among `rows` that are not the first edge of their row in the input
    duplicate_rows: int = 0  # the repeats that --row-id dropped
    differing_rows: int = 0  # the rows that have the id of an earlier row, but are no repeats
    most_ids: int = 0  # the most ids that any one worker owns
    size: int = 0  # the total `size` of the splits that are finished
    more: bool = True  # whether rows are left to read
    currencies: frozenset[str] = frozenset()

    # The rest go by a split's place in the plan, so that a live graph can forget its splits one by one.
    bad_rows: dict[int, int] = field(default_factory=dict)  # how many were skipped
    first_bad_rows: dict[int, str] = field(default_factory=dict)  # a description of the first of them
    counts: dict[int, Counter[str]] = field(default_factory=dict)  # the sums of `Rows.counts`
    oldest: dict[int, int] = field(default_factory=dict)  # the least time
    newest: dict[int, int] = field(default_factory=dict)  # the greatest time
    faults: dict[int, InputError] = field(default_factory=dict)  # the error that ended the reading of the split

    def __or__(self, other: "Tally") -> "Tally":
        """The tally of both together. No split may be in both."""
        return Tally(
            rows=self.rows + other.rows,
            self_loops=self.self_loops + other.self_loops,
            further_edges=self.further_edges + other.further_edges,
            duplicate_rows=self.duplicate_rows + other.duplicate_rows,
            differing_rows=self.differing_rows + other.differing_rows,
            most_ids=max(self.most_ids, other.most_ids),
            size=self.size + other.size,
            more=self.more or other.more,
            currencies=self.currencies | other.currencies,
            bad_rows=self.bad_rows | other.bad_rows,
            first_bad_rows=self.first_bad_rows | other.first_bad_rows,
            counts=self.counts | other.counts,
            oldest=self.oldest | other.oldest,
            newest=self.newest | other.newest,
            faults=self.faults | other.faults,
        )

    def note(self, place: int, rows: Rows) -> None:
        """Record what a batch tells about the split at `place`."""
        self.currencies |= rows.currencies
        if rows.time is not None and len(rows.time):
            oldest, newest = int(rows.time.min()), int(rows.time.max())
            self.oldest[place] = min(oldest, self.oldest.get(place, oldest))
            self.newest[place] = max(newest, self.newest.get(place, newest))
        if rows.first_bad_row:
            self.bad_rows[place] = self.bad_rows.get(place, 0) + rows.bad_rows
            self.first_bad_rows.setdefault(place, rows.first_bad_row)
        if rows.counts:  # This makes a new Counter, since copies of this tally share the old one.
            self.counts[place] = self.counts.get(place, Counter()) + Counter(rows.counts)


class Feed:
    """Hands out the rows of a worker's splits, which are given by their places, and keeps their tally.

    The splits from `stop_place` on are not read. A fault in a split lowers it to that split's place, since only an
    earlier fault could still change what is reported.
    """

    def __init__(self, splits: Mapping[int, Split]) -> None:
        self._unread = SplitQueue(splits)
        self._lock = threading.Lock()
        self._tally = Tally()
        self.stop_place = math.inf

    def tally(self) -> Tally:
        """A copy of the tally, which the threads that decode ahead do not change."""
        with self._lock:
            return Tally(**{name: copy(value) for name, value in vars(self._tally).items()})

    def batches(self) -> Iterator[Rows]:
        """Take unread splits one by one, and yield their rows in batches of at most BATCH_ROWS.

        Each thread has an iterator of its own, and together they read every split once. An InputError is not raised,
        but goes in the tally.
        """
        while taken := self._unread.take():
            place, split = taken
            if place >= self.stop_place:
                return
            try:
                for rows in split.batches():
                    with self._lock:
                        self._tally.note(place, rows)
                    for at in pieces(len(rows.source), BATCH_ROWS):
                        yield rows.part(at)
                    if place >= self.stop_place:
                        return
            except InputError as error:
                with self._lock:
                    self._tally.faults[place] = error
                    self.stop_place = min(place, self.stop_place)
            with self._lock:
                self._tally.size += split.size


class BatchReader:
    """One thread's batches of a feed. It can decode the next few in the background."""

    def __init__(self, feed: Feed) -> None:
        self._batches = feed.batches()
        self._decoded = deque[Rows]()
        self._background = ThreadPoolExecutor(1, "dupin-ray-ahead")
        self._decoding: Future[None] | None = None

    def take(self) -> Rows | None:
        """The next batch, or None at the end."""
        if self._decoding is not None:
            self._decoding.result()
            self._decoding = None
        if self._decoded:
            return self._decoded.popleft()
        return next(self._batches, None)

    def decode_ahead(self) -> None:
        """Start decoding in the background until BATCHES_AHEAD batches are ready. The next `take` waits for that."""
        wanted = islice(self._batches, BATCHES_AHEAD - len(self._decoded))
        self._decoding = self._background.submit(self._decoded.extend, wanted)
