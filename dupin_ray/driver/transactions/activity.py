"""What the report shows of the first rings' transactions: a timeline, the largest ones, and who paid whom.

The spool is the file of the rings' rows, and gives them a chunk at a time as `edges`, an array of the type `EDGE` in
`worker/transactions/finder.py`, sorted by ring. There a ring is a place in the result's list of rings, and a source or
target is a place in its table of members. A row gives several edges if it has several targets, and `is_row` is true for
one of them. All times are in microseconds.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dupin_ray.base import moments
from dupin_ray.base.arrays import F64, Array
from dupin_ray.base.moments import DAY, MINUTE, SECOND
from dupin_ray.base.record import RINGS_DRAWN, Activity, Payment, Ring, Timeline
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.driver.transactions.totals import Totals
from dupin_ray.read.table.amounts import NO_CURRENCY
from dupin_ray.read.table.times import NO_TIME

MOST_PERIODS = 60  # in a timeline
LARGEST_SHOWN = 5  # transactions of each ring
SMALL_RING = 40  # Up to so many members, a drawing of who paid whom can still be read.

_CLOCK_PERIODS = [minutes * MINUTE for minutes in (1, 5, 15, 60, 180, 360)]
_DAY_PERIODS = [days * DAY for days in (1, 7, 14, 28)]


def activities(spool: Spool, rings: Sequence[Ring], totals: Totals) -> list[Activity]:
    """The Activity of each of the first RINGS_DRAWN rings."""
    builders = []
    first_member = 0  # The table of members goes by ring.
    for index, ring in enumerate(rings[:RINGS_DRAWN]):
        timeline = _empty_timeline(int(totals.first[index]), int(totals.last[index]), bool(totals.has_hours[index]))
        builders.append(_ActivityBuilder(range(first_member, first_member + ring.size), timeline))
        first_member += ring.size
    for chunk in spool.chunks:
        if chunk.first_ring < len(builders):
            edges = spool.edges(chunk)
            bounds = np.searchsorted(edges["ring"], np.arange(len(builders) + 1))
            for builder, (start, stop) in zip(builders, itertools.pairwise(bounds), strict=True):
                if start < stop:
                    builder.add(edges[start:stop], chunk.currencies)
    return [builder.activity() for builder in builders]


class _ActivityBuilder:
    """One ring's Activity while it is being added up. `members` are the places of its members in the result's table."""

    def __init__(self, members: range, timeline: Timeline | None) -> None:
        self._first_member = members.start
        self._timeline = timeline
        self._counts = np.zeros(len(timeline.counts) if timeline else 0, np.int64)
        self._largest: list[Payment] = []
        # In a small ring, flows[u, v] counts the edges from its member u to its member v.
        self._flows = np.zeros((len(members), len(members)), np.int64) if len(members) <= SMALL_RING else None

    def add(self, edges: Array, currencies: list[str]) -> None:
        """Count some of the ring's edges. Their field `currency` is a place in `currencies`."""
        if self._flows is not None:
            sources = edges["source"] - self._first_member
            targets = edges["target"] - self._first_member
            np.add.at(self._flows, (sources, targets), 1)
        rows = edges if edges["is_row"].all() else edges[edges["is_row"]]
        if self._timeline:
            times = rows["time"][rows["time"] != NO_TIME]
            periods = (times - self._timeline.start) // self._timeline.period
            np.add.at(self._counts, periods, 1)
        self._largest += [self._payment(row, currencies) for row in _largest(rows, currencies)]
        self._largest = sorted(self._largest, key=_largest_first)[:LARGEST_SHOWN]

    def activity(self) -> Activity:
        timeline = None
        if self._timeline:
            timeline = Timeline(self._timeline.start, self._timeline.period, self._counts.tolist())
        flows = None if self._flows is None else self._flows.tolist()
        return Activity(timeline, self._largest, flows)

    def _payment(self, row: np.void, currencies: list[str]) -> Payment:
        return Payment(
            source=int(row["source"]) - self._first_member,
            target=int(row["target"]) - self._first_member,
            time=None if row["time"] == NO_TIME else int(row["time"]),
            amount=float(row["amount"]) if np.isfinite(row["amount"]) else None,
            currency=None if row["currency"] == NO_CURRENCY else currencies[row["currency"]],
        )


def _largest_first(payment: Payment) -> tuple[float, int, int, int, float, str]:
    """A sort key by falling absolute amount. The other fields break ties, so the rows' order does not matter."""
    size = -1.0 if payment.amount is None else abs(payment.amount)
    time = NO_TIME if payment.time is None else payment.time
    return -size, time, payment.source, payment.target, payment.amount or 0, payment.currency or ""


def _largest(rows: Array, currencies: list[str]) -> Array:
    """The first LARGEST_SHOWN of some rows by `_largest_first`. A row's `currency` is a place in `currencies`."""
    sizes: F64 = np.where(np.isfinite(rows["amount"]), np.abs(rows["amount"]), -1)
    if len(rows) > LARGEST_SHOWN:
        large = sizes >= np.partition(sizes, -LARGEST_SHOWN)[-LARGEST_SHOWN]
        rows, sizes = rows[large], sizes[large]
    _, alphabetical_place = np.unique([*currencies, ""], return_inverse=True)  # NO_CURRENCY, which is -1, picks the "".
    currency = alphabetical_place[rows["currency"]]
    order = np.lexsort((currency, rows["amount"], rows["target"], rows["source"], rows["time"], -sizes))
    return rows[order[:LARGEST_SHOWN]]


def _empty_timeline(first: int, last: int, has_hours: bool) -> Timeline | None:
    """A timeline of zeros from `first` to `last`, in the shortest round periods of which MOST_PERIODS are enough.

    It is None for a ring without times. `has_hours` says whether any of the ring's times is not midnight.
    """
    if last == NO_TIME:
        return None
    is_date = moments.as_datetime(last) is not None  # Otherwise the times are counts, such as steps.
    periods = _round_periods(is_date=is_date, has_hours=has_hours)
    period = next(period for period in periods if last // period - first // period < MOST_PERIODS)
    # Periods of several days start on the first day, since multiples of them since 1970 mean nothing to a reader.
    alignment = min(period, DAY) if is_date else period
    start = first - first % alignment
    period_count = (last - start) // period + 1
    return Timeline(start, period, [0] * period_count)


def _round_periods(*, is_date: bool, has_hours: bool) -> Iterator[int]:
    """Yield ever longer periods that are round for a reader, without end."""
    if is_date:
        if has_hours:
            yield from _CLOCK_PERIODS
        yield from _DAY_PERIODS
    unit = 100 * DAY if is_date else SECOND
    for power in itertools.count():
        for factor in (1, 2, 5):
            yield factor * 10**power * unit
