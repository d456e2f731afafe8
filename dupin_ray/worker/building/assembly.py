"""From the runs of a shuffle to adjacency lists, a bucket at a time, freeing the runs as it goes."""

from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.buffers import release
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

SWEEPS, LEAST_SWEEP = 16, 1 << 22  # the runs are freed in this many steps, of at least this many pairs


def summed(values: F64, places: U32, counts: U32) -> F64:
    """The sum of the counts[p] values that have each place p, whatever their order. It overwrites `values`."""
    tops, sums = np.zeros((2, len(counts)), np.int64)
    sorting.sum_repeats(places, counts, values, values.view(np.int64), tops, tops.view(np.float64), sums)
    return values[: len(counts)]


class Assembly:
    """Bucket b has the pairs of `fields` from bounds[b, r] to bounds[b + 1, r], for each run r.

    With `merge`, repeats become one entry, whose value is the sum of theirs. With `count` they are counted.
    """

    def __init__(self, fields: list[Array], bounds: I64, merge: bool, count: bool) -> None:
        self._fields, self._bounds, self._merge = fields, bounds, merge
        self._unmerged = (bounds - bounds[0]).sum(axis=1)  # the pairs before each bucket
        if merge and np.diff(self._unmerged).max() >> 32:
            raise InputError("A few vertices have over 4 billion rows, which is the limit. Sum repeated rows first.")
        self._offsets = np.zeros(((len(bounds) - 1) << BUCKET_BITS) + 1, np.int64)
        self._ends = self._offsets[1:].reshape(len(bounds) - 1, -1)  # of the rows of each bucket
        types = (np.uint32, fields[2].dtype if fields[2:] else None, np.uint32 if count else None)
        self._out = [None if dtype is None else np.empty(self._unmerged[-1], dtype) for dtype in types]

    def run(self, worker: Worker, vertices: int) -> tuple[Adjacency, U32 | None]:
        step, first, length = max(self._unmerged[-1] // SWEEPS, LEAST_SWEEP), 0, 0
        while first < len(self._ends):
            last = max(int(np.searchsorted(self._unmerged, self._unmerged[first] + step)), first + 4 * worker.threads)
            last = min(last, len(self._ends))
            length = self._sweep(worker, range(first, last), length)
            spent = zip(self._bounds[0], self._bounds[last], strict=True)
            worker.map(release, [field[start:stop] for start, stop in spent for field in self._fields])
            first = last
        columns, values, counts = self._outputs(slice(length))
        return Adjacency(self._offsets[: vertices + 1], columns, values), counts

    def _sweep(self, worker: Worker, buckets: range, length: int) -> int:
        """Sort the buckets side by side after the `length` entries so far, and close the gaps that merging left."""
        starts = self._unmerged - self._unmerged[buckets[0]] + length
        sizes = worker.map(lambda bucket: self._sort(bucket, slice(*starts[bucket : bucket + 2])), buckets)
        for bucket, size in zip(buckets, sizes, strict=True):
            for array in self._out:
                if array is not None and starts[bucket] > length:
                    array[length : length + size] = array[starts[bucket] : starts[bucket] + size]
            self._ends[bucket] += length
            length += size
        return length

    def _sort(self, bucket: int, at: slice) -> int:
        """Write the bucket's lists at `at`, and return how many entries they have."""
        ends, (columns, values, counts) = self._ends[bucket], self._outputs(at)
        rows, unsorted, amounts = *self._fields[:2], None if values is None else self._fields[2]
        starts, stops = self._bounds[bucket : bucket + 2]
        longest = sorting.sort_bucket(starts, stops, rows, unsorted, amounts, ends, columns, values)
        if not self._merge:
            return len(columns)
        table = np.zeros(max(4096, 2 << longest.bit_length()), np.uint32)
        if values is None:
            return sorting.merge_repeats(ends, columns, None, counts, table)
        places, counts = np.empty_like(columns), np.empty_like(columns) if counts is None else counts
        distinct = sorting.merge_repeats(ends, columns, places, counts, table)
        return len(summed(values, places, counts[:distinct]))

    def _outputs(self, at: slice) -> list[Any]:
        """The columns, values and counts, with None for those that are not kept."""
        return [None if array is None else array[at] for array in self._out]
