"""What a live graph knows of the rings' rows without reading anything: how many there are, and when.

The driver tells from it which rings have changed since the last detection, which splits can hold their rows, and what
the rings did in the past. It counts the transactions inside a ring apart from its dealings with outsiders. Rings are
numbered from 0. A count is the relay `name_parties`, `count`.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I32, I64, U32, Array, Mask, concatenated, pieces
from dupin_ray.kernels.accounts import touching
from dupin_ray.kernels.constants import MISSING
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.worker.bitmaps import bitmap_of
from dupin_ray.worker.editing.row_store import RowStore
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.transactions.membership import INSIDE, PartyIndex, RingMembership
from dupin_ray.worker.worker import Worker, broadcasts

ROWS_AT_ONCE = 1 << 20


class _RingRows(NamedTuple):
    """The ring and the time of each of some rows."""

    rings: I32
    times: I64

    def in_periods(self, sought: Mask, oldest: I64, newest: I64) -> Mask:
        times = np.sort(self.times[sought[self.rings]])
        return np.searchsorted(times, newest, side="right") > np.searchsorted(times, oldest, side="left")


class RingCensus:
    """Counts the rows that touch the rings. The window is from the time `since` on. A row counts at its target."""

    def __init__(self, worker: Worker, membership: RingMembership, since: int) -> None:
        self._worker = worker
        self._membership = membership
        self._since = since
        # `count` finds these.
        self._transactions: _RingRows
        self._dealings: _RingRows
        self._earlier_transactions: _RingRows

    @broadcasts
    def name_parties(self) -> tuple[I64, U32]:
        """Tell every worker which parties are here, and their vertex numbers."""
        local_indices = self._membership.codes_in(self._worker.part(Store).ids, add=False)
        parties = np.flatnonzero(local_indices != MISSING)
        return parties, self._worker.numbers(local_indices[parties])

    def count(self, inbox: list[tuple[I64, U32]]) -> I64:
        """For each ring, how many of its transactions in the window are in this worker's RowStore."""
        membership = self._membership
        numbers = np.zeros(len(membership.ring), np.uint32)
        for parties, their_numbers in inbox:
            numbers[parties] = their_numbers
        index = PartyIndex(membership, numbers)
        sources, targets, times, _ = rows_touching(self._worker, numbers[: membership.member_count])
        by_piece = []
        for at in pieces(len(times), ROWS_AT_ONCE) or [slice(0)]:
            edges = index.match(sources[at], targets[at])
            own_times = times[at][edges.edges]
            in_window = own_times >= self._since
            is_transaction = edges.are_transactions
            kinds = (is_transaction & in_window, is_transaction & ~in_window, (edges.directions != INSIDE) & in_window)
            by_piece.append([_RingRows(edges.rings[chosen], own_times[chosen]) for chosen in kinds])
        self._transactions, self._earlier_transactions, self._dealings = map(concatenated, zip(*by_piece, strict=True))
        return np.bincount(self._transactions.rings, minlength=int(membership.ring.max()) + 1)

    def count_dealings(self) -> I64:
        """After `count`: for each ring, how many of its dealings in the window are here."""
        return np.bincount(self._dealings.rings, minlength=int(self._membership.ring.max()) + 1)

    def count_outer_edges(self, inbox: list[tuple[I64, U32]]) -> I64:
        """For each ring, the view's edges from its members here to accounts in no ring. Each is at least one dealing.

        It follows `name_parties` in a graph that has no RowStore.
        """
        store = self._worker.part(Store)
        parties, numbers = inbox[self._worker.rank]
        is_member = parties < self._membership.member_count
        members = self._worker.own_vertices(numbers[is_member])
        in_rings = bitmap_of(store.span, *(their_numbers for _, their_numbers in inbox))
        counts = np.zeros(int(self._membership.ring.max()) + 1, np.int64)
        for half in store.view.halves:
            starts, stops, _ = half.arrays
            outer = stops[members] - starts[members] - half.count_inside(self._worker, members, in_rings)
            np.add.at(counts, self._membership.ring[parties[is_member]], outer)
        return counts

    def periods_with_transactions(self, sought: Mask, oldest: I64, newest: I64) -> Mask:
        """For each i, whether a `sought` ring has one here with a time from oldest[i] to newest[i], both included."""
        return self._transactions.in_periods(sought, oldest, newest)

    def periods_with_dealings(self, sought: Mask, oldest: I64, newest: I64) -> Mask:
        """As `periods_with_transactions`, for the rings' dealings."""
        return self._dealings.in_periods(sought, oldest, newest)

    def count_past(self, rings: int, past_from: int, period: int, periods: int) -> I64:
        """The first rings' transactions (rings, periods) in so many periods of that length, which end at the window."""
        earlier = self._earlier_transactions
        is_counted = (earlier.rings < rings) & (earlier.times >= max(past_from, self._since - periods * period))
        places = periods + (earlier.times[is_counted] - self._since) // period
        counts = np.zeros((rings, periods), np.int64)
        np.add.at(counts, (earlier.rings[is_counted], places), 1)
        return counts


class StoredRows(NamedTuple):
    sources: U32  # These two are vertex numbers.
    targets: U32
    times: Array
    is_first_edge: Mask  # of its row in the input


def rows_touching(worker: Worker, numbers: U32) -> StoredRows:
    """The rows in the RowStore that have one of these vertices at an end."""
    lists, columns = worker.part(RowStore).lists_and_values()
    is_listed = bitmap_of(worker.part(Store).span, numbers)
    holders = worker.numbers(np.arange(len(lists.stops), dtype=np.uint32))
    # Only the pages that are written take memory.
    places, targets = np.empty(len(lists), np.int64), np.empty(len(lists), np.uint32)
    count = touching.list_touching(holders, *lists.arrays, is_listed, places, targets)
    places = places[:count]
    times = columns["time"][places] if "time" in columns else np.full(count, NO_TIME)
    is_first_edge = columns["is_first_edge"][places] if "is_first_edge" in columns else np.ones(count, bool)
    return StoredRows(lists.neighbours[places], targets[:count], times, is_first_edge)
