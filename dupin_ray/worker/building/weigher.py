"""A metric's vertex and edge weights, computed once on the whole graph and handed to the ViewBuilder.

No other module calls a metric. A live graph's view either carries the sums of the rows as they are, takes its palette
from `weights_by_degree`, or is built here again.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array, pieces
from dupin_ray.base.metrics import BY_TARGET_DEGREE, Metric, given_weight
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.building.views import ViewBuilder
from dupin_ray.worker.graph.callbacks import BATCH, Edges, Vertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts


def weights_by_degree(metric: Metric, degrees: I64) -> F64:
    """The weight of an edge to a target of each degree, under a metric that reads nothing else."""
    assert metric.esusp in BY_TARGET_DEGREE
    return metric.esusp(SimpleNamespace(target_degree=degrees))


class Weigher:
    """Weighing is the relay `tell`, `evaluate`."""

    def __init__(self, worker: Worker, metric: Metric) -> None:
        self._worker, self._store, self._metric = worker, worker.part(Store), metric

    @broadcasts
    def tell(self) -> dict[str, Array]:
        """Share what `esusp` needs to know of other workers' vertices."""
        store, esusp = self._store, self._metric.esusp
        if esusp in BY_TARGET_DEGREE:
            starts, stops, _ = store.pairs.plain
            self._targets = where(stops > starts)
            return {"degrees": np.unique(stops[self._targets] - starts[self._targets]).astype(np.int64)}
        if esusp in (None, given_weight):
            return {}
        facts: dict[str, Array] = {"degree": store.view.mirror.lengths().astype(np.uint32)}
        return facts if store.priors is None else facts | {"prior": store.priors}

    def evaluate(self, inbox: list[dict[str, Array]]) -> None:
        """Give the ViewBuilder the weights of this worker's vertices and pairs."""
        self._told = {name: [facts[name] for facts in inbox] for name in inbox[0]}
        builder = self._worker.part(ViewBuilder)
        builder.priors = self._vertex_weights()
        self._store.drop_view()
        coded = self._metric.esusp in BY_TARGET_DEGREE
        weights, palette = self._by_target_degree() if coded else (self._edge_weights(), None)
        builder.once = replace(builder.once, weights=weights, palette=palette, by_list=coded)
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
        """A code for each list, which is the place of its length among all workers' lengths, and the palette."""
        degrees = np.unique(np.concatenate(self._told["degrees"]))
        offsets = self._store.pairs.offsets
        codes = np.zeros(len(offsets) - 1, np.uint16 if len(degrees) <= 1 << 16 else np.uint32)
        codes[self._targets] = np.searchsorted(degrees, offsets[self._targets + 1] - offsets[self._targets])
        return codes, weights_by_degree(self._metric, degrees)

    def _edge_weights(self) -> F64:
        store, esusp = self._store, self._metric.esusp
        if esusp is given_weight and store.sums is not None:
            return store.sums
        weights = np.empty(len(store.pairs))
        sources = {name: self._worker.interleave(shares) for name, shares in self._told.items()}

        for at in pieces(len(weights), BATCH):  # in turn, since a user's callback need not be thread-safe
            weights[at] = 1 if esusp is None else ask("esusp", esusp, Edges(store, at, sources))
        return weights
