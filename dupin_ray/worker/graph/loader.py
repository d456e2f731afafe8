"""Reading a worker's splits in waves. A wave is the relay `read`, `number`, `send`, `take`."""

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from dupin_ray.base.arrays import U32, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels import sorting
from dupin_ray.kernels.constants import MISSING, TARGET
from dupin_ray.read.ahead import SplitQueue
from dupin_ray.read.table.rows import Rows, Split
from dupin_ray.worker.buffers import Scratch, grown
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import Ids, from_arrow
from dupin_ray.worker.graph.shuffle import Pairs, Run, Shuffle, wave_size
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.worker import Worker

CACHED_IDS = 40_000_000  # a reader forgets the numbers of the ids that it has met when they pass this


@dataclass
class Tally:
    """What a worker has read so far."""

    rows: int = 0
    self_loops: int = 0
    bad_rows: int = 0
    first_bad_rows: dict[int, str] = field(default_factory=dict)  # these two go by the split's place in the plan
    faults: dict[int, InputError] = field(default_factory=dict)
    size: int = 0  # of the splits that are finished
    more: bool = True


class Loader:
    def __init__(self, worker: Worker, splits: Mapping[int, Split], layout: Layout) -> None:
        self._worker, self._layout = worker, layout
        self._unread, self._before, self._lock = SplitQueue(splits), math.inf, threading.Lock()
        self._streams = [self._stream() for _ in range(min(worker.threads, len(splits)))]
        self._owned = Dictionary(layout.secret)
        self._met = self._owned if worker.size == 1 else Dictionary(layout.secret)
        self._numbers = np.zeros(0, np.uint32)  # by code in `_met`
        self._asked: list[Array] = []
        self._wave: list[Pairs] = []
        self._shuffle, self._scratch = Shuffle(worker, layout.weights), Scratch()
        self._tally = Tally()

    def read(self, before: float) -> list[Ids]:
        """Encode the next rows of the splits before that place, and ask the owners to number the ids that are new."""
        worker, self._before = self._worker, before
        if self._met is not self._owned and len(self._met) > CACHED_IDS:
            self._met = Dictionary(self._layout.secret)
        known, self._wave = len(self._met), []
        worker.map(self._encode_some, self._streams[:])
        if self._met is self._owned:
            return [self._owned.ids(np.arange(0))]
        self._numbers = grown(self._numbers, len(self._met), known)
        new = self._met.ids(np.arange(known, len(self._met)), self._layout.secret)
        places = worker.by_rank(new.owners(worker.size))
        self._asked = [known + own for own in places]
        return worker.map(new.take, places)

    def number(self, inbox: list[Ids]) -> list[tuple[U32, int]]:
        """Answer each reader with the numbers of its ids, and with how many vertices this worker has."""
        codes = self._worker.map(self._owned.encode, inbox)
        if len(self._owned) > (limit := MISSING >> self._worker.bits):
            raise InputError(
                f"The graph has more than about {limit * self._worker.size:,} vertices, which is the limit. "
                "Narrow the time window, or use a number of workers that is a power of two."
            )
        return [(self._worker.numbers(own), len(self._owned)) for own in codes]

    def send(self, inbox: list[tuple[U32, int]]) -> list[Run]:
        """Deal the rows to their owners, without the loops."""
        for asked, (numbers, _) in zip(self._asked, inbox, strict=False):
            self._numbers[asked] = numbers
        pieces = self._worker.map(self._renumber, self._wave)
        rows, kept = (sum(len(piece[0]) for piece in some) for some in (self._wave, pieces))
        self._tally.rows += rows
        self._tally.self_loops += rows - kept
        return self._shuffle.deal(pieces, max(count for _, count in inbox))

    def take(self, inbox: list[Run]) -> Tally:
        self._shuffle.take(inbox)
        self._tally.more = bool(self._streams)
        return self._tally

    def finish(self) -> int:
        """Make the worker's Store, and return how many ids it holds."""
        worker, ids, layout, shuffle = self._worker, self._owned, self._layout, self._shuffle
        del self._met, self._numbers, self._scratch, self._wave
        ids.shrink()
        pairs, counts = shuffle.assemble(len(ids), merge=True, count=layout.counts)
        worker.create(Store, layout, ids, pairs, counts)
        worker.drop(Loader)
        return len(ids)

    def _stream(self) -> Iterator[Rows]:
        tally = self._tally
        while (taken := self._unread.take()) and taken[0] < self._before:
            place, split = taken
            try:
                for rows in split.batches():
                    if rows.first_bad_row:
                        with self._lock:
                            tally.bad_rows += rows.bad_rows
                            tally.first_bad_rows.setdefault(place, rows.first_bad_row)
                    yield rows
                    if place >= self._before:
                        return
            except InputError as error:
                tally.faults[place], self._before = error, min(place, self._before)
            with self._lock:
                tally.size += split.size

    def _encode_some(self, stream: Iterator[Rows]) -> None:
        """Add a thread's part of the wave. Each batch is encoded while it is still in the cache, and then let go."""
        name, size, used = str(id(stream)), wave_size(self._worker) // self._worker.threads, 0
        targets, sources = (self._scratch(name + end, size, np.uint32) for end in ("targets", "sources"))
        weights = self._scratch(name, size, np.float64) if self._layout.weights else None
        for rows in stream:
            at = slice(used, used + len(rows.source))
            targets, sources = grown(targets, at.stop, used), grown(sources, at.stop, used)
            self._met.encode(from_arrow(rows.source, 0, self._layout.secret), sources[at])
            self._met.encode(
                from_arrow(rows.target, TARGET if self._layout.bipartite else 0, self._layout.secret), targets[at]
            )
            if weights is not None:
                weights = grown(weights, at.stop, used)
                weights[at] = rows.weight
            if (used := at.stop) + len(rows.source) > size:
                break
        else:
            self._streams.remove(stream)
        self._wave.append((targets[:used], sources[:used], None if weights is None else weights[:used]))

    def _renumber(self, pairs: Pairs) -> Pairs:
        rows, columns, values = pairs
        numbers = None if self._met is self._owned else self._numbers
        kept = sorting.renumber(rows, columns, values, numbers, not self._layout.ordered)
        return rows[:kept], columns[:kept], None if values is None else values[:kept]
