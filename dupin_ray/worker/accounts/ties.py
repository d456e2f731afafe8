"""A worker's part in `explain`: one account's rows in a live graph, summed up by the accounts at their other ends.

The relay `send`, `sum_up` brings all its rows with one neighbour to that neighbour's owner.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, U32, Array, Mask, concatenated, to_arrow
from dupin_ray.kernels.constants import MISSING
from dupin_ray.read.table.rows import VertexList
from dupin_ray.worker.accounts.links import Period
from dupin_ray.worker.bitmaps import bitmap_of
from dupin_ray.worker.graph.fixed_point import to_floats
from dupin_ray.worker.graph.naming import id_columns
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.transactions.census import rows_touching
from dupin_ray.worker.transactions.membership import INSIDE, RingMembership
from dupin_ray.worker.worker import Worker

MAIN_NEIGHBOURS = 10


class _Rows(NamedTuple):
    """Some of the account's rows."""

    neighbours: U32
    is_incoming: Mask
    times: I64
    is_counted: Mask  # false for the further edges of a row with several targets


class RowTally(NamedTuple):
    """The account's rows in the window, or in the past. `times` has the earliest and the latest, if there is a row."""

    rows_in: int
    rows_out: int
    neighbours: int
    times: list[int]


class Summed(NamedTuple):
    """What one worker knows of the account's rows."""

    window: RowTally
    past: RowTally
    loops: int  # in the window
    # For each ring, the account's links in the window to members, its links to any party, and its rows with those.
    by_ring: I64
    main: list[dict[str, Any]]  # the busiest neighbours here, each with a `key` that breaks ties


class Ties:
    """`period` is None if all rows are the window's."""

    def __init__(
        self,
        worker: Worker,
        membership: RingMembership,
        known: Sequence[VertexList],
        benign: VertexList | None,
        period: Period | None,
    ) -> None:
        self._worker = worker
        self._store = store = worker.part(Store)
        self._period = period
        self._known = self._listed(known)
        self._benign = self._listed([benign] if benign else [])
        self._ring_count = int(membership.ring.max(initial=-1)) + 1

        # These go by the parties that are here. One that both pays a ring and is paid by it is kept once.
        codes = membership.codes_in(store.ids, add=False)
        _, firsts = np.unique(membership.ring.astype(np.int64) << 32 | codes, return_index=True)
        self._parties = firsts[codes[firsts] != MISSING]
        self._vertices = codes[self._parties]
        self._rings = membership.ring[self._parties]
        self._is_member = membership.direction[self._parties] == INSIDE

    def find(self, listed: VertexList) -> list[dict[str, Any]]:
        """Describe the vertices here that the list names, each with its `number` and its places among the `parties`."""
        _, vertices = self._store.find(listed)
        return [
            account | {"number": number, "parties": self._parties[self._vertices == vertex].tolist()}
            for account, vertex, number in zip(
                self._described(vertices), vertices, self._worker.numbers(vertices).tolist(), strict=True
            )
        ]

    def number_of(self, party: int) -> list[int]:
        """The party's vertex number, if it is here."""
        return list(self._worker.numbers(self._vertices[self._parties == party]).tolist())

    def send(self, number: int) -> list[_Rows]:
        """Send each row here of the vertex with this number to the owner of its other end."""
        self._number = number
        touching = rows_touching(self._worker, np.array([number], np.uint32))
        is_incoming = touching.targets == number
        neighbours = np.where(is_incoming, touching.sources, touching.targets)
        rows = _Rows(neighbours, is_incoming, touching.times, is_incoming | touching.is_first_edge)
        return [_Rows._make(column[places] for column in rows) for places in self._worker.by_owner(neighbours)]

    def sum_up(self, inbox: list[_Rows]) -> Summed:
        rows = concatenated(inbox)
        in_window, in_past = np.ones(len(rows.times), bool), np.zeros(len(rows.times), bool)
        if self._period:
            in_window = rows.times >= self._period.since
            in_past = ~in_window & (rows.times >= self._period.past_from)
        is_loop = rows.neighbours == self._number
        loops = int(np.count_nonzero(is_loop & in_window))
        in_window &= ~is_loop
        in_past &= ~is_loop

        neighbours = self._worker.own_vertices(rows.neighbours)

        def by_vertex(chosen: Mask) -> I64:
            return np.bincount(neighbours[chosen], minlength=len(self._store.ids))

        counts = {
            "rows_in": by_vertex(in_window & rows.is_incoming),
            "rows_out": by_vertex(in_window & ~rows.is_incoming),
            "past_rows": by_vertex(in_past),
        }
        window_rows = counts["rows_in"] + counts["rows_out"]
        with_parties = window_rows[self._vertices]
        measures = (self._is_member & (with_parties > 0), with_parties > 0, with_parties)
        by_ring = np.stack([np.bincount(self._rings, measure, self._ring_count) for measure in measures], axis=1)
        main = self._main(np.unique(neighbours[in_window | in_past]), window_rows, counts)
        return Summed(_tally(rows, in_window), _tally(rows, in_past), loops, by_ring.astype(np.int64), main)

    def members_of(self, ring: int) -> U32:
        """The vertex numbers of the ring's members that are here."""
        return self._worker.numbers(self._vertices[self._is_member & (self._rings == ring)])

    def weight_into(self, number: int, members: U32) -> float:
        """What the vertex would add to these `members` in the Store's view, its prior included. Its owner tells."""
        vertices = self._worker.own_vertices(np.array([number], np.uint32))
        view = self._store.view
        weight = 0.0 if view.vertex_weights is None else float(view.vertex_weights[vertices].sum())
        total = 0
        for half in view.halves:
            ends, weights = half.inside(self._worker, vertices, bitmap_of(self._store.span, members))
            total += len(ends) if weights is None else int(weights.sum())
        scale = 0 if view.once.weights is None else view.once.scale
        return weight + float(to_floats(np.array([total]), scale)[0])

    def _main(self, neighbours: U32, window_rows: I64, counts: dict[str, I64]) -> list[dict[str, Any]]:
        """The neighbours with the most rows in the window. Members and known accounts go first among equals."""
        ids = self._store.ids.ids(neighbours)
        is_marked = np.isin(neighbours, np.append(self._known, self._vertices[self._is_member]))
        keys: list[Array] = [-window_rows[neighbours], ~is_marked, -counts["past_rows"][neighbours], ids.keys, ids.tags]
        first = np.lexsort(keys[::-1])[:MAIN_NEIGHBOURS]
        return [
            account
            | {name: int(count[neighbours[place]]) for name, count in counts.items()}
            | {"key": tuple(int(key[place]) for key in keys)}
            for account, place in zip(self._described(neighbours[first]), first, strict=True)
        ]

    def _described(self, vertices: U32) -> list[dict[str, Any]]:
        """The id of each local vertex, the ring of which it is a member, and whether it is known or benign."""
        columns = id_columns(*self._store.named(vertices), self._store.layout)
        columns["known"] = to_arrow(np.isin(vertices, self._known))
        columns["benign"] = to_arrow(np.isin(vertices, self._benign))
        accounts = pa.Table.from_arrays(list(columns.values()), list(columns)).to_pylist()
        for account, vertex in zip(accounts, vertices, strict=True):
            rings = self._rings[self._is_member & (self._vertices == vertex)]
            account["ring"] = int(rings[0]) + 1 if len(rings) else None
        return accounts

    def _listed(self, lists: Sequence[VertexList]) -> U32:
        """The local vertices that any of the lists names."""
        return np.concatenate([np.empty(0, np.uint32), *(self._store.find(listed)[1] for listed in lists)])


def _tally(rows: _Rows, chosen: Mask) -> RowTally:
    times = rows.times[chosen]
    counted = chosen & rows.is_counted
    return RowTally(
        rows_in=int(np.count_nonzero(counted & rows.is_incoming)),
        rows_out=int(np.count_nonzero(counted & ~rows.is_incoming)),
        neighbours=len(np.unique(rows.neighbours[chosen])),
        times=[int(times.min()), int(times.max())] if len(times) else [],
    )
