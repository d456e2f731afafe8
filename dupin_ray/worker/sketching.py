"""What a worker adds to the picture of a ring: the outsiders most tied to it, and the edges between groups of them."""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, U64, Mask
from dupin_ray.worker.bitmaps import bitmap_of, where
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class Outsiders(NamedTuple):
    """Some of one worker's vertices that are outside a ring but have edges to it. Each array has a value for each."""

    numbers: U32
    ties: I64  # the number of its edges to the ring
    keys: U64  # the key of its id, which orders vertices with equal ties in the same way on any team
    is_target: Mask


class Sketcher:
    """The part that the driver asks for the outsiders to draw, and then for the edges between groups of vertices."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._store = worker, worker.part(Store)

    def outsiders(self, members: U32, most: int) -> Outsiders:
        """This worker's vertices with the most edges to the ring, whose vertex numbers are `members`.

        Up to `most` that are not targets come first, and then up to `most` targets. Benign vertices are left out.
        """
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
        is_target = ids.is_target[order]
        kept = np.concatenate([order[~is_target][:most], order[is_target][:most]])
        vertices = tied[kept]
        return Outsiders(self._worker.numbers(vertices), ties[vertices], ids.keys[kept], ids.is_target[kept])

    def count_edges(self, numbers: U32, groups: U32, size: int) -> I64:
        """Count this worker's edges among the vertices `numbers`, of which numbers[i] is in the group groups[i].

        The result has the shape (size, size). An edge counts once, at [its holder's group, its other end's group].
        """
        once = self._store.view.once.unweighted()
        ends, _ = once.inside(self._worker, self._worker.own_vertices(numbers), bitmap_of(self._store.span, numbers))
        order = np.argsort(numbers)
        end_groups = groups[order[np.searchsorted(numbers, ends, sorter=order)]]  # (edges, 2)
        del ends
        return np.bincount(end_groups[:, 0] * size + end_groups[:, 1], minlength=size * size).reshape(size, size)
