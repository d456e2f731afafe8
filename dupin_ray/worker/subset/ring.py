"""What a worker can tell about a ring, once S is that ring. `connect`, `describe` is a relay."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U32, Mask
from dupin_ray.kernels.constants import HEAVIEST
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.bitmaps import renumber
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.worker import Worker

COARSER_BY = 16  # bits by which the scale drops each time that a member's total does not fit


class RingParcel(NamedTuple):
    """One worker's n members, and its share of m edges, which is empty without evidence."""

    numbers: U32  # (n,)
    ids: pa.Array  # (n,)
    is_target: Mask  # (n,)
    scores: I64  # (n,): the members' peeling weights in the ring
    shares: F64  # (n,): each score over that member's peeling weight in the whole graph
    links: U32  # from worker 0: rows of a member's number, and the least number in its component
    ends: U32  # (m, 2): the numbers of each edge's target and source
    weights: I64 | None  # (m,)


class RingReader:
    def __init__(self, worker: Worker, arity: int, evidence: bool) -> None:
        self._worker, self._arity, self._evidence = worker, arity, evidence
        self._peeler, self._store = worker.part(Peeler), worker.part(Store)

    def connect(self, from_mirror: bool) -> list[U32 | None]:
        """Find the components of this worker's edges, and send worker 0 a link from each vertex to its root."""
        ends, self._weights = self._peeler.edges(from_mirror, weighted=self._evidence)
        self._ends = ends.copy() if self._evidence else np.zeros((0, 2), np.uint32)
        links = self._links_to_roots(ends)
        return self._worker.to_first(links[links[:, 0] != links[:, 1]])

    def describe(self, inbox: list[U32]) -> RingParcel:
        """Worker 0 also joins the links that it was sent into the ring's components."""
        members = self._peeler.members
        ids, is_target = self._store.named(members)
        return RingParcel(
            numbers=self._worker.numbers(members),
            ids=ids,
            is_target=is_target,
            scores=self._peeler.w[members],
            shares=self._shares(),
            links=np.zeros((0, 2), np.uint32) if self._worker.rank else self._links_to_roots(np.concatenate(inbox)),
            ends=self._ends,
            weights=self._weights,
        )

    def _links_to_roots(self, ends: U32) -> U32:
        """A row for each end of the edges: its number, and the least in its component. It overwrites `ends`."""
        numbers = renumber(self._worker, self._store.span, ends)
        parents = np.arange(len(numbers), dtype=np.uint32)
        lists.connect(ends, parents)
        return np.stack([numbers, numbers[parents]], axis=1)

    def _shares(self) -> F64:
        """Each member's score in the ring, as a share of its score in the whole graph."""
        view, members = self._peeler.view, self._peeler.members
        scores = self._peeler.w[members]
        if self._arity > 2:
            return scores / np.maximum(view.whole[self._arity][members], 1)
        # Edges to excluded vertices may be too heavy for the search's scale. Such members are tried at coarser ones.
        shares, unsettled, shift = np.zeros(len(members)), np.arange(len(members)), 0
        while len(unsettled):
            whole = view.scaled(view.once.scale + shift).totals(members[unsettled])
            shares[unsettled] = np.ldexp(scores[unsettled] / np.maximum(whole, 1), shift)
            unsettled = unsettled[whole == HEAVIEST]
            shift -= COARSER_BY
        return shares
