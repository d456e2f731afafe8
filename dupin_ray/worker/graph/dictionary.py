"""A table from ids to dense codes, in the order first seen, which all of a worker's threads fill at once."""

from __future__ import annotations

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, Array
from dupin_ray.kernels import hashing
from dupin_ray.kernels.constants import LENGTH_BITS
from dupin_ray.worker.buffers import gather, grown
from dupin_ray.worker.graph.gate import Gate
from dupin_ray.worker.graph.ids import Ids


class Dictionary:
    def __init__(self, threads: int) -> None:
        self._threads, self._gate = threads, Gate()
        self._count = np.zeros(1, np.int64)
        self._keys, self._tags = np.zeros(0, np.uint64), np.zeros(0, np.uint8)
        self._table = np.zeros(0, np.uint64)
        self._limit = self._shift = 0
        self._spans, self._text = np.zeros(0, np.uint64), np.zeros(1, np.uint8)
        self._used = np.ones(1, np.int64)  # a span is then never 0 or 1, which are marks
        self._incoming: list[int] = []  # the bytes that each thread at work may yet add to the text

    def __len__(self) -> int:
        return int(self._count[0])

    def encode(self, ids: Ids, codes: U32 | None = None, *, add: bool = True, salt: int = 0) -> U32:
        """Write each id's code. A new id gets the next code, or without `add` gets MISSING."""
        codes, done = np.empty(len(ids), np.uint32) if codes is None else codes, 0
        while done < len(ids):
            with self._gate.shared():
                if limit := self._limit:
                    done += self._probe(ids.keys[done:], ids.tags[done:], codes[done:], limit if add else -1)
            if done < len(ids):
                with self._gate.alone():
                    if self._limit == limit:  # or another thread has done it
                        self._rebuild()
        # Ids that only share a hash with an earlier one get another hash.
        if ids.offsets is not None and ids.text is not None:
            clashes = self._match(ids.offsets, ids.text, ids.tags, codes)
            if len(clashes):
                codes[clashes] = self.encode(ids.take(clashes).salted(salt + 1), add=add, salt=salt + 1)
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
        self._table, self._limit = np.zeros(0, np.uint64), 0

    def _probe(self, keys: Array, tags: Array, codes: U32, limit: int) -> int:
        table, shift = self._table, self._shift
        return hashing.encode(table, shift, keys, tags, codes, self._keys, self._tags, self._count, limit)

    def _rebuild(self) -> None:
        """Make a table with room to spare, and enter the known ids in order, so that they keep their codes."""
        known = len(self)
        bits = max(12, (known * (8 if known < 1 << 20 else 2)).bit_length())
        self.shrink()
        self._table, self._shift, self._limit = np.zeros(2 << bits, np.uint64), 64 - bits, (5 << bits) // 8
        self._keys = grown(self._keys, self._limit + self._threads, known)
        self._tags = grown(self._tags, self._limit + self._threads, known)
        self._count[0] = 0
        self._probe(self._keys[:known], self._tags[:known], np.empty(known, np.uint32), self._limit)

    def _match(self, offsets: I64, text: U8, tags: U8, codes: U32) -> Array:
        """Store the text of new codes. Return where in the batch a known code's text is another."""
        incoming, marks = int(offsets[-1] - offsets[0]), np.zeros(len(codes), np.uint8)
        self._incoming.append(incoming)
        room, count = sum(self._incoming[:]) + int(self._used[0]), len(self._keys)
        if room > len(self._text) or count > len(self._spans):
            with self._gate.alone():
                self._spans = grown(self._spans, count, len(self._spans))
                self._text = grown(self._text, room, int(self._used[0]))
        with self._gate.shared():
            found = hashing.match_text(offsets, text, tags, codes, self._spans, self._text, self._used, marks)
        self._incoming.remove(incoming)
        return np.flatnonzero(marks if found else marks[:0])
