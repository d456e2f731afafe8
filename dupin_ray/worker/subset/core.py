"""A worker's share of refinement, once S is trimmed to a core that still holds every densest set.

Each edge is on one worker, and shares its weight among its ends. Under a clique metric, read "clique" for "edge". No
set is denser than the peak of the vertices' loads, priors included, and passes even the loads out. A review then makes
a histogram of the vertices by falling load, from which the driver picks a dense set. f is the weight inside a set.

A worker keeps the loads of its own members of S, and copies of those of the other vertices that its edges touch. All
these known vertices are listed in `numbers`. Arrays go by place in that list, unless they are said to be the members'.

The relay `announce`, `introduce`, `build` makes the core. A pass is the relay `spread`, `total`: each worker sends the
owners what its edges give their vertices, and the owners send the sums back to all who know those vertices.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.dense import balance
from dupin_ray.kernels.dense.balance import BUCKETS
from dupin_ray.worker.bitmaps import renumber
from dupin_ray.worker.graph.adjacency import EDGE_ARITY
from dupin_ray.worker.subset.channels import channels_to_all
from dupin_ray.worker.subset.cliques import CliqueCounter
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.shares import CliqueShares, EdgeShares
from dupin_ray.worker.worker import Worker


class Loads(NamedTuple):
    """From an owner, for a worker that knows some of its members."""

    changes: Array  # in the loads of those members, as a Channel sends them
    peak: int  # the largest load of all the owner's members


class Introduction(NamedTuple):
    """An owner's answer to a worker that has announced which of the owner's members it knows."""

    incident: I64  # the weight of the edges of each vertex that was announced
    loads: Loads  # when every edge is split evenly


class Review(NamedTuple):
    """Buckets of falling load, with this worker's part of each one's size and of what it adds to f."""

    bound: Fraction  # the least peak so far, in whole weights
    buckets: Array  # those that have a member or a gain here, in rising order. `sizes` and `gains` go with them
    sizes: I64
    gains: I64


class Core:
    """The part that evens out the loads of the Peeler's S. Loads are integers, in 1/unit of a weight.

    `arity` is 2 for edges and k for cliques, and `total` is f of the core. From `announce` on, `ends` has this worker's
    m edges as places, in the shape (m, arity), `weights` has their weights or is None, and `own` the members' places.
    """

    def __init__(self, worker: Worker, arity: int, total: int) -> None:
        self._worker, self._arity, self._peeler = worker, arity, worker.part(Peeler)
        self._unit = EdgeShares.unit_for(total) if arity == EDGE_ARITY else CliqueShares.unit
        self._passes = 0
        self._least_peak = 1 << 63  # over all passes so far. No set is denser
        members, priors = self._peeler.members, self._peeler.view.priors
        self.priors = np.zeros(len(members), np.int64) if priors is None else priors[members]  # of the members
        self._own_loads = self.priors * self._unit  # of the members: their priors, and what the channels have added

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
        self._to_owners = channels_to_all(worker, worker.by_owner(self.numbers))
        return [self.numbers[channel.places] >> np.uint32(worker.bits) for channel in self._to_owners]

    def introduce(self, inbox: list[U32]) -> list[Introduction]:
        """Open a channel to each worker, and send the edge weights and first loads of the members that it announced."""
        members = self._peeler.members
        self._to_knowers = channels_to_all(self._worker, [np.searchsorted(members, vertices) for vertices in inbox])
        incident = self._peeler.w[members] - self.priors
        even_share = -(-self._unit // self._arity)  # rounded up
        loads = self._tell(self._own_loads + incident * even_share)
        return [
            Introduction(incident[channel.places], told) for channel, told in zip(self._to_knowers, loads, strict=True)
        ]

    def build(self, inbox: list[Introduction]) -> int:
        """Take the owners' introductions, and split every edge evenly. Return how many ends the edges here have."""
        incident, self._loads = np.zeros((2, len(self.numbers)), np.int64)
        for channel, introduction in zip(self._to_owners, inbox, strict=True):
            incident[channel.places] = introduction.incident
        self._receive([introduction.loads for introduction in inbox])
        self._earlier_loads = self._loads  # The first pass has no earlier change to carry on.
        self.shares = (
            EdgeShares(self.ends, self.weights, incident, self._unit)
            if self._arity == EDGE_ARITY
            else CliqueShares(self.ends, incident)
        )
        return self.ends.size

    def spread(self, inbox: list[Loads] | None = None) -> list[Array]:
        """Take the last pass's loads from the inbox, if any, and make a pass. Send each owner what its vertices get."""
        if inbox is not None:
            self._receive(inbox)
        given = self._pass()
        return self._worker.map(lambda channel: channel.send(given), self._to_owners)

    def total(self, inbox: list[Array]) -> list[Loads]:
        """Add to the members' loads the changes that `spread` sent, and tell the workers that know those members."""
        for channel, changes in zip(self._to_knowers, inbox, strict=True):
            channel.receive(changes, self._own_loads)
        return self._tell(self._own_loads)

    def review(self, inbox: list[Loads]) -> Review:
        """Take the loads of the last pass from the inbox, and sum up the core by bucket."""
        self._receive(inbox)
        return self._review()

    def pass_alone(self, passes: int) -> Review:
        """Make some passes and review them, on a worker that is the whole team. It has nothing to exchange."""
        for _ in range(passes):
            loads = self._pass()
            loads += self._own_loads  # only the priors, since no channel adds to them
            self._set_loads(loads, int(loads.max()))
        return self._review()

    def keep(self, bucket: int) -> None:
        """Keep as the Peeler's best set the members of the buckets from 0 to `bucket`, in the last review."""
        self._peeler.best = self._peeler.members[self._own_buckets <= bucket]

    def _pass(self) -> I64:
        """Move weight towards the lighter vertices, and return what each now gets from the edges here."""
        momentum = self._passes / (self._passes + 3)  # This is Nesterov's schedule, which rises towards 1.
        self._passes += 1
        self.shares.aim(self._loads, self._earlier_loads, momentum, self._least_peak)

        def step(at: slice) -> I64:
            given = np.zeros(len(self.numbers), np.int64)
            self.shares.step(at, momentum, given)
            return given

        given = self._sum_over_edges(step)
        self.shares.end_pass()
        return given

    def _review(self) -> Review:
        """Give each known vertex its bucket. An edge adds to f at the bucket of its least loaded vertex."""
        buckets = np.empty(len(self._loads), np.uint16)
        balance.bucket_loads(self._loads, self._peak, buckets)
        self._own_buckets = buckets[self.own]

        def weigh(at: slice) -> I64:
            totals = np.zeros(BUCKETS, np.int64)
            weights = None if self.weights is None else self.weights[at]
            balance.weigh_buckets(self.ends[at], weights, buckets, totals)
            return totals

        gains = self._sum_over_edges(weigh)
        if self._peeler.view.priors is not None:
            np.add.at(gains, self._own_buckets, self.priors)
        sizes = np.bincount(self._own_buckets, minlength=BUCKETS)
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
        return self._worker.map(lambda channel: Loads(channel.send(own_loads), peak), self._to_knowers)

    def _receive(self, inbox: list[Loads]) -> None:
        """Apply the changes that each owner has sent to the loads of the known vertices."""
        loads = self._loads.copy()
        for channel, told in zip(self._to_owners, inbox, strict=True):
            channel.receive(told.changes, loads)
        self._set_loads(loads, max(told.peak for told in inbox))

    def _set_loads(self, loads: I64, peak: int) -> None:
        """Make these the present loads of the known vertices. Those before them are kept for the momentum."""
        self._earlier_loads, self._loads = self._loads, loads
        self._peak = peak
        self._least_peak = min(self._least_peak, peak)
