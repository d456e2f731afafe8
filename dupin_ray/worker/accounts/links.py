"""The graph's distinct pairs without direction, whatever the metric, and sums over each vertex's neighbours.

A pair is held by its end with the higher number. Hubs are seen early and have low numbers, so the distinct far ends are
few. Only their values travel between workers.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array, Mask, pieces
from dupin_ray.kernels.accounts import sums as sum_kernels
from dupin_ray.kernels.dense import parcels as parcel_kernels
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.bitmaps import bitmap_of, has_bits, renumber
from dupin_ray.worker.building.shuffle import Run, Shuffle, wave_size
from dupin_ray.worker.editing.row_store import RowStore
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts

LISTS_AT_ONCE = 1 << 10  # The rows of so many targets are copied out of a RowStore at a time.
PAIRS_AT_ONCE = 1 << 20  # and so many of a Store's pairs

# What a pair weighs in a sum: 1, its rows in the window, or 1 only if it has any there.
Weight = Literal["one", "window rows", "in window"]


class Period(NamedTuple):
    """The past is from `past_from` up to `since`, and the window is all after. Both are in microseconds."""

    past_from: int
    since: int


class LinkBuilder:
    """Makes the worker's Links. A wave is the relay `send`, `take`, and the last relay is `finish`, `Links.note`.

    `period` is None if all rows are the window's. The past's pairs are taken only `with_past`, and the window's rows
    are counted only if `counting`.
    """

    def __init__(self, worker: Worker, period: Period | None, with_past: bool, counting: bool) -> None:
        self._worker = worker
        self._store = worker.part(Store)
        self._period = period
        self._with_past = with_past
        self._counting = counting
        self._shuffle = Shuffle(worker, np.float64 if counting else None)
        self._pieces = self._live_rows() if self._store.layout.live else self._stored_pairs()
        self._has_more = True
        self._in_past = bitmap_of(self._store.span)  # the ends of the past's rows here
        self.has_past: Mask  # by local index, from `note_past` on

    def send(self) -> list[Run]:
        """Deal the next wave of pairs to the owners of their higher ends."""
        nothing = np.empty(0, np.uint32)
        wave = [(nothing, nothing, np.empty(0))]
        size = 0
        for piece in self._pieces:
            wave.append(piece)
            size += len(piece[0])
            if size >= wave_size(self._worker):
                break
        else:
            self._has_more = False
        holders, far_ends, rows = map(np.concatenate, zip(*wave, strict=True))
        sorting.orient(holders, far_ends)
        shares = [(holders[at], far_ends[at], rows[at] if self._counting else None) for at in self._worker.slices(size)]
        return self._shuffle.deal(shares, most_vertices=self._store.span >> self._worker.bits)

    def take(self, inbox: list[Run]) -> bool:
        """Keep the pairs that were sent here, and return whether this worker has more to send."""
        self._shuffle.take(inbox)
        return self._has_more

    def finish(self) -> list[U32]:
        """Make the Links, and tell each worker which of its vertices are far ends here."""
        lists, _ = self._shuffle.assemble(len(self._store.ids), merge=True)
        rows = None if lists.weights is None else lists.weights.astype(np.uint32)
        self._worker.create(Links, lists.offsets, lists.neighbours, rows)
        return self._worker.part(Links).far_ends_by_owner()

    @broadcasts
    def tell_past(self) -> U32:
        return self._in_past

    def note_past(self, inbox: list[U32]) -> None:
        """Set `has_past` from every worker's bitmap of the ends of the past's rows."""
        own = self._worker.numbers(np.arange(len(self._store.ids), dtype=np.uint32))
        self.has_past = has_bits(np.bitwise_or.reduce(inbox), own)

    def _stored_pairs(self) -> Iterator[tuple[U32, U32, F64]]:
        """Yield the two ends of some pairs, and if `counting` the rows of each."""
        pairs, counts = self._store.pairs, self._store.counts
        for at in pieces(len(pairs), PAIRS_AT_ONCE):
            holders = np.empty(at.stop - at.start, np.uint32)
            pairs.holders(at.start, self._worker.bits, self._worker.rank, holders)
            rows = np.empty(0)
            if self._counting:
                assert counts is not None
                rows = counts[at].astype(np.float64)
            yield holders, pairs.neighbours[at], rows

    def _live_rows(self) -> Iterator[tuple[U32, U32, F64]]:
        """Yield the two ends of some rows, and for each 1 if it is in the window, or else 0."""
        row_store = self._worker.part(RowStore)
        for at in pieces(len(self._store.ids), LISTS_AT_ONCE):
            local_targets, sources, times = row_store.rows_of(np.arange(at.start, at.stop, dtype=np.uint32))
            targets = self._worker.numbers(local_targets)
            in_window = wanted = targets != sources
            if self._period is not None and times is not None:
                in_past = wanted & (times >= self._period.past_from) & (times < self._period.since)
                in_window = wanted & (times >= self._period.since)
                wanted = in_window | in_past if self._with_past else in_window
                parcel_kernels.mark_all(targets[in_past], self._in_past)
                parcel_kernels.mark_all(sources[in_past], self._in_past)
            yield targets[wanted], sources[wanted], in_window[wanted].astype(np.float64)


class Links:
    """A worker's pairs, and in `values` some named integers for each of its vertices.

    The relay `offer`, `add_up`, `collect` sums a value over each vertex's neighbours. Integers add up the same in any
    order, so the sums do not depend on the team.
    """

    def __init__(self, worker: Worker, offsets: Array, neighbours: U32, window_rows: U32 | None) -> None:
        self._worker = worker
        self.offsets = offsets
        self._window_rows = window_rows
        self.values: dict[str, I64] = {}
        # The far ends get places from 0, those of each owner in one run, so that a parcel is a slice.
        numbers = renumber(worker, worker.part(Store).span, neighbours)
        by_owner = worker.by_owner(numbers)
        order = np.concatenate(by_owner)
        places = np.empty(len(order), np.uint32)
        places[order] = np.arange(len(order))
        self.far_ends: U32 = places[neighbours]  # for each pair, the place of its far end
        self.far_numbers: U32 = numbers[order]  # by place
        self._owner_stops = np.cumsum([len(own) for own in by_owner])
        self._wanted: list[U32]  # by worker, the local vertices that are far ends there

    def far_ends_by_owner(self) -> list[U32]:
        return self._by_owner(self.far_numbers >> np.uint32(self._worker.bits))

    def note(self, inbox: list[U32]) -> None:
        """Remember which of this worker's vertices each worker has as far ends."""
        self._wanted = [vertices.copy() for vertices in inbox]  # The copy frees the object store.

    def parcels_of(self, values: Array) -> list[Array]:
        """For each worker, the values of its far ends that are here. Joined, what it gets goes by place."""
        return [values[vertices] for vertices in self._wanted]

    def offer(self, of: str, into: str, weight: Weight) -> list[I64]:
        """Begin to sum the values named `of` over each vertex's neighbours. The sums will be named `into`."""
        self._asked = (of, into, weight)
        return self.parcels_of(self.values[of])

    def add_up(self, inbox: list[I64]) -> list[I64]:
        """Sum over the pairs here, and send the far ends' sums to their owners."""
        of, into, weight = self._asked
        values, far_values = self.values[of], np.concatenate(inbox)
        weights = self._weights(weight)
        sums = np.zeros_like(values)

        def add_share(at: slice) -> I64:
            far_sums = np.zeros_like(far_values)
            offsets = self.offsets[at.start : at.stop + 1]
            sum_kernels.add_both_ways(offsets, self.far_ends, weights, values[at], far_values, sums[at], far_sums)
            return far_sums

        far_sums, *others = self._worker.map(add_share, self._shares())
        for other in others:
            far_sums += other
        self.values[into] = sums
        return self._by_owner(far_sums)

    def collect(self, inbox: list[I64]) -> None:
        _, into, _ = self._asked
        for vertices, sums in zip(self._wanted, inbox, strict=True):
            self.values[into][vertices] += sums

    def _weights(self, weight: Weight) -> U32 | None:
        if weight == "one":
            return None
        assert self._window_rows is not None
        return self._window_rows if weight == "window rows" else np.minimum(self._window_rows, np.uint32(1))

    def _shares(self) -> list[slice]:
        """Cut the vertices into runs with equally many pairs, one for each thread that is to work.

        Each thread has sums of its own for the far ends, and together those must not outnumber the pairs.
        """
        pairs = len(self.far_ends)
        count = max(1, min(self._worker.threads, pairs // max(len(self.far_numbers), 1)))
        starts = np.searchsorted(self.offsets, (np.arange(count) * pairs // count).astype(self.offsets.dtype))
        return [slice(start, stop) for start, stop in pairwise([*starts.tolist(), len(self.offsets) - 1])]

    def _by_owner(self, by_place: Array) -> list[Array]:
        return np.split(by_place, self._owner_stops[:-1])
