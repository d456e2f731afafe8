"""Searching and moving the lists of a live graph. A search returns how much it found."""

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U, has


@kernel
def find(rows: U32, bounds: I64, sought: U32, offsets: I64, stops: I64, neighbours: U32, marks: U32, found: I64) -> int:
    """Row i's list is searched for the sorted sought[bounds[i]:bounds[i + 1]]. `marks` is zero before and after.

    `found` gets each match's place in `neighbours`, and its place in `sought`.
    """
    count = 0
    for i in range(len(rows)):
        for j in range(bounds[i], bounds[i + 1]):
            marks[sought[j] >> 5] |= 1 << (sought[j] & 31)
        for e in range(U(offsets[rows[i]]), U(stops[rows[i]])):
            if has(marks, neighbours[e]):
                low, high = bounds[i], bounds[i + 1]
                while high - low > 1:
                    middle = (low + high) >> 1
                    low, high = (middle, high) if sought[middle] <= neighbours[e] else (low, middle)
                found[count, 0], found[count, 1] = e, low
                count += 1
        for j in range(bounds[i], bounds[i + 1]):
            marks[sought[j] >> 5] = 0
    return count


@kernel
def find_older(rows: U32, offsets: I64, stops: I64, times: I64, before: int, oldest: I64, found: I64) -> int:
    """`found` gets the place and the row of each time below `before`, and `oldest` the least that each row has left."""
    count = 0
    for u in rows:
        least = (1 << 63) - 1
        for e in range(U(offsets[u]), U(stops[u])):
            if times[e] >= before:
                least = min(least, times[e])
            else:
                found[count, 0], found[count, 1] = e, u
                count += 1
        oldest[u] = least
    return count


@kernel
def move(source: Array, starts: I64, lengths: I64, out: Array, places: I64) -> None:
    """Copy pieces of `source` to their places in `out`."""
    for i in range(len(starts)):
        start, to = U(starts[i]), U(places[i])
        for j in range(U(lengths[i])):
            out[to + j] = source[start + j]


@kernel
def fill(values: Array, starts: I64, stops: I64, out: Array) -> None:
    for i in range(len(values)):
        value = values[i]
        for e in range(U(starts[i]), U(stops[i])):
            out[e] = value


@kernel
def look_up(table: Array, keys: U32, out: Array) -> None:
    for i in range(len(keys)):
        out[i] = table[keys[i]]
