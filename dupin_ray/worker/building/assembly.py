"""From the runs of a shuffle to adjacency lists, a bucket of vertices at a time, freeing the runs as it goes."""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.buffers import release
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

SWEEPS, LEAST_SWEEP = 16, 1 << 22  # the runs are freed in this many steps, of at least this many pairs
BUCKETS_A_THREAD = 4  # in a sweep, at least


class Pairs(NamedTuple):
    """Pairs on their way into lists: the list that each belongs in, its neighbour, and perhaps a value."""

    rows: Array
    columns: U32
    values: Array | None

    @property
    def arrays(self) -> list[Array]:
        return [array for array in self if array is not None]

    def part(self, at: slice | Array) -> "Pairs":
        return Pairs(self.rows[at], self.columns[at], _part(self.values, at))


def summed(values: F64, places: U32, counts: U32) -> F64:
    """The sum of the counts[p] values that have each place p, whatever their order. It overwrites `values`."""
    tops, sums = np.zeros((2, len(counts)), np.int64)
    sorting.sum_repeats(places, counts, values, values.view(np.int64), tops, tops.view(np.float64), sums)
    return values[: len(counts)]


class Assembly:
    """Bucket b has the `pairs` from bounds[b, r] to bounds[b + 1, r], for each run r. Their rows are places in it.

    With `merge`, repeats become one entry, whose value is the sum of theirs. With `count` they are counted.
    """

    def __init__(self, pairs: Pairs, bounds: I64, *, merge: bool, count: bool) -> None:
        self._pairs, self._bounds, self._merge = pairs, bounds, merge
        self._pairs_before = (bounds - bounds[0]).sum(axis=1)  # (buckets + 1,): the pairs in all earlier buckets
        if merge and np.diff(self._pairs_before).max() >> 32:
            raise InputError("A few vertices have over 4 billion rows, which is the limit. Sum repeated rows first.")
        buckets, total = len(bounds) - 1, self._pairs_before[-1]
        self._offsets = np.zeros((buckets << BUCKET_BITS) + 1, np.int32 if total < 2**31 else np.int64)
        self._list_ends = self._offsets[1:].reshape(buckets, -1)  # by bucket
        # Only the pages that are written take memory, so merged repeats cost none.
        self._columns = np.empty(total, np.uint32)
        self._values = None if pairs.values is None else np.empty(total, pairs.values.dtype)
        self._counts = np.empty(total, np.uint32) if count else None

    def run(self, worker: Worker, vertices: int) -> tuple[Adjacency, U32 | None]:
        """Return the lists of so many vertices, and each entry's number of repeats if they are counted."""
        buckets, pairs_a_sweep = len(self._list_ends), max(self._pairs_before[-1] // SWEEPS, LEAST_SWEEP)
        first = entries = 0
        while first < buckets:
            stop = int(np.searchsorted(self._pairs_before, self._pairs_before[first] + pairs_a_sweep))
            stop = min(max(stop, first + BUCKETS_A_THREAD * worker.threads), buckets)
            entries = self._sweep(worker, range(first, stop), entries)
            spent = [self._pairs.part(slice(*ends)) for ends in zip(self._bounds[0], self._bounds[stop], strict=True)]
            worker.map(release, [array for pairs in spent for array in pairs.arrays])
            first = stop
        used = slice(entries)
        lists = Adjacency(self._offsets[: vertices + 1], self._columns[used], _part(self._values, used))
        return lists, _part(self._counts, used)

    def _sweep(self, worker: Worker, buckets: range, entries: int) -> int:
        """Sort the buckets side by side after the `entries` so far, and close the gaps that merging left.

        Return how many entries there then are.
        """
        starts = self._pairs_before - self._pairs_before[buckets[0]] + entries
        sizes = worker.map(lambda bucket: self._sort(bucket, slice(starts[bucket], starts[bucket + 1])), buckets)
        for bucket, size in zip(buckets, sizes, strict=True):
            for array in (self._columns, self._values, self._counts):
                if array is not None and starts[bucket] > entries:
                    array[entries : entries + size] = array[starts[bucket] : starts[bucket] + size]
            self._list_ends[bucket] += entries
            entries += size
        return entries

    def _sort(self, bucket: int, at: slice) -> int:
        """Write the bucket's lists at `at`, and return how many entries they have."""
        ends, columns, values = self._list_ends[bucket], self._columns[at], _part(self._values, at)
        starts, stops = self._bounds[bucket : bucket + 2]
        longest = sorting.sort_bucket(starts, stops, *self._pairs, ends, columns, values)
        if not self._merge:
            return len(columns)
        table = np.zeros(max(sorting.SHORT_TABLE, 2 << longest.bit_length()), np.uint32)
        counts = _part(self._counts, at)
        if values is None:
            return sorting.merge_repeats(ends, columns, None, counts, table)
        places = np.empty_like(columns)
        counts = np.empty_like(columns) if counts is None else counts
        distinct = sorting.merge_repeats(ends, columns, places, counts, table)
        summed(values, places, counts[:distinct])
        return distinct


def _part(array: Array | None, at: slice | Array) -> Array | None:
    return None if array is None else array[at]
