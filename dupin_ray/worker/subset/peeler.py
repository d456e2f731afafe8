"""A worker's part of the set S, and its vertices' peeling weights. A step is the relay of a removal and `absorb`."""

from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, Mask, pieces, starts_of
from dupin_ray.kernels import peel
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.callbacks import BATCH, PeeledVertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

NEVER = np.int32(2**31 - 1)
PUSH_COST = 4  # of pushing a removed vertex's edge, in recounted edges
ROW_COST = 16  # of starting on a vertex's edges, likewise

Deltas = tuple[U32, I64]  # local vertices of the receiver, and by how much their w changes


class Part(NamedTuple):
    """What one worker knows of S."""

    size: int
    f: int  # times the arity
    least: int  # w
    most: int  # of a vertex's load, times the arity, when every edge is split evenly
    heaviest_removed: int


class Change(NamedTuple):
    flipped: U32  # the sender's vertices that left S or came back
    deltas: Deltas | None  # None asks everybody to recount


class Peeler:
    """For edge metrics. CliqueCounter brings the weights up to date for cliques."""

    def __init__(self, worker: Worker, arity: int) -> None:
        self._worker, self._arity = worker, arity
        self.store = worker.part(Store)
        self.view = self.store.view
        self.excluded = self.store.benign.copy()  # and, later, the rings found
        self.members = self.best = self.leaving = self.store.present[:0]
        self.w = np.zeros(len(self.store.ids), np.int64)
        self.alive = np.zeros(self.store.span // 32, np.uint32)
        self.deltas = np.zeros(self.store.span, np.int64)  # by vertex number; zero between steps
        self._left = np.empty(len(self.w), np.int32)  # the step at which each vertex left
        self._heaviest = 0
        self.flipped: list[U32] = []  # the numbers of all the vertices that the last step moved, for cliques

    def fill(self) -> Part:
        """Make S the whole graph."""
        self.view, self.members, self._heaviest = self.store.view, self.store.present.copy(), 0
        self.w[:] = self.view.whole.get(self._arity, 0)
        self.alive.fill(2**32 - 1)  # numbers that are no vertex are nobody's neighbour
        np.multiply(self.store.is_vertex, NEVER, out=self._left)
        return self.measure()

    def remove(self, cut: int, step: int) -> list[Change]:
        """Remove the vertices with w <= cut."""
        leaving = np.empty(len(self.members), np.uint32)
        staying = peel.select(self.members, self.w, cut, leaving)
        return self._part_with(leaving[: len(self.members) - staying], self.members[:staying], step)

    def remove_excluded(self, step: int) -> list[Change]:
        leaves = self.excluded[self.members]
        return self._part_with(self.members[leaves], self.members[~leaves], step)

    def rewind(self, step: int) -> list[Change]:
        """Make S what it was after `step`."""
        return self._become(self._after(step))

    def restore_best(self) -> list[Change]:
        return self._become(self.best.copy())

    def absorb(self, inbox: list[Change]) -> Part:
        for rank, change in enumerate(inbox):
            if rank != self._worker.rank:
                peel.flip(self.alive, change.flipped, self._worker.bits, rank)
        if self._arity > 2:
            self.flipped = [self._worker.numbers(change.flipped, rank) for rank, change in enumerate(inbox)]
        deltas = [change.deltas for change in inbox if change.deltas is not None]
        if self._arity == 2 and len(deltas) < len(inbox):
            return self._recount()
        for vertices, amounts in deltas:
            self.w[vertices] -= amounts
        return self.measure()

    def weigh_excluded(self) -> Fraction:
        """Follows `remove_excluded`."""
        return self.view.ceiling(np.flatnonzero(self.excluded & self.store.is_vertex).astype(np.uint32), self.alive)

    def rescale(self, scale: int) -> Part:
        self.view = self.view.scaled(scale)
        return self._recount()

    def measure(self) -> Part:
        out = np.empty(5, np.int64)
        peel.measure(self.members, self.w, self.view.priors, out)
        high, low, priors, least, most = out.tolist()
        return Part(len(self.members), (high << 32) + low + priors, least, most, self._heaviest)

    def excludes_any(self) -> bool:
        return bool(self.excluded.any())

    def keep(self, step: int) -> None:
        """Take the set that was left after `step` for the best."""
        self.best = self._after(step)

    def exclude_best(self) -> None:
        self.excluded[self.best] = True

    def exclude_benign(self, is_benign: Callable[[Any], Any]) -> int:
        """Ask about the members, and return how many were named."""
        named = 0
        for at in pieces(len(self.members), BATCH):
            vertices = self.members[at]
            batch = PeeledVertices(self.store, vertices, fixed_point.to_floats(self.w[vertices], self.view.once.scale))
            benign: Mask = ask("is_benign", is_benign, batch).astype(bool)
            self.excluded[vertices[benign]] = True
            named += int(benign.sum())
        return named

    def collect(self) -> list[Deltas]:
        """Empty `deltas` into a parcel for each owner."""
        worker, room = self._worker, int(np.bitwise_count(self.alive).sum()) + 1
        numbers, amounts = np.empty(room, np.uint32), np.empty(room, np.int64)
        found = peel.collect(self.alive, self.deltas, numbers, amounts)
        return [(numbers[own] >> np.uint32(worker.bits), amounts[own]) for own in worker.by_owner(numbers[:found])]

    def number_members(self, members: list[U32]) -> tuple[U32, list[slice]]:
        """Give every worker's members consecutive places. Return them by vertex number, and each worker's range."""
        index, bounds = np.empty(self.store.span, np.uint32), starts_of(np.array([len(own) for own in members]))
        for rank, own in enumerate(members):
            index[self._worker.numbers(own, rank)] = np.arange(bounds[rank], bounds[rank + 1])
        return index, [slice(*ends) for ends in pairwise(bounds)]

    def _recount(self) -> Part:
        self.w[self.members] = 0 if self.view.priors is None else self.view.priors[self.members]
        for half in self.view.halves:
            half.recount(self._worker, self.members, self.alive, self.w)
        return self.measure()

    def _after(self, step: int) -> U32:
        return np.flatnonzero(self._left > step).astype(np.uint32)

    def _part_with(self, leaving: U32, staying: U32, step: int) -> list[Change]:
        self.members, self.leaving = staying, leaving
        self._heaviest = peel.stamp(leaving, self.w, step, self._left)
        changes = self._flip(leaving)
        if self._arity > 2 or self._recount_is_cheaper():
            return changes
        for half in self.view.halves:
            half.push(self._worker, leaving, self.alive, self.deltas)
        return [change._replace(deltas=deltas) for change, deltas in zip(changes, self.collect(), strict=True)]

    def _become(self, members: U32) -> list[Change]:
        flipped = np.zeros(len(self.w), bool)
        flipped[self.members] = True
        flipped[members] ^= True
        self.members, self._heaviest = members, 0
        self._left[members] = NEVER
        return self._flip(np.flatnonzero(flipped).astype(np.uint32))

    def _flip(self, vertices: U32) -> list[Change]:
        peel.flip(self.alive, vertices, self._worker.bits, self._worker.rank)
        return [Change(vertices, None)] * self._worker.size

    def _recount_is_cheaper(self) -> bool:
        def cost(vertices: U32) -> int:
            """Estimated from a sample: either way gives the same weights."""
            sample = np.ascontiguousarray(vertices[:: len(vertices) // 8192 + 1])
            edges = sum(peel.volume(sample, half.offsets) for half in self.view.halves)
            return len(vertices) * (ROW_COST + edges // max(len(sample), 1))

        return cost(self.members) < PUSH_COST * cost(self.leaving)
