"""A metric's vertex and edge weights, computed once on the whole graph and handed to the ViewBuilder."""

from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import F64, Array, pieces
from dupin_ray.base.metrics import WEIGHTED, Metric, given_weight
from dupin_ray.worker.graph.callbacks import BATCH, Edges, Vertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.graph.views import ViewBuilder
from dupin_ray.worker.worker import Worker, broadcasts


class Weigher:
    def __init__(self, worker: Worker, metric: Metric) -> None:
        self._worker, self._store, self._metric = worker, worker.part(Store), metric
        self._sources: dict[str, Array] = {}

    @broadcasts
    def tell(self) -> dict[str, Array]:
        """Share what a custom `esusp` may ask about sources, which other workers own."""
        facts: dict[str, Array] = {"degree": self._store.view.mirror.lengths().astype(np.uint32)}
        return facts if self._store.priors is None else facts | {"prior": self._store.priors}

    def learn(self, inbox: list[dict[str, Array]]) -> None:
        self._sources = {name: self._worker.interleave([facts[name] for facts in inbox]) for name in inbox[0]}

    def evaluate(self) -> None:
        builder = self._worker.part(ViewBuilder)
        builder.priors = self._vertex_weights()
        self._store.drop_view()
        builder.once = replace(builder.once, weights=self._edge_weights())
        self._worker.drop(Weigher)

    def _vertex_weights(self) -> F64 | None:
        store, vsusp = self._store, self._metric.vsusp
        if vsusp is None or vsusp is given_weight:
            return None if vsusp is None else store.priors
        priors = np.zeros(len(store.ids))
        for at in pieces(len(store.present), BATCH):
            priors[store.present[at]] = ask("vsusp", vsusp, Vertices(store, store.present[at]))
        return priors

    def _edge_weights(self) -> F64:
        store, esusp = self._store, self._metric.esusp
        if esusp is given_weight and store.sums is not None:
            return store.sums
        weights = np.empty(len(store.pairs))

        def weigh(at: slice) -> None:
            weights[at] = 1 if esusp is None else ask("esusp", esusp, Edges(store, at, self._sources))

        each = (
            self._worker.map if self._metric in WEIGHTED.values() else map
        )  # a user's callback need not be thread-safe
        list(each(weigh, pieces(len(weights), BATCH)))
        return weights
