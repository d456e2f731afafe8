"""A small set S as a graph of its own: each worker's parcel of it, and the graph that one worker makes of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, U64, Array, starts_of
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.bitmaps import bitmap_where, renumber
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.ids import Ids
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.worker import Worker


class RemnantParcel(NamedTuple):
    """One worker's n members, and its share of m edges inside S. Weights are in fixed point."""

    numbers: U32  # (n,)
    w: I64  # (n,)
    priors: I64 | None  # (n,)
    keys: U64  # (n,), of their ids
    tags: U8  # (n,)
    ends: U32  # (m, 2), as vertex numbers
    weights: I64 | None  # (m,)


def pack(worker: Worker, from_mirror: bool) -> RemnantParcel:
    """This worker's parcel of S. `from_mirror` is as `Peeler.edges` takes it."""
    peeler = worker.part(Peeler)
    members, priors = peeler.members, peeler.view.priors
    ids = peeler.ids.ids(members)
    ends, weights = peeler.edges(from_mirror)
    own_priors = None if priors is None else priors[members]
    return RemnantParcel(worker.numbers(members), peeler.w[members], own_priors, ids.keys, ids.tags, ends, weights)


class RemnantGraph:
    """All of S, with its vertices numbered from 0. `numbers` has the number that each has on the team.

    A weight in fixed point is a float that was scaled and rounded up, so a float holds it exactly. The view has
    those floats at scale 0, and kernels read from it the very integers that they read on the team.
    """

    def __init__(self, worker: Worker, parcels: list[RemnantParcel]) -> None:
        def joined(field: str) -> Array:
            return np.concatenate([getattr(parcel, field) for parcel in parcels])

        ends, places = joined("ends"), joined("numbers")
        self.numbers = renumber(worker, worker.part(Peeler).span, places, ends)
        order = np.empty_like(places)  # where each vertex is among the parcels' members
        order[places] = np.arange(len(places))
        self.w, self._keys, self._tags = joined("w")[order], joined("keys")[order], joined("tags")[order]
        weights = None if parcels[0].weights is None else joined("weights")
        priors = None if parcels[0].priors is None else joined("priors")[order].astype(np.float64)
        self.edges = len(ends)
        self.view = View(self._lists(ends, weights, side=0), self._lists(ends, weights, side=1), priors)

    def __len__(self) -> int:
        return len(self.numbers)

    def ids(self, codes: Array) -> Ids:
        """Only the keys and tags, which is enough to order the vertices."""
        return Ids(self._keys[codes], self._tags[codes])

    def _lists(self, ends: U32, weights: I64 | None, side: int) -> Adjacency:
        offsets = starts_of(np.bincount(ends[:, side], minlength=len(self)))
        neighbours, floats = np.empty(len(ends), np.uint32), np.empty(len(ends))
        lists.sort_into_lists(ends, side, weights, offsets[:-1].copy(), neighbours, floats)
        return Adjacency(offsets, neighbours, None if weights is None else floats)


class RemnantStart:
    """Creates the Peeler of a worker that is a team by itself, with all of a remnant for its S."""

    def __init__(self, worker: Worker, arity: int, graph: RemnantGraph) -> None:
        everyone = bitmap_where(np.ones(len(graph), bool))
        span, most_surveyed = 32 * len(everyone), 0
        worker.create(Peeler, arity, graph, span, most_surveyed)
        self._peeler = worker.part(Peeler)
        self._peeler.begin(graph.view, graph.w, own=everyone, alive=everyone)

    def give_up_best(self) -> U32:
        """Return the best set that was kept since the last time. It is empty if there was none."""
        best = self._peeler.best
        self._peeler.best = np.zeros(0, np.uint32)
        return best
