"""Matching the money that comes into an account with the money that leaves it.

Some rows in, and later rows out of about the same sum, match as a hand-over. CHANCE says how many as close an account
with so many rows would have by luck. A row is in one hand-over at most.

- A set of lists is five arrays: starts, stops, the vertex numbers at the far ends, times, and `money`.
- `money` has a row's currency << 31 | the bits of its amount as a float32, so it rises with the amount. The amount is
  0 where it cannot be used. Amounts are binned by `money >> BIN_SHIFT`, in steps of about 1%.
- `rows` is scratch for the rows of one account, with the columns below.
"""

import numpy as np

from dupin_ray.base.arrays import F32, F64, I64, U8, U32, Array
from dupin_ray.kernels.constants import AMOUNT_BITS, AMOUNT_MASK
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U

BIN_SHIFT = 17
LOOSEST = 0.2  # The sums in and out may differ by this share of the larger one.
COVER = 0.02  # A row below this share of a hand-over's largest is passed over.
REACH = 48  # A hand-over ends within so many of its account's rows.
MOST_CHANCE = 0.05
MOST_ROWS = 1 << 14  # An account with more rows than this in a period has a match for any amount, and is passed over.
ROUNDS = 3  # in which a row whose best match was taken may look for another

# The lowest bit of MOMENT is 1 for a row out, so that at one time the rows in come first.
MOMENT, MONEY, FAR_END, HANDOVER = range(4)
ROW_COLUMNS = 4
MARKS = 1 << 16
_FREE = -1  # the HANDOVER of a row that is in none
_GAPS = (8929, 3905, 1750, 701, 301, 132, 57, 23, 10, 4, 1)  # of Shellsort

# The columns of `legs`, which are the rows of hand-overs. Rows tie if they differ only in their far ends.
LEG_HANDOVER, LEG_TIE, LEG_FAR_END, LEG_IS_OUT, LEG_MONEY = range(5)
LEG_COLUMNS = 5
# The columns of `handovers`. Each holds the float64 of a whole number, but for the chance.
ACCOUNT, CHANCE, DELAY, BIN = range(4)
HANDOVER_COLUMNS = 4
NEAR, WIDE = range(2)  # the columns of `shares`: of a currency's rows, those in about a bin, and those within LOOSEST


@helper
def _amount(money: int) -> float:
    return np.float64(np.uint32(money & AMOUNT_MASK).view(np.float32))


@kernel
def list_bins(starts: I64, stops: I64, times: I64, money: I64, past_from: int, bins: I64) -> int:
    """Write to `bins` the bin of each usable row from the time `past_from` on. Return how many."""
    count = 0
    for u in range(len(starts)):
        for e in range(U(starts[u]), U(stops[u])):
            if times[e] >= past_from and money[e] & AMOUNT_MASK:
                bins[count] = money[e] >> BIN_SHIFT
                count += 1
    return count


@kernel
def sum_lists(starts: I64, stops: I64, times: I64, money: I64, past_from: int, since: int, sums: F64) -> int:
    """Write to `sums` (vertices, 3) each list's usable rows in the past and in the window, and the window's money.

    Return how many of the window's rows cannot be used.
    """
    unusable = 0
    for u in range(len(starts)):
        for e in range(U(starts[u]), U(stops[u])):
            if not money[e] & AMOUNT_MASK:
                unusable += times[e] >= since
            elif times[e] >= since:
                sums[u, 1] += 1
                sums[u, 2] += _amount(money[e])
            elif times[e] >= past_from:
                sums[u, 0] += 1
    return unusable


@helper
def _swap(rows: I64, i: int, j: int) -> None:
    for column in range(ROW_COLUMNS):
        rows[i, column], rows[j, column] = rows[j, column], rows[i, column]


@helper
def _sort(rows: I64, count: int, major: int, minor: int) -> None:
    """Sort the first `count` rows by two of their columns."""
    for gap in _GAPS:
        for last in range(gap, count):
            first_key, second_key = rows[last, major], rows[last, minor]
            i = last - gap
            while i >= 0 and (rows[i, major], rows[i, minor]) > (first_key, second_key):
                _swap(rows, i, i + gap)
                i -= gap


@helper
def _gap(first: float, second: float) -> float:
    """By how much two amounts differ, as a share of the larger one."""
    return abs(first - second) / max(first, second)


@helper
def _collect(lists: tuple[Array, ...], u: int, number: int, period: I64, is_out: int, rows: I64, count: int) -> int:
    """Append vertex u's usable rows of a period to `rows`, loops aside. Return how many there then are."""
    starts, stops, far_ends, times, money = lists
    for e in range(U(starts[u]), U(stops[u])):
        if period[0] <= times[e] < period[1] and money[e] & AMOUNT_MASK and far_ends[e] != number:
            rows[count, MOMENT] = times[e] & ~1 | is_out
            rows[count, MONEY] = money[e]
            rows[count, FAR_END] = far_ends[e]
            rows[count, HANDOVER] = _FREE
            count += 1
    return count


@helper
def _drop_refunds(rows: I64, count: int, marks: U8) -> int:
    """Take out each row that has one of about its amount back from the same far end. Return how many rows are left.

    `marks` is zero before and after. It picks out the few rows whose far end may have both directions.
    """
    for i in range(count):
        marks[rows[i, FAR_END] % MARKS] |= 1 << (rows[i, MOMENT] & 1)
    mutual = 0
    for i in range(count):
        if marks[rows[i, FAR_END] % MARKS] == 3:
            _swap(rows, i, mutual)
            mutual += 1
    for i in range(count):
        marks[rows[i, FAR_END] % MARKS] = 0

    # In this order, a row's closest match is the last row of the other direction on the way up, or on the way down.
    _sort(rows, mutual, FAR_END, MONEY)
    for first, stop, step in ((0, mutual, 1), (mutual - 1, -1, -1)):
        opposite = -1
        for i in range(first + step, stop, step):
            if (rows[i, MOMENT] ^ rows[i - step, MOMENT]) & 1:
                opposite = i - step
            if opposite >= 0 and rows[opposite, FAR_END] == rows[i, FAR_END]:
                is_same_currency = (rows[opposite, MONEY] ^ rows[i, MONEY]) >> AMOUNT_BITS == 0
                if is_same_currency and _gap(_amount(rows[opposite, MONEY]), _amount(rows[i, MONEY])) <= LOOSEST:
                    rows[i, HANDOVER] = 0
    for i in range(mutual - 1, -1, -1):
        if rows[i, HANDOVER] != _FREE:
            count -= 1
            _swap(rows, i, count)
    return count


@helper
def _best_match(
    rows: I64, first: int, stop: int, rate: float, least_delay: int, bins: I64, shares: F32, taking: int
) -> tuple[float, int, bool, int]:
    """Find the best hand-over that begins with the row `first`, among the free rows before `stop`.

    It is either a pair of rows, or a run of all the rows that follow but for cover and for those that would take out
    too much. Return its chance, its last row, whether it is a run, and the place in `bins` of its largest row. Unless
    `taking` is _FREE, the rows of the run up to `stop` are given to that hand-over.
    """
    best = (MOST_CHANCE, -1, False, 0)
    opening = _amount(rows[first, MONEY])
    money_in, money_out, largest, length = opening, 0.0, rows[first, MONEY], 0
    for j in range(first + 1, min(stop, first + REACH)):
        if rows[j, HANDOVER] != _FREE or (rows[j, MONEY] ^ rows[first, MONEY]) >> AMOUNT_BITS:
            continue
        amount, is_out = _amount(rows[j, MONEY]), rows[j, MOMENT] & 1
        tries = rate * max(np.float64(rows[j, MOMENT]) - rows[first, MOMENT], least_delay)
        if is_out and _gap(opening, amount) <= LOOSEST:
            place = np.searchsorted(bins, rows[first, MONEY] >> BIN_SHIFT)
            chance = tries * (shares[place, NEAR] + shares[place, WIDE] * _gap(opening, amount) / LOOSEST)
            if chance < best[0]:
                best = (chance, j, False, place)

        if amount < COVER * _amount(largest) or (is_out and (money_out + amount) * (1 - LOOSEST) > money_in):
            continue
        money_in += amount * (1 - is_out)
        money_out += amount * is_out
        largest = max(largest, rows[j, MONEY])
        length += 1
        rows[j, HANDOVER] = taking
        if is_out and length > 1 and _gap(money_in, money_out) <= LOOSEST:
            place = np.searchsorted(bins, largest >> BIN_SHIFT)
            share = shares[place, NEAR] + shares[place, WIDE] * _gap(money_in, money_out) / LOOSEST
            if tries * share * length**2 < best[0]:
                best = (tries * share * length**2, j, True, place)
    return best


@helper
def _write_legs(rows: I64, count: int, legs: I64, used: int) -> int:
    """Append the rows that are in a hand-over to `legs`, of which `used` are filled. Return how many then are.

    Nothing says which of several ties is the one that was matched, so all of them are written.
    """
    first = 0
    while first < count:
        stop, handover = first, _FREE
        while stop < count and rows[stop, MOMENT] == rows[first, MOMENT] and rows[stop, MONEY] == rows[first, MONEY]:
            handover = max(handover, rows[stop, HANDOVER])
            stop += 1
        if handover != _FREE:
            for i in range(first, stop):
                leg = legs[used + i - first]
                leg[LEG_HANDOVER] = handover if rows[i, HANDOVER] == _FREE else rows[i, HANDOVER]
                leg[LEG_TIE] = used
                leg[LEG_FAR_END] = rows[i, FAR_END]
                leg[LEG_IS_OUT] = rows[i, MOMENT] & 1
                leg[LEG_MONEY] = rows[i, MONEY]
            used += stop - first
        first = stop
    return used


@kernel
def find_handovers(
    vertices: U32,
    numbers: U32,
    in_starts: I64,
    in_stops: I64,
    payers: U32,
    in_times: I64,
    in_money: I64,
    out_starts: I64,
    out_stops: I64,
    payees: U32,
    out_times: I64,
    out_money: I64,
    period: I64,
    least_duration: int,
    least_delay: int,
    bins: I64,
    shares: F32,
    rows: I64,
    queue: I64,
    marks: U8,
    handovers: F64,
    legs: I64,
) -> tuple[int, int]:
    """Match the rows of the local `vertices`, whose vertex numbers are `numbers`, in the `period` (start, stop).

    An account's rate of rows is taken over the time that it was active, or over `least_duration` if that is longer. A
    delay counts as at least `least_delay`. `shares` goes with the sorted `bins`. `rows` has room for any account's rows
    of the period, and `queue` is scratch like it. Return how many of `handovers` and of `legs` have been filled.
    """
    found = used = 0
    for i in range(len(vertices)):
        u, number = vertices[i], numbers[i]
        ins = _collect((in_starts, in_stops, payers, in_times, in_money), u, number, period, 0, rows, 0)
        count = _collect((out_starts, out_stops, payees, out_times, out_money), u, number, period, 1, rows, ins)
        busier_side = max(ins, count - ins)
        count = _drop_refunds(rows, count, marks)
        outs = 0
        for row in range(count):
            outs += rows[row, MOMENT] & 1
        if not 0 < outs < count:
            continue
        _sort(rows, count, MOMENT, MONEY)
        rate = busier_side / max(np.float64(rows[count - 1, MOMENT]) - rows[0, MOMENT], least_duration)

        # Each row in waits in a queue, as the bits of its best chance and its place. The best matches are made first.
        waiting = 0
        for row in range(count):
            if not rows[row, MOMENT] & 1:
                chance, last, _, _ = _best_match(rows, row, count, rate, least_delay, bins, shares, _FREE)
                queue[waiting, 0], queue[waiting, 1] = np.float64(chance).view(np.int64), row
                waiting += last >= 0
        for rounds_left in range(ROUNDS - 1, -1, -1):
            _sort(queue, waiting, 0, 1)
            put_off = 0
            for turn in range(waiting):
                row = queue[turn, 1]
                if rows[row, HANDOVER] != _FREE:
                    continue
                chance, last, is_run, place = _best_match(rows, row, count, rate, least_delay, bins, shares, _FREE)
                if last < 0:
                    continue
                if rounds_left and np.float64(chance).view(np.int64) > queue[turn, 0]:
                    queue[put_off, 0], queue[put_off, 1] = np.float64(chance).view(np.int64), row
                    put_off += 1
                    continue
                if is_run:
                    _best_match(rows, row, last + 1, rate, least_delay, bins, shares, found)
                rows[row, HANDOVER] = rows[last, HANDOVER] = found
                handovers[found, ACCOUNT] = u
                handovers[found, CHANCE] = chance
                handovers[found, DELAY] = rows[last, MOMENT] - 1 - rows[row, MOMENT]
                handovers[found, BIN] = place
                found += 1
            waiting = put_off
        used = _write_legs(rows, count, legs, used)
    return found, used
