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
from dupin_ray.worker.graph.adjacency import EDGE_ARITY, Adjacency, View
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import as_type, from_arrow
from dupin_ray.worker.worker import Worker

SHARES_A_THREAD = 16  # a view is measured in up to so many shares of the vertices for each thread
IDS_A_SHARE = 4096  # a small view has one share for so many ids
TOTALS_PIECE = 1 << 16  # the vertices whose totals a thread sums at a time


@dataclass(frozen=True)
class Layout:
    """What a load keeps of the rows.

    The holder of an ordered pair is its target, and that of an unordered one is its end with the higher number.
    """

    ordered: bool  # whether a pair has a direction
    weights: bool  # whether each pair's summed weight is kept
    counts: bool  # whether each pair's number of rows is kept
    bipartite: bool  # whether a source and a target with the same id are two vertices
    id_type: pa.DataType  # in which results give the ids
    secret: U64  # for hashing ids
    weights_withheld: bool  # the rows have weights, but some are bad and none were read
    live: bool = False  # every row is kept, loops too, so that the graph can change
    is_final: bool = False  # a live graph is held for its times, and no batch will follow the first
    timed: bool = False  # a live graph keeps each row's time too
    money: bool = False  # and its amount and currency
    shared: int = 0  # and its values in so many columns of --shared
    row_ids: bool = False  # rows that are delivered twice count once
    targets: TargetColumns | None = None  # where there are several target columns

    def completed_by(self, plan: Plan) -> "Layout":
        """This layout with what follows from the plan's columns."""
        row_ids = plan.columns.get("row_id") is not None
        money = plan.amount is not None
        return replace(self, money=money, shared=len(plan.shared), row_ids=row_ids, targets=plan.targets)


class ViewShare(NamedTuple):
    """What one worker holds of a view."""

    ends: int  # the entries of both halves, each of which is one end of an edge
    ceiling: Fraction  # an upper bound on the weight of its vertices, and of its edges in `once`


class Store:
    """What a worker keeps between searches. Arrays of vertices go by local index, which is an id's code in `ids`.

    The attributes that are only declared in `__init__` exist from `keep_pairs` or `keep_view` on.
    """

    def __init__(self, worker: Worker, layout: Layout, ids: Dictionary) -> None:
        self._worker, self.layout, self.ids = worker, layout, ids
        self.pairs: Adjacency  # the distinct pairs, without weights
        self.sums: Array | None  # for each entry of `pairs`, the sum of its rows' weights
        self.counts: U32 | None  # and the number of its rows
        self.view: View
        self.is_vertex: Mask  # whether an id has an edge in the view
        self.span = 0  # above every vertex number, and a whole number of bitmap words
        self.priors: F64 | None = None  # the weights from `--vertices`
        self.benign = np.zeros(len(ids), bool)  # whether `--benign` names an id
        self._listed: dict[str, tuple[Array, U32]] = {}  # under "priors" and "benign", what `find` returned

    def set_span(self, most_vertices: int) -> None:
        """Set `span`, given the greatest number of ids on any worker."""
        self.span = self._worker.span(most_vertices)

    def retype(self, id_type: pa.DataType, targets: TargetColumns | None) -> None:
        """Change how results give the ids."""
        self.layout = replace(self.layout, id_type=id_type, targets=targets)

    def keep_pairs(self, pairs: Adjacency, counts: U32 | None) -> None:
        """Hold the distinct pairs, and for each the sum of its rows' weights and their number, if they are known."""
        self.pairs = pairs.unweighted()
        self.sums = pairs.weights
        self.counts = counts

    def forget(self) -> None:
        """Let go of the pairs, the view and the degrees, which go stale when the rows of a live graph change."""
        for name in ("pairs", "sums", "counts", "view", "degrees"):
            vars(self).pop(name, None)

    def keep_view(self, view: View, is_vertex: Mask | None = None) -> None:
        """Hold a view, and which ids have an edge in it. That is worked out unless `is_vertex` is given.

        An id that was only in loops has no edge, and so is no vertex.
        """
        self.view = view
        if is_vertex is None:
            once_starts, once_stops, _ = view.once.arrays
            mirror_starts, mirror_stops, _ = view.mirror.arrays
            is_vertex = (once_stops > once_starts) | (mirror_stops > mirror_starts)
        self.is_vertex = is_vertex

    def drop_view(self) -> None:
        """Let go of the view, if there is one, so that its memory can serve the next."""
        vars(self).pop("view", None)

    def measure_view(self) -> ViewShare:
        """This worker's share of a view whose lists have no gaps."""
        ends = len(self.view.once) + len(self.view.mirror)
        if self.view.once.weights is None:
            return ViewShare(ends, Fraction(0))
        share_count = min(SHARES_A_THREAD * self._worker.threads, len(self.ids) // IDS_A_SHARE + 1)
        ceilings = self._worker.map(self.view.ceiling, np.array_split(self.present, share_count))
        return ViewShare(ends, sum(ceilings, Fraction(0)))

    def set_scale(self, scale: int) -> None:
        """Have the view's weights read in units of 2^-scale."""
        self.view = self.view.scaled(scale)

    def keep_totals(self) -> None:
        """Leave the totals with the view, from which the next search takes them."""
        self.view.whole_weights[EDGE_ARITY] = self.totals()

    def totals(self) -> I64:
        """Each vertex's peeling weight in the whole graph, under an edge metric."""
        totals = np.zeros(len(self.ids), np.int64)

        def sum_piece(at: slice) -> None:
            self.view.totals(np.arange(at.start, at.stop, dtype=np.uint32), zeros=totals[at])

        self._worker.map(sum_piece, pieces(len(totals), TOTALS_PIECE))
        return totals

    @property
    def present(self) -> U32:
        """The local indices of the view's vertices."""
        return where(self.is_vertex)

    @cached_property
    def degrees(self) -> I64:
        """Each vertex's number of distinct neighbours."""
        once, mirror = self.view.halves
        in_both = np.zeros(len(self.ids), np.int64)  # A neighbour with an edge each way is in both halves.
        scratch = np.zeros(self.span, np.uint8)
        lists.count_shared(*once.arrays, *mirror.arrays, scratch, in_both)
        return once.lengths() + mirror.lengths() - in_both

    def take_vertex_lists(self, priors: VertexList | None, benign: VertexList | None) -> None:
        """Set `self.priors` and `self.benign` anew from a detection's `--vertices` and `--benign`."""
        self.priors = None
        self.benign = np.zeros(len(self.ids), bool)
        self._listed = {}
        if priors is not None and priors.weight is not None:
            entries, vertices = self._listed["priors"] = self.find(priors)
            self.priors = np.zeros(len(self.ids))
            weights = priors.weight[entries]
            self.priors[vertices] = weights
            differing = entries[self.priors[vertices] != weights]  # Another entry has overwritten the weight of these.
            if len(differing):
                twice = priors.spelled(differing[0])
                raise InputError(f"--vertices gives the id {twice!r} two different weights. Keep one of them.")
        if benign is not None:
            _, vertices = self._listed["benign"] = self.find(benign)
            self.benign[vertices] = True
        if not self.layout.live:  # A search against the past must still look up its suspects.
            self.ids.shrink()

    def free_hash_table(self) -> None:
        """Free the hash table of the ids, unless a batch may come. A later `find` would make it again."""
        if self.layout.is_final or not self.layout.live:
            self.ids.shrink()

    def census(self) -> tuple[int, dict[str, Array]]:
        """The number of vertices here, and for each vertex list the indices of its entries that name one of them."""
        known = {name: entries[self.is_vertex[vertices]] for name, (entries, vertices) in self._listed.items()}
        return int(np.count_nonzero(self.is_vertex)), known

    def named(self, vertices: U32) -> tuple[pa.Array, Mask]:
        """The vertices' ids, and which of them are targets of a bipartite graph."""
        ids = self.ids.ids(vertices)
        return as_type(ids.spelled(), self.layout.id_type), ids.is_target

    def find(self, listed: VertexList) -> tuple[Array, U32]:
        """The indices of a list's entries that name an id here, and those ids' local indices.

        In a bipartite graph, an entry that gives no side may name both a source and a target, and then comes twice.
        """
        entries, vertices = [], []
        sides = (0, TARGET) if self.layout.bipartite else (0,)
        for side in sides:
            codes = self.ids.encode(from_arrow(listed.ids, side, self.ids.secret), add=False)
            other_side = TARGET - side
            is_meant = listed.side != other_side if self.layout.bipartite else True
            entries.append(np.flatnonzero((codes != MISSING) & is_meant))
            vertices.append(codes[entries[-1]])
        return np.concatenate(entries), np.concatenate(vertices)
