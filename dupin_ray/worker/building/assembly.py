"""Sorting the pairs that a shuffle has brought to a worker into adjacency lists.

The pairs lie in the sorted runs that `shuffle.py` makes: each is in the order of its buckets of local vertices. A
thread sorts one bucket at a time. The buckets are taken in a few stages, and after each the memory of the pairs that it
has used is freed, so that the pairs and the lists are not both held whole.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.buffers import release
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

STAGES = 16  # about how many there are, for a large graph
LEAST_STAGE = 1 << 22  # the fewest pairs in a stage, but for the last
BUCKETS_A_THREAD = 4  # the fewest buckets that such a stage has for each thread


class Pairs(NamedTuple):
    """Pairs on their way into lists. Pair i puts neighbours[i], and values[i] if any, in the list of holders[i]."""

    holders: Array  # vertex numbers, local indices or indices within a bucket, depending on how far they have come
    neighbours: U32  # vertex numbers
    values: Array | None

    @property
    def arrays(self) -> list[Array]:
        """The fields that are not None."""
        return [array for array in self if array is not None]

    def part(self, at: slice | Array) -> "Pairs":
        return Pairs(self.holders[at], self.neighbours[at], _part(self.values, at))


def summed(values: F64, places: U32, counts: U32) -> F64:
    """For each p, the sum of the counts[p] values i for which places[i] is p. Their order cannot change it.

    The sums overwrite the start of `values`.
    """
    unit_bits, sums = np.zeros((2, len(counts)), np.int64)
    sorting.sum_repeats(places, counts, values, values.view(np.int64), unit_bits, unit_bits.view(np.float64), sums)
    return values[: len(counts)]


class Assembly:
    """Makes adjacency lists of `pairs`, whose holders are indices within their buckets. The pairs are used up.

    `bounds` has the shape (buckets + 1, runs). In run r, bucket b has the pairs from bounds[b, r] to bounds[b + 1, r].
    With `merge`, the repeats of a pair become one entry, whose value is the sum of theirs. With `count` as well, each
    entry's repeats are counted.
    """

    def __init__(self, pairs: Pairs, bounds: I64, *, merge: bool, count: bool) -> None:
        self._pairs, self._bounds, self._merge = pairs, bounds, merge
        self._pairs_before = (bounds - bounds[0]).sum(axis=1)  # (buckets + 1,): the pairs in all earlier buckets
        if merge and np.diff(self._pairs_before).max() >= 2**32:  # Merging has 32 bits for a place in a bucket.
            raise InputError("A few vertices have over 4 billion rows, which is the limit. Sum repeated rows first.")
        buckets = len(bounds) - 1
        total = self._pairs_before[-1]
        self._offsets = np.zeros((buckets << BUCKET_BITS) + 1, np.int32 if total < 2**31 else np.int64)
        self._list_stops = self._offsets[1:].reshape(buckets, -1)  # the same memory, with a row for each bucket
        # Only the pages that are written take memory, so merged repeats cost none.
        self._neighbours = np.empty(total, np.uint32)
        self._values = None if pairs.values is None else np.empty(total, pairs.values.dtype)
        self._counts = np.empty(total, np.uint32) if count else None

    def run(self, worker: Worker, vertices: int) -> tuple[Adjacency, U32 | None]:
        """Return the lists of so many vertices, and each entry's number of repeats if they are counted."""
        buckets = len(self._list_stops)
        pairs_a_stage = max(self._pairs_before[-1] // STAGES, LEAST_STAGE)
        first = entries = 0
        while first < buckets:
            stop = int(np.searchsorted(self._pairs_before, self._pairs_before[first] + pairs_a_stage))
            stop = min(max(stop, first + BUCKETS_A_THREAD * worker.threads), buckets)
            entries = self._sort_stage(worker, range(first, stop), entries)
            self._release_before(worker, stop)
            first = stop
        used = slice(entries)
        lists = Adjacency(self._offsets[: vertices + 1], self._neighbours[used], _part(self._values, used))
        return lists, _part(self._counts, used)

    def _sort_stage(self, worker: Worker, buckets: range, entries: int) -> int:
        """Append the buckets' lists to the `entries` that there are so far, and return how many there then are."""
        # Each bucket gets room for all its pairs, so that the threads can sort them side by side.
        starts = self._pairs_before - self._pairs_before[buckets[0]] + entries
        sizes = worker.map(lambda bucket: self._sort(bucket, slice(starts[bucket], starts[bucket + 1])), buckets)

        # Close the gaps that merging left.
        for bucket, size in zip(buckets, sizes, strict=True):
            for array in (self._neighbours, self._values, self._counts):
                if array is not None and starts[bucket] > entries:
                    array[entries : entries + size] = array[starts[bucket] : starts[bucket] + size]
            self._list_stops[bucket] += entries
            entries += size
        return entries

    def _release_before(self, worker: Worker, bucket: int) -> None:
        """Give the system the memory of the pairs of all earlier buckets."""
        ranges = zip(self._bounds[0], self._bounds[bucket], strict=True)
        spent = [self._pairs.part(slice(start, stop)) for start, stop in ranges]
        worker.map(release, [array for pairs in spent for array in pairs.arrays])

    def _sort(self, bucket: int, at: slice) -> int:
        """Write the bucket's lists at `at`, with their stops counted from there. Return how many entries they have."""
        pairs = self._pairs
        starts, stops = self._bounds[bucket], self._bounds[bucket + 1]
        list_stops = self._list_stops[bucket]
        neighbours = self._neighbours[at]
        values = _part(self._values, at)
        longest = sorting.sort_bucket(
            starts, stops, pairs.holders, pairs.neighbours, pairs.values, list_stops, neighbours, values
        )
        if not self._merge:
            return len(neighbours)

        table = np.zeros(max(sorting.SHORT_TABLE, 2 << longest.bit_length()), np.uint32)  # at most half full
        counts = _part(self._counts, at)
        if values is None:
            return sorting.merge_repeats(list_stops, neighbours, None, counts, table)
        places = np.empty_like(neighbours)
        if counts is None:  # The sums need them, though the caller does not.
            counts = np.empty_like(neighbours)
        distinct = sorting.merge_repeats(list_stops, neighbours, places, counts, table)
        summed(values, places, counts[:distinct])
        return distinct


def _part(array: Array | None, at: slice | Array) -> Array | None:
    return None if array is None else array[at]
