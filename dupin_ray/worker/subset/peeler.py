"""A worker's part of the set S, and its vertices' peeling weights. A step is the relay of a removal and `absorb`."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, Mask, pieces
from dupin_ray.kernels.dense import peel
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.callbacks import BATCH, PeeledVertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.ranks import Ranks, bitmap_of, set_bits, where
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
    flipped: U32  # the sender's vertices that left S or came back: a list, or a bitmap if that is shorter
    as_bitmap: bool
    deltas: Deltas | None  # None asks everybody to recount


class _Narrowed(NamedTuple):
    view: View
    of: View
    alive: U32  # it serves while S stays within this


class Peeler:
    """For edge metrics. CliqueCounter brings the weights up to date for cliques."""

    def __init__(self, worker: Worker, arity: int) -> None:
        self._worker, self._arity = worker, arity
        self.store = worker.part(Store)
        self.view = self.store.view
        self._narrowed: list[_Narrowed] = []
        self.excluded = self.store.benign.copy()  # and, later, the rings found
        self.members = self.best = self.leaving = np.zeros(0, np.uint32)
        self.w = np.zeros(0, np.int64)
        self.alive = np.zeros(self.store.span // 32, np.uint32)
        self._left = np.empty(len(self.store.ids), np.int32)  # the step at which each vertex left
        self._heaviest = 0
        self.flipped: list[U32] = []  # the numbers of all the vertices that the last step moved, for cliques

    @property
    def near(self) -> View:
        """Lists that have all the edges within S, and as few others as may be."""
        return self._narrowed[-1].view if self._narrowed else self.view

    def fill(self) -> Part:
        """Make S the whole graph."""
        self.view, self.members, self._heaviest = self.store.view, self.store.present, 0
        self._narrowed = []
        del self.w
        if self._arity > 2:
            self.w = np.zeros(len(self._left), np.int64) + self.view.whole.get(self._arity, 0)
        else:  # the weights that were summed with the view are taken, not copied
            self.w = self.view.whole.pop(2) if 2 in self.view.whole else self.store.totals()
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
        self.flipped = []
        for rank, change in enumerate(inbox):
            if rank != self._worker.rank or self._arity > 2:
                vertices = set_bits(change.flipped) if change.as_bitmap else change.flipped
                self.flipped += [self._worker.numbers(vertices, rank)] if self._arity > 2 else []
            if rank != self._worker.rank:
                peel.flip(self.alive, vertices, self._worker.bits, rank)
        deltas = [change.deltas for change in inbox if change.deltas is not None]
        if self._arity == 2 and len(deltas) < len(inbox):
            return self._recount()
        self.add(deltas, -1)
        return self.measure()

    def add(self, inbox: list[Deltas], sign: int) -> None:
        for vertices, amounts in inbox:
            peel.add_at(vertices, amounts, sign, self.w)

    def weigh_excluded(self) -> Fraction:
        """Follows `remove_excluded`."""
        return self.view.ceiling(where(self.excluded & self.store.is_vertex), self.alive)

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

    def to_owners(self, numbers: U32, amounts: I64) -> list[Deltas]:
        changed = np.flatnonzero(amounts)
        shares = (changed[own] for own in self._worker.by_owner(numbers[changed]))
        return [(numbers[own] >> np.uint32(self._worker.bits), amounts[own]) for own in shares]

    def push(self, view: View, vertices: U32, alive: U32) -> list[Deltas]:
        """Sum the weight of the vertices' edges by their far end in `alive`, and send each owner its vertices' sums."""
        if len(among := Ranks(alive)) > len(self.w):  # a sum for each of them would grow with the whole graph
            reached = np.zeros_like(alive)
            for half in view.halves:
                half.mark(self._worker, vertices, alive, reached)
            among = Ranks(reached)
        sums = np.zeros(len(among), np.int64)
        for half in view.halves:
            half.push(self._worker, vertices, among, sums)
        return self.to_owners(among.numbers, sums)

    def _recount(self) -> Part:
        self.w[self.members] = 0 if self.view.priors is None else self.view.priors[self.members]
        self._narrow()
        for half in self.near.halves:
            half.recount(self._worker, self.members, self.alive, self.w)
        return self.measure()

    def _narrow(self) -> None:
        """Only a live graph spends memory on this. A single run is nearly all loading."""
        self._narrowed = [cut for cut in self._narrowed if cut.of is self.view and not (self.alive & ~cut.alive).any()]
        if self.store.layout.live and 8 * len(self.members) <= len(self.w):
            once, mirror = (half.narrowed(self._worker, self.members, self.alive) for half in self.near.halves)
            if once is not self.near.once or mirror is not self.near.mirror:
                self._narrowed.append(_Narrowed(View(once, mirror), self.view, self.alive.copy()))

    def _after(self, step: int) -> U32:
        return where(self._left > step)

    def _part_with(self, leaving: U32, staying: U32, step: int) -> list[Change]:
        self.members, self.leaving = staying, leaving
        self._heaviest = peel.stamp(leaving, self.w, step, self._left)
        changes = self._flip(leaving)
        if self._arity > 2 or self._recount_is_cheaper():
            return changes
        parcels = self.push(self.near, leaving, self.alive)
        return [change._replace(deltas=deltas) for change, deltas in zip(changes, parcels, strict=True)]

    def _become(self, members: U32) -> list[Change]:
        flipped = np.zeros(len(self.w), bool)
        flipped[self.members] = True
        flipped[members] ^= True
        self.members, self._heaviest = members, 0
        self._left[members] = NEVER
        return self._flip(where(flipped))

    def _flip(self, vertices: U32) -> list[Change]:
        peel.flip(self.alive, vertices, self._worker.bits, self._worker.rank)
        as_bitmap = self._worker.size > 1 and len(vertices) > len(self.w) // 32
        return [
            Change(bitmap_of(len(self.w), vertices) if as_bitmap else vertices, as_bitmap, None)
        ] * self._worker.size

    def _recount_is_cheaper(self) -> bool:
        def cost(vertices: U32) -> int:
            """Estimated from a sample: either way gives the same weights."""
            sample = np.ascontiguousarray(vertices[:: len(vertices) // 8192 + 1])
            edges = sum(peel.volume(sample, half.offsets, half.stops) for half in self.near.halves)
            return len(vertices) * (ROW_COST + edges // max(len(sample), 1))

        return cost(self.members) < PUSH_COST * cost(self.leaving)
