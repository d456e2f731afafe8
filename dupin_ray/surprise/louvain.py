"""A graph that one thread holds whole, and ever larger clusters of it by Louvain's method.

`masses` has what each vertex counts for as a source, and as a target. A cluster is worth the weight of its edges, less
`price` times the product of its two summed masses. That is modularity, and a lower price makes larger clusters.
`labels` (vertices,) says which cluster each vertex is in.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U32, Array, starts_of
from dupin_ray.surprise import cluster_kernels

MOST_SWEEPS = 4  # at one price. In a sweep, each vertex in turn moves to its best cluster
FEW_MOVED = 25  # sweeps end once at most one vertex in so many has moved


def both_ways(ends: U32, values: Array, vertices: int) -> tuple[I64, U32, Array]:
    """The offsets, neighbours and values of lists that have each edge of `ends` (edges, 2) at both its ends."""
    offsets = starts_of(np.bincount(ends.ravel(), minlength=vertices))
    neighbours = np.empty(ends.size, np.uint32)
    listed_values = np.empty(ends.size, values.dtype)
    cluster_kernels.fill_lists(ends, values, offsets[:-1].copy(), neighbours, listed_values)
    return offsets, neighbours, listed_values


@dataclass(frozen=True)
class MassGraph:
    """Lists as `both_ways` makes them, with weights above 0, and what each vertex counts for on each side."""

    offsets: I64
    neighbours: U32
    weights: I64
    masses: F64  # (vertices, 2) whole numbers or quarters, so that their sums are exact

    def hierarchy(self, prices: Sequence[float]) -> Iterator[I32]:
        """Yield the vertices' labels at each of the falling prices of a pair.

        The clusters of the price before merge first, and then single vertices move again. Without that second step a
        ring would stay cut up among the honest clusters that took its members while they stood alone.
        """
        labels = np.arange(len(self.masses), dtype=np.int32)
        for step, price in enumerate(prices):
            if step:
                count = int(labels.max()) + 1
                each_alone = np.arange(count, dtype=np.int32)
                merged = self.contracted(labels, count)._settled(each_alone, price)  # by cluster of the price before
                labels = merged[labels]
            labels = self._settled(labels, price)
            yield labels

    def contracted(self, labels: I32, count: int) -> "MassGraph":
        """The graph with one vertex for each of the `count` labels. Vertices with the label -1 are left out."""
        offsets = np.empty(count + 1, np.int64)
        neighbours, weights = np.empty_like(self.neighbours), np.empty_like(self.weights)
        first = np.full(count, -1, np.int32)  # These three are the kernel's scratch.
        following = np.empty(len(labels), np.int32)
        places = np.full(count, -1, np.int64)
        cluster_kernels.contract(
            self.offsets, self.neighbours, self.weights, labels, first, following, places, offsets, neighbours, weights
        )
        # Adding 1 puts the label -1 in a first bin, which is dropped.
        masses = [np.bincount(labels + 1, weights=side, minlength=count + 1)[1:] for side in self.masses.T]
        return MassGraph(offsets, neighbours[: offsets[-1]], weights[: offsets[-1]], np.stack(masses, axis=1))

    def _settled(self, labels: I32, price: float) -> I32:
        """Sweep until few vertices move. Overwrite `labels`, and return them numbered from 0 again, without gaps."""
        vertices = len(labels)
        # `totals` (vertices, 2) has the masses summed by label, and the kernel keeps it so.
        totals: Array = np.stack([np.bincount(labels, side, minlength=vertices) for side in self.masses.T], axis=1)
        ties = np.zeros(vertices, np.int64)  # These two are the kernel's scratch.
        touched = np.empty(vertices + 1, np.uint32)
        for _ in range(MOST_SWEEPS):
            moved = cluster_kernels.move_vertices(
                self.offsets, self.neighbours, self.weights, self.masses, price, labels, totals, ties, touched
            )
            if moved * FEW_MOVED <= vertices:
                break
        is_used = np.zeros(vertices, bool)
        is_used[labels] = True
        renumbered = np.cumsum(is_used, dtype=np.int32) - 1
        return renumbered[labels]
