"""The model behind `surprise`: what chance gives a ring, and what it costs to name one.

Chance gives a pair the rate p = d_u d_v / M, where M is the number of edges, or twice that in a one-sided graph. A past
may raise that. A ring with E edges has P = |U| |V| pairs, or n (n - 1) / 2 if one-sided, and adds the rate r = E / P to
each. Its surprise is

    L = sum over its edges of ln(1 + r / p)  -  E  -  sum over bands of (ln C(N_b, k_b) + 2 ln(k_b + 1))

A band is the N_b vertices of one side whose degrees have the same bit length, and k_b of them are in the ring.

Edges hold p M, which is called their *product*, since without a past it is that of their ends' degrees.
"""

from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import F64, I64, U8, Array, starts_of

NAT = 1 << 24  # evidence is summed in whole numbers, so that their order cannot matter. This many make one nat
SIDE_BANDS = 32  # the bands of sources, or of a one-sided graph, come first, and those of targets after them
BANDS = 2 * SIDE_BANDS


def bands_of(degrees: Array, is_target: Array) -> U8:
    """The band of each vertex. One without an edge is put with those that have one."""
    _, bit_lengths = np.frexp(np.maximum(degrees, 1))
    return (bit_lengths - 1 + SIDE_BANDS * is_target).astype(np.uint8)


@dataclass(frozen=True)
class Chance:
    """What the formula needs to know of the whole graph."""

    scale: int  # M
    two_sided: bool
    population: I64  # (BANDS,) N_b
    rarity: float = 1.0  # the share of all pairs that are of the kind that counts as an edge

    def rates(self, edges: Array, sources: Array, targets: Array) -> F64:
        """Each ring's r, from its edges and its members on each side. All members of a one-sided ring are sources."""
        sources = sources.astype(np.float64)
        pairs = sources * targets if self.two_sided else sources * (sources - 1) / 2
        return edges / np.maximum(pairs, 1)

    def evidence(self, rates: F64, products: Array) -> I64:
        """ln(1 + r / p) for each edge, in units of 1 / NAT."""
        return np.rint(np.log1p(rates * self.scale / products) * NAT).astype(np.int64)

    def naming_table(self, bands: U8) -> tuple[I64, F64]:
        """Return `starts` and `costs`, where costs[starts[b] + k] is what it costs to name k members of band b.

        It reaches as far as any ring among the vertices with these bands can need.
        """
        most = np.bincount(bands, minlength=BANDS)
        costs = []
        for population, count in zip(self.population, most, strict=True):
            chosen = np.arange(1, count + 1)
            choices = np.cumsum(np.log((population - chosen + 1) / chosen))
            costs += [np.zeros(1), choices + 2 * np.log(chosen + 1)]
        return starts_of(most + 1), np.concatenate(costs)
