"""Adjacency lists in compressed rows, and the walks over them that several parts share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array, starts_of
from dupin_ray.kernels.dense import lists, peel
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.ranks import Ranks
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class Adjacency:
    """Local vertex u has the vertex numbers neighbours[offsets[u]:stops[u]]."""

    offsets: I64
    neighbours: U32
    weights: Array | None = None  # floats, or where few occur their places in `palette`
    palette: F64 | None = None
    scale: int = 0  # of the fixed point in which they are read
    ends: I64 | None = None  # where the lists stop, if there are gaps between them
    even: bool = False  # whether each list has one weight throughout

    def __len__(self) -> int:
        return len(self.neighbours)

    @property
    def stops(self) -> I64:
        return self.offsets[1:] if self.ends is None else self.ends

    @property
    def plain(self) -> tuple[I64, I64, U32]:
        """As kernels take the lists."""
        return self.offsets[: len(self.stops)], self.stops, self.neighbours

    def lengths(self) -> I64:
        return self.stops - self.plain[0]

    @cached_property
    def unit(self) -> Array:
        """As `primitives.fixed` takes it."""
        return (
            fixed_point.unit_of(self.scale)
            if self.palette is None
            else fixed_point.from_floats(self.palette, self.scale)
        )

    @property
    def _rows(self) -> tuple[I64, I64, U32, Array | None, Array]:
        return *self.plain, self.weights, self.unit

    def unweighted(self) -> Adjacency:
        return Adjacency(self.offsets, self.neighbours, ends=self.ends)

    def rows(self, start: int, bits: int, rank: int, out: U32) -> U32:
        """The number of the row of each entry from `start` on, in lists without gaps."""
        row = int(np.searchsorted(self.offsets, start, "right")) - 1
        sorting.rows_of(self.offsets, row, start, bits, rank, out)
        return out

    def recount(self, worker: Worker, vertices: U32, alive: U32, w: I64) -> None:
        """Add to each vertex's w the weight of its edges into `alive`."""
        worker.together(lambda ticket: peel.recount(ticket, vertices, *self._rows, alive, w))

    def mark(self, worker: Worker, vertices: U32, alive: U32, reached: U32) -> None:
        """Set the bits of the vertices' neighbours in `alive`."""
        worker.together(lambda ticket: lists.mark_neighbours(ticket, vertices, *self.plain, alive, reached))

    def push(self, worker: Worker, vertices: U32, among: Ranks, sums: I64) -> None:
        """Add the weight of each edge from `vertices` to one of `among` to the sum at that one's rank."""
        given = (vertices, *self._rows, among.bitmap, among.before, worker.threads > 1, sums)
        worker.together(lambda ticket: peel.push(ticket, *given, np.empty(1024, np.int64)))

    def inside(self, worker: Worker, vertices: U32, alive: U32) -> tuple[U32, I64 | None]:
        """The edges from `vertices` into `alive`, as pairs of vertex numbers, and their weights."""
        counts = np.zeros(len(self.stops), np.int64)
        self.unweighted().recount(worker, vertices, alive, counts)
        starts = starts_of(counts[vertices])
        ends = np.empty((starts[-1], 2), np.uint32)
        weights = None if self.weights is None else np.empty(starts[-1], np.int64)
        given = (vertices, worker.numbers(vertices), *self._rows, alive, starts, ends, weights)
        worker.together(lambda ticket: lists.edges_inside(ticket, *given))
        return ends, weights

    def narrowed(self, worker: Worker, vertices: U32, alive: U32) -> Adjacency:
        """A copy of only the edges from `vertices` into `alive`, if they are under a third. Else these lists.

        A few huge merchants stay in S to the end, and each walk would pass all the customers that have left.
        """
        before = starts_of(self.stops[vertices] - self.offsets[vertices])
        volume = int(before[-1])
        if 4 * volume <= len(self.stops):
            return self
        places = np.arange(0, volume, volume // 1024 + 1)
        rows = np.searchsorted(before, places, "right") - 1
        sample = self.neighbours[self.offsets[vertices[rows]] + places - before[rows]]
        if np.mean(alive[sample >> 5] >> (sample & 31) & 1) > 1 / 3:
            return self
        # Only the pages that are written take memory.
        offsets, stops, neighbours = *np.zeros((2, len(self.stops)), np.int64), np.empty(volume, np.uint32)
        weights = neighbours if self.weights is None else np.empty(volume, self.weights.dtype)
        cuts = np.searchsorted(before, [at.start for at in worker.slices(volume)])
        given, out = (*self.plain, self.weights, alive), (offsets, stops, neighbours, weights)
        shares = zip(np.split(vertices, cuts[1:]), before[cuts], strict=True)
        worker.map(lambda share: lists.keep_inside(share[0], *given, share[1], *out), shares)
        kept = None if self.weights is None else weights
        return replace(self, offsets=offsets, ends=stops, neighbours=neighbours, weights=kept)

    def tally(self, vertices: U32, alive: U32 | None) -> I64:
        """Count the vertices' edges into `alive` by their code, or those of floats above 0 by their exponent."""
        assert self.weights is not None
        keys, shift = (self.weights.view(np.int64), 52) if self.palette is None else (self.weights, 0)
        counts = np.zeros(2048 if self.palette is None else len(self.palette), np.int64)
        lists.count_keys(vertices, *self.plain, keys, shift, self.even and alive is None, alive, counts)
        return counts

    def exponents(self, vertices: U32, alive: U32 | None) -> I64:
        counts = self.tally(vertices, alive)
        return counts if self.palette is None else fixed_point.exponents(self.palette, counts)


@dataclass(frozen=True)
class View:
    """The graph as one metric sees it. Each edge is in `once` on one end's owner, and in `mirror` on the other's."""

    once: Adjacency
    mirror: Adjacency
    vertex_weights: F64 | None = None
    whole: dict[int, I64] = field(default_factory=dict)  # by arity, peeling weights in the whole graph, if known

    @property
    def halves(self) -> tuple[Adjacency, Adjacency]:
        return self.once, self.mirror

    @cached_property
    def priors(self) -> I64 | None:
        return None if self.vertex_weights is None else fixed_point.from_floats(self.vertex_weights, self.once.scale)

    def scaled(self, scale: int) -> View:
        return View(replace(self.once, scale=scale), replace(self.mirror, scale=scale), self.vertex_weights)

    def degrees(self, vertices: U32) -> I64:
        """The lengths of their rows."""
        return View(self.once.unweighted(), self.mirror.unweighted()).totals(vertices)

    def totals(self, vertices: U32, zeros: I64 | None = None) -> I64:
        """The vertices' priors and the weights of all their edges, in `zeros` if that is given."""
        totals = np.zeros(len(vertices), np.int64) if zeros is None else zeros
        if self.priors is not None:
            totals[:] = self.priors[vertices]
        for half in self.halves:
            lists.weigh_rows(vertices, half.offsets, half.stops, half.weights, half.unit, half.even, totals)
        return totals

    def ceiling(self, vertices: U32, others: U32 | None = None) -> Fraction:
        """A bound on the weight of the vertices and their edges, in which the workers' parts add up exactly.

        `others` is the bitmap of all the other vertices, if there are any.
        """
        counts = fixed_point.exponents(np.zeros(0) if self.vertex_weights is None else self.vertex_weights[vertices])
        counts += self.once.exponents(vertices, None) + (
            0 if others is None else self.mirror.exponents(vertices, others)
        )
        return fixed_point.ceiling(counts)
