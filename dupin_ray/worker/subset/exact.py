"""The largest densest set of a small hypergraph: Dinkelbach's iteration over Goldberg's minimum cut.

f(S) is the weight of the edges inside a set S and of its vertices' own weights, their priors. The density of S is
f(S) / |S|. A cut at a density d finds the largest set that maximises f(S) - d |S|. If that set is denser than d, the
next cut is at its density. Cuts work in integers, for which each weight is split into `unit` parts.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U32, Array, Mask, starts_of
from dupin_ray.kernels.dense import cut

TIE_BITS = 40  # Where 64 bits cannot hold the exact density, densities within a factor 1 + 2^-40 are a tie.

# A cut mostly takes tens of sweeps over the ends of all edges, but a flow along a long, thin graph
# may take far more. It is given up after LEAST_SWEEPS, and as many more as it takes to visit SWEPT_ENDS ends.
LEAST_SWEEPS = 300
SWEPT_ENDS = 10**9


class TooSlow(Exception):
    """A cut has used up its budget of work."""


class Hypergraph(NamedTuple):
    """m edges of k vertices each, among n vertices. Weights are integers."""

    ends: U32  # (m, k)
    weights: I64  # (m,)
    fractions: F32  # (m, k): a good guess at each end's part of the weight, from which the flow starts
    priors: I64  # (n,)

    def within(self, chosen: Mask) -> Hypergraph:
        """The chosen vertices, numbered from 0 again, and the edges among them."""
        inside = np.flatnonzero(np.logical_and.reduce([chosen[end] for end in self.ends.T]))
        new_numbers = (np.cumsum(chosen) - 1).astype(np.uint32)
        ends = new_numbers[self.ends.take(inside, axis=0)]
        return Hypergraph(ends, self.weights[inside], self.fractions.take(inside, axis=0), self.priors[chosen])

    def renamed(self, order: Array) -> Hypergraph:
        """The same graph, in which vertex order[i] is called i, and the edges are sorted by their ends.

        A cut's work then depends on the graph and on `order` alone, and not on how the edges were listed.
        """
        ends = np.argsort(order).astype(np.uint32)[self.ends]

        # Sort the ends within each edge. `take` by a flat index is far quicker than indexing by two.
        columns = np.argsort(ends, axis=1)
        is_reversed = columns[:, 0] > 0  # This tells u->v from v->u, which then have the same ends.
        edge_starts = np.arange(0, ends.size, ends.shape[1])
        flat = np.add(columns, edge_starts[:, None], out=columns)
        ends, fractions = ends.take(flat), self.fractions.take(flat)

        edge_order = _order_by([*ends.T, is_reversed], bits=len(order).bit_length())
        return Hypergraph(
            ends=ends.take(edge_order, axis=0),
            weights=self.weights[edge_order],
            fractions=fractions.take(edge_order, axis=0),
            priors=self.priors[order],
        )

    @property
    def total(self) -> int:
        """f of all the vertices."""
        return int(self.weights.sum()) + int(self.priors.sum())

    @property
    def density(self) -> Fraction:
        return Fraction(self.total, max(len(self.priors), 1))


class Optimum(NamedTuple):
    """The largest densest set's size and density, and a bound that no set's density exceeds."""

    size: int
    density: Fraction
    bound: Fraction


def densest(graph: Hypergraph, reached: Fraction) -> tuple[Mask, Optimum]:
    """Return the largest densest set, as a mask, and its figures. Raise TooSlow if a cut takes too long.

    `reached` must be the density of one of the graph's sets.
    """
    # Divide the weights by the largest power of two that they share, which leaves more bits for splitting them. In
    # fixed point, weights that were whole numbers share a large one.
    common = int(np.bitwise_or.reduce(graph.weights) | np.bitwise_or.reduce(graph.priors))
    grain = common & -common  # the lowest set bit
    graph = graph._replace(weights=graph.weights // grain, priors=graph.priors // grain)
    density = reached / grain
    chosen = np.ones(len(graph.priors), bool)  # the vertices that `graph` still has
    while True:  # Each cut finds a denser set, which holds every densest one, or proves that there is none.
        unit = _unit_for(graph, density)
        threshold = math.ceil(density * unit)
        kept = _cut_at(graph, unit, threshold)
        denser = graph.within(kept)
        if denser.density <= density:
            break
        graph, density = denser, denser.density
        chosen[chosen] = kept
    if unit % density.denominator:  # The threshold was rounded up past the density, so cut again just below it.
        kept = _cut_at(graph, unit, threshold - 1 - (threshold >> TIE_BITS))
    chosen[chosen] = kept
    best_density = graph.within(kept).density * grain
    return chosen, Optimum(size=int(kept.sum()), density=best_density, bound=Fraction(threshold * grain, unit))


def _unit_for(graph: Hypergraph, density: Fraction) -> int:
    """Into how many parts a weight is split: as many as 62 bits allow, and if possible so that `density` is whole."""
    most = (1 << 62) // graph.total
    return most - most % density.denominator if most >= density.denominator else most


def _cut_at(graph: Hypergraph, unit: int, threshold: int) -> Mask:
    """Make one cut, and return the largest set S that maximises f(S) - |S| * threshold / unit.

    Each edge is shared among its ends, and a vertex's load is its prior and its shares. Weight flows from loads above
    the threshold to loads below it. S is the vertices from which, in the end, no weight can reach one below it.
    """
    n, k = len(graph.priors), graph.ends.shape[1]

    # Start from the guessed shares. The end with the largest share takes up the error of rounding.
    weights = graph.weights * unit
    shares = (graph.fractions * weights[:, None]).astype(np.int64)
    largest_end = graph.fractions.argmax(axis=1)
    shares[np.arange(len(shares)), largest_end] += weights - shares.sum(axis=1)
    ends, shares = graph.ends.ravel(), shares.ravel()

    # List the ends at each vertex v in incident[first[v]:first[v + 1]], and find its excess over the threshold.
    first = starts_of(np.bincount(ends, minlength=n))
    incident = np.empty(len(ends), np.uint32)
    excess = graph.priors * unit - threshold
    cut.list_incident(ends, shares, first[:-1].copy(), incident, excess)

    # Sweep until no weight moves. The kernels give the height n to a vertex that cannot pass any on.
    heights, current = np.empty((2, n), np.int64)
    order, queue = np.empty((2, n), np.uint32)
    network = (k, ends, shares, first, incident, excess, heights)
    for _ in range(LEAST_SWEEPS + SWEPT_ENDS // (len(ends) + n)):
        can_shed = cut.measure_heights(*network, order)
        work = cut.discharge(*network, order[:can_shed], queue, current)
        if not work:
            return heights == n
    raise TooSlow


def _order_by(columns: list[Array], bits: int) -> Array:
    """Return the order that sorts by the first column, then by the second, and so on. Each value fits in `bits`."""
    columns_a_key = 63 // bits  # Packing several columns into one key makes for fewer sorts.
    keys = []
    for start in range(0, len(columns), columns_a_key):
        key = np.zeros(len(columns[0]), np.int64)
        for column in columns[start : start + columns_a_key]:
            key <<= bits
            key |= column
        keys.append(key)
    return np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys[::-1])
