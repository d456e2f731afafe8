"""Building a view from the stored pairs, by shuffling them once more. A wave is the relay `send`, `take`."""

from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import F64, U32
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.buffers import Scratch
from dupin_ray.worker.building.shuffle import Pairs, Run, Shuffle, wave_size
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class ViewBuilder:
    """Starts from the plain pairs. They may be folded or given weights, and are then mirrored."""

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
        worker, start = self._worker, self._sent
        self._sent = min(start + wave_size(worker), len(self.once))
        rows, columns = (self._scratch(name, self._sent - start, np.uint32) for name in ("rows", "columns"))
        pieces = worker.map(lambda at: self._pairs(start + at.start, rows[at], columns[at]), worker.slices(len(rows)))
        return self._shuffle.deal(pieces, self._store.span >> worker.bits)

    def take(self, inbox: list[Run]) -> tuple[int, int]:
        """Return how many pairs this worker has sent, and of how many."""
        self._shuffle.take(inbox)
        return self._sent, len(self.once)

    def fold(self) -> None:
        self.once, _ = self._shuffle.assemble(len(self._store.ids), merge=True)

    def finish(self) -> int:
        """Hand the view to the store, and return how many ends of edges this worker holds."""
        mirror, _ = self._shuffle.assemble(len(self._store.ids), merge=False)
        self._store.keep_view(View(self.once, replace(mirror, palette=self.once.palette), self.priors))
        self._worker.drop(ViewBuilder)
        return len(self.once) + len(mirror)

    def _pairs(self, start: int, rows: U32, columns: U32) -> Pairs:
        at = slice(start, start + len(rows))
        self.once.rows(start, self._worker.bits, self._worker.rank, columns)
        if not self._folding:
            return self.once.neighbours[at], columns, None if self.once.weights is None else self.once.weights[at]
        rows[:] = self.once.neighbours[at]
        sorting.drop_loops(rows, columns, None, True)
        return rows, columns, None
