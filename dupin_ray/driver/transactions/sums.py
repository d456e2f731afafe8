"""Sums of floats that come out the same in whatever order the floats are added.

Each float is cut into digits of DIGIT_BITS bits at fixed binary places, as in long addition. The digits of one place
are added as integers, which is exact, and only the final total is rounded.

Arrow's and DuckDB's sums of floats depend on the order of the rows. So does DuckDB's compensated `fsum`, once large
amounts cancel. Their decimals do not, but no one scale holds both a token's fractions and its amounts in base units.
"""

from collections import defaultdict

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array

DIGIT_BITS = 26  # A float holds the sum of 2^27 such digits exactly, and an int64 that of 2^37.

# For each place, the signed digit of each of some values. A digit d stands for d * 2^(place * DIGIT_BITS).
Digits = dict[int, I64]


class ExactSums:
    """`count` sums, numbered from 0, which all start at zero."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._digits: Digits = defaultdict(lambda: np.zeros(count, np.int64))

    def add(self, which: Array, values: Digits) -> None:
        """Add value i to the sum which[i]. The values are given as `digits_of` returns them."""
        for place, digits in values.items():
            np.add.at(self._digits[place], which, digits)

    def totals(self) -> F64:
        """The sums. One that is too large for a float is not finite."""
        total = np.zeros(self._count)
        lost = np.zeros(self._count)  # to rounding, so far
        with np.errstate(over="ignore", invalid="ignore"):
            for place in sorted(self._digits, reverse=True):
                term = np.ldexp(self._digits[place].astype(np.float64), place * DIGIT_BITS)
                # This is Knuth's two-sum, which finds exactly what the addition has rounded away.
                rounded = total + term
                term_kept = rounded - total
                lost += (total - (rounded - term_kept)) + (term - term_kept)
                total = rounded
            return total + lost


def digits_of(values: F64) -> Digits:
    """Cut finite values into digits, from the highest place down until nothing is left of them."""
    by_place = {}
    rest = values
    while largest := np.abs(rest).max(initial=0):
        highest_bit = int(np.frexp(largest)[1]) - 1
        place = highest_bit // DIGIT_BITS
        digits = np.trunc(np.ldexp(rest, -place * DIGIT_BITS))
        by_place[place] = digits.astype(np.int64)
        rest = rest - np.ldexp(digits, place * DIGIT_BITS)
    return by_place
