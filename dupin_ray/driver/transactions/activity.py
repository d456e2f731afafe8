"""What the report shows of the first rings' transactions: timelines, the largest ones, and who paid whom.

The spool is the file of the rings' rows, and gives them a chunk at a time as `edges`, an array of the type `EDGE` in
`worker/transactions/finder.py`, sorted by ring. There a ring is a place in the result's list of rings, and a source or
target is a place among the result's members and counterparties. A row gives several edges if it has several targets,
and `is_row` is true for one of them. All times are in microseconds.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dupin_ray.base import moments
from dupin_ray.base.arrays import F64, I64, Array
from dupin_ray.base.moments import DAY, MINUTE, SECOND
from dupin_ray.base.record import RINGS_DRAWN, Activity, Pair, Payment, Timeline
from dupin_ray.cluster.team import Team
from dupin_ray.driver.live.replay_log import PinnedSplit
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.driver.transactions.totals import Totals
from dupin_ray.read.parsing.amounts import NO_CURRENCY
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.worker.transactions.census import RingCensus
from dupin_ray.worker.transactions.membership import NOBODY, RingMembership

MOST_PERIODS = 60  # in a timeline
LARGEST_SHOWN = 5  # transactions of each ring
SMALL_RING = 40  # Up to so many parties, a drawing of who paid whom can still be read.
MOST_PAIRS = 50_000  # The rows of a ring with more pairs are not counted by pair.
PAIRS_KEPT = 5000  # the busiest

_CLOCK_PERIODS = [minutes * MINUTE for minutes in (1, 5, 15, 60, 180, 360)]
_DAY_PERIODS = [days * DAY for days in (1, 7, 14, 28)]


class Past(NamedTuple):
    """The first rings' transactions before the window, in periods of which one starts with the window."""

    since: int
    period: int
    counts: I64  # (rings, periods)
    window_periods: int


def past_of_rings(
    team: Team, splits: Sequence[PinnedSplit], rings: int, since: int, length: int, dated: bool
) -> Past | None:
    """Ask the workers' RingCensus about a past of this `length`. Return None if the `splits` have no row in it."""
    timed = [split for split in splits if split.newest != NO_TIME]
    first = max(since - length, min((split.oldest for split in timed), default=since))
    if first >= since:
        return None
    last = max(split.newest for split in timed)
    is_date = dated and moments.as_datetime(last) is not None
    periods = _round_periods(is_date=is_date, has_hours=bool(first % DAY or last % DAY))
    period = next(period for period in periods if (last - first) // period < MOST_PERIODS)
    past_periods = -((first - since) // period)  # rounded up
    counts = np.sum(team.call(RingCensus.count_past, rings, first, period, past_periods), axis=0)
    return Past(since, period, counts, window_periods=(last - since) // period + 1)


def activities(spool: Spool, membership: RingMembership, totals: Totals, past: Past | None) -> list[Activity]:
    """The Activity of each of the first RINGS_DRAWN rings."""
    builders = []
    for index in range(min(len(spool.rows_of_ring), RINGS_DRAWN)):
        first, last = int(totals.first[index]), int(totals.last[index])
        timeline = _empty_timeline(first, last, bool(totals.has_hours[index]), totals.dated)
        with_past = None
        if past:
            before = past.counts[index].tolist()
            start = past.since - len(before) * past.period
            with_past = Timeline(start, past.period, before + [0] * past.window_periods, len(before), totals.dated)
        builders.append(_ActivityBuilder(np.flatnonzero(membership.ring == index), timeline, with_past))
    for chunk in spool.chunks:
        if chunk.first_ring < len(builders):
            edges = spool.edges(chunk)
            bounds = np.searchsorted(edges["ring"], np.arange(len(builders) + 1))
            for builder, (start, stop) in zip(builders, itertools.pairwise(bounds), strict=True):
                if start < stop:
                    builder.add(edges[start:stop], spool.currencies)
    return [builder.activity() for builder in builders]


class _ActivityBuilder:
    """One ring's Activity while it is being added up. `parties` are the ring's own, in rising order."""

    def __init__(self, parties: I64, timeline: Timeline | None, with_past: Timeline | None) -> None:
        self._parties = parties
        self._timeline = timeline
        self._with_past = with_past
        self._largest: list[Payment] = []
        # The rows of each pair, by its key, or None once there are too many pairs.
        self._pairs: tuple[I64, I64] | None = (np.empty(0, np.int64), np.empty(0, np.int64))
        self._uncounted: list[I64] = []  # the keys of the edges that are not in `_pairs` yet

    def add(self, edges: Array, currencies: list[str]) -> None:
        """Count some of the ring's edges. Their field `currency` is a place in `currencies`."""
        times = edges["time"][edges["is_row"] & (edges["time"] != NO_TIME)]
        self._timeline = self._timeline and _with_times(self._timeline, times)
        self._with_past = self._with_past and _with_times(self._with_past, times)

        edges = edges[(edges["source"] != NOBODY) & (edges["target"] != NOBODY)]  # The rest is drawn between parties.
        edges["source"] = np.searchsorted(self._parties, edges["source"])
        edges["target"] = np.searchsorted(self._parties, edges["target"])
        self._uncounted.append(edges["source"].astype(np.int64) * len(self._parties) + edges["target"])
        if sum(map(len, self._uncounted)) > MOST_PAIRS:
            self._count_pairs()
        rows = edges if edges["is_row"].all() else edges[edges["is_row"]]
        self._largest += [_payment(row, currencies) for row in _largest(rows, currencies)]
        self._largest = sorted(self._largest, key=_largest_first)[:LARGEST_SHOWN]

    def activity(self) -> Activity:
        size = len(self._parties)
        flows = busiest = None
        self._count_pairs()
        if self._pairs is not None:
            keys, rows = self._pairs
            order = np.argsort(-rows, kind="stable")[:PAIRS_KEPT]
            busiest = [Pair(*divmod(int(keys[place]), size), int(rows[place])) for place in order]
            if size <= SMALL_RING:
                flows = np.bincount(keys, rows, size * size).astype(np.int64).reshape(size, size).tolist()
        return Activity(self._timeline, self._largest, flows, busiest, self._with_past)

    def _count_pairs(self) -> None:
        keys = np.concatenate([np.empty(0, np.int64), *self._uncounted])
        self._uncounted = []
        if self._pairs is not None:
            known, rows = self._pairs
            distinct, places = np.unique(np.append(known, keys), return_inverse=True)
            rows = np.bincount(places, np.append(rows, np.ones_like(keys))).astype(np.int64)
            self._pairs = (distinct, rows) if len(distinct) <= MOST_PAIRS else None


def _with_times(timeline: Timeline, times: I64) -> Timeline:
    """The timeline with transactions at these times added."""
    added = np.bincount((times - timeline.start) // timeline.period, minlength=len(timeline.counts))
    return replace(timeline, counts=(added + timeline.counts).tolist())


def _payment(row: np.void, currencies: list[str]) -> Payment:
    return Payment(
        source=int(row["source"]),
        target=int(row["target"]),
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


def _empty_timeline(first: int, last: int, has_hours: bool, dated: bool) -> Timeline | None:
    """A timeline of zeros from `first` to `last`, in the shortest round periods of which MOST_PERIODS are enough.

    It is None for a ring without times. `has_hours` says whether any of the ring's times is not midnight.
    """
    if last == NO_TIME:
        return None
    is_date = dated and moments.as_datetime(last) is not None  # Otherwise the times are counts, such as steps.
    periods = _round_periods(is_date=is_date, has_hours=has_hours)
    period = next(period for period in periods if last // period - first // period < MOST_PERIODS)
    # Periods of several days start on the first day, since multiples of them since 1970 mean nothing to a reader.
    alignment = min(period, DAY) if is_date else period
    start = first - first % alignment
    period_count = (last - start) // period + 1
    return Timeline(start, period, [0] * period_count, dated=dated)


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
