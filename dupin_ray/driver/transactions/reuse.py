"""Sparing a live graph from reading its input again for what is as it was at the last detection.

A ring's transactions are still the same if its members and counterparties are, if none of those rows has left the
graph, and if the graph has as many of them as it had then. A ring with the same parties also keeps its rows with
outsiders, less those that have expired, and needs only those of new splits. For the rest, the workers know the times of
the rows, and so which splits can hold them.

Parties and rings are numbered anew at each detection. A split is known again by the identity of its `fragment`, the
piece of a file or table that it reads, which the graph's replay log keeps as one object.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import I32, I64, Mask, ids_as_bytes, to_arrow, to_numpy
from dupin_ray.driver.live.replay_log import PinnedSplit
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.driver.rings.members import id_places
from dupin_ray.driver.transactions.gathered import Gathered
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.worker.transactions.census import RingCensus
from dupin_ray.worker.transactions.finder import Found
from dupin_ray.worker.transactions.membership import INSIDE, NOBODY, RingMembership

THINNEST_SAMPLE = 0.25  # An earlier sample serves while its rate is this share of the one that is wanted.


@dataclass(frozen=True)
class _Remembered:
    """A graph's last detection with transactions."""

    gathered: Gathered
    row_counts: I64  # of each ring's transactions, as the graph counted them


_LAST: WeakKeyDictionary[LoadedGraph, _Remembered] = WeakKeyDictionary()  # A graph that is rebuilt starts afresh.


class Reuse:
    """Making one copies what still holds of the graph's last detection into `now`, which must be empty.

    The workers must have a RingCensus. The caller then reads what is missing, and calls `remember`.
    """

    def __init__(self, graph: LoadedGraph, now: Gathered) -> None:
        self._graph = graph
        self._now = now
        self._row_counts: I64 = np.sum(graph.team.relay(RingCensus.name_parties, RingCensus.count), axis=0)
        self.changed: Mask = np.ones(now.ring_count, bool)  # the rings whose transactions must be read again
        self.is_new_ring: Mask = np.ones(now.ring_count, bool)  # and those whose dealings must
        self.is_new_split: Mask = np.ones(len(now.splits), bool)
        last = _LAST.get(graph)
        if last and _can_reuse(last.gathered, now):
            self._copy_unchanged(last)

    def needed_splits(self, with_dealings: bool) -> Mask:
        """Which splits can hold a row that is missing. Without times, every time is NO_TIME, and so all can."""
        now = self._now
        oldest = np.array([split.oldest for split in now.splits], np.int64)
        newest = np.array([split.newest for split in now.splits], np.int64)
        call = self._graph.team.call
        needed: Mask = np.any(call(RingCensus.periods_with_transactions, self.changed, oldest, newest), axis=0)
        if with_dealings:
            for rings, splits in ((self.is_new_ring, True), (~self.is_new_ring, self.is_new_split)):
                needed |= splits & np.any(
                    call(RingCensus.periods_with_dealings, rings & ~now.too_busy, oldest, newest), 0
                )
        return needed

    def remember(self) -> None:
        """Keep what this detection has gathered, which must be complete, for the next one on the same graph."""
        _LAST[self._graph] = _Remembered(self._now, self._row_counts)

    def _copy_unchanged(self, last: _Remembered) -> None:
        """Copy what still holds, renumbered, and take it off what must be read."""
        before = last.gathered
        now = self._now
        now.columns = before.columns

        # `_new_party` goes by earlier party, `_new_ring`, `same` and `unchanged` by earlier ring, and `_new_places` by
        # earlier split. A split that the graph no longer has gets None.
        self._new_party = _parties_now(before.membership, now.membership)
        self._new_ring, same = _rings_now(before.membership, now.membership, self._new_party)
        place_of_fragment = {id(pinned.split.fragment): place for place, pinned in enumerate(now.splits)}
        self._new_places = [place_of_fragment.get(id(pinned.split.fragment)) for pinned in before.splits]

        # A ring with the same parties has changed all the same if its number of rows has, or if a row has expired.
        unchanged = same & (last.row_counts == self._row_counts[self._new_ring])
        for chunk in before.transactions.chunks:
            edges = before.transactions.edges(chunk)
            place = self._new_places[chunk.place]
            gone = edges if place is None else edges[edges["time"] < _expired_before(now.splits[place])]
            unchanged[gone["ring"]] = False
        self.changed[self._new_ring[unchanged]] = False
        self._copy_rows(before.transactions, unchanged, are_dealings=False)

        self.is_new_ring[self._new_ring[same]] = False
        self.is_new_split[[place for place in self._new_places if place is not None]] = False
        now.too_busy[self._new_ring[same & before.too_busy]] = True
        self._copy_rows(before.dealings, same & ~before.too_busy, are_dealings=True)
        if before.sample_rate >= THINNEST_SAMPLE * now.sample_rate:
            self._copy_sample(before)

    def _copy_rows(self, spool: Spool, rings: Mask, *, are_dealings: bool) -> None:
        """Copy from an earlier spool the rows of these earlier rings that have not expired."""
        new_party = np.append(self._new_party, np.int32(NOBODY))  # NOBODY, which is -1, picks the last.
        for chunk in spool.chunks:
            place = self._new_places[chunk.place]
            if place is None:
                continue
            edges = spool.edges(chunk)
            kept = np.flatnonzero(rings[edges["ring"]] & (edges["time"] >= _expired_before(self._now.splits[place])))
            if len(kept):
                kept = kept[np.argsort(self._new_ring[edges["ring"][kept]], kind="stable")]  # A chunk goes by ring.
                edges = edges[kept]
                edges["ring"] = self._new_ring[edges["ring"]]
                edges["source"] = new_party[edges["source"]]
                edges["target"] = new_party[edges["target"]]
                rows = spool.rows(chunk).take(to_arrow(kept))
                self._now.add(Found(place, edges, spool.currencies, rows, are_dealings))

    def _copy_sample(self, before: Gathered) -> None:
        now = self._now
        now.sample_rate = min(now.sample_rate, before.sample_rate)
        for place, is_sampled in zip(self._new_places, before.is_sampled, strict=True):
            if place is not None:
                now.is_sampled[place] = is_sampled
        for part in before.sample:
            if (place := self._new_places[part.place]) is not None:
                is_kept = (part.random_keys < now.sample_rate) & (part.times >= _expired_before(now.splits[place]))
                now.add(part.only(is_kept)._replace(place=place))


def _can_reuse(before: Gathered, now: Gathered) -> bool:
    """Whether the input has the same columns as before, and the same removals of pairs."""
    return before.schema == now.schema and _removal_identities(before) == _removal_identities(now)


def _removal_identities(gathered: Gathered) -> list[int]:
    return [id(pinned.split.fragment) for pinned in gathered.splits if pinned.removes]


def _expired_before(pinned: PinnedSplit) -> int:
    """The time before which the split's rows no longer count, or NO_TIME."""
    window = pinned.split.rules.window
    return NO_TIME if window is None or window.since is None else window.since


def _parties_now(before: RingMembership, now: RingMembership) -> I32:
    """For each earlier party, which party it is now, or NOBODY."""
    return to_numpy(pc.index_in(_party_keys(before), _party_keys(now)).fill_null(NOBODY), np.int32)


def _party_keys(membership: RingMembership) -> pa.Array:
    """Bytes that tell each party from all others, whether ids are integers in one detection and text in the next.

    An account may be a counterparty of many rings, so a counterparty's key also has the least of its ring's members'.
    """
    roles = to_arrow(2 * membership.direction + membership.is_target)
    colon = pa.scalar(b":", pa.large_binary())
    keys = pc.binary_join_element_wise(ids_as_bytes(roles), ids_as_bytes(membership.ids), colon)
    is_member = membership.direction == INSIDE
    if is_member.all():
        return keys
    by_ring = np.lexsort((id_places(keys), membership.ring))  # The keys of members sort before all others.
    least_members = by_ring[np.searchsorted(membership.ring[by_ring], membership.ring)]
    with_ring = pc.binary_join_element_wise(keys, keys.take(to_arrow(least_members)), colon)
    return pc.if_else(to_arrow(is_member), keys, with_ring)


def _rings_now(before: RingMembership, now: RingMembership, new_party: I32) -> tuple[I32, Mask]:
    """For each earlier ring, the ring that its first member is in now, and whether that has the very same parties."""
    _, first_members, old_sizes = np.unique(before.ring, return_index=True, return_counts=True)
    new_sizes = np.bincount(now.ring)
    ring_now = now.ring[new_party]  # It means nothing for NOBODY, whose ring has changed in any case.
    new_ring = ring_now[first_members]
    same = old_sizes == new_sizes[new_ring]
    has_left = (new_party == NOBODY) | (ring_now != new_ring[before.ring])
    same[before.ring[has_left]] = False
    return new_ring, same
