"""The exact surprise of the rings that were found in a lens, and the merging of several lenses' rings.

`base/chance.py` has the formula. In it, p is the rate that chance gives a pair, and r the rate that a ring adds. An
edge's *evidence* is ln(1 + r / p). A *band* is the vertices of one side that have about the same degree.
"""

from collections.abc import Sequence

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array, Mask
from dupin_ray.base.chance import BANDS, NAT, SIDE_BANDS, Chance
from dupin_ray.cluster.team import Team
from dupin_ray.worker.unusual.assessing import PRODUCT_UNIT, Assessor, EdgeSums, LensMembers


class LensRings:
    """The `count` rings that the workers' Polishers hold for the current lens, which is named by `reason`.

    The driver has the members, in the order of their vertex numbers. The workers' Assessors keep the edges inside the
    rings under `key`, so the rings can be scored again after the lens has gone.
    """

    def __init__(self, team: Team, key: int, reason: str, chance: Chance, count: int) -> None:
        self.team = team
        self.key = key
        self.reason = reason
        self.chance = chance
        self.count = count
        shares = team.call(Assessor.keep, key)
        members = LensMembers._make(map(np.concatenate, zip(*shares, strict=True)))
        order = np.argsort(members.numbers)

        # These go by member.
        self.rings = members.rings[order]  # -1 once the member is taken out
        self.bands = members.bands[order]
        self.degrees = members.degrees[order]  # in the lens
        self.accounts = members.accounts[order]  # the number of the account that the member stands for
        self.is_target = self.bands >= SIDE_BANDS

        # These go by member too, and are set by `score`.
        self.member_edges: I64  # the member's edges within its ring
        self.member_evidence: I64  # the evidence of those edges, in units of 1 / NAT

        # These go by ring, and are set by `score`.
        self.edges: I64
        self.surprise: F64
        self.raised: F64  # what the lens adds to the sum of p over the ring's edges, beyond what the degrees give

    def score(self, margin: float) -> None:
        """Work out every ring's surprise, and take out the rings whose surprise does not exceed `margin`.

        Members that have no edge left within their ring are taken out first.
        """
        self.member_edges = np.sum(self.team.call(Assessor.count, self.key, self.rings), axis=0)
        self.rings[self.member_edges == 0] = -1
        self.edges = self.by_ring(self.member_edges) // 2
        sources = self.by_ring(~self.is_target)
        targets = self.by_ring(self.is_target)
        rates = self.chance.rates(self.edges, sources, targets)
        shares = self.team.call(Assessor.weigh, self.key, self.chance, rates[self.rings], self.degrees)
        sums = EdgeSums(*(np.sum(field, axis=0) for field in zip(*shares, strict=True)))
        self.member_evidence = sums.evidence
        self.raised = self.by_ring(sums.raised) / PRODUCT_UNIT / self.chance.scale
        evidence = self.by_ring(sums.evidence) / (2 * NAT)  # Each edge was counted at both its ends.
        self.surprise = evidence - self.edges - self._naming_costs()
        self.take_out(self.surprise[self.rings] <= margin)

    def take_out(self, members: Mask) -> None:
        """Take the members for which the mask is True out of their rings. No score changes until `score` is called."""
        self.rings[members] = -1

    def by_ring(self, values: Array) -> I64:
        """For each ring, the sum over its members of `values` (members,), which are whole numbers or booleans."""
        sums = np.zeros(self.count + 1, np.int64)  # The last sum is for the members whose ring is -1.
        np.add.at(sums, self.rings, values.astype(np.int64))
        return sums[:-1]

    def by_degrees(self) -> F64:
        """For each ring, the sum of d_u d_v / M over all its pairs: the edges that the degrees alone would give it."""
        source_degrees = self.by_ring(self.degrees * ~self.is_target).astype(np.float64)
        if self.chance.two_sided:
            target_degrees = self.by_ring(self.degrees * self.is_target)
            return source_degrees * target_degrees / self.chance.scale
        # All members count as sources. The square of their sum has each pair twice, and each member with itself.
        with_themselves = self.by_ring(self.degrees.astype(np.int64) ** 2)
        return (source_degrees * source_degrees - with_themselves) / 2 / self.chance.scale

    def expected_edges(self) -> F64:
        """For each ring, p summed over its edges, and what the degrees alone give its other pairs."""
        return self.by_degrees() * self.chance.rarity + self.raised

    def _naming_costs(self) -> Array:
        """For each ring, what it costs to name its members: the sum over bands in the formula of `base/chance.py`."""
        in_ring = self.rings >= 0
        rings, bands = self.rings[in_ring], self.bands[in_ring]
        starts, costs = self.chance.naming_table(bands)
        # A cell is one band of one ring.
        cells, cell_sizes = np.unique(rings.astype(np.int64) * BANDS + bands, return_counts=True)
        cell_rings, cell_bands = np.divmod(cells, BANDS)
        return np.bincount(cell_rings, weights=costs[starts[cell_bands] + cell_sizes], minlength=self.count)


def merge(lenses: Sequence[LensRings], margin: float) -> None:
    """Leave each account in the most surprising ring that has it, and score the rings again.

    A ring that would lose half its members is the same finding through another lens. Such a ring is dropped whole,
    and takes no account from a less surprising ring.
    """
    for lens, lost in zip(lenses, _lost_to_better_rings(lenses), strict=True):
        sizes = lens.by_ring(lens.rings >= 0)
        is_same_finding = 2 * lens.by_ring(lost) >= sizes
        lens.take_out(is_same_finding[lens.rings])
    for lens, lost in zip(lenses, _lost_to_better_rings(lenses), strict=True):
        if lost.any():
            lens.take_out(lost)
            lens.score(margin)


def standings_of(lenses: Sequence[LensRings]) -> list[I64]:
    """For each lens, each ring's *standing*: its place, from 0, among the rings of all lenses by falling surprise.

    Rings without members come last.
    """
    surprises = [np.where(lens.by_ring(lens.rings >= 0) > 0, lens.surprise, -np.inf) for lens in lenses]
    order = np.argsort(-np.concatenate(surprises), kind="stable")
    standings = np.argsort(order)
    return np.split(standings, np.cumsum([lens.count for lens in lenses])[:-1])


def _lost_to_better_rings(lenses: Sequence[LensRings]) -> list[Mask]:
    """For each lens, a mask of the members whose account is also in a more surprising ring."""
    nowhere = sum(lens.count for lens in lenses)  # the standing of a member that is in no ring, behind all others
    # The members of all lenses are laid in one array, each with the standing of its ring.
    by_lens = zip(lenses, standings_of(lenses), strict=True)
    standings = np.concatenate([np.where(lens.rings >= 0, own[lens.rings], nowhere) for lens, own in by_lens])
    accounts, account_places = np.unique(np.concatenate([lens.accounts for lens in lenses]), return_inverse=True)
    best_by_account = np.full(len(accounts), nowhere)
    np.minimum.at(best_by_account, account_places, standings)
    lost = (standings > best_by_account[account_places]) & (standings < nowhere)
    return np.split(lost, np.cumsum([len(lens.rings) for lens in lenses])[:-1])
