"""From remnants to rings that are polished against the whole lens.

To *polish* is to move vertices to the rings whose surprise they raise most. Each remnant is what thinning has left of
one *level*, a subgraph of the edges that chance explains worst.

The relay `Thinner.send`, `search`, `choose` gives every worker the same rings. One turn of polishing is the relay
`count`, `move`, `adopt`.
"""

import numpy as np

from dupin_ray.base.arrays import F64, U32
from dupin_ray.base.chance import SIDE_BANDS, Chance
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.unusual.candidates import NO_CANDIDATES, Candidates, choose_disjoint
from dupin_ray.worker.unusual.labelling import Labelling, Membership
from dupin_ray.worker.unusual.lens import Lenses
from dupin_ray.worker.unusual.remnant import Remnant
from dupin_ray.worker.unusual.thinning import RemnantShare
from dupin_ray.worker.worker import Worker, broadcasts


class Polisher:
    """A worker's part that finds the rings of the current lens. `labelling` has them, once `choose` has found any."""

    def __init__(self, worker: Worker, chance: Chance) -> None:
        self._worker = worker
        self._chance = chance
        self._lens = worker.part(Lenses).current
        self.labelling: Labelling

    @broadcasts
    def search(self, inbox: list[dict[int, RemnantShare]]) -> dict[int, Candidates]:
        """Search the remnants that were dealt to this worker, each on a thread. Send everyone the finds by level."""

        def search_level(level: int) -> Candidates:
            shares = [parcel[level] for parcel in inbox]
            return Remnant(shares, self._chance, self._lens.span).search()

        levels = list(inbox[0])  # Every parcel has the same levels.
        return dict(zip(levels, self._worker.map(search_level, levels), strict=True))

    def choose(self, inbox: list[dict[int, Candidates]]) -> int:
        """Choose among the candidates of all levels, as every worker does alike. Return how many rings that leaves."""
        worker, lens = self._worker, self._lens
        by_level = {level: found for parcel in inbox for level, found in parcel.items()}
        offers = [by_level[level] for level in sorted(by_level)]
        chosen = choose_disjoint([NO_CANDIDATES, *offers], lens.span)  # It needs an offer even if there is no level.
        if chosen.ring_count:
            numbers = worker.numbers(np.arange(len(lens.bands), dtype=np.uint32))
            self.labelling = Labelling(lens, self._chance, numbers, self._turns(), worker.together)
            own = worker.own_vertices(chosen.numbers)
            self.labelling.adopt(Membership(chosen.numbers, chosen.rings, chosen.bands), own, chosen.ring_count)
        return chosen.ring_count

    @broadcasts
    def count(self, turn: int) -> F64:
        """Begin a turn. Send everyone, for each ring, how many ends of its edges are here."""
        self._turn = turn
        return self.labelling.end_counts()

    @broadcasts
    def move(self, inbox: list[F64]) -> Membership:
        """Let each vertex here whose turn it is pick its ring. Send everyone the members that are then here."""
        rates = self.labelling.rates(np.sum(inbox, axis=0))
        self._own_members, membership = self.labelling.moved(rates, self._turn)
        return membership

    def adopt(self, inbox: list[Membership]) -> bool:
        """Make all workers' members from `move` the new rings. Return whether any vertex has moved."""
        labelling = self.labelling
        everyone = Membership._make(map(np.concatenate, zip(*inbox, strict=True)))
        same_size = len(everyone.numbers) == len(labelling.everyone.numbers)
        unchanged = same_size and np.array_equal(labelling.labels[everyone.numbers], everyone.rings)
        labelling.adopt(everyone, self._own_members, labelling.count)
        return not unchanged

    def _turns(self) -> tuple[U32, U32]:
        """Split the eligible vertices here in two: sources and targets, or in a one-sided graph random halves."""
        lens = self._lens
        vertices = where(lens.eligible)
        if self._chance.two_sided:
            moves_second = lens.bands[vertices] >= SIDE_BANDS
        else:
            moves_second = (lens.keys(self._worker.part(Store), vertices) & np.uint64(1)).astype(bool)
        return vertices[~moves_second], vertices[moves_second]
