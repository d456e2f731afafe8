"""From rows to adjacency lists, by a counting sort in two levels: to a worker's bucket, then to a vertex.

A vertex's number is its index on its owner, shifted left by `bits`, with the owner's rank in the low bits.
Pairs come as `rows`, `columns` and perhaps `values`, all of one length. A pair belongs in the list of its row.
"""

from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, I64, U16, U32, Array
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U

EXPONENT, LEAST_EXPONENT = 2047 << 52, 1 << 52  # in the bits of a float
SHORT_ROW, SHORT_TABLE = 256, 4096  # a row up to this long is merged in so small a part of the table


@kernel
def orient(rows: U32, columns: U32) -> None:
    """Put each of n unordered pairs in the row of its later vertex. Hubs are met early, so those rows are short."""
    for i in range(len(rows)):
        u, v = rows[i], columns[i]
        rows[i], columns[i] = max(u, v), min(u, v)


@kernel
def drop_loops(rows: U32, columns: U32, values: Array | None) -> int:
    """Of n pairs and their values, overwrite each loop with the last pair that is left. Return how many are left."""
    left = len(rows)
    for i in range(len(rows) - 1, -1, -1):
        if rows[U(i)] == columns[U(i)]:
            left -= 1
            rows[i], columns[i] = rows[left], columns[left]
            if values is not None:
                values[i] = values[left]
    return left


@helper
def _bin(row: Any, bits: int, buckets: int) -> Any:
    """The place of a row's bucket among those of all workers, each of which has `buckets`."""
    rank, bucket = row & ((1 << bits) - 1), row >> (bits + BUCKET_BITS)
    return U(rank * buckets + bucket)


@kernel
def tally(rows: U32, bits: int, buckets: int, counts: I64) -> None:
    """Count the pairs bound for each bucket of each worker. `counts` has workers * buckets entries."""
    for i in range(len(rows)):
        counts[_bin(rows[i], bits, buckets)] += 1


@kernel
def deal(
    cursors: I64,
    rows: U32,
    columns: U32,
    values: Array | None,
    bits: int,
    buckets: int,
    out_rows: U16,
    out_columns: U32,
    out_values: Array | None,
) -> None:
    """Write each pair at its bin's cursor, with its row as a place in the bucket."""
    for i in range(len(rows)):
        to = _bin(rows[i], bits, buckets)
        at = U(cursors[to])
        cursors[to] += 1
        out_rows[at] = (rows[i] >> bits) & ((1 << BUCKET_BITS) - 1)
        out_columns[at] = columns[i]
        if values is not None and out_values is not None:
            out_values[at] = values[i]


@kernel
def sort_bucket(
    starts: I64, stops: I64, rows: U16, columns: U32, values: F64 | None, ends: I64, out: U32, out_values: F64 | None
) -> int:
    """Sort one bucket's pairs by row, and set `ends` to where each row ends. Return the longest row's length.

    The bucket has a piece in each run r, from starts[r] to stops[r]. `ends` has an entry for each of its rows, and
    begins as zeros. It first counts the rows' pairs, and then serves as their cursors.
    """
    for r in range(len(starts)):
        for i in range(U(starts[r]), U(stops[r])):
            ends[rows[i]] += 1
    total = longest = 0
    for row in range(len(ends)):
        longest = max(longest, ends[row])
        ends[row], total = total, total + ends[row]
    for r in range(len(starts)):
        for i in range(U(starts[r]), U(stops[r])):
            at = U(ends[rows[i]])
            ends[rows[i]] += 1
            out[at] = columns[i]
            if values is not None and out_values is not None:
                out_values[at] = values[i]
    return longest


@kernel
def merge_repeats(ends: I64, columns: U32, places: U32 | None, counts: U32 | None, table: U32) -> int:
    """Leave each row's distinct columns, count their repeats, and note each pair's new place. Return how many.

    `table` hashes a column to its new place plus one. Places before the row's start count as free, so it is never
    cleared. Its length is a power of two above any row's distinct columns. `ends` is moved to match. `places` and
    `counts` are as long as `columns`, and may be None if they are not wanted.
    """
    kept = start = U(0)
    for row in range(len(ends)):
        first, stop = kept, U(ends[row])
        last = U(len(table) - 1) if stop - start > U(SHORT_ROW) else U(SHORT_TABLE - 1)
        for i in range(start, stop):
            column = columns[i]
            slot = (U(column) * U(0x9E3779B97F4A7C15) >> U(32)) & last
            while table[slot] > first and columns[U(table[slot]) - U(1)] != column:
                slot = (slot + U(1)) & last
            if table[slot] <= first:
                columns[kept] = column
                if counts is not None:
                    counts[kept] = 0
                kept += U(1)
                table[slot] = kept
            if counts is not None:
                counts[U(table[slot]) - U(1)] += 1
            if places is not None:
                places[i] = table[slot] - 1
        ends[row], start = kept, stop
    return kept


@helper
def _room(count: Any) -> float:
    """A power of two, as large as lets `count` numbers below twice it be added in 63 bits."""
    room = 2.0**61
    while count > 1:
        room, count = room / 2, count >> 1
    return room


@kernel
def sum_repeats(places: U32, counts: U32, values: F64, bits: I64, tops: I64, units: F64, sums: I64) -> None:
    """Add up the values of each place into values[place], in fixed point of its own, so that order cannot matter.

    `places` has an entry for each value, and `counts`, `tops` and `sums` one for each place. `bits` is `values` and
    `units` is `tops`, seen as the other type. `tops` and `sums` begin as zeros.
    """
    for i in range(len(places)):
        tops[places[i]] = max(tops[places[i]], bits[i] & EXPONENT, LEAST_EXPONENT)  # the power of two of the largest
    for i in range(len(places)):
        sums[places[i]] += np.int64(np.ceil(values[i] / units[places[i]] * _room(counts[places[i]])))
    for place in range(len(sums)):
        values[place] = sums[place] / _room(counts[place]) * units[place]


@kernel
def holders_of(offsets: I64, row: int, start: int, bits: int, rank: int, out: U32) -> None:
    """Set out[i] to the vertex number of the row whose list has entry start + i. Entry `start` is in `row`."""
    done = 0
    while done < len(out):
        stop = min(offsets[row + 1] - start, len(out))
        for i in range(done, stop):
            out[U(i)] = row << bits | rank
        done = stop
        row += 1
