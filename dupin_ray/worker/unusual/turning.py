"""Sending each entry of some lists to the owner of its far end, which makes their mirror. A wave is `send`, `take`."""

import numpy as np

from dupin_ray.worker.building.shuffle import Run, Shuffle, wave_size
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class Turner:
    """`lists` have no gaps, and their neighbours are accounts. Their weights, if they have any, go with the entries."""

    def __init__(self, worker: Worker, lists: Adjacency) -> None:
        self._worker, self._lists = worker, lists
        self._shuffle = Shuffle(worker, None if lists.weights is None else lists.weights.dtype)
        self._sent = 0

    def send(self) -> list[Run]:
        worker, lists = self._worker, self._lists
        wave = slice(self._sent, min(self._sent + wave_size(worker), len(lists)))
        self._sent = wave.stop
        holders = lists.holders(wave.start, worker.bits, worker.rank, np.empty(wave.stop - wave.start, np.uint32))
        entries = (lists.neighbours[wave], holders, None if lists.weights is None else lists.weights[wave])
        return self._shuffle.deal([entries], worker.part(Store).span >> worker.bits)

    def take(self, inbox: list[Run]) -> bool:
        """Return whether this worker has more to send."""
        self._shuffle.take(inbox)
        return self._sent < len(self._lists)

    def finish(self) -> Adjacency:
        """The mirror, which has as many lists as the original."""
        self._worker.drop(Turner)
        mirror, _ = self._shuffle.assemble(len(self._lists.stops), merge=False)
        return mirror
