"""Sums over the neighbours of every vertex, from lists that have each pair at only one of its ends."""

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U


@kernel
def add_both_ways(
    offsets: Array, far_ends: U32, weights: Array | None, values: I64, far_values: I64, sums: I64, far_sums: I64
) -> None:
    """Add the value of each end of a pair, times the pair's weight, to the sum of its other end.

    Vertex u has the pairs far_ends[offsets[u]:offsets[u + 1]], which are indices into `far_values` and `far_sums`.
    `values` and `sums` go by u. Without `weights` every pair weighs 1.
    """
    for u in range(len(values)):
        value = values[u]
        total = 0
        for e in range(U(offsets[u]), U(offsets[u + 1])):
            weight = 1 if weights is None else int(weights[e])
            total += weight * far_values[far_ends[e]]
            far_sums[far_ends[e]] += weight * value
        sums[u] += total
