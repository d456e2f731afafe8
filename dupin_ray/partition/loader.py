"""Reading a worker's splits in waves. A wave is the relay `read`, `number`, `send`, `take`."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dupin_ray.arrays import F64, I64, U32, Array
from dupin_ray.errors import InputError
from dupin_ray.kernels import native
from dupin_ray.kernels.constants import MISSING, TARGET
from dupin_ray.partition import fixed_point
from dupin_ray.partition.dictionary import Dictionary
from dupin_ray.partition.ids import Ids, from_arrow
from dupin_ray.partition.memory import Scratch, grown
from dupin_ray.partition.shuffle import Run, Shuffle, wave_size
from dupin_ray.partition.store import Layout, Store
from dupin_ray.partition.worker import Worker
from dupin_ray.read.rows import Rows, Split

CACHED_IDS = 1 << 26  # a reader forgets the numbers of the ids that it has met when they pass this


@dataclass
class Tally:
    """What a worker has read so far."""

    rows: int = 0
    self_loops: int = 0
    bad_rows: int = 0
    first_bad_row: str | None = None
    weight: Fraction = Fraction(0)  # a ceiling on the sum of the weights
    size: int = 0  # of the splits that are finished
    more: bool = True


class Loader:
    def __init__(self, worker: Worker, splits: Sequence[Split], layout: Layout) -> None:
        self._worker, self._layout = worker, layout
        self._unread = deque(splits)
        self._finished: list[int] = []
        self._streams = [self._stream() for _ in range(min(worker.threads, len(splits)))]
        self._owned = Dictionary(worker)
        self._met = self._owned if worker.size == 1 else Dictionary(worker)
        self._numbers = np.zeros(0, np.uint32)  # by code in `_met`
        self._asked: list[Array] = []
        self._shuffle, self._scratch = Shuffle(worker, layout.weights), Scratch()
        self._length = 0
        self._tally = Tally()

    def read(self) -> list[Ids]:
        """Encode the next rows, and ask the owners for the numbers of the ids that are new here."""
        worker = self._worker
        batches = [batch for some in worker.map(self._read_some, self._streams[:]) for batch in some]
        self._length = sum(len(rows.source) for rows, _, _ in batches)
        targets, sources, weights = self._wave()
        jobs, start = [], 0
        for rows, source_ids, target_ids in batches:
            at = slice(start, start := start + len(rows.source))
            jobs += [(source_ids, sources[at]), (target_ids, targets[at])]
            if weights is not None:
                weights[at] = rows.weight
            self._tally.bad_rows += rows.bad_rows
            self._tally.first_bad_row = self._tally.first_bad_row or rows.first_bad_row
        if self._met is self._owned:
            self._owned.encode(jobs)
            return [self._owned.ids(np.arange(0))]
        if len(self._met) > CACHED_IDS:
            self._met = Dictionary(worker)
        known = len(self._met)
        self._met.encode(jobs)
        self._numbers = grown(self._numbers, len(self._met), known)
        new = self._met.ids(np.arange(known, len(self._met)))
        places = worker.by_rank(new.owners(worker.size))
        self._asked = [known + own for own in places]
        return worker.map(new.take, places)

    def number(self, inbox: list[Ids]) -> list[tuple[U32, int]]:
        """Answer each reader with the numbers of its ids, and with how many vertices this worker has."""
        jobs = [(ids, np.empty(len(ids), np.uint32)) for ids in inbox]
        self._owned.encode(jobs)
        if len(self._owned) > (limit := MISSING >> self._worker.bits):
            raise InputError(
                f"The graph has more than about {limit * self._worker.size:,} vertices, which is the limit. "
                "Narrow the time window, or use a number of workers that is a power of two."
            )
        return [(self._worker.numbers(codes), len(self._owned)) for _, codes in jobs]

    def send(self, inbox: list[tuple[U32, int]]) -> list[Run]:
        """Deal the rows to their owners, without the loops."""
        for asked, (numbers, _) in zip(self._asked, inbox, strict=False):
            self._numbers[asked] = numbers
        pieces = self._worker.map(self._pairs, self._worker.slices(self._length))
        self._tally.rows += self._length
        self._tally.self_loops += self._length - sum(len(rows) for rows, _, _ in pieces)
        if self._layout.weights:
            self._tally.weight += sum(self._worker.map(lambda p: fixed_point.ceiling(p[2].view(np.float64)), pieces))
        return self._shuffle.deal(pieces, max(count for _, count in inbox))

    def take(self, inbox: list[Run]) -> Tally:
        self._shuffle.take(inbox)
        self._tally.size, self._tally.more = sum(self._finished), bool(self._streams)
        return self._tally

    def finish(self, scale: int) -> int:
        """Make the worker's Store, and return how many ids it holds."""
        worker, ids, layout, shuffle = self._worker, self._owned, self._layout, self._shuffle
        del self._met, self._numbers, self._scratch
        ids.shrink()
        if layout.weights:
            shuffle.quantise(scale)
        pairs, counts = shuffle.assemble(len(ids), merge=True, count=layout.counts)
        worker.create(Store, layout, ids, pairs, counts, scale)
        worker.drop(Loader)
        return len(ids)

    def _stream(self) -> Iterator[Rows]:
        while True:
            try:
                split = self._unread.popleft()
            except IndexError:
                return
            yield from split.batches()
            self._finished.append(split.size)

    def _read_some(self, stream: Iterator[Rows]) -> list[tuple[Rows, Ids, Ids]]:
        batches, wanted = [], wave_size(self._worker) // self._worker.threads
        for rows in stream:
            side = TARGET if self._layout.bipartite else 0
            batches.append((rows, from_arrow(rows.source, 0), from_arrow(rows.target, side)))
            if (wanted := wanted - len(rows.source)) <= 0:
                return batches
        self._streams.remove(stream)
        return batches

    def _wave(self) -> tuple[U32, U32, F64 | None]:
        targets, sources = (self._scratch(name, self._length, np.uint32) for name in ("targets", "sources"))
        return targets, sources, self._scratch("weights", self._length, np.float64) if self._layout.weights else None

    def _pairs(self, at: slice) -> tuple[U32, U32, I64 | None]:
        targets, sources, weights = self._wave()
        rows, columns, values = targets[at], sources[at], None if weights is None else weights[at].view(np.int64)
        numbers = None if self._met is self._owned else self._numbers
        kept = native.shuffle.renumber(rows, columns, values, numbers, not self._layout.ordered)
        return rows[:kept], columns[:kept], None if values is None else values[:kept]
