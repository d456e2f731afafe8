"""The accounts of a result's rings, and the search for them among the ids of the input.

The parties to the rings are numbered from 0: first the result's members, and then its counterparties. So an account
that is a counterparty of several rings has several numbers. Rings are numbered from 0 too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import (
    I32,
    I64,
    U8,
    U32,
    U64,
    Array,
    Mask,
    concatenated,
    to_arrow,
    to_numpy,
)
from dupin_ray.kernels.constants import TARGET
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import is_true
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import NO_SECRET, Ids, from_arrow, new_secret
from dupin_ray.worker.graph.store import Layout

NOBODY = -1  # in place of a party, or of its ring
SOURCE = 0  # the side that is not TARGET. In a one-sided graph every id has it

# The direction of an edge, as one ring sees it. A member is INSIDE, and a counterparty has the direction of its edges.
INSIDE, IN, OUT = range(3)
DIRECTIONS = ("inside", "in", "out")


@dataclass(frozen=True)
class RingMembership:
    """Who is in which ring. Each array has an entry for each party, and the members go by ring."""

    ids: pa.Array  # as the readers give them
    is_target: Mask  # all false in a one-sided graph
    ring: I32
    direction: U8
    bipartite: bool
    with_all_rows: tuple[int, ...] = ()  # the rings whose transactions are all the rows of their members

    @classmethod
    def of(cls, members: pa.Table, layout: Layout, counterparties: pa.Table | None = None) -> "RingMembership":
        """The parties of a result's tables, with their ids as the workers will meet them."""
        direction = np.full(len(members), INSIDE, np.uint8)
        parties = members.select(["ring", "id", "side", *(["column"] if layout.targets else [])])
        if counterparties is not None:
            pays = is_true(pc.starts_with(values.plain(counterparties["direction"]), DIRECTIONS[IN]))
            direction = np.append(direction, np.where(pays, IN, OUT).astype(np.uint8))
            parties = pa.concat_tables([parties, counterparties.select(parties.column_names).cast(parties.schema)])
        ids, _ = values.ids(values.plain(parties["id"]))
        if layout.targets:
            ids = layout.targets.prefixed(ids, values.plain(parties["column"]))
        return cls(
            ids=ids,
            is_target=is_true(pc.starts_with(values.plain(parties["side"]), "target")),
            ring=to_numpy(values.plain(parties["ring"]), np.int32) - 1,  # The tables number rings from 1.
            direction=direction,
            bipartite=layout.bipartite,
        )

    @property
    def member_count(self) -> int:
        return int(np.count_nonzero(self.direction == INSIDE))

    def codes_in(self, dictionary: Dictionary, *, add: bool) -> U32:
        """Each party's code, which is the index that `dictionary` has for its id and side.

        A party that is not there is added if `add` is true, and otherwise gets MISSING.
        """
        codes = np.empty(len(self.ids), np.uint32)
        for side, on_side in ((SOURCE, ~self.is_target), (TARGET, self.is_target)):
            ids = from_arrow(self.ids.filter(to_arrow(on_side)), side, dictionary.secret)
            codes[on_side] = dictionary.encode(ids, add=add)
        return codes


class RingEdges(NamedTuple):
    """Edges that have a member at an end, as that member's ring sees them. One between two rings comes twice."""

    edges: I64  # places among the edges that were looked at, in rising order for each direction
    rings: I32
    directions: U8
    sources: I32  # The two ends are parties of the ring, or NOBODY.
    targets: I32
    are_transactions: Mask  # which join two parties of their ring, or touch a ring that takes all rows

    def only(self, chosen: Array) -> "RingEdges":
        return RingEdges._make(column[chosen] for column in self)


class PartyIndex:
    """Tells how edges touch the rings. It knows accounts by integer codes, and `codes` has that of each party."""

    def __init__(self, membership: RingMembership, codes: Array) -> None:
        self._rings = np.append(membership.ring, np.int32(NOBODY))  # The last entry serves NOBODY.
        members = membership.member_count
        self._with_all_rows = np.array(membership.with_all_rows, np.int32)
        # By ring, whether an edge with one end outside it can be a transaction.
        self._reaches_out = np.zeros(int(membership.ring.max()) + 1, bool)
        self._reaches_out[np.append(membership.ring[members:], self._with_all_rows)] = True
        self._member_of_code = np.full(int(codes.max(initial=0)) + 2, NOBODY, np.int32)  # The last serves all others.
        self._member_of_code[codes[:members]] = np.arange(members)
        keys = _keys(membership.ring, membership.direction, codes)[members:]
        order = np.argsort(keys)
        self._counterparty_keys = np.append(keys[order], np.iinfo(np.int64).max)
        self._counterparties = np.append(members + order, NOBODY).astype(np.int32)

    def match(self, source_codes: Array, target_codes: Array, dealings: Mask | bool = True) -> RingEdges:
        """Find the edges between these codes that touch a ring. Loops are passed over.

        `dealings` says by ring whether the edges that are no transactions are wanted. If not, they may be left out.
        """
        sources = self._member_of_code.take(source_codes, mode="clip")
        targets = self._member_of_code.take(target_codes, mode="clip")
        touching = np.flatnonzero(sources != targets)
        sources, targets = sources[touching], targets[touching]
        source_rings, target_rings = self._rings[sources], self._rings[targets]

        def seen_from(direction: int, chosen: Mask, rings: I32) -> RingEdges:
            edges = touching[chosen]
            rings = rings[chosen]
            payers = self._counterparty(rings, IN, source_codes[edges]) if direction == IN else sources[chosen]
            payees = self._counterparty(rings, OUT, target_codes[edges]) if direction == OUT else targets[chosen]
            are_transactions = ((payers != NOBODY) & (payees != NOBODY)) | np.isin(rings, self._with_all_rows)
            return RingEdges(edges, rings, np.full(len(edges), direction, np.uint8), payers, payees, are_transactions)

        is_inside = source_rings == target_rings
        wants_outer = np.append(self._reaches_out | dealings, False)  # The last entry serves NOBODY.
        by_direction = [
            seen_from(INSIDE, is_inside, source_rings),
            seen_from(IN, ~is_inside & wants_outer[target_rings], target_rings),
            seen_from(OUT, ~is_inside & wants_outer[source_rings], source_rings),
        ]
        return concatenated(by_direction)

    def _counterparty(self, rings: I32, direction: int, codes: Array) -> I32:
        """The party that each account is as a counterparty of the ring beside it, or NOBODY."""
        keys = _keys(rings, direction, codes)
        places = np.searchsorted(self._counterparty_keys, keys)
        return np.where(self._counterparty_keys[places] == keys, self._counterparties[places], np.int32(NOBODY))


def _keys(rings: I32, directions: U8 | int, codes: Array) -> I64:
    return (rings.astype(np.int64) * len(DIRECTIONS) + directions) << 32 | codes.astype(np.int64)


class PartyFinder:
    """Tells how edges touch the rings, given their ids as the readers do."""

    def __init__(self, membership: RingMembership) -> None:
        self._target_side = TARGET if membership.bipartite else SOURCE
        self._dictionary = Dictionary(new_secret())
        self._index = PartyIndex(membership, membership.codes_in(self._dictionary, add=True))

    def match(self, source_ids: pa.Array, target_ids: pa.Array, dealings: Mask | bool = True) -> RingEdges:
        return self._index.match(self._codes(source_ids, SOURCE), self._codes(target_ids, self._target_side), dealings)

    def _codes(self, ids: pa.Array, side: int) -> U32:
        if pa.types.is_dictionary(ids.type):
            if len(ids.dictionary) < len(ids):  # It is less work to look up each distinct id once.
                return self._codes(ids.dictionary, side)[values.numbers(ids.indices)]
            ids = ids.dictionary_decode()
        return self._dictionary.encode(from_arrow(ids, side, self._dictionary.secret), add=False)


def id_hashes(ids: pa.Array) -> U64:
    """A number for each id as the readers give it, which is the same in every run. Two ids almost never share one."""
    return Ids.of(from_arrow(values.plain(ids), SOURCE, NO_SECRET)).keys
