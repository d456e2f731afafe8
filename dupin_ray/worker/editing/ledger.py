"""Every row of a live graph, in the list of its target. A change leaves the new state of the pairs that it touched."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.ingest import edits, sorting
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.worker.buffers import gather, grown
from dupin_ray.worker.building.assembly import Assembly, summed
from dupin_ray.worker.building.loader import Loader
from dupin_ray.worker.editing.growing import GrowingLists, ends_of, keys_of
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.ranks import bitmap_of, where
from dupin_ray.worker.worker import Worker, broadcasts

IDLE_IDS = 16  # ids without a row are let go once they are one in so many
NEVER = 2**63 - 1  # the oldest time of an empty list


class Edits(NamedTuple):
    """Pairs of vertex numbers, none a loop."""

    targets: U32
    sources: U32
    was: Array  # whether the pair had rows before
    alive: Array  # and whether it has now
    weights: F64  # the sum of theirs, or else their number

    def part(self, at: Array) -> "Edits":
        return Edits._make(field[at] for field in self)

    def reversed(self) -> "Edits":
        return self._replace(targets=self.sources, sources=self.targets)


class Ledger:
    """Takes over the rows that the Loader has read, and makes the worker's Store."""

    def __init__(self, worker: Worker, layout: Layout) -> None:
        ids, shuffle = worker.part(Loader).hand_over()
        worker.create(Store, layout, ids)
        self._worker, self._store = worker, worker.part(Store)
        lists, _ = shuffle.assemble(len(ids), merge=False)
        values, lists = self._unpacked(lists.weights), lists.unweighted()
        own = worker.numbers(where(lists.lengths() > 0))
        self._rows, self._oldest = GrowingLists(worker, lists, values), np.full(len(ids), NEVER)
        if layout.timed:
            self._find_older(own >> worker.bits, -NEVER)
        span = int(max(own.max(initial=0), lists.neighbours.max(initial=0))) + 32
        self._loops = len(self._rows.find(keys_of(own >> worker.bits, own), span)[0])
        self.edits: Edits
        self.followers: list[GrowingLists] = []  # the halves of the view, which hold vertex numbers too

    def census(self) -> tuple[int, int]:
        """The rows here, and the loops among them."""
        return len(self._rows), self._loops

    def timed_rows(self) -> Adjacency:
        """Every row here, loops too, in the list of its target. The lists' `weights` are the rows' times."""
        return replace(self._rows.lists, weights=self._rows.fields[-1])

    def rows_of(self, vertices: U32) -> tuple[U32, U32, I64 | None]:
        """The rows of some local targets, loops too: each one's local target, its source's number, and its time."""
        lists = self._rows.lists
        starts = lists.offsets[vertices]
        lengths = lists.stops[vertices] - starts
        times = gather(self._rows.fields[-1], starts, lengths)[1] if self._store.layout.timed else None
        return np.repeat(vertices, lengths), gather(lists.neighbours, starts, lengths)[1], times

    def newest_until(self, moment: int) -> int:
        lists = self._rows.lists
        times = gather(self._rows.fields[-1], lists.offsets, lists.lengths())[1]
        return int(times.max(initial=NO_TIME, where=times <= moment))

    def widen(self) -> int:
        """Make room for the ids that a batch has brought, and return how many there are in all."""
        count = len(self._store.ids)
        for lists in (self._rows, *self.followers):
            lists.widen(count)
        known, self._oldest = len(self._oldest), grown(self._oldest, count, len(self._oldest))
        self._oldest[known:] = NEVER
        self._store.forget()
        return count

    def add(self) -> None:
        rows, columns, carried = self._worker.part(Loader).hand_over()[1].unsorted()
        order = np.argsort(keys := keys_of(rows, columns))
        values = [field[order] for field in self._unpacked(carried)]
        self._rows.extend(rows[order], columns[order], *values)
        if self._store.layout.timed:
            np.minimum.at(self._oldest, rows[order], values[-1])
        self._settle(keys, 1)

    def remove(self) -> None:
        keys = np.unique(keys_of(*self._worker.part(Loader).hand_over()[1].unsorted()[:2]))
        places, which = self._rows.find(keys, self._store.span)
        self._strike(ends_of(keys[which])[0], places)

    def expire(self, before: int) -> None:
        places, rows = self._find_older(where(self._oldest < before), before)
        self._strike(rows.astype(np.uint32), places)

    def leave(self) -> None:
        """Change nothing, and drop the batch that has been read, if there is one."""
        self._worker.drop(Loader)
        self._settle(np.zeros(0, np.uint64), 0)

    def holds(self, targets: U32, sources: U32) -> Array:
        """Whether each pair, whose target is here, has a row."""
        keys, places = np.unique(keys_of(targets >> self._worker.bits, sources), return_inverse=True)
        return np.bincount(self._rows.find(keys, self._store.span)[1], minlength=len(keys))[places] > 0

    def list_pairs(self, weighed: bool) -> None:
        """Give the Store the distinct pairs, from which a view is built, and if `weighed` their sums and counts."""
        worker, lists, layout, self.followers = self._worker, self._rows.lists, self._store.layout, []
        fields = self._rows.fields[: 1 + (weighed and layout.weights)]
        columns, *weights = (gather(field, lists.offsets, lists.lengths())[1] for field in fields)
        rows = np.repeat(worker.numbers(np.arange(len(lists.stops), dtype=np.uint32)), lists.lengths())
        rows = rows[: sorting.drop_loops(rows, columns, weights[0] if weights else None, False)]
        rows >>= worker.bits
        buckets = np.arange((len(lists.stops) >> BUCKET_BITS) + 2, dtype=np.uint32) << BUCKET_BITS
        bounds, places = np.searchsorted(rows, buckets)[:, None], rows.astype(np.uint16) % (1 << BUCKET_BITS)
        del rows
        self._store.keep_pairs(
            *Assembly([places, columns, *weights], bounds, True, weighed).run(worker, len(lists.stops))
        )

    @broadcasts
    def name_vertices(self) -> tuple[U32, int]:
        """The bitmap of the ids that the rows here have, and how many ids this worker owns."""
        lists = self._rows.lists
        named = bitmap_of(self._store.span, self._worker.numbers(own := where(lists.lengths() > 0)))
        lists.mark(self._worker, own, named | ~named, named)
        return named, len(self._store.ids)

    def renumber(self, inbox: list[tuple[U32, int]]) -> bool:
        """If enough ids have no row, close the gaps that they leave. Every worker decides alike."""
        worker, store, named = self._worker, self._store, np.bitwise_or.reduce([bitmap for bitmap, _ in inbox])
        ids = sum(count for _, count in inbox)
        if IDLE_IDS * (ids - int(np.bitwise_count(named).sum())) < ids:
            return False
        bits = np.unpackbits(named.view(np.uint8), count=32 * len(named) + (1 << worker.bits), bitorder="little")
        used = bits[: len(bits) >> worker.bits << worker.bits].reshape(-1, 1 << worker.bits)
        numbers = (used.cumsum(axis=0, dtype=np.uint32) - used) << worker.bits | np.arange(
            used.shape[1], dtype=np.uint32
        )
        kept = where(used[:, worker.rank] > 0)
        for lists in (self._rows, *self.followers):
            lists.renumber(kept, numbers.ravel())
        store.ids.shrink()
        store.ids, self._oldest = store.ids.only(kept), self._oldest[kept]
        return True

    def _unpacked(self, carried: Array | None) -> list[Array]:
        """The weights and the times, as far as there are any."""
        layout = self._store.layout
        kinds = [np.float64] * layout.weights + [np.int64] * layout.timed
        return [] if carried is None else [carried.view(kind)[i :: len(kinds)].copy() for i, kind in enumerate(kinds)]

    def _find_older(self, vertices: Array, before: int) -> I64:
        given = (*self._rows.lists.plain[:2], self._rows.fields[-1], before, self._oldest)
        return self._rows.scan(vertices, lambda at, found: edits.find_older(vertices[at], *given, found))

    def _strike(self, rows: U32, places: I64) -> None:
        keys = keys_of(rows, self._rows.fields[0][places])
        self._rows.strike(rows, places)
        self._settle(keys, -1)

    def _settle(self, keys: Array, sign: int) -> None:
        """Weigh again the pairs of the rows that have just come or gone."""
        keys, changed = np.unique(keys, return_counts=True)
        places, which = self._rows.find(keys, self._store.span)
        counts = np.bincount(which, minlength=len(keys)).astype(np.uint32)
        weights, alive = counts.astype(np.float64), counts > 0
        if self._store.layout.weights:
            weights[alive] = summed(
                self._rows.fields[1][places], alive.cumsum(dtype=np.uint32)[which] - 1, counts[alive]
            )
        rows, sources = ends_of(keys)
        loops = (targets := self._worker.numbers(rows)) == sources
        self._loops += sign * int(changed[loops].sum())
        self.edits = Edits(targets, sources, counts > sign * changed, alive, weights).part(~loops)
