"""A worker's members of the set S, and their peeling weights.

f(S) is the weight inside S: that of its edges or cliques, and the priors of its vertices. A member's peeling weight w
is what f(S) would lose with it. `arity` is 2 for edges, and k for cliques. All weights are integers, in fixed point.

Every change to S is a relay of two steps. In the first, such as `remove`, each worker changes its own members and sends
the others an Update. In `absorb` each brings its bitmap of S and its members' weights up to date.

The weights follow in the cheaper of two ways. The owners of the removed vertices push to each neighbour what it loses,
or every member recounts its edges into S. The driver numbers the removals, so that S can be rewound to a step.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array, starts_of
from dupin_ray.kernels.dense import parcels, peel
from dupin_ray.worker.bitmaps import Places, bitmap_of, bitmap_where, count_bits, list_bits
from dupin_ray.worker.graph.adjacency import EDGE_ARITY, View
from dupin_ray.worker.graph.ids import Ids
from dupin_ray.worker.worker import Worker

# These costs decide between a push and a recount. Recounting one edge costs 1.
LIST_COST = 16  # of starting on a vertex's lists
PUSH_COST = 4  # of pushing one edge, while S has at most CACHED_SUMS vertices
UNCACHED_PUSH_COST = 16  # of pushing one edge otherwise
CACHED_SUMS = 1 << 20  # the most members of S whose sums stay in the processor's cache during a push
SAMPLED_VERTICES = 1024  # The lengths of lists are estimated from at most so many vertices.

Deltas = tuple[U32, I64]  # local vertices of the receiver, and by how much their w changes


class IdTable(Protocol):
    """The ids of a worker's vertices. They order vertices in the same way on any team."""

    def __len__(self) -> int: ...

    def ids(self, codes: Array) -> Ids: ...


class Survey(NamedTuple):
    """What the members' lists in one half of the view hold."""

    entries: int  # their total length
    edges: int  # about how many of the entries are in S


class Measures(NamedTuple):
    """What one worker knows of S."""

    size: int  # how many members it has
    f: int  # its part of f(S), times the arity
    least: int  # the least w of a member
    peak_load: int  # the largest w + prior of a member. No set in S is denser than the team's largest over the arity
    heaviest_removed: int  # the largest w with which a vertex left in the last step
    surveys: list[Survey] | None  # of each half, if the members are few


class Move(NamedTuple):
    """A change to a worker's members, in the shorter of two forms. The other field is None."""

    flipped: U32 | None  # the vertices that leave S or come back
    bitmap: U32 | None  # of all the members after the change


class Update(NamedTuple):
    """What one worker tells another about a change to S."""

    move: Move
    losses: Deltas | None = None  # what the receiver's members lose, or None to ask for a recount


class Peeler:
    """Holds a worker's share of S, and under an edge metric keeps `w` up to date. For cliques, CliqueCounter does that.

    `span` is a multiple of 32 above every vertex number. While there are at most `most_surveyed` members, `measure`
    also surveys their lists, from which the driver sees whether S is a remnant. At 0 it never does.
    """

    def __init__(self, worker: Worker, arity: int, ids: IdTable, span: int, most_surveyed: int) -> None:
        self._worker, self._arity, self._most_surveyed = worker, arity, most_surveyed
        self.ids, self.span = ids, span
        self.view: View  # It is set by `begin`.
        self.w = np.zeros(0, np.int64)  # by local index. Only the members' weights mean anything
        # A change to S makes new bitmaps and leaves the old ones as they were, so they can be kept without a copy.
        self.own = bitmap_of(len(ids))  # S by local index
        self.alive = np.zeros(span // 32, np.uint32)  # S by vertex number. Numbers that are no vertex may be set
        self.alive_before = self.alive  # as it was before the last change
        self.excluded = np.zeros(len(ids), bool)  # by local index: whether it is benign, or in an earlier ring
        self.best = np.zeros(0, np.uint32)  # this worker's vertices in the densest set that the driver has had kept
        self._members: U32 | None = None  # This list and the next are made from the bitmaps when first needed.
        self._leaving: U32 | None = None
        self._moved = self.own  # the bitmap of the local vertices that the last change moved
        self._undoing: list[tuple[int, Move]] = []  # each step that led to S, and the move that takes it back
        self._heaviest_removed = 0  # See `Measures`.

    @property
    def members(self) -> U32:
        """The local indices of this worker's vertices in S, in rising order."""
        if self._members is None:
            self._members = list_bits(self.own)
        return self._members

    @property
    def leaving(self) -> U32:
        """The local indices of the vertices that the last change moved, in rising order. After a removal, they left."""
        if self._leaving is None:
            self._leaving = list_bits(self._moved)
        return self._leaving

    def begin(self, view: View, w: I64, own: U32, alive: U32) -> None:
        """Start from a set whose weights are known. `w` will be changed in place, and the bitmaps never are."""
        self.view, self.w, self.own, self.alive = view, w, own, alive
        self._members = None
        self._undoing = []
        self._heaviest_removed = 0

    def remove(self, cut: int, step: int) -> list[Update]:
        """Remove the members with w <= cut, as the step of that number. Return an Update for each worker."""
        leaving = np.empty_like(self.own)
        self._heaviest_removed = peel.select(self.own, self.w, cut, leaving)
        return self._updates(self.take_out(leaving, step))

    def remove_excluded(self, step: int) -> list[Update]:
        """As `remove`, for the members that are `excluded`."""
        return self._updates(self.take_out(bitmap_where(self.excluded), step))

    def rewind(self, step: int) -> list[Update]:
        """Make S what it was after `step`."""
        earlier = self._after(step)
        self._undoing = [(at_step, move) for at_step, move in self._undoing if at_step <= step]
        return [Update(self._become(earlier))] * self._worker.size

    def restore_best(self) -> list[Update]:
        """Make S the best set. It cannot be rewound from there."""
        self._undoing = []
        return [Update(self._become(bitmap_of(len(self.ids), self.best)))] * self._worker.size

    def absorb(self, inbox: list[Update]) -> Measures:
        """Take every worker's Update, and measure the new S. Counts of cliques are left as they were."""
        self.follow([update.move for update in inbox])
        if self._arity == EDGE_ARITY:
            self.reweigh([update.losses for update in inbox])
        return self.measure()

    def take_out(self, vertices: U32, step: int) -> Move:
        """Remove the members that are in a bitmap of local vertices, and return the move that tells the others."""
        before = self.own
        move = self._become(before & ~vertices)
        undo = move if move.bitmap is None else Move(flipped=None, bitmap=before)  # A second flip undoes the first.
        self._undoing.append((step, undo))
        return move

    def follow(self, moves: list[Move]) -> None:
        """Bring the bitmap of S up to date with the other workers' moves."""
        for rank, move in enumerate(moves):
            if rank != self._worker.rank:
                self._apply(move, rank)

    def losses(self) -> Sequence[Deltas | None]:
        """For each worker, the weight that its members lose with the vertices that have just left here.

        Each gets None instead if a recount is cheaper than this push, and always under a clique metric.
        """
        if self._arity > EDGE_ARITY or self._recount_is_cheaper():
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
        """Add the amounts to `w`, or with a sign of -1 subtract them."""
        for vertices, amounts in inbox:
            peel.add_at(vertices, amounts, sign, self.w)

    def recount(self) -> None:
        """Sum each member's weight anew from its lists."""
        members, priors = self.members, self.view.priors
        peel.reset_weights(members, priors, self.w)
        for half in self.view.halves:
            half.recount(self._worker, members, self.alive, self.w)

    def measure(self) -> Measures:
        """Sum up the members as they are now."""
        out = np.empty(5, np.int64)
        peel.measure(self.own, self.w, self.view.priors, out)
        high, low, priors, least, most = out.tolist()
        # The sum of w has an edge or clique once for each end, but a prior only once. Only edge metrics have priors.
        f = (high << 32) + low + priors
        size = count_bits(self.own)
        surveys = self._survey() if self._most_surveyed and size <= self._most_surveyed else None
        return Measures(size, f, least, most, self._heaviest_removed, surveys)

    def keep(self, step: int) -> None:
        """Keep as `best` the set that was left after `step`."""
        self.best = list_bits(self._after(step))

    def keep_numbers(self, numbers: U32) -> None:
        """Keep as `best` this worker's share of a set, which is given as vertex numbers."""
        self.best = self._worker.own_vertices(numbers)

    def become_numbers(self, numbers: U32) -> None:
        """Make S the vertices with these numbers, under an edge metric. It needs no exchange."""
        own = bitmap_of(len(self.ids), self._worker.own_vertices(numbers))
        alive = bitmap_of(self.span - 1, numbers)  # It must have exactly span // 32 words.
        self.begin(self.view, self.w, own, alive)
        self.recount()

    def exclude_best(self) -> None:
        """Keep the best set, which has become a ring, out of later searches."""
        self.excluded[self.best] = True

    def edges(self, from_mirror: bool, weighted: bool = True) -> tuple[U32, I64 | None]:
        """This worker's share of the edges inside S, as pairs of vertex numbers, and their weights.

        Each half has every edge, so all workers must read the same one. Whichever that is, an edge's holder in `once`
        comes first. The weights are None if the view has none, or if they are not asked for.
        """
        half = self.view.mirror if from_mirror else self.view.once
        half = half if weighted else half.unweighted()
        return half.inside(self._worker, self.members, self.alive, far_end_first=from_mirror)

    def to_owners(self, numbers: U32, amounts: I64) -> list[Deltas]:
        """Make for each worker the Deltas of its vertices among `numbers`. Amounts of 0 are left out."""
        bits = self._worker.bits
        counts = np.zeros(self._worker.size, np.int64)
        parcels.count_by_owner(numbers, amounts, bits, counts)
        starts = starts_of(counts)
        vertices, dealt = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.int64)
        parcels.deal(numbers, amounts, bits, starts[:-1].copy(), vertices, dealt)
        return [(vertices[start:stop], dealt[start:stop]) for start, stop in pairwise(starts.tolist())]

    def _updates(self, move: Move) -> list[Update]:
        """For each worker, the move of a removal and what its members lose by it."""
        return [Update(move, losses) for losses in self.losses()]

    def _become(self, own: U32) -> Move:
        """Make the bitmap `own` this worker's members, and return the move that tells the others."""
        self._moved = self.own ^ own
        self.own = own
        self._members = self._leaving = None
        is_short = count_bits(self._moved) <= len(own)  # A list takes a word a vertex, and the bitmap len(own) words.
        move = Move(flipped=self.leaving, bitmap=None) if is_short else Move(flipped=None, bitmap=own)
        self.alive_before = self.alive
        self.alive = self.alive.copy()
        self._apply(move, self._worker.rank)
        return move

    def _apply(self, move: Move, rank: int) -> None:
        """Change the bits of `alive` that belong to the worker of that rank."""
        bits = self._worker.bits
        if move.bitmap is None:
            assert move.flipped is not None
            peel.flip(self.alive, move.flipped, bits, rank)
            return
        # Clear all that worker's bits, and then set those of its members. Its numbers come at intervals of 2^bits, so
        # it has several bits in every word, or one bit in every few words.
        interval = 1 << bits
        its_bits = np.uint32(sum(1 << bit for bit in range(rank % 32, 32, interval)))
        its_words = slice(rank // 32, None, max(interval // 32, 1))
        self.alive[its_words] &= ~its_bits
        its_members = self.members if rank == self._worker.rank else list_bits(move.bitmap)
        peel.flip(self.alive, its_members, bits, rank)

    def _after(self, step: int) -> U32:
        """The bitmap of this worker's members as they were after `step`."""
        own = self.own.copy()
        for at_step, move in reversed(self._undoing):
            if at_step <= step:
                break
            if move.flipped is not None:
                peel.flip(own, move.flipped, 0, 0)  # `own` goes by local index, so there is no rank to shift in.
            elif move.bitmap is not None:
                own[:] = move.bitmap
        return own

    def _push(self, vertices: U32) -> list[Deltas]:
        """Sum for each vertex of S the weight of its edges to these local vertices. Return the sums by owner."""
        among = Places(self.alive)
        if len(among) > len(self.w):
            # A sum for every vertex of S would outgrow this worker's share of the graph. Keep sums for neighbours only.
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
        push_factor = PUSH_COST if staying * self._worker.size <= CACHED_SUMS else UNCACHED_PUSH_COST
        # An estimate has to list its set. So the smaller set goes first, against the least that the other could cost.
        if staying < left and self._cost_of_walking(self.members) < push_factor * LIST_COST * left:
            return True
        push_cost = push_factor * self._cost_of_walking(self.leaving)
        return LIST_COST * staying < push_cost and self._cost_of_walking(self.members) < push_cost

    def _cost_of_walking(self, vertices: U32) -> int:
        """Estimate from a sample what it costs to read the vertices' lists in both halves."""
        stride = len(vertices) // SAMPLED_VERTICES + 1
        sample = np.ascontiguousarray(vertices[stride // 2 :: stride])  # not from 0, which is often the largest hub
        entries = sum(half.volume(sample) for half in self.view.halves)
        return len(vertices) * (LIST_COST + entries // max(len(sample), 1))

    def _survey(self) -> list[Survey]:
        """Survey the members' lists in `once`, and then in `mirror`."""
        surveys = []
        for half in self.view.halves:
            entries = half.volume(self.members)
            surveys.append(Survey(entries, half.estimate_inside(self.members, self.alive, entries)))
        return surveys
