"""A worker's part of the set from which a ring's search starts: the whole graph, less the excluded vertices."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, pieces
from dupin_ray.worker.bitmaps import bitmap_where
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.callbacks import BATCH, PeeledVertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.subset.peeler import Deltas, Measures, Move, Peeler
from dupin_ray.worker.worker import Worker, broadcasts


class _Saved(NamedTuple):
    view: View
    w: I64
    own: U32
    alive: U32


class StartingSet:
    """Creates the Peeler for the Store's graph, and sets it to the start of each search.

    Under a weighted metric, vertices are excluded by the relay `exclude`, `weigh_loss`, `rescale`, `settle`.
    """

    def __init__(self, worker: Worker, arity: int, most_surveyed: int) -> None:
        self._worker, self._arity = worker, arity
        self._store = store = worker.part(Store)
        worker.create(Peeler, arity, store.ids, store.span, most_surveyed)
        self._peeler = worker.part(Peeler)
        self._peeler.view = store.view
        np.copyto(self._peeler.excluded, True, where=store.benign)  # pages of zeros that are not written take no memory
        self._ceiling = Fraction(0)  # on the weight of S, on all workers together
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
    def exclude(self) -> Move:
        return self._peeler.take_out(bitmap_where(self._peeler.excluded), step=0)

    @broadcasts
    def weigh_loss(self, moves: list[Move]) -> Fraction:
        """Return this worker's part of what the ceiling loses with the vertices that have just left."""
        peeler = self._peeler
        peeler.follow(moves)
        return peeler.view.ceiling(peeler.leaving, before=peeler.alive_before, after=peeler.alive)

    def rescale(self, lost: list[Fraction]) -> Sequence[Deltas | None]:
        """Give S the scale that it would have if the rest had never been there. A new scale needs a recount."""
        peeler = self._peeler
        self._ceiling -= sum(lost)
        scale = fixed_point.scale_for(self._ceiling)
        if scale == peeler.view.once.scale:
            return peeler.losses()
        peeler.view = peeler.view.scaled(scale)
        return [None] * self._worker.size

    def settle(self, losses: list[Deltas | None]) -> tuple[Measures, int]:
        """Bring the weights up to date. Also return the scale."""
        self._peeler.reweigh(losses)
        return self._peeler.measure(), self._peeler.view.once.scale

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
