"""Channels that carry the loads of some vertices between two workers, as their changes since the last time.

Each of the two workers holds a Channel. Its `places` say where those vertices are in that worker's own array of values.
Both list the same vertices in the same order, so only the changes are sent. Values start from 0.
"""

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.dense import parcels, peel
from dupin_ray.worker.worker import Worker

MOST_BYTES = 10  # A change of 64 bits takes at most so many bytes, at seven bits to a byte.


class Channel:
    """One side of a channel to another worker. Changes are mostly small, and are packed into a few bytes each."""

    def __init__(self, places: U32) -> None:
        self.places = places
        self._sent = np.zeros(len(places), np.int64)

    def send(self, values: I64) -> Array:
        """Return how the values at this side's places differ from those last sent."""
        out = np.empty(MOST_BYTES * len(self.places), np.uint8)
        return out[: parcels.encode_changes(self.places, values, self._sent, out)]

    def receive(self, changes: Array, values: I64) -> None:
        """Add what the other side sent to the values at this side's places."""
        parcels.add_encoded_changes(changes, self.places, values)


class OwnChannel(Channel):
    """One side of a channel from a worker to itself, where packing would save nothing."""

    def send(self, values: I64) -> Array:
        changes = np.empty_like(self._sent)
        parcels.take_changes(self.places, values, self._sent, changes)
        return changes

    def receive(self, changes: Array, values: I64) -> None:
        peel.add_at(self.places, changes, 1, values)


def channels_to_all(worker: Worker, places_by_rank: list[Array]) -> list[Channel]:
    """This worker's side of a channel to each worker, for the vertices at that worker's entry of `places_by_rank`."""
    channels: list[Channel] = []
    for rank, places in enumerate(places_by_rank):
        kind = OwnChannel if rank == worker.rank else Channel
        channels.append(kind(places.astype(np.uint32)))
    return channels
