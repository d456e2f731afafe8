"""Evening out vertex loads, by accelerated projected gradient (FISTA) on the sum of their squares.

Each edge or clique splits its weight among its vertices, so no set is denser than the largest load. A step moves
weight towards the lighter vertices, scaled by each vertex's total weight. The arithmetic is symmetric in an edge's
vertices and loads are integers, so results do not depend on how the vertices are numbered. Shares are rounded up.

There are m edges or cliques of k vertices each, in `ends` of shape (m, k), which holds places among n vertices.
`weights` has the shape (m,), or is None if each weighs 1. `loads` has the shape (n,), and `state` (n, 2).
"""

import numpy as np

from dupin_ray.base.arrays import F32, F64, I32, I64, U16, U32
from dupin_ray.kernels.constants import WHOLE_SHARE
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U

LEVELS = 1 << 14  # into which `grade_loads` sorts the vertices
LEVEL_OF_ONE = 127 << 8  # the exponent and the first eight bits of the mantissa of 1, as a 32-bit float


@kernel
def aim_edges(loads: I64, earlier: I64, momentum: float, floor: int, unit: int, state: F32) -> None:
    """Set state[v, 0] to v's load above `floor`, carried forward from the `earlier` loads, in whole weights."""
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

    Each of the m tilts runs from -1, all to the second end, to 1. state[v] is v's load, carried forward, and half its
    weight. `scratch` has two rows of any length.
    """
    one, beta = np.float32(1), np.float32(momentum)
    done = 0
    while done < len(ends):
        # Three short loops over a block, so that the middle one is vectorised.
        block = min(scratch.shape[1], len(ends) - done)
        for i in range(block):
            u, v = ends[U(done + i), 0], ends[U(done + i), 1]
            scratch[0, i], scratch[1, i] = state[u, 0] - state[v, 0], state[u, 1] + state[v, 1]
        for i in range(block):
            e = U(done + i)
            tilt = tilts[e] + beta * (tilts[e] - earlier[e]) - scratch[0, i] / scratch[1, i]
            earlier[e] = min(max(tilt, -one), one)
        for i in range(block):
            e = U(done + i)
            half = unit >> 1 if weights is None else weights[e] * (unit >> 1)
            moved = int(np.float64(half) * earlier[e])
            if weights is not None:
                moved = min(max(moved, -half), half)
            loads[ends[e, 0]] += half + moved
            loads[ends[e, 1]] += half - moved
        done += block


@kernel
def step_cliques(ends: U32, shares: I32, earlier: I32, momentum: float, state: F64, loads: I64, wanted: F64) -> None:
    """Overwrite `earlier` with the next shares, of WHOLE_SHARE, and add them to `loads`.

    Shares have the shape (m, k), and `wanted` is scratch of length k. state[v] is v's gradient step and its readiness
    to move. The projection on the simplex is Michelot's. Every sum is of whole numbers, and so exact in any order.
    """
    k = ends.shape[1]
    for e in range(len(ends)):
        for j in range(k):
            wanted[j] = np.floor(shares[e, j] + momentum * (shares[e, j] - earlier[e, j]) - state[ends[e, j], 0])
        level, before = np.inf, k + 1
        while True:
            total = readiness = 0.0
            active = 0
            for j in range(k):
                inside = wanted[j] + level * state[ends[e, j], 1] > 0
                total += wanted[j] * inside
                readiness += state[ends[e, j], 1] * inside
                active += inside
            if active >= before:
                break
            level, before = (WHOLE_SHARE - total) / readiness, active
        for j in range(k):
            share = np.int32(np.ceil(max(wanted[j] + level * state[ends[e, j], 1], 0.0)))
            earlier[e, j] = share
            loads[ends[e, j]] += share


@kernel
def grade_loads(loads: I64, peak: int, levels: U16) -> None:
    """Give each of the n vertices a level below LEVELS, which rises as its load falls from the `peak`.

    A level is the leading bits of that distance as a float, so levels are finest where it matters.
    """
    for v in range(len(loads)):
        leading = int(np.float32(peak - loads[v]).view(np.int32)) >> 15
        levels[v] = max(leading - LEVEL_OF_ONE + 1, 0)


@kernel
def weigh_levels(ends: U32, weights: I64 | None, levels: U16, totals: I64) -> None:
    """Add each edge's or clique's weight to the total of the last level among its vertices.

    `levels` has the shape (n,), and `totals` (LEVELS,).
    """
    for e in range(len(ends)):
        level = max(levels[ends[e, 0]], levels[ends[e, 1]])
        j = 2
        while j < ends.shape[1]:
            level = max(level, levels[ends[e, j]])
            j += 1
        totals[level] += 1 if weights is None else weights[e]
