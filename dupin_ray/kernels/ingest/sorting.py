"""From pairs to adjacency lists, by a counting sort in two steps: first to a bucket of vertices, then to a vertex.

Pairs come as `holders`, `neighbours` and perhaps `values`, all of one length. A pair belongs in the list of its holder.
A vertex's number is its local index, shifted left by `bits`, with its owner's rank in the low bits.

Each bucket has 2^BUCKET_BITS consecutive local indices of one worker. The sender of pairs sorts them by owner and
bucket (`tally`, `deal`), and the owner sorts each bucket into lists (`sort_bucket`, `merge_repeats`, `sum_repeats`).
"""

from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, I64, U16, U32, Array
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U

EXPONENT = 2047 << 52  # the bits of a float that hold its exponent
LEAST_EXPONENT = 1 << 52  # the bits of the least normal float
# A list of up to SHORT_LIST entries is merged in the first SHORT_TABLE slots of the table, which stay in the cache.
SHORT_LIST = 256
SHORT_TABLE = 4096


@kernel
def orient(holders: U32, neighbours: U32) -> None:
    """Make the end with the higher number the holder of each pair. Hubs get low numbers, so the lists stay short."""
    for i in range(len(holders)):
        u, v = holders[i], neighbours[i]
        holders[i], neighbours[i] = max(u, v), min(u, v)


@kernel
def drop_loops(holders: U32, neighbours: U32, values: Array | None) -> int:
    """Overwrite each self-loop with the last pair that is left, and return how many are left, at the arrays' start."""
    left = len(holders)
    for i in range(len(holders) - 1, -1, -1):
        if holders[U(i)] == neighbours[U(i)]:
            left -= 1
            holders[i], neighbours[i] = holders[left], neighbours[left]
            if values is not None:
                values[i] = values[left]
    return left


@helper
def _bin(holder: Any, bits: int, buckets: int) -> Any:
    """The index of a holder's bucket among those of all workers, each of which has `buckets`."""
    rank = holder & ((1 << bits) - 1)
    bucket = holder >> (bits + BUCKET_BITS)
    return U(rank * buckets + bucket)


@kernel
def tally(holders: U32, bits: int, buckets: int, counts: I64) -> None:
    """Count the pairs bound for each bucket of each worker. `counts` has workers * buckets entries."""
    for i in range(len(holders)):
        counts[_bin(holders[i], bits, buckets)] += 1


@kernel
def deal(
    cursors: I64,
    holders: U32,
    neighbours: U32,
    values: Array | None,
    bits: int,
    buckets: int,
    out_holders: U16,
    out_neighbours: U32,
    out_values: Array | None,
) -> None:
    """Copy the pairs to the `out_` arrays, sorted by owner and bucket. A holder becomes its index within its bucket.

    `cursors` has the shape of the counts of `tally`. A bucket's pairs go from its cursor on, which moves with them.
    """
    for i in range(len(holders)):
        to = _bin(holders[i], bits, buckets)
        at = U(cursors[to])
        cursors[to] += 1
        out_holders[at] = (holders[i] >> bits) & ((1 << BUCKET_BITS) - 1)
        out_neighbours[at] = neighbours[i]
        if values is not None and out_values is not None:
            out_values[at] = values[i]


@kernel
def sort_bucket(
    starts: I64,
    stops: I64,
    holders: U16,
    neighbours: U32,
    values: F64 | None,
    list_stops: I64,
    out: U32,
    out_values: F64 | None,
) -> int:
    """Sort one bucket's pairs by holder into `out` and `out_values`, and return the length of the longest list.

    The bucket's pairs lie in several ranges, from starts[r] to stops[r]. Their holders are indices within the bucket.

    `list_stops` has a value for each vertex of the bucket, and must begin as zeros. It first counts each list's pairs,
    then serves as the lists' cursors, and so is left with where each list stops in `out`.
    """
    for r in range(len(starts)):
        for i in range(U(starts[r]), U(stops[r])):
            list_stops[holders[i]] += 1
    total = longest = 0
    for holder in range(len(list_stops)):
        length = list_stops[holder]
        longest = max(longest, length)
        list_stops[holder] = total
        total += length
    for r in range(len(starts)):
        for i in range(U(starts[r]), U(stops[r])):
            at = U(list_stops[holders[i]])
            list_stops[holders[i]] += 1
            out[at] = neighbours[i]
            if values is not None and out_values is not None:
                out_values[at] = values[i]
    return longest


@kernel
def merge_repeats(list_stops: I64, neighbours: U32, places: U32 | None, counts: U32 | None, table: U32) -> int:
    """Merge the repeats of a neighbour within each list, in place, and return how many entries are left.

    The lists lie one after the other in `neighbours`, before and after, and `list_stops` is moved to match. places[i]
    becomes the new place of old entry i, and counts[p] the number of old entries that were merged at the new place p.
    Both are as long as `neighbours`, and either may be None if it is not wanted.

    `table` is a hash table from a neighbour to its new place plus one, and must begin as zeros. A slot that points into
    an earlier list counts as free, so it is never cleared. Its length is a power of two, at least SHORT_TABLE, and
    above the number of distinct neighbours in any list.
    """
    kept = start = U(0)
    for holder in range(len(list_stops)):
        new_start = kept
        stop = U(list_stops[holder])
        slot_mask = U(len(table) - 1) if stop - start > U(SHORT_LIST) else U(SHORT_TABLE - 1)
        for i in range(start, stop):
            neighbour = neighbours[i]
            slot = (U(neighbour) * U(0x9E3779B97F4A7C15) >> U(32)) & slot_mask
            while table[slot] > new_start and neighbours[U(table[slot]) - U(1)] != neighbour:
                slot = (slot + U(1)) & slot_mask
            if table[slot] <= new_start:  # The slot is free, so this list has not had the neighbour yet.
                neighbours[kept] = neighbour
                if counts is not None:
                    counts[kept] = 0
                kept += U(1)
                table[slot] = kept
            if counts is not None:
                counts[U(table[slot]) - U(1)] += 1
            if places is not None:
                places[i] = table[slot] - 1
        list_stops[holder] = kept
        start = stop
    return kept


@helper
def _fixed_point_factor(count: Any) -> float:
    """A power of two by which `count` numbers below 2 can each be multiplied, so that their sum still fits 63 bits."""
    factor = 2.0**61
    while count > 1:
        factor = factor / 2
        count = count >> 1
    return factor


@kernel
def sum_repeats(places: U32, counts: U32, values: F64, value_bits: I64, unit_bits: I64, units: F64, sums: I64) -> None:
    """Set values[p] to the sum of the counts[p] values i for which places[i] is p. No value may be negative.

    Each sum is made in a fixed point of its own, so the order of the values cannot matter. It counts in fractions of
    its largest value, rounded down to a power of two, which `units` holds.

    `value_bits` is the memory of `values` seen as integers, and `unit_bits` that of `units`. `units` and `sums` are
    scratch of the length of `counts`, and must begin as zeros.
    """
    for i in range(len(places)):
        unit_bits[places[i]] = max(unit_bits[places[i]], value_bits[i] & EXPONENT, LEAST_EXPONENT)
    for i in range(len(places)):
        sums[places[i]] += np.int64(np.ceil(values[i] / units[places[i]] * _fixed_point_factor(counts[places[i]])))
    for place in range(len(sums)):
        values[place] = sums[place] / _fixed_point_factor(counts[place]) * units[place]


@kernel
def holders_of(offsets: I64, holder: int, start: int, bits: int, rank: int, out: U32) -> None:
    """Set out[i] to the number of the vertex whose list has entry start + i.

    The list of the local vertex u lies from offsets[u] to offsets[u + 1], and that of `holder` has the entry `start`.
    """
    done = 0
    while done < len(out):
        stop = min(offsets[holder + 1] - start, len(out))
        for i in range(done, stop):
            out[U(i)] = holder << bits | rank
        done = stop
        holder += 1
