"""What has been learned from the past's pairs. A live graph keeps it for as long as those pairs stay the same."""

import weakref

import numpy as np

from dupin_ray.base.arrays import I32, U32, Array
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class PastGroups:
    """A worker's part that holds the groups that were found in the pairs `past`."""

    def __init__(self, worker: Worker, past: Adjacency, degrees: U32, groups: I32, resolutions: list[I32]) -> None:
        self._store = worker.part(Store)
        self._past = past
        self._ids = weakref.ref(self._store.ids)  # The Store gets other ids whenever vertices are numbered anew.
        self.degrees = degrees  # in the past, by local index
        self.groups = groups  # by vertex number, the group of the votes, or -1
        self.resolutions = resolutions  # Each has, for each group of the votes, the group that it is part of there.

    def is_of(self, past: Adjacency) -> bool:
        """Whether the groups were found in these very lists, which may since have been joined by empty ones."""
        known = self._past
        return (
            self._ids() is self._store.ids
            and np.array_equal(past.offsets[: len(known.offsets)], known.offsets)
            and np.array_equal(past.neighbours, known.neighbours)
        )

    def widen(self, span: int) -> None:
        """Give the vertices that have come since no degree and no group. `span` is above every vertex number."""
        self.degrees = _padded(self.degrees, len(self._store.ids), 0)
        self.groups = _padded(self.groups, span, -1)


def _padded(values: Array, length: int, filler: int) -> Array:
    return values if len(values) >= length else np.pad(values, (0, length - len(values)), constant_values=filler)
