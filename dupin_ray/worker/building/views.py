"""Building a view from the stored pairs, by shuffling them once more. A wave is the relay `send`, `take`."""

from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import F64, U32, Array
from dupin_ray.kernels.ingest import edits, sorting
from dupin_ray.worker.buffers import Scratch
from dupin_ray.worker.building.assembly import Pairs
from dupin_ray.worker.building.shuffle import Run, Shuffle, wave_size
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class ViewBuilder:
    """`once` starts as the Store's plain pairs. They may be folded or given weights, and are then mirrored."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._store = worker, worker.part(Store)
        self._scratch = Scratch()
        self.once = self._store.pairs
        self.priors: F64 | None = None

    def begin(self, folding: bool) -> None:
        """Start a shuffle: one that folds the two directions of a pair into one, or else the mirroring."""
        self._store.drop_view()
        self._folding, self._sent = folding, 0
        self._shuffle = Shuffle(self._worker, None if self.once.weights is None else self.once.weights.dtype)

    def send(self) -> list[Run]:
        """Deal the next wave of `once` to the owners of the pairs' other ends."""
        worker, start = self._worker, self._sent
        self._sent = min(start + wave_size(worker), len(self.once))
        count = self._sent - start
        own_ends = self._scratch("own ends", count, np.uint32)
        spare = self._scratch("spare", count, np.uint32 if self.once.weights is None else self.once.weights.dtype)
        pieces = worker.map(lambda at: self._turned(start + at.start, own_ends[at], spare[at]), worker.slices(count))
        return self._shuffle.deal(pieces, self._store.span >> worker.bits)

    def take(self, inbox: list[Run]) -> tuple[int, int]:
        """Return how many pairs this worker has sent, and of how many."""
        self._shuffle.take(inbox)
        return self._sent, len(self.once)

    def fold(self) -> None:
        self.once, _ = self._shuffle.assemble(len(self._store.ids), merge=True)

    def finish(self) -> None:
        """Hand the view to the Store."""
        del self._scratch
        mirror, _ = self._shuffle.assemble(len(self._store.ids), merge=False)
        self._store.keep_view(View(self.once, replace(mirror, palette=self.once.palette), self.priors))
        self._worker.drop(ViewBuilder)

    def _turned(self, start: int, own_ends: U32, spare: Array) -> Pairs:
        """The pairs of `once` from `start` on, bound for their other ends' lists. The two arrays are room for them."""
        once, worker, at = self.once, self._worker, slice(start, start + len(own_ends))
        values = None
        if once.weights is not None and once.by_list:
            values = spare
            edits.look_up(once.weights, once.holders(start, 0, 0, own_ends), values)
        elif once.weights is not None:
            values = once.weights[at]
        once.holders(start, worker.bits, worker.rank, own_ends)
        if not self._folding:
            return Pairs(once.neighbours[at], own_ends, values)
        spare[:] = once.neighbours[at]
        sorting.orient(spare, own_ends)
        return Pairs(spare, own_ends, None)
