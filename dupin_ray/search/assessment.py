"""The exact surprise of the rings that a lens gave, and the merging of several lenses' rings by it."""

from collections.abc import Sequence

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array, Mask
from dupin_ray.base.chance import BANDS, NAT, SIDE_BANDS, Chance
from dupin_ray.cluster.team import Team
from dupin_ray.worker.unusual.assessing import PRODUCT_UNIT, Assessor, EdgeSums, LensMembers


class LensRings:
    """The members of one lens's `count` rings, in the order of their numbers. The workers keep the edges by `key`.

    `rings` has each member's ring, or -1 once it is taken out. The other arrays are valid after `score`.
    """

    def __init__(self, team: Team, key: int, reason: str, chance: Chance, count: int) -> None:
        self.team, self.key, self.reason, self.chance, self.count = team, key, reason, chance, count
        found = LensMembers._make(map(np.concatenate, zip(*team.call(Assessor.keep, key), strict=True)))
        order = np.argsort(found.numbers)
        self.rings, self.bands = found.rings[order], found.bands[order]
        self.degrees, self.accounts = found.degrees[order], found.accounts[order]
        self.is_target = self.bands >= SIDE_BANDS
        self.member_edges: I64  # by member, these two within its ring
        self.member_evidence: I64
        self.edges: I64  # by ring, from here on
        self.surprise: F64
        self.raised: F64  # what the lens adds to the sum of p over its edges, beyond the degrees

    def score(self, margin: float) -> None:
        """Work out every ring's surprise, and take out the rings that do not exceed the margin."""
        self.member_edges = np.sum(self.team.call(Assessor.count, self.key, self.rings), axis=0)
        self.rings[self.member_edges == 0] = -1
        self.edges = self.by_ring(self.member_edges) // 2
        rates = self.chance.rates(self.edges, self.by_ring(~self.is_target), self.by_ring(self.is_target))
        shares = self.team.call(Assessor.weigh, self.key, self.chance, rates[self.rings], self.degrees)
        sums = EdgeSums(*(np.sum(field, axis=0) for field in zip(*shares, strict=True)))
        self.member_evidence = sums.evidence
        self.raised = self.by_ring(sums.raised) / PRODUCT_UNIT / self.chance.scale
        self.surprise = self.by_ring(sums.evidence) / (2 * NAT) - self.edges - self._naming()
        self.take_out(self.surprise[self.rings] <= margin)

    def take_out(self, members: Mask) -> None:
        self.rings[members] = -1

    def by_ring(self, values: Array) -> I64:
        """Whole numbers, summed over each ring's members."""
        sums = np.zeros(self.count + 1, np.int64)  # the last is that of the members that were taken out
        np.add.at(sums, self.rings, values.astype(np.int64))
        return sums[:-1]

    def by_degrees(self) -> F64:
        """For each ring, the sum of d_u d_v / M over all its pairs."""
        sources = self.by_ring(self.degrees * ~self.is_target).astype(np.float64)
        if self.chance.two_sided:
            return sources * self.by_ring(self.degrees * self.is_target) / self.chance.scale
        return (sources * sources - self.by_ring(self.degrees.astype(np.int64) ** 2)) / 2 / self.chance.scale

    def expected_edges(self) -> F64:
        """For each ring, p summed over its edges, and what the degrees alone give its other pairs."""
        return self.by_degrees() * self.chance.rarity + self.raised

    def _naming(self) -> Array:
        """For each ring, what it costs to name its members: the sum over bands in the formula of `base/chance.py`."""
        rings, bands = self.rings[self.rings >= 0], self.bands[self.rings >= 0]
        starts, costs = self.chance.naming_table(bands)
        cells, members = np.unique(rings.astype(np.int64) * BANDS + bands, return_counts=True)
        return np.bincount(cells // BANDS, costs[starts[cells % BANDS] + members], self.count)


def merge(lenses: Sequence[LensRings], margin: float) -> None:
    """Leave each account in the most surprising ring that has it, and score the rings again.

    A ring that would lose half its members is the same finding through another lens. It goes whole, and takes no
    account from a ring below it.
    """
    for lens, lost in zip(lenses, _lost_to_better_rings(lenses), strict=True):
        is_twin = 2 * lens.by_ring(lost) >= lens.by_ring(lens.rings >= 0)
        lens.take_out(is_twin[lens.rings])
    for lens, lost in zip(lenses, _lost_to_better_rings(lenses), strict=True):
        if lost.any():
            lens.take_out(lost)
            lens.score(margin)


def standings_of(lenses: Sequence[LensRings]) -> list[I64]:
    """For each lens, each ring's place among all by falling surprise. Rings without members come last."""
    surprises = [np.where(lens.by_ring(lens.rings >= 0) > 0, lens.surprise, -np.inf) for lens in lenses]
    standings = np.argsort(np.argsort(-np.concatenate(surprises), kind="stable"))
    return np.split(standings, np.cumsum([lens.count for lens in lenses])[:-1])


def _lost_to_better_rings(lenses: Sequence[LensRings]) -> list[Mask]:
    """For each lens, the members whose account is also in a more surprising ring."""
    nowhere = sum(lens.count for lens in lenses)
    by_lens = zip(lenses, standings_of(lenses), strict=True)
    standings = np.concatenate([np.where(lens.rings >= 0, own[lens.rings], nowhere) for lens, own in by_lens])
    accounts, which = np.unique(np.concatenate([lens.accounts for lens in lenses]), return_inverse=True)
    best = np.full(len(accounts), nowhere)
    np.minimum.at(best, which, standings)
    lost = (standings > best[which]) & (standings < nowhere)
    return np.split(lost, np.cumsum([len(lens.rings) for lens in lenses])[:-1])
