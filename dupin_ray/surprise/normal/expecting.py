"""What chance expects of each of the window's links, and which accounts may be in a ring.

Each link gets the product p M of `base/chance.py`. Without a past that is the product of its ends' degrees. A past
multiplies it by the lift of a group that has both ends (`lifting.py`). If the past has the pair itself, p also rises by
the rate at which such pairs return. `docs/detection.md` has the formulas.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dupin_ray.base.arrays import F32, I64, U8, U32, Mask, pieces
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.constants import TARGET
from dupin_ray.surprise.normal import group_kernels
from dupin_ray.surprise.normal.grouping import find_groups
from dupin_ray.surprise.normal.growth import Growth, count_growth, growth_warnings, surging_sides
from dupin_ray.surprise.normal.lifting import Lifter, lift_groups
from dupin_ray.surprise.normal.past_groups import PastGroups
from dupin_ray.surprise.pairs import WindowPairs
from dupin_ray.surprise.window import JudgedWindow
from dupin_ray.worker.bitmaps import bitmap_of, mask_of, where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.callbacks import BATCH, PeeledVertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts


class Normal:
    """A worker's part that holds what is normal for the Store's view. `learn_normal` makes it.

    `is_benign` is the user's callback, which names accounts that may be in no ring.
    """

    def __init__(self, worker: Worker, is_benign: Callable[[Any], Any] | None, has_window: bool) -> None:
        self._worker = worker
        store = worker.part(Store)
        self.once, self.mirror = store.view.halves  # In the end their weights are their products.
        # These are the ordered pairs at their targets, if the graph is one-sided with a window, or else `once`.
        self.paid = worker.part(WindowPairs).paid.lists if has_window else self.once

        # These go by local index.
        self.degrees: U32 = (self.once.lengths() + self.mirror.lengths()).astype(np.uint32)
        self.eligible: Mask = (self.degrees > 0) & ~store.benign  # whether the account may be in a ring
        self.is_new: Mask = np.zeros(len(self.degrees), bool)  # whether there is a past, and the account is not in it
        self.past_degrees: U32 = np.zeros(len(self.degrees), np.uint32)
        if is_benign is not None:
            self._leave_out_named(is_benign)

    @broadcasts
    def tell_degrees(self) -> tuple[U32, U8]:
        """Send everyone the degrees here, and a packed bit for each vertex that says whether it is a target."""
        return self.degrees, np.packbits(self._worker.part(Store).ids.tags & TARGET)

    def multiply_degrees(self, inbox: list[tuple[U32, U8]]) -> None:
        """Give each link the product of its ends' degrees."""
        degrees = self._worker.interleave([own for own, _ in inbox])
        is_target = self._worker.interleave([np.unpackbits(bits, count=len(own)).view(bool) for own, bits in inbox])
        self._everyone = (degrees, is_target)  # by vertex number, until the Lifter takes them

        def weighed(lists: Adjacency) -> Adjacency:
            products = np.empty(len(lists), np.float32)
            arrays = (*lists.arrays, self.degrees, degrees, products)
            self._worker.together(lambda ticket: group_kernels.multiply_degrees(ticket, *arrays))
            return replace(lists, weights=products)

        is_paid_apart = self.paid is not self.once
        self.once, self.mirror = weighed(self.once), weighed(self.mirror)
        self.paid = weighed(self.paid) if is_paid_apart else self.once

    def knows_past(self) -> bool:
        """Whether an earlier search has left the groups of this very past here."""
        worker = self._worker
        return worker.has(PastGroups) and worker.part(PastGroups).is_of(worker.part(WindowPairs).past)

    def tell_early(self) -> list[U8]:
        """Send each worker a packed bit for each of its vertices, set if a pair here has it before the last stretch."""
        worker = self._worker
        past, span = worker.part(WindowPairs).past, worker.part(Store).span
        is_early = mask_of(bitmap_of(span, past.neighbours[np.asarray(past.weights).view(bool)]), span)
        return [np.packbits(is_early[rank :: 1 << worker.bits]) for rank in range(worker.size)]

    def count_new(self, inbox: list[U8]) -> Growth:
        """Take the past's degrees from the PastGroups, let its pairs go, and count the accounts that are new."""
        worker = self._worker
        pairs, learned = worker.part(WindowPairs), worker.part(PastGroups)
        learned.widen(span=len(self._everyone[0]))
        self.past_degrees = learned.degrees
        self.is_new = self.past_degrees == 0
        is_early = np.unpackbits(np.bitwise_or.reduce(inbox), count=len(self.degrees)).view(bool)
        is_early |= _has_weight(pairs.past)
        del pairs.past
        return count_growth(self.degrees, self.past_degrees, is_early, (worker.part(Store).ids.tags & TARGET) > 0)

    def past_degrees_of(self, numbers: U32) -> I64:
        """The degree in the past of each of these accounts that is here, and 0 for the others."""
        worker = self._worker
        own = worker.by_owner(numbers)[worker.rank]
        degrees = np.zeros(len(numbers), np.int64)
        degrees[own] = self.past_degrees[worker.own_vertices(numbers[own])]
        return degrees

    def start_lifting(self, total_volume: int) -> None:
        self._worker.create(Lifter, total_volume, *self._everyone, self._distinct_lists())
        del self._everyone

    def apply_past(self, return_product: float) -> None:
        """Raise the products by the Lifter's lifts, and add `return_product` for the pairs that the past has."""
        worker = self._worker
        pairs = worker.part(WindowPairs)
        is_known: list[Any] = [pairs.pairs.past_rows > 0, pairs.mirror.weights, pairs.paid.past_rows > 0]
        for lists, lifts, known in zip(self._distinct_lists(), worker.part(Lifter).lifts, is_known, strict=False):
            products: F32 = np.asarray(lists.weights)
            products *= lifts
            products += np.float32(return_product) * known
        worker.drop(Lifter)
        if worker.part(Store).layout.is_final:  # No later search will want them.
            worker.drop(PastGroups)

    def _distinct_lists(self) -> list[Adjacency]:
        return [self.once, self.mirror] if self.paid is self.once else [self.once, self.mirror, self.paid]

    def _leave_out_named(self, is_benign: Callable[[Any], Any]) -> None:
        """Ask the callback once about each eligible account. Nothing is peeled, so a peeling weight is a degree."""
        asked = where(self.eligible)
        for at in pieces(len(asked), BATCH):
            vertices = asked[at]
            batch = PeeledVertices(self._worker.part(Store), vertices, self.degrees[vertices].astype(np.float64))
            batch.degree = self.degrees[vertices].astype(np.int64)
            self.eligible[vertices] = ~ask("is_benign", is_benign, batch).astype(bool)


def learn_normal(
    team: Team, two_sided: bool, window: JudgedWindow | None, is_benign: Callable[[Any], Any] | None
) -> tuple[Mask, list[str]]:
    """Give the workers their Normal. Return the sides on which new accounts surge, and any warnings."""
    team.create(Normal, is_benign, window is not None)
    team.relay(Normal.tell_degrees, Normal.multiply_degrees)
    if window is None or not window.counts.past_pairs:
        return np.zeros(2, bool), []
    counts = window.counts
    ends = 1 if two_sided else 2  # An edge counts once in the total volume, or twice in a one-sided graph.
    if not all(team.call(Normal.knows_past)):
        find_groups(team, ends * counts.past_pairs)
    growth = Growth(*np.sum(team.relay(Normal.tell_early, Normal.count_new), axis=0))
    team.defer(Normal.start_lifting, ends * counts.pairs)
    lift_groups(team)
    # The share of the past's pairs that came back is added to the rate of each.
    team.defer(Normal.apply_past, ends * counts.pairs * counts.returning_pairs / counts.past_pairs)
    return surging_sides(growth, window), growth_warnings(growth, window)


def _has_weight(lists: Adjacency) -> Mask:
    """Whether each list, of lists without gaps, has an entry whose weight is not 0."""
    has_entries = lists.lengths() > 0
    has_weight = np.zeros(len(has_entries), bool)
    has_weight[has_entries] = np.maximum.reduceat(np.asarray(lists.weights), lists.offsets[:-1][has_entries])
    return has_weight
