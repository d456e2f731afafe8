"""The model behind `surprise`: what chance gives a ring, and what it costs to name one.

Chance gives a pair the rate p = d_u d_v / M, where M is the number of edges, or twice that in a one-sided graph. A ring
with E edges has P = |U| |V| pairs, or n (n - 1) / 2 if one-sided, and adds the rate r = E / P to each. Its surprise is

    L = sum over its edges of ln(1 + r / p)  -  E  -  sum over bands of (ln C(N_b, k_b) + 2 ln(k_b + 1))

A band is the N_b vertices of one side whose degrees have the same bit length, and k_b of them are in the ring. The
search rounds a degree d to its class, floor(4 log2 d), so that an edge's weight is a look-up by two classes.
"""

import math

import numpy as np

from dupin_ray.base.arrays import F64, I64, U8, Array

SCALE = 24  # weights are whole numbers of 2^-24
CLASSES, BANDS = 128, 32  # on each side
_LEAST = np.array([math.isqrt(math.isqrt(2**level - 1)) + 1 for level in range(CLASSES)])  # degree of each class


def class_of(degrees: Array) -> U8:
    return np.searchsorted(_LEAST[1:], degrees, "right").astype(np.uint8)


def weights(product: float, degrees: Array, others: Array) -> F64:
    """ln(1 + r / p), where `product` is r M."""
    return np.ldexp(np.rint(np.ldexp(np.log1p(product / (degrees * others)), SCALE)), -SCALE)


def palette(product: float, least_degree: int = 1) -> F64:
    """The weight of an edge, at CLASSES times one end's class plus the other's."""
    degrees = np.maximum(least_degree, 2 ** ((np.arange(CLASSES) + 0.5) / 4))
    return weights(product, degrees[:, None], degrees).ravel()


def naming(population: I64, bands: I64) -> float:
    """The nats that it takes to say how many members each band has, and which."""
    return math.fsum(
        math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) + 2 * math.log(k + 1)
        for n, k in zip(population.tolist(), bands.tolist(), strict=True)
        if k
    )
