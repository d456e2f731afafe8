"""A worker's part of the set S, and its vertices' peeling weights.

Its *members* are its own vertices in S. A member's peeling weight w is what S would lose with it. The *arity* is the
number of vertices that share one weight: 2 for an edge, and k for a clique.

Every change to S is a relay of two steps. In the first, such as `remove`, each worker changes its own members and sends
the others an Update. In `absorb` each brings its bitmap of S and its members' weights up to date.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array, starts_of
from dupin_ray.kernels.dense import parcels, peel
from dupin_ray.worker.bitmaps import Places, bitmap_of, bitmap_where, count_bits, set_bits
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.ids import Ids
from dupin_ray.worker.worker import Worker

# Costs are in recounted edges.
ROW_COST = 16  # of starting on a vertex's edges
PUSH_COST, UNCACHED_PUSH_COST = 4, 16  # of pushing a removed vertex's edge
CACHED_SUMS = 1 << 20  # the most members of S whose sums stay in the processor's cache during a push
SAMPLED_VERTICES = 1024  # from which the costs are estimated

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

    size: int  # how many members it has
    f: int  # its part of f(S), the weight inside S, times the arity
    least: int  # the least w of a member
    most: int  # the largest load of a member, times the arity, when every edge is split evenly
    heaviest_removed: int  # the largest w with which a vertex left in the last step
    surveys: list[Survey] | None  # of each half, if the members are few


class Move(NamedTuple):
    """A change to a worker's members, in the shorter of two forms. The other field is None."""

    flipped: U32 | None  # the vertices that leave S or come back
    bitmap: U32 | None  # of all the members after the change


class Update(NamedTuple):
    move: Move
    losses: Deltas | None = None  # as `Peeler.losses` gives them


class Peeler:
    """Keeps the weights up to date under an edge metric. For cliques, CliqueCounter does that after `absorb`.

    `span` is above every vertex number. While it has at most `most_surveyed` members, it surveys their lists.
    """

    def __init__(self, worker: Worker, arity: int, ids: IdTable, span: int, most_surveyed: int) -> None:
        self._worker, self._arity, self._most_surveyed = worker, arity, most_surveyed
        self.ids, self.span = ids, span
        self.view: View
        self.w = np.zeros(0, np.int64)  # by local index. Only the members' weights mean anything
        self.own = bitmap_of(len(ids))  # S by local index
        self.alive = np.zeros(span // 32, np.uint32)  # S by vertex number. Numbers that are no vertex may be set
        self.alive_before = self.alive  # as it was before the last change
        self.excluded = np.zeros(len(ids), bool)  # the benign vertices, and those of the rings found
        self.best = np.zeros(0, np.uint32)  # the members of the best set, once the driver has had it kept
        self._members: U32 | None = None  # these two lists are made from the bitmaps when they are first needed
        self._leaving: U32 | None = None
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
        if self._leaving is None:
            self._leaving = set_bits(self._moved)
        return self._leaving

    def begin(self, view: View, w: I64, own: U32, alive: U32) -> None:
        """Start from a set whose weights are known. `w` will be changed in place, and the bitmaps never are."""
        self.view, self.w, self.own, self.alive = view, w, own, alive
        self._members, self._undoing, self._heaviest_removed = None, [], 0

    def remove(self, cut: int, step: int) -> list[Update]:
        """Remove the vertices with w <= cut."""
        leaving = np.empty_like(self.own)
        self._heaviest_removed = peel.select(self.own, self.w, cut, leaving)
        return self._updates(self.take_out(leaving, step))

    def remove_excluded(self, step: int) -> list[Update]:
        return self._updates(self.take_out(bitmap_where(self.excluded), step))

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
        self.follow([update.move for update in inbox])
        if self._arity == 2:
            self.reweigh([update.losses for update in inbox])
        return self.measure()

    def take_out(self, vertices: U32, step: int) -> Move:
        """Remove the members that are in a bitmap of local vertices, and return the move that tells the others."""
        before = self.own
        move = self._become(before & ~vertices)
        self._undoing.append((step, move if move.bitmap is None else Move(None, before)))
        return move

    def follow(self, moves: list[Move]) -> None:
        """Bring the bitmap of S up to date with the other workers' moves."""
        for rank, move in enumerate(moves):
            if rank != self._worker.rank:
                self._apply(move, rank)

    def losses(self) -> Sequence[Deltas | None]:
        """For each worker, the weight that its members lose with the vertices that have just left here.

        If a recount is cheaper than summing those, each gets None.
        """
        if self._arity > 2 or self._recount_is_cheaper():
            return [None] * self._worker.size
        return self._push(self.leaving)

    def reweigh(self, inbox: list[Deltas | None]) -> None:
        """Bring the weights up to date: from the losses if every worker sent them, and else by a recount."""
        losses = [each for each in inbox if each is not None]
        if len(losses) == len(inbox):
            self.add(losses, sign=-1)
        else:
            self.recount()

    def add(self, inbox: list[Deltas], sign: int) -> None:
        for vertices, amounts in inbox:
            peel.add_at(vertices, amounts, sign, self.w)

    def recount(self) -> None:
        """Sum each member's weight anew from its lists."""
        members, priors = self.members, self.view.priors
        peel.reset_weights(members, priors, self.w)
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

    def keep_numbers(self, numbers: U32) -> None:
        """Take the vertices with these numbers, on all workers, for the best set."""
        self.best = self._worker.own_vertices(numbers)

    def become_numbers(self, numbers: U32) -> None:
        """Make S the vertices with these numbers, under an edge metric. It needs no exchange."""
        own = bitmap_of(len(self.ids), self._worker.own_vertices(numbers))
        self.begin(self.view, self.w, own, bitmap_of(self.span - 1, numbers))
        self.recount()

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
        bits, counts = self._worker.bits, np.zeros(self._worker.size, np.int64)
        parcels.count_by_owner(numbers, amounts, bits, counts)
        starts = starts_of(counts)
        vertices, dealt = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.int64)
        parcels.deal(numbers, amounts, bits, starts[:-1].copy(), vertices, dealt)
        return [(vertices[start:stop], dealt[start:stop]) for start, stop in pairwise(starts.tolist())]

    def _updates(self, move: Move) -> list[Update]:
        return [Update(move, losses) for losses in self.losses()]

    def _become(self, own: U32) -> Move:
        """Make these this worker's members, and return the move that tells the others."""
        self._moved = self.own ^ own
        self.own, self._members, self._leaving = own, None, None
        is_short = count_bits(self._moved) <= len(own)  # A list takes a word a vertex, and the bitmap len(own) words.
        move = Move(self.leaving, None) if is_short else Move(None, own)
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
            elif move.bitmap is not None:
                own[:] = move.bitmap
        return own

    def _push(self, vertices: U32) -> list[Deltas]:
        """Sum the weight of the vertices' edges by their far end in S, for the owners of those ends."""
        among = Places(self.alive)
        if len(among) > len(self.w):  # a sum for each of them would grow with the whole graph
            reached = np.zeros_like(self.alive)
            for half in self.view.halves:
                half.mark(self._worker, vertices, self.alive, reached)
            among = Places(reached)
        sums = np.zeros(len(among), np.int64)
        for half in self.view.halves:
            half.push(self._worker, vertices, among, sums)
        return self.to_owners(among.numbers, sums)

    def _recount_is_cheaper(self) -> bool:
        """Whether to recount the members rather than push from those that left. Both give the same weights."""
        staying, left = count_bits(self.own), count_bits(self._moved)
        factor = PUSH_COST if staying * self._worker.size <= CACHED_SUMS else UNCACHED_PUSH_COST
        # The smaller set is listed first. The mere number of the larger one's rows often settles the question.
        if staying < left and self._cost_of_walking(self.members) < factor * ROW_COST * left:
            return True
        push = factor * self._cost_of_walking(self.leaving)
        return ROW_COST * staying < push and self._cost_of_walking(self.members) < push

    def _cost_of_walking(self, vertices: U32) -> int:
        """Estimate from a sample what it costs to read the vertices' lists in both halves."""
        stride = len(vertices) // SAMPLED_VERTICES + 1
        sample = np.ascontiguousarray(vertices[stride // 2 :: stride])  # not from 0, which is often the largest hub
        entries = sum(half.volume(sample) for half in self.view.halves)
        return len(vertices) * (ROW_COST + entries // max(len(sample), 1))

    def _survey(self) -> list[Survey]:
        surveys = []
        for half in self.view.halves:
            entries = half.volume(self.members)
            surveys.append(Survey(entries, half.estimate_inside(self.members, self.alive, entries)))
        return surveys
