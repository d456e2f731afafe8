"""The rows of a worker's splits, for its threads, and the tally of what was wrong with them."""

import math
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, field
from itertools import islice

from dupin_ray.base.arrays import pieces
from dupin_ray.base.errors import InputError
from dupin_ray.read.ahead import SplitQueue
from dupin_ray.read.table.rows import Rows, Split
from dupin_ray.read.table.source import BATCH_ROWS

BATCHES_AHEAD = 4  # that a stream decodes while its worker exchanges a wave


@dataclass
class Tally:
    """What a worker has read so far."""

    rows: int = 0
    self_loops: int = 0
    bad_rows: dict[int, int] = field(default_factory=dict)  # these four go by the split's place in the plan
    first_bad_rows: dict[int, str] = field(default_factory=dict)
    newest: dict[int, int] = field(default_factory=dict)  # time
    faults: dict[int, InputError] = field(default_factory=dict)
    size: int = 0  # of the splits that are finished
    more: bool = True
    currencies: frozenset[str] = frozenset()

    def __or__(self, other: "Tally") -> "Tally":
        """What two workers have read."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Tally(*(one + two if type(one) is int else one | two for one, two in pairs))


class Feed:
    """Splits from the place `before` on are passed over."""

    def __init__(self, splits: Mapping[int, Split]) -> None:
        self._unread, self._lock, self._tally = SplitQueue(splits), threading.Lock(), Tally()
        self.before = math.inf

    def tally(self) -> Tally:
        with self._lock:
            return Tally(**{name: copy(value) for name, value in vars(self._tally).items()})

    def batches(self) -> Iterator[Rows]:
        """Each thread has its own, and together they read every split once."""
        tally = self._tally
        while (taken := self._unread.take()) and taken[0] < self.before:
            place, split = taken
            try:
                for rows in split.batches():
                    with self._lock:
                        tally.currencies |= rows.currencies
                        if rows.time is not None and len(rows.time):
                            newest = int(rows.time.max())
                            tally.newest[place] = max(newest, tally.newest.get(place, newest))
                        if rows.first_bad_row:
                            tally.bad_rows[place] = tally.bad_rows.get(place, 0) + rows.bad_rows
                            tally.first_bad_rows.setdefault(place, rows.first_bad_row)
                    yield from _in_batches(rows)
                    if place >= self.before:
                        return
            except InputError as error:
                with self._lock:
                    tally.faults[place], self.before = error, min(place, self.before)
            with self._lock:
                tally.size += split.size


def _in_batches(rows: Rows) -> Iterator[Rows]:
    for at in pieces(len(rows.source), BATCH_ROWS):
        weight, time = None if rows.weight is None else rows.weight[at], None if rows.time is None else rows.time[at]
        yield Rows(rows.source[at], rows.target[at], weight, time=time)


class Stream:
    """One thread's batches, of which it can decode some in the background."""

    def __init__(self, feed: Feed) -> None:
        self._batches, self._ready = feed.batches(), deque[Rows]()
        self._background = ThreadPoolExecutor(1, "dupin-ray-ahead")
        self._ahead: Future[None] | None = None

    def take(self) -> Rows | None:
        if self._ahead is not None:
            self._ahead = self._ahead.result()
        return self._ready.popleft() if self._ready else next(self._batches, None)

    def decode_ahead(self) -> None:
        self._ahead = self._background.submit(
            self._ready.extend, islice(self._batches, BATCHES_AHEAD - len(self._ready))
        )
