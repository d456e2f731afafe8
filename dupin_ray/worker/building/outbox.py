"""The ids of a wave whose numbers a reader does not know, sorted by the workers that own them."""

import numpy as np

from dupin_ray.base.arrays import U32, U64, Array
from dupin_ray.kernels.ingest import hashing
from dupin_ray.worker.graph.ids import Keys

GROWTH = 4  # Only the pages that are written take memory.


class Outbox:
    """One thread's. Each array has a row for each owner, and each id comes with the place to which its number goes."""

    def __init__(self, workers: int, secret: U64) -> None:
        self._secret = secret
        self._counts = np.zeros(workers, np.int64)  # of the ids in each row
        self._low = np.zeros((workers, 1), np.uint64)
        self._high = np.zeros((workers, 1), np.uint64)
        self._tags = np.zeros((workers, 1), np.uint8)
        self._places = np.zeros((workers, 1), np.uint32)
        self._text_sizes = np.zeros(workers, np.int64)  # of the long text in each row
        self._text = np.zeros((workers, 1), np.uint8)
        self._has_text = False  # Until it has, `_high` is neither written nor sent.

    def __len__(self) -> int:
        return int(self._counts.sum())

    def clear(self) -> None:
        self._counts[:] = self._text_sizes[:] = 0

    def add_unknown(self, keys: Keys, which: Array | None, numbers: U32, first_place: int) -> None:
        """Add the ids whose `numbers` are MISSING, as `hashing.route` describes."""
        self._has_text |= keys.high is not None
        high = np.zeros_like(keys.low) if self._has_text and keys.high is None else keys.high
        given = (keys.low, high, keys.tags, keys.text, which, numbers, first_place)
        done = 0
        while True:
            rows = (self._low, self._high, self._tags, self._places, self._text)
            done = hashing.route(*given, done, self._secret, self._counts, self._text_sizes, *rows)
            if done == len(numbers):
                return
            self._grow()

    def keys(self, owner: int) -> Keys:
        count, text_size = self._counts[owner], self._text_sizes[owner]
        return Keys(
            low=self._low[owner, :count],
            high=self._high[owner, :count] if self._has_text else None,
            tags=self._tags[owner, :count],
            text=self._text[owner, :text_size] if text_size else None,
        )

    def deliver(self, owner: int, numbers: U32, out: U32) -> None:
        """Write an owner's answers at their places in `out`."""
        hashing.scatter(self._places[owner, : len(numbers)], numbers, out)

    def _grow(self) -> None:
        """A row is full, either of ids or else of text."""
        if self._counts.max() < self._low.shape[1]:
            self._text = _widened(self._text, copied=True)
            return
        self._low = _widened(self._low, copied=True)
        self._high = _widened(self._high, copied=self._has_text)
        self._tags = _widened(self._tags, copied=True)
        self._places = _widened(self._places, copied=True)


def _widened(rows: Array, *, copied: bool) -> Array:
    wider = np.zeros((len(rows), GROWTH * rows.shape[1]), rows.dtype)
    if copied:
        wider[:, : rows.shape[1]] = rows
    return wider
