"""A metric's vertex and edge weights, computed once on the whole graph and handed to the ViewBuilder."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dupin_ray.base.arrays import F64, Array
from dupin_ray.base.metrics import WEIGHTED, Metric, given_weight
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.callbacks import Edges, Vertices, ask, batches
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.graph.views import ViewBuilder
from dupin_ray.worker.worker import Worker, broadcasts


class Weigher:
    def __init__(self, worker: Worker, metric: Metric, view: str) -> None:
        self._worker, self._store, self._metric = worker, worker.part(Store), metric
        self._store.views.pop(view, None)
        self._sources: dict[str, Array] = {}
        self._priors: F64 | None = None

    @broadcasts
    def tell(self) -> dict[str, Array]:
        """Share what a custom `esusp` may ask about sources, which other workers own."""
        facts: dict[str, Array] = {"degree": self._store.views["directed"].mirror.lengths().astype(np.uint32)}
        return facts if self._store.priors is None else facts | {"prior": self._store.priors}

    def learn(self, inbox: list[dict[str, Array]]) -> None:
        self._sources = {name: self._worker.interleave([facts[name] for facts in inbox]) for name in inbox[0]}

    def evaluate(self) -> Fraction:
        """Run the callbacks, and return a ceiling on the sum of their results."""
        store, metric, total = self._store, self._metric, Fraction(0)
        if metric.vsusp is given_weight:
            self._priors = None if store.priors is None else store.priors.copy()
        elif metric.vsusp is not None:
            self._priors = np.zeros(len(store.ids))
            for at in batches(len(store.present)):
                self._priors[store.present[at]] = ask("vsusp", metric.vsusp, Vertices(store, store.present[at]))
        if self._priors is not None:
            total += fixed_point.ceiling(self._priors)
        if metric.esusp is given_weight and store.sums is not None:
            self._weights = store.sums.copy() if store.layout.reused else store.sums
            return total + fixed_point.ceiling(self._weights)
        weights = self._weights = np.empty(len(store.pairs))

        def weigh(at: slice) -> Fraction:
            weights[at] = 1 if metric.esusp is None else ask("esusp", metric.esusp, Edges(store, at, self._sources))
            return fixed_point.ceiling(weights[at])

        each = self._worker.map if metric in WEIGHTED.values() else map  # a user's callback need not be thread-safe
        return total + sum(each(weigh, batches(len(weights))))

    def fix(self, scale: int) -> None:
        builder, floats = self._worker.part(ViewBuilder), self._weights
        self._worker.map(lambda at: fixed_point.quantise(floats[at], scale), self._worker.slices(len(floats)))
        builder.once = replace(builder.once, weights=floats.view(np.int64))
        builder.priors = None if self._priors is None else fixed_point.quantise(self._priors, scale)
        self._worker.drop(Weigher)
