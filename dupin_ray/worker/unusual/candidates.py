"""Rings that may overlap, and the choice of disjoint ones among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, U8, U32, starts_of
from dupin_ray.kernels.unusual import rings as ring_kernels

YIELDING = 0.8  # a ring gives way to a larger one in which its members keep at least this share of their surprise


class Candidates(NamedTuple):
    """A row for each member of each candidate. The order of the rows must not depend on the team."""

    numbers: U32
    rings: I32  # from 0 on, without gaps
    bands: U8
    worths: F64  # the member's part of its candidate's surprise

    @property
    def ring_count(self) -> int:
        return int(self.rings.max(initial=-1)) + 1

    def only(self, kept: np.ndarray) -> "Candidates":
        """The rows that `kept`, a mask or indices, picks, with their candidates numbered from 0 again."""
        is_used = np.zeros(self.ring_count, bool)
        is_used[self.rings[kept]] = True
        renumbered = np.cumsum(is_used, dtype=np.int32) - 1
        return Candidates(self.numbers[kept], renumbered[self.rings[kept]], self.bands[kept], self.worths[kept])


def choose_disjoint(offers: Sequence[Candidates], span: int) -> Candidates:
    """Return disjoint rings chosen among all the offers' candidates. `span` is above every member's number.

    They are taken from the smallest up, since taking the most surprising first would merge neighbouring rings.
    """
    firsts = starts_of(np.array([offer.ring_count for offer in offers]))
    joined = Candidates(
        numbers=np.concatenate([offer.numbers for offer in offers]),
        rings=np.concatenate([offer.rings + np.int32(firsts[i]) for i, offer in enumerate(offers)]),
        bands=np.concatenate([offer.bands for offer in offers]),
        worths=np.concatenate([offer.worths for offer in offers]),
    )
    joined = joined.only(np.argsort(joined.rings, kind="stable"))
    count = joined.ring_count
    sizes = np.bincount(joined.rings, minlength=count)
    order = np.lexsort((-np.bincount(joined.rings, joined.worths, count), sizes))
    holders, held = np.full(span, -1, np.int32), np.zeros(count)
    scratch = (np.zeros(count), np.empty(count + 1, np.int32), np.zeros(count, bool))
    ring_kernels.choose(order, starts_of(sizes), joined.numbers, joined.worths, YIELDING, holders, held, *scratch)
    return joined.only((holders[joined.numbers] == joined.rings) & (held[joined.rings] > 0))


NO_CANDIDATES = Candidates(np.zeros(0, np.uint32), np.zeros(0, np.int32), np.zeros(0, np.uint8), np.zeros(0))
