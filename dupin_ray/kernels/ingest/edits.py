"""Searching and moving the adjacency lists of a live graph.

The list of the local vertex u, its holder, has the entries from offsets[u] to stops[u]. `neighbours`, `times` and
`prints` (the fingerprints of row ids) each have a value for every entry.

A `find` kernel searches the lists of `holders`. It writes two numbers for each match in `found`, which has the shape
(room, 2) and must have room for all, and it returns the number of matches.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U32, U64, Array
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, has

NO_OLDEST = 2**63 - 1  # the oldest time of an empty list


@helper
def _index_of(value: Any, ordered: U32, low: int, high: int) -> int:
    """The index of `value` in `ordered`, by binary search. It must be among the sorted ordered[low:high]."""
    while high - low > 1:
        middle = (low + high) >> 1
        if ordered[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel
def find(
    holders: U32, bounds: I64, sought: U32, offsets: I64, stops: I64, neighbours: U32, is_sought: U32, found: I64
) -> int:
    """Search the list of each holders[i] for the sorted neighbours sought[bounds[i]:bounds[i + 1]].

    `found` gets each match's place in `neighbours`, and its index in `sought`. `is_sought` is scratch: a bitmap of all
    vertex numbers, which is zero before and after.
    """
    count = 0
    for i in range(len(holders)):
        for j in range(bounds[i], bounds[i + 1]):
            is_sought[sought[j] >> 5] |= 1 << (sought[j] & 31)
        for e in range(U(offsets[holders[i]]), U(stops[holders[i]])):
            if has(is_sought, neighbours[e]):
                found[count, 0] = e
                found[count, 1] = _index_of(neighbours[e], sought, bounds[i], bounds[i + 1])
                count += 1
        for j in range(bounds[i], bounds[i + 1]):
            is_sought[sought[j] >> 5] = 0
    return count


@kernel
def find_older(holders: U32, offsets: I64, stops: I64, times: I64, before: int, oldest: I64, found: I64) -> int:
    """Find the entries whose time is below `before`. `found` gets the place and the holder of each.

    For each holder u, oldest[u] becomes the least time of its other entries, or NO_OLDEST if it has no others.
    """
    count = 0
    for u in holders:
        least = NO_OLDEST
        for e in range(U(offsets[u]), U(stops[u])):
            if times[e] >= before:
                least = min(least, times[e])
            else:
                found[count, 0] = e
                found[count, 1] = u
                count += 1
        oldest[u] = least
    return count


@kernel
def find_suspects(holders: U32, offsets: I64, stops: I64, prints: U64, suspect_bits: U32, found: I64) -> int:
    """Find the entries whose fingerprint's low bits are the index of a set bit in the bitmap `suspect_bits`.

    `found` gets the place and the holder of each. The length of the bitmap must be a power of two.
    """
    count = 0
    low_bits = U(32 * len(suspect_bits) - 1)
    for u in holders:
        for e in range(U(offsets[u]), U(stops[u])):
            if has(suspect_bits, prints[e] & low_bits):
                found[count, 0] = e
                found[count, 1] = u
                count += 1
    return count


@kernel
def newest_until(offsets: I64, stops: I64, times: I64, moment: int, newest: int) -> int:
    """Return the greatest time in any list that is not after `moment`, or `newest` if that is greater."""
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
