"""The cliques of some roots, counted a batch of roots at a time.

A root's cliques lie among its higher neighbours, its candidates. To count them a worker needs each candidate's own
list of higher neighbours, which it fetches from the candidate's owner.
"""

import numpy as np

from dupin_ray.base.arrays import U32, Array, starts_of
from dupin_ray.kernels.constants import MISSING
from dupin_ray.kernels.dense import lists, pivoting
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.subset.clique_batch import CliqueBatch, work_before
from dupin_ray.worker.subset.orientation import FetchedLists, Orientation
from dupin_ray.worker.worker import Worker

LEAST_FETCH = 1 << 22  # entries that a batch may fetch; a worker that holds more may fetch as many as it holds


class CliqueJob:
    """A batch begins with `request`, goes on with `open`, and is dropped by `close`.

    `candidates` has one list for each of the `roots`. The job renames their entries in place.
    """

    def __init__(self, worker: Worker, k: int, order: Orientation, roots: U32, candidates: Adjacency) -> None:
        self._worker, self._k, self._order = worker, k, order
        self._roots, self._candidates = worker.numbers(roots), candidates
        self._work_before = work_before(candidates)
        self._at = slice(0, 0)  # the roots of the batch; those before it are done
        self.batch: CliqueBatch | None = None
        self.listed: list[U32] | None = None  # the cliques are appended to it, if it is set
        self.roots_only = False  # whether a clique counts for its root alone
        self.cliques = 0  # in the batches that are closed
        self.work: float = self._work_before[-1]

    @property
    def finished(self) -> bool:
        return self._at.start == len(self._roots)

    @property
    def done(self) -> float:
        return self._work_before[self._at.start] + (self.batch.done if self.batch else 0)

    def request(self) -> list[U32]:
        """Choose the next roots, and return for each worker its vertices among their candidates."""
        order, first = self._order, self._at.start
        offsets, candidates = self._candidates.offsets[first:], self._candidates.neighbours
        budget = max(LEAST_FETCH, len(order.higher))
        needed = np.empty(len(order.index), np.uint32)
        taken, found = pivoting.fill_batch(offsets, candidates, order.fetch_costs, budget, order.index, needed)
        self._at = slice(first, first + taken)
        # The kernels want the highest vertex first. The low 32 bits of each key are the vertex itself.
        keys = order.grades[needed[:found]].astype(np.int64) << 32 | needed[:found]
        self._needed = np.sort(keys)[::-1].astype(np.uint32)
        self._asked: list[Array] = self._worker.by_owner(self._needed)
        return [self._needed[own] >> np.uint32(self._worker.bits) for own in self._asked]

    def open(self, inbox: list[FetchedLists]) -> CliqueBatch:
        """Make the batch from the answers to `request`."""
        entries = np.concatenate([fetched.entries for fetched in inbox])
        bounds = starts_of(np.concatenate([fetched.lengths for fetched in inbox]))
        places = np.concatenate(self._asked)  # among the needed vertices, of each list in the order that they came
        starts, stops = np.empty((2, len(places)), np.int64)
        starts[places], stops[places] = bounds[:-1], bounds[1:]
        fetched = Adjacency(starts, entries, list_stops=stops)
        own = Adjacency(self._candidates.offsets[self._at.start : self._at.stop + 1], self._candidates.neighbours)
        self._rename(own, fetched)
        roots = self._roots[self._at]
        self.batch = CliqueBatch(self._k, roots, own, fetched, self._needed, self.listed, roots_only=self.roots_only)
        return self.batch

    def close(self, batch: CliqueBatch) -> None:
        self.cliques += batch.cliques
        self._at = slice(self._at.stop, self._at.stop)
        self.batch = None

    def _rename(self, own: Adjacency, fetched: Adjacency) -> None:
        """Replace each entry by its place among the needed vertices. The fetched lists lose all other entries."""
        index = self._order.index
        index[self._needed] = np.arange(len(self._needed))
        own_stops = own.stops.copy()  # the kernel writes them, though it drops no candidate
        self._worker.together(lambda ticket: lists.reindex(ticket, *fetched.plain, index))
        self._worker.together(lambda ticket: lists.reindex(ticket, own.offsets[:-1], own_stops, own.neighbours, index))
        index[self._needed] = MISSING
