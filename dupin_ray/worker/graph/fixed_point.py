"""Weights as 64-bit integers, in units of 2^-scale. Their sums are exact, so no order of work can change a result.

They are stored as floats and converted as they are read, so that each search can have the scale of what it covers.
"""

from fractions import Fraction

import numpy as np

from dupin_ray.base.arrays import F64, I64
from dupin_ray.base.errors import WeightError
from dupin_ray.kernels.constants import HEAVIEST

TOTAL_BITS = 60  # all the weights of a graph add up to about 2^60 at most


def too_heavy() -> WeightError:
    return WeightError("The weights add up to more than a 64-bit float holds. Use a larger unit.")


def exponents(values: F64, times: I64 | None = None) -> I64:
    """How many of the values above 0 have each exponent, if each occurs so many times."""
    counts = np.zeros(2048, np.int64)
    exponent = values.view(np.int64) >> 52 & 2047
    np.add.at(counts, exponent, np.where(values > 0, 1 if times is None else times, 0))
    return counts


def ceiling(counts: I64) -> Fraction:
    """From the number of floats with each exponent, a bound on their sum that is at most twice too high."""
    if counts[2047:].any():
        raise too_heavy()
    return Fraction(sum(int(counts[exponent]) << int(exponent) for exponent in np.flatnonzero(counts)), 1 << 1022)


def scale_for(total: Fraction) -> int:
    """The finest scale at which `total` fits."""
    return TOTAL_BITS - (total.numerator.bit_length() - total.denominator.bit_length() + 1) if total else 0


def unit_of(scale: int) -> F64:
    """2^scale as two factors, since it may be too large or too small for one float."""
    return np.ldexp(1.0, [scale // 2, scale - scale // 2])


def from_floats(values: F64, scale: int) -> I64:
    """Rounding is upwards, so that a bound on the integers holds for the true weights."""
    with np.errstate(over="ignore"):
        return np.ceil(np.minimum(np.ldexp(values, scale), HEAVIEST)).astype(np.int64)


def to_floats(weights: I64, scale: int) -> F64:
    with np.errstate(over="ignore"):
        return np.ldexp(weights.astype(np.float64), -scale)
