"""The cliques of some roots, counted a batch of roots at a time.

The vertices are in an order, the `Orientation`, and each clique is found from its lowest vertex. So the candidates for
a root's cliques are its higher neighbours. To count them a worker needs each candidate's own list of higher neighbours,
which it fetches from the candidate's owner.
"""

import numpy as np

from dupin_ray.base.arrays import U32, Array, starts_of
from dupin_ray.kernels.constants import MISSING
from dupin_ray.kernels.dense import lists, pivoting
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.subset.clique_batch import CliqueBatch, work_before
from dupin_ray.worker.subset.orientation import FetchedLists, Orientation
from dupin_ray.worker.worker import Worker

LEAST_FETCH = 1 << 22  # A batch may fetch so many entries, or as many as its worker holds if that is more.


class CliqueJob:
    """Takes one worker's roots through their batches. Each is chosen by `request`, made by `open` and ended by `close`.

    `roots` are local indices, and `candidates` has a list of vertex numbers for each. The job overwrites those lists.
    """

    def __init__(self, worker: Worker, k: int, order: Orientation, roots: U32, candidates: Adjacency) -> None:
        self._worker, self._k, self._order = worker, k, order
        self._roots = worker.numbers(roots)
        self._candidates = candidates
        self._work_before = work_before(candidates)
        self._batch_roots = slice(0, 0)  # The roots before this slice are done.
        self.batch: CliqueBatch | None = None
        self.listed: list[U32] | None = None  # If this is set, arrays of the cliques are appended to it.
        self.roots_only = False  # whether a clique counts for its root alone
        self.cliques = 0  # in the batches that are closed
        self.work: float = self._work_before[-1]  # of all the roots

    @property
    def finished(self) -> bool:
        return self._batch_roots.start == len(self._roots)

    @property
    def done(self) -> float:
        """How much of `work` has been done."""
        return self._work_before[self._batch_roots.start] + (self.batch.done if self.batch else 0)

    def request(self) -> list[U32]:
        """Choose the next roots. Return for each worker its candidates, as local indices, whose lists it must send."""
        order = self._order
        first = self._batch_roots.start
        offsets = self._candidates.offsets[first:]
        candidates = self._candidates.neighbours
        budget = max(LEAST_FETCH, len(order.higher))
        needed = np.empty(len(order.index), np.uint32)
        taken, found = pivoting.fill_batch(offsets, candidates, order.fetch_costs, budget, order.index, needed)
        self._batch_roots = slice(first, first + taken)
        # The kernels want the highest vertex first. The low 32 bits of each key are the vertex itself.
        keys = order.grades[needed[:found]].astype(np.int64) << 32 | needed[:found]
        self._needed = np.sort(keys)[::-1].astype(np.uint32)  # the numbers of the batch's distinct candidates
        self._asked: list[Array] = self._worker.by_owner(self._needed)  # by rank, indices into `_needed`
        return [self._needed[asked] >> np.uint32(self._worker.bits) for asked in self._asked]

    def open(self, inbox: list[FetchedLists]) -> CliqueBatch:
        """Make the batch from each worker's answer to `request`."""
        entries = np.concatenate([fetched.entries for fetched in inbox])
        bounds = starts_of(np.concatenate([fetched.lengths for fetched in inbox]))
        # The lists stay in the order in which they came. Only their starts and stops are put in the order of `_needed`.
        indices = np.concatenate(self._asked)
        starts, stops = np.empty((2, len(indices)), np.int64)
        starts[indices], stops[indices] = bounds[:-1], bounds[1:]
        fetched = Adjacency(starts, entries, list_stops=stops)
        own_offsets = self._candidates.offsets[self._batch_roots.start : self._batch_roots.stop + 1]
        own = Adjacency(own_offsets, self._candidates.neighbours)  # the candidates of the batch's roots
        self._to_indices(own, fetched)
        roots = self._roots[self._batch_roots]
        self.batch = CliqueBatch(self._k, roots, own, fetched, self._needed, self.listed, roots_only=self.roots_only)
        return self.batch

    def close(self, batch: CliqueBatch) -> None:
        """Let go of a finished batch, and move past its roots."""
        self.cliques += batch.cliques
        self._batch_roots = slice(self._batch_roots.stop, self._batch_roots.stop)
        self.batch = None

    def _to_indices(self, own: Adjacency, fetched: Adjacency) -> None:
        """Replace each entry by its index in `_needed`. The fetched lists lose the entries that have none."""
        index = self._order.index
        index[self._needed] = np.arange(len(self._needed))
        own_stops = own.stops.copy()  # The kernel writes to them, though it drops no candidate.
        self._worker.together(lambda ticket: lists.reindex(ticket, *fetched.arrays, index))
        self._worker.together(lambda ticket: lists.reindex(ticket, own.offsets[:-1], own_stops, own.neighbours, index))
        index[self._needed] = MISSING
