"""Every row of a live graph, loops too, in the list of its target.

So the holder of a row is its target's local index, and its neighbour is its source's vertex number. The lists, and
their keys and places, are those of `growing.py`. With several target columns, each edge of an input row is a row here.

Depending on the Layout, a row has the values that `row_values` names, such as "weight" and "time". After each change
the RowStore can say what became of the pairs that it touched, which is all that the view needs.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, U64, Array, Mask
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.ingest import edits as edit_kernels
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.worker.bitmaps import bitmap_of, count_bits, mask_of, where
from dupin_ray.worker.buffers import grown
from dupin_ray.worker.building.assembly import Assembly, Pairs, summed
from dupin_ray.worker.building.loader import Loader
from dupin_ray.worker.editing.growing import GrowingLists, Matches, holders_in, keys_of, neighbours_in
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.row_ids import duplicates_of
from dupin_ray.worker.worker import Worker, broadcasts

COUNTING_STEPS = 64  # old rows are counted in so many steps, so that they are never all copied at once
IDLE_IDS = 16  # ids without a row are let go once they are one in so many


class Edits(NamedTuple):
    """What a change did to some pairs of vertex numbers, none of which is a loop. Each field has a value a pair."""

    holders: U32  # the end whose list is to be edited. A RowStore gives the target
    neighbours: U32  # the other end
    had_rows: Mask  # before the change
    has_rows: Mask  # after it
    values: Array  # what its entry is to hold. A RowStore gives the sum of its rows' weights now, or else their number

    def part(self, at: Array) -> "Edits":
        return Edits._make(field[at] for field in self)

    def reversed(self) -> "Edits":
        """The same edits with each pair's two ends swapped."""
        return self._replace(holders=self.neighbours, neighbours=self.holders)


class RowCounts(NamedTuple):
    """What a RowStore holds. The names are those of a Tally."""

    rows: int
    self_loops: int
    further_edges: int  # those among `rows` that are not the first edge of an input row with several targets
    duplicate_rows: int  # the rows that it has turned away so far, because it held them already


class Renumbering(NamedTuple):
    """How the vertices were numbered anew when the ids without a row were let go."""

    kept: U32  # by new local index, the old one
    numbers: U32  # by old vertex number, the new one


class RowStore:
    """Holds this worker's rows. It starts with those that the Loader has read, and makes the worker's Store.

    A change is `widen`, and then one of `add_batch`, `remove_batch`, `discard_batch`, `expire` and `change_nothing`.
    `edits` tells of the latest change only.
    """

    def __init__(self, worker: Worker, layout: Layout) -> None:
        loaded = worker.part(Loader).hand_over()
        worker.create(Store, layout, loaded.ids)
        self._worker, self._store = worker, worker.part(Store)
        lists, _ = loaded.rows.assemble(len(loaded.ids), merge=False)
        targets = where(lists.lengths() > 0)
        numbers = worker.numbers(targets)
        values = _by_name(lists.weights)
        # The Store has no span yet. This one, rounded down to whole words, is above every number here.
        span = int(max(numbers.max(initial=0), lists.neighbours.max(initial=0))) + 32

        self._duplicate_rows = 0
        self._currencies = loaded.currencies
        self._further_edges = _count_further(values)
        self._rows = GrowingLists(worker, lists, values)
        del lists, values  # so that each array is freed as soon as it has been copied
        if not layout.is_final:
            self._rows.leave_room()
        self._loops = len(self._rows.find(keys_of(targets, numbers), span).places)

        # By local vertex, a time that no row of its list is older than, so that an expiry can pass most lists by.
        self._oldest = np.full(len(loaded.ids), edit_kernels.NO_OLDEST)
        if layout.timed:
            self._fill_oldest(targets)

        # The fingerprints of row ids that several rows may share. Every id that is shared is in some worker's list.
        self.suspect_ids = [loaded.shared_ids]
        self.renumbering: Renumbering | None = None  # the latest, until the view has followed it
        self.change_nothing()

    def count_rows(self) -> RowCounts:
        return RowCounts(len(self._rows), self._loops, self._further_edges, self._duplicate_rows)

    def currencies(self) -> set[str]:
        """The currencies of all the money that this worker has read."""
        return self._currencies

    def widen(self) -> int:
        """Have the Store forget its view, make room for any new ids, and return how many ids this worker owns."""
        count = len(self._store.ids)
        known = len(self._oldest)
        self._store.forget()
        self._rows.widen(count)
        self._oldest = grown(self._oldest, count, known)
        self._oldest[known:] = edit_kernels.NO_OLDEST
        return count

    def add_batch(self) -> None:
        """Add the rows that the Loader has read, except those that --row-id shows to be here already."""
        loaded = self._worker.part(Loader).hand_over()
        self._currencies |= loaded.currencies
        batch = loaded.rows.unsorted()
        keys = keys_of(batch.holders, batch.neighbours)
        values = _by_name(batch.values)
        order = np.argsort(keys)
        if self._store.layout.row_ids:
            is_held = self._turn_away(keys, values)
            order = order[~is_held[order]]
            self.suspect_ids.append(values["id_print"][order])
        holders = batch.holders[order]
        values = {name: field[order] for name, field in values.items()}
        self._rows.extend(holders, batch.neighbours[order], values)
        self._further_edges += _count_further(values)
        if self._store.layout.timed:
            np.minimum.at(self._oldest, holders, values["time"])
        self._note_change(keys[order], added=True)

    def remove_batch(self) -> None:
        """Take out every row of the pairs that the Loader has read."""
        batch = self._worker.part(Loader).hand_over().rows.unsorted()
        keys = np.unique(keys_of(batch.holders, batch.neighbours))
        found = self._rows.find(keys, self._store.span)
        self._strike(holders_in(keys[found.which]), found.places)

    def discard_batch(self) -> None:
        """Drop the batch that has been read, if there is one, and keep the rows as they are."""
        self._worker.drop(Loader)
        self.change_nothing()

    def change_nothing(self) -> None:
        """Make the latest change one that touched no pair."""
        self._note_change(np.zeros(0, np.uint64), added=True)

    def expire(self, before: int) -> None:
        """Take out every row whose time is below `before`."""
        found = self._find_older(where(self._oldest < before), before)
        self._strike(holders=found.which.astype(np.uint32), places=found.places)

    def edits(self, *, weighed: bool) -> Edits:
        """What the latest change did to each pair that it touched, loops aside.

        A pair's value is the sum of its rows' weights if `weighed` and the rows have any, and otherwise their number.
        """
        keys, rows_changed = np.unique(self._changed, return_counts=True)
        found = self._rows.find(keys, self._store.span)
        counts = np.bincount(found.which, minlength=len(keys)).astype(np.uint32)
        counts_before = counts - rows_changed if self._added else counts + rows_changed
        has_rows = counts > 0
        weights = counts.astype(np.float64)
        if weighed and self._store.layout.weights:
            index_of_sum = has_rows.cumsum(dtype=np.uint32) - 1  # by pair, its index among those that still have rows
            row_weights = self._rows.values["weight"][found.places]
            weights[has_rows] = summed(row_weights, index_of_sum[found.which], counts[has_rows])
        targets = self._worker.numbers(holders_in(keys))
        sources = neighbours_in(keys)
        return Edits(targets, sources, counts_before > 0, has_rows, weights).part(targets != sources)

    def holds(self, targets: U32, sources: U32) -> Mask:
        """Whether each pair of vertex numbers, whose target is here, has a row."""
        keys, key_of_pair = np.unique(keys_of(targets >> self._worker.bits, sources), return_inverse=True)
        has_row = np.zeros(len(keys), bool)
        has_row[self._rows.find(keys, self._store.span).which] = True
        return has_row[key_of_pair]

    def lists_and_values(self) -> tuple[Adjacency, Mapping[str, Array]]:
        """Every row here, loops too, in the list of its target, and by name each value of the lists' entries."""
        return self._rows.lists, self._rows.values

    def rows_of(self, vertices: U32) -> tuple[U32, U32, I64 | None]:
        """The rows of some local targets, loops too: each one's local target, its source's number, and its time."""
        times = self._rows.entries(vertices, "time") if self._store.layout.timed else None
        return np.repeat(vertices, self._rows.lengths(vertices)), self._rows.entries(vertices), times

    def count_rows_before(self, moment: int) -> tuple[int, int]:
        """How many rows of the input here are older than `moment`, and how many of those are loops."""
        rows = loops = 0
        for targets in np.array_split(where(self._oldest < moment), COUNTING_STEPS):
            holders, sources, times = self.rows_of(targets)
            assert times is not None
            counted = times < moment
            if self._store.layout.targets:
                counted &= self._rows.entries(targets, "is_first_edge")
            rows += int(np.count_nonzero(counted))
            loops += int(np.count_nonzero(counted & (self._worker.numbers(holders) == sources)))
        return rows, loops

    def newest_until(self, moment: int) -> int:
        """The greatest time of a row here that is not after `moment`, or NO_TIME."""
        lists = self._rows.lists
        return edit_kernels.newest_until(lists.offsets, lists.stops, self._rows.values["time"], moment, NO_TIME)

    def suspected_ids(self, suspect_bits: U32) -> U64:
        """The "id_print" of each row here that may be a suspect: its low bits index a set bit in `suspect_bits`."""
        lists = self._rows.lists
        prints = self._rows.values["id_print"]
        targets = self._targets()

        def search(at: slice, found: I64) -> int:
            return edit_kernels.find_suspects(targets[at], lists.offsets, lists.stops, prints, suspect_bits, found)

        return prints[self._rows.scan(targets, search).places]

    def list_pairs(self, weighed: bool) -> None:
        """Give the Store the distinct pairs, from which a view is built, and if `weighed` their sums and counts."""
        pairs = self._pairs(with_weights=weighed and self._store.layout.weights)
        vertices = len(self._store.ids)

        # An Assembly takes pairs in buckets of 2^BUCKET_BITS vertices, with each holder as its index in its bucket.
        buckets = (vertices >> BUCKET_BITS) + 1
        first_of_bucket = np.arange(buckets + 1, dtype=np.uint32) << BUCKET_BITS
        bounds = np.searchsorted(pairs.holders, first_of_bucket)[:, None]  # as if a shuffle had brought them in one run
        pairs = pairs._replace(holders=pairs.holders.astype(np.uint16) % (1 << BUCKET_BITS))
        lists, counts = Assembly(pairs, bounds, merge=True, count=weighed).run(self._worker, vertices)
        self._store.keep_pairs(lists, counts)

    @broadcasts
    def tell_vertices(self) -> tuple[U32, int]:
        """Tell all workers the bitmap of the vertex numbers that the rows here have, and how many ids this one owns."""
        targets = self._targets()
        named = bitmap_of(self._store.span, self._worker.numbers(targets))
        everyone = np.full_like(named, 2**32 - 1)
        self._rows.lists.mark(self._worker, targets, everyone, named)
        return named, len(self._store.ids)

    def renumber(self, inbox: list[tuple[U32, int]]) -> int:
        """If enough ids have no row, let them go and close the gaps. Return how many ids are left here.

        Every worker has the same `inbox`, from `tell_vertices`, so all decide alike and give the same new numbers.
        """
        store = self._store
        named = np.bitwise_or.reduce([bitmap for bitmap, _ in inbox])
        all_ids = sum(count for _, count in inbox)
        idle_ids = all_ids - count_bits(named)
        if IDLE_IDS * idle_ids >= all_ids:
            self.renumbering = _close_gaps(self._worker, named)
            kept, numbers = self.renumbering
            self._rows.renumber(kept, numbers)
            self._oldest = self._oldest[kept]
            store.ids.shrink()  # The old hash table is freed before the new one is made.
            store.ids = store.ids.only(kept)
        return len(store.ids)

    def end_renumbering(self) -> None:
        """Forget the latest renumbering, once the view has followed it."""
        self.renumbering = None

    def _targets(self) -> U32:
        """The local vertices whose lists have rows."""
        lists = self._rows.lists
        return where(lists.stops > lists.offsets)

    def _turn_away(self, keys: U64, values: dict[str, Array]) -> Mask:
        """Count the rows of a batch that are here already, and return which they are. One without an id never is."""
        same_pair = self._rows.find(np.unique(keys), self._store.span).places
        is_held = duplicates_of(values["row_print"], self._rows.values["row_print"][same_pair])
        is_first_edge = values.get("is_first_edge", True)  # An input row with several targets counts once.
        self._duplicate_rows += int(np.count_nonzero(is_held & is_first_edge))
        return is_held

    def _fill_oldest(self, vertices: U32) -> None:
        """Set `_oldest` for the vertices, by a search for rows older than any can be."""
        self._find_older(vertices, before=-edit_kernels.NO_OLDEST)

    def _find_older(self, vertices: U32, before: int) -> Matches:
        """Find the vertices' rows whose time is below `before`. `which` has each one's holder.

        The vertices' `_oldest` becomes that of their other rows, so the caller must strike those that were found.
        """
        lists = self._rows.lists
        times = self._rows.values["time"]

        def search(at: slice, found: I64) -> int:
            return edit_kernels.find_older(vertices[at], lists.offsets, lists.stops, times, before, self._oldest, found)

        return self._rows.scan(vertices, search)

    def _strike(self, holders: U32, places: I64) -> None:
        """Take out the rows at `places`, which are in the lists of the sorted `holders`, and note that as a change."""
        keys = keys_of(holders, self._rows.neighbours[places])
        if self._store.layout.targets:
            self._further_edges -= int(np.count_nonzero(~self._rows.values["is_first_edge"][places]))
        self._rows.strike(holders, places)
        self._note_change(keys, added=False)

    def _note_change(self, keys: U64, *, added: bool) -> None:
        """Keep for `edits` the key of each row that has just come, or gone, and update the count of loops."""
        self._changed, self._added = keys, added
        loops = int(np.count_nonzero(self._worker.numbers(holders_in(keys)) == neighbours_in(keys)))
        self._loops += loops if added else -loops

    def _pairs(self, *, with_weights: bool) -> Pairs:
        """The rows that are no loops, in the order of their local targets."""
        targets = self._targets()
        pairs = Pairs(
            holders=np.repeat(targets, self._rows.lengths(targets)),
            neighbours=self._rows.entries(targets),
            values=self._rows.entries(targets, "weight") if with_weights else None,
        )
        if not self._loops:
            return pairs
        return pairs.part(self._worker.numbers(pairs.holders) != pairs.neighbours)


def _by_name(records: Array | None) -> dict[str, Array]:
    """Each field of a structured array of the rows' values, as an array of its own. A lone field is not copied."""
    if records is None:
        return {}
    return {name: np.ascontiguousarray(records[name]) for name in records.dtype.names or ()}


def _count_further(values: dict[str, Array]) -> int:
    """How many of these rows are not the first edge of their row in the input."""
    return int(np.count_nonzero(~values["is_first_edge"])) if "is_first_edge" in values else 0


def _close_gaps(worker: Worker, named: U32) -> Renumbering:
    """Number anew, in their old order and on their old owners, the vertices whose bits are set in `named`."""
    ranks = 1 << worker.bits  # all that a number's low bits can hold, which may be more than the team has
    locals_covered = 32 * len(named) // ranks + 1
    is_named = mask_of(named, locals_covered * ranks).reshape(locals_covered, ranks)  # by local index and rank
    # A vertex's new local index is the number of its owner's named vertices that precede it.
    new_local = is_named.cumsum(axis=0, dtype=np.uint32) - is_named
    numbers = new_local << worker.bits | np.arange(ranks, dtype=np.uint32)
    return Renumbering(kept=where(is_named[:, worker.rank]), numbers=numbers.ravel())
