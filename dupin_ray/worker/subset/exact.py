"""The largest densest set of a small hypergraph: Dinkelbach's iteration over Goldberg's minimum cut."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U32, Array, Mask, starts_of
from dupin_ray.kernels.dense import cut

TIE_BITS = 40  # where 64 bits cannot hold the exact density, densities within 2^-40 of each other are a tie
# A cut takes tens of sweeps over its slots. A flow along a long, thin graph may take far more, and is given up.
LEAST_SWEEPS, SWEPT_SLOTS = 300, 10**9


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
        """The vertices in that order, and the edges sorted, so that a cut's work depends on the graph alone."""
        ends = np.argsort(order).astype(np.uint32)[self.ends]
        columns = np.argsort(ends, axis=1)  # that put each edge's own ends in order
        turned = columns[:, 0] > 0  # tells u->v from v->u
        row_starts = np.arange(0, ends.size, ends.shape[1])
        places = np.add(columns, row_starts[:, None], out=columns)  # `take` by flat place is far quicker than indexing
        ends, fractions = ends.take(places), self.fractions.take(places)
        rows = _order_by([*ends.T, turned], bits=len(order).bit_length())
        return Hypergraph(ends.take(rows, axis=0), self.weights[rows], fractions.take(rows, axis=0), self.priors[order])

    @property
    def total(self) -> int:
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
    """Return the largest densest set, as a mask. `reached` is the density of one of the graph's sets."""
    common = int(np.bitwise_or.reduce(graph.weights) | np.bitwise_or.reduce(graph.priors))
    grain = common & -common  # its lowest bit. Whole weights are all multiples of a large power of two
    graph = graph._replace(weights=graph.weights // grain, priors=graph.priors // grain)
    density = reached / grain
    chosen = np.ones(len(graph.priors), bool)  # the vertices that `graph` still has
    while True:  # each cut finds a denser set, which holds every densest one, or proves that there is none
        unit = _unit_for(graph, density)
        level = math.ceil(density * unit)
        kept = _reaching(graph, unit, level)
        denser = graph.within(kept)
        if denser.density <= density:
            break
        graph, density = denser, denser.density
        chosen[chosen] = kept
    if unit % density.denominator:  # the level was rounded up past the density, so cut again just below it
        kept = _reaching(graph, unit, level - 1 - (level >> TIE_BITS))
    chosen[chosen] = kept
    return chosen, Optimum(int(kept.sum()), graph.within(kept).density * grain, Fraction(level * grain, unit))


def _unit_for(graph: Hypergraph, density: Fraction) -> int:
    """Into how many parts a weight is split: as many as 62 bits allow, and if possible so that `density` is whole."""
    most = (1 << 62) // graph.total
    return most - most % density.denominator if most >= density.denominator else most


def _reaching(graph: Hypergraph, unit: int, level: int) -> Mask:
    """The largest set S that maximises f(S) - |S| * level / unit: the vertices that cannot shed load below `level`."""
    n, k = len(graph.priors), graph.ends.shape[1]
    weights = graph.weights * unit
    shares = (graph.fractions * weights[:, None]).astype(np.int64)
    largest_end = graph.fractions.argmax(axis=1)
    shares[np.arange(len(shares)), largest_end] += weights - shares.sum(axis=1)  # so that the shares add up exactly
    ends, shares = graph.ends.ravel(), shares.ravel()

    first = starts_of(np.bincount(ends, minlength=n))
    slots = np.empty(len(ends), np.uint32)
    excess = graph.priors * unit - level
    cut.index_slots(ends, shares, first[:-1].copy(), slots, excess)

    heights, current = np.empty((2, n), np.int64)
    order, queue = np.empty((2, n), np.uint32)
    network = (k, ends, shares, first, slots, excess, heights)
    for _ in range(LEAST_SWEEPS + SWEPT_SLOTS // (len(ends) + n)):
        can_shed = cut.measure_heights(*network, order)
        work = cut.discharge(*network, order[:can_shed], queue, current)
        if not work:
            return heights == n
    raise TooSlow


def _order_by(columns: list[Array], bits: int) -> Array:
    """The order of rows by their columns, of so many bits each. As many as fit are packed into each key."""
    a_key = 63 // bits
    keys = []
    for start in range(0, len(columns), a_key):
        key = np.zeros(len(columns[0]), np.int64)
        for column in columns[start : start + a_key]:
            key <<= bits
            key |= column
        keys.append(key)
    return np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys[::-1])
