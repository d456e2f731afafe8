"""Adjacency lists in compressed rows, and the walks over them that several parts share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, starts_of
from dupin_ray.kernels import lists, peel, sorting
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class Adjacency:
    """Local vertex u has the vertex numbers neighbours[offsets[u]:offsets[u + 1]]."""

    offsets: I64
    neighbours: U32
    weights: F64 | None = None
    scale: int = 0  # of the fixed point in which they are read

    def __len__(self) -> int:
        return len(self.neighbours)

    def lengths(self) -> I64:
        return np.diff(self.offsets)

    @property
    def _rows(self) -> tuple[I64, U32, F64 | None, F64]:
        return self.offsets, self.neighbours, self.weights, fixed_point.unit_of(self.scale)

    def unweighted(self) -> Adjacency:
        return Adjacency(self.offsets, self.neighbours)

    def rows(self, start: int, bits: int, rank: int, out: U32) -> U32:
        """The number of the row of each entry from `start` on."""
        row = int(np.searchsorted(self.offsets, start, "right")) - 1
        sorting.rows_of(self.offsets, row, start, bits, rank, out)
        return out

    def recount(self, worker: Worker, vertices: U32, alive: U32, w: I64) -> None:
        """Add to each vertex's w the weight of its edges into `alive`."""
        worker.together(lambda ticket: peel.recount(ticket, vertices, *self._rows, alive, w))

    def push(self, worker: Worker, vertices: U32, alive: U32, deltas: I64) -> None:
        """Add the weight of each edge from `vertices` into `alive` to the delta of its far end."""
        shared, rows = worker.threads > 1, self._rows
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
        worker.together(
            lambda ticket: lists.edges_inside(
                ticket, vertices, places, *self._rows, alive, index, starts, ends, weights
            )
        )
        return ends, weights


@dataclass(frozen=True)
class View:
    """The graph as one metric sees it. Each edge is in `once` on one end's owner, and in `mirror` on the other's."""

    once: Adjacency
    mirror: Adjacency
    vertex_weights: F64 | None = None
    whole: dict[int, I64] = field(default_factory=dict)  # by arity, each vertex's peeling weight in the whole graph

    @property
    def halves(self) -> tuple[Adjacency, Adjacency]:
        return self.once, self.mirror

    @cached_property
    def priors(self) -> I64 | None:
        return None if self.vertex_weights is None else fixed_point.from_floats(self.vertex_weights, self.once.scale)

    def scaled(self, scale: int) -> View:
        return View(replace(self.once, scale=scale), replace(self.mirror, scale=scale), self.vertex_weights)

    def totals(self, vertices: U32) -> I64:
        """The vertices' priors and the weights of all their edges."""
        totals = np.zeros(len(vertices), np.int64) if self.priors is None else self.priors[vertices]
        for half in self.halves:
            lists.weigh_rows(vertices, half.offsets, half.weights, fixed_point.unit_of(half.scale), totals)
        return totals

    def ceiling(self, vertices: U32, others: U32 | None = None) -> Fraction:
        """A bound on the weight of the vertices and their edges, in which the workers' parts add up exactly.

        `others` is the bitmap of all the other vertices, if there are any.
        """
        priors = np.zeros(0) if self.vertex_weights is None else self.vertex_weights[vertices]
        counts = np.bincount(priors[priors > 0].view(np.int64) >> 52, minlength=2048)
        for half, alive in [(self.once, None), (self.mirror, others)][: 1 + (others is not None)]:
            if half.weights is not None:
                lists.count_exponents(
                    vertices, half.offsets, half.neighbours, half.weights.view(np.int64), alive, counts
                )
        return fixed_point.ceiling(counts)
