"""The ids that a thread has read in a wave and whose vertex numbers it must ask for, sorted by their owners."""

import numpy as np

from dupin_ray.base.arrays import U32, U64, Array
from dupin_ray.kernels.ingest import hashing
from dupin_ray.worker.graph.ids import Keys

GROWTH = 2  # A full array grows by this factor. Its spare room takes memory too, where the system uses huge pages.


class Outbox:
    """Collects ids with `add_unknown`, gives each owner's with `keys`, and puts the answers in place with `deliver`.

    The arrays of two dimensions have a row for each owner. `_low`, `_high`, `_tags` and `_text` are the fields of
    `Keys`, and `_places` has the index to which each id's number must be delivered. An id that comes twice is kept
    twice.
    """

    def __init__(self, workers: int, secret: U64) -> None:
        self._secret = secret
        self._counts = np.zeros(workers, np.int64)  # the ids in each row
        self._low = np.zeros((workers, 1), np.uint64)
        self._high = np.zeros((workers, 1), np.uint64)
        self._tags = np.zeros((workers, 1), np.uint8)
        self._places = np.zeros((workers, 1), np.uint32)
        self._text_sizes = np.zeros(workers, np.int64)  # the bytes in use in each row of `_text`
        self._text = np.zeros((workers, 1), np.uint8)
        self._has_text = False  # Until an id is a text, `_high` is neither written nor sent.

    def __len__(self) -> int:
        return int(self._counts.sum())

    def clear(self) -> None:
        self._counts[:] = self._text_sizes[:] = 0

    def add_unknown(self, keys: Keys, key_of_row: Array | None, numbers: U32, first_place: int) -> None:
        """Add the id of each row i of a batch for which numbers[i] is MISSING, with the place first_place + i.

        The id of row i is the key at key_of_row[i], or without `key_of_row` the key at i.
        """
        self._has_text |= keys.high is not None
        high = keys.high
        if high is None and self._has_text:  # These integers must overwrite what texts have left in `_high`.
            high = np.zeros_like(keys.low)
        done = 0
        while True:
            done = hashing.route(
                keys.low,
                high,
                keys.tags,
                keys.text,
                key_of_row,
                numbers,
                first_place,
                done,
                self._secret,
                self._counts,
                self._text_sizes,
                self._low,
                self._high,
                self._tags,
                self._places,
                self._text,
            )
            if done == len(numbers):
                return
            self._grow()

    def keys(self, owner: int) -> Keys:
        """The ids for one owner. They are views of the outbox's arrays, so they last until the next wave."""
        count, text_size = self._counts[owner], self._text_sizes[owner]
        return Keys(
            low=self._low[owner, :count],
            high=self._high[owner, :count] if self._has_text else None,
            tags=self._tags[owner, :count],
            text=self._text[owner, :text_size] if text_size else None,
        )

    def deliver(self, owner: int, numbers: U32, out: U32) -> None:
        """Write the `numbers` with which an owner answered `keys(owner)` at those ids' places in `out`."""
        hashing.scatter(self._places[owner, : len(numbers)], numbers, out)

    def _grow(self) -> None:
        """Widen the arrays of the ids if some row of them is full, and else the array of text."""
        if self._counts.max() < self._low.shape[1]:
            self._text = _widened(self._text, copied=True)
            return
        self._low = _widened(self._low, copied=True)
        self._high = _widened(self._high, copied=self._has_text)
        self._tags = _widened(self._tags, copied=True)
        self._places = _widened(self._places, copied=True)


def _widened(rows: Array, *, copied: bool) -> Array:
    """An array with rows GROWTH times as long. They begin with the old values if `copied`, and are otherwise zero."""
    wider = np.zeros((len(rows), GROWTH * rows.shape[1]), rows.dtype)
    if copied:
        wider[:, : rows.shape[1]] = rows
    return wider
