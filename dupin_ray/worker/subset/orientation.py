"""The members of S in an order, by grade and then by number, and each one's neighbours that are higher in it."""

import numpy as np

from dupin_ray.base.arrays import U32, Array, starts_of
from dupin_ray.kernels.constants import MISSING
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.worker import Worker

Lists = tuple[U32, U32]  # the length of each list, and all their entries


class Orientation:
    """`grades` goes by vertex number, and is 0 outside S."""

    def __init__(self, worker: Worker, view: View, members: U32, grades: Array) -> None:
        self._worker, self._view, self.grades = worker, view, grades
        above, self.lengths = self.above(members, grades), np.zeros(len(view.once.stops), np.uint32)
        self.lengths[members] = above.lengths()
        self.higher = Adjacency(starts_of(self.lengths), above.neighbours)
        self.sizes = self.lengths[:0]  # by vertex number, the entries that it takes to fetch a list
        self.index = np.full(len(grades), MISSING, np.uint32)  # scratch, likewise

    def lists(self, vertices: U32) -> Lists:
        lengths = self.lengths[vertices]
        return lengths, gather(self.higher.neighbours, self.higher.offsets[vertices], lengths)[1]

    def above(self, vertices: U32, grades: Array) -> Adjacency:
        """For each of the vertices, its neighbours of a higher grade, or of the same grade and a higher number."""
        worker, numbers = self._worker, self._worker.numbers(vertices)
        bars = grades[numbers].astype(np.int64) << 32 | numbers
        counts = np.empty((2, len(vertices)), np.int64)
        halves = [(vertices, bars, *half.plain, grades) for half in self._view.halves]
        worker.together(lambda ticket: lists.count_above(ticket, *halves[0], counts[0]))
        worker.together(lambda ticket: lists.count_above(ticket, *halves[1], counts[1]))
        starts = starts_of(counts.sum(axis=0))
        middles, out = starts[:-1] + counts[0], np.empty(starts[-1], np.uint32)
        worker.together(lambda ticket: lists.copy_above(ticket, *halves[0], starts, counts[0], out))
        worker.together(lambda ticket: lists.copy_above(ticket, *halves[1], middles, counts[1], out))
        return Adjacency(starts, out)
