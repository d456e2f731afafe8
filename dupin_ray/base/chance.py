"""The model behind `surprise`: what chance gives a ring, and what it costs to name one.

Chance gives a pair of vertices with degrees d_u and d_v the rate p = d_u d_v / M. M is the number of edges, or twice
that in a one-sided graph, which is one that is not bipartite. With `--history`, what happened earlier may raise p.

A ring with E edges among its sources U and targets V has P = |U| |V| pairs. A one-sided ring of n members has
P = n (n - 1) / 2. The ring adds the rate r = E / P to each of its pairs, and its surprise is

    L = sum over its edges of ln(1 + r / p)  -  E  -  sum over bands of (ln C(N_b, k_b) + 2 ln(k_b + 1))

An edge's term in the first sum is its evidence. The second sum is the cost of naming the members, which allows for the
many sets that could have been picked. Band b is the N_b vertices of one side whose degrees have the same bit length,
and k_b of them are in the ring.

An edge stores p M as its product, since without `--history` that is the product of its ends' degrees. In the code, M is
`total_volume`: the sum of all the degrees on one side.
"""

from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import F64, I64, U8, Array, starts_of

# Evidence is summed in whole numbers, so that the order of the terms cannot matter. This many stand for 1 (a "nat").
NAT = 1 << 24
# Each side has this many bands. Those of sources, or of a one-sided graph, come first, and those of targets follow.
SIDE_BANDS = 32
BANDS = 2 * SIDE_BANDS


def bands_of(degrees: Array, is_target: Array) -> U8:
    """Return the band of each vertex. A vertex of degree 0 is put in the band of degree 1."""
    _, bit_lengths = np.frexp(np.maximum(degrees, 1))
    return (bit_lengths - 1 + SIDE_BANDS * is_target).astype(np.uint8)


@dataclass(frozen=True)
class Chance:
    """What the formula above needs to know of the whole graph, with methods for its terms."""

    total_volume: int  # M in the formula
    two_sided: bool
    population: I64  # (BANDS,) N_b, the number of vertices in each band
    # Where only some linked pairs count as edges, such as those with repeated rows, this is their share of all.
    # Callers multiply the product of an edge's degrees by it.
    rarity: float = 1.0

    def rates(self, edges: Array, sources: Array, targets: Array) -> F64:
        """Return each ring's r, given its counts of edges, sources and targets. A one-sided ring has only sources."""
        sources = sources.astype(np.float64)
        pairs = sources * targets if self.two_sided else sources * (sources - 1) / 2
        return edges / np.maximum(pairs, 1)

    def evidence(self, rates: F64, products: Array) -> I64:
        """Return ln(1 + r / p) for each edge, in units of 1 / NAT, given its ring's r and its own product."""
        return np.rint(np.log1p(rates * self.total_volume / products) * NAT).astype(np.int64)

    def naming_table(self, bands: U8) -> tuple[I64, F64]:
        """Return `starts` and `costs`, where costs[starts[b] + k] is what it costs to name k members of band b.

        `bands` has the band of each vertex that a ring may hold, so k goes from 0 to the number of those in band b.
        """
        band_sizes = np.bincount(bands, minlength=BANDS)
        costs = []
        for population, count in zip(self.population, band_sizes, strict=True):
            chosen = np.arange(1, count + 1)
            log_choices = np.cumsum(np.log((population - chosen + 1) / chosen))  # ln C(N_b, k) for k from 1
            costs.append(np.zeros(1))  # Naming no member costs nothing.
            costs.append(log_choices + 2 * np.log(chosen + 1))
        return starts_of(band_sizes + 1), np.concatenate(costs)
