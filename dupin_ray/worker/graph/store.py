"""A worker's share of the loaded graph: its ids, its distinct pairs, and the view of the latest search."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U32, U64, Array, Mask, pieces
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import MISSING, TARGET
from dupin_ray.kernels.dense import lists
from dupin_ray.read.table.rows import Plan, VertexList
from dupin_ray.read.table.targets import TargetColumns
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import as_type, from_arrow
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class Layout:
    """What is kept of the rows. An ordered pair is in its target's row, an unordered one in its later vertex's."""

    ordered: bool
    weights: bool  # each pair's summed weight
    counts: bool  # each pair's number of rows
    bipartite: bool  # whether a source and a target with the same id are two vertices
    id_type: pa.DataType
    secret: U64  # for hashing ids
    weights_withheld: bool  # the rows have weights, but some are bad and none were read
    live: bool = False  # every row is kept, loops too, so that the graph can change
    timed: bool = False  # and each row's time
    row_ids: bool = False  # rows that are delivered twice count once
    targets: TargetColumns | None = None  # where there are several target columns

    def completed_by(self, plan: Plan) -> "Layout":
        """This layout with what the plan alone decides."""
        return replace(self, row_ids=plan.columns.get("row_id") is not None, targets=plan.targets)


class ViewShare(NamedTuple):
    """What one worker holds of a view."""

    ends: int  # of edges
    ceiling: Fraction  # on the weight of its vertices, and of its edges in `once`


class Store:
    """Arrays of vertices go by local index, which is an id's code in `ids`."""

    def __init__(self, worker: Worker, layout: Layout, ids: Dictionary) -> None:
        self._worker, self.layout, self.ids = worker, layout, ids
        self.view: View
        self.is_vertex: Mask  # whether an id has an edge in the view
        self.span = 0  # above every vertex number, and a whole number of bitmap words
        self.priors: F64 | None = None
        self.benign = np.zeros(len(ids), bool)
        self._listed: dict[str, tuple[Array, U32]] = {}  # by list, what `_find` found

    def set_span(self, most_vertices: int) -> None:
        """`most_vertices` is the greatest number of ids on any worker."""
        self.span = self._worker.span(most_vertices)

    def retype(self, id_type: pa.DataType, targets: TargetColumns | None) -> None:
        self.layout = replace(self.layout, id_type=id_type, targets=targets)

    def keep_pairs(self, pairs: Adjacency, counts: U32 | None) -> None:
        """Hold the distinct pairs, and for each the sum of its rows' weights and their number, if they are known."""
        self.pairs, self.sums, self.counts = pairs.unweighted(), pairs.weights, counts

    def forget(self) -> None:
        """Let go of the pairs, the view and the degrees, which go stale when the rows of a live graph change."""
        for name in ("pairs", "sums", "counts", "view", "degrees"):
            vars(self).pop(name, None)

    def keep_view(self, view: View, is_vertex: Mask | None = None) -> None:
        """Hold a view. An id is a vertex if it has an edge there, which one that was only in loops has not."""
        self.view = view
        if is_vertex is None:
            in_once, in_mirror = (stops > starts for starts, stops, _ in (view.once.plain, view.mirror.plain))
            is_vertex = in_once | in_mirror
        self.is_vertex = is_vertex

    def drop_view(self) -> None:
        vars(self).pop("view", None)

    def measure_view(self) -> ViewShare:
        """This worker's share of a view whose lists have no gaps."""
        ends = len(self.view.once) + len(self.view.mirror)
        if self.view.once.weights is None:
            return ViewShare(ends, Fraction(0))
        shares = np.array_split(self.present, min(16 * self._worker.threads, len(self.ids) // 4096 + 1))
        return ViewShare(ends, sum(self._worker.map(self.view.ceiling, shares), Fraction(0)))

    def set_scale(self, scale: int) -> None:
        self.view = self.view.scaled(scale)

    def keep_totals(self) -> None:
        """Leave the totals with the view, from which the next search takes them."""
        self.view.whole[2] = self.totals()  # `whole` goes by arity, which is 2 for edges.

    def totals(self) -> I64:
        """Each vertex's peeling weight in the whole graph, under an edge metric."""
        totals = np.zeros(len(self.ids), np.int64)
        self._worker.map(
            lambda at: self.view.totals(np.arange(at.start, at.stop, dtype=np.uint32), totals[at]),
            pieces(len(totals), 1 << 16),
        )
        return totals

    @property
    def present(self) -> U32:
        """The local indices of the view's vertices."""
        return where(self.is_vertex)

    @cached_property
    def degrees(self) -> I64:
        """Each vertex's number of distinct neighbours."""
        once, mirror = self.view.halves
        both = np.zeros(len(self.ids), np.int64)
        marks = np.zeros(self.span, np.uint8)
        lists.count_shared(*once.plain, *mirror.plain, marks, both)
        return once.lengths() + mirror.lengths() - both

    def take_lists(self, priors: VertexList | None, benign: VertexList | None) -> None:
        """Take a detection's vertex lists."""
        self.priors, self.benign, self._listed = None, np.zeros(len(self.ids), bool), {}
        if priors is not None and priors.weight is not None:
            entries, vertices = self._listed["priors"] = self._find(priors)
            self.priors = np.zeros(len(self.ids))
            self.priors[vertices] = weights = priors.weight[entries]
            if len(differing := entries[self.priors[vertices] != weights]):
                twice = priors.spelled(differing[0])
                raise InputError(f"--vertices gives the id {twice!r} two different weights. Keep one of them.")
        if benign is not None:
            _, vertices = self._listed["benign"] = self._find(benign)
            self.benign[vertices] = True
        if not self.layout.live:
            self.ids.shrink()

    def census(self) -> tuple[int, dict[str, Array]]:
        """The number of vertices here, and which entries of each vertex list name one of them."""
        known = {name: entries[self.is_vertex[vertices]] for name, (entries, vertices) in self._listed.items()}
        return int(np.count_nonzero(self.is_vertex)), known

    def named(self, vertices: U32) -> tuple[pa.Array, Mask]:
        """The vertices' ids, and which of them are targets of a bipartite graph."""
        ids = self.ids.ids(vertices)
        return as_type(ids.spelled(), self.layout.id_type), ids.is_target

    def _find(self, listed: VertexList) -> tuple[Array, U32]:
        """The entries of a list that name an id here, and those ids' local indices."""
        entries, vertices = [], []
        for side in (0, TARGET) if self.layout.bipartite else (0,):
            codes = self.ids.encode(from_arrow(listed.ids, side, self.ids.secret), add=False)
            other_side = TARGET - side
            meant = listed.side != other_side if self.layout.bipartite else True
            entries.append(np.flatnonzero((codes != MISSING) & meant))
            vertices.append(codes[entries[-1]])
        return np.concatenate(entries), np.concatenate(vertices)
