"""Evening out vertex loads, by accelerated projected gradient (FISTA) on the sum of their squares.

Each edge or clique shares its weight among its vertices. No set is denser than the largest load, or sum of shares, that
a vertex has. A step first carries the shares on in the direction of their last change, by the factor `momentum`. It
then moves weight towards the lighter vertices, scaled by each vertex's total weight.

The arithmetic is symmetric in an edge's vertices and loads are integers, so results do not depend on how the vertices
are numbered. Rounding never makes the shares add up to less than the weight, so the largest load stays a bound.

There are m edges or cliques of k vertices each, in `ends` of shape (m, k), which holds indices of n vertices.
`weights` has the shape (m,), or is None if each weighs 1. `loads` has the shape (n,), and `state` (n, 2).
"""

import numpy as np

from dupin_ray.base.arrays import F32, F64, I32, I64, U16, U32
from dupin_ray.kernels.constants import WHOLE_SHARE
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U

BUCKETS = 1 << 14  # `bucket_loads` sorts the vertices into so many buckets.
DROPPED_BITS = 15  # A bucket ignores so many of the 23 bits of a 32-bit float's mantissa.
BUCKET_OF_ONE = 127 << 8  # the exponent and the first eight bits of the mantissa of 1, as a 32-bit float


@kernel
def aim_edges(loads: I64, earlier: I64, momentum: float, floor: int, unit: int, state: F32) -> None:
    """Prepare for `step_edges`: set state[v, 0] to v's load, carried on from the `earlier` one, less `floor`.

    Loads are in 1/unit of a weight, and `state` is in whole weights. A step uses only the differences between loads, so
    taking off a `floor` that is near the largest of them just keeps those precise as 32-bit floats.
    """
    per_unit = 1 / unit  # exact, since the unit is a power of two
    for v in range(len(loads)):
        state[v, 0] = (momentum * (loads[v] - earlier[v]) + (loads[v] - floor)) * per_unit


@kernel
def step_edges(
    ends: U32,
    weights: I64 | None,
    unit: int,
    tilts: F32,
    earlier: F32,
    momentum: float,
    state: F32,
    loads: I64,
    scratch: F32,
) -> None:
    """Overwrite `earlier` with the next tilts, and add the shares that they give to `loads`, in 1/unit of a weight.

    At a tilt of 1 an edge's first end has all its weight, and at -1 its second. `tilts` has the
    m present ones, and `earlier` those of the step before. state[v, 0] is from `aim_edges`, and state[v, 1] is half the
    weight of v's edges. `scratch` has the shape (2, b), and the edges are taken in blocks of b.
    """
    one = np.float32(1)
    momentum32 = np.float32(momentum)
    done = 0
    while done < len(ends):
        # A block takes three loops: gather, step, scatter. The middle one reads in order, and so is vectorised.
        block = min(scratch.shape[1], len(ends) - done)
        for i in range(block):
            u, v = ends[U(done + i), 0], ends[U(done + i), 1]
            load_gap = state[u, 0] - state[v, 0]
            mean_weight = state[u, 1] + state[v, 1]
            scratch[0, i], scratch[1, i] = load_gap, mean_weight
        for i in range(block):
            e = U(done + i)
            tilt = tilts[e] + momentum32 * (tilts[e] - earlier[e]) - scratch[0, i] / scratch[1, i]
            earlier[e] = min(max(tilt, -one), one)
        for i in range(block):
            e = U(done + i)
            half = unit >> 1 if weights is None else weights[e] * (unit >> 1)
            moved = int(np.float64(half) * earlier[e])
            if weights is not None:  # As a float, a large `half` may have been rounded up.
                moved = min(max(moved, -half), half)
            loads[ends[e, 0]] += half + moved
            loads[ends[e, 1]] += half - moved
        done += block


@kernel
def step_cliques(ends: U32, shares: I32, earlier: I32, momentum: float, state: F64, loads: I64, wanted: F64) -> None:
    """Overwrite `earlier` with the next shares, of WHOLE_SHARE, and add them to `loads`.

    `shares` has the present ones and `earlier` those of the step before, in the shape (m, k). state[v, 0] is what the
    gradient takes off each share of v. state[v, 1] is v's step size: how far its shares move, against those of other
    vertices. `wanted` is scratch of length k. Every sum is of whole numbers, and so exact in any order.
    """
    k = ends.shape[1]
    for e in range(len(ends)):
        for j in range(k):
            wanted[j] = np.floor(shares[e, j] + momentum * (shares[e, j] - earlier[e, j]) - state[ends[e, j], 0])

        # Michelot's projection on the simplex finds the `lift` at which the shares, max(wanted + lift * step size, 0),
        # add up to a whole. It solves for the ends whose share is above 0, until no more of them drop out.
        lift = np.inf
        active_before = k + 1
        while True:
            total = step_sizes = 0.0
            active = 0
            for j in range(k):
                is_active = wanted[j] + lift * state[ends[e, j], 1] > 0
                total += wanted[j] * is_active
                step_sizes += state[ends[e, j], 1] * is_active
                active += is_active
            if active >= active_before:
                break
            lift = (WHOLE_SHARE - total) / step_sizes
            active_before = active

        for j in range(k):
            share = np.int32(np.ceil(max(wanted[j] + lift * state[ends[e, j], 1], 0.0)))
            earlier[e, j] = share
            loads[ends[e, j]] += share


@kernel
def bucket_loads(loads: I64, peak: int, buckets: U16) -> None:
    """Give each of the n vertices a bucket below BUCKETS, which rises as its load falls from the `peak`.

    The peak is the largest load, and has bucket 0. Any other bucket is the leading bits of the distance from the peak
    as a float, so buckets are finest among the largest loads.
    """
    for v in range(len(loads)):
        leading = int(np.float32(peak - loads[v]).view(np.int32)) >> DROPPED_BITS
        buckets[v] = max(leading - BUCKET_OF_ONE + 1, 0)


@kernel
def weigh_buckets(ends: U32, weights: I64 | None, buckets: U16, totals: I64) -> None:
    """Add each edge's or clique's weight to the total of the highest bucket among its vertices.

    `buckets` has the shape (n,), and `totals` (BUCKETS,).
    """
    for e in range(len(ends)):
        bucket = max(buckets[ends[e, 0]], buckets[ends[e, 1]])
        j = 2
        while j < ends.shape[1]:
            bucket = max(bucket, buckets[ends[e, j]])
            j += 1
        totals[bucket] += 1 if weights is None else weights[e]
