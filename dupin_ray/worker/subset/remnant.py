"""A small set S as a graph of its own: each worker's parcel of it, and the graph that one worker makes of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, U64, Array, concatenated, starts_of
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.bitmaps import bitmap_where, renumber
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.ids import Ids
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.worker import Worker


class RemnantParcel(NamedTuple):
    """One worker's n vertices in S, and its share of m edges inside S. Weights are in fixed point."""

    numbers: U32  # (n,)
    w: I64  # (n,): the peeling weights
    priors: I64 | None  # (n,): the vertices' own weights
    keys: U64  # (n,): with the tags, these order the vertices by id
    tags: U8  # (n,)
    ends: U32  # (m, 2), as vertex numbers
    weights: I64 | None  # (m,)


def pack(worker: Worker, from_mirror: bool) -> RemnantParcel:
    """This worker's parcel of S. `from_mirror` says which half of the view all workers read the edges from."""
    peeler = worker.part(Peeler)
    members, priors = peeler.members, peeler.view.priors
    ids = peeler.ids.ids(members)
    ends, weights = peeler.edges(from_mirror)
    own_priors = None if priors is None else priors[members]
    return RemnantParcel(
        numbers=worker.numbers(members),
        w=peeler.w[members],
        priors=own_priors,
        keys=ids.keys,
        tags=ids.tags,
        ends=ends,
        weights=weights,
    )


class RemnantGraph:
    """All of S, with its vertices numbered from 0. `numbers` has the number that each has on the team.

    It also serves as the table of ids for the Peeler that searches it.

    A weight in fixed point is a float that was scaled and rounded up, so a float holds it exactly. The view has
    those floats at scale 0, and kernels read from it the very integers that they read on the team.
    """

    def __init__(self, worker: Worker, parcels: list[RemnantParcel]) -> None:
        whole = concatenated(parcels)
        ends, vertices = whole.ends, whole.numbers
        self.numbers = renumber(worker, worker.part(Peeler).span, vertices, ends)  # This overwrites both arrays.
        order = np.empty_like(vertices)  # where each vertex is in the joined parcels
        order[vertices] = np.arange(len(vertices))
        self.w = whole.w[order]
        self._keys = whole.keys[order]
        self._tags = whole.tags[order]
        weights = whole.weights
        priors = None if whole.priors is None else whole.priors[order].astype(np.float64)
        self.edges = len(ends)
        self.view = View(self._lists(ends, weights, side=0), self._lists(ends, weights, side=1), priors)

    def __len__(self) -> int:
        return len(self.numbers)

    def ids(self, codes: Array) -> Ids:
        """The ids of the vertices `codes`. They have only keys and tags, which is enough to order them."""
        return Ids(self._keys[codes], self._tags[codes])

    def _lists(self, ends: U32, weights: I64 | None, side: int) -> Adjacency:
        """Make the half of the view in which each edge is held by its end in the column `side`."""
        offsets = starts_of(np.bincount(ends[:, side], minlength=len(self)))
        neighbours, floats = np.empty(len(ends), np.uint32), np.empty(len(ends))
        lists.sort_into_lists(ends, side, weights, offsets[:-1].copy(), neighbours, floats)
        return Adjacency(offsets, neighbours, None if weights is None else floats)


class RemnantStart:
    """Creates the Peeler of a worker that is a team by itself, with all of a remnant for its S."""

    def __init__(self, worker: Worker, arity: int, graph: RemnantGraph) -> None:
        everyone = bitmap_where(np.ones(len(graph), bool))
        span = 32 * len(everyone)
        most_surveyed = 0  # Surveys only serve to find out whether S is a remnant.
        worker.create(Peeler, arity, graph, span, most_surveyed)
        self._peeler = worker.part(Peeler)
        self._peeler.begin(graph.view, graph.w, own=everyone, alive=everyone)

    def take_best(self) -> U32:
        """Return the Peeler's best set and clear it. It is empty if none was kept since the last call."""
        best = self._peeler.best
        self._peeler.best = np.zeros(0, np.uint32)
        return best
