"""A worker's share of the set from which a ring's search starts: the graph without benign vertices and earlier rings.

Weights are integers, in units of 2^-scale. The scale is the finest at which the `ceiling` still fits, which is an upper
bound on the weight of S on all workers together.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, pieces
from dupin_ray.worker.bitmaps import bitmap_where
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.adjacency import EDGE_ARITY, View
from dupin_ray.worker.graph.callbacks import BATCH, PeeledVertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.subset.peeler import Deltas, Measures, Move, Peeler
from dupin_ray.worker.worker import Worker, broadcasts


class _Saved(NamedTuple):
    """A set S, as `Peeler.begin` takes it."""

    view: View
    w: I64
    own: U32
    alive: U32


class StartingSet:
    """Creates the Peeler for the Store's graph, and sets it to the start of each search.

    Under a weighted metric, vertices are excluded by the relay `exclude`, `weigh_loss`, `rescale`, `settle`.
    `arity` is 2 for edges and k for cliques. It and `most_surveyed` are passed on to the Peeler.
    """

    def __init__(self, worker: Worker, arity: int, most_surveyed: int) -> None:
        self._worker, self._arity = worker, arity
        store = worker.part(Store)
        self._store = store
        worker.create(Peeler, arity, store.ids, store.span, most_surveyed)
        self._peeler = worker.part(Peeler)
        self._peeler.view = store.view
        np.copyto(self._peeler.excluded, True, where=store.benign)  # pages of zeros that are not written take no memory
        self._ceiling = Fraction(0)
        self._saved: _Saved | None = None

    def fill(self, ceiling: Fraction) -> tuple[Measures, bool]:
        """Make S the whole graph, which has that ceiling. Measure it, and say whether a vertex here is excluded."""
        store, peeler = self._store, self._peeler
        self._ceiling = ceiling
        peeler.w = np.zeros(0, np.int64)  # let go of the old weights before there are new ones
        # Every bit is set. Numbers that are no vertex do no harm, since they are nobody's neighbour.
        everyone = np.full(store.span // 32, 2**32 - 1, np.uint32)
        peeler.begin(store.view, self._whole_weights(), own=bitmap_where(store.is_vertex), alive=everyone)
        return peeler.measure(), bool(peeler.excluded.any())

    def save(self) -> None:
        """Remember S, so that the next search need only take out the ring that this one finds."""
        peeler = self._peeler
        self._saved = _Saved(peeler.view, peeler.w.copy(), peeler.own, peeler.alive)

    def restore(self) -> None:
        """Make S what was saved. That can be done only once for each `save`."""
        saved = self._saved
        self._saved = None
        assert saved is not None
        self._peeler.begin(saved.view, saved.w, saved.own, saved.alive)

    @broadcasts
    def exclude(self) -> Move:
        """Take this worker's excluded vertices out of S, and tell everybody. The weights are not yet changed."""
        return self._peeler.take_out(bitmap_where(self._peeler.excluded), step=0)

    @broadcasts
    def weigh_loss(self, moves: list[Move]) -> Fraction:
        """Follow the others' moves, and return what the ceiling loses with the vertices that have just left here."""
        peeler = self._peeler
        peeler.follow(moves)
        return peeler.view.ceiling(peeler.leaving, before=peeler.alive_before, after=peeler.alive)

    def rescale(self, lost: list[Fraction]) -> Sequence[Deltas | None]:
        """Give S the scale that it would have if the excluded vertices had never been there.

        Return for each worker the weight that its vertices lose, or None to ask for a recount, as a new scale does.
        """
        peeler = self._peeler
        self._ceiling -= sum(lost)
        scale = fixed_point.scale_for(self._ceiling)
        if scale == peeler.view.once.scale:
            return peeler.losses()
        peeler.view = peeler.view.scaled(scale)
        return [None] * self._worker.size

    def settle(self, losses: list[Deltas | None]) -> tuple[Measures, int]:
        """Bring the weights up to date, and return the measures of S and its scale."""
        self._peeler.reweigh(losses)
        return self._peeler.measure(), self._peeler.view.once.scale

    def exclude_benign(self, is_benign: Callable[[Any], Any]) -> int:
        """Ask the user's `is_benign` about this worker's vertices in S, and return how many it names.

        They are flagged as excluded, but stay in S until the driver has them removed.
        """
        peeler = self._peeler
        named = 0
        for at in pieces(len(peeler.members), BATCH):
            vertices = peeler.members[at]
            weights = fixed_point.to_floats(peeler.w[vertices], peeler.view.once.scale)
            benign = ask("is_benign", is_benign, PeeledVertices(self._store, vertices, weights)).astype(bool)
            peeler.excluded[vertices[benign]] = True
            named += int(benign.sum())
        return named

    def _whole_weights(self) -> I64:
        """The peeling weights in the whole graph, in an array that the caller may change.

        Counts of cliques are all 0 until the view remembers them.
        """
        known = self._store.view.whole_weights  # by arity
        if self._arity == EDGE_ARITY:
            # Weights that were summed when the view was made are handed over and forgotten, which spares a copy.
            return known.pop(EDGE_ARITY) if EDGE_ARITY in known else self._store.totals()
        if self._arity in known:
            return known[self._arity].copy()
        return np.zeros(len(self._store.ids), np.int64)
