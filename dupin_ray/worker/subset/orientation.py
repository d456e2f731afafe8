"""An order of the vertices of S, and for each of a worker's vertices the neighbours that are higher in that order.

The order is by the `grades` that the caller gives, and then by vertex number. Every edge inside S is in one of these
lists, that of its lower end.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import U32, Array, starts_of
from dupin_ray.kernels.constants import MISSING
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.worker import Worker


class FetchedLists(NamedTuple):
    """The higher neighbours of some vertices, as their owner sends them."""

    lengths: U32  # of each list
    entries: U32  # the vertex numbers in all the lists, one list after another


class Orientation:
    """Holds in `higher` the higher neighbours of this worker's `members` of S, which are local indices in rising order.

    `grades` goes by vertex number. It is above 0 inside S and 0 outside, so no list has a vertex from outside.
    """

    def __init__(self, worker: Worker, view: View, members: U32, grades: Array) -> None:
        self._worker, self._view, self.grades = worker, view, grades
        above = self.above(members, grades)
        self.lengths = np.zeros(len(view.once.stops), np.uint32)  # by local index
        self.lengths[members] = above.lengths()
        self.higher = Adjacency(starts_of(self.lengths), above.neighbours)
        self.fetch_costs = np.zeros(0, np.uint32)  # by vertex number, the entries to fetch. See `note_lengths`.
        self.index = np.full(len(grades), MISSING, np.uint32)  # CliqueJob's scratch, which it leaves all MISSING

    def note_lengths(self, lengths_by_rank: list[U32]) -> None:
        """Set `fetch_costs` from every worker's `lengths`. A list that is here already costs nothing to fetch."""
        costs = list(lengths_by_rank)
        costs[self._worker.rank] = np.zeros_like(self.lengths)
        self.fetch_costs = self._worker.interleave(costs)

    def lists(self, vertices: U32) -> FetchedLists:
        """The higher neighbours of some of this worker's vertices."""
        lengths = self.lengths[vertices]
        _, entries = gather(self.higher.neighbours, self.higher.offsets[vertices], lengths)
        return FetchedLists(lengths, entries)

    def above(self, vertices: U32, grades: Array) -> Adjacency:
        """List for each of these local vertices its neighbours of a higher grade, or the same and a higher number."""
        worker = self._worker
        numbers = worker.numbers(vertices)
        bars = grades[numbers].astype(np.int64) << 32 | numbers  # each vertex's own key in the order
        # These are the arguments that the two kernels share, for each half of the view.
        once, mirror = ((vertices, bars, *half.arrays, grades) for half in self._view.halves)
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
