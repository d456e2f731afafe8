"""Pairs on their way to the owners of their rows, who sort them into adjacency lists."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import I64, U16, U32, Array, starts_of
from dupin_ray.base.errors import InputError
from dupin_ray.kernels import sorting
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.worker.buffers import Scratch, Slabs, release
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

THREAD_WAVE = 1 << 22  # pairs that a thread handles in one wave
LARGEST_WAVE = 1 << 25
SWEEPS = 16  # sorting frees the memory of the runs in this many steps

Pairs = tuple[U32, U32, I64 | None]  # rows, columns, values


def wave_size(worker: Worker) -> int:
    return min(THREAD_WAVE * worker.threads, LARGEST_WAVE)


@dataclass(frozen=True)
class Run:
    """What one worker sends another in one wave. Bucket b's pairs are those from bounds[b] to bounds[b + 1]."""

    bounds: I64
    rows: U16
    columns: U32
    values: I64 | None

    @property
    def arrays(self) -> list[Array]:
        return [array for array in (self.rows, self.columns, self.values) if array is not None]


class Shuffle:
    """`deal` and `take` alternate, a wave at a time, until `assemble`."""

    def __init__(self, worker: Worker, weighted: bool) -> None:
        self._worker, self._weighted = worker, weighted
        self._runs: list[Run] = []
        self._scratch, self._slabs = Scratch(), Slabs()

    def deal(self, pieces: list[Pairs], most_vertices: int) -> list[Run]:
        """Sort the pairs by owner and bucket. The runs last until the next `deal`."""
        worker, buckets = self._worker, (most_vertices >> BUCKET_BITS) + 1
        counts = np.zeros((len(pieces), worker.size * buckets), np.int64)
        worker.map(lambda i: sorting.tally(pieces[i][0], worker.bits, buckets, counts[i]), range(len(pieces)))
        bounds = starts_of(counts.sum(axis=0))
        cursors = bounds[:-1] + counts.cumsum(axis=0) - counts
        rows, columns = self._scratch("rows", bounds[-1], np.uint16), self._scratch("columns", bounds[-1], np.uint32)
        values = self._scratch("values", bounds[-1], np.int64) if self._weighted else None

        def deal(i: int) -> None:
            sorting.deal(*pieces[i], worker.bits, buckets, cursors[i], rows, columns, values)

        worker.map(deal, range(len(pieces)))
        runs = []
        for rank in range(worker.size):
            own = bounds[rank * buckets : (rank + 1) * buckets + 1]
            at = slice(own[0], own[-1])
            runs.append(Run(own - own[0], rows[at], columns[at], None if values is None else values[at]))
        return runs

    def take(self, inbox: list[Run]) -> None:
        """Copy the runs out of the object store."""
        copies: list[tuple[Array, Array]] = []
        for run in inbox:
            if len(run.rows):
                rooms = [self._slabs.like(array) for array in run.arrays]
                self._runs.append(Run(run.bounds.copy(), rooms[0], rooms[1], rooms[2] if self._weighted else None))
                for room, array in zip(rooms, run.arrays, strict=True):
                    copies += [(room[at], array[at]) for at in self._worker.slices(len(room))]
        self._worker.map(lambda copy: np.copyto(*copy), copies)

    def assemble(self, vertices: int, *, merge: bool, count: bool = False) -> tuple[Adjacency, U32 | None]:
        """Sort the runs into lists.

        With `merge`, repeats become one entry, whose value is the sum of theirs, as the bits of floats. With `count`
        they are counted.
        """
        runs, self._runs, self._scratch, self._slabs = self._runs, [], Scratch(), Slabs()
        buckets = (vertices >> BUCKET_BITS) + 1
        bounds = np.zeros((buckets + 1, len(runs)), np.int64)
        addresses = np.zeros((len(runs), 3), np.int64)
        for r, run in enumerate(runs):
            bounds[:, r] = run.bounds[-1]
            bounds[: len(run.bounds), r] = run.bounds[: buckets + 1]
            addresses[r, : len(run.arrays)] = [array.ctypes.data for array in run.arrays]
        lists = _Lists(addresses, bounds, self._weighted, merge, count)
        step = max(lists.raw[-1] // SWEEPS, THREAD_WAVE)
        first = 0
        while first < buckets:
            last = max(int(np.searchsorted(lists.raw, lists.raw[first] + step)), first + 4 * self._worker.threads)
            last = min(last, buckets)
            lists.extend(self._worker, range(first, last))
            spent = [array[:end] for run, end in zip(runs, bounds[last], strict=True) for array in run.arrays]
            self._worker.map(release, spent)
            first = last
        return lists.finished(vertices)


class _Lists:
    """Adjacency lists that grow by whole buckets."""

    def __init__(self, addresses: I64, bounds: I64, weighted: bool, merge: bool, count: bool) -> None:
        self._addresses, self._bounds, self._merge = addresses, bounds, merge
        self.raw = bounds.sum(axis=1)  # where each bucket would start if nothing were merged
        self._offsets = np.zeros(((len(bounds) - 1) << BUCKET_BITS) + 1, np.int64)
        self._columns = np.empty(self.raw[-1], np.uint32)
        self._values = np.empty(self.raw[-1], np.int64) if weighted else None
        self._counts = np.empty(self.raw[-1], np.uint32) if count else None
        self._length = 0
        if merge and np.diff(self.raw).max() >> 32:
            raise InputError("A few vertices have over 4 billion rows, which is the limit. Sum repeated rows first.")

    def extend(self, worker: Worker, buckets: range) -> None:
        """Sort the buckets side by side, then close the gaps that merging left."""
        starts = self.raw - self.raw[buckets[0]] + self._length
        lengths = worker.map(lambda bucket: self._sort(bucket, slice(starts[bucket], starts[bucket + 1])), buckets)
        for bucket, length in zip(buckets, lengths, strict=True):
            for array in (self._columns, self._values, self._counts):
                if array is not None and starts[bucket] > self._length:
                    array[self._length : self._length + length] = array[starts[bucket] : starts[bucket] + length]
            self._ends(bucket)[:] += self._length
            self._length += length

    def finished(self, vertices: int) -> tuple[Adjacency, U32 | None]:
        at = slice(self._length)
        values = None if self._values is None else self._values[at]
        counts = None if self._counts is None else self._counts[at]
        return Adjacency(self._offsets[: vertices + 1], self._columns[at], values), counts

    def _ends(self, bucket: int) -> I64:
        return self._offsets[(bucket << BUCKET_BITS) + 1 : (bucket + 1 << BUCKET_BITS) + 1]

    def _sort(self, bucket: int, at: slice) -> int:
        ends, columns = self._ends(bucket), self._columns[at]
        values = None if self._values is None else self._values[at]
        starts, stops = self._bounds[bucket : bucket + 2]
        longest = sorting.sort_bucket(self._addresses, starts, stops, np.empty(0, np.uint16), ends, columns, values)
        if not self._merge:
            return len(columns)
        table = np.zeros(max(4096, 2 << longest.bit_length()), np.uint32)
        counts = None if self._counts is None else self._counts[at]
        if values is None:
            return sorting.merge_repeats(ends, columns, None, counts, table)
        places, counts = np.empty_like(columns), np.empty_like(columns) if counts is None else counts
        tops, sums = np.zeros((2, sorting.merge_repeats(ends, columns, places, counts, table)), np.int64)
        sorting.sum_repeats(places, counts, values.view(np.float64), values, tops, tops.view(np.float64), sums)
        return len(sums)
