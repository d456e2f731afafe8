"""Adjacency lists that are changed in place. Each has room to grow, and moves to the end when that runs out."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from dupin_ray.base.arrays import I64, U32, U64, Array, starts_of
from dupin_ray.kernels.ingest import edits
from dupin_ray.worker.buffers import grown
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

SLACK = 8  # one part in so many is left free after each list, and again after them all


def keys_of(rows: Array, columns: U32) -> Array:
    return rows.astype(np.uint64) << 32 | columns


def ends_of(keys: U64) -> tuple[U32, U32]:
    return (keys >> 32).astype(np.uint32), keys.astype(np.uint32)


class GrowingLists:
    """The first field holds vertex numbers, even in the gaps. The order within a list means nothing."""

    def __init__(self, worker: Worker, lists: Adjacency, values: list[Array]) -> None:
        self._worker, self.fields = worker, [lists.neighbours, *values]
        self._starts = self._stops = self._rooms = np.zeros(0, np.int64)
        self._count = self._entries = self._end = 0  # of the lists, of what they hold, and of the room that they have
        self._pack(lists.plain[0], lengths := lists.lengths(), lengths)

    def __len__(self) -> int:
        return self._entries

    @property
    def lists(self) -> Adjacency:
        """Valid until the next change."""
        return Adjacency(self._starts[: self._count], self.fields[0][: self._end], ends=self._stops[: self._count])

    def widen(self, vertices: int) -> None:
        """Give new vertices empty lists."""
        self._starts, self._stops, self._rooms = (
            grown(array, vertices, self._count) for array in (self._starts, self._stops, self._rooms)
        )
        self._count = vertices

    def extend(self, rows: U32, *fields: Array) -> None:
        """Append an entry to each of the sorted rows."""
        vertices, bounds = _grouped(rows)
        counts, lengths = np.diff(bounds), self._stops[vertices] - self._starts[vertices]
        full = lengths + counts > self._rooms[vertices]
        rooms = (lengths + counts)[full] * 5 // 4 + 1
        if self._end + rooms.sum() > len(self.fields[0]):
            wanted = (lengths := self.lists.lengths()).copy()
            wanted[vertices] += counts
            self._pack(self._starts[: self._count], lengths, wanted)
        else:
            moved, places = vertices[full], self._end + starts_of(rooms)
            for field in self.fields:
                edits.move(field, self._starts[moved], lengths[full], field, places)
            self._starts[moved], self._stops[moved] = places[:-1], places[:-1] + lengths[full]
            self._rooms[moved], self._end = rooms, int(places[-1])
        places = np.repeat(self._stops[vertices] - bounds[:-1], counts) + np.arange(len(rows))
        for field, values in zip(self.fields, fields, strict=True):
            field[places] = values
        self._stops[vertices] += counts
        self._entries += len(rows)

    def strike(self, rows: U32, places: I64) -> None:
        """Take out the entries at `places`, which are in the sorted rows. The last of each list fill the holes."""
        vertices, bounds = _grouped(rows)
        self._stops[vertices] -= np.diff(bounds)
        shifts = np.repeat(self._stops[vertices] - bounds[:-1], np.diff(bounds))
        is_hole, stays = places < self._stops[rows], np.ones(len(rows), bool)
        stays[(places - shifts)[~is_hole]] = False
        holes, last = places[is_hole], (shifts + np.arange(len(rows)))[stays]
        for field in self.fields:
            field[holes] = field[last]
        self._entries -= len(rows)

    def find(self, keys: U64, span: int) -> I64:
        """For the entries that are among the sorted, distinct pairs: their places, and which pair each is."""
        rows, columns = ends_of(keys)
        (vertices, bounds), lists = _grouped(rows), self.lists.plain

        def search(at: slice, found: I64) -> int:
            marks = np.zeros(span // 32, np.uint32)
            return edits.find(vertices[at], bounds[at.start : at.stop + 1], columns, *lists, marks, found)

        return self.scan(vertices, search)

    def scan(self, vertices: U32, search: Callable[[slice, I64], int]) -> I64:
        """Share a search of the vertices' lists among the threads, and join what they find."""
        work, threads = starts_of(self._stops[vertices] - self._starts[vertices]), self._worker.threads
        cuts = [*np.searchsorted(work, work[-1] * np.arange(threads) // threads).tolist(), len(vertices)]

        def share(at: slice) -> I64:
            found = np.empty((work[at.stop] - work[at.start], 2), np.int64)  # of which few pages are ever touched
            return found[: search(at, found)]

        return np.concatenate(self._worker.map(share, [slice(*ends) for ends in pairwise(cuts)])).T

    def renumber(self, kept: U32, numbers: U32) -> None:
        """Keep the lists of some vertices, and give each neighbour v the number numbers[v]."""
        edits.look_up(numbers, self.lists.neighbours, self.fields[0])
        self._pack(self._starts[kept], lengths := self.lists.lengths()[kept], lengths)

    def _pack(self, starts: I64, lengths: I64, wanted: I64) -> None:
        """Lay all the lists out anew, a field at a time."""
        self._rooms = wanted + wanted // SLACK
        places = starts_of(self._rooms)
        self._count, self._entries, self._end = len(starts), int(lengths.sum()), int(places[-1])
        cuts = [*np.searchsorted(places, self._end * np.arange(64) // 64).tolist(), self._count]

        def moved(field: Array) -> Array:
            out = np.zeros(self._end + self._end // SLACK, field.dtype)
            shares = (slice(*ends) for ends in pairwise(cuts))
            self._worker.map(lambda at: edits.move(field, starts[at], lengths[at], out, places[at]), shares)
            return out

        for i in range(len(self.fields)):
            self.fields[i] = moved(self.fields[i])
        self._starts, self._stops = places[:-1], places[:-1] + lengths


def _grouped(rows: U32) -> tuple[U32, I64]:
    """The distinct values of a sorted array, and the bounds of each one's run."""
    firsts = np.flatnonzero(np.diff(rows, prepend=~rows[:1]))
    return rows[firsts], np.append(firsts, len(rows))
