"""Kernels for what workers send each other: bitmaps of vertices, amounts sorted by owner, and changes in a few bytes.

Bit v of a bitmap is bit v % 32 of its word v // 32.

The last three kernels keep another worker up to date with n of the `values`, those at the n `indices`. `sent` has these
n values as they were when they were last sent.
"""

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U, lowest_bit, place_in, popcount

LONGEST_RUN = 255  # One byte can count so many further zeros after a zero.


@kernel
def mark_all(numbers: U32, bitmap: U32) -> None:
    """Set the bit of each of the numbers."""
    for v in numbers:
        bitmap[U(v) >> U(5)] |= U(1) << (U(v) & U(31))


@kernel
def count_bits(bitmap: U32, before: U32 | None) -> int:
    """Return the number of bits that are set.

    `before`, if given, is one longer than the bitmap and starts with 0. before[i] gets the count before word i.
    """
    count = 0
    for i in range(len(bitmap)):
        count += popcount(U(bitmap[i]))
        if before is not None:
            before[i + 1] = count
    return count


@kernel
def list_bits(bitmap: U32, out: U32) -> None:
    """Write each v whose bit is set to `out`, in rising order. It must have room for them all."""
    found = U(0)
    for at in range(len(bitmap)):
        word = U(bitmap[at])
        while word:
            out[found] = at * 32 + lowest_bit(word)
            found += U(1)
            word &= word - U(1)


@kernel
def to_places(bitmap: U32, before: U32, numbers: U32) -> None:
    """Replace each of the numbers by its place among the set bits, from 0. `before` is from `count_bits`."""
    for i in range(len(numbers)):
        numbers[i] = place_in(bitmap, before, numbers[i])


@kernel
def count_by_owner(numbers: U32, amounts: I64, bits: int, counts: I64) -> None:
    """Add 1 to counts[owner] for each vertex numbers[i] whose amounts[i] is not 0.

    The low `bits` of a number are its owner's rank, and the others its local index.
    """
    for i in range(len(numbers)):
        counts[U(numbers[i] & ((1 << bits) - 1))] += amounts[i] != 0


@kernel
def deal(numbers: U32, amounts: I64, bits: int, cursors: I64, vertices: U32, dealt: I64) -> None:
    """Sort by owner what `count_by_owner` counted: the local indices into `vertices`, and the amounts into `dealt`.

    cursors[owner] is where that worker's part of the two starts, and is left where it stops.
    """
    for i in range(len(numbers)):
        if amounts[i]:
            owner = U(numbers[i] & ((1 << bits) - 1))
            at = U(cursors[owner])
            vertices[at], dealt[at] = numbers[i] >> bits, amounts[i]
            cursors[owner] += 1


@kernel
def take_changes(indices: U32, values: I64, sent: I64, changes: I64) -> None:
    """Set the n `changes` to how the values at `indices` differ from `sent`, and bring `sent` up to date."""
    for i in range(len(indices)):
        changes[i] = values[indices[i]] - sent[i]
        sent[i] = values[indices[i]]


@kernel
def encode_changes(indices: U32, values: I64, sent: I64, out: U8) -> int:
    """As `take_changes`, but pack the changes into `out`, which needs 10 n bytes. Return the number of bytes written.

    A change is first zigzag-coded: 0, -1, 1, -2 become 0, 1, 2, 3. It is then written seven bits to a byte, the lowest
    first, with 128 added to every byte but the last. A 0 is followed by a byte that counts further zeros.
    """
    at = U(0)
    zeros = LONGEST_RUN  # the further zeros in the open run. LONGEST_RUN means that the next zero starts a new one
    for i in range(len(indices)):
        change = values[indices[i]] - sent[i]
        sent[i] = values[indices[i]]
        word = U((change << 1) ^ (change >> 63))
        if word:
            while word > U(127):
                out[at] = word | U(128)
                at += U(1)
                word >>= U(7)
            out[at] = word
            at += U(1)
            zeros = LONGEST_RUN
        elif zeros == LONGEST_RUN:
            out[at] = 0
            out[at + U(1)] = 0
            zeros = 0
            at += U(2)
        else:
            zeros += 1
            out[at - U(1)] = zeros
    return at


@kernel
def add_encoded_changes(data: U8, indices: U32, values: I64) -> None:
    """Add the changes that `encode_changes` wrote in `data` to the values at `indices`."""
    at = U(0)  # in `data`
    i = U(0)  # in `indices`
    while at < U(len(data)):
        if data[at] == 0:  # Skip a run of values that have not changed.
            i += U(1) + U(data[at + U(1)])
            at += U(2)
            continue
        word = shift = U(0)
        while data[at] > 127:
            word |= U(data[at] & 127) << shift
            shift += U(7)
            at += U(1)
        word |= U(data[at]) << shift
        values[indices[i]] += np.int64(word >> U(1)) ^ -np.int64(word & U(1))  # This undoes the zigzag.
        at += U(1)
        i += U(1)
