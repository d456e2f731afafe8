"""Candidates, which are rings that may share vertices, and the choice of disjoint rings among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, U8, U32, starts_of
from dupin_ray.surprise.blocks import ring_kernels

YIELDING = 0.8  # a ring gives way to a larger one in which its members keep at least this share of their surprise


class Candidates(NamedTuple):
    """A row for each member of each candidate. The order of the rows must not depend on the team."""

    numbers: U32  # the member's vertex number
    rings: I32  # its candidate. They are numbered from 0 on, without gaps
    bands: U8  # its class by side and degree, as `base/chance.py` defines it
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
    joined = _joined(offers)
    joined = joined.only(np.argsort(joined.rings, kind="stable"))  # Each candidate's rows now lie together.
    count = joined.ring_count
    sizes = np.bincount(joined.rings, minlength=count)
    surprises = np.bincount(joined.rings, weights=joined.worths, minlength=count)
    order = np.lexsort((-surprises, sizes))  # by rising size, and among equals by falling surprise

    taken_by = np.full(span, -1, np.int32)  # by vertex number, the last candidate that took the vertex
    kept_surprises = np.zeros(count)  # above 0 for the candidates that are chosen
    claims = np.zeros(count)  # These three are the kernel's scratch.
    touched = np.empty(count + 1, np.int32)
    overlapped = np.zeros(count, bool)
    ring_kernels.choose(
        order,
        starts_of(sizes),
        joined.numbers,
        joined.worths,
        YIELDING,
        taken_by,
        kept_surprises,
        claims,
        touched,
        overlapped,
    )
    return joined.only((taken_by[joined.numbers] == joined.rings) & (kept_surprises[joined.rings] > 0))


def _joined(offers: Sequence[Candidates]) -> Candidates:
    """The rows of all the offers, with each offer's candidates numbered after those of the one before."""
    firsts = starts_of(np.array([offer.ring_count for offer in offers]))
    return Candidates(
        numbers=np.concatenate([offer.numbers for offer in offers]),
        rings=np.concatenate([offer.rings + np.int32(firsts[i]) for i, offer in enumerate(offers)]),
        bands=np.concatenate([offer.bands for offer in offers]),
        worths=np.concatenate([offer.worths for offer in offers]),
    )


NO_CANDIDATES = Candidates(np.zeros(0, np.uint32), np.zeros(0, np.int32), np.zeros(0, np.uint8), np.zeros(0))
