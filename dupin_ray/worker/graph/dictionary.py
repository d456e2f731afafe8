"""A table from ids to dense codes, in the order first seen, which all of a worker's threads fill at once."""

import contextlib
import threading
from collections.abc import Iterator

import numpy as np

from dupin_ray.base.arrays import U8, U32, U64, Array, pieces
from dupin_ray.kernels.constants import LENGTH_BITS, LONG
from dupin_ray.kernels.ingest import hashing
from dupin_ray.worker.buffers import Pile
from dupin_ray.worker.graph.ids import Ids, Keys, salt_of

PIECE = 1 << 16  # ids that a thread encodes at a time
FULLEST = 0.7  # the share of the slots that may be in use
INTEGER_SLOT, TEXT_SLOT = 2, 3  # the words in a slot while all ids are integers, and once there is text


class Dictionary:
    """Gives each distinct id a code, from 0 on. The keys that it is given must have been made with `secret`.

    The ids by code are all that it needs to keep. The hash table, whose slots `kernels/ingest/hashing.py` describes, is
    made from them whenever it must grow. Several threads may `encode` at once.
    """

    def __init__(self, secret: U64) -> None:
        self.secret = secret
        self._salt = salt_of(secret, "digests", 3)

        # The fields of the ids' Keys, and their labels, by code. `_high` takes no memory as long as all ids are
        # integers, nor `_labels` if none are given.
        self._low, self._high = Pile(np.uint64), Pile(np.uint64)
        self._tags, self._labels = Pile(np.uint8), Pile(np.uint32)
        self._long_text = Pile(np.uint8)  # the bytes of the ids that are tagged LONG
        self._labelled = False

        self._used = np.zeros(2, np.int64)  # how many codes, and how many bytes of long text
        self._promised = np.zeros(2, np.int64)  # what the threads at work may yet add to those two counts
        self._turn = threading.Condition()  # which guards `_promised`, and all growth
        self._width = INTEGER_SLOT
        self.shrink()

    def __len__(self) -> int:
        return int(self._used[hashing.USED_CODES])

    @property
    def tags(self) -> U8:
        """The tag of each id, by code."""
        return self._tags.array[: len(self)]

    def encode(self, keys: Keys, codes: U32 | None = None, *, add: bool = True, labels: U32 | None = None) -> U32:
        """Return each id's code, in `codes` if that is given. A new id gets the next code, or without `add` MISSING.

        A dictionary that is always given `labels` with its new ids answers with those in place of their codes.
        """
        codes = np.empty(len(keys), np.uint32) if codes is None else codes
        self._labelled |= labels is not None
        for at in pieces(len(keys), PIECE):
            piece = keys.part(at)
            hashing.make_digests(piece.low, piece.high, piece.tags, self._salt, codes[at])
            with self._room_for(piece, add=add):
                self._probe(piece, None if labels is None else labels[at], codes[at], add=add)
        return codes

    def keys(self, codes: Array | slice) -> Keys:
        """The ids that have these codes, in the form in which they are looked up."""
        high = self._high.array[codes] if self._width == TEXT_SLOT else None
        text = self._long_text.array if self._used[hashing.USED_BYTES] else None
        return Keys(self._low.array[codes], high, self._tags.array[codes], text)

    def ids(self, codes: Array) -> Ids:
        """The ids that have these codes, in the form in which they are put in order and shown."""
        return Ids.of(self.keys(codes))

    def only(self, codes: U32) -> "Dictionary":
        """A new dictionary of just the ids that have these codes. The id of codes[i] gets the code i."""
        kept = Dictionary(self.secret)
        kept.reserve(len(codes) + PIECE, width=self._width)
        for at in pieces(len(codes), PIECE):
            kept.encode(self.keys(codes[at]))
        return kept

    def shrink(self) -> None:
        """Free the hash table until it is next needed."""
        self._table = Pile(np.uint64)
        self._slots = self._most_codes = 0

    def reserve(self, codes: int, text: int = 0, width: int = INTEGER_SLOT) -> None:
        """Make room for so many ids and bytes of long text, in slots of that width. No thread may be at work."""
        self._long_text.reserve(text)
        if codes <= self._most_codes and width <= self._width:
            return
        most_codes = max(self._most_codes, _with_room_to_grow(codes))
        slots = int(most_codes / FULLEST) + 1
        width = max(width, self._width)
        for pile in (self._low, self._high, self._tags, self._labels):
            pile.reserve(most_codes)
        self._table.reserve(slots * width)

        # Memory can no longer run out, so the old table may go. Its pages serve the new one.
        self._table.array[: self._slots * self._width] = 0
        self._slots, self._width, self._most_codes = slots, width, most_codes
        self._fill_table()

    def _fill_table(self) -> None:
        """Enter all the known ids in the hash table, which must be empty."""
        table = self._table.array[: self._slots * self._width]
        digests = np.empty(PIECE, np.uint32)
        for at in pieces(len(self), PIECE):
            keys = self.keys(at)
            answers = self._labels.array[at] if self._labelled else np.arange(at.start, at.stop, dtype=np.uint32)
            hashing.make_digests(keys.low, keys.high, keys.tags, self._salt, digests)
            hashing.enter(keys.low, keys.high, digests, answers, table, self._width)

    def _probe(self, keys: Keys, labels: U32 | None, codes: U32, *, add: bool) -> None:
        """Replace the keys' digests, which are in `codes`, by their codes. The caller must hold room for the keys."""
        hashing.encode(
            keys.low,
            keys.high,
            keys.tags,
            keys.text,
            labels,
            add,
            self._table.array[: self._slots * self._width],
            self._width,
            self._low.array,
            self._high.array,
            self._tags.array,
            self._labels.array,
            self._long_text.array,
            self._used,
            codes,
        )

    @contextlib.contextmanager
    def _room_for(self, keys: Keys, *, add: bool) -> Iterator[None]:
        """Hold room as if all the ids were new. The arrays grow only while no thread holds any room."""
        # `need` is codes and bytes, as `_used` is. A mere look-up holds one code, so that the table exists and stays.
        need = np.array([len(keys), _long_bytes(keys)] if add else [1, 0])
        width = INTEGER_SLOT if keys.high is None else TEXT_SLOT

        def fits() -> bool:
            codes, text = self._used + self._promised + need
            return codes <= self._most_codes and text <= len(self._long_text.array) and width <= self._width

        with self._turn:
            wanted = self._used + self._promised + need  # with room for the threads now at work, which will come again
            while not fits():
                if self._promised.any():
                    self._turn.wait()
                else:
                    codes, text = np.maximum(wanted, self._used + need).tolist()
                    self.reserve(codes, text, width)
            self._promised += need
        try:
            yield
        finally:
            with self._turn:
                self._promised -= need
                self._turn.notify_all()


def _with_room_to_grow(codes: int) -> int:
    """How many codes a table should have room for, if it needs so many now.

    A small table is sparse, which makes it quick. A large one is dense, since it can set the peak of memory.
    """
    if codes < 1 << 19:
        return 4 * codes
    if codes < 1 << 23:
        return max(1 << 21, 2 * codes)
    return 3 * codes // 2


def _long_bytes(keys: Keys) -> int:
    """The total size of the LONG texts among the keys. Each has its size in the low bits of `high`."""
    if keys.text is None or keys.high is None:
        return 0
    sizes = keys.high & np.uint64((1 << LENGTH_BITS) - 1)
    is_long = keys.tags >= LONG  # LONG is the top bit of a tag.
    return int(np.dot(sizes, is_long))
