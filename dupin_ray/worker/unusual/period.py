"""A live graph's rows as the pairs of a window and of its past, and the three lenses that are made of them.

The *window* is the rows that are searched, and the *past* the rows before them. The lenses are the window's *links*,
which are its distinct pairs, its pairs that repeat, and its links with each target cut into *slots* of time. An edge's
*product* is what chance expects of it, as `base/chance.py` defines it.

A method whose name begins with `turn` starts a Turner, which sends each entry of some lists to its far end and so makes
their mirror. The driver runs that to its end before the next method. A method whose name begins with `show` takes the
mirror, and makes the graph the one to be searched. The driver calls them in this order:

1. `turn_rows` in a one-sided graph, and then `turn_pairs` and `show_window`.
2. `turn_past` for the Grouper, if the past has any pair, and then `apply_past`, which completes the links.
3. `count_repeats`, and if there are any, `turn_repeats` and `show_repeats`.
4. `turn_slots` and `show_slots`, for each way of cutting the window into slots.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import F32, I64, U32, Array, Mask
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import MISSING
from dupin_ray.kernels.unusual import pairs as pair_kernels
from dupin_ray.kernels.unusual.pairs import SLOTS, TALLY_COLUMNS
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.editing.ledger import Ledger
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.unusual.lens import Lens, Lenses, products_of, weighted
from dupin_ray.worker.unusual.turning import Turner
from dupin_ray.worker.worker import Worker

REPEAT_FACTOR = 4  # a pair repeats if it has so many times its earlier rate of rows, and at least so many rows
_TIME_RANGE = np.iinfo(np.int64)


class PeriodCounts(NamedTuple):
    """One worker's part of the window and of the past. Loops are not counted."""

    rows: int  # these two are the window's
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
    rows: U32  # the pair's rows in the window
    past_rows: U32  # and in the past
    first_times: I64  # the time of its first row in the window


class Period:
    """A worker's part that makes the lenses. The past is from `past_from` up to `since`, and the window all after."""

    def __init__(self, worker: Worker, past_from: int, since: int) -> None:
        self._worker = worker
        self._store = worker.part(Store)
        self._past_from = past_from
        self._since = since
        self._rows = worker.part(Ledger).timed_rows()  # each in the list of its target, with its time as its weight
        self._pairs: _WindowPairs  # each pair of the window once. In a one-sided graph they have no direction
        self._paid: _WindowPairs  # the ordered pairs, at their targets. In a two-sided graph it is `_pairs` itself
        self.past: Adjacency  # each pair of the past, at one of its ends
        self.has_past: Mask  # by local index, whether the vertex has a pair in the past. The Grouper sets it
        # These are the window's `once` and `mirror`, and then `_paid` if that is not `_pairs`. A weight is the edge's
        # *lift*: the factor on its product, which the Grouper raises from 1 for an edge within a group of the past.
        self.lifted: list[Adjacency]
        self._once: Adjacency  # of the lens that is being made, from its `turn` method to its `show` method
        self._facts: dict[str, Array]  # of the entries of `_once`

    def turn_rows(self) -> None:
        """Start sending each row to its source. In a one-sided graph, a pair's two directions must first meet."""
        rows = self._rows
        assert rows.weights is not None
        starts, _, _ = rows.arrays
        # The Ledger's lists have gaps, and a Turner needs a copy without them.
        offsets, neighbours = gather(rows.neighbours, starts, rows.lengths())
        _, times = gather(rows.weights, starts, rows.lengths())
        self._worker.create(Turner, Adjacency(offsets, neighbours, times))

    def turn_pairs(self) -> PeriodCounts:
        """Tally the rows into pairs, and return the counts. Start mirroring the window's pairs.

        Each is sent with a weight of 1 if the past has the pair too, and otherwise 0.
        """
        if self._store.layout.bipartite:
            self._pairs, self.past, past_rows = self._tally(turned=None)
            self._paid = self._pairs
        else:
            self._pairs, self.past, past_rows = self._tally(turned=self._worker.part(Turner).finish())
            self._paid, _, _ = self._tally(turned=None)  # slots of time belong to the end that was paid
        is_known = self._pairs.past_rows > 0
        self._worker.create(Turner, replace(self._pairs.lists, weights=is_known.view(np.uint8)))
        return PeriodCounts(
            rows=int(self._pairs.rows.sum()),
            pairs=len(is_known),
            past_rows=past_rows,
            past_pairs=len(self.past),
            returning_pairs=int(is_known.sum()),
            first=int(self._paid.first_times.min(initial=_TIME_RANGE.max)),
            last=int(self._paid.first_times.max(initial=_TIME_RANGE.min)),
        )

    def show_window(self) -> int:
        """Make the window's pairs the Store's view. Return how many ends of edges this worker holds."""
        self._mirror = self._worker.part(Turner).finish()  # Its weights say which pairs the past has.
        view = View(self._pairs.lists, self._mirror.unweighted())
        self._store.keep_view(view)
        halves = list(view.halves)
        separate_paid = [] if self._paid is self._pairs else [self._paid.lists]
        self.lifted = [replace(lists, weights=np.ones(len(lists), np.float32)) for lists in halves + separate_paid]
        return sum(map(len, halves))

    def turn_past(self) -> None:
        """Start mirroring the past's pairs. The Grouper takes the mirror."""
        self._worker.create(Turner, self.past)

    def apply_past(self, habit: float) -> None:
        """Raise the links' products by their groups' lift, and add `habit` for the pairs that the past has.

        The products change in place. The past and the lifts are then let go.
        """
        lenses = self._worker.part(Lenses)
        once, mirror = lenses.links.halves
        # These two lists go with `lifted`.
        products = [once.weights, mirror.weights]
        is_known = [self._pairs.past_rows > 0, self._mirror.weights]
        if self._paid is not self._pairs:
            products.append(products_of(self._worker, self._paid.lists, lenses.links.degrees, lenses.degrees))
            is_known.append(self._paid.past_rows > 0)
        for raised, lifted, known in zip(products, self.lifted, is_known, strict=True):
            assert raised is not None and known is not None
            raised *= lifted.weights
            raised += np.float32(habit) * known
        self._products: F32 = np.asarray(once.weights)  # of the entries of `_pairs`
        self._paid_products: F32 = self._products if self._paid is self._pairs else np.asarray(products[-1])
        del self.lifted, self.past, self._mirror

    def count_repeats(self, rows_a_past_row: float) -> int:
        """Find the pairs here that repeat, and return how many there are.

        A pair's earlier rate is its rows in the past times `rows_a_past_row`, which scales them to the window.
        """
        earlier_rates = np.maximum(self._pairs.past_rows * rows_a_past_row, 1)
        self._repeats = np.flatnonzero(self._pairs.rows >= REPEAT_FACTOR * earlier_rates)
        return len(self._repeats)

    def turn_repeats(self, share: float) -> None:
        """Start mirroring the pairs that repeat. Their products are scaled by their `share` of all pairs."""
        pairs = self._pairs
        kept = self._repeats  # places among the entries of `pairs`, in rising order
        products = self._products[kept] * np.float32(share)
        offsets = np.searchsorted(kept, pairs.lists.offsets)
        self._once = Adjacency(offsets, pairs.lists.neighbours[kept], products)
        self._facts = {"rows": pairs.rows[kept], "past_rows": pairs.past_rows[kept]}
        self._worker.create(Turner, self._once)

    def show_repeats(self) -> None:
        """Make the repeats the current lens.

        It keeps the links' degrees and bands, so that a ring is charged the same for the choice of its members.
        """
        lenses = self._worker.part(Lenses)
        mirror = self._worker.part(Turner).finish()
        eligible = lenses.links.eligible & (self._once.lengths() + mirror.lengths() > 0)
        lenses.current = replace(lenses.links, once=self._once, mirror=mirror, eligible=eligible, facts=self._facts)

    def turn_slots(self, start: int, slot_length: int) -> int:
        """Give each target a vertex for each slot in which its pairs first occur. Return how many vertices there are.

        Slots of `slot_length` follow each other from the time `start`. Among the vertices the accounts come first, with
        empty lists. An edge's product is scaled by its slot's share of the target's pairs.
        """
        lenses = self._worker.part(Lenses)
        paid = self._paid
        lenses.current = lenses.links  # which lets the last lens go

        # Cut each target's list into a list for each slot. `order` has the places in `paid` of the new lists' entries.
        slots = ((paid.first_times - start) // slot_length).astype(np.uint8)
        cursors = np.empty(SLOTS + 1, np.int64)
        order, stops = np.empty((2, len(slots)), np.int64)
        accounts = np.empty(len(slots), np.uint32)
        count = pair_kernels.split_by_slot(paid.lists.offsets, slots, cursors, order, stops, accounts)
        self._slot_accounts = accounts[:count]
        offsets = np.concatenate([np.zeros(len(self._store.ids) + 1, np.int64), stops[:count]])
        most_vertices = MISSING >> self._worker.bits  # that one worker can give 32-bit numbers
        if len(offsets) > most_vertices:
            raise InputError("The window has too many pairs to cut its targets into slots of time. Shorten it.")

        sizes = np.diff(stops[:count], prepend=0)
        shares = (sizes / paid.lists.lengths()[self._slot_accounts]).astype(np.float32)
        products = self._paid_products[order] * np.repeat(shares, sizes)
        self._once = Adjacency(offsets, paid.lists.neighbours[order], products)
        self._facts = {"time": paid.first_times[order]}
        self._worker.create(Turner, self._once)
        return len(offsets) - 1

    def show_slots(self, most_vertices: int) -> I64:
        """Make the payers and the slots the two sides of the current lens, and count its vertices here by band.

        `most_vertices` is the most that `turn_slots` returned on any worker.
        """
        lenses = self._worker.part(Lenses)
        mirror = self._worker.part(Turner).finish()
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
        """Among these vertex numbers, return those of the accounts that are here and have no pair in the past."""
        own = self._worker.own_vertices(numbers)
        return self._worker.numbers(own[~self.has_past[own]])

    def _tally(self, turned: Adjacency | None) -> tuple[_WindowPairs, Adjacency, int]:
        """Return the window's pairs, the past's pairs, and the past's number of rows.

        Without `turned`, pairs are ordered, and each is listed at its target. `turned` has the rows in the lists of
        their sources. With it, the two directions of a pair are one, which is listed at the end with the higher number.
        """
        rows = self._rows
        vertices = len(self._store.ids)
        no_rows = Adjacency(np.zeros(vertices + 1, np.int64), np.zeros(0, np.uint32), np.zeros(0, np.int64))
        folded = turned is not None
        others = no_rows if turned is None else turned
        lengths = rows.lengths() + others.lengths()
        places = np.zeros(self._store.span, np.uint32)  # These two are the kernel's scratch.
        tally = np.empty((lengths.max(initial=0), TALLY_COLUMNS), np.int64)

        room = int(lengths.sum())  # Every row may be a pair of its own. Only the pages that are written take memory.
        offsets, past_offsets = np.zeros((2, vertices + 1), np.int64)
        neighbours, window_rows, past_rows, past_neighbours = (np.empty(room, np.uint32) for _ in range(4))
        first_times = np.empty(room, np.int64)
        rows_in_past = pair_kernels.tally_pairs(
            self._worker.numbers(np.arange(vertices, dtype=np.uint32)),
            *weighted(rows),
            *weighted(others),
            folded,
            self._past_from,
            self._since,
            places,
            tally,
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
            lists=Adjacency(offsets, neighbours[used]),
            rows=window_rows[used],
            past_rows=past_rows[used],
            first_times=first_times[used],
        )
        past = Adjacency(past_offsets, past_neighbours[: past_offsets[-1]])
        return window, past, rows_in_past
