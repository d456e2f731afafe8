"""A worker's share of the core that refinement works on. Each edge or clique is on one worker, and all know all loads.

A pass is the relay `spread`, `total`.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U8, U32, U64, Mask
from dupin_ray.kernels import balance
from dupin_ray.worker.subset.cliques import CliqueCounter
from dupin_ray.worker.subset.exact import Hypergraph, Optimum, TooSlow, densest
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.shares import CliqueSplits, EdgeSplits
from dupin_ray.worker.worker import Worker, broadcasts

Handed = tuple[U32, I64, F32, U64, U8]  # the ends, weights and fractions of edges; the keys and tags of members


class Review(NamedTuple):
    """The vertices in levels of falling load, with this worker's part of each level's size and of what it adds to f."""

    bound: Fraction
    sizes: I64
    gains: I64


class Core:
    def __init__(self, worker: Worker, arity: int) -> None:
        self._worker, self._arity, self._peeler = worker, arity, worker.part(Peeler)
        self._passes = 0

    @broadcasts
    def announce(self) -> tuple[U32, I64, I64]:
        members, priors = self._peeler.members, self._peeler.view.priors
        return members, self._peeler.w[members], np.zeros(len(members), np.int64) if priors is None else priors[members]

    def build(self, inbox: list[tuple[U32, I64, I64]]) -> int:
        """Return this worker's number of slots."""
        peeler, (members, w, priors) = self._peeler, zip(*inbox, strict=True)
        index, self._shares = peeler.number_members(list(members))
        self._own = self._shares[self._worker.rank]
        self._priors = np.concatenate(priors)
        incident = np.concatenate(w) - self._priors
        self._splits: EdgeSplits | CliqueSplits
        if self._arity == 2:
            total = int(incident.sum()) // 2 + int(self._priors.sum())
            edges = peeler.view.once.inside(self._worker, peeler.members, peeler.alive, index)
            self._splits = EdgeSplits(*edges, incident, total)
        else:
            job = self._worker.part(CliqueCounter).job
            self._splits = CliqueSplits(np.concatenate([index[ends] for ends in job.listed or []]), incident)
            job.listed = None
        self._loads = self._earlier = self._splits.even_loads + self._priors * self._splits.unit
        self._least_peak = int(self._loads.max())
        self._partial = np.empty((self._worker.threads, len(incident)), np.int64)
        return self._splits.ends.size

    def spread(self, inbox: list[I64] | None = None) -> list[I64]:
        """Move weight towards the lighter vertices, and send each owner what its vertices now get from here."""
        if inbox is not None:
            self._note(inbox)
        momentum, self._passes = self._passes / (self._passes + 3), self._passes + 1
        self._splits.aim(self._loads - self._least_peak + momentum * (self._loads - self._earlier))
        self._partial.fill(0)
        jobs = zip(self._worker.slices(len(self._splits.ends)), self._partial, strict=True)
        self._worker.map(lambda job: self._splits.step(job[0], momentum, job[1]), jobs)
        self._splits.turn()
        loads = self._partial.sum(axis=0)
        return [loads[share] for share in self._shares]

    @broadcasts
    def total(self, inbox: list[I64]) -> I64:
        return sum(inbox, self._priors[self._own] * self._splits.unit)

    def review(self, inbox: list[I64]) -> Review:
        self._note(inbox)
        # A level is the leading bits of a load's distance from the peak, so levels are finest where it matters.
        classes = (self._loads.max() - self._loads).astype(np.float32).view(np.uint32) >> 15
        used = np.cumsum(np.bincount(classes) > 0)
        self._levels = (used - 1).astype(np.uint16)[classes]
        ends, weights = self._splits.ends, self._splits.weights

        def weigh(at: slice) -> I64:
            totals = np.zeros(used[-1], np.int64)
            balance.weigh_levels(ends[at], None if weights is None else weights[at], self._levels, totals)
            return totals

        gains = np.sum(self._worker.map(weigh, self._worker.slices(len(ends))), axis=0)
        np.add.at(gains, self._levels[self._own], self._priors[self._own])
        sizes = np.bincount(self._levels[self._own], minlength=used[-1])
        return Review(Fraction(self._least_peak, self._splits.unit), sizes, gains)

    def keep(self, level: int) -> None:
        """Take the vertices down to `level` for the best set."""
        self._peeler.best = self._peeler.members[self._levels[self._own] <= level]

    def hand_over(self, density: Fraction) -> list[Handed | None]:
        """Send this share to worker 0, which looks for a set that is denser than `density`."""
        self._density, splits = density, self._splits
        weights = np.ones(len(splits.ends), np.int64) if splits.weights is None else splits.weights
        ids = self._peeler.store.ids.ids(self._peeler.members)
        return [(splits.ends, weights, splits.fractions(), ids.keys, ids.tags), *[None] * (self._worker.size - 1)]

    @broadcasts
    def cut(self, inbox: list[Handed]) -> tuple[Mask, Optimum] | None:
        if self._worker.rank:
            return None
        ends, weights, fractions, keys, tags = map(np.concatenate, zip(*inbox, strict=True))
        order = np.lexsort((tags, keys))
        try:
            chosen, optimum = densest(Hypergraph(ends, weights, fractions, self._priors).renamed(order), self._density)
        except TooSlow:
            return None
        return chosen[np.argsort(order)], optimum

    def keep_cut(self, inbox: list[tuple[Mask, Optimum] | None]) -> Optimum | None:
        if inbox[0] is None:
            return None
        chosen, optimum = inbox[0]
        self._peeler.best = self._peeler.members[chosen[self._own]]
        return optimum

    def _note(self, inbox: list[I64]) -> None:
        self._earlier, self._loads = self._loads, np.concatenate(inbox)
        self._least_peak = min(self._least_peak, int(self._loads.max()))
