"""The members and the edges of many surprising rings, gathered at once and put in the same order on any team."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I32, I64, starts_of, to_arrow
from dupin_ray.base.chance import NAT
from dupin_ray.cluster.team import Team
from dupin_ray.driver.members import Members, id_places, side_column, table_of
from dupin_ray.search.assessment import LensRings, standings_of
from dupin_ray.worker.unusual.assessing import Accounts, Assessor


class Roster:
    """A row for each account of the `most` first rings, by ring, falling score and id.

    An account may be several members of a lens, as a target is with its slots of time. Its row has their sums.
    """

    def __init__(self, team: Team, lenses: Sequence[LensRings], most: float) -> None:
        self._team = team
        # For each lens, the number that each of its rings is reported under, or 0.
        self.ring_numbers = [
            np.where((lens.by_ring(lens.rings >= 0) > 0) & (standings < most), standings + 1, 0)
            for lens, standings in zip(lenses, standings_of(lenses), strict=True)
        ]

        # The members of all lenses are laid end to end. `rings` has each one's ring number, or 0. `numbers` are the
        # distinct accounts of the reported members, and `which` has each reported member's place among them.
        by_lens = zip(lenses, self.ring_numbers, strict=True)
        rings = np.concatenate([np.where(lens.rings >= 0, numbers[lens.rings], 0) for lens, numbers in by_lens])
        reported = np.flatnonzero(rings)
        numbers, which = np.unique(np.concatenate([lens.accounts for lens in lenses])[reported], return_inverse=True)

        def by_account(values: list[I64]) -> I64:
            sums = np.zeros(len(numbers), np.int64)
            np.add.at(sums, which, np.concatenate(values)[reported])
            return sums

        account_rings = np.zeros(len(numbers), np.int32)
        account_rings[which] = rings[reported]
        evidence = by_account([lens.member_evidence for lens in lenses])
        edges = by_account([lens.member_edges for lens in lenses])
        accounts = self._named(numbers)
        by_id = id_places(accounts.ids)
        order = np.lexsort((accounts.is_target, by_id, -evidence, account_rings))

        self._numbers, self._rings, self._id_places = numbers[order], account_rings[order], by_id[order]
        self._ids, self._is_target = accounts.ids.take(to_arrow(order)), accounts.is_target[order]
        self._scores = evidence[order] / (2 * NAT)
        self._shares = np.minimum(edges / accounts.degrees, 1)[order]
        self._starts = starts_of(np.bincount(self._rings))  # of each ring's rows, by its number

        # `_rows` has, by the key of a lens, the row of each of its members, or -1 for one that is not reported.
        member_rows = np.full(len(rings), -1)
        member_rows[reported] = np.argsort(order)[which]
        cuts = np.cumsum([len(lens.rings) for lens in lenses])[:-1]
        self._rows = {lens.key: rows for lens, rows in zip(lenses, np.split(member_rows, cuts), strict=True)}
        self._components = self._find_components()

    def size(self, ring: int) -> int:
        return int(self._starts[ring + 1] - self._starts[ring])

    def component_count(self, ring: int) -> int:
        return int(self._components[self._starts[ring] : self._starts[ring + 1]].max())

    def members_of(self, ring: int) -> Members:
        """One ring, as its picture needs it."""
        at = slice(self._starts[ring], self._starts[ring + 1])
        return Members(pa.table({}), None, self._numbers[at], self._is_target[at], self._components[at])

    def everyone(self, two_sided: bool, evidence: bool) -> Members:
        """The members of all the reported rings in one table, and with `evidence` their edges in another."""
        table = table_of(
            ring=self._rings,
            id=self._ids,
            side=side_column(self._is_target, two_sided),
            score=self._scores,
            share=self._shares,
            component=self._components,
        )
        edges = self._edges(two_sided) if evidence else None
        return Members(table, edges, self._numbers, self._is_target, self._components)

    def _named(self, numbers: np.ndarray) -> Accounts:
        """The accounts with these sorted numbers, in that order."""
        shares: list[Accounts] = self._team.call(Assessor.name, numbers)
        order = np.argsort(np.concatenate([share.numbers for share in shares]))
        return Accounts(
            numbers=numbers,
            ids=pa.concat_arrays([share.ids for share in shares]).take(to_arrow(order)),
            is_target=np.concatenate([share.is_target for share in shares])[order],
            degrees=np.concatenate([share.degrees for share in shares])[order],
        )

    def _find_components(self) -> I32:
        """Number each ring's components from 1, the largest first, and among equals the one with the first row."""
        roots = self._team.relay(Assessor.forest, Assessor.roots, args=[self._rows, len(self._rings)])[0]
        firsts, which, sizes = np.unique(roots, return_inverse=True, return_counts=True)
        rings = self._rings[firsts]
        places = np.argsort(np.lexsort((firsts, -sizes, rings)))  # among the components of all rings
        in_earlier_rings = np.searchsorted(rings, rings)
        return (places - in_earlier_rings + 1).astype(np.int32)[which]

    def _edges(self, two_sided: bool) -> pa.Table:
        """In a one-sided graph, the smaller id is called the source."""
        ends = np.concatenate(self._team.call(Assessor.links, self._rows))
        precedence = self._is_target if two_sided else self._id_places
        swap = precedence[ends[:, 0]] > precedence[ends[:, 1]]
        sources, targets = np.where(swap[:, None], ends[:, ::-1], ends).T
        order = np.lexsort((self._id_places[targets], self._id_places[sources], self._rings[sources]))
        return table_of(
            ring=self._rings[sources[order]],
            source=self._ids.take(to_arrow(sources[order])),
            target=self._ids.take(to_arrow(targets[order])),
            weight=np.ones(len(order)),
        )
