"""A metric's vertex and edge weights, computed once on the whole graph and handed to the ViewBuilder.

No other module calls a metric. A live graph's view either carries the sums of the rows as they are, takes its codes
from `degree_palette`, or is built here again.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import F64, I64, U8, Array, pieces
from dupin_ray.base.metrics import BY_TARGET_DEGREE, Metric, given_weight
from dupin_ray.kernels.constants import TARGET
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.building.views import ViewBuilder
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.callbacks import BATCH, Edges, Vertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts


def degree_palette(metric: Metric, degrees: Array) -> tuple[I64, F64, type]:
    """The distinct degrees, the weight of an edge to a target of each, and the type of a place among them."""
    distinct = np.unique(degrees).astype(np.int64)
    palette = metric.esusp(SimpleNamespace(target_degree=distinct))  # type: ignore[misc]
    return distinct, palette, np.uint16 if len(palette) <= 1 << 16 else np.uint32


class Weigher:
    def __init__(self, worker: Worker, metric: Metric) -> None:
        self._worker, self._store, self._metric = worker, worker.part(Store), metric

    @broadcasts
    def tell(self) -> dict[str, Array]:
        """Share what `esusp` needs to know of other workers' vertices."""
        store, esusp = self._store, self._metric.esusp
        if esusp in BY_TARGET_DEGREE:
            return {"degrees": np.unique(store.pairs.lengths())}
        if esusp in (None, given_weight):
            return {}
        facts: dict[str, Array] = {"degree": store.view.mirror.lengths().astype(np.uint32)}
        return facts if store.priors is None else facts | {"prior": store.priors}

    def evaluate(self, inbox: list[dict[str, Array]]) -> None:
        self._told = {name: [facts[name] for facts in inbox] for name in inbox[0]}
        builder = self._worker.part(ViewBuilder)
        builder.priors = self._vertex_weights()
        self._store.drop_view()
        coded = self._metric.esusp in BY_TARGET_DEGREE
        weights, palette = self._by_target_degree() if coded else (self._edge_weights(), None)
        builder.once = replace(builder.once, weights=weights, palette=palette, even=coded)
        self._worker.drop(Weigher)

    def _vertex_weights(self) -> F64 | None:
        store, vsusp = self._store, self._metric.vsusp
        if vsusp is None or vsusp is given_weight:
            return None if vsusp is None else store.priors
        priors, present = np.zeros(len(store.ids)), store.present
        for at in pieces(len(present), BATCH):
            priors[present[at]] = ask("vsusp", vsusp, Vertices(store, present[at]))
        return priors

    def _by_target_degree(self) -> tuple[Array, F64]:
        degrees, palette, kind = degree_palette(self._metric, np.concatenate(self._told["degrees"]))
        lengths = self._store.pairs.lengths()
        return np.repeat(np.searchsorted(degrees, lengths).astype(kind), lengths), palette

    def _edge_weights(self) -> F64:
        store, esusp = self._store, self._metric.esusp
        if esusp is given_weight and store.sums is not None:
            return store.sums
        weights = np.empty(len(store.pairs))
        sources = {name: self._worker.interleave(shares) for name, shares in self._told.items()}

        for at in pieces(len(weights), BATCH):  # in turn, since a user's callback need not be thread-safe
            weights[at] = 1 if esusp is None else ask("esusp", esusp, Edges(store, at, sources))
        return weights


class Classifier:
    """For `surprise`: gives each edge of a plain view the code of its ends' classes of degree, for any palette."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._store = worker, worker.part(Store)

    @broadcasts
    def tell(self) -> U8:
        store = self._store
        degrees = store.view.once.lengths() + store.view.mirror.lengths()
        store.classes = np.add(chance.class_of(degrees), (store.ids.tags & TARGET) * chance.CLASSES, dtype=np.uint8)
        return store.classes

    def code(self, inbox: list[U8]) -> None:
        store, classes = self._store, self._worker.interleave(inbox)

        def coded(half: Adjacency) -> Adjacency:
            codes = np.empty(len(half), np.uint16)
            self._worker.together(lambda ticket: lists.pair_classes(ticket, *half.plain, store.classes, classes, codes))
            return replace(half, weights=codes, palette=np.ones(chance.CLASSES**2))

        store.view = View(coded(store.view.once), coded(store.view.mirror))
        self._worker.drop(Classifier)
