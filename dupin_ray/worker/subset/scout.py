"""A worker's part of the search for surprising rings. The driver names small sets by their vertices' numbers.

Two kinds of vertex are left out. The *hidden* are in a candidate already, and seed no other. The *barred* are benign or
in a ring, and join no candidate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import F64, I64, U8, U32, U64, Array
from dupin_ray.kernels.dense import peel
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.ranks import bitmap_of
from dupin_ray.worker.subset.peeler import Change, Deltas, Peeler
from dupin_ray.worker.worker import Worker

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # so that ties do not go to low ids


class Census(NamedTuple):
    """One worker's part of a set."""

    bands: I64  # members in each
    codes: Array  # of the edges inside it, and how often each occurs
    counts: I64


class Ranked(NamedTuple):
    numbers: U32
    scores: F64
    keys: U64  # these two break ties alike on any team
    tags: U8


class Scout:
    def __init__(self, worker: Worker) -> None:
        self._worker, self._peeler = worker, worker.part(Peeler)
        self._store = store = self._peeler.store
        self._view, self._sums = store.view, np.zeros(len(store.ids), np.int64)  # the sums are zero between steps
        self._hidden, self._barred = store.benign.copy(), store.benign.copy()

    def population(self) -> I64:
        return np.bincount(self._bands(self._store.present), minlength=2 * chance.BANDS)

    def before_peeling(self, product: float, least_degree: int) -> None:
        self._store.view, self._peeler.excluded = self._weighted(product, least_degree), self._hidden.copy()

    def after_peeling(self) -> None:
        """Take the best set for the core, and bar what `is_benign` has named."""
        named, self._core = self._peeler.excluded & ~self._hidden, self._peeler.best
        self._hidden |= named
        self._barred |= named

    def leave_out(self, numbers: U32, barred: bool) -> None:
        self._hidden[self._own(numbers)] = True
        self._barred[self._own(numbers)] |= barred

    def free(self, numbers: U32) -> U32:
        own = self._own(numbers)
        return self._worker.numbers(own[~self._barred[own]])

    def focus(self, numbers: U32 | None, product: float | None) -> list[Change]:
        """Make S these vertices, or else what is not hidden of the core. Without a product each edge weighs 1."""
        plain = View(self._view.once.unweighted(), self._view.mirror.unweighted())
        self._peeler.view = plain if product is None else self._weighted(product)
        self._peeler.best = self._core[~self._hidden[self._core]] if numbers is None else self._own(numbers)
        return self._peeler.restore_best()

    def heaviest(self) -> Ranked:
        members, w = self._peeler.members, self._peeler.w
        return self._first(members[w[members] > 0], w[members][w[members] > 0].astype(np.float64), 1)

    def census(self, numbers: U32) -> Census:
        own, once = self._own(numbers), self._view.once
        counts = once.tally(own, bitmap_of(self._store.span, numbers))
        codes = np.flatnonzero(counts)
        return Census(np.bincount(self._bands(own), minlength=2 * chance.BANDS), codes, counts[codes])

    def reach(self, numbers: U32, product: float, wanted: int | F64) -> list[Deltas]:
        """Weigh the set's edges by their far ends: in S for `most_tied`, and anywhere for `above`.

        `wanted` is for that next step: how many to return, or the bar of each band.
        """
        self._set, self._wanted, alive = self._own(numbers), wanted, self._peeler.alive
        return self._peeler.push(self._weighted(product), self._set, alive if np.isscalar(wanted) else alive | ~alive)

    def most_tied(self, inbox: list[Deltas]) -> Ranked:
        """The outsiders with the largest sums, for the root of their degree."""
        vertices, sums = self._summed(inbox)
        vertices, at = np.unique(vertices, return_index=True)
        outside = ~np.isin(vertices, self._set)
        vertices, sums = vertices[outside], sums[at[outside]]
        return self._first(vertices, sums / np.sqrt(self._view.degrees(vertices)), int(self._wanted))

    def above(self, inbox: list[Deltas]) -> U32:
        vertices, sums = self._summed(inbox)
        bars = np.floor(np.ldexp(self._wanted, chance.SCALE)).astype(np.int64)
        vertices = vertices[sums > bars[self._bands(vertices)]]
        return self._worker.numbers(np.unique(vertices[~self._barred[vertices]]))

    def degrees(self, numbers: U32) -> tuple[U32, I64, Array]:
        """This worker's vertices among them, with their degrees and bands."""
        own = self._own(numbers)
        return self._worker.numbers(own), self._view.degrees(own), self._bands(own)

    def evidence(self, numbers: U32, degrees: I64, product: float) -> I64:
        """For each of the sorted numbers, the weight of its edges here among them, by exact degrees."""
        ends, _ = self._view.once.unweighted().inside(
            self._worker, self._own(numbers), bitmap_of(self._store.span, numbers)
        )
        places, sums = np.searchsorted(numbers, ends), np.zeros(len(numbers), np.int64)
        weights = np.ldexp(chance.weights(product, *degrees[places.T].astype(np.float64)), chance.SCALE)
        np.add.at(sums, places, weights.astype(np.int64)[:, None])
        return sums

    def _weighted(self, product: float, least_degree: int = 1) -> View:
        palette = chance.palette(product, least_degree)
        once, mirror = (replace(half, palette=palette, scale=chance.SCALE) for half in self._view.halves)
        return View(once, mirror)

    def _own(self, numbers: U32) -> U32:
        return np.sort(numbers[self._worker.by_owner(numbers)[self._worker.rank]] >> np.uint32(self._worker.bits))

    def _bands(self, vertices: U32) -> Array:
        return self._store.classes[vertices] // 4

    def _summed(self, inbox: list[Deltas]) -> Deltas:
        """The vertices that were sent something, some of them more than once, and each one's whole sum."""
        vertices = np.concatenate([vertices for vertices, _ in inbox])
        peel.add_at(vertices, np.concatenate([amounts for _, amounts in inbox]), 1, self._sums)
        sums, self._sums[vertices] = self._sums[vertices], 0
        return vertices, sums

    def _first(self, vertices: U32, scores: F64, count: int) -> Ranked:
        if len(scores) > count:
            tied = scores >= np.partition(scores, -count)[-count]
            vertices, scores = vertices[tied], scores[tied]
        ids = self._store.ids.ids(vertices)
        return first_of([Ranked(self._worker.numbers(vertices), scores, ids.keys * _MIXER, ids.tags)], count)


def first_of(shares: list[Ranked], count: int) -> Ranked:
    joined = Ranked(*map(np.concatenate, zip(*shares, strict=True)))
    order = np.lexsort((joined.tags, joined.keys, -joined.scores))[:count]
    return Ranked(joined.numbers[order], joined.scores[order], joined.keys[order], joined.tags[order])
