"""Vertices and numbers in the few bytes that workers send, and ranks within a bitmap."""

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U, lowest_bit, popcount, rank_in


@kernel
def mark_all(numbers: U32, bitmap: U32) -> None:
    for v in numbers:
        bitmap[U(v) >> U(5)] |= U(1) << (U(v) & U(31))


@kernel
def count_bits(bitmap: U32, before: U32) -> None:
    """Set before[i + 1] to the number of bits in the words up to i."""
    count = 0
    for i in range(len(bitmap)):
        count += popcount(U(bitmap[i]))
        before[i + 1] = count


@kernel
def list_bits(bitmap: U32, out: U32) -> None:
    found = U(0)
    for at in range(len(bitmap)):
        word = U(bitmap[at])
        while word:
            out[found], found, word = at * 32 + lowest_bit(word), found + U(1), word & (word - U(1))


@kernel
def to_ranks(bitmap: U32, before: U32, numbers: U32) -> None:
    for i in range(len(numbers)):
        numbers[i] = rank_in(bitmap, before, numbers[i])


@kernel
def squeeze(places: U32, values: I64, sent: I64, out: U8) -> int:
    """Write by how much the values at `places` differ from `sent`, and update that. Return the bytes written.

    A difference is zigzag-coded in groups of seven bits. A 0 is followed by the number of further zeros, up to 255.
    """
    at, zeros = U(0), 255
    for i in range(len(places)):
        change, sent[i] = values[places[i]] - sent[i], values[places[i]]
        word = U(change << 1 ^ change >> 63)
        if word:
            while word > U(127):
                out[at], at, word = word | U(128), at + U(1), word >> U(7)
            out[at], at, zeros = word, at + U(1), 255
        else:
            at, zeros = (at + U(2), 0) if zeros == 255 else (at, zeros + 1)
            out[at - U(2)], out[at - U(1)] = 0, zeros
    return at


@kernel
def add_squeezed(data: U8, places: U32, values: I64) -> None:
    """Add the differences that `squeeze` wrote to the values at `places`."""
    at = i = U(0)
    while at < U(len(data)):
        if data[at] == 0:
            at, i = at + U(2), i + U(data[at + U(1)]) + U(1)
            continue
        word = shift = U(0)
        while data[at] > 127:
            word, shift, at = word | U(data[at] & 127) << shift, shift + U(7), at + U(1)
        word |= U(data[at]) << shift
        values[places[i]] += np.int64(word >> U(1)) ^ -np.int64(word & U(1))
        at, i = at + U(1), i + U(1)
