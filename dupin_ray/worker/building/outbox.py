"""The ids of a wave whose numbers a reader does not know, in a row for each owner."""

import numpy as np

from dupin_ray.base.arrays import U32, Array
from dupin_ray.kernels.ingest import hashing
from dupin_ray.worker.graph.ids import Ids


class Outbox:
    """One thread's. Each id comes with the place to which its number must go."""

    def __init__(self, workers: int) -> None:
        self._counts = np.zeros(workers, np.int64)
        self._keys, self._tags, self._offsets, self._text, self._places = (
            np.zeros((workers, 1 + (dtype is np.int64)), dtype)
            for dtype in (np.uint64, np.uint8, np.int64, np.uint8, np.uint32)
        )

    def __len__(self) -> int:
        return int(self._counts.sum())

    def clear(self) -> None:
        self._counts[:] = 0

    def sift(self, ids: Ids, which: Array | None, numbers: U32, first: int) -> None:
        """As `hashing.route`."""
        given, done = (ids.keys, ids.tags, ids.offsets, ids.text, which, numbers, first), 0
        while True:
            rows = (self._keys, self._tags, self._offsets, self._text.ravel(), self._places)
            if (done := hashing.route(*given, done, self._counts, *rows)) == len(numbers):
                return
            if (length := int(self._counts.max())) < self._keys.shape[1]:
                self._text = _widened(self._text, 4 * self._text.shape[1])
            else:
                self._keys, self._tags, self._places = (_widened(row, 4 * length) for row in (*rows[:2], rows[4]))
                self._offsets = _widened(self._offsets, 4 * length + 1)

    def ids(self, owner: int) -> Ids:
        count = self._counts[owner]
        keys, tags, offsets = self._keys[owner, :count], self._tags[owner, :count], self._offsets[owner, : count + 1]
        return Ids(keys, tags, offsets, self._text[owner, : offsets[-1]]) if offsets[-1] else Ids(keys, tags)

    def deliver(self, owner: int, numbers: U32, out: U32) -> None:
        hashing.scatter(self._places[owner, : len(numbers)], numbers, out)


def _widened(rows: Array, width: int) -> Array:
    wider = np.zeros((len(rows), width), rows.dtype)
    wider[:, : rows.shape[1]] = rows
    return wider
