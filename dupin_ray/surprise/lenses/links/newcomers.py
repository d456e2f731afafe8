"""The links of new accounts, with what chance would expect of them if those links had not raised any degree.

A ring that is a large part of its window inflates its members' degrees, and the degrees then explain it. The past shows
when that may be so: new accounts on one side have far more links than it predicts. At the other end of such a
newcomer's link, an account is then known by its degree without its other links to newcomers.
"""

import numpy as np

from dupin_ray.base.arrays import F32, I64, Array, Mask
from dupin_ray.kernels.constants import TARGET
from dupin_ray.surprise.blocks.graph import Draft
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts


class Newcomers:
    """A worker's part that the relay `tell`, `count`, `weigh` prepares. `sides` (2,) says which have newcomers."""

    def __init__(self, worker: Worker, sides: Mask) -> None:
        self._worker = worker
        self._normal = worker.part(Normal)
        self._sides = worker.part(Store).ids.tags & TARGET  # by local index. A one-sided graph has only the side 0
        self._is_newcomer = self._normal.is_new & sides[self._sides]

    @broadcasts
    def tell(self) -> Mask:
        return self._is_newcomer

    @broadcasts
    def count(self, inbox: list[Mask]) -> tuple[F32, Array, I64]:
        """Send everyone the share of each degree here that is left, each account's side, and both degrees by side."""
        normal = self._normal
        self._newcomers = self._worker.interleave(inbox)  # by vertex number
        to_newcomers = sum(self._count_to_newcomers(half) for half in (normal.once, normal.mirror))
        left = normal.degrees - np.maximum(to_newcomers - 1, 0)
        sums = np.array([np.bincount(self._sides, degrees, 2) for degrees in (normal.degrees, left)], np.int64)
        return (left / np.maximum(normal.degrees, 1)).astype(np.float32), self._sides, sums

    def weigh(self, inbox: list[tuple[F32, Array, I64]]) -> None:
        """Find the factor on each account's degree. A side's degrees keep their sum, so that the total volume holds."""
        shares, sides, sums = zip(*inbox, strict=True)
        whole, left = np.sum(sums, axis=0)
        by_side = (whole / np.maximum(left, 1)).astype(np.float32)
        self._factors = self._worker.interleave(list(shares)) * by_side[self._worker.interleave(list(sides))]

    def links(self, half: Adjacency) -> Adjacency:
        """The entries of one half of the links that have a newcomer at an end, with their new products."""
        holders = half.holders(0, self._worker.bits, self._worker.rank, np.empty(len(half), np.uint32))
        kept = np.flatnonzero(self._newcomers[holders] | self._newcomers[half.neighbours])
        ends = np.stack([holders[kept], half.neighbours[kept]])
        factors = np.where(self._newcomers[ends[::-1]], self._factors[ends], np.float32(1))
        products = np.asarray(half.weights)[kept] * factors.prod(axis=0)
        return Adjacency(np.searchsorted(kept, half.offsets), ends[1], products)

    def _count_to_newcomers(self, half: Adjacency) -> Array:
        return np.diff(np.searchsorted(np.flatnonzero(self._newcomers[half.neighbours]), half.offsets))


def draft(worker: Worker) -> Draft:
    """The newcomers' links. The vertices keep their whole degrees, by which a ring is charged for its members."""
    normal, newcomers = worker.part(Normal), worker.part(Newcomers)
    worker.drop(Newcomers)
    return Draft(newcomers.links(normal.once), newcomers.links(normal.mirror), degrees=normal.degrees)
