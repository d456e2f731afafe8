"""A batch of ids in the form that the kernels take, and the ways from Arrow and back."""

from __future__ import annotations

import secrets
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, U8, U64, Array, offsets_of, to_arrow, to_numpy
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import LENGTH_BITS, TARGET, TEXT, UNSIGNED
from dupin_ray.kernels.ingest import hashing, spelling

NO_SECRET = np.zeros(2, np.uint64)  # for keys that put ids in the same order in every run


def new_secret() -> U64:
    return np.frombuffer(bytearray(secrets.token_bytes(16)), np.uint64)


@dataclass(frozen=True)
class Ids:
    """Keys and tags as `hashing` has them. Text, as `spelling` packs it, lies between the offsets."""

    keys: U64
    tags: U8
    offsets: I64 | None = None
    text: U8 | None = None

    def __len__(self) -> int:
        return len(self.keys)

    def part(self, at: slice) -> Ids:
        offsets = None if self.offsets is None else self.offsets[at.start : at.stop + 1]
        return Ids(self.keys[at], self.tags[at], offsets, self.text)

    def hashed(self, secret: U64) -> Ids:
        """Key the text, in place."""
        if self.offsets is not None and self.text is not None:
            hashing.hash_text(self.offsets, self.text, self.tags, secret, self.keys)
        return self

    def spelled(self) -> Ids:
        """With the text as it was typed."""
        if self.offsets is None or self.text is None:
            return self
        offsets, text = np.empty_like(self.offsets), np.empty(2 * len(self.text) + 4 * len(self), np.uint8)
        spelling.unpack(self.offsets, self.text, self.tags, offsets, text)
        return Ids(self.keys, self.tags, offsets, text)

    @property
    def is_target(self) -> Array:
        return (self.tags & TARGET).astype(bool)


def from_arrow(column: pa.Array, side: int, secret: U64) -> Ids:
    """Key an id column of `Rows`. `side` is TARGET for the targets of a bipartite graph, and else 0."""
    tags = np.full(len(column), side, np.uint8)
    if pa.types.is_integer(column.type) or not len(column):
        keys = to_numpy(column, np.uint64)
        if pa.types.is_unsigned_integer(column.type):
            tags[keys >= 1 << 63] |= UNSIGNED
        return Ids(keys, tags)
    offsets, data = offsets_of(column), column.buffers()[2]
    keys, text = np.empty(len(column), np.uint64), np.frombuffer(data or b"", np.uint8)
    if not spelling.parse_integers(offsets, text, side, keys, tags):
        return Ids(keys, tags)
    if offsets[-1] - offsets[0] >> LENGTH_BITS and np.diff(offsets).max() >> LENGTH_BITS:
        raise InputError("An id is 16 MiB or longer, which is the limit. Check --source and --target.")
    places, packed = np.empty(len(offsets), np.int64), np.empty(int(offsets[-1]) - int(offsets[0]) + 8, np.uint8)
    spelling.pack(offsets, text, tags, places, packed)
    return Ids(keys, tags, places, packed).hashed(secret)


def as_type(ids: Ids, kind: pa.DataType) -> pa.Array:
    """The ids as results give them."""
    import pyarrow.compute as pc

    if kind == pa.uuid():  # the readers hand these over as text
        digits = pc.replace_substring(as_type(ids, pa.large_string()), "-", "")
        data = bytes.fromhex(bytes(memoryview(digits.buffers()[2] or b"")[: 32 * len(ids)]).decode())
        return kind.wrap_array(pa.Array.from_buffers(kind.storage_type, len(ids), [None, pa.py_buffer(data)]))
    if isinstance(kind, pa.BaseExtensionType):
        return kind.wrap_array(as_type(ids, kind.storage_type))
    signed = to_arrow(ids.keys.view(np.int64))
    if pa.types.is_integer(kind) and ids.text is None:
        return (to_arrow(ids.keys) if pa.types.is_unsigned_integer(kind) else signed).cast(kind)
    shown = signed.cast(pa.large_string())
    if (unsigned := (ids.tags & UNSIGNED).astype(bool)).any():
        shown = pc.if_else(to_arrow(unsigned), to_arrow(ids.keys).cast(pa.large_string()), shown)
    shown = shown.view(pa.large_binary())
    if ids.text is not None:
        buffers = [None, pa.py_buffer(ids.offsets), pa.py_buffer(ids.text)]
        text = pa.Array.from_buffers(pa.large_binary(), len(ids), buffers)
        shown = pc.if_else(to_arrow((ids.tags & TEXT).astype(bool)), text, shown)
    return shown.view(pa.large_binary() if "binary" in str(kind) else pa.large_string()).cast(kind)
