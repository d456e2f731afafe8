"""The tables of members and edges for the metric `surprise`, made for all the reported rings at once.

A *member* is a vertex of a lens that is in one of its rings, and an *account* is the vertex of the graph for which a
member stands. An account may be several members, as a target is when a lens cuts it into slots of time. The tables
have one row for each account, in an order that is the same on any team.

Within its lens a ring has a *label*, from 0. It is reported under its *ring number*, which counts the rings of all
lenses from 1 by falling surprise. The lenses must have been merged, so that no account is in two rings.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I32, I64, U32, Mask, starts_of, to_arrow
from dupin_ray.base.chance import NAT
from dupin_ray.cluster.team import Team
from dupin_ray.driver.members import Members, id_places, side_column, table_of
from dupin_ray.search.assessment import LensRings, standings_of
from dupin_ray.worker.unusual.assessing import Accounts, Assessor


@dataclass(frozen=True)
class _ReportedMembers:
    """The members of the reported rings. The first three arrays have an entry for each such member."""

    places: I64  # among the members of all the lenses, laid one lens after another
    ring_numbers: I64
    account_places: I64  # of each member's account in `accounts`
    accounts: U32  # the distinct vertex numbers of their accounts, sorted

    def sum_by_account(self, values_by_lens: list[I64]) -> I64:
        """Given a value for every member of each lens, add up those of each account's reported members."""
        sums = np.zeros(len(self.accounts), np.int64)
        np.add.at(sums, self.account_places, np.concatenate(values_by_lens)[self.places])
        return sums


@dataclass(frozen=True)
class _Rows:
    """The columns of the table of accounts. The rows go by ring, falling score and id, and then sources first."""

    vertex_numbers: U32
    ring_numbers: I32
    ids: pa.Array
    id_places: I64  # integers that sort as the ids do
    is_target: Mask
    scores: F64  # half of the evidence of the account's edges in its ring, in nats
    shares: F64  # the fraction of the account's edges that are in its ring


class Roster:
    """The accounts of the `most` most surprising rings. The workers' Assessors must still hold the lenses' edges.

    `ring_numbers` has an array for each lens, which gives the ring number of each label, or 0 if it is not reported.
    Wherever a method takes a `ring`, that is a ring number.
    """

    def __init__(self, team: Team, lenses: Sequence[LensRings], most: float) -> None:
        self._team = team
        self.ring_numbers = _number_rings(lenses, most)
        reported = _reported_members(lenses, self.ring_numbers)
        accounts = _fetch_accounts(team, reported.accounts)
        self._rows, row_of_account = _sorted_rows(lenses, reported, accounts)
        self._member_rows = _rows_of_members(lenses, reported, row_of_account)
        self._starts = starts_of(np.bincount(self._rows.ring_numbers))  # of each ring's rows, by its number
        self._components = self._find_components()

    def size(self, ring: int) -> int:
        """How many accounts the ring has."""
        return int(self._starts[ring + 1] - self._starts[ring])

    def component_count(self, ring: int) -> int:
        """How many connected components the ring has."""
        return int(self._components[self._rows_of_ring(ring)].max())

    def members_of(self, ring: int) -> Members:
        """One ring's accounts with only the arrays that its picture needs. The table is left empty."""
        at = self._rows_of_ring(ring)
        return Members(
            table=pa.table({}),
            edges=None,
            numbers=self._rows.vertex_numbers[at],
            is_target=self._rows.is_target[at],
            components=self._components[at],
        )

    def everyone(self, two_sided: bool, evidence: bool) -> Members:
        """The accounts of all the reported rings in one table, and with `evidence` their edges in another."""
        rows = self._rows
        table = table_of(
            ring=rows.ring_numbers,
            id=rows.ids,
            side=side_column(rows.is_target, two_sided),
            score=rows.scores,
            share=rows.shares,
            component=self._components,
        )
        edges = self._edge_table(two_sided) if evidence else None
        return Members(table, edges, rows.vertex_numbers, rows.is_target, self._components)

    def _rows_of_ring(self, ring: int) -> slice:
        return slice(self._starts[ring], self._starts[ring + 1])

    def _find_components(self) -> I32:
        """For each row, its connected component. A ring's are numbered from 1 by falling size, then by first row."""
        ring_numbers = self._rows.ring_numbers
        # Worker 0 answers with the first row of each row's component.
        roots = self._team.relay(Assessor.forest, Assessor.roots, args=[self._member_rows, len(ring_numbers)])[0]
        first_rows, component_of_row, sizes = np.unique(roots, return_inverse=True, return_counts=True)
        component_rings = ring_numbers[first_rows]  # These are sorted, since the rows go by ring.
        places_among_all = np.argsort(np.lexsort((first_rows, -sizes, component_rings)))
        in_earlier_rings = np.searchsorted(component_rings, component_rings)
        places_in_ring = places_among_all - in_earlier_rings
        return (places_in_ring + 1).astype(np.int32)[component_of_row]

    def _edge_table(self, two_sided: bool) -> pa.Table:
        """The rings' edges, by ring and then by ids. In a one-sided graph, the smaller id is called the source."""
        rows = self._rows
        ends = np.concatenate(
            self._team.call(Assessor.edges_by_row, self._member_rows)
        )  # (edges, 2): rows of the table
        precedence = rows.is_target if two_sided else rows.id_places  # The source is the end with the lower value.
        swap = precedence[ends[:, 0]] > precedence[ends[:, 1]]
        sources, targets = np.where(swap[:, None], ends[:, ::-1], ends).T
        order = np.lexsort((rows.id_places[targets], rows.id_places[sources], rows.ring_numbers[sources]))
        return table_of(
            ring=rows.ring_numbers[sources[order]],
            source=rows.ids.take(to_arrow(sources[order])),
            target=rows.ids.take(to_arrow(targets[order])),
            weight=np.ones(len(order)),
        )


def _number_rings(lenses: Sequence[LensRings], most: float) -> list[I64]:
    """For each lens, the ring number of each label. It is 0 for a ring that is empty or not among the first `most`."""
    ring_numbers = []
    for lens, standings in zip(lenses, standings_of(lenses), strict=True):
        has_members = lens.by_ring(lens.rings >= 0) > 0
        is_reported = has_members & (standings < most)
        ring_numbers.append(np.where(is_reported, standings + 1, 0))
    return ring_numbers


def _reported_members(lenses: Sequence[LensRings], ring_numbers: list[I64]) -> _ReportedMembers:
    """Pick out the members whose rings have a number. `lens.rings` has each member's label, or -1 if it has left."""
    by_lens = zip(lenses, ring_numbers, strict=True)
    ring_of_member = np.concatenate([np.where(lens.rings >= 0, numbers[lens.rings], 0) for lens, numbers in by_lens])
    places = np.flatnonzero(ring_of_member)
    account_of_member = np.concatenate([lens.accounts for lens in lenses])[places]
    accounts, account_places = np.unique(account_of_member, return_inverse=True)
    return _ReportedMembers(places, ring_of_member[places], account_places, accounts)


def _fetch_accounts(team: Team, numbers: U32) -> Accounts:
    """Ask their owners for the ids, sides and degrees of the accounts with these sorted numbers, in that order."""
    by_worker: list[Accounts] = team.call(Assessor.describe_accounts, numbers)
    order = np.argsort(np.concatenate([own.numbers for own in by_worker]))
    return Accounts(
        numbers=numbers,
        ids=pa.concat_arrays([own.ids for own in by_worker]).take(to_arrow(order)),
        is_target=np.concatenate([own.is_target for own in by_worker])[order],
        degrees=np.concatenate([own.degrees for own in by_worker])[order],
    )


def _sorted_rows(lenses: Sequence[LensRings], reported: _ReportedMembers, accounts: Accounts) -> tuple[_Rows, I64]:
    """Make a row for each account from the sums of its members. Return the rows, and the row of each account."""
    ring_numbers = np.zeros(len(accounts.numbers), np.int32)
    ring_numbers[reported.account_places] = reported.ring_numbers
    evidence = reported.sum_by_account([lens.member_evidence for lens in lenses])
    edges_in_ring = reported.sum_by_account([lens.member_edges for lens in lenses])
    by_id = id_places(accounts.ids)
    order = np.lexsort((accounts.is_target, by_id, -evidence, ring_numbers))
    rows = _Rows(
        vertex_numbers=accounts.numbers[order],
        ring_numbers=ring_numbers[order],
        ids=accounts.ids.take(to_arrow(order)),
        id_places=by_id[order],
        is_target=accounts.is_target[order],
        scores=evidence[order] / (2 * NAT),  # An edge's evidence counts at both its ends, and NAT units are one nat.
        shares=np.minimum(edges_in_ring / accounts.degrees, 1)[order],
    )
    return rows, np.argsort(order)


def _rows_of_members(lenses: Sequence[LensRings], reported: _ReportedMembers, row_of_account: I64) -> dict[int, I64]:
    """By the key of a lens, the row of each of its members, or -1 for one that is not reported."""
    member_counts = [len(lens.rings) for lens in lenses]
    row_of_member = np.full(sum(member_counts), -1)
    row_of_member[reported.places] = row_of_account[reported.account_places]
    by_lens = np.split(row_of_member, np.cumsum(member_counts)[:-1])
    return {lens.key: rows for lens, rows in zip(lenses, by_lens, strict=True)}
