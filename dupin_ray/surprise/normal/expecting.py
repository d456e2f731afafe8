"""What chance expects of each of the window's links, and which accounts may be in a ring.

A link's *product* is its rate times the graph's scale, as `base/chance.py` defines it. Without a past it is the product
of its ends' degrees. A past multiplies that by the *lift* of a group that has both ends, and adds the *habit* if the
past has the pair. `docs/detection.md` has the formulas.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dupin_ray.base.arrays import F32, I64, U8, U32, Array, Mask, pieces
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.constants import TARGET
from dupin_ray.search.transposing import transpose
from dupin_ray.surprise.normal import group_kernels
from dupin_ray.surprise.normal.grouping import Grouper, PastGroups, find_groups
from dupin_ray.surprise.normal.growth import Growth, count_growth, growth_warnings, surging_sides
from dupin_ray.surprise.normal.lifting import Lifter, lift_groups
from dupin_ray.surprise.pairs import WindowPairs
from dupin_ray.surprise.window import JudgedWindow
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.building.transposing import Transposer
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

    def start_past_mirror(self) -> None:
        self._worker.create(Transposer, self._worker.part(WindowPairs).past)

    def start_grouping(self, past_scale: int) -> Growth:
        """Hand the past and its mirror to a Grouper, and count the accounts that are new."""
        worker = self._worker
        pairs = worker.part(WindowPairs)
        past = (pairs.past, worker.part(Transposer).finish())
        del pairs.past
        past_degrees = self.past_degrees = (past[0].lengths() + past[1].lengths()).astype(np.uint32)
        self.is_new = past_degrees == 0
        is_early = _has_weight(past[0]) | _has_weight(past[1])
        unweighted = tuple(half.unweighted() for half in past)
        worker.create(Grouper, unweighted, past_scale)
        return count_growth(self.degrees, past_degrees, is_early, (worker.part(Store).ids.tags & TARGET) > 0)

    def past_degrees_of(self, numbers: U32) -> I64:
        """The degree in the past of each of these accounts that is here, and 0 for the others."""
        worker = self._worker
        own = worker.by_owner(numbers)[worker.rank]
        degrees = np.zeros(len(numbers), np.int64)
        degrees[own] = self.past_degrees[worker.own_vertices(numbers[own])]
        return degrees

    def start_lifting(self, scale: int) -> None:
        self._worker.create(Lifter, scale, *self._everyone, self._distinct_lists())
        del self._everyone

    def apply_past(self, habit: float) -> None:
        """Raise the products by the Lifter's lifts, and add `habit` to those of the pairs that the past has."""
        worker = self._worker
        pairs = worker.part(WindowPairs)
        is_known: list[Any] = [pairs.pairs.past_rows > 0, pairs.mirror.weights, pairs.paid.past_rows > 0]
        for lists, lifts, known in zip(self._distinct_lists(), worker.part(Lifter).lifts, is_known, strict=False):
            products: F32 = np.asarray(lists.weights)
            products *= lifts
            products += np.float32(habit) * known
        worker.drop(Lifter, PastGroups)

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
    ends = 1 if two_sided else 2  # A graph's scale is its number of edges, or twice that if it is one-sided.
    team.defer(Normal.start_past_mirror)
    transpose(team)
    growth = Growth(*np.sum(team.call(Normal.start_grouping, ends * counts.past_pairs), axis=0))
    find_groups(team)
    team.defer(Normal.start_lifting, ends * counts.pairs)
    lift_groups(team)
    # The share of the past's pairs that came back is added to the rate of each.
    team.defer(Normal.apply_past, ends * counts.pairs * counts.returning_pairs / counts.past_pairs)
    return surging_sides(growth, window), growth_warnings(growth, window)


def _has_weight(lists: Adjacency) -> Mask:
    """Whether each list, of lists without gaps, has an entry whose weight is not 0."""
    weighted_places: Array = np.flatnonzero(np.asarray(lists.weights))
    return np.diff(np.searchsorted(weighted_places, lists.offsets)) > 0
