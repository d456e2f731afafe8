"""What a worker can tell about a ring, once S is that ring. `connect`, `describe` is a relay."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U32, Mask
from dupin_ray.kernels.constants import HEAVIEST
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.bitmaps import renumber
from dupin_ray.worker.graph.adjacency import EDGE_ARITY
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.worker import Worker

COARSER_BY = 16  # If a member's weight in the whole graph does not fit the fixed point, so many bits are given up.


class RingParcel(NamedTuple):
    """One worker's n members of the ring, and its share of m edges. It has no edges unless evidence was asked for."""

    numbers: U32  # (n,)
    ids: pa.Array  # (n,)
    is_target: Mask  # (n,)
    scores: I64  # (n,): each member's peeling weight, which is what the ring would lose with it
    shares: F64  # (n,): each score over that member's peeling weight in the whole graph
    links: U32  # (l, 2), from worker 0 only: a member's number, and the least number in its component
    ends: U32  # (m, 2): the numbers of each edge's target and source
    weights: I64 | None  # (m,)


class RingReader:
    """The part that describes the ring. With `evidence`, it also sends the driver the ring's edges.

    `arity` is 2 under an edge metric, and k under a clique metric.
    """

    def __init__(self, worker: Worker, arity: int, evidence: bool) -> None:
        self._worker, self._arity, self._evidence = worker, arity, evidence
        self._peeler, self._store = worker.part(Peeler), worker.part(Store)

    def connect(self, from_mirror: bool) -> list[U32 | None]:
        """Find the components of this worker's edges, and send worker 0 links that connect the same vertices.

        A link joins a vertex to its *root*, the least of its component. `from_mirror` says which half of the view all
        workers read the edges from.
        """
        ends, self._weights = self._peeler.edges(from_mirror, weighted=self._evidence)
        self._ends = ends.copy() if self._evidence else np.zeros((0, 2), np.uint32)
        links = self._links_to_roots(ends)
        return self._worker.to_first(links[links[:, 0] != links[:, 1]])

    def describe(self, inbox: list[U32]) -> RingParcel:
        """Describe this worker's members. Worker 0 also joins the links that it was sent into the ring's components."""
        members = self._peeler.members
        ids, is_target = self._store.named(members)
        links = np.zeros((0, 2), np.uint32) if self._worker.rank else self._links_to_roots(np.concatenate(inbox))
        return RingParcel(
            numbers=self._worker.numbers(members),
            ids=ids,
            is_target=is_target,
            scores=self._peeler.w[members],
            shares=self._shares(),
            links=links,
            ends=self._ends,
            weights=self._weights,
        )

    def _links_to_roots(self, ends: U32) -> U32:
        """Pair the number of each vertex of the edges with the least in its component. This overwrites `ends`."""
        numbers = renumber(self._worker, self._store.span, ends)
        parents = np.arange(len(numbers), dtype=np.uint32)
        lists.connect(ends, parents)
        return np.stack([numbers, numbers[parents]], axis=1)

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
