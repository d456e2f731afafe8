"""A live graph's rows as the pairs of a window and of its past, and the three lenses that are made of them.

The lenses are the window's links, its pairs that repeat, and its links with each target cut into slots of time. An
edge's *product* is what chance expects of it, as `base/chance.py` defines it.

A method whose name begins with `turn` starts a Turner, which sends each entry of some lists to its far end and so makes
their mirror. The driver runs that to its end before the next method.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import F32, I64, U32, Array, Mask
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import MISSING
from dupin_ray.kernels.unusual import pairs as pair_kernels
from dupin_ray.kernels.unusual.pairs import SLOTS
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.editing.ledger import Ledger
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.unusual.lens import Lens, Lenses, products_of, weighted
from dupin_ray.worker.unusual.turning import Turner
from dupin_ray.worker.worker import Worker

REPEAT_FACTOR = 4  # a pair repeats if it has so many times its earlier rate of rows, and at least so many rows


class PeriodCounts(NamedTuple):
    """One worker's part of the window and of the past. Loops are not counted."""

    rows: int
    pairs: int
    past_rows: int
    past_pairs: int
    returning_pairs: int  # those that are in both
    first: int  # these two are the range of the times at which pairs first occur in the window
    last: int


@dataclass(frozen=True)
class _WindowPairs:
    """The window's pairs, as lists without gaps and some facts of each entry."""

    lists: Adjacency
    rows: U32
    past_rows: U32
    first_times: I64


class Period:
    """The past has the rows from `past_from` up to `since`, and the window all later ones."""

    def __init__(self, worker: Worker, past_from: int, since: int) -> None:
        self._worker, self._store = worker, worker.part(Store)
        self._bounds = (past_from, since)
        self._rows = worker.part(Ledger).timed_rows()
        self._pairs: _WindowPairs  # each pair of the window once. In a one-sided graph they have no direction
        self._paid: _WindowPairs  # the ordered pairs, at their targets. In a two-sided graph it is `_pairs` itself
        self.past: Adjacency  # each pair of the past, at one of its ends
        self.has_past: Mask  # by local index, once the Grouper has mirrored the past
        self.lifted: list[Adjacency]  # the window's lists. Their weights are the factors by which groups raise p

    def turn_rows(self) -> None:
        """Start sending each row to its source. In a one-sided graph, a pair's two directions must first meet."""
        rows = self._rows
        assert rows.weights is not None
        offsets, neighbours = gather(rows.neighbours, rows.plain[0], rows.lengths())
        _, times = gather(rows.weights, rows.plain[0], rows.lengths())
        self._worker.create(Turner, Adjacency(offsets, neighbours, times))

    def turn_pairs(self) -> PeriodCounts:
        """Find the pairs, and send the window's to their other ends, each with whether the past knows it."""
        if self._store.layout.bipartite:
            self._pairs, self.past, past_rows = self._tally(None)
            self._paid = self._pairs
        else:
            self._pairs, self.past, past_rows = self._tally(self._worker.part(Turner).finish())
            self._paid, _, _ = self._tally(None)  # slots of time belong to the end that was paid
        is_known = self._pairs.past_rows > 0
        self._worker.create(Turner, replace(self._pairs.lists, weights=is_known.view(np.uint8)))
        return PeriodCounts(
            rows=int(self._pairs.rows.sum()),
            pairs=len(is_known),
            past_rows=past_rows,
            past_pairs=len(self.past),
            returning_pairs=int(is_known.sum()),
            first=int(self._paid.first_times.min(initial=2**63 - 1)),
            last=int(self._paid.first_times.max(initial=-(2**63))),
        )

    def show_window(self) -> int:
        """Make the window's pairs the Store's view. Return how many ends of edges this worker holds."""
        self._mirror = self._worker.part(Turner).finish()
        view = View(self._pairs.lists, self._mirror.unweighted())
        self._store.keep_view(view)
        halves = list(view.halves)
        separate_paid = [] if self._paid is self._pairs else [self._paid.lists]
        self.lifted = [replace(lists, weights=np.ones(len(lists), np.float32)) for lists in halves + separate_paid]
        return sum(map(len, halves))

    def turn_past(self) -> None:
        self._worker.create(Turner, self.past)

    def apply_past(self, habit: float) -> None:
        """Raise the links' products by their groups' lift, and add `habit` for the pairs that the past knows."""
        lenses = self._worker.part(Lenses)
        once, mirror = lenses.links.halves
        products = [once.weights, mirror.weights]
        is_known = [self._pairs.past_rows > 0, self._mirror.weights]
        if self._paid is not self._pairs:
            products.append(products_of(self._worker, self._paid.lists, lenses.links.degrees, lenses.degrees))
            is_known.append(self._paid.past_rows > 0)
        for own, lifted, known in zip(products, self.lifted, is_known, strict=True):
            assert own is not None and known is not None
            own *= lifted.weights
            own += np.float32(habit) * known
        self._products: F32 = np.asarray(products[0])
        self._paid_products: F32 = np.asarray(products[0 if self._paid is self._pairs else -1])
        del self.lifted, self.past, self._mirror

    def count_repeats(self, rows_a_past_row: float) -> int:
        """Return how many pairs repeat. A pair's earlier rate is its past rows times the argument."""
        earlier_rates = np.maximum(self._pairs.past_rows * rows_a_past_row, 1)
        self._repeats = np.flatnonzero(self._pairs.rows >= REPEAT_FACTOR * earlier_rates)
        return len(self._repeats)

    def turn_repeats(self, share: float) -> None:
        """Start mirroring the pairs that repeat. Their products are scaled by their `share` of all pairs."""
        pairs, kept = self._pairs, self._repeats
        products = self._products[kept] * np.float32(share)
        self._once = Adjacency(np.searchsorted(kept, pairs.lists.offsets), pairs.lists.neighbours[kept], products)
        self._facts: dict[str, Array] = {"rows": pairs.rows[kept], "past_rows": pairs.past_rows[kept]}
        self._worker.create(Turner, self._once)

    def show_repeats(self) -> None:
        """Make the repeats the current lens. It keeps the links' bands, so naming a member costs the same."""
        lenses, mirror = self._worker.part(Lenses), self._worker.part(Turner).finish()
        eligible = lenses.links.eligible & (self._once.lengths() + mirror.lengths() > 0)
        lenses.current = replace(lenses.links, once=self._once, mirror=mirror, eligible=eligible, facts=self._facts)

    def turn_slots(self, start: int, slot_length: int) -> int:
        """Give each target a vertex for each slot in which its pairs first occur. Return how many vertices there are.

        The accounts come first, with empty lists. An edge's product is scaled by its slot's share of the target's
        pairs.
        """
        lenses, paid = self._worker.part(Lenses), self._paid
        lenses.current = lenses.links  # which lets the last lens go
        slots = ((paid.first_times - start) // slot_length).astype(np.uint8)
        cursors = np.empty(SLOTS + 1, np.int64)
        order, stops = np.empty((2, len(slots)), np.int64)
        accounts = np.empty(len(slots), np.uint32)
        count = pair_kernels.split_by_slot(paid.lists.offsets, slots, cursors, order, stops, accounts)
        self._slot_accounts = accounts[:count]
        offsets = np.concatenate([np.zeros(len(self._store.ids) + 1, np.int64), stops[:count]])
        if len(offsets) > MISSING >> self._worker.bits:
            raise InputError("The window has too many pairs to cut its targets into slots of time. Shorten it.")
        sizes = np.diff(stops[:count], prepend=0)
        shares = (sizes / paid.lists.lengths()[self._slot_accounts]).astype(np.float32)
        products = self._paid_products[order] * np.repeat(shares, sizes)
        self._once = Adjacency(offsets, paid.lists.neighbours[order], products)
        self._facts = {"time": paid.first_times[order]}
        self._worker.create(Turner, self._once)
        return len(offsets) - 1

    def show_slots(self, most_vertices: int) -> I64:
        """Make the payers and the slots the two sides of the current lens, and return its population.

        `most_vertices` is the most that `turn_slots` returned on any worker.
        """
        lenses, mirror = self._worker.part(Lenses), self._worker.part(Turner).finish()
        degrees = (self._once.lengths() + mirror.lengths()).astype(np.uint32)
        is_slot = np.arange(len(degrees)) >= len(self._store.ids)
        may_join = np.concatenate([lenses.links.eligible, lenses.links.eligible[self._slot_accounts]])
        lenses.current = Lens(
            once=self._once,
            mirror=mirror,
            degrees=degrees,
            bands=chance.bands_of(degrees, is_slot),
            eligible=may_join & (degrees > 0),
            span=self._worker.span(most_vertices),
            slot_accounts=self._slot_accounts,
            facts=self._facts,
        )
        del self._once, self._facts
        return lenses.current.population()

    def newcomers(self, numbers: U32) -> U32:
        """Those of the accounts here that have no pair in the past."""
        own = self._worker.own_vertices(numbers)
        return self._worker.numbers(own[~self.has_past[own]])

    def _tally(self, turned: Adjacency | None) -> tuple[_WindowPairs, Adjacency, int]:
        """The window's pairs, the past's, and the past's number of rows. With `turned` rows, pairs have no order."""
        rows, vertices = self._rows, len(self._store.ids)
        no_rows = Adjacency(np.zeros(vertices + 1, np.int64), np.zeros(0, np.uint32), np.zeros(0, np.int64))
        others = no_rows if turned is None else turned
        lengths = rows.lengths() + others.lengths()
        room = int(lengths.sum())  # only the pages that are written take memory
        scratch = (np.zeros(self._store.span, np.uint32), np.empty((lengths.max(initial=0), 4), np.int64))
        offsets, past_offsets = np.zeros((2, vertices + 1), np.int64)
        neighbours, window_rows, past_rows, past_neighbours = (np.empty(room, np.uint32) for _ in range(4))
        first_times = np.empty(room, np.int64)
        rows_in_past = pair_kernels.tally_pairs(
            self._worker.numbers(np.arange(vertices, dtype=np.uint32)),
            *weighted(rows),
            *weighted(others),
            turned is not None,
            *self._bounds,
            *scratch,
            offsets,
            neighbours,
            window_rows,
            past_rows,
            first_times,
            past_offsets,
            past_neighbours,
        )
        used = slice(offsets[-1])
        window = _WindowPairs(
            Adjacency(offsets, neighbours[used]), window_rows[used], past_rows[used], first_times[used]
        )
        return window, Adjacency(past_offsets, past_neighbours[: past_offsets[-1]]), rows_in_past
