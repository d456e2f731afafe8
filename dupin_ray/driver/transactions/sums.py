"""Sums of floats that come out the same in whatever order the floats are added.

Each float is cut into digits of DIGIT_BITS bits at fixed binary places, as in long addition. The digits of one place
are added as integers, which is exact, and only the final total is rounded.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array

DIGIT_BITS = 26  # A float holds the sum of 2^27 such digits exactly, and an int64 that of 2^37.


class ExactSums:
    """A sum for each of `count` owners."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._digits: dict[int, I64] = defaultdict(lambda: np.zeros(count, np.int64))  # by place

    def add(self, owners: Array, values: F64) -> None:
        """Add each value, which must be finite, to the sum of its owner."""
        for place, digits in _digits_of(values):
            np.add.at(self._digits[place], owners, digits)

    def totals(self) -> F64:
        """The sums. One that is too large for a float is not finite."""
        total, lost = np.zeros(self._count), np.zeros(self._count)
        with np.errstate(over="ignore", invalid="ignore"):
            for place in sorted(self._digits, reverse=True):
                term = np.ldexp(self._digits[place].astype(np.float64), place * DIGIT_BITS)
                # This is Knuth's two-sum, which finds exactly what the addition has rounded away.
                rounded = total + term
                term_kept = rounded - total
                lost += (total - (rounded - term_kept)) + (term - term_kept)
                total = rounded
            return total + lost


def _digits_of(values: F64) -> Iterator[tuple[int, I64]]:
    """Yield places, from the highest down, with each value's signed digit there. A digit counts 2^(place * bits)."""
    rest = values
    while largest := np.abs(rest).max(initial=0):
        highest_bit = int(np.frexp(largest)[1]) - 1
        place = highest_bit // DIGIT_BITS
        digits = np.trunc(np.ldexp(rest, -place * DIGIT_BITS))
        yield place, digits.astype(np.int64)
        rest = rest - np.ldexp(digits, place * DIGIT_BITS)
