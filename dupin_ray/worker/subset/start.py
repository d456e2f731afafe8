"""A worker's part of the set from which a ring's search starts: the whole graph, less the excluded vertices."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, pieces
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.callbacks import BATCH, PeeledVertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.ranks import bitmap_where
from dupin_ray.worker.subset.peeler import Measures, Peeler, Update
from dupin_ray.worker.worker import Worker, broadcasts


class _Saved(NamedTuple):
    view: View
    w: I64
    own: U32
    alive: U32


class StartingSet:
    """Creates the Peeler for the Store's graph, and sets it to the start of each search.

    Under a weighted metric, vertices are excluded by the relay `Peeler.remove_excluded`, `weigh_loss`, `rescale`.
    """

    def __init__(self, worker: Worker, arity: int, most_surveyed: int) -> None:
        self._arity = arity
        self._store = store = worker.part(Store)
        worker.create(Peeler, arity, store.ids, store.span, most_surveyed)
        self._peeler = worker.part(Peeler)
        self._peeler.view, self._peeler.store = store.view, store
        np.copyto(self._peeler.excluded, True, where=store.benign)  # pages of zeros that are not written take no memory
        self._ceiling = Fraction(0)  # on the weight of S, on all workers together
        self._updates: list[Update] = []  # held from `weigh_loss` to `rescale`
        self._saved: _Saved | None = None

    def fill(self, ceiling: Fraction) -> tuple[Measures, bool]:
        """Make S the whole graph, whose weight has that ceiling. Also return whether any vertex here is excluded."""
        store, peeler = self._store, self._peeler
        self._ceiling = ceiling
        peeler.w = np.zeros(0, np.int64)  # let go of the old weights before there are new ones
        everyone = np.full(store.span // 32, 2**32 - 1, np.uint32)  # numbers that are no vertex are nobody's neighbour
        peeler.begin(store.view, self._whole_weights(), bitmap_where(store.is_vertex), everyone)
        return peeler.measure(), bool(peeler.excluded.any())

    def save(self) -> None:
        """Remember S, so that the next search need only take out the ring that this one finds."""
        peeler = self._peeler
        self._saved = _Saved(peeler.view, peeler.w.copy(), peeler.own, peeler.alive)

    def restore(self) -> None:
        """Make S what was saved, which is then spent."""
        saved, self._saved = self._saved, None
        assert saved is not None
        self._peeler.begin(saved.view, saved.w, saved.own, saved.alive)

    @broadcasts
    def weigh_loss(self, inbox: list[Update]) -> Fraction:
        """Return this worker's part of what the ceiling loses with the vertices that have just left."""
        peeler = self._peeler
        self._updates = inbox
        peeler.follow(inbox)
        return peeler.view.ceiling(peeler.leaving, before=peeler.alive_before, after=peeler.alive)

    def rescale(self, losses: list[Fraction]) -> tuple[Measures, int]:
        """Give S the scale that it would have if the rest had never been there, and its weights. Return the scale."""
        peeler = self._peeler
        updates, self._updates = self._updates, []
        self._ceiling -= sum(losses)
        scale = fixed_point.scale_for(self._ceiling)
        if scale == peeler.view.once.scale:
            peeler.reweigh(updates)
        else:
            peeler.view = peeler.view.scaled(scale)
            peeler.recount()
        return peeler.measure(), scale

    def exclude_benign(self, is_benign: Callable[[Any], Any]) -> int:
        """Ask about the members, and return how many were named."""
        peeler, named = self._peeler, 0
        for at in pieces(len(peeler.members), BATCH):
            vertices = peeler.members[at]
            weights = fixed_point.to_floats(peeler.w[vertices], peeler.view.once.scale)
            benign = ask("is_benign", is_benign, PeeledVertices(self._store, vertices, weights)).astype(bool)
            peeler.excluded[vertices[benign]] = True
            named += int(benign.sum())
        return named

    def _whole_weights(self) -> I64:
        """The peeling weights in the whole graph, to be changed. Counts of cliques are 0 until they are known."""
        known = self._store.view.whole
        if self._arity > 2:
            return known[self._arity].copy() if self._arity in known else np.zeros(len(self._store.ids), np.int64)
        return known.pop(2) if 2 in known else self._store.totals()  # those summed with the view are taken, not copied
