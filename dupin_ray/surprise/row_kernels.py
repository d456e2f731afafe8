"""Scans of timed rows, and their tally into the distinct pairs of a window and of its past.

The times `past_from` and `since` are the starts of the past and of the window, which has all later rows.

- `offsets`, `stops` and `neighbours` are adjacency lists. Local vertex u has the entries from offsets[u] to stops[u].
  Each entry is a row, with the vertex number of its other end in `neighbours`, and its time in `times`.
- `numbers` has the vertex number of each local vertex.
"""

from dupin_ray.base.arrays import I64, U8, U32
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, has

# `tally` has a row for each distinct pair of one vertex. Its columns are the number of the pair's other end, its rows
# in the window and in the past, the time of its first row in each, and its slot in the hash table.
FAR_END, WINDOW_ROWS, PAST_ROWS, FIRST_TIME, FIRST_PAST_TIME, TABLE_SLOT = range(6)
TALLY_COLUMNS = 6
MOST_ROWS_COUNTED = 4095  # Pairs are counted by their number of rows up to here.
_NEVER = 2**63 - 1  # the first time of a pair that has no row in the period
_GOLDEN = U(0x9E3779B97F4A7C15)  # Multiplying by it spreads the numbers over the hash table.


@kernel
def list_suspected(
    numbers: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    times: I64,
    past_from: int,
    since: int,
    either: U32,
    both: U32,
    places: I64,
    holders: U32,
) -> int:
    """List the past's rows with one end in the bitmap `either`, or with both ends in `both`. Return how many.

    `places` gets each one's entry, and `holders` the number of the vertex whose list has it.
    """
    count = 0
    for u in range(len(numbers)):
        is_in_either, is_in_both = has(either, numbers[u]), has(both, numbers[u])
        for e in range(U(offsets[u]), U(stops[u])):
            far = neighbours[e]
            if past_from <= times[e] < since and (is_in_either or has(either, far) or (is_in_both and has(both, far))):
                places[count] = e
                holders[count] = numbers[u]
                count += 1
    return count


@kernel
def list_periods(offsets: I64, stops: I64, times: I64, since: int, length: int, periods: I64) -> int:
    """Write to `periods` the time of each of the window's rows, in whole periods of `length`. Return how many."""
    count = 0
    for u in range(len(offsets)):
        for e in range(U(offsets[u]), U(stops[u])):
            if times[e] >= since:
                periods[count] = times[e] // length
                count += 1
    return count


@helper
def _tally_rows(
    start: int,
    stop: int,
    neighbours: U32,
    times: I64,
    own: int,
    folded: int,
    past_from: int,
    since: int,
    table: U32,
    mask: int,
    tally: I64,
    count: int,
) -> int:
    """Add the entries from `start` to `stop` to a tally that has `count` pairs. Return how many pairs it then has.

    The entries are rows of the vertex with the number `own`. Only the first mask + 1 slots of `table` are used.
    """
    for e in range(U(start), U(stop)):
        other, time = neighbours[e], times[e]
        if time < past_from or other == own or (folded and other > own):
            continue
        at = (U(other) * _GOLDEN >> U(32)) & U(mask)
        pair = table[at]
        # A slot that an earlier vertex left behind fails this test, so the table never needs clearing.
        while pair < count and tally[pair, TABLE_SLOT] == at and tally[pair, FAR_END] != other:
            at = (at + U(1)) & U(mask)
            pair = table[at]
        if pair >= count or tally[pair, TABLE_SLOT] != at:
            pair = table[at] = count
            tally[pair, FAR_END] = other
            tally[pair, TABLE_SLOT] = at
            tally[pair, FIRST_TIME] = tally[pair, FIRST_PAST_TIME] = _NEVER
            tally[pair, WINDOW_ROWS] = tally[pair, PAST_ROWS] = 0
            count += 1
        if time < since:
            tally[pair, PAST_ROWS] += 1
            tally[pair, FIRST_PAST_TIME] = min(tally[pair, FIRST_PAST_TIME], time)
        else:
            tally[pair, WINDOW_ROWS] += 1
            tally[pair, FIRST_TIME] = min(tally[pair, FIRST_TIME], time)
    return count


@kernel
def tally_pairs(
    numbers: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    times: I64,
    other_offsets: I64,
    other_stops: I64,
    other_neighbours: U32,
    other_times: I64,
    folded: int,
    past_from: int,
    lately: int,
    since: int,
    table: U32,
    tally: I64,
    window_offsets: I64,
    window_neighbours: U32,
    window_rows: U32,
    past_rows: U32,
    first_times: I64,
    past_offsets: I64,
    past_neighbours: U32,
    is_early: U8,
    past_sizes: I64,
) -> None:
    """List each vertex's distinct pairs in the window, and in the past. Loops are passed over.

    The rows are in two sets of lists, the second named `other_`. If `folded`, both ends list each row, and only the end
    with the higher number counts it, so the two directions of a pair become one.

    `table` and `tally` are scratch. The tally needs a row for each entry of any one vertex, and the hash table a power
    of two of slots that is at least twice that.

    The rest is output. `window_offsets` and `past_offsets` (vertices + 1,) begin with 0, and give lists without gaps in
    `window_neighbours` and `past_neighbours`. `window_rows`, `past_rows` and `first_times` go with the window's pairs.
    `is_early` says of each pair of the past whether it has a row before the time `lately`. `past_sizes`
    (2, MOST_ROWS_COUNTED + 1) counts the past's pairs, and then their rows, by the number of rows in the pair.
    """
    in_window = in_past = 0  # the pairs that have been written
    for u in range(len(numbers)):
        own = numbers[u]
        start, stop = other_offsets[u], other_stops[u]
        mask = 1
        while mask + 1 < 2 * (stops[u] - offsets[u] + stop - start):
            mask = 2 * mask + 1
        count = _tally_rows(
            offsets[u], stops[u], neighbours, times, own, folded, past_from, since, table, mask, tally, 0
        )
        count = _tally_rows(
            start, stop, other_neighbours, other_times, own, folded, past_from, since, table, mask, tally, count
        )
        for pair in range(count):
            if tally[pair, WINDOW_ROWS]:
                window_neighbours[in_window] = tally[pair, FAR_END]
                window_rows[in_window] = tally[pair, WINDOW_ROWS]
                past_rows[in_window] = tally[pair, PAST_ROWS]
                first_times[in_window] = tally[pair, FIRST_TIME]
                in_window += 1
            if tally[pair, PAST_ROWS]:
                past_neighbours[in_past] = tally[pair, FAR_END]
                is_early[in_past] = tally[pair, FIRST_PAST_TIME] < lately
                size = min(tally[pair, PAST_ROWS], MOST_ROWS_COUNTED)
                past_sizes[0, size] += 1
                past_sizes[1, size] += tally[pair, PAST_ROWS]
                in_past += 1
        window_offsets[u + 1] = in_window
        past_offsets[u + 1] = in_past
