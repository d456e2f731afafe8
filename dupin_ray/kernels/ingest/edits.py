"""Searching and moving the lists of a live graph. Vertex u's list lies from offsets[u] to stops[u].

A search writes two numbers for each match in `found`, which has the shape (room, 2), and returns how many it wrote.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U32, U64, Array
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, has

NO_OLDEST = 2**63 - 1  # the oldest time of an empty list


@helper
def _place_of(value: Any, ordered: U32, low: int, high: int) -> int:
    """Where in ordered[low:high] a value is that is known to be there."""
    while high - low > 1:
        middle = (low + high) >> 1
        if ordered[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel
def find(rows: U32, bounds: I64, sought: U32, offsets: I64, stops: I64, neighbours: U32, marks: U32, found: I64) -> int:
    """Search the list of rows[i] for the sorted neighbours sought[bounds[i]:bounds[i + 1]].

    `found` gets each match's place in `neighbours`, and its place in `sought`. `marks` is a bitmap of all vertex
    numbers, which is zero before and after.
    """
    count = 0
    for i in range(len(rows)):
        for j in range(bounds[i], bounds[i + 1]):
            marks[sought[j] >> 5] |= 1 << (sought[j] & 31)
        for e in range(U(offsets[rows[i]]), U(stops[rows[i]])):
            if has(marks, neighbours[e]):
                found[count, 0] = e
                found[count, 1] = _place_of(neighbours[e], sought, bounds[i], bounds[i + 1])
                count += 1
        for j in range(bounds[i], bounds[i + 1]):
            marks[sought[j] >> 5] = 0
    return count


@kernel
def find_older(rows: U32, offsets: I64, stops: I64, times: I64, before: int, oldest: I64, found: I64) -> int:
    """`found` gets the place and the row of each time below `before`, and oldest[u] the least that row u has left."""
    count = 0
    for u in rows:
        least = NO_OLDEST
        for e in range(U(offsets[u]), U(stops[u])):
            if times[e] >= before:
                least = min(least, times[e])
            else:
                found[count, 0], found[count, 1] = e, u
                count += 1
        oldest[u] = least
    return count


@kernel
def find_suspects(rows: U32, offsets: I64, stops: I64, prints: U64, marks: U32, found: I64) -> int:
    """`found` gets the place and the row of each fingerprint whose low bits are set in the bitmap `marks`.

    The length of `marks` is a power of two.
    """
    count, low_bits = 0, U(32 * len(marks) - 1)
    for u in rows:
        for e in range(U(offsets[u]), U(stops[u])):
            if has(marks, prints[e] & low_bits):
                found[count, 0], found[count, 1] = e, u
                count += 1
    return count


@kernel
def newest_until(offsets: I64, stops: I64, times: I64, moment: int, newest: int) -> int:
    """The greatest of `newest` and of the lists' times up to `moment`."""
    for u in range(len(stops)):
        for e in range(U(offsets[u]), U(stops[u])):
            if times[e] <= moment:
                newest = max(newest, times[e])
    return newest


@kernel
def move(source: Array, starts: I64, lengths: I64, out: Array, places: I64) -> None:
    """Copy each piece source[starts[i]:starts[i] + lengths[i]] to places[i] in `out`."""
    for i in range(len(starts)):
        start, to = U(starts[i]), U(places[i])
        for j in range(U(lengths[i])):
            out[to + j] = source[start + j]


@kernel
def look_up(table: Array, keys: U32, out: Array) -> None:
    """Set out[i] to table[keys[i]]. `out` may be `keys`."""
    for i in range(len(keys)):
        out[i] = table[keys[i]]
