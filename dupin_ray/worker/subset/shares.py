"""How each edge or clique shares its weight among its vertices, while refinement evens out the loads.

The two classes have the same methods. A pass is one `aim`, a `step` for each slice of the edges, on any threads, and
one `end_pass`. The arithmetic is in `kernels/dense/balance.py`.

`ends` has the shape (m, k), and holds indices of n vertices, by which `incident` and the loads go.
"""

import numpy as np

from dupin_ray.base.arrays import F32, I64, U32
from dupin_ray.kernels.constants import WHOLE_SHARE
from dupin_ray.kernels.dense import balance

# A vertex's step size is this over its number of cliques, rounded to a whole number to keep sums exact.
STEP_SCALE = 1 << 44
BLOCK = 1024  # The kernel takes so many edges at a time.


class EdgeShares:
    """The shares of m edges, which start even. Without `weights`, each edge weighs 1.

    `incident` is the weight of each vertex's edges, on all workers. Loads are in 1/unit of a weight.
    """

    def __init__(self, ends: U32, weights: I64 | None, incident: I64, unit: int) -> None:
        self.ends, self.weights, self.unit = ends, weights, unit
        # Each edge's tilt, now and a pass ago. At 1 its first end has all the weight, and at -1 its second.
        self._now, self._earlier = np.zeros(len(ends), np.float32), np.zeros(len(ends), np.float32)
        # By vertex: the load that `aim` sets, and half the weight of its edges.
        self._state = np.empty((len(incident), 2), np.float32)
        self._state[:, 1] = np.maximum(incident, 1) / 2

    @staticmethod
    def unit_for(total: int) -> int:
        """Into how many parts to split a weight: up to 2^30, but so that the total weight stays below 2^62 parts."""
        return 1 << min(30, 62 - total.bit_length())

    def aim(self, loads: I64, earlier: I64, momentum: float, floor: int) -> None:
        """Set the loads from which the next pass steps: `loads`, plus `momentum` times their change since `earlier`.

        `floor` is subtracted from them all. A step uses only their differences, which that keeps precise as floats.
        """
        balance.aim_edges(loads, earlier, momentum, floor, self.unit, self._state)

    def step(self, at: slice, momentum: float, loads: I64) -> None:
        """Share out the edges in a slice anew, and add their shares to `loads`."""
        weights = None if self.weights is None else self.weights[at]
        scratch = np.empty((2, BLOCK), np.float32)
        now, earlier = self._now[at], self._earlier[at]
        balance.step_edges(self.ends[at], weights, self.unit, now, earlier, momentum, self._state, loads, scratch)

    def end_pass(self) -> None:
        """End a pass, whose steps wrote the new shares over the earlier ones."""
        self._now, self._earlier = self._earlier, self._now

    def fractions(self) -> F32:
        """Each end's part of its edge's weight, from 0 to 1, in the shape of `ends`."""
        return np.stack([1 + self._now, 1 - self._now], axis=1) / np.float32(2)


class CliqueShares:
    """As EdgeShares, for cliques, which all weigh 1. `incident` is each vertex's number of cliques, on all workers."""

    unit = WHOLE_SHARE

    def __init__(self, ends: U32, incident: I64) -> None:
        self.ends = ends
        even = -(-WHOLE_SHARE // ends.shape[1])  # rounded up
        # Each vertex's share of each clique, out of WHOLE_SHARE, now and a pass ago. They have the shape of `ends`.
        self._now, self._earlier = np.full(ends.shape, even, np.int32), np.full(ends.shape, even, np.int32)
        # By vertex: the gradient step that `aim` sets, and its step size.
        self._state = np.empty((len(incident), 2))
        self._state[:, 1] = STEP_SCALE // np.maximum(incident, 1)

    def aim(self, loads: I64, earlier: I64, momentum: float, floor: int) -> None:
        carried = momentum * (loads - earlier) + (loads - floor)
        self._state[:, 0] = carried * self._state[:, 1] / STEP_SCALE

    def step(self, at: slice, momentum: float, loads: I64) -> None:
        scratch = np.empty(self.ends.shape[1])
        balance.step_cliques(self.ends[at], self._now[at], self._earlier[at], momentum, self._state, loads, scratch)

    def end_pass(self) -> None:
        self._now, self._earlier = self._earlier, self._now

    def fractions(self) -> F32:
        return np.divide(self._now, self._now.sum(axis=1, keepdims=True), dtype=np.float32)
