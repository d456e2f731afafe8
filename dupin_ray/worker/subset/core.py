"""A worker's share of the *core*: the set S once it is trimmed for refinement, which still holds every densest set.

Each edge is on one worker, and splits its weight among its ends. Under a clique metric, read "clique" for "edge". A
vertex's *load* is its own weight, or *prior*, and the parts that it gets, so no set is denser than the largest load,
the *peak*. Passes even the loads out. A review then sorts the vertices into *levels* of falling load, from which the
driver picks a dense set. f is the weight inside a set, with its priors.

A worker's *members* are its own vertices in the core. It *knows* its members and the vertices that its edges touch.
A known vertex's *place* is its index in `numbers`, and arrays go by place unless they are said to be of the members.

The relay `announce`, `introduce`, `build` makes the core. A pass is the relay `spread`, `total`: each worker sends the
owners what its edges give their vertices, and the owners send the sums back to all who know those vertices.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.dense import balance
from dupin_ray.kernels.dense.balance import LEVELS
from dupin_ray.worker.bitmaps import renumber
from dupin_ray.worker.graph.adjacency import EDGE_ARITY
from dupin_ray.worker.subset.cliques import CliqueCounter
from dupin_ray.worker.subset.links import links_to_all
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.shares import CliqueSplits, EdgeSplits
from dupin_ray.worker.worker import Worker


class Loads(NamedTuple):
    """From an owner, for a worker that knows some of its members."""

    changes: Array  # in the loads of those members, as a Link sends them
    peak: int  # the largest load of all the owner's members


class Introduction(NamedTuple):
    """An owner's answer to a worker that has announced which of the owner's members it knows."""

    incident: I64  # the weight of the edges of each vertex that was announced
    loads: Loads  # when every edge is split evenly


class Review(NamedTuple):
    """Levels of falling load, with this worker's part of each one's size and of what it adds to f."""

    bound: Fraction  # the least peak so far, in whole weights
    levels: Array  # those that have a member or a gain here, in rising order. `sizes` and `gains` go with them
    sizes: I64
    gains: I64


class Core:
    """The part that evens out the loads of the Peeler's S. Loads are integers, in 1/unit of a weight.

    `arity` is 2 for edges and k for cliques, and `total` is f of the core. From `announce` on, `ends` has this worker's
    m edges as places, in the shape (m, arity), `weights` has their weights or is None, and `own` the members' places.
    """

    def __init__(self, worker: Worker, arity: int, total: int) -> None:
        self._worker, self._arity, self._peeler = worker, arity, worker.part(Peeler)
        self._unit = EdgeSplits.unit_for(total) if arity == EDGE_ARITY else CliqueSplits.unit
        self._passes = 0
        self._least_peak = 1 << 63  # over all passes so far. No set is denser
        members, priors = self._peeler.members, self._peeler.view.priors
        self.priors = np.zeros(len(members), np.int64) if priors is None else priors[members]  # of the members
        self._own_loads = self.priors * self._unit  # of the members: their priors, and what the links have added

    def announce(self, from_mirror: bool) -> list[U32]:
        """Take a share of the edges, and send each owner the local indices of its vertices that are known here.

        `from_mirror` says which half of the view the edges are read from. Cliques must have been listed before.
        """
        worker, peeler = self._worker, self._peeler
        if self._arity == EDGE_ARITY:
            self.ends, self.weights = peeler.edges(from_mirror)
        else:
            self.ends, self.weights = worker.part(CliqueCounter).take_listed(), None
        self.own: U32 = worker.numbers(peeler.members)
        self.numbers = renumber(worker, peeler.span, self.ends, self.own)  # `ends` and `own` now hold places in it
        self._to_owners = links_to_all(worker, worker.by_owner(self.numbers))
        return [self.numbers[link.places] >> np.uint32(worker.bits) for link in self._to_owners]

    def introduce(self, inbox: list[U32]) -> list[Introduction]:
        """Link to each worker, and tell it the edge weights and first loads of the members that it announced."""
        members = self._peeler.members
        self._to_knowers = links_to_all(self._worker, [np.searchsorted(members, vertices) for vertices in inbox])
        incident = self._peeler.w[members] - self.priors
        even_share = -(-self._unit // self._arity)  # rounded up
        loads = self._tell(self._own_loads + incident * even_share)
        return [Introduction(incident[link.places], told) for link, told in zip(self._to_knowers, loads, strict=True)]

    def build(self, inbox: list[Introduction]) -> int:
        """Take the owners' introductions, and split every edge evenly. Return how many ends the edges here have."""
        incident, self._loads = np.zeros((2, len(self.numbers)), np.int64)
        for link, introduction in zip(self._to_owners, inbox, strict=True):
            incident[link.places] = introduction.incident
        self._receive([introduction.loads for introduction in inbox])
        self._earlier_loads = self._loads  # The first pass has no earlier change to carry on.
        self.splits = (
            EdgeSplits(self.ends, self.weights, incident, self._unit)
            if self._arity == EDGE_ARITY
            else CliqueSplits(self.ends, incident)
        )
        return self.ends.size

    def spread(self, inbox: list[Loads] | None = None) -> list[Array]:
        """Take the last pass's loads from the inbox, if any, and make a pass. Send each owner what its vertices get."""
        if inbox is not None:
            self._receive(inbox)
        given = self._pass()
        return self._worker.map(lambda link: link.send(given), self._to_owners)

    def total(self, inbox: list[Array]) -> list[Loads]:
        """Add to the members' loads the changes that `spread` sent, and tell the workers that know those members."""
        for link, changes in zip(self._to_knowers, inbox, strict=True):
            link.receive(changes, self._own_loads)
        return self._tell(self._own_loads)

    def review(self, inbox: list[Loads]) -> Review:
        """Take the loads of the last pass from the inbox, and sum up the core by level."""
        self._receive(inbox)
        return self._review()

    def pass_alone(self, passes: int) -> Review:
        """Make some passes and review them, on a worker that is the whole team. It has nothing to exchange."""
        for _ in range(passes):
            loads = self._pass()
            loads += self._own_loads  # only the priors, since no link adds to them
            self._set_loads(loads, int(loads.max()))
        return self._review()

    def keep(self, level: int) -> None:
        """Keep as the Peeler's best set the members of the levels from 0 to `level`, in the last review."""
        self._peeler.best = self._peeler.members[self._own_levels <= level]

    def _pass(self) -> I64:
        """Move weight towards the lighter vertices, and return what each now gets from the edges here."""
        momentum = self._passes / (self._passes + 3)  # This is Nesterov's schedule, which rises towards 1.
        self._passes += 1
        self.splits.aim(self._loads, self._earlier_loads, momentum, self._least_peak)

        def step(at: slice) -> I64:
            given = np.zeros(len(self.numbers), np.int64)
            self.splits.step(at, momentum, given)
            return given

        given = self._sum_over_edges(step)
        self.splits.end_pass()
        return given

    def _review(self) -> Review:
        """Give each known vertex its level. An edge adds to f at the level of its least loaded vertex."""
        levels = np.empty(len(self._loads), np.uint16)
        balance.grade_loads(self._loads, self._peak, levels)
        self._own_levels = levels[self.own]

        def weigh(at: slice) -> I64:
            totals = np.zeros(LEVELS, np.int64)
            weights = None if self.weights is None else self.weights[at]
            balance.weigh_levels(self.ends[at], weights, levels, totals)
            return totals

        gains = self._sum_over_edges(weigh)
        if self._peeler.view.priors is not None:
            np.add.at(gains, self._own_levels, self.priors)
        sizes = np.bincount(self._own_levels, minlength=LEVELS)
        used = np.flatnonzero((sizes > 0) | (gains > 0))
        return Review(Fraction(self._least_peak, self._unit), used, sizes[used], gains[used])

    def _sum_over_edges(self, work: Callable[[slice], I64]) -> I64:
        """Give each thread a slice of the edges, and add up the arrays that they return."""
        total, *others = self._worker.map(work, self._worker.slices(len(self.ends)))
        for other in others:
            total += other
        return total

    def _tell(self, own_loads: I64) -> list[Loads]:
        """From the loads of all the members, make for each worker the Loads of those that it knows."""
        peak = int(own_loads.max(initial=0))
        return self._worker.map(lambda link: Loads(link.send(own_loads), peak), self._to_knowers)

    def _receive(self, inbox: list[Loads]) -> None:
        """Apply the changes that each owner has sent to the loads of the known vertices."""
        loads = self._loads.copy()
        for link, told in zip(self._to_owners, inbox, strict=True):
            link.receive(told.changes, loads)
        self._set_loads(loads, max(told.peak for told in inbox))

    def _set_loads(self, loads: I64, peak: int) -> None:
        """Make these the present loads of the known vertices. Those before them are kept for the momentum."""
        self._earlier_loads, self._loads = self._loads, loads
        self._peak = peak
        self._least_peak = min(self._least_peak, peak)
