"""Cutting a lens down to remnants, each small enough for one thread to search.

Level i keeps the edges that chance explains worst: those whose product is at most its threshold. While a level is too
large, its vertices of the lowest degrees leave. All levels share each round, which is the relay `drop`, `count`.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U8, U32, U64
from dupin_ray.kernels.unusual import levels
from dupin_ray.kernels.unusual.levels import LEVELS, MOST_COUNTED
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.unusual.lens import Lenses
from dupin_ray.worker.worker import Worker, broadcasts

_MASK_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")  # (mask, level)
_SPREAD = _MASK_BITS.view(np.uint64).ravel()  # by mask, a word whose byte i is 1 if the mask has level i


class LevelSizes(NamedTuple):
    """One worker's part of each level."""

    ends: I64  # (LEVELS,) of edges
    histogram: I64  # (LEVELS, MOST_COUNTED + 1) vertices by their degree


class RemnantShare(NamedTuple):
    """One worker's part of one level's remnant."""

    ends: U32  # (edges, 2) vertex numbers
    products: F32
    numbers: U32  # these three are of the worker's own vertices
    keys: U64
    bands: U8


class Thinner:
    """`exponents` are the powers of two that are the levels' thresholds."""

    def __init__(self, worker: Worker, exponents: list[int]) -> None:
        self._worker = worker
        self._lens = worker.part(Lenses).current
        float_exponents = np.arange(256) - 126  # of the least power of two that a product does not exceed
        within = float_exponents[:, None] <= np.array(exponents)
        self._edge_masks = np.packbits(within, axis=1, bitorder="little").ravel()
        # By local index, a byte with a bit for each level that the vertex is in. An eligible one starts in all.
        self._own_masks = self._lens.eligible * np.uint8(255)
        self._vertices = where(self._lens.eligible)  # those that are left in any level
        self._degrees = np.zeros(len(self._own_masks), np.uint64)  # a byte for each level
        self._earlier_masks = self._own_masks
        self._halvings = 0

    @broadcasts
    def drop(self, least_degrees: I64, halved: int) -> U8:
        """Take out the vertices below each level's least degree.

        The levels in the mask `halved` instead get back half of the vertices that they had before the last round. Half
        of a dense ring is as dense, and polishing finds the rest.
        """
        before = self._own_masks.copy()
        levels.drop_light(self._vertices, self._degrees, least_degrees, self._own_masks)
        if halved:
            lost = where(self._earlier_masks & np.uint8(halved) > 0)
            self._halvings += 1
            coins = self._lens.keys(self._worker.part(Store), lost) >> np.uint64(self._halvings % 64) & np.uint64(1)
            restored = lost[coins == 0]
            self._own_masks[restored] |= self._earlier_masks[restored] & np.uint8(halved)
        self._earlier_masks = before
        self._vertices = where(self._own_masks > 0)
        return self._own_masks

    def count(self, inbox: list[U8]) -> LevelSizes:
        """Take every worker's masks from `drop`, and count anew the degrees here at each level."""
        self._masks = self._worker.interleave(inbox)
        self._degrees[self._vertices] = 0
        self._ends_by_mask = [self._count_half(half) for half in self._lens.halves]
        histogram = np.zeros((LEVELS, MOST_COUNTED + 1), np.int64)
        levels.tally_degrees(self._vertices, self._degrees, histogram)
        return LevelSizes(np.sum(self._ends_by_mask, axis=0) @ _MASK_BITS, histogram)

    def send(self, wanted: list[int]) -> list[dict[int, RemnantShare]]:
        """Deal the wanted levels to the workers, back and forth. A parcel has this worker's share of each, by level."""
        worker, once = self._worker, self._lens.once
        once_by_mask, _ = self._ends_by_mask
        edges = int(once_by_mask[1:].sum())  # The mask 0 has those that are in no level.
        ends = np.empty((edges, 2), np.uint32)
        products = np.empty(edges, np.float32)
        edge_masks = np.empty(edges, np.uint8)
        numbers = worker.numbers(self._vertices)
        graph = (*once.plain, _product_bits(once), self._edge_masks, self._masks)
        levels.list_edges(self._vertices, numbers, *graph, ends, products.view(np.uint32), edge_masks)

        linked = self._vertices[self._degrees[self._vertices] > 0]
        keys = self._lens.keys(worker.part(Store), linked)
        degrees = self._degrees[linked].view(np.uint8).reshape(-1, LEVELS)
        parcels: list[dict[int, RemnantShare]] = [{} for _ in range(worker.size)]
        receivers = cycle([*range(worker.size), *reversed(range(worker.size))])
        for level, receiver in zip(wanted, receivers, strict=False):
            own_edges = np.flatnonzero(edge_masks & (1 << level))
            own = np.flatnonzero(degrees[:, level])
            parcels[receiver][level] = RemnantShare(
                ends=ends.take(own_edges, axis=0),
                products=products[own_edges],
                numbers=worker.numbers(linked[own]),
                keys=keys[own],
                bands=self._lens.bands[linked[own]],
            )
        worker.drop(Thinner)
        return parcels

    def _count_half(self, half: Adjacency) -> I64:
        """Add the half's edges to the degrees. Return how many are left in each mask of levels."""
        graph = (*half.plain, _product_bits(half), self._edge_masks, self._own_masks, self._masks)
        by_thread = []

        def count(ticket: I64) -> None:
            ends = np.zeros(256, np.int64)
            levels.count_degrees(ticket, self._vertices, *graph, _SPREAD, self._degrees, ends)
            by_thread.append(ends)

        self._worker.together(count)
        return np.sum(by_thread, axis=0)


def _product_bits(half: Adjacency) -> U32:
    assert half.weights is not None
    return half.weights.view(np.uint32)
