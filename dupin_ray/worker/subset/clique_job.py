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
from dupin_ray.worker.subset.orientation import Lists, Orientation
from dupin_ray.worker.worker import Worker

LEAST_FETCH = 1 << 22  # entries that a batch may fetch; a worker that holds more may fetch as many as it holds


class CliqueJob:
    """A batch begins with `request`, goes on with `open`, and is dropped by `close`."""

    def __init__(self, worker: Worker, k: int, order: Orientation, roots: U32, candidates: Adjacency) -> None:
        self._worker, self._k, self._order = worker, k, order
        self._roots, self._candidates, self._work = worker.numbers(roots), candidates, work_before(candidates)
        self._at = slice(0, 0)  # the roots of the batch; those before it are done
        self.batch: CliqueBatch | None = None
        self.listed: list[U32] | None = None  # the cliques are appended to it, if it is set
        self.roots_only = False
        self.cliques, self.work = 0, self._work[-1]

    @property
    def finished(self) -> bool:
        return self._at.start == len(self._roots)

    @property
    def done(self) -> float:
        return self._work[self._at.start] + (self.batch.done if self.batch else 0)

    def request(self) -> list[U32]:
        """Choose the next roots, and return for each worker its vertices among their candidates."""
        order, first = self._order, self._at.start
        needed, found = np.empty(len(order.index), np.uint32), np.zeros(1, np.int64)
        rest = (self._candidates.offsets[first:], self._candidates.neighbours)
        taken = pivoting.fill_batch(*rest, order.sizes, max(LEAST_FETCH, len(order.higher)), order.index, needed, found)
        needed, self._at = needed[: found[0]], slice(first, first + taken)
        self._needed = np.sort(order.grades[needed].astype(np.int64) << 32 | needed)[::-1].astype(np.uint32)
        self._asked: list[Array] = self._worker.by_owner(self._needed)
        return [self._needed[own] >> np.uint32(self._worker.bits) for own in self._asked]

    def open(self, inbox: list[Lists]) -> CliqueBatch:
        """Rename the candidates, in the roots' lists and in those fetched, by their place among the needed."""
        index, places = self._order.index, np.concatenate(self._asked)
        lengths, entries = map(np.concatenate, zip(*inbox, strict=True))
        bounds, (starts, stops) = starts_of(lengths), np.empty((2, len(places)), np.int64)
        starts[places], stops[places] = bounds[:-1], bounds[1:]
        own = Adjacency(self._candidates.offsets[self._at.start : self._at.stop + 1], self._candidates.neighbours)
        index[self._needed], ends = np.arange(len(places)), own.offsets[1:].copy()
        self._worker.together(lambda ticket: lists.reindex(ticket, starts, stops, entries, index))
        self._worker.together(lambda ticket: lists.reindex(ticket, own.offsets[:-1], ends, own.neighbours, index))
        index[self._needed] = MISSING
        self.batch = CliqueBatch(
            self._k, self._roots[self._at], own, (starts, stops, entries), self._needed, self.listed
        )
        self.batch.roots_only = self.roots_only
        return self.batch

    def close(self, batch: CliqueBatch) -> None:
        self.cliques, self._at, self.batch = self.cliques + batch.cliques, slice(self._at.stop, self._at.stop), None
