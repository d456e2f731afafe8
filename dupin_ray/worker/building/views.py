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
    """Makes the two halves of a view. `once` starts as the Store's pairs, without weights.

    Another part may then replace `once` by the same lists with weights, and set `priors`, the vertices' weights. Or a
    first shuffle may *fold* it, which joins the two directions of a pair. The last shuffle makes its mirror. A shuffle
    is `begin`, then waves until all is sent, and then `fold` or `finish`.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker, self._store = worker, worker.part(Store)
        self._scratch = Scratch()
        self.once = self._store.pairs
        self.priors: F64 | None = None

    def begin(self, folding: bool) -> None:
        """Start the shuffle that folds `once`, which must then have no weights, or else the one that mirrors it."""
        self._store.drop_view()
        self._folding = folding
        self._sent = 0  # how many entries of `once`
        self._shuffle = Shuffle(self._worker, None if self.once.weights is None else self.once.weights.dtype)

    def send(self) -> list[Run]:
        """Deal the next wave of `once` to the owners of the pairs' new holders."""
        worker = self._worker
        start = self._sent
        self._sent = min(start + wave_size(worker), len(self.once))
        count = self._sent - start
        own_ends = self._scratch("own ends", count, np.uint32)
        spare = self._scratch("spare", count, np.uint32 if self.once.weights is None else self.once.weights.dtype)
        pieces = worker.map(lambda at: self._turned(start + at.start, own_ends[at], spare[at]), worker.slices(count))
        return self._shuffle.deal(pieces, most_vertices=self._store.span >> worker.bits)

    def take(self, inbox: list[Run]) -> tuple[int, int]:
        """Collect the pairs that were dealt to this worker. Return how many of its own it has sent, and of how many."""
        self._shuffle.take(inbox)
        return self._sent, len(self.once)

    def fold(self) -> None:
        """End the folding shuffle: `once` becomes the lists that have each pair once, whatever its direction."""
        self.once, _ = self._shuffle.assemble(len(self._store.ids), merge=True)

    def finish(self) -> None:
        """End the mirroring shuffle, and hand the view to the Store."""
        del self._scratch
        mirror, _ = self._shuffle.assemble(len(self._store.ids), merge=False)
        self._store.keep_view(View(self.once, replace(mirror, palette=self.once.palette), self.priors))
        self._worker.drop(ViewBuilder)

    def _turned(self, start: int, own_ends: U32, spare: Array) -> Pairs:
        """The len(own_ends) pairs of `once` from `start` on, with their new holders.

        That is a pair's other end, or when folding its end with the higher number. The two arrays are scratch, in which
        the result may lie: `own_ends` for the present holders, and `spare` for weights or else for the other ends.
        """
        once, worker = self.once, self._worker
        at = slice(start, start + len(own_ends))
        if once.weights is None:
            values = None
        elif once.by_list:  # Each pair takes the code of its list along.
            values = spare
            edits.look_up(once.weights, once.local_holders(start, own_ends), values)
        else:
            values = once.weights[at]
        once.holders(start, worker.bits, worker.rank, own_ends)
        if not self._folding:
            return Pairs(holders=once.neighbours[at], neighbours=own_ends, values=values)
        spare[:] = once.neighbours[at]  # `orient` writes in place, and the Store's pairs must stay as they are.
        sorting.orient(spare, own_ends)
        return Pairs(holders=spare, neighbours=own_ends, values=None)
