"""The largest densest set of a small hypergraph: Dinkelbach's iteration over Goldberg's minimum cut."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U32, Array, Mask, starts_of
from dupin_ray.kernels.dense import cut

TIE_BITS = 40  # where 64 bits cannot hold the exact density, densities within 2^-40 of each other are a tie
# A cut takes tens of sweeps over its slots. A flow along a long, thin graph may take far more, and is given up.
LEAST_SWEEPS, SWEPT_SLOTS = 300, 10**9


class TooSlow(Exception):
    """A cut has used up its budget of work."""


class Hypergraph(NamedTuple):
    ends: U32  # a row for each edge
    weights: I64
    fractions: F32  # a good guess at each end's part of the weight, from which the flow starts
    priors: I64

    def within(self, chosen: Mask) -> Hypergraph:
        inside = np.flatnonzero(np.logical_and.reduce([chosen[end] for end in self.ends.T]))
        ends = (np.cumsum(chosen) - 1).astype(np.uint32)[self.ends.take(inside, axis=0)]
        return Hypergraph(ends, self.weights[inside], self.fractions.take(inside, axis=0), self.priors[chosen])

    def renamed(self, order: Array) -> Hypergraph:
        """The vertices in that order, and the edges sorted, so that a cut's work depends on the graph alone."""
        ends, bits = np.argsort(order).astype(np.uint32)[self.ends], len(order).bit_length()
        turn = np.argsort(ends, axis=1)
        turned = turn[:, 0] > 0  # tells u->v from v->u
        turn += np.arange(0, turn.size, turn.shape[1])[:, None]  # flat places: `take` is far quicker than indexing
        ends, fractions = ends.take(turn), self.fractions.take(turn)
        digits, each = [*ends.T, turned], 63 // bits
        groups = [digits[at : at + each] for at in range(0, len(digits), each)]
        keys: Any = [sum(d.astype(np.int64) << bits * i for i, d in enumerate(group[::-1])) for group in groups]
        at = np.lexsort(keys[::-1]) if keys[1:] else np.argsort(keys[0])
        return Hypergraph(ends.take(at, axis=0), self.weights[at], fractions.take(at, axis=0), self.priors[order])

    @property
    def total(self) -> int:
        return int(self.weights.sum()) + int(self.priors.sum())

    @property
    def density(self) -> Fraction:
        return Fraction(self.total, max(len(self.priors), 1))


class Optimum(NamedTuple):
    size: int
    density: Fraction
    bound: Fraction


def densest(graph: Hypergraph, reached: Fraction) -> tuple[Mask, Optimum]:
    """`reached` is the density of one of the graph's sets."""
    common = int(np.bitwise_or.reduce(graph.weights) | np.bitwise_or.reduce(graph.priors))
    grain = common & -common  # whole weights are all multiples of a large power of two
    graph = graph._replace(weights=graph.weights // grain, priors=graph.priors // grain)
    density, chosen = reached / grain, np.ones(len(graph.priors), bool)
    while True:
        room = (1 << 62) // graph.total
        unit = room - room % density.denominator or room
        level = math.ceil(density * unit)
        kept = _reaching(graph, unit, level)
        if (denser := graph.within(kept)).density <= density:
            break
        graph, density = denser, denser.density
        chosen[chosen] = kept
    if unit % density.denominator:
        kept = _reaching(graph, unit, level - 1 - (level >> TIE_BITS))
    chosen[chosen] = kept
    return chosen, Optimum(int(kept.sum()), graph.within(kept).density * grain, Fraction(level * grain, unit))


def _reaching(graph: Hypergraph, unit: int, level: int) -> Mask:
    """The largest set S that maximises f(S) - |S| * level / unit: the vertices that cannot shed load below `level`."""
    n, k, weights = len(graph.priors), graph.ends.shape[1], graph.weights * unit
    shares = (graph.fractions * weights[:, None]).astype(np.int64)
    shares[np.arange(len(shares)), graph.fractions.argmax(axis=1)] += weights - shares.sum(axis=1)
    ends, shares = graph.ends.ravel(), shares.ravel()
    first, slots = starts_of(np.bincount(ends, minlength=n)), np.empty(len(ends), np.uint32)
    excess = graph.priors * unit - level
    cut.index_slots(ends, shares, first[:-1].copy(), slots, excess)
    heights, current = np.empty((2, n), np.int64)
    order, queue = np.empty((2, n), np.uint32)
    network = (k, ends, shares, first, slots, excess, heights)
    for _ in range(LEAST_SWEEPS + SWEPT_SLOTS // (len(ends) + n)):
        if not cut.discharge(*network, order[: cut.measure_heights(*network, order)], queue, current):
            return heights == n
    raise TooSlow
