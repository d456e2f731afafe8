"""Adjacency lists in compressed rows, and the walks over them that several parts share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dupin_ray.base.arrays import I64, U32, starts_of
from dupin_ray.kernels import lists, peel, sorting
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class Adjacency:
    """Local vertex u has the vertex numbers neighbours[offsets[u]:offsets[u + 1]]."""

    offsets: I64
    neighbours: U32
    weights: I64 | None = None

    def __len__(self) -> int:
        return len(self.neighbours)

    def lengths(self) -> I64:
        return np.diff(self.offsets)

    def totals(self) -> I64:
        """The weight of each row."""
        totals = self.lengths()
        if self.weights is not None and len(self):
            filled = np.flatnonzero(totals)
            totals[filled] = np.add.reduceat(self.weights, self.offsets[filled])
        return totals

    def unweighted(self) -> Adjacency:
        return Adjacency(self.offsets, self.neighbours)

    def rows(self, start: int, bits: int, rank: int, out: U32) -> U32:
        """The number of the row of each entry from `start` on."""
        row = int(np.searchsorted(self.offsets, start, "right")) - 1
        sorting.rows_of(self.offsets, row, start, bits, rank, out)
        return out

    def recount(self, worker: Worker, vertices: U32, alive: U32, w: I64) -> None:
        """Add to each vertex's w the weight of its edges into `alive`."""
        rows = (self.offsets, self.neighbours, self.weights)
        worker.together(lambda ticket: peel.recount(ticket, vertices, *rows, alive, w))

    def push(self, worker: Worker, vertices: U32, alive: U32, deltas: I64) -> None:
        """Add the weight of each edge from `vertices` into `alive` to the delta of its far end."""
        rows, shared = (self.offsets, self.neighbours, self.weights), worker.threads > 1
        worker.together(
            lambda ticket: peel.push(ticket, vertices, *rows, alive, shared, deltas, np.empty(1024, np.int64))
        )

    def inside(self, worker: Worker, vertices: U32, alive: U32, index: U32) -> tuple[U32, I64 | None]:
        """The edges from `vertices` into `alive`, with each end as `index` names it, and their weights."""
        counts = np.zeros(len(self.offsets) - 1, np.int64)
        self.unweighted().recount(worker, vertices, alive, counts)
        starts, places = starts_of(counts[vertices]), index[worker.numbers(vertices)]
        ends = np.empty((starts[-1], 2), np.uint32)
        weights = None if self.weights is None else np.empty(starts[-1], np.int64)
        rows = (self.offsets, self.neighbours, self.weights)
        worker.together(
            lambda ticket: lists.edges_inside(ticket, vertices, places, *rows, alive, index, starts, ends, weights)
        )
        return ends, weights


@dataclass(frozen=True)
class View:
    """The graph as one metric sees it. Each edge is in `once` on one end's owner, and in `mirror` on the other's."""

    once: Adjacency
    mirror: Adjacency
    priors: I64 | None = None
    whole: dict[int, I64] = field(default_factory=dict)  # by arity, each vertex's peeling weight in the whole graph

    @property
    def halves(self) -> tuple[Adjacency, Adjacency]:
        return self.once, self.mirror
