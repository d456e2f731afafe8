"""Transposing adjacency lists: where u lists v, the result has v list u. A wave is the relay `send`, `take`.

Some part creates the Transposer, the driver runs `search/transposing.py`, and then some part calls `finish`.
"""

from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import U32, Array
from dupin_ray.kernels.ingest import edits, sorting
from dupin_ray.worker.buffers import Scratch
from dupin_ray.worker.building.assembly import Pairs
from dupin_ray.worker.building.shuffle import Run, Shuffle, wave_size
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class Transposer:
    """Sends each entry of `lists`, with its weight, to the owner of its far end.

    The lists must have no gaps, and every neighbour must be one of the Store's vertices. With `folding`, an entry goes
    instead to its end with the higher number, where the two directions of a pair become one. The lists must then have
    no weights.
    """

    def __init__(self, worker: Worker, lists: Adjacency, folding: bool = False) -> None:
        self._worker = worker
        self._lists = lists
        self._folding = folding
        self._sent = 0  # how many entries
        self._scratch = Scratch()
        self._shuffle = Shuffle(worker, None if lists.weights is None else lists.weights.dtype)

    def send(self) -> list[Run]:
        """Deal the next wave of entries to the owners of their new holders."""
        worker, lists = self._worker, self._lists
        start = self._sent
        self._sent = min(start + wave_size(worker), len(lists))
        count = self._sent - start
        own_ends = self._scratch("own ends", count, np.uint32)
        spare = self._scratch("spare", count, np.uint32 if lists.weights is None else lists.weights.dtype)
        pieces = worker.map(lambda at: self._reversed(start + at.start, own_ends[at], spare[at]), worker.slices(count))
        return self._shuffle.deal(pieces, most_vertices=worker.part(Store).span >> worker.bits)

    def take(self, inbox: list[Run]) -> tuple[int, int]:
        """Collect the entries that were dealt to this worker. Return how many of its own it has sent, of how many."""
        self._shuffle.take(inbox)
        return self._sent, len(self._lists)

    def finish(self) -> Adjacency:
        """Return as many new lists as there were old ones, and drop this part from the worker."""
        self._worker.drop(Transposer)
        del self._scratch
        transposed, _ = self._shuffle.assemble(len(self._lists.stops), merge=self._folding)
        return replace(transposed, palette=self._lists.palette)

    def _reversed(self, start: int, own_ends: U32, spare: Array) -> Pairs:
        """The len(own_ends) entries from `start` on, with their new holders.

        The two arrays are scratch, in which the result may lie: `own_ends` for the present holders, and `spare` for
        weights or else for the far ends.
        """
        lists, worker = self._lists, self._worker
        at = slice(start, start + len(own_ends))
        if lists.weights is None:
            values = None
        elif lists.by_list:  # Each entry takes the code of its list along.
            values = spare
            edits.look_up(lists.weights, lists.local_holders(start, own_ends), values)
        else:
            values = lists.weights[at]
        lists.holders(start, worker.bits, worker.rank, own_ends)
        if not self._folding:
            return Pairs(holders=lists.neighbours[at], neighbours=own_ends, values=values)
        spare[:] = lists.neighbours[at]  # `orient` writes in place, and the lists must stay as they are.
        sorting.orient(spare, own_ends)
        return Pairs(holders=spare, neighbours=own_ends, values=None)
