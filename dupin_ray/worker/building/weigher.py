"""A metric's vertex and edge weights, computed once on the whole graph and handed to the ViewBuilder.

No other module calls a metric. After a change, a live graph's view either has the sums of the rows as its weights, or
takes them from `weights_by_degree`, or is built and weighed here again.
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
    """Gives the worker's ViewBuilder a metric's weights, by the relay `tell`, `evaluate`.

    The metric's `vsusp` weighs vertices, and its `esusp` edges. Each of the Store's pairs is in the list of its target.
    """

    def __init__(self, worker: Worker, metric: Metric) -> None:
        self._worker, self._store, self._metric = worker, worker.part(Store), metric

    @broadcasts
    def tell(self) -> dict[str, Array]:
        """Tell all workers what `esusp` needs to know of this worker's vertices.

        If it reads only the degrees of targets, that is the distinct "degrees" that occur here. A user's callback needs
        each vertex's "degree" as a source and any "prior", by local index.
        """
        store, esusp = self._store, self._metric.esusp
        if esusp in BY_TARGET_DEGREE:
            starts, stops, _ = store.pairs.arrays
            self._targets = where(stops > starts)  # the local vertices that have a list
            return {"degrees": np.unique(stops[self._targets] - starts[self._targets]).astype(np.int64)}
        if esusp in (None, given_weight):
            return {}
        # The driver has seen to it that the Store's view has directions, so its mirror has each pair at its source.
        facts: dict[str, Array] = {"degree": store.view.mirror.lengths().astype(np.uint32)}
        if store.priors is not None:
            facts["prior"] = store.priors
        return facts

    def evaluate(self, inbox: list[dict[str, Array]]) -> None:
        """Give the ViewBuilder the weights of this worker's vertices and pairs."""
        self._told = {name: [facts[name] for facts in inbox] for name in inbox[0]}  # by name, and then by rank
        builder = self._worker.part(ViewBuilder)
        builder.priors = self._vertex_weights()
        self._store.drop_view()  # Only `vsusp` could still need it.
        if self._metric.esusp in BY_TARGET_DEGREE:
            codes, palette = self._by_target_degree()
            builder.once = replace(builder.once, weights=codes, palette=palette, by_list=True)
        else:
            builder.once = replace(builder.once, weights=self._edge_weights(), palette=None, by_list=False)
        self._worker.drop(Weigher)

    def _vertex_weights(self) -> F64 | None:
        """The weight of each vertex by local index, or None if vertices weigh nothing."""
        store, vsusp = self._store, self._metric.vsusp
        if vsusp is None:
            return None
        if vsusp is given_weight:
            return store.priors
        priors = np.zeros(len(store.ids))
        present = store.present
        for at in pieces(len(present), BATCH):
            priors[present[at]] = ask("vsusp", vsusp, Vertices(store, present[at]))
        return priors

    def _by_target_degree(self) -> tuple[Array, F64]:
        """Return a code for each list, and a palette with the weight of an edge for each code.

        A list's code is the index of its length among the distinct lengths on all workers, so all have one palette.
        """
        degrees = np.unique(np.concatenate(self._told["degrees"]))
        offsets = self._store.pairs.offsets
        codes = np.zeros(len(offsets) - 1, np.uint16 if len(degrees) <= 1 << 16 else np.uint32)
        codes[self._targets] = np.searchsorted(degrees, offsets[self._targets + 1] - offsets[self._targets])
        return codes, weights_by_degree(self._metric, degrees)

    def _edge_weights(self) -> F64:
        """The weight of each of the Store's pairs, which is 1 if the metric has no `esusp`."""
        store, esusp = self._store, self._metric.esusp
        if esusp is given_weight and store.sums is not None:
            return store.sums
        weights = np.empty(len(store.pairs))
        source_facts = {name: self._worker.interleave(shares) for name, shares in self._told.items()}
        for at in pieces(len(weights), BATCH):  # One thread does all, since a user's callback need not be thread-safe.
            weights[at] = 1 if esusp is None else ask("esusp", esusp, Edges(store, at, source_facts))
        return weights
