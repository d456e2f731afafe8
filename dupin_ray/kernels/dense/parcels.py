"""Bitmaps of vertices and ranks within them, and the loads that workers send each other in a few bytes.

Bit v of a bitmap is bit v % 32 of its word v // 32. A link has n `places` in an array of `values` of any length, and
`sent` has the n values as they were when they were last sent.
"""

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U, lowest_bit, place_in, popcount

LONGEST_RUN = 255  # of further zeros, which one byte counts


@kernel
def mark_all(numbers: U32, bitmap: U32) -> None:
    """Set the bit of each of the numbers."""
    for v in numbers:
        bitmap[U(v) >> U(5)] |= U(1) << (U(v) & U(31))


@kernel
def count_bits(bitmap: U32, before: U32 | None) -> int:
    """Return the number of bits that are set. before[i + 1] gets the number in the words up to i."""
    count = 0
    for i in range(len(bitmap)):
        count += popcount(U(bitmap[i]))
        if before is not None:
            before[i + 1] = count
    return count


@kernel
def list_bits(bitmap: U32, out: U32) -> None:
    """Write the places of the bits that are set to `out`, which has room for them all, in order."""
    found = U(0)
    for at in range(len(bitmap)):
        word = U(bitmap[at])
        while word:
            out[found] = at * 32 + lowest_bit(word)
            found += U(1)
            word &= word - U(1)


@kernel
def to_places(bitmap: U32, before: U32, numbers: U32) -> None:
    """Replace each of the numbers by the count of the bits below its own. `before` is from `count_bits`."""
    for i in range(len(numbers)):
        numbers[i] = place_in(bitmap, before, numbers[i])


@kernel
def count_by_owner(numbers: U32, amounts: I64, bits: int, counts: I64) -> None:
    """Count for each worker the amounts that are not 0 of its vertices. The low `bits` of a number are its owner."""
    for i in range(len(numbers)):
        counts[U(numbers[i] & ((1 << bits) - 1))] += amounts[i] != 0


@kernel
def deal(numbers: U32, amounts: I64, bits: int, cursors: I64, vertices: U32, dealt: I64) -> None:
    """Write what `count_by_owner` counted from each owner's cursor on: the local indices, and the amounts."""
    for i in range(len(numbers)):
        if amounts[i]:
            owner = U(numbers[i] & ((1 << bits) - 1))
            at = U(cursors[owner])
            vertices[at], dealt[at] = numbers[i] >> bits, amounts[i]
            cursors[owner] += 1


@kernel
def take_changes(places: U32, values: I64, sent: I64, changes: I64) -> None:
    """Set the n `changes` to how the values at `places` differ from `sent`, and update that."""
    for i in range(len(places)):
        changes[i] = values[places[i]] - sent[i]
        sent[i] = values[places[i]]


@kernel
def squeeze(places: U32, values: I64, sent: I64, out: U8) -> int:
    """Write by how much the values at `places` differ from `sent`, and update that. Return the bytes written.

    A difference is zigzag-coded in groups of seven bits, so `out` needs 10 n bytes. A 0 is followed by a byte that
    counts further zeros.
    """
    at = U(0)
    zeros = LONGEST_RUN  # the further zeros in the open run. LONGEST_RUN means that the next zero starts a new one
    for i in range(len(places)):
        change = values[places[i]] - sent[i]
        sent[i] = values[places[i]]
        word = U(change << 1 ^ change >> 63)
        if word:
            while word > U(127):
                out[at] = word | U(128)
                at += U(1)
                word >>= U(7)
            out[at] = word
            at += U(1)
            zeros = LONGEST_RUN
        elif zeros == LONGEST_RUN:
            out[at] = out[at + U(1)] = zeros = 0
            at += U(2)
        else:
            zeros += 1
            out[at - U(1)] = zeros
    return at


@kernel
def add_squeezed(data: U8, places: U32, values: I64) -> None:
    """Add the differences that `squeeze` wrote in `data` to the values at `places`."""
    at = i = U(0)
    while at < U(len(data)):
        if data[at] == 0:
            i += U(1) + U(data[at + U(1)])
            at += U(2)
            continue
        word = shift = U(0)
        while data[at] > 127:
            word |= U(data[at] & 127) << shift
            shift += U(7)
            at += U(1)
        word |= U(data[at]) << shift
        values[places[i]] += np.int64(word >> U(1)) ^ -np.int64(word & U(1))
        at += U(1)
        i += U(1)
