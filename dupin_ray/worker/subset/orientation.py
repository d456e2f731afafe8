"""The members of S in an order, by grade and then by number, and each one's neighbours that are higher in it."""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import U32, Array, starts_of
from dupin_ray.kernels.constants import MISSING
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.worker import Worker


class FetchedLists(NamedTuple):
    lengths: U32
    entries: U32  # of all the lists, end to end


class Orientation:
    """`grades` goes by vertex number, and is 0 outside S."""

    def __init__(self, worker: Worker, view: View, members: U32, grades: Array) -> None:
        self._worker, self._view, self.grades = worker, view, grades
        above = self.above(members, grades)
        self.lengths = np.zeros(len(view.once.stops), np.uint32)  # by local index
        self.lengths[members] = above.lengths()
        self.higher = Adjacency(starts_of(self.lengths), above.neighbours)
        self.fetch_costs = self.lengths[:0]  # by vertex number, the entries that it takes to fetch a list
        self.index = np.full(len(grades), MISSING, np.uint32)  # scratch by vertex number, all MISSING between batches

    def note_lengths(self, lengths_by_rank: list[U32]) -> None:
        """Take every worker's `lengths`. A list that is here already costs nothing to fetch."""
        costs = list(lengths_by_rank)
        costs[self._worker.rank] = np.zeros_like(self.lengths)
        self.fetch_costs = self._worker.interleave(costs)

    def lists(self, vertices: U32) -> FetchedLists:
        """The higher neighbours of some of this worker's vertices."""
        lengths = self.lengths[vertices]
        _, entries = gather(self.higher.neighbours, self.higher.offsets[vertices], lengths)
        return FetchedLists(lengths, entries)

    def above(self, vertices: U32, grades: Array) -> Adjacency:
        """For each of the vertices, its neighbours of a higher grade, or of the same grade and a higher number."""
        worker, numbers = self._worker, self._worker.numbers(vertices)
        bars = grades[numbers].astype(np.int64) << 32 | numbers
        once, mirror = ((vertices, bars, *half.plain, grades) for half in self._view.halves)
        in_once, in_mirror = np.empty((2, len(vertices)), np.int64)
        worker.together(lambda ticket: lists.count_above(ticket, *once, in_once))
        worker.together(lambda ticket: lists.count_above(ticket, *mirror, in_mirror))
        # Each new list has the neighbours from `once`, and then those from `mirror`.
        starts = starts_of(in_once + in_mirror)
        middles = starts[:-1] + in_once
        neighbours = np.empty(starts[-1], np.uint32)
        worker.together(lambda ticket: lists.copy_above(ticket, *once, starts, in_once, neighbours))
        worker.together(lambda ticket: lists.copy_above(ticket, *mirror, middles, in_mirror, neighbours))
        return Adjacency(starts, neighbours)
