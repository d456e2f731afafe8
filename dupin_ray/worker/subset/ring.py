"""What a worker can tell about a ring, once S is that ring. `announce`, `connect`, `describe` is a relay."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U32, U64, Mask
from dupin_ray.kernels import lists
from dupin_ray.kernels.constants import HEAVIEST
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.worker import Worker, broadcasts


class Share(NamedTuple):
    """One worker's members and edges. A member's place is its position when all shares are joined."""

    numbers: U32
    ids: pa.Array
    is_target: Mask
    scores: I64
    shares: F64  # of the scores in the whole graph
    components: U32  # from worker 0: for all places, one place in the same component
    ends: U32 | None  # with evidence: the places of each edge's target and source
    weights: I64 | None


class Outsiders(NamedTuple):
    numbers: U32
    ties: I64  # edges to the ring
    keys: U64  # of their ids, to order equals the same way on any number of workers
    is_target: Mask


class RingReader:
    def __init__(self, worker: Worker, arity: int, evidence: bool) -> None:
        self._worker, self._arity, self._evidence, self._peeler = worker, arity, evidence, worker.part(Peeler)

    @broadcasts
    def announce(self) -> U32:
        return self._peeler.members

    def connect(self, inbox: list[U32]) -> list[U32 | None]:
        """Find the components of this worker's edges, and send them to worker 0."""
        peeler = self._peeler
        index, _ = peeler.number_members(inbox)
        once = peeler.view.once if self._evidence else peeler.view.once.unweighted()
        self._ends, self._weights = once.inside(self._worker, peeler.members, peeler.alive, index)
        parents = np.arange(sum(map(len, inbox)), dtype=np.uint32)
        lists.connect(self._ends, parents)
        return [parents, *[None] * (self._worker.size - 1)]

    def describe(self, inbox: list[U32]) -> Share:
        parents = np.zeros(0, np.uint32) if self._worker.rank else inbox[0].copy()
        for others in [] if self._worker.rank else inbox[1:]:
            lists.connect(np.stack([np.arange(len(others), dtype=np.uint32), others], axis=1), parents)
        peeler, members = self._peeler, self._peeler.members
        numbers, (ids, is_target) = self._worker.numbers(members), peeler.store.named(members)
        edges = (self._ends if self._evidence else None, self._weights)
        return Share(numbers, ids, is_target, peeler.w[members], self._shares(), parents, *edges)

    def outsiders(self, most: int) -> Outsiders:
        """On each side, up to `most` of the vertices outside the ring, those with the most edges to it first."""
        peeler = self._peeler
        ties = np.zeros(len(peeler.w), np.int64)
        for half in peeler.view.halves:
            half.unweighted().recount(self._worker, peeler.store.present, peeler.alive, ties)
        ties[peeler.members] = ties[peeler.store.benign] = 0
        tied = np.flatnonzero(ties).astype(np.uint32)
        ids = peeler.store.ids.ids(tied)
        order = np.lexsort((ids.keys, -ties[tied]))
        kept = np.concatenate([order[ids.is_target[order] == side][:most] for side in (False, True)])
        return Outsiders(self._worker.numbers(tied[kept]), ties[tied[kept]], ids.keys[kept], ids.is_target[kept])

    def draw(self, numbers: U32, cells: U32, size: int) -> I64:
        """Count this worker's edges between each two of the `size` cells to which the vertices are given."""
        worker, span = self._worker, self._peeler.store.span
        index, drawn = np.empty(span, np.uint32), np.zeros(span, bool)
        index[numbers], drawn[numbers] = cells, True
        own = numbers[worker.by_owner(numbers)[worker.rank]] >> np.uint32(worker.bits)
        bitmap = np.packbits(drawn, bitorder="little").view(np.uint32)
        ends, _ = self._peeler.view.once.unweighted().inside(worker, own, bitmap, index)
        return np.bincount(ends[:, 0] * size + ends[:, 1], minlength=size * size).reshape(size, size)

    def _shares(self) -> F64:
        """A member's edges to excluded vertices may be too heavy for the search's scale, and then get a coarser one."""
        view, members = self._peeler.view, self._peeler.members
        scores, shares = self._peeler.w[members], np.zeros(len(members))
        if view.whole:
            return scores / np.maximum(view.whole[self._arity][members], 1)
        left, shift = np.arange(len(members)), 0
        while len(left):
            whole = view.scaled(view.once.scale + shift).totals(members[left])
            shares[left] = np.ldexp(scores[left] / np.maximum(whole, 1), shift)
            left, shift = left[whole == HEAVIEST], shift - 16
        return shares
