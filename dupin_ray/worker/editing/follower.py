"""The view of a live graph, kept up with its Ledger. A change is the relay `route`, `take`, after `ask` if pairs
have no direction. Weights that depend on degrees are given again before the next search.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import U32, Array
from dupin_ray.base.metrics import BY_TARGET_DEGREE, Metric
from dupin_ray.kernels.ingest import edits
from dupin_ray.worker.buffers import Scratch
from dupin_ray.worker.building.weigher import degree_palette
from dupin_ray.worker.editing.growing import GrowingLists, ends_of, keys_of
from dupin_ray.worker.editing.ledger import Edits, Ledger
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.ranks import where
from dupin_ray.worker.worker import Worker, broadcasts


class Follower:
    """Takes over the view that has just been built."""

    def __init__(self, worker: Worker, metric: Metric | None, ordered: bool) -> None:
        self._worker, self._store, self._ledger = worker, worker.part(Store), worker.part(Ledger)
        self._metric, self._ordered, self._scratch = metric, ordered, Scratch()
        self._coded = metric is not None and metric.esusp in BY_TARGET_DEGREE
        self._summed = metric is not None and not self._coded
        halves = list(self._store.view.halves)
        self._store.forget()
        while halves:
            half = halves.pop(0)
            weights = [half.weights] if self._summed and half.weights is not None else []
            self._ledger.followers.append(GrowingLists(worker, half, weights))

    def ask(self) -> list[Edits]:
        """The owner of a pair's source knows whether there are rows the other way."""
        return self._by_target(self._changed().reversed())

    def route(self, inbox: list[Edits] | None = None) -> list[tuple[Edits, Edits]]:
        """Send each edge to the owners of both its ends."""
        changed = self._changed() if inbox is None else _joined(inbox)
        if inbox is not None:
            alive = changed.alive | self._ledger.holds(changed.targets, changed.sources)
            changed = changed._replace(was=np.ones_like(alive), alive=alive)
        return list(zip(self._by_target(changed), self._by_target(changed.reversed()), strict=True))

    def take(self, inbox: list[tuple[Edits, Edits]]) -> None:
        halves = [_joined(half) for half in zip(*inbox, strict=True)]
        if not self._ordered:  # either end may have held the edge in `once`, and from now on the later one does
            both = _joined(halves)
            halves = [both._replace(alive=both.alive & ((both.targets > both.sources) == once)) for once in (1, 0)]
        for lists, changed in zip(self._ledger.followers, halves, strict=True):
            keys, first = np.unique(keys_of(changed.targets >> self._worker.bits, changed.sources), return_index=True)
            changed = changed.part(first)
            places, which = lists.find(sought := keys[changed.was], self._store.span)
            lists.strike(ends_of(sought[which])[0], places)
            lists.extend(*ends_of(keys[changed.alive]), *[changed.weights[changed.alive]] * self._summed)

    @broadcasts
    def tell(self) -> tuple[U32, U32] | None:
        """The number and the degree of each target."""
        if not self._coded:
            return None
        once = self._ledger.followers[0].lists
        targets = where(once.stops > once.offsets)
        return self._worker.numbers(targets), (once.stops[targets] - once.offsets[targets]).astype(np.uint32)

    def show(self, inbox: list[tuple[U32, U32]]) -> int:
        """Give the Store the view as it now is, and return how many ends of edges this worker holds."""
        halves = self._ledger.followers
        once, mirror = (replace(half.lists, weights=half.fields[1] if self._summed else None) for half in halves)
        if self._coded:
            once, mirror = self._by_target_degree(once, mirror, inbox)
        self._store.keep_view(View(once, mirror, self._store.priors if self._metric else None))
        return sum(map(len, halves))

    def _changed(self) -> Edits:
        changed = self._ledger.edits
        return changed if self._summed else changed.part(changed.was != changed.alive)

    def _by_target(self, changed: Edits) -> list[Edits]:
        return [changed.part(own) for own in self._worker.by_owner(changed.targets)]

    def _by_target_degree(self, once: Adjacency, mirror: Adjacency, inbox: list[tuple[U32, U32]]) -> list[Adjacency]:
        assert self._metric is not None
        worker, (numbers, degrees) = self._worker, map(np.concatenate, zip(*inbox, strict=True))
        distinct, palette, kind = degree_palette(self._metric, degrees)
        table: Array = np.zeros(self._store.span, kind)
        table[numbers] = np.searchsorted(distinct, degrees)
        codes: list[Array] = [
            self._scratch(f"{name} {kind}", len(half), kind) for name, half in (("once", once), ("mirror", mirror))
        ]
        own = inbox[worker.rank][0]
        edits.fill(table[own], once.offsets[own >> worker.bits], once.stops[own >> worker.bits], codes[0])
        worker.map(lambda at: edits.look_up(table, mirror.neighbours[at], codes[1][at]), worker.slices(len(mirror)))
        return [
            replace(once, weights=codes[0], palette=palette, even=True),
            replace(mirror, weights=codes[1], palette=palette),
        ]


def _joined(parts: Sequence[Edits]) -> Edits:
    return Edits(*map(np.concatenate, zip(*parts, strict=True)))
