"""Batches of ids: `Keys` on the way from Arrow to a dictionary, and `Ids` on the way back.

The bits of an id's tag byte say whether it is a TARGET of a bipartite graph, whether it is an integer or TEXT, and how
it was spelled. Text that is a plain integer counts as that integer. A UUID or a long string of hex digits is packed
with two digits to a byte.
"""

from __future__ import annotations

import hashlib
import secrets
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, U8, U64, Array, Mask, offsets_of, to_arrow, to_numpy
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import LENGTH_BITS, TARGET, TEXT, UNSIGNED
from dupin_ray.kernels.ingest import hashing, spelling

NO_SECRET = np.zeros(2, np.uint64)  # for hashes that put ids in the same order in every run
ARROW_BYTES = 2  # which of the buffers of an Arrow array of text has its bytes
UUID_DIGITS = 32


def new_secret() -> U64:
    """Two random words to key the hashes of ids, so that nobody can choose ids that collide."""
    return np.frombuffer(bytearray(secrets.token_bytes(16)), np.uint64)


def salt_of(secret: U64, purpose: str, words: int) -> U64:
    """Random words that follow from a secret. Those for different purposes are unrelated."""
    digest = hashlib.shake_128(secret.tobytes() + purpose.encode()).digest(8 * words)
    return np.frombuffer(bytearray(digest), np.uint64)


def mixed(keys: U64) -> U64:
    """The last step of SplitMix64, which maps keys one to one."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


@dataclass(frozen=True)
class Keys:
    """Ids as they are looked up: each is a tag and two words.

    An integer is its own `low`. A text of up to 16 bytes, once packed, lies in the two words. A longer one is tagged
    LONG: its `low` is its hash under the secret, and its `high` says where its bytes lie in `text`.
    """

    low: U64
    high: U64 | None  # None if all are integers
    tags: U8
    text: U8 | None = None  # the bytes of the LONG ones, if there are any

    def __len__(self) -> int:
        return len(self.low)

    def part(self, at: slice | Array) -> Keys:
        return Keys(self.low[at], None if self.high is None else self.high[at], self.tags[at], self.text)


@dataclass(frozen=True)
class Ids:
    """Ids as they are put in order and shown.

    An integer is its own key. The text of id i is text[offsets[i]:offsets[i + 1]], still packed until `spelled`, and
    its key is a hash that is the same in every run. If all are integers, `offsets` and `text` are None.
    """

    keys: U64
    tags: U8
    offsets: I64 | None = None
    text: U8 | None = None

    @classmethod
    def of(cls, keys: Keys) -> Ids:
        """The same ids as `keys`, in arrays of their own."""
        order_keys, tags = keys.low.copy(), keys.tags.copy()
        if keys.high is None or not (tags & TEXT).any():
            return cls(order_keys, tags)
        offsets = np.empty(len(keys) + 1, np.int64)
        spelling.measure_packed(keys.high, tags, offsets)
        text = np.empty(offsets[-1] + spelling.SPARE_BYTES, np.uint8)
        long_text = np.zeros(0, np.uint8) if keys.text is None else keys.text
        spelling.copy_packed(keys.low, keys.high, tags, long_text, offsets, text)
        hashing.hash_text(offsets, text, tags, NO_SECRET, order_keys)
        return cls(order_keys, tags, offsets, text)

    def __len__(self) -> int:
        return len(self.keys)

    def spelled(self) -> Ids:
        """The same ids with their text unpacked, as it was typed."""
        if self.offsets is None or self.text is None:
            return self
        offsets = np.empty_like(self.offsets)
        text = np.empty(2 * len(self.text) + 4 * len(self), np.uint8)  # two digits a byte, and four dashes an id
        spelling.unpack(self.offsets, self.text, self.tags, offsets, text)
        return Ids(self.keys, self.tags, offsets, text)

    @property
    def is_target(self) -> Mask:
        return (self.tags & TARGET).astype(bool)


def from_arrow(column: pa.Array, side: int, secret: U64) -> Keys:
    """The keys of an id column of `Rows`. `side` is TARGET for the targets of a bipartite graph, and else 0."""
    tags = np.full(len(column), side, np.uint8)
    if pa.types.is_integer(column.type) or not len(column):
        low = to_numpy(column, np.uint64)
        if pa.types.is_unsigned_integer(column.type):
            tags[low >= 1 << 63] |= UNSIGNED
        return Keys(low, None, tags)

    offsets = offsets_of(column)
    text = np.frombuffer(column.buffers()[ARROW_BYTES] or b"", np.uint8)
    low = np.empty(len(column), np.uint64)
    text_count = spelling.parse_integers(offsets, text, side, low, tags)
    if not text_count:
        return Keys(low, None, tags)

    size = int(offsets[-1]) - int(offsets[0])
    too_long = 1 << LENGTH_BITS
    if size >= too_long and np.diff(offsets).max() >= too_long:
        raise InputError("An id is 16 MiB or longer, which is the limit. Check --source and --target.")
    high = np.empty_like(low)
    long_text = np.empty(size + spelling.SPARE_BYTES, np.uint8)
    long_size = spelling.pack(offsets, text, tags, low, high, long_text)
    if not long_size:
        return Keys(low, high, tags)
    hashing.hash_long(high, tags, long_text, secret, low)
    return Keys(low, high, tags, long_text[:long_size])


def as_type(ids: Ids, kind: pa.DataType) -> pa.Array:
    """The ids as an Arrow array of the type in which results give them. Packed text must be `spelled` first."""
    import pyarrow.compute as pc

    if kind == pa.uuid():  # The readers hand these over as text.
        digits = pc.replace_substring(as_type(ids, pa.large_string()), "-", "")
        all_digits = memoryview(digits.buffers()[ARROW_BYTES] or b"")[: UUID_DIGITS * len(ids)]
        data = bytes.fromhex(bytes(all_digits).decode())
        return kind.wrap_array(pa.Array.from_buffers(kind.storage_type, len(ids), [None, pa.py_buffer(data)]))
    if isinstance(kind, pa.BaseExtensionType):
        return kind.wrap_array(as_type(ids, kind.storage_type))
    signed = to_arrow(ids.keys.view(np.int64))
    if pa.types.is_integer(kind) and ids.text is None:
        return (to_arrow(ids.keys) if pa.types.is_unsigned_integer(kind) else signed).cast(kind)

    # Spell every key as an integer, and then put the texts in the places of the ids that are texts.
    is_text = (ids.tags & TEXT).astype(bool)
    shown = pa.nulls(len(ids), pa.large_string()) if is_text.all() else signed.cast(pa.large_string())
    is_unsigned = (ids.tags & UNSIGNED).astype(bool)
    if is_unsigned.any():
        shown = pc.if_else(to_arrow(is_unsigned), to_arrow(ids.keys).cast(pa.large_string()), shown)
    shown = shown.view(pa.large_binary())
    if ids.text is not None:
        buffers = [None, pa.py_buffer(ids.offsets), pa.py_buffer(ids.text)]
        text = pa.Array.from_buffers(pa.large_binary(), len(ids), buffers)
        shown = text if is_text.all() else pc.if_else(to_arrow(is_text), text, shown)
    return shown.view(pa.large_binary() if "binary" in str(kind) else pa.large_string()).cast(kind)
