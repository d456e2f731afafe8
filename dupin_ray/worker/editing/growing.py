"""Adjacency lists that are changed in place. Each has room to grow, and moves behind the others when that runs out.

A pair is the local index of a holder and the vertex number of a neighbour. It is sorted by one integer key, with the
holder above the neighbour. `places` index the arrays that hold all the lists.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U32, U64, Array, starts_of
from dupin_ray.kernels.ingest import edits
from dupin_ray.worker.buffers import gather, grown
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

SLACK = 8  # 1/SLACK of its length is left free after each list, and again after them all
MOVED_SLACK = 4  # likewise after a list that has had to move
PACKING_SHARES = 64  # the work of laying out all lists anew is cut into so many shares for the threads


def keys_of(holders: Array, neighbours: U32) -> Array:
    """The key of each pair: its holder in the high 32 bits, and its neighbour in the low."""
    return holders.astype(np.uint64) << 32 | neighbours


def holders_in(keys: U64) -> U32:
    return (keys >> 32).astype(np.uint32)


def neighbours_in(keys: U64) -> U32:
    return keys.astype(np.uint32)


class Matches(NamedTuple):
    """The entries that a search found, in the order of their holders."""

    places: I64
    which: I64  # from `find`, the index of each one's key. From `scan`, what the kernel wrote, such as its holder


class GrowingLists:
    """Vertex u's entries are at the places from _starts[u] to _stops[u], within a room of _rooms[u] places.

    An entry has a neighbour, and a value in each of the named arrays `values`. The order within a list means nothing.
    Even the places in the gaps hold valid vertex numbers, so that `neighbours` can be renumbered whole.

    It starts in the memory of `lists`, which have no gaps, and of `values`, which go with `lists.neighbours`. No list
    has room to spare until `leave_room` is called, or the first one has to grow.
    """

    def __init__(self, worker: Worker, lists: Adjacency, values: Mapping[str, Array]) -> None:
        self._worker = worker
        self.neighbours, self.values = lists.neighbours, dict(values)
        self._count = len(lists.stops)  # how many lists there are. The next three arrays may be longer
        self._starts = lists.offsets[: self._count].astype(np.int64)
        self._stops = lists.stops.astype(np.int64)
        self._rooms = self._stops - self._starts
        self._entries = len(lists)  # how many entries the lists hold
        self._free_from = len(lists)  # where the last room stops, after which the arrays are free

    def leave_room(self) -> None:
        """Copy the lists to new arrays, with some room after each, so that the next batch need not."""
        lengths = self.lists.lengths()
        self._pack(self._starts[: self._count], lengths, wanted=lengths)

    def __len__(self) -> int:
        return self._entries

    @property
    def lists(self) -> Adjacency:
        """The lists as an Adjacency, without their values. It shares their memory, and lasts until they change."""
        return Adjacency(
            self._starts[: self._count], self.neighbours[: self._free_from], list_stops=self._stops[: self._count]
        )

    def lengths(self, vertices: U32) -> I64:
        return self._stops[vertices] - self._starts[vertices]

    def entries(self, vertices: U32, name: str | None = None) -> Array:
        """The vertices' neighbours, or with `name` their entries' values of that name, one list after the other."""
        field = self.neighbours if name is None else self.values[name]
        _, gathered = gather(field, self._starts[vertices], self.lengths(vertices))
        return gathered

    def widen(self, count: int) -> None:
        """Give new vertices empty lists, so that there are `count` in all."""
        self._starts = grown(self._starts, count, self._count)
        self._stops = grown(self._stops, count, self._count)
        self._rooms = grown(self._rooms, count, self._count)
        self._count = count

    def extend(self, holders: U32, neighbours: U32, values: Mapping[str, Array]) -> None:
        """Append entries to their lists. `holders` must be sorted, and `values` must have every named array."""
        vertices, counts = _distinct_counts(holders)
        self._make_room(vertices, counts)
        places = _ranges(self._stops[vertices], counts)
        self.neighbours[places] = neighbours
        for name, field in self.values.items():
            field[places] = values[name]
        self._stops[vertices] += counts
        self._entries += len(holders)

    def strike(self, holders: U32, places: I64) -> None:
        """Take out the entries at the distinct `places`. holders[i] has places[i] in its list, and `holders` is sorted.

        A list that loses k entries gives up its last k places. The entries of that tail that stay move to the holes
        that the others leave before it.
        """
        vertices, counts = _distinct_counts(holders)
        self._stops[vertices] -= counts
        tails = _ranges(self._stops[vertices], counts)
        is_in_tail = places >= self._stops[holders]
        # tails[i] and places[i] are in the same list, and a tail's places are consecutive. So if places[i] is in the
        # tail, it stands places[i] - tails[i] further on than i in `tails`.
        index_in_tails = np.arange(len(holders)) + places - tails
        stays = np.ones(len(tails), bool)
        stays[index_in_tails[is_in_tail]] = False
        holes = places[~is_in_tail]
        fillers = tails[stays]
        for field in self._fields():
            field[holes] = field[fillers]
        self._entries -= len(holders)

    def find(self, keys: U64, span: int) -> Matches:
        """Find every entry whose pair is among the sorted, distinct `keys`.

        A bitmap of span // 32 words must cover every vertex number.
        """
        vertices, counts = _distinct_counts(holders_in(keys))
        bounds = starts_of(counts)
        sought = neighbours_in(keys)
        starts, stops, neighbours = self.lists.arrays

        def search(at: slice, found: I64) -> int:
            bitmap = np.zeros(span // 32, np.uint32)
            own_bounds = bounds[at.start : at.stop + 1]
            return edits.find(vertices[at], own_bounds, sought, starts, stops, neighbours, bitmap, found)

        return self.scan(vertices, search)

    def scan(self, vertices: U32, search: Callable[[slice, I64], int]) -> Matches:
        """Share a search of the vertices' lists among the threads.

        `search(at, found)` runs a kernel on vertices[at]. It writes the two fields of `Matches` for each match in a row
        of `found`, and returns how many it wrote.
        """
        entries_before = starts_of(self.lengths(vertices))

        def search_share(at: slice) -> I64:
            most = entries_before[at.stop] - entries_before[at.start]
            found = np.empty((most, 2), np.int64)  # Few of its pages are ever touched.
            return found[: search(at, found)]

        found = np.concatenate(self._worker.map(search_share, _even_shares(entries_before, self._worker.threads)))
        return Matches(places=found[:, 0], which=found[:, 1])

    def renumber(self, kept: U32, numbers: U32) -> None:
        """Keep only the lists of `kept`, with kept[i] as vertex i, and replace each neighbour v by numbers[v]."""
        edits.look_up(numbers, self.neighbours[: self._free_from], self.neighbours)
        lengths = self.lengths(kept)
        self._pack(self._starts[kept], lengths, wanted=lengths)

    def _fields(self) -> list[Array]:
        """Every array that has a value for each place."""
        return [self.neighbours, *self.values.values()]

    def _make_room(self, vertices: U32, counts: I64) -> None:
        """Let the list of each vertices[i] take counts[i] more entries.

        The lists that lack the room move to the free part of the arrays. If that is too small, all are laid out anew.
        """
        lengths = self.lengths(vertices)
        is_full = lengths + counts > self._rooms[vertices]
        moved = vertices[is_full]
        wanted = (lengths + counts)[is_full]
        rooms = wanted + wanted // MOVED_SLACK + 1
        if self._free_from + rooms.sum() > len(self.neighbours):
            all_lengths = self.lists.lengths()
            all_wanted = all_lengths.copy()
            all_wanted[vertices] += counts
            self._pack(self._starts[: self._count], all_lengths, wanted=all_wanted)
            return
        places = self._free_from + starts_of(rooms)
        for field in self._fields():
            edits.move(field, self._starts[moved], lengths[is_full], field, places)
        self._starts[moved] = places[:-1]
        self._stops[moved] = places[:-1] + lengths[is_full]
        self._rooms[moved] = rooms
        self._free_from = int(places[-1])

    def _pack(self, starts: I64, lengths: I64, wanted: I64) -> None:
        """Copy the lists that are at `starts` to new arrays, each with room for `wanted` entries and some slack."""
        self._rooms = wanted + wanted // SLACK
        places = starts_of(self._rooms)
        self._count = len(starts)
        self._entries = int(lengths.sum())
        self._free_from = int(places[-1])
        shares = _even_shares(places, PACKING_SHARES)

        def packed(field: Array) -> Array:
            out = np.zeros(self._free_from + self._free_from // SLACK, field.dtype)
            self._worker.map(lambda at: edits.move(field, starts[at], lengths[at], out, places[at]), shares)
            return out

        # The arrays are replaced one at a time, so that only one is ever held twice.
        self.neighbours = packed(self.neighbours)
        for name in self.values:
            self.values[name] = packed(self.values[name])
        self._starts, self._stops = places[:-1], places[:-1] + lengths


def _distinct_counts(holders: U32) -> tuple[U32, I64]:
    """The distinct values of a sorted array, and how often each occurs."""
    is_first = np.ones(len(holders), bool)
    is_first[1:] = holders[1:] != holders[:-1]
    firsts = np.flatnonzero(is_first)
    return holders[firsts], np.diff(firsts, append=len(holders))


def _ranges(starts: I64, counts: I64) -> I64:
    """The counts[i] integers from starts[i] on, for each i in turn."""
    bounds = starts_of(counts)
    return np.repeat(starts - bounds[:-1], counts) + np.arange(bounds[-1])


def _even_shares(work_before: I64, shares: int) -> list[slice]:
    """Cut n items into slices of about equal work, given the n + 1 running totals of their work."""
    cuts = np.searchsorted(work_before, work_before[-1] * np.arange(shares) // shares).tolist()
    return [slice(start, stop) for start, stop in pairwise([*cuts, len(work_before) - 1])]
