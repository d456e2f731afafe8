"""What a worker can tell about a ring, once S is that ring."""

import numpy as np

from dupin_ray.base.arrays import F64
from dupin_ray.kernels.constants import HEAVIEST
from dupin_ray.worker.gathering import NO_ENDS, Gatherer, RingAccounts
from dupin_ray.worker.graph.adjacency import EDGE_ARITY
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.worker import Worker

COARSER_BY = 16  # If a member's weight in the whole graph does not fit the fixed point, so many bits are given up.


class RingReader:
    """The part that hands S to a Gatherer. `arity` is 2 under an edge metric, and k under a clique metric."""

    def __init__(self, worker: Worker, arity: int) -> None:
        self._worker = worker
        self._arity = arity
        self._peeler = worker.part(Peeler)

    def hand_over(self, ring: int, from_mirror: bool, evidence: bool) -> None:
        """Create the Gatherer of S, as the ring with this number, and with `evidence` of its edges too.

        `from_mirror` says which half of the view all workers read the edges from. A member's score is its peeling
        weight, which is what the ring would lose without it.
        """
        worker, members = self._worker, self._peeler.members
        ends, weights = self._peeler.edges(from_mirror, weighted=evidence)
        numbers = worker.numbers(members)
        accounts = RingAccounts(
            nodes=numbers,
            numbers=numbers,
            rings=np.full(len(members), ring, np.int32),
            scores=self._peeler.w[members],
            shares=self._shares(),
        )
        listed = (ends.copy() if evidence else NO_ENDS, weights)
        worker.create(Gatherer, accounts, ends, worker.part(Store).span, listed)

    def _shares(self) -> F64:
        """Each member's score in the ring, as a share of its score in the whole graph."""
        view, members = self._peeler.view, self._peeler.members
        scores = self._peeler.w[members]
        if self._arity > EDGE_ARITY:
            return scores / np.maximum(view.whole_weights[self._arity][members], 1)
        # Edges to excluded vertices may be too heavy for the search's scale. Such members are tried at coarser ones.
        shares = np.zeros(len(members))
        unsettled = np.arange(len(members))
        scale_change = 0
        while len(unsettled):
            whole = view.scaled(view.once.scale + scale_change).totals(members[unsettled])
            shares[unsettled] = np.ldexp(scores[unsettled] / np.maximum(whole, 1), scale_change)
            unsettled = unsettled[whole == HEAVIEST]  # A total that does not fit is capped at HEAVIEST.
            scale_change -= COARSER_BY
        return shares
