"""Sparing a live graph from reading its input again for rings that are as they were at the last detection.

A ring's rows are still the same if its members are, if none of those rows has left the graph, and if the graph has as
many rows inside the ring as it had then. For the other rings, the workers know the times of their rows, and so which
splits can hold them.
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
    gathering: Gathering
    row_counts: I64  # of each ring, as the graph counted them


_LAST: WeakKeyDictionary[LoadedGraph, _Remembered] = WeakKeyDictionary()  # A graph that is rebuilt starts afresh.


class Reuse:
    """Fills the empty spool of `now` with what still holds. Only rows from the time `since` on count."""

    def __init__(self, graph: LoadedGraph, now: Gathering, since: int) -> None:
        self._graph, self._now = graph, now
        graph.team.create(RingCensus, now.membership, since)
        self._row_counts: I64 = np.sum(graph.team.relay(RingCensus.name_members, RingCensus.count), axis=0)
        self.changed: Mask = np.ones(len(self._row_counts), bool)  # the rings that must be read again
        last = _LAST.get(graph)
        if last and last.gathering.schema == now.schema and _removals(last.gathering) == _removals(now):
            self._copy_unchanged(last)

    def needed_splits(self) -> Mask:
        """Which splits can hold a row of a changed ring. Without times, every time is NO_TIME, and so all can."""
        oldest = np.array([split.oldest for split in self._now.splits], np.int64)
        newest = np.array([split.newest for split in self._now.splits], np.int64)
        return np.any(self._graph.team.call(RingCensus.periods_with_rows, self.changed, oldest, newest), axis=0)

    def remember(self) -> None:
        """Call this once the spool is whole."""
        self._graph.team.drop(RingCensus)
        _LAST[self._graph] = _Remembered(self._now, self._row_counts)

    def _copy_unchanged(self, last: _Remembered) -> None:
        """Copy the rows of the unchanged rings from the last spool, renumbered, and take those rings off `changed`."""
        before, now = last.gathering, self._now
        now.columns = before.columns
        new_member = _same_members(before.membership, now.membership)
        new_ring, unchanged = _same_rings(before.membership, now.membership, new_member)
        unchanged &= last.row_counts == self._row_counts[new_ring]

        # A split is known again by the identity of its part. A ring has changed if a row of it has expired.
        place_of_part = {id(pinned.split.part): place for place, pinned in enumerate(now.splits)}
        new_places = [place_of_part.get(id(pinned.split.part)) for pinned in before.splits]
        for chunk in before.spool.chunks:
            edges, place = before.spool.edges(chunk), new_places[chunk.place]
            gone = edges if place is None else edges[edges["time"] < _expired_before(now.splits[place])]
            unchanged[gone["ring"]] = False
        self.changed[new_ring[unchanged]] = False

        for chunk in before.spool.chunks:
            edges, place = before.spool.edges(chunk), new_places[chunk.place]
            kept = np.flatnonzero(unchanged[edges["ring"]])
            if len(kept) and place is not None:
                kept = kept[np.argsort(new_ring[edges["ring"][kept]], kind="stable")]
                edges = edges[kept]
                edges["ring"] = new_ring[edges["ring"]]
                edges["source"] = new_member[edges["source"]]
                edges["target"] = new_member[edges["target"]]
                now.spool.add(Found(place, edges, chunk.currencies, before.spool.rows(chunk).take(to_arrow(kept))))


def _removals(gathering: Gathering) -> list[int]:
    return [id(pinned.split.part) for pinned in gathering.splits if pinned.removes]


def _expired_before(pinned: PinnedSplit) -> int:
    window = pinned.split.rules.window
    return NO_TIME if window is None or window.since is None else window.since


def _same_members(before: RingMembership, now: RingMembership) -> I32:
    """For each earlier member, which member it is now, or NOBODY."""
    return to_numpy(pc.index_in(_keys(before), _keys(now)).fill_null(NOBODY), np.int32)


def _keys(membership: RingMembership) -> pa.Array:
    """Each member's side and id as bytes, since ids may be integers in one detection and text in the next."""
    ids = membership.ids.cast(pa.large_string()) if pa.types.is_integer(membership.ids.type) else membership.ids
    sides = to_arrow(membership.is_target).cast(pa.large_string())
    colon = pa.scalar(b":", pa.large_binary())
    return pc.binary_join_element_wise(sides.cast(pa.large_binary()), ids.cast(pa.large_binary()), colon)


def _same_rings(before: RingMembership, now: RingMembership, new_member: I32) -> tuple[I32, Mask]:
    """For each earlier ring, the ring that its first member is in now, and whether that has the very same members."""
    old_sizes, new_sizes = np.bincount(before.ring), np.bincount(now.ring)
    ring_now = now.ring[new_member]  # It means nothing for NOBODY, whose ring has changed in any case.
    new_ring = ring_now[np.cumsum(old_sizes) - old_sizes]
    same = old_sizes == new_sizes[new_ring]
    has_left = (new_member == NOBODY) | (ring_now != new_ring[before.ring])
    same[before.ring[has_left]] = False
    return new_ring, same
