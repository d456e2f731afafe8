"""Adjacency lists in compressed rows, the view that two of them make, and the walks over them that parts share.

`vertices` are local indices on this worker. `alive` is a bitmap over all workers' vertex numbers.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array, starts_of
from dupin_ray.kernels.dense import lists, peel
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.bitmaps import Places
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.worker import Worker

MANTISSA_BITS, EXPONENTS = 52, 2048  # of a 64-bit float
SAMPLED_ENTRIES = 1024


@dataclass(frozen=True)
class Adjacency:
    """Local vertex u has the vertex numbers neighbours[offsets[u]:stops[u]]."""

    offsets: Array  # signed, of 32 or 64 bits
    neighbours: U32
    weights: Array | None = None  # floats, or where few occur their codes, which are places in `palette`
    palette: F64 | None = None
    scale: int = 0  # of the fixed point in which the weights are read
    list_stops: Array | None = None  # where the lists stop, if there are gaps between them
    by_list: bool = False  # whether `weights` has one code for each list, even an empty one, and not for each entry

    def __len__(self) -> int:
        """The number of entries, not of lists. Gaps between the lists count too."""
        return len(self.neighbours)

    @property
    def stops(self) -> Array:
        return self.offsets[1:] if self.list_stops is None else self.list_stops

    @property
    def plain(self) -> tuple[Array, Array, U32]:
        """The starts, stops and neighbours, as kernels take the lists."""
        return self.offsets[: len(self.stops)], self.stops, self.neighbours

    @cached_property
    def unit(self) -> Array:
        """What `primitives.fixed` needs to read a weight: the factors for a float, or the value of each code."""
        if self.palette is None:
            return fixed_point.unit_of(self.scale)
        return fixed_point.from_floats(self.palette, self.scale)

    @property
    def _weighing(self) -> tuple[Array | None, Array | None, Array]:
        """The weights of the entries, those of the lists, and the unit, as kernels take them."""
        return (None, self.weights, self.unit) if self.by_list else (self.weights, None, self.unit)

    def lengths(self) -> I64:
        starts, stops, _ = self.plain
        return np.subtract(stops, starts, dtype=np.int64)

    def unweighted(self) -> Adjacency:
        return Adjacency(self.offsets, self.neighbours, list_stops=self.list_stops)

    def holders(self, start: int, bits: int, rank: int, out: U32) -> U32:
        """Fill `out` with the number of the vertex whose list has each entry from `start` on. There must be no gaps."""
        sought = self.offsets.dtype.type(start)  # or NumPy would copy the offsets to a wider type
        holder = int(np.searchsorted(self.offsets, sought, "right")) - 1
        sorting.holders_of(self.offsets, holder, start, bits, rank, out)
        return out

    def volume(self, vertices: U32) -> int:
        """The total length of the vertices' lists."""
        starts, stops, _ = self.plain
        return peel.volume(vertices, starts, stops)

    def add_totals(self, vertices: U32, totals: I64) -> None:
        """Add to totals[i] the weight of the whole list of vertices[i]."""
        starts, stops, _ = self.plain
        lists.weigh_lists(vertices, starts, stops, *self._weighing, totals)

    def recount(self, worker: Worker, vertices: U32, alive: U32, w: I64) -> None:
        """Add to w[u], for each u of `vertices`, the weight of its edges into `alive`."""
        given = (vertices, *self.plain, *self._weighing, alive, w)
        worker.together(lambda ticket: peel.recount(ticket, *given))

    def mark(self, worker: Worker, vertices: U32, alive: U32, reached: U32) -> None:
        """Set in `reached` the bits of the vertices' neighbours in `alive`."""
        worker.together(lambda ticket: lists.mark_neighbours(ticket, vertices, *self.plain, alive, reached))

    def push(self, worker: Worker, vertices: U32, among: Places, sums: I64) -> None:
        """Add the weight of each edge from `vertices` to one of `among` to the sum at that one's rank."""
        shared = worker.threads > 1
        given = (vertices, *self.plain, *self._weighing, among.bitmap, among.before, shared, sums)
        worker.together(lambda ticket: peel.push(ticket, *given, np.empty(1024, np.int64)))

    def count_inside(self, worker: Worker, vertices: U32, alive: U32) -> I64:
        """The number of edges into `alive` of each of the vertices."""
        counts = np.empty(len(vertices), np.int64)
        worker.together(lambda ticket: peel.count_inside(ticket, vertices, *self.plain, alive, counts))
        return counts

    def estimate_inside(self, vertices: U32, alive: U32, volume: int) -> int:
        """About how many edges lead from `vertices`, whose lists have that volume, into `alive`."""
        stride = volume // SAMPLED_ENTRIES + 1
        return stride * peel.sample_inside(vertices, *self.plain, alive, stride)

    def inside(self, worker: Worker, vertices: U32, alive: U32, far_end_first: bool = False) -> tuple[U32, I64 | None]:
        """The edges from `vertices` into `alive`, as pairs of vertex numbers, and their weights."""
        starts = starts_of(self.count_inside(worker, vertices, alive))
        ends = np.empty((starts[-1], 2), np.uint32)
        weights = None if self.weights is None else np.empty(starts[-1], np.int64)
        given = (vertices, *self.plain, *self._weighing, alive, worker.numbers(vertices), starts)
        worker.together(lambda ticket: peel.edges_inside(ticket, *given, far_end_first, ends, weights))
        return ends, weights

    def exponents(self, vertices: U32, alive: U32 | None) -> I64:
        """Count the vertices' edges, or those into `alive`, by the exponent of their weight, if that is above 0."""
        assert self.weights is not None
        if self.palette is None:
            counts = np.zeros(EXPONENTS, np.int64)
            lists.count_keys(vertices, *self.plain, self.weights.view(np.int64), MANTISSA_BITS, alive, counts)
            return counts
        by_code = np.zeros(len(self.palette), np.int64)
        if self.by_list:
            lists.count_list_codes(vertices, *self.plain, self.weights, alive, by_code)
        else:
            lists.count_keys(vertices, *self.plain, self.weights, 0, alive, by_code)
        return fixed_point.exponents(self.palette, by_code)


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
        """The vertex weights in fixed point."""
        return None if self.vertex_weights is None else fixed_point.from_floats(self.vertex_weights, self.once.scale)

    def scaled(self, scale: int) -> View:
        """The same view with its weights read in units of 2^-scale."""
        return View(replace(self.once, scale=scale), replace(self.mirror, scale=scale), self.vertex_weights)

    def totals(self, vertices: U32, zeros: I64 | None = None) -> I64:
        """The vertices' priors and the weights of all their edges, in `zeros` if that is given."""
        totals = np.zeros(len(vertices), np.int64) if zeros is None else zeros
        if self.priors is not None:
            totals[:] = self.priors[vertices]
        for half in self.halves:
            half.add_totals(vertices, totals)
        return totals

    def ceiling(self, vertices: U32, before: U32 | None = None, after: U32 | None = None) -> Fraction:
        """A bound on the weight of the vertices and their edges in `once`. The workers' parts add up exactly.

        With the bitmaps of a set `before` and `after` the vertices left it, it bounds the weight that the set lost.
        """
        counts = self.once.exponents(vertices, before)
        if after is not None:
            counts += self.mirror.exponents(vertices, after)
        if self.vertex_weights is not None:
            counts += fixed_point.exponents(self.vertex_weights[vertices])
        return fixed_point.ceiling(counts)
