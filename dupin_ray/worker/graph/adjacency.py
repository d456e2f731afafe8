"""Adjacency lists in flat arrays, the view that two of them make, and the walks over them that parts share.

`vertices` are local indices on this worker. `alive` is a bitmap over all workers' vertex numbers, and an edge leads
into that set if the neighbour's bit is set. Weights are read in fixed point, as integers in units of 2^-scale, and an
edge without a weight weighs 1. `worker.together` runs a kernel on every thread, and they draw their work from `ticket`.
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

EDGE_ARITY = 2  # the ends of an edge, where a clique has k
SAMPLED_ENTRIES = 1024  # about how many entries an estimate looks at
PUSH_SCRATCH = 1024  # how many entries of a list `push` filters at a time


@dataclass(frozen=True)
class Adjacency:
    """A list for each local vertex u, which has the vertex numbers neighbours[offsets[u]:stops[u]]."""

    offsets: Array  # signed, of 32 or 64 bits
    neighbours: U32
    weights: Array | None = None  # a float for each entry, or with `palette` a code
    palette: F64 | None = None  # the weight that each code stands for
    scale: int = 0  # of the fixed point in which the weights are read
    list_stops: Array | None = None  # where the lists stop, if there are gaps between them
    by_list: bool = False  # whether `weights` has one code for each list, even an empty one, and not for each entry

    def __len__(self) -> int:
        """The number of entries, not of lists. Gaps between the lists count too."""
        return len(self.neighbours)

    @property
    def stops(self) -> Array:
        """Where each list stops. Without gaps, that is where the next one starts."""
        return self.offsets[1:] if self.list_stops is None else self.list_stops

    @property
    def arrays(self) -> tuple[Array, Array, U32]:
        """The starts, stops and neighbours, as kernels take the lists."""
        return self.offsets[: len(self.stops)], self.stops, self.neighbours

    @property
    def with_weights(self) -> tuple[Array, Array, U32, Array]:
        """`arrays`, and then the weights, which there must be for each entry."""
        assert self.weights is not None
        return (*self.arrays, self.weights)

    @cached_property
    def unit(self) -> Array:
        """What kernels need to read a weight in fixed point: two factors that scale a float, or each code's value."""
        if self.palette is None:
            return fixed_point.unit_of(self.scale)
        return fixed_point.from_floats(self.palette, self.scale)

    @property
    def _weighted_arrays(self) -> tuple[Array, Array, U32, Array | None, Array | None, Array]:
        """`arrays`, then the weights by entry, the weights by list, and the unit. None stands for weights of 1."""
        starts, stops, neighbours = self.arrays
        by_entry = None if self.by_list else self.weights
        by_list = self.weights if self.by_list else None
        return starts, stops, neighbours, by_entry, by_list, self.unit

    def lengths(self) -> I64:
        starts, stops, _ = self.arrays
        return np.subtract(stops, starts, dtype=np.int64)

    def unweighted(self) -> Adjacency:
        return Adjacency(self.offsets, self.neighbours, list_stops=self.list_stops)

    def holders(self, start: int, bits: int, rank: int, out: U32) -> U32:
        """Set out[i] to the vertex number of the holder of entry start + i, and return `out`.

        `bits` and `rank` are the worker's. The lists must have no gaps.
        """
        sought = self.offsets.dtype.type(start)  # Otherwise NumPy would copy the offsets to a wider type.
        holder = int(np.searchsorted(self.offsets, sought, "right")) - 1
        sorting.holders_of(self.offsets, holder, start, bits, rank, out)
        return out

    def local_holders(self, start: int, out: U32) -> U32:
        """As `holders`, but with the holders' local indices."""
        return self.holders(start, bits=0, rank=0, out=out)

    def volume(self, vertices: U32) -> int:
        """The total length of the vertices' lists."""
        starts, stops, _ = self.arrays
        return peel.volume(vertices, starts, stops)

    def add_totals(self, vertices: U32, totals: I64) -> None:
        """Add to totals[i] the weight of the whole list of vertices[i]."""
        starts, stops, _, weights, list_weights, unit = self._weighted_arrays
        lists.weigh_lists(vertices, starts, stops, weights, list_weights, unit, totals)

    def recount(self, worker: Worker, vertices: U32, alive: U32, w: I64) -> None:
        """Add to w[u], for each u of `vertices`, the weight of its edges into `alive`."""
        arrays = self._weighted_arrays
        worker.together(lambda ticket: peel.recount(ticket, vertices, *arrays, alive, w))

    def mark(self, worker: Worker, vertices: U32, alive: U32, reached: U32) -> None:
        """Set in the bitmap `reached` the bits of the vertices' neighbours in `alive`."""
        worker.together(lambda ticket: lists.mark_neighbours(ticket, vertices, *self.arrays, alive, reached))

    def push(self, worker: Worker, vertices: U32, among: Places, sums: I64) -> None:
        """Add the weight of each edge from `vertices` to a member of `among` to that member's sum.

        `sums` has a value for each member, in the order of their vertex numbers.
        """
        arrays = self._weighted_arrays
        is_shared = worker.threads > 1

        def push_some(ticket: I64) -> None:
            scratch = np.empty(PUSH_SCRATCH, np.int64)
            peel.push(ticket, vertices, *arrays, among.bitmap, among.before, is_shared, sums, scratch)

        worker.together(push_some)

    def count_inside(self, worker: Worker, vertices: U32, alive: U32) -> I64:
        """For each of the vertices, the number of its edges into `alive`."""
        counts = np.empty(len(vertices), np.int64)
        worker.together(lambda ticket: peel.count_inside(ticket, vertices, *self.arrays, alive, counts))
        return counts

    def estimate_inside(self, vertices: U32, alive: U32, volume: int) -> int:
        """About how many edges lead from `vertices` into `alive`. `volume` is the total length of their lists."""
        stride = volume // SAMPLED_ENTRIES + 1
        return stride * peel.sample_inside(vertices, *self.arrays, alive, stride)

    def inside(self, worker: Worker, vertices: U32, alive: U32, far_end_first: bool = False) -> tuple[U32, I64 | None]:
        """Return the m edges from `vertices` into `alive`, and their weights if the lists have any.

        The edges are vertex numbers of shape (m, 2): the holder and then the neighbour, unless `far_end_first`.
        """
        first_edges = starts_of(self.count_inside(worker, vertices, alive))  # where each vertex's edges go, and then m
        ends = np.empty((first_edges[-1], 2), np.uint32)
        edge_weights = None if self.weights is None else np.empty(first_edges[-1], np.int64)
        arrays = self._weighted_arrays
        numbers = worker.numbers(vertices)
        holder_column = 1 if far_end_first else 0

        def list_some(ticket: I64) -> None:
            peel.edges_inside(ticket, vertices, *arrays, alive, numbers, first_edges, holder_column, ends, edge_weights)

        worker.together(list_some)
        return ends, edge_weights

    def exponents(self, vertices: U32, alive: U32 | None) -> I64:
        """For each exponent that a float can have, count the vertices' edges whose weight has it.

        Edges that weigh 0 are left out, and with `alive` so are those that do not lead into it.
        """
        assert self.weights is not None
        if self.palette is None:
            counts = np.zeros(fixed_point.EXPONENTS, np.int64)
            float_bits = self.weights.view(np.int64)
            lists.count_keys(vertices, *self.arrays, float_bits, fixed_point.MANTISSA_BITS, alive, counts)
            return counts
        by_code = np.zeros(len(self.palette), np.int64)
        if self.by_list:
            lists.count_list_codes(vertices, *self.arrays, self.weights, alive, by_code)
        else:
            lists.count_keys(vertices, *self.arrays, self.weights, 0, alive, by_code)  # Codes need no shift.
        return fixed_point.exponents(self.palette, times=by_code)


@dataclass(frozen=True)
class View:
    """The graph as one metric sees it. Each edge is in `once` on one end's owner, and in `mirror` on the other's."""

    once: Adjacency
    mirror: Adjacency
    vertex_weights: F64 | None = None  # by local index
    # Each local vertex's peeling weight in the whole graph, if known: under EDGE_ARITY for edges, and k for k-cliques.
    whole_weights: dict[int, I64] = field(default_factory=dict)

    @property
    def halves(self) -> tuple[Adjacency, Adjacency]:
        return self.once, self.mirror

    @cached_property
    def priors(self) -> I64 | None:
        """The vertex weights in fixed point."""
        return None if self.vertex_weights is None else fixed_point.from_floats(self.vertex_weights, self.once.scale)

    def scaled(self, scale: int) -> View:
        """The same view with its weights read in units of 2^-scale, and with nothing in `whole_weights`."""
        return View(replace(self.once, scale=scale), replace(self.mirror, scale=scale), self.vertex_weights)

    def totals(self, vertices: U32, zeros: I64 | None = None) -> I64:
        """For each of the vertices, its prior plus the weight of all its edges.

        If `zeros` is given, which must be all 0, the totals are written there.
        """
        totals = np.zeros(len(vertices), np.int64) if zeros is None else zeros
        if self.priors is not None:
            totals[:] = self.priors[vertices]
        for half in self.halves:
            half.add_totals(vertices, totals)
        return totals

    def ceiling(self, vertices: U32, before: U32 | None = None, after: U32 | None = None) -> Fraction:
        """An upper bound on the weight of the vertices and of their edges in `once`, as an exact fraction.

        So the sum over all workers does not depend on how the graph is shared among them. Given the bitmaps of a set
        `before` and `after` the vertices left it, the result instead bounds the weight that the set lost with them.
        """
        counts = self.once.exponents(vertices, before)
        if after is not None:
            counts += self.mirror.exponents(vertices, after)
        if self.vertex_weights is not None:
            counts += fixed_point.exponents(self.vertex_weights[vertices])
        return fixed_point.ceiling(counts)
