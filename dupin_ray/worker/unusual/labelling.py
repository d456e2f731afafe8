"""Many disjoint rings in one graph, scored and polished together. The graph is a remnant, or a share of a lens.

To *polish* is to move vertices to the rings whose surprise they raise most. `base/chance.py` defines a ring's rate r,
an edge's evidence and a vertex's band.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U8, U32, Array
from dupin_ray.base.chance import BANDS, SIDE_BANDS, Chance
from dupin_ray.kernels.unusual import rings as ring_kernels
from dupin_ray.worker.bitmaps import bitmap_of
from dupin_ray.worker.unusual.lens import Lens, weighted


class Membership(NamedTuple):
    """Some vertices, by number, with the ring and the band of each."""

    numbers: U32
    rings: I32
    bands: U8


class Labelling:
    """Knows every ring's members, and the edges of the lens's own vertices.

    `numbers` are those of the lens's vertices. `turns` are two sets of them, which take turns to move: the sides of a
    two-sided graph, and random halves of a one-sided one. `together` runs a kernel on the threads that may be used.
    """

    def __init__(
        self,
        lens: Lens,
        chance: Chance,
        numbers: U32,
        turns: tuple[U32, U32],
        together: Callable[[Callable[[I64], Any]], None],
    ) -> None:
        self._lens, self._chance, self._numbers, self._turns, self._together = lens, chance, numbers, turns, together
        self.labels = np.full(lens.span, -1, np.int32)  # by vertex number
        self.everyone = Membership(np.zeros(0, np.uint32), np.zeros(0, np.int32), np.zeros(0, np.uint8))
        self.members = np.zeros(0, np.uint32)  # the lens's own vertices that are in a ring
        self.count = 0  # of rings, some of which may have lost all their members

    def adopt(self, everyone: Membership, own: U32, count: int) -> None:
        """Take these for the members of `count` rings. `own` are the local indices of those that are here."""
        self.labels[self.everyone.numbers] = -1
        self.labels[everyone.numbers] = everyone.rings
        self.everyone, self.members, self.count = everyone, own, count

    @property
    def rings(self) -> I32:
        """The ring of each of `members`."""
        return self.labels[self._numbers[self.members]]

    def inside(self, rates: F64 | None = None) -> I64:
        """For each of `members`, the number of its edges within its ring, or with `rates` their evidence."""
        sums = np.zeros(len(self.members), np.int64)
        boosts = None if rates is None else rates * self._chance.scale
        rings = self.rings
        for half in self._lens.halves:
            ring_kernels.sum_inside(self.members, rings, *weighted(half), self.labels, boosts, sums)
        return sums

    def ends(self) -> Array:
        """For each ring, the ends of its edges that are here."""
        return np.bincount(self.rings, self.inside(), self.count)

    def rates(self, ends: Array) -> F64:
        """Each ring's r, from all the ends of its edges."""
        return self._chance.rates(ends / 2, *self._sides())

    def moved(self, rates: F64, turn: int) -> tuple[U32, Membership]:
        """The members here, once each vertex whose turn it is has gone where it adds the most surprise.

        Return their local indices and their membership. Nothing changes until `adopt`.
        """
        lens, movers = self._lens, self._turns[turn % 2]
        in_ring = bitmap_of(lens.span, self.everyone.numbers)
        cells = self.everyone.rings.astype(np.int64) * BANDS + self.everyone.bands
        census: Array = np.bincount(cells, minlength=self.count * BANDS).astype(np.int32).reshape(self.count, BANDS)
        who = (movers, self._numbers[movers], lens.bands)
        graph = (*weighted(lens.once), *weighted(lens.mirror))
        boosts: F64 = rates * self._chance.scale
        rings = (in_ring, self.labels, boosts, self._pair_costs(rates), census)
        picked = np.empty(len(movers), np.int32)

        def pick(ticket: I64) -> None:
            scratch = (np.zeros(self.count, np.int64), np.empty(self.count + 1, np.int32))
            given = (*who, *graph, *rings, self._chance.population, *scratch)
            ring_kernels.pick_rings(ticket, *given, picked)

        self._together(pick)
        is_mover = np.zeros(len(self._numbers), bool)
        is_mover[movers] = True
        waiting = ~is_mover[self.members]
        own = np.concatenate([self.members[waiting], movers[picked >= 0]])
        own_rings = np.concatenate([self.rings[waiting], picked[picked >= 0]])
        return own, Membership(self._numbers[own], own_rings, lens.bands[own])

    def _sides(self) -> tuple[I64, I64]:
        """Each ring's sources and targets."""
        cells = 2 * self.everyone.rings + (self.everyone.bands >= SIDE_BANDS)
        sizes = np.bincount(cells, minlength=2 * self.count)
        return sizes[0::2], sizes[1::2]

    def _pair_costs(self, rates: F64) -> F64:
        """For each ring, r times the pairs that a vertex has in it, by its side and by whether it is a member now."""
        sources, targets = self._sides()
        partners = np.zeros((self.count, 2, 2))  # by ring, by side (source, target), and by membership (no, yes)
        if self._chance.two_sided:
            partners[:, 0] = targets[:, None]
            partners[:, 1] = sources[:, None]
        else:
            partners[:, 0] = sources[:, None] - np.arange(2)  # A member is not its own partner.
        return partners * rates[:, None, None]
