"""Evening out vertex loads, by accelerated projected gradient (FISTA) on the sum of their squares.

Each edge or clique splits its weight into *shares* for its vertices. A vertex's *load* is the sum of its shares, and no
set is denser than the largest load. A step first carries the shares on in the direction of their last change, by the
factor `momentum`. It then moves weight towards the lighter vertices, scaled by each vertex's total weight.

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

LEVELS = 1 << 14  # `grade_loads` sorts the vertices into so many levels.
DROPPED_BITS = 15  # A level ignores so many of the 23 bits of a 32-bit float's mantissa.
LEVEL_OF_ONE = 127 << 8  # the exponent and the first eight bits of the mantissa of 1, as a 32-bit float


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

    An edge's *tilt* says how it is split: at 1 its first end has all the weight, and at -1 its second. `tilts` has the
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
    gradient takes off each share of v. state[v, 1] is v's *readiness*: how far its shares move, against those of other
    vertices. `wanted` is scratch of length k. Every sum is of whole numbers, and so exact in any order.
    """
    k = ends.shape[1]
    for e in range(len(ends)):
        for j in range(k):
            wanted[j] = np.floor(shares[e, j] + momentum * (shares[e, j] - earlier[e, j]) - state[ends[e, j], 0])

        # Michelot's projection on the simplex finds the `lift` at which the shares, max(wanted + lift * readiness, 0),
        # add up to a whole. It solves for the ends whose share is above 0, until no more of them drop out.
        lift = np.inf
        active_before = k + 1
        while True:
            total = readiness = 0.0
            active = 0
            for j in range(k):
                is_active = wanted[j] + lift * state[ends[e, j], 1] > 0
                total += wanted[j] * is_active
                readiness += state[ends[e, j], 1] * is_active
                active += is_active
            if active >= active_before:
                break
            lift = (WHOLE_SHARE - total) / readiness
            active_before = active

        for j in range(k):
            share = np.int32(np.ceil(max(wanted[j] + lift * state[ends[e, j], 1], 0.0)))
            earlier[e, j] = share
            loads[ends[e, j]] += share


@kernel
def grade_loads(loads: I64, peak: int, levels: U16) -> None:
    """Give each of the n vertices a level below LEVELS, which rises as its load falls from the `peak`.

    The peak is the largest load, and has level 0. Any other level is the leading bits of the distance from the peak as
    a float, so levels are finest among the largest loads.
    """
    for v in range(len(loads)):
        leading = int(np.float32(peak - loads[v]).view(np.int32)) >> DROPPED_BITS
        levels[v] = max(leading - LEVEL_OF_ONE + 1, 0)


@kernel
def weigh_levels(ends: U32, weights: I64 | None, levels: U16, totals: I64) -> None:
    """Add each edge's or clique's weight to the total of the highest level among its vertices.

    `levels` has the shape (n,), and `totals` (LEVELS,).
    """
    for e in range(len(ends)):
        level = max(levels[ends[e, 0]], levels[ends[e, 1]])
        j = 2
        while j < ends.shape[1]:
            level = max(level, levels[ends[e, j]])
            j += 1
        totals[level] += 1 if weights is None else weights[e]
