"""Weights as 64-bit integers, in units of 2^-scale. Their sums are exact, so no order of work can change a result.

They are stored as floats and converted as they are read, so that each search can have the scale of what it covers.
"""

from fractions import Fraction

import numpy as np

from dupin_ray.base.arrays import F64, I64
from dupin_ray.base.errors import WeightError
from dupin_ray.kernels.constants import HEAVIEST

TOTAL_BITS = 60  # all the weights of a graph add up to about 2^60 units at most

# A 64-bit float has its exponent above its mantissa. With the exponent e, it is below 2^(e - 1022).
MANTISSA_BITS = 52
EXPONENTS = 2048
INFINITE = 2047  # the exponent of infinity


def too_heavy() -> WeightError:
    return WeightError("The weights add up to more than a 64-bit float holds. Use a larger unit.")


def exponents(values: F64, times: I64 | None = None) -> I64:
    """For each exponent, count the values above 0 that have it. With `times`, values[i] counts times[i] times."""
    counts = np.zeros(EXPONENTS, np.int64)
    exponent = (values.view(np.int64) >> MANTISSA_BITS) & (EXPONENTS - 1)
    np.add.at(counts, exponent, np.where(values > 0, 1 if times is None else times, 0))
    return counts


def ceiling(counts: I64) -> Fraction:
    """An upper bound on the sum of some floats, from their `exponents`. Raise a WeightError if one is infinite.

    Each counts as the next power of two above it, so unless they are subnormal the bound is at most twice their sum.
    """
    if counts[INFINITE:].any():
        raise too_heavy()
    total = sum(int(counts[exponent]) << int(exponent) for exponent in np.flatnonzero(counts))
    return Fraction(total, 1 << 1022)


def scale_for(total: Fraction) -> int:
    """A scale at which `total` is below 2^TOTAL_BITS units, and above a quarter of that. For a total of 0 it is 0."""
    if not total:
        return 0
    bits = total.numerator.bit_length() - total.denominator.bit_length() + 1  # The total is below 2^bits.
    return TOTAL_BITS - bits


def unit_of(scale: int) -> F64:
    """2^scale as two factors, since it may be too large or too small for one float."""
    return np.ldexp(1.0, [scale // 2, scale - scale // 2])


def from_floats(values: F64, scale: int) -> I64:
    """The values in units of 2^-scale, up to HEAVIEST units.

    They are rounded up, so that a bound on the integers holds for the true weights.
    """
    with np.errstate(over="ignore"):
        return np.ceil(np.minimum(np.ldexp(values, scale), HEAVIEST)).astype(np.int64)


def to_floats(weights: I64, scale: int) -> F64:
    """The floats that weights in units of 2^-scale stand for. One that is too large becomes infinity."""
    with np.errstate(over="ignore"):
        return np.ldexp(weights.astype(np.float64), -scale)
