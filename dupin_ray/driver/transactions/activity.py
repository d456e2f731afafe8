"""What the report shows of the first rings' transactions: a timeline, the largest ones, and who paid whom."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dupin_ray.base import moments
from dupin_ray.base.arrays import F64, Array
from dupin_ray.base.record import RINGS_DRAWN, Activity, Payment, Ring, Timeline
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.driver.transactions.totals import Totals
from dupin_ray.read.table.times import DAY, NO_TIME
from dupin_ray.worker.transactions.finder import NO_CURRENCY

MOST_PERIODS = 60
LARGEST_SHOWN = 5
SMALL_RING = 40  # Up to so many members, a drawing of who paid whom can still be read.

_MINUTE = 60 * moments.SECOND
_CLOCK_PERIODS = [minutes * _MINUTE for minutes in (1, 5, 15, 60, 180, 360)]
_DAY_PERIODS = [days * DAY for days in (1, 7, 14, 28)]


def activities(spool: Spool, rings: Sequence[Ring], totals: Totals) -> list[Activity]:
    """The Activity of each of the first RINGS_DRAWN rings."""
    sketches, first_member = [], 0
    for index, ring in enumerate(rings[:RINGS_DRAWN]):
        timeline = _empty_timeline(int(totals.first[index]), int(totals.last[index]), bool(totals.has_hours[index]))
        sketches.append(_Sketch(range(first_member, first_member + ring.size), timeline))
        first_member += ring.size
    for chunk in spool.chunks:
        if chunk.first_ring < len(sketches):
            edges = spool.edges(chunk)
            bounds = np.searchsorted(edges["ring"], np.arange(len(sketches) + 1))
            for sketch, (start, stop) in zip(sketches, itertools.pairwise(bounds), strict=True):
                if start < stop:
                    sketch.add(edges[start:stop], chunk.currencies)
    return [sketch.activity() for sketch in sketches]


class _Sketch:
    """One ring's Activity while it is being added up."""

    def __init__(self, members: range, timeline: Timeline | None) -> None:
        self._first_member = members.start
        self._timeline = timeline
        self._counts = np.zeros(len(timeline.counts) if timeline else 0, np.int64)
        self._largest: list[Payment] = []
        self._flows = np.zeros((len(members), len(members)), np.int64) if len(members) <= SMALL_RING else None

    def add(self, edges: Array, currencies: list[str]) -> None:
        if self._flows is not None:
            np.add.at(self._flows, (edges["source"] - self._first_member, edges["target"] - self._first_member), 1)
        rows = edges if edges["is_row"].all() else edges[edges["is_row"]]
        if self._timeline:
            times = rows["time"][rows["time"] != NO_TIME]
            np.add.at(self._counts, (times - self._timeline.start) // self._timeline.period, 1)
        self._largest += [self._payment(row, currencies) for row in _largest(rows)]
        self._largest = sorted(self._largest, key=_rank)[:LARGEST_SHOWN]

    def activity(self) -> Activity:
        timeline = self._timeline and Timeline(self._timeline.start, self._timeline.period, self._counts.tolist())
        return Activity(timeline, self._largest, None if self._flows is None else self._flows.tolist())

    def _payment(self, row: np.void, currencies: list[str]) -> Payment:
        return Payment(
            source=int(row["source"]) - self._first_member,
            target=int(row["target"]) - self._first_member,
            time=None if row["time"] == NO_TIME else int(row["time"]),
            amount=float(row["amount"]) if np.isfinite(row["amount"]) else None,
            currency=None if row["currency"] == NO_CURRENCY else currencies[row["currency"]],
        )


def _rank(payment: Payment) -> tuple[float, ...]:
    """The largest come first, refunds too. Ties are broken by all that is shown, so the rows' order does not matter."""
    size = -1.0 if payment.amount is None else abs(payment.amount)
    time = NO_TIME if payment.time is None else payment.time
    return -size, time, payment.source, payment.target, payment.amount or 0


def _largest(rows: Array) -> Array:
    """The first LARGEST_SHOWN of some rows, in the order of `_rank`."""
    sizes: F64 = np.where(np.isfinite(rows["amount"]), np.abs(rows["amount"]), -1)
    if len(rows) > LARGEST_SHOWN:
        large = sizes >= np.partition(sizes, -LARGEST_SHOWN)[-LARGEST_SHOWN]
        rows, sizes = rows[large], sizes[large]
    return rows[np.lexsort((rows["amount"], rows["target"], rows["source"], rows["time"], -sizes))[:LARGEST_SHOWN]]


def _empty_timeline(first: int, last: int, has_hours: bool) -> Timeline | None:
    """The shortest round periods of which MOST_PERIODS cover the times from `first` to `last`."""
    if last == NO_TIME:
        return None
    periods = _round_periods(is_date=moments.as_datetime(last) is not None, has_hours=has_hours)
    period = next(period for period in periods if last // period - first // period < MOST_PERIODS)
    # Periods of several days start on the first day, since multiples of them since 1970 mean nothing to a reader.
    start = first - first % (min(period, DAY) if moments.as_datetime(last) else period)
    return Timeline(start, period, [0] * ((last - start) // period + 1))


def _round_periods(*, is_date: bool, has_hours: bool) -> Iterator[int]:
    """Ever longer periods, without end."""
    if is_date:
        if has_hours:
            yield from _CLOCK_PERIODS
        yield from _DAY_PERIODS
    unit = 100 * DAY if is_date else moments.SECOND
    for power in itertools.count():
        for factor in (1, 2, 5):
            yield factor * 10**power * unit
