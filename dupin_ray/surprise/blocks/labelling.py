"""Many disjoint rings in one graph, scored and polished together. The graph is a piece, or a worker's share.

Polishing moves each vertex to the ring whose surprise it raises most. `base/chance.py` has the formula, with its rate
r, its evidence and its bands.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U8, U32, Array
from dupin_ray.base.chance import BANDS, SIDE_BANDS, Chance
from dupin_ray.surprise.blocks import ring_kernels
from dupin_ray.surprise.blocks.graph import ChanceGraph
from dupin_ray.worker.bitmaps import bitmap_of


class Membership(NamedTuple):
    """Some vertices, by number, with the ring and the band of each."""

    numbers: U32
    rings: I32
    bands: U8


class Labelling:
    """The ring of every vertex in the whole graph, and the edges of the local vertices, whose lists `graph` has.

    `numbers` has the number of each vertex here, by local index. `together` runs a function on each thread that may be
    used, and passes it the counter from which a kernel draws its work.
    """

    def __init__(
        self,
        graph: ChanceGraph,
        chance: Chance,
        numbers: U32,
        together: Callable[[Callable[[I64], Any]], None],
    ) -> None:
        self._graph = graph
        self._chance = chance
        self._numbers = numbers
        self._together = together
        self.labels = np.full(graph.span, -1, np.int32)  # by vertex number, each vertex's ring or -1
        # These are the members of all rings, wherever they are. `labels` always agrees with them.
        self.everyone = Membership(np.zeros(0, np.uint32), np.zeros(0, np.int32), np.zeros(0, np.uint8))
        self.members = np.zeros(0, np.uint32)  # the local indices of the vertices here that are in a ring
        self.count = 0  # of rings, some of which may have lost all their members

    def adopt(self, everyone: Membership, own: U32, count: int) -> None:
        """Replace the rings by `count` new ones, whose members are `everyone`. `own` are the members here, by index."""
        self.labels[self.everyone.numbers] = -1
        self.labels[everyone.numbers] = everyone.rings
        self.everyone = everyone
        self.members = own
        self.count = count

    @property
    def rings(self) -> I32:
        """The ring of each of `members`."""
        return self.labels[self._numbers[self.members]]

    def inside(self, rates: F64 | None = None) -> I64:
        """For each of `members`, the number of its edges within its ring, or with `rates` (rings,) their evidence."""
        sums = np.zeros(len(self.members), np.int64)
        boosts = None if rates is None else rates * self._chance.total_volume
        rings = self.rings
        for half in self._graph.halves:
            ring_kernels.sum_inside(self.members, rings, *half.with_weights, self.labels, boosts, sums)
        return sums

    def end_counts(self) -> Array:
        """For each ring, how many ends of its edges are here. Over the whole graph that makes twice its edges."""
        return np.bincount(self.rings, weights=self.inside(), minlength=self.count)

    def rates(self, end_counts: Array) -> F64:
        """Each ring's r, from its `end_counts` summed over the whole graph."""
        sources, targets = self._side_sizes()
        return self._chance.rates(end_counts / 2, sources, targets)

    def moved(self, rates: F64, movers: U32) -> tuple[U32, Membership]:
        """The members here, once each of the local vertices `movers` has gone where it adds the most surprise.

        Return their local indices and their membership. Nothing changes until `adopt`.
        """
        picked = self._picked_rings(movers, rates)
        is_mover = np.zeros(len(self._numbers), bool)
        is_mover[movers] = True
        is_waiting = ~is_mover[self.members]
        has_ring = picked >= 0
        own = np.concatenate([self.members[is_waiting], movers[has_ring]])
        own_rings = np.concatenate([self.rings[is_waiting], picked[has_ring]])
        return own, Membership(self._numbers[own], own_rings, self._graph.bands[own])

    def _picked_rings(self, movers: U32, rates: F64) -> I32:
        """For each of the local vertices `movers`, the ring whose surprise it raises most, or -1 if it raises none."""
        graph = self._graph
        numbers = self._numbers[movers]
        in_ring = bitmap_of(graph.span, self.everyone.numbers)
        boosts: F64 = rates * self._chance.total_volume
        pair_costs = self._pair_costs(rates)
        census = self._census()
        picked = np.empty(len(movers), np.int32)

        def pick_on_thread(ticket: I64) -> None:
            ties = np.zeros(self.count, np.int64)
            touched = np.empty(self.count + 1, np.int32)
            ring_kernels.pick_rings(
                ticket,
                movers,
                numbers,
                graph.bands,
                *graph.once.with_weights,
                *graph.mirror.with_weights,
                in_ring,
                self.labels,
                boosts,
                pair_costs,
                census,
                self._chance.population,
                ties,
                touched,
                picked,
            )

        self._together(pick_on_thread)
        return picked

    def _census(self) -> Array:
        """How many members each ring has in each band, as an array (rings, BANDS)."""
        cells = self.everyone.rings.astype(np.int64) * BANDS + self.everyone.bands
        return np.bincount(cells, minlength=self.count * BANDS).astype(np.int32).reshape(self.count, BANDS)

    def _side_sizes(self) -> tuple[I64, I64]:
        """How many sources each ring has, and how many targets. All members of a one-sided ring are sources."""
        is_target = self.everyone.bands >= SIDE_BANDS
        sizes = np.bincount(2 * self.everyone.rings + is_target, minlength=2 * self.count)
        return sizes[0::2], sizes[1::2]

    def _pair_costs(self, rates: F64) -> F64:
        """For each ring, r times the pairs that a vertex has in it, by its side and by whether it is a member now."""
        sources, targets = self._side_sizes()
        partners = np.zeros((self.count, 2, 2))  # by ring, by side (source, target), and by membership (no, yes)
        if self._chance.two_sided:
            partners[:, 0] = targets[:, None]
            partners[:, 1] = sources[:, None]
        else:
            partners[:, 0] = sources[:, None] - np.arange(2)  # A member is not its own partner.
        return partners * rates[:, None, None]
