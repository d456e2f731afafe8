"""A worker's share of the core that refinement works on. Each edge or clique is on one worker.

A worker knows the loads of its own members and of the vertices that its edges touch, which go by their rank among
those. The relay `announce`, `introduce`, `build` makes it, and a pass is the relay `spread`, `total`. After the relay
`share`, `pool`, every worker has all of a small core, and makes its passes `alone`.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U8, U32, U64, Array
from dupin_ray.kernels.dense import balance, parcels
from dupin_ray.worker.ranks import renumber
from dupin_ray.worker.subset.cliques import CliqueCounter
from dupin_ray.worker.subset.exact import Hypergraph, Optimum, TooSlow, densest
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.shares import CliqueSplits, EdgeSplits
from dupin_ray.worker.worker import Worker, broadcasts

LEVELS = 1 << 16

Loads = tuple[U8, int]  # how the loads that the receiver knows have changed, and the sender's largest


class Review(NamedTuple):
    """Levels of falling load, with this worker's part of each one's size and of what it adds to f."""

    bound: Fraction
    levels: Array
    sizes: I64
    gains: I64


class Handed(NamedTuple):
    ends: U32  # as vertex numbers
    weights: I64
    fractions: F32
    numbers: U32  # these four are of the sender's members
    priors: I64
    keys: U64
    tags: U8


class _Link:
    """Some places in a worker's arrays, whose values go to one other worker as their changes since the last time."""

    def __init__(self, places: U32) -> None:
        self.places, self._sent = places, np.zeros(len(places), np.int64)

    def send(self, values: I64, *, whole: bool = False) -> U8:
        out = np.empty(10 * len(self.places), np.uint8)
        return out[: parcels.squeeze(self.places, values, np.zeros_like(self._sent) if whole else self._sent, out)]

    def receive(self, data: U8, values: I64) -> None:
        parcels.add_squeezed(data, self.places, values)


class Core:
    def __init__(self, worker: Worker, arity: int, total: int) -> None:
        self._worker, self._arity, self._total, self._peeler = worker, arity, total, worker.part(Peeler)
        self._passes = 0

    def announce(self) -> list[U32]:
        """Tell each owner which of its vertices are known here."""
        worker, peeler = self._worker, self._peeler
        if self._arity == 2:
            self._ends, self._weights = peeler.near.once.inside(worker, peeler.members, peeler.alive)
        else:
            job = worker.part(CliqueCounter).job
            self._ends, self._weights, job.listed = np.concatenate(job.listed or []), None, None
        self._own: U32 = worker.numbers(peeler.members)
        self._numbers = renumber(worker, peeler.store.span, self._ends, self._own)
        self._to_owners = [_Link(places.astype(np.uint32)) for places in worker.by_owner(self._numbers)]
        return [self._numbers[link.places] >> np.uint32(worker.bits) for link in self._to_owners]

    def introduce(self, inbox: list[U32]) -> list[tuple[U8, Loads]]:
        """Send the weight of each vertex's edges, and its load when all are split evenly."""
        members, priors = self._peeler.members, self._peeler.view.priors
        self._to_users = [_Link(np.searchsorted(members, vertices).astype(np.uint32)) for vertices in inbox]
        self._priors = np.zeros(len(members), np.int64) if priors is None else priors[members]
        incident = self._peeler.w[members] - self._priors
        self._unit = EdgeSplits.unit_for(self._total) if self._arity == 2 else CliqueSplits.unit
        self._own_loads = self._priors * self._unit
        loads = self._tell(self._own_loads + incident * -(-self._unit // self._arity))
        return [(link.send(incident, whole=True), own) for link, own in zip(self._to_users, loads, strict=True)]

    def build(self, inbox: list[tuple[U8, Loads]]) -> int:
        """Return this worker's number of slots."""
        incident, self._loads = np.zeros((2, len(self._numbers)), np.int64)
        for link, (data, _) in zip(self._to_owners, inbox, strict=True):
            link.receive(data, incident)
        self._least_peak, self._mine = 1 << 63, slice(None)
        self._note([loads for _, loads in inbox])
        self._split(incident)
        return self._ends.size

    @broadcasts
    def share(self) -> tuple[Array | None, ...]:
        incident = self._peeler.w[self._peeler.members] - self._priors
        own = (self._numbers[self._own], self._priors, incident, self._loads[self._own])
        return self._weights, self._numbers[self._ends], *own

    def pool(self, inbox: list[tuple[Array, ...]]) -> None:
        first = sum(len(share[1]) for share in inbox[: self._worker.rank])
        self._mine, self._own = slice(first, first + len(self._ends)), self._numbers[self._own]
        weights, *fields = zip(*inbox, strict=True)
        self._ends, numbers, *facts = map(np.concatenate, fields)
        self._weights = None if self._weights is None else np.concatenate(weights)
        self._numbers = renumber(self._worker, self._peeler.store.span, self._ends, self._own, numbers)
        priors, incident, self._loads = (values[np.argsort(numbers)] for values in facts)
        self._prior_loads = priors * self._unit
        self._split(incident)

    def alone(self, passes: int) -> Review:
        for _ in range(passes):
            loads = self._prior_loads + self._pass()
            self._take(loads, int(loads.max()))
        return self.review()

    def spread(self, inbox: list[Loads] | None = None) -> list[U8]:
        """Send each owner what its vertices get from here after a pass."""
        if inbox is not None:
            self._note(inbox)
        loads = self._pass()
        return self._worker.map(lambda link: link.send(loads), self._to_owners)

    def total(self, inbox: list[U8]) -> list[Loads]:
        for link, data in zip(self._to_users, inbox, strict=True):
            link.receive(data, self._own_loads)
        return self._tell(self._own_loads)

    def review(self, inbox: list[Loads] | None = None) -> Review:
        if inbox is not None:
            self._note(inbox)
        # A level is the leading bits of a load's distance from the peak, so levels are finest where it matters.
        self._levels = ((self._peak - self._loads).astype(np.float32).view(np.uint32) >> 15).astype(np.uint16)
        ends, weights = self._ends[self._mine], None if self._weights is None else self._weights[self._mine]

        def weigh(at: slice) -> I64:
            totals = np.zeros(LEVELS, np.int64)
            balance.weigh_levels(ends[at], None if weights is None else weights[at], self._levels, totals)
            return totals

        gains = np.sum(self._worker.map(weigh, self._worker.slices(len(ends))), axis=0)
        np.add.at(gains, self._levels[self._own], self._priors)
        sizes = np.bincount(self._levels[self._own], minlength=LEVELS)
        levels = np.flatnonzero(sizes | gains)
        return Review(Fraction(self._least_peak, self._unit), levels, sizes[levels], gains[levels])

    def keep(self, level: int) -> None:
        """Take the vertices down to `level` for the best set."""
        self._peeler.best = self._peeler.members[self._levels[self._own] <= level]

    def hand_over(self, density: Fraction) -> list[Handed | None]:
        """Send this share to worker 0, which looks for a set that is denser than `density`."""
        self._density, ids = density, self._peeler.store.ids.ids(self._peeler.members)
        weights = np.ones(len(self._ends), np.int64) if self._weights is None else self._weights
        edges = (self._numbers[self._ends[self._mine]], weights[self._mine], self._splits.fractions()[self._mine])
        handed = Handed(*edges, self._numbers[self._own], self._priors, ids.keys, ids.tags)
        return [handed, *[None] * (self._worker.size - 1)]

    @broadcasts
    def cut(self, inbox: list[Handed]) -> tuple[U32, Optimum] | None:
        if self._worker.rank:
            return None
        ends, weights, fractions, places, priors, keys, tags = map(np.concatenate, zip(*inbox, strict=True))
        numbers = renumber(self._worker, self._peeler.store.span, ends, places)
        order = places[np.lexsort((tags, keys))]
        try:
            graph = Hypergraph(ends, weights, fractions, priors[np.argsort(places)]).renamed(order)
            chosen, optimum = densest(graph, self._density)
        except TooSlow:
            return None
        return np.sort(numbers[order[chosen]]), optimum

    def keep_cut(self, inbox: list[tuple[U32, Optimum] | None]) -> Optimum | None:
        if inbox[0] is None:
            return None
        worker, (chosen, optimum) = self._worker, inbox[0]
        self._peeler.best = chosen[worker.by_owner(chosen)[worker.rank]] >> np.uint32(worker.bits)
        return optimum

    def _tell(self, loads: I64) -> list[Loads]:
        peak = int(loads.max(initial=0))
        return self._worker.map(lambda link: (link.send(loads), peak), self._to_users)

    def _split(self, incident: I64) -> None:
        self._earlier, self._partial = self._loads, np.empty((self._worker.threads, len(incident)), np.int64)
        self._splits = (
            EdgeSplits(self._ends, self._weights, incident, self._unit)
            if self._arity == 2
            else CliqueSplits(self._ends, incident)
        )

    def _pass(self) -> I64:
        """Move weight towards the lighter vertices, and return what each now gets from the edges here."""
        momentum, self._passes = self._passes / (self._passes + 3), self._passes + 1
        self._splits.aim(momentum * (self._loads - self._earlier) + (self._loads - self._least_peak))
        self._partial.fill(0)
        jobs = zip(self._worker.slices(len(self._ends)), self._partial, strict=True)
        self._worker.map(lambda job: self._splits.step(job[0], momentum, job[1]), jobs)
        self._splits.turn()
        return self._partial.sum(axis=0)

    def _note(self, inbox: list[Loads]) -> None:
        loads = self._loads.copy()
        for link, (data, _) in zip(self._to_owners, inbox, strict=True):
            link.receive(data, loads)
        self._take(loads, max(peak for _, peak in inbox))

    def _take(self, loads: I64, peak: int) -> None:
        self._earlier, self._loads, self._peak, self._least_peak = self._loads, loads, peak, min(self._least_peak, peak)
