"""The distinct things that each account has used. Local vertex u has the entries from offsets[u] to offsets[u + 1].

An entry of `marks` is the hash of a thing, with the period of its row in the two lowest bits.
"""

from dupin_ray.base.arrays import I64, U8, U32, U64, Mask
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U

EARLY, LATELY, WINDOW, NEVER = range(4)  # The past is the first two, and a row of the last does not count.
PERIOD_MASK = U(3)


@kernel
def mark_periods(times: I64, bounds: I64, things: U64) -> None:
    """Turn `things` into marks. `bounds` has the start of each period but NEVER, and a row without a thing has 0."""
    for e in range(len(things)):
        started = (times[e] >= bounds[EARLY]) + (times[e] >= bounds[LATELY]) + (times[e] >= bounds[WINDOW])
        period = started - 1 if started and things[e] else NEVER
        things[e] = things[e] & ~PERIOD_MASK | U(period)


@kernel
def list_uses(
    vertices: U32, offsets: I64, marks: U64, has_past: Mask, table: I64, users: U32, things: U64, periods: U8
) -> int:
    """Write each of the `vertices` once for each thing that it has used, with the first period in which it did.

    Only the window counts for a vertex unless it `has_past`. `table` starts as -1, and its length is a power of two
    above twice the longest list. Return how many uses there are.
    """
    count = 0
    for u in vertices:
        first_use = count  # The table's entries below this are those of earlier vertices, and count as empty.
        size = 2
        while size < 2 * (offsets[u + 1] - offsets[u]):
            size *= 2
        for e in range(U(offsets[u]), U(offsets[u + 1])):
            period, thing = marks[e] & PERIOD_MASK, marks[e] & ~PERIOD_MASK
            if period == NEVER or (period != WINDOW and not has_past[u]):
                continue
            place = thing >> U(32) & U(size - 1)
            while table[place] >= first_use and things[table[place]] != thing:
                place = place + U(1) & U(size - 1)
            if table[place] < first_use:
                table[place] = count
                users[count], things[count], periods[count] = u, thing, period
                count += 1
            periods[table[place]] = min(periods[table[place]], period)
    return count
