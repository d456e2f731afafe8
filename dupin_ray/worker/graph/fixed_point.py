"""Weights as 64-bit integers, in units of 2^-scale. Their sums are exact, so no order of work can change a result."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from dupin_ray.base.arrays import F64, I64
from dupin_ray.base.errors import WeightError
from dupin_ray.kernels import sorting

TOTAL_BITS = 60  # all the weights of a graph add up to about 2^60 at most


def too_heavy() -> WeightError:
    return WeightError("The weights add up to more than a 64-bit float holds. Use a larger unit.")


def ceiling(values: F64) -> Fraction:
    """A bound on the sum, at most twice too high, that is the same however the values are ordered or split."""
    counts = np.zeros(2048, np.int64)
    sorting.count_exponents(values.view(np.int64), counts)
    if counts[-1]:
        raise too_heavy()
    counts[0] = np.count_nonzero(values) - counts[1:].sum() if counts[0] else 0  # subnormal numbers, without zeros
    return Fraction(sum(int(counts[exponent]) << int(exponent) for exponent in np.flatnonzero(counts)), 1 << 1022)


def scale_for(total: Fraction) -> int:
    """The finest scale at which `total` fits."""
    return TOTAL_BITS - (total.numerator.bit_length() - total.denominator.bit_length() + 1) if total else 0


def quantise(values: F64, scale: int) -> I64:
    """Convert in place. Rounding is upwards, so that a bound on the integers holds for the true weights."""
    out = values.view(np.int64)
    sorting.quantise(values, 2.0 ** (scale // 2), 2.0 ** (scale - scale // 2), out)
    return out


def to_floats(weights: I64, scale: int) -> F64:
    return np.ldexp(weights.astype(np.float64), -scale)
