"""A worker's part of the set S, and its vertices' peeling weights.

Every change to S is a relay of two steps. In the first, such as `remove`, each worker changes its own members and sends
the others an Update. In `absorb` each brings its bitmap of S and its members' weights up to date.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.dense import peel
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.ids import Ids
from dupin_ray.worker.ranks import Ranks, bitmap_of, bitmap_where, count_bits, set_bits
from dupin_ray.worker.worker import Worker

PUSH_COST = 4  # of pushing a removed vertex's edge, in recounted edges
ROW_COST = 16  # of starting on a vertex's edges, likewise
SAMPLED_VERTICES = 8192  # from which those costs are estimated

Deltas = tuple[U32, I64]  # local vertices of the receiver, and by how much their w changes


class IdTable(Protocol):
    """The ids of a worker's vertices. They order vertices in the same way on any team."""

    def __len__(self) -> int: ...

    def ids(self, codes: Array) -> Ids: ...


class Survey(NamedTuple):
    """What the members' lists in one half of the view hold."""

    entries: int
    edges: int  # about how many of those are inside S


class Measures(NamedTuple):
    """What one worker knows of S."""

    size: int
    f: int  # times the arity
    least: int  # w
    most: int  # of a vertex's load, times the arity, when every edge is split evenly
    heaviest_removed: int  # the largest w with which a vertex left in the last step
    surveys: list[Survey] | None  # of each half, if the members are few


class Move(NamedTuple):
    """A change to a worker's members, in the shorter of two forms. The other field is None."""

    flipped: U32 | None  # the vertices that leave S or come back
    bitmap: U32 | None  # of all the members after the change


class Update(NamedTuple):
    move: Move
    deltas: Deltas | None = None  # the weight that the receiver's vertices lose. None asks everybody to recount


Change = Update


class Peeler:
    """Keeps the weights up to date under an edge metric. For cliques, CliqueCounter does that after `absorb`.

    `span` is above every vertex number. While it has at most `most_surveyed` members, it surveys their lists.
    """

    def __init__(self, worker: Worker, arity: int, ids: IdTable, span: int, most_surveyed: int) -> None:
        self._worker, self._arity, self._most_surveyed = worker, arity, most_surveyed
        self.ids, self.span = ids, span
        self.view: View
        self.store: Any
        self.w = np.zeros(0, np.int64)  # by local index. Only the members' weights mean anything
        self.own = bitmap_of(len(ids))  # S by local index
        self.alive = np.zeros(span // 32, np.uint32)  # S by vertex number. Numbers that are no vertex may be set
        self.alive_before = self.alive  # as it was before the last change
        self.excluded = np.zeros(len(ids), bool)  # the benign vertices, and those of the rings found
        self.best = np.zeros(0, np.uint32)  # the members of the best set, once the driver has had it kept
        self._members: U32 | None = None
        self._moved = self.own  # the bitmap of the local vertices that the last change moved
        self._undoing: list[tuple[int, Move]] = []  # each step that led to S, and the move that takes it back
        self._heaviest_removed = 0

    @property
    def members(self) -> U32:
        """This worker's vertices in S, in order."""
        if self._members is None:
            self._members = set_bits(self.own)
        return self._members

    @property
    def leaving(self) -> U32:
        """This worker's vertices that the last removal took out of S, in order."""
        return set_bits(self._moved)

    def begin(self, view: View, w: I64, own: U32, alive: U32) -> None:
        """Start from a set whose weights are known. `w` will be changed in place, and the bitmaps never are."""
        self.view, self.w, self.own, self.alive = view, w, own, alive
        self._members, self._undoing, self._heaviest_removed = None, [], 0

    def remove(self, cut: int, step: int) -> list[Update]:
        """Remove the vertices with w <= cut."""
        leaving = np.empty_like(self.own)
        self._heaviest_removed = peel.select(self.own, self.w, cut, leaving)
        return self._remove(leaving, step)

    def remove_excluded(self, step: int) -> list[Update]:
        return self._remove(self.own & bitmap_where(self.excluded), step)

    def rewind(self, step: int) -> list[Update]:
        """Make S what it was after `step`."""
        earlier = self._after(step)
        self._undoing = [(made, move) for made, move in self._undoing if made <= step]
        return [Update(self._become(earlier))] * self._worker.size

    def restore_best(self) -> list[Update]:
        """Make S the best set. It cannot be rewound from there."""
        self._undoing = []
        return [Update(self._become(bitmap_of(len(self.ids), self.best)))] * self._worker.size

    def absorb(self, inbox: list[Update]) -> Measures:
        self.follow(inbox)
        if self._arity == 2:
            self.reweigh(inbox)
        return self.measure()

    def follow(self, inbox: list[Update]) -> None:
        """Bring the bitmap of S up to date with the other workers' moves."""
        for rank, update in enumerate(inbox):
            if rank != self._worker.rank:
                self._apply(update.move, rank)

    def reweigh(self, inbox: list[Update]) -> None:
        """Bring the weights up to date: from the deltas if every worker sent some, and else by a recount."""
        deltas = [update.deltas for update in inbox if update.deltas is not None]
        if len(deltas) == len(inbox):
            self.add(deltas, sign=-1)
        else:
            self.recount()

    def add(self, inbox: list[Deltas], sign: int) -> None:
        for vertices, amounts in inbox:
            peel.add_at(vertices, amounts, sign, self.w)

    def recount(self) -> None:
        """Sum each member's weight anew from its lists."""
        members, priors = self.members, self.view.priors
        self.w[members] = 0 if priors is None else priors[members]
        for half in self.view.halves:
            half.recount(self._worker, members, self.alive, self.w)

    def measure(self) -> Measures:
        out = np.empty(5, np.int64)
        peel.measure(self.own, self.w, self.view.priors, out)
        high, low, priors, least, most = out.tolist()
        size = count_bits(self.own)
        surveys = self._survey() if self._most_surveyed and size <= self._most_surveyed else None
        return Measures(size, (high << 32) + low + priors, least, most, self._heaviest_removed, surveys)

    def keep(self, step: int) -> None:
        """Take the set that was left after `step` for the best."""
        self.best = set_bits(self._after(step))

    def exclude_best(self) -> None:
        self.excluded[self.best] = True

    def edges(self, from_mirror: bool, weighted: bool = True) -> tuple[U32, I64 | None]:
        """This worker's share of the edges inside S, as pairs of vertex numbers, and their weights.

        Each half has every edge, so all workers must read the same one. The end that has it in `once` comes first.
        """
        half = self.view.mirror if from_mirror else self.view.once
        half = half if weighted else half.unweighted()
        return half.inside(self._worker, self.members, self.alive, far_end_first=from_mirror)

    def to_owners(self, numbers: U32, amounts: I64) -> list[Deltas]:
        """Sort the amounts that are not 0 by the owners of their vertices."""
        changed = np.flatnonzero(amounts)
        shares = (changed[own] for own in self._worker.by_owner(numbers[changed]))
        return [(numbers[own] >> np.uint32(self._worker.bits), amounts[own]) for own in shares]

    def _remove(self, leaving: U32, step: int) -> list[Update]:
        before = self.own
        move = self._become(before ^ leaving)
        self._undoing.append((step, move if move.bitmap is None else Move(None, before)))
        if self._arity > 2 or self._recount_is_cheaper():
            return [Update(move)] * self._worker.size
        return [Update(move, deltas) for deltas in self.push(self.view, self.leaving, self.alive)]

    def _become(self, own: U32) -> Move:
        """Make these this worker's members, and return the move that tells the others."""
        self._moved = self.own ^ own
        self.own, self._members = own, None
        is_short = count_bits(self._moved) <= len(own)
        move = Move(set_bits(self._moved), None) if is_short else Move(None, own)
        self.alive_before, self.alive = self.alive, self.alive.copy()
        self._apply(move, self._worker.rank)
        return move

    def _apply(self, move: Move, rank: int) -> None:
        """Change the bits of `alive` that belong to the worker of that rank."""
        bits = self._worker.bits
        if move.bitmap is None:
            assert move.flipped is not None
            peel.flip(self.alive, move.flipped, bits, rank)
            return
        # Its numbers come at intervals of 2^bits: several in every word, or one in every few words.
        interval = 1 << bits
        its_bits = np.uint32(sum(1 << bit for bit in range(rank % 32, 32, interval)))
        self.alive[rank // 32 :: max(interval // 32, 1)] &= ~its_bits
        peel.flip(self.alive, self.members if rank == self._worker.rank else set_bits(move.bitmap), bits, rank)

    def _after(self, step: int) -> U32:
        """The bitmap of this worker's members as they were after `step`."""
        own = self.own.copy()
        for made, move in reversed(self._undoing):
            if made <= step:
                break
            if move.flipped is not None:
                peel.flip(own, move.flipped, 0, 0)
            else:
                own[:] = move.bitmap
        return own

    def push(self, view: View, vertices: U32, alive: U32) -> list[Deltas]:
        """Sum the weight of the vertices' edges by their far end in `alive`, for the owners of those ends."""
        among = Ranks(alive)
        if len(among) > len(self.w):  # a sum for each of them would grow with the whole graph
            reached = np.zeros_like(alive)
            for half in view.halves:
                half.mark(self._worker, vertices, alive, reached)
            among = Ranks(reached)
        sums = np.zeros(len(among), np.int64)
        for half in view.halves:
            half.push(self._worker, vertices, among, sums)
        return self.to_owners(among.numbers, sums)

    def _recount_is_cheaper(self) -> bool:
        """Whether to recount the members rather than push from those that left. Both give the same weights."""
        recount = self._cost_of_walking(self.members)
        if recount < PUSH_COST * ROW_COST * count_bits(self._moved):  # so that a long list need not be made
            return True
        return recount < PUSH_COST * self._cost_of_walking(self.leaving)

    def _cost_of_walking(self, vertices: U32) -> int:
        sample = np.ascontiguousarray(vertices[:: len(vertices) // SAMPLED_VERTICES + 1])
        entries = sum(half.volume(sample) for half in self.view.halves)
        return len(vertices) * (ROW_COST + entries // max(len(sample), 1))

    def _survey(self) -> list[Survey]:
        surveys = []
        for half in self.view.halves:
            entries = half.volume(self.members)
            surveys.append(Survey(entries, half.estimate_inside(self.members, self.alive, entries)))
        return surveys
