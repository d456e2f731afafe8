"""Cutting a graph down to eight nested subgraphs, or levels, each small enough for one thread to search.

Each level keeps the edges that chance explains worst: those whose product (`base/chance.py`) is at most its threshold.
While a level is too large, its vertices of the lowest degrees leave. All levels share each round, which is the relay
`drop`, `count`. A byte masks the levels, with one bit for each.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U8, U32, U64, Mask
from dupin_ray.surprise.blocks import level_kernels
from dupin_ray.surprise.blocks.graph import Searched
from dupin_ray.surprise.blocks.level_kernels import LEVELS, MOST_COUNTED
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts

# This table (256, LEVELS) has a 1 where a mask has a level.
_MASK_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_SPREAD = _MASK_BITS.view(np.uint64).ravel()  # by mask, a word whose byte i is 1 if the mask has level i


class LevelSizes(NamedTuple):
    """One worker's part of each level."""

    ends: I64  # (LEVELS,) how many ends of edges it has
    histogram: I64  # (LEVELS, MOST_COUNTED + 1) vertices by their degree


class Masks(NamedTuple):
    """The masks of one worker's vertices. Once few vertices are left in any level, only those are listed."""

    vertices: U32 | slice  # local indices
    masks: U8


class Piece(NamedTuple):
    """Part of one thinned level: a worker's share of it, or, once `pieces.py` has cut it, what one thread searches."""

    ends: U32  # (edges, 2) vertex numbers in a share, and places in `numbers` once the shares are joined
    products: F32  # (edges,)
    numbers: U32  # these four go by vertex. A share has only the worker's own
    keys: U64  # hashes of their ids, which order them alike on any team
    bands: U8  # their classes by side and degree
    stays: Mask  # false for one that the level's last round took out, where that round has been undone


class Thinner:
    """A worker's part that peels the levels of the searched graph. Level i has the threshold 2^exponents[i].

    The local vertices `left_out` are in no level.
    """

    def __init__(self, worker: Worker, exponents: list[int], left_out: U32) -> None:
        self._worker = worker
        self._graph = worker.part(Searched).graph
        self._masks_by_exponent = _masks_by_exponent(exponents)
        # By local index, the mask of the levels that the vertex is in. One that may be in a ring starts in all.
        self._own_masks = self._graph.eligible * np.uint8(255)
        self._own_masks[left_out] = 0
        self._vertices = where(self._own_masks > 0)  # those that are left in any level
        self._uncut_masks = self._own_masks.copy()  # Each level's bit is as it was before that level's last cut.
        self._cut_masks = self._own_masks  # as the last round left them
        self._degrees = np.zeros(len(self._own_masks), np.uint64)  # by local index, with a byte for each level
        self._earlier_masks = self._own_masks  # as they were before the last round
        self._halvings = 0  # so far. Each reads another bit of the vertices' keys

    @broadcasts
    def drop(self, least_degrees: I64, halved: int) -> Masks:
        """Take out the vertices below each level's least degree, and send everyone the masks of the vertices here.

        The mask `halved` has the dense levels that the last round wiped out. Each then gets back a random half of the
        vertices that it had before that round. Half of a dense ring is as dense, and polishing finds the rest.
        """
        before = self._own_masks.copy()
        if cut := np.packbits(least_degrees > 1, bitorder="little")[0]:
            self._uncut_masks = self._uncut_masks & ~cut | before & cut
        level_kernels.drop_light(self._vertices, self._degrees, least_degrees, self._own_masks)
        if halved:
            lost = where((self._earlier_masks & np.uint8(halved)) > 0)
            self._halvings += 1
            bit = np.uint64(self._halvings % 64)
            coins = (self._graph.keys(self._worker.part(Store), lost) >> bit) & np.uint64(1)
            restored = lost[coins == 0]
            self._own_masks[restored] |= self._earlier_masks[restored] & np.uint8(halved)
        self._earlier_masks = before
        return self._masks_to_send()

    @broadcasts
    def undo_last_cut(self, spared: int) -> Masks:
        """Give the levels of the mask `spared` back what their last round took. Send everyone the masks here."""
        self._own_masks = self._cut_masks | self._uncut_masks & np.uint8(spared)
        return self._masks_to_send()

    def count(self, inbox: list[Masks]) -> LevelSizes:
        """Take every worker's masks from `drop`, and count anew the degrees here at each level."""
        self._masks = np.zeros(self._graph.span, np.uint8)  # by vertex number
        for rank, (vertices, masks) in enumerate(inbox):
            self._masks[rank :: 1 << self._worker.bits][vertices] = masks
        self._degrees[self._vertices] = 0
        self._ends_by_mask = [self._count_half(half) for half in self._graph.halves]
        histogram = np.zeros((LEVELS, MOST_COUNTED + 1), np.int64)
        level_kernels.tally_degrees(self._vertices, self._degrees, histogram)
        ends_by_level = np.sum(self._ends_by_mask, axis=0) @ _MASK_BITS
        return LevelSizes(ends_by_level, histogram)

    def send(self, wanted: list[int]) -> list[dict[int, Piece]]:
        """Deal the wanted levels to the workers, back and forth. A parcel has this worker's share of each, by level.

        `wanted` has the largest level first, so that such dealing is about even. This is the Thinner's last step.
        """
        worker = self._worker
        ends, products, edge_masks = self._edges_left()
        linked = self._vertices[self._degrees[self._vertices] > 0]
        keys = self._graph.keys(worker.part(Store), linked)
        degrees = self._degrees[linked].view(np.uint8).reshape(-1, LEVELS)  # (linked, LEVELS)
        parcels: list[dict[int, Piece]] = [{} for _ in range(worker.size)]
        receivers = cycle([*range(worker.size), *reversed(range(worker.size))])
        for level, receiver in zip(wanted, receivers, strict=False):
            own_edges = np.flatnonzero(edge_masks & (1 << level))
            own_vertices = np.flatnonzero(degrees[:, level])
            parcels[receiver][level] = Piece(
                ends=ends.take(own_edges, axis=0),
                products=products[own_edges],
                numbers=worker.numbers(linked[own_vertices]),
                keys=keys[own_vertices],
                bands=self._graph.bands[linked[own_vertices]],
                stays=self._cut_masks[linked[own_vertices]] & (1 << level) > 0,
            )
        worker.drop(Thinner)
        return parcels

    def _masks_to_send(self) -> Masks:
        left = self._vertices = where(self._own_masks > 0)
        if left.nbytes + len(left) < len(self._own_masks):
            return Masks(left, self._own_masks[left])
        return Masks(slice(len(self._own_masks)), self._own_masks)

    def _edges_left(self) -> tuple[U32, F32, U8]:
        """The edges of `once` that are left in any level: their ends (edges, 2), their products, and their masks."""
        once = self._graph.once
        once_by_mask, _ = self._ends_by_mask
        edges = int(once_by_mask[1:].sum())  # The mask 0 is for edges that are in no level.
        ends = np.empty((edges, 2), np.uint32)
        products = np.empty(edges, np.float32)
        edge_masks = np.empty(edges, np.uint8)
        level_kernels.list_edges(
            self._vertices,
            self._worker.numbers(self._vertices),
            *once.arrays,
            _product_bits(once),
            self._masks_by_exponent,
            self._masks,
            ends,
            products.view(np.uint32),
            edge_masks,
        )
        return ends, products, edge_masks

    def _count_half(self, half: Adjacency) -> I64:
        """Add the half's edges to the degrees. Return their number (256,) by the mask of the levels that have them."""
        by_thread = []

        def count_on_thread(ticket: I64) -> None:
            by_mask = np.zeros(256, np.int64)
            level_kernels.count_degrees(
                ticket,
                self._vertices,
                *half.arrays,
                _product_bits(half),
                self._masks_by_exponent,
                self._own_masks,
                self._masks,
                _SPREAD,
                self._degrees,
                by_mask,
            )
            by_thread.append(by_mask)

        self._worker.together(count_on_thread)
        return np.sum(by_thread, axis=0)


def _masks_by_exponent(exponents: list[int]) -> U8:
    """For each value of the exponent field of a 32-bit float, the mask of the levels that allow such a product."""
    # The field has a bias of 127. The kernels read the field f for products above 2^(f - 127), up to 2^(f - 126).
    upper_exponents = np.arange(256) - 126
    is_allowed = upper_exponents[:, None] <= np.array(exponents)
    return np.packbits(is_allowed, axis=1, bitorder="little").ravel()


def _product_bits(half: Adjacency) -> U32:
    """The products of the half's entries, seen as the bits of their 32-bit floats."""
    assert half.weights is not None
    return half.weights.view(np.uint32)
