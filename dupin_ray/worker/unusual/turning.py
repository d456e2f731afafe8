"""Making the mirror of some adjacency lists, by sending each entry to the owner of its far end.

Where u lists v, the mirror has v list u. The driver repeats the relay `send`, `take`, a wave at a time, until no worker
has more to send. The part that needs the mirror then calls `finish`.
"""

import numpy as np

from dupin_ray.worker.building.shuffle import Run, Shuffle, wave_size
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class Turner:
    """A worker's part that mirrors `lists`. Their weights, if they have any, go with the entries.

    The lists must have no gaps, and every neighbour must be one of the Store's vertices.
    """

    def __init__(self, worker: Worker, lists: Adjacency) -> None:
        self._worker = worker
        self._lists = lists
        self._shuffle = Shuffle(worker, None if lists.weights is None else lists.weights.dtype)
        self._sent = 0  # entries

    def send(self) -> list[Run]:
        """Deal the next wave of entries to the owners of their far ends. It is empty once all have been sent."""
        worker, lists = self._worker, self._lists
        wave = slice(self._sent, min(self._sent + wave_size(worker), len(lists)))
        self._sent = wave.stop
        holders = np.empty(wave.stop - wave.start, np.uint32)
        lists.holders(wave.start, worker.bits, worker.rank, holders)
        weights = None if lists.weights is None else lists.weights[wave]
        turned = (lists.neighbours[wave], holders, weights)  # The far end comes first, since it is the new holder.
        most_vertices = worker.part(Store).span >> worker.bits  # on any one worker
        return self._shuffle.deal([turned], most_vertices)

    def take(self, inbox: list[Run]) -> bool:
        """Keep the entries that were sent here, and return whether this worker has more to send."""
        self._shuffle.take(inbox)
        return self._sent < len(self._lists)

    def finish(self) -> Adjacency:
        """Return the mirror, which has as many lists as the original, and drop this part from the worker."""
        self._worker.drop(Turner)
        mirror, _ = self._shuffle.assemble(len(self._lists.stops), merge=False)
        return mirror
