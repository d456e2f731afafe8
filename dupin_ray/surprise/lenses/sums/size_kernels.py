"""Finding the rows that are large for their payee. Local vertex u has the entries from starts[u] to stops[u].

`money` has a row's currency << 31 | the bits of its amount as a float32, so it rises with the amount. The amount is 0
where it cannot be used. Amounts are binned by their bits >> BIN_SHIFT, and eight bins make a doubling.
"""

from dupin_ray.base.arrays import I64, U32
from dupin_ray.kernels.constants import AMOUNT_BITS, AMOUNT_MASK
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U

BIN_SHIFT = 20
BINS = 1 << AMOUNT_BITS - BIN_SHIFT
USUAL_SHARE = 0.95  # of a payee's past rows. A large row has at least twice the amount that these keep below
LARGE_BINS = 8
LEAST_LARGE_ROWS = 6  # in the window, for a payee to be listed
PAYEE, PAST_ROWS, WINDOW_ROWS, USUAL_MONEY = range(4)  # the columns of `payees`
PAYEE_COLUMNS = 4


@kernel
def list_large(
    vertices: U32,
    starts: I64,
    stops: I64,
    times: I64,
    money: I64,
    past_from: int,
    since: int,
    histogram: I64,
    payees: I64,
    entries: I64,
    holders: I64,
) -> tuple[int, int]:
    """List those of the `vertices` that have several large rows in the window, and their large rows of both periods.

    Only a payee's rows in the currency of its largest one in the window count. `entries` gets each large row's place
    in the lists, and `holders` its payee's place in `payees`. `histogram` (BINS,) is zero before and after.
    Return how many payees there are, and how many rows.
    """
    listed = count = 0
    for u in vertices:
        largest = 0
        for e in range(U(starts[u]), U(stops[u])):
            if times[e] >= since and (money[e] & AMOUNT_MASK, money[e]) > (largest & AMOUNT_MASK, largest):
                largest = money[e]
        zero = largest & ~AMOUNT_MASK  # The usable money of that currency lies above this.

        past_rows = window_rows = highest = 0
        lowest = BINS
        for e in range(U(starts[u]), U(stops[u])):
            if zero < money[e] <= zero + AMOUNT_MASK and times[e] >= past_from:
                window_rows += times[e] >= since
                if times[e] < since:
                    place = money[e] - zero >> BIN_SHIFT
                    histogram[place] += 1
                    lowest, highest = min(lowest, place), max(highest, place)
                    past_rows += 1
        if not past_rows:
            continue
        usual, below = lowest, 0
        while below < USUAL_SHARE * past_rows:
            below += histogram[usual]
            usual += 1
        histogram[lowest : highest + 1] = 0

        least_large = zero + (usual + LARGE_BINS << BIN_SHIFT)
        first, large_in_window = count, 0
        for e in range(U(starts[u]), U(stops[u])):
            if least_large <= money[e] <= zero + AMOUNT_MASK and times[e] >= past_from:
                entries[count], holders[count] = e, listed
                count += 1
                large_in_window += times[e] >= since
        if large_in_window < LEAST_LARGE_ROWS:
            count = first
            continue
        payees[listed, PAYEE], payees[listed, USUAL_MONEY] = u, zero + (usual << BIN_SHIFT)
        payees[listed, PAST_ROWS], payees[listed, WINDOW_ROWS] = past_rows, window_rows
        listed += 1
    return listed, count
