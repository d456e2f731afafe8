"""Sparing a live graph from reading its input again for rings that are as they were at the last detection.

A ring's rows are still the same if its members are, if none of those rows has left the graph, and if the graph has as
many rows inside the ring as it had then. For the other rings, the workers know the times of their rows, and so which
splits can hold them.

A *spool* is the temporary file of one detection's rows, which it keeps in chunks that each come from one split. A
*member* is a place in a result's table of members, and a *ring* a place in its list of rings, so both are numbered anew
at each detection. A split is known again by the identity of its `part`, the piece of a file or table that it reads,
which the graph's history keeps as one object.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import I32, I64, Mask, to_arrow, to_numpy
from dupin_ray.driver.live.history import PinnedSplit
from dupin_ray.driver.loading import LoadedGraph
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.worker.transactions.census import RingCensus
from dupin_ray.worker.transactions.finder import Found
from dupin_ray.worker.transactions.membership import NOBODY, RingMembership


@dataclass(frozen=True)
class ColumnsTaken:
    """The names of the columns that gave the amounts and the times."""

    amount: str | None = None
    time: str | None = None
    no_amount: str | None = None  # why none gave amounts
    warnings: tuple[str, ...] = ()  # of doubts about the amounts


@dataclass
class Gathering:
    """The transactions of one detection, and all that decided them."""

    membership: RingMembership
    splits: Sequence[PinnedSplit]  # A chunk's `place` is a place in these.
    schema: pa.Schema
    spool: Spool
    columns: ColumnsTaken = field(default_factory=ColumnsTaken)


@dataclass(frozen=True)
class _Remembered:
    """A graph's last detection with transactions."""

    gathering: Gathering
    row_counts: I64  # of each ring, as the graph counted them


_LAST: WeakKeyDictionary[LoadedGraph, _Remembered] = WeakKeyDictionary()  # A graph that is rebuilt starts afresh.


class Reuse:
    """Making one copies the rows of the unchanged rings from the graph's last spool into the empty spool of `now`.

    The caller then reads the `needed_splits` for the rings that are `changed`, and calls `remember`. Only rows from
    the time `since` on count.
    """

    def __init__(self, graph: LoadedGraph, now: Gathering, since: int) -> None:
        self._graph = graph
        self._now = now
        graph.team.create(RingCensus, now.membership, since)
        self._row_counts: I64 = np.sum(graph.team.relay(RingCensus.name_members, RingCensus.count), axis=0)
        self.changed: Mask = np.ones(len(self._row_counts), bool)  # the rings that must be read again
        last = _LAST.get(graph)
        if last and _can_reuse(last.gathering, now):
            self._copy_unchanged(last)

    def needed_splits(self) -> Mask:
        """Which splits can hold a row of a changed ring. Without times, every time is NO_TIME, and so all can."""
        oldest = np.array([split.oldest for split in self._now.splits], np.int64)
        newest = np.array([split.newest for split in self._now.splits], np.int64)
        return np.any(self._graph.team.call(RingCensus.periods_with_rows, self.changed, oldest, newest), axis=0)

    def remember(self) -> None:
        """Keep this detection's spool, which must be complete, for the next detection on the same graph."""
        self._graph.team.drop(RingCensus)
        _LAST[self._graph] = _Remembered(self._now, self._row_counts)

    def _copy_unchanged(self, last: _Remembered) -> None:
        """Copy the rows of the unchanged rings from the last spool, renumbered, and take those rings off `changed`."""
        before = last.gathering
        now = self._now
        now.columns = before.columns

        # `new_member` goes by earlier member, `new_ring` and `unchanged` by earlier ring, and `new_places` by earlier
        # split. A split that the graph no longer has gets None.
        new_member = _members_now(before.membership, now.membership)
        new_ring, unchanged = _rings_now(before.membership, now.membership, new_member)
        place_of_part = {id(pinned.split.part): place for place, pinned in enumerate(now.splits)}
        new_places = [place_of_part.get(id(pinned.split.part)) for pinned in before.splits]

        # A ring with the same members has changed all the same if its number of rows has, or if a row has expired.
        unchanged &= last.row_counts == self._row_counts[new_ring]
        for chunk in before.spool.chunks:
            edges = before.spool.edges(chunk)
            place = new_places[chunk.place]
            gone = edges if place is None else edges[edges["time"] < _expired_before(now.splits[place])]
            unchanged[gone["ring"]] = False
        self.changed[new_ring[unchanged]] = False

        for chunk in before.spool.chunks:
            edges = before.spool.edges(chunk)
            place = new_places[chunk.place]
            kept = np.flatnonzero(unchanged[edges["ring"]])
            if len(kept) and place is not None:
                kept = kept[np.argsort(new_ring[edges["ring"][kept]], kind="stable")]  # A chunk is sorted by ring.
                edges = edges[kept]
                edges["ring"] = new_ring[edges["ring"]]
                edges["source"] = new_member[edges["source"]]
                edges["target"] = new_member[edges["target"]]
                now.spool.add(Found(place, edges, chunk.currencies, before.spool.rows(chunk).take(to_arrow(kept))))


def _can_reuse(before: Gathering, now: Gathering) -> bool:
    """Whether the input has the same columns as before, and the same removals of pairs."""
    return before.schema == now.schema and _removal_identities(before) == _removal_identities(now)


def _removal_identities(gathering: Gathering) -> list[int]:
    return [id(pinned.split.part) for pinned in gathering.splits if pinned.removes]


def _expired_before(pinned: PinnedSplit) -> int:
    """The time before which the split's rows no longer count, or NO_TIME."""
    window = pinned.split.rules.window
    return NO_TIME if window is None or window.since is None else window.since


def _members_now(before: RingMembership, now: RingMembership) -> I32:
    """For each earlier member, which member it is now, or NOBODY."""
    return to_numpy(pc.index_in(_member_keys(before), _member_keys(now)).fill_null(NOBODY), np.int32)


def _member_keys(membership: RingMembership) -> pa.Array:
    """Each member's side and id as bytes, since ids may be integers in one detection and text in the next."""
    ids = membership.ids.cast(pa.large_string()) if pa.types.is_integer(membership.ids.type) else membership.ids
    sides = to_arrow(membership.is_target).cast(pa.large_string())
    colon = pa.scalar(b":", pa.large_binary())
    return pc.binary_join_element_wise(sides.cast(pa.large_binary()), ids.cast(pa.large_binary()), colon)


def _rings_now(before: RingMembership, now: RingMembership, new_member: I32) -> tuple[I32, Mask]:
    """For each earlier ring, the ring that its first member is in now, and whether that has the very same members."""
    old_sizes = np.bincount(before.ring)
    new_sizes = np.bincount(now.ring)
    ring_now = now.ring[new_member]  # It means nothing for NOBODY, whose ring has changed in any case.
    first_members = np.cumsum(old_sizes) - old_sizes  # The members go by ring.
    new_ring = ring_now[first_members]
    same = old_sizes == new_sizes[new_ring]
    has_left = (new_member == NOBODY) | (ring_now != new_ring[before.ring])
    same[before.ring[has_left]] = False
    return new_ring, same
