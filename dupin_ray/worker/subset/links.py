"""Links that carry the loads of some vertices between two workers, as their changes since the last time.

The two ends of a link each have the places of the same vertices, in the same order, in arrays of their own.
"""

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.dense import parcels, peel
from dupin_ray.worker.worker import Worker

MOST_BYTES = 10  # of one change, in groups of seven bits


class Link:
    """One end of a link to another worker. Changes are mostly small, and are packed into a few bytes each."""

    def __init__(self, places: U32) -> None:
        self.places = places
        self._sent = np.zeros(len(places), np.int64)

    def send(self, values: I64) -> Array:
        """Return how the values at this end's places differ from those last sent."""
        out = np.empty(MOST_BYTES * len(self.places), np.uint8)
        return out[: parcels.squeeze(self.places, values, self._sent, out)]

    def receive(self, changes: Array, values: I64) -> None:
        """Add what the other end sent to the values at this end's places."""
        parcels.add_squeezed(changes, self.places, values)


class OwnLink(Link):
    """One end of a link from a worker to itself, where packing would save nothing."""

    def send(self, values: I64) -> Array:
        changes = np.empty_like(self._sent)
        parcels.take_changes(self.places, values, self._sent, changes)
        return changes

    def receive(self, changes: Array, values: I64) -> None:
        peel.add_at(self.places, changes, 1, values)


def links_to_all(worker: Worker, places_by_rank: list[Array]) -> list[Link]:
    """This worker's end of a link to each worker."""
    return [
        (OwnLink if rank == worker.rank else Link)(places.astype(np.uint32))
        for rank, places in enumerate(places_by_rank)
    ]
