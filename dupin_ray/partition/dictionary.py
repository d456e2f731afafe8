"""A table from ids to dense codes, in the order first seen, which all of a worker's threads fill at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dupin_ray.arrays import U32, Array
from dupin_ray.kernels import native
from dupin_ray.kernels.constants import LENGTH_BITS
from dupin_ray.partition.ids import Ids, gather
from dupin_ray.partition.memory import grown
from dupin_ray.partition.worker import Worker

Batch = tuple[Ids, U32]  # ids, and where their codes go


class Dictionary:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._count = np.zeros(1, np.int64)
        self._keys, self._tags = np.zeros(0, np.uint64), np.zeros(0, np.uint8)
        self._table = np.zeros(0, np.uint64)
        self._limit = self._shift = 0
        self._spans, self._text = np.zeros(0, np.uint64), np.zeros(1, np.uint8)
        self._used = np.ones(1, np.int64)  # a span is then never 0 or 1, which are marks

    def __len__(self) -> int:
        return int(self._count[0])

    def encode(self, batches: Sequence[Batch], *, add: bool = True, salt: int = 0) -> None:
        """Write each id's code. A new id gets the next code, or without `add` gets MISSING."""
        if not len(self._table):
            self._rebuild(2 * len(self))
        waiting = [(ids.keys, ids.tags, codes) for ids, codes in batches]
        while waiting:
            done = self._worker.map(lambda job: self._probe(self._limit if add else -1, *job), waiting)
            waiting = [(k[n:], t[n:], c[n:]) for (k, t, c), n in zip(waiting, done, strict=True) if n < len(k)]
            if waiting:
                self._rebuild(len(self) * (8 if len(self) < 1 << 18 else 2))
        self._check_text([batch for batch in batches if batch[0].text is not None], add, salt)

    def find(self, ids: Ids) -> U32:
        codes = np.empty(len(ids), np.uint32)
        self.encode([(ids, codes)], add=False)
        return codes

    def ids(self, codes: Array) -> Ids:
        keys, tags = self._keys[codes], self._tags[codes]
        if self._used[0] == 1:
            return Ids(keys, tags)
        self._spans = grown(self._spans, len(self), len(self._spans))
        spans = self._spans[codes].view(np.int64)
        return Ids(keys, tags, *gather(self._text, spans >> LENGTH_BITS, spans & (1 << LENGTH_BITS) - 1)).salted(0)

    def shrink(self) -> None:
        """Free the hash table until it is next needed."""
        self._table = np.zeros(0, np.uint64)

    def _probe(self, limit: int, keys: Array, tags: Array, codes: U32) -> int:
        table, shift = self._table, self._shift
        return native.ids.encode(table, shift, keys, tags, codes, self._keys, self._tags, self._count, limit)

    def _rebuild(self, room: int) -> None:
        """Make a table for about `room` ids, and enter the known ones in order, so that they keep their codes."""
        known, bits = len(self), max(12, (room * 3 // 2).bit_length())
        self.shrink()
        self._table, self._shift, self._limit = np.zeros(2 << bits, np.uint64), 64 - bits, (5 << bits) // 8
        self._keys = grown(self._keys, self._limit + self._worker.threads, known)
        self._tags = grown(self._tags, self._limit + self._worker.threads, known)
        self._count[0] = 0
        self._probe(self._limit, self._keys[:known], self._tags[:known], np.empty(known, np.uint32))

    def _check_text(self, batches: list[Batch], add: bool, salt: int) -> None:
        """Compare the bytes of text ids with those of their codes. Ids that only share a hash get another."""
        if not batches:
            return
        incoming = sum(int(ids.offsets[-1] - ids.offsets[0]) for ids, _ in batches if ids.offsets is not None)
        self._spans = grown(self._spans, len(self), len(self._spans))
        self._text = grown(self._text, int(self._used[0]) + incoming, int(self._used[0]))
        for (ids, codes), clashes in zip(batches, self._worker.map(self._clashes, batches), strict=True):
            if len(clashes):
                again = np.empty(len(clashes), np.uint32)
                self.encode([(ids.take(clashes).salted(salt + 1), again)], add=add, salt=salt + 1)
                codes[clashes] = again

    def _clashes(self, batch: Batch) -> Array:
        ids, codes = batch
        assert ids.offsets is not None and ids.text is not None
        marks = np.zeros(len(ids), np.uint8)
        found = native.ids.match_text(
            ids.offsets, ids.text, ids.tags, codes, self._spans, self._text, self._used, marks
        )
        return np.flatnonzero(marks if found else marks[:0])
