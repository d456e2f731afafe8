"""What a worker adds to the picture of a ring: the outsiders most tied to it, and the edges between groups of them."""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, U64, Mask
from dupin_ray.worker.bitmaps import bitmap_of, where
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class Outsiders(NamedTuple):
    numbers: U32
    ties: I64  # edges to the ring
    keys: U64  # of their ids, to order equals the same way on any number of workers
    is_target: Mask


class Sketcher:
    def __init__(self, worker: Worker) -> None:
        self._worker, self._store = worker, worker.part(Store)

    def outsiders(self, members: U32, most: int) -> Outsiders:
        """On each side, up to `most` of the vertices outside the ring, those with the most edges to it first."""
        store = self._store
        in_ring = bitmap_of(store.span, members)
        is_outsider = store.is_vertex & ~store.benign
        is_outsider[self._worker.own_vertices(members)] = False
        ties = np.zeros(len(store.ids), np.int64)
        for half in store.view.halves:
            half.unweighted().recount(self._worker, where(is_outsider), in_ring, ties)
        tied = where(ties > 0)
        ids = store.ids.ids(tied)
        order = np.lexsort((ids.keys, -ties[tied]))
        kept = np.concatenate([order[ids.is_target[order] == side][:most] for side in (False, True)])
        return Outsiders(self._worker.numbers(tied[kept]), ties[tied[kept]], ids.keys[kept], ids.is_target[kept])

    def count_edges(self, numbers: U32, cells: U32, size: int) -> I64:
        """Count this worker's edges between each two of the `size` cells to which the vertices are given."""
        once = self._store.view.once.unweighted()
        ends, _ = once.inside(self._worker, self._worker.own_vertices(numbers), bitmap_of(self._store.span, numbers))
        order = np.argsort(numbers)
        ends = cells[order[np.searchsorted(numbers, ends, sorter=order)]]
        return np.bincount(ends[:, 0] * size + ends[:, 1], minlength=size * size).reshape(size, size)
