"""A table from ids to dense codes, in the order first seen, which all of a worker's threads fill at once."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from dupin_ray.base.arrays import U8, U32, U64, Array, pieces
from dupin_ray.kernels.constants import LENGTH_BITS, TEXT
from dupin_ray.kernels.ingest import hashing
from dupin_ray.worker.buffers import Pile, gather
from dupin_ray.worker.graph.ids import NO_SECRET, Ids

PIECE = 1 << 16  # ids that a thread encodes at a time


class Dictionary:
    """The ids that it is given must have been hashed with `secret`. `hashing.encode` describes its arrays."""

    def __init__(self, secret: U64) -> None:
        self.secret = secret
        self._known, self._tags, self._text = Pile(np.uint64), Pile(np.uint8), Pile(np.uint8)
        self._used = np.zeros(2, np.int64)  # codes, and bytes of text
        self._promised = np.zeros(2, np.int64)  # what the threads at work may yet add to that
        self._turn, self._labelled = threading.Condition(), False
        self.shrink()

    def __len__(self) -> int:
        return int(self._used[0])

    @property
    def tags(self) -> U8:
        return self._tags.array[: len(self)]

    def encode(self, ids: Ids, codes: U32 | None = None, *, add: bool = True, labels: U32 | None = None) -> U32:
        """Write each id's code. A new id gets the next code, or its label, or without `add` gets MISSING.

        A table with labels cannot grow, so its room must have been reserved.
        """
        codes = np.empty(len(ids), np.uint32) if codes is None else codes
        self._labelled |= labels is not None
        for at in pieces(len(ids), PIECE):
            piece = ids.part(at)
            with self._room_for(piece if add else ids.part(slice(0, 1))):
                self._probe(piece, add, None if labels is None else labels[at], codes[at])
        return codes

    def ids(self, codes: Array, secret: U64 = NO_SECRET) -> Ids:
        keys, tags = self._known.array[codes], self._tags.array[codes]
        if not (is_text := (tags & TEXT).astype(bool)).any():
            return Ids(keys, tags)
        spans = keys.view(np.int64) * is_text
        text = gather(self._text.array, spans >> LENGTH_BITS, spans & (1 << LENGTH_BITS) - 1)
        return Ids(keys, tags, *text).hashed(secret)

    def only(self, codes: U32) -> "Dictionary":
        """A table of just these ids, whose codes are their places among them."""
        kept = Dictionary(self.secret)
        kept.reserve(len(codes) + PIECE)
        for at in pieces(len(codes), PIECE):
            kept.encode(self.ids(codes[at], self.secret))
        return kept

    def shrink(self) -> None:
        """Free the hash table until it is next needed."""
        self._table, self._shift, self._most_codes = np.zeros(0, np.uint64), 0, 0

    def _probe(self, ids: Ids, add: bool, labels: U32 | None, codes: U32) -> None:
        table = (self.secret, self._table, self._shift)
        store: Any = (self._known.array, self._tags.array, self._text.array, self._used, add, labels, codes)
        hashing.encode(ids.keys, ids.tags, ids.offsets, ids.text, *table, *store)

    @contextlib.contextmanager
    def _room_for(self, ids: Ids) -> Iterator[None]:
        """Hold room as if all the ids were new. The arrays grow only while no thread is at work in them."""
        need = np.array([len(ids), 0 if ids.offsets is None else ids.offsets[-1] - ids.offsets[0]])
        with self._turn:
            wanted = self._used + self._promised + need
            while (self._used + self._promised + need > (self._most_codes, len(self._text.array))).any():
                if self._promised.any():
                    self._turn.wait()
                else:
                    self.reserve(*np.maximum(wanted, self._used + need).tolist())
            self._promised += need
        try:
            yield
        finally:
            with self._turn:
                self._promised -= need
                self._turn.notify_all()

    def reserve(self, codes: int, text: int = 0) -> None:
        """Make room for so many ids and bytes, while no thread is at work."""
        self._text.reserve(text)
        if codes <= self._most_codes:
            return
        assert not self._labelled
        bits, known = max(12, (codes * 8 // 5 * (4 if 1 << 15 < codes < 1 << 20 else 1)).bit_length()), len(self)
        self.shrink()
        table, shift, most = np.zeros(2 << bits, np.uint64), 64 - bits, (5 << bits) // 8
        self._known.reserve(most)
        self._tags.reserve(most)
        for at in pieces(known, PIECE):
            ids = self.ids(np.arange(at.start, at.stop), self.secret)
            hashing.enter(ids.keys, ids.tags, self._known.array[at], at.start, self.secret, table, shift)
        self._table, self._shift, self._most_codes = table, shift, most  # last, since memory may run out on the way
