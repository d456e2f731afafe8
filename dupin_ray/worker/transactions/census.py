"""What a live graph knows of the rows inside each ring without reading anything: how many there are, and when.

The driver tells from it which rings have changed since the last detection, and which splits can hold their rows.
"""

import numpy as np

from dupin_ray.base.arrays import I32, I64, U32, Mask, pieces
from dupin_ray.kernels.constants import MISSING
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.worker.editing.ledger import Ledger
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker, broadcasts

LISTS_AT_ONCE = 1 << 12
NO_RING = -1


class RingCensus:
    """Counts the rows from the time `since` on. Each row is counted by the owner of its target."""

    def __init__(self, worker: Worker, membership: RingMembership, since: int) -> None:
        self._worker = worker
        self._since = since
        self._ring_count = int(membership.ring.max()) + 1
        codes = membership.codes_in(worker.part(Store).ids, add=False)
        is_here = codes != MISSING
        self._vertices: U32 = codes[is_here]  # the members that this worker owns, and their rings
        self._vertex_rings: I32 = membership.ring[is_here]
        self._row_rings = np.empty(0, np.int32)  # the rows inside rings, once they are counted
        self._row_times = np.empty(0, np.int64)

    @broadcasts
    def name_members(self) -> tuple[U32, I32]:
        return self._worker.numbers(self._vertices), self._vertex_rings

    def count(self, inbox: list[tuple[U32, I32]]) -> I64:
        """The rows here of each ring."""
        worker = self._worker
        ring_of = np.full(worker.part(Store).span, NO_RING, np.int32)  # by vertex number
        for numbers, their_rings in inbox:
            ring_of[numbers] = their_rings

        rings, times = [self._row_rings], [self._row_times]
        for at in pieces(len(self._vertices), LISTS_AT_ONCE):
            local_targets, sources, row_times = worker.part(Ledger).rows_of(self._vertices[at])
            targets = worker.numbers(local_targets)
            if row_times is None:
                row_times = np.full(len(sources), NO_TIME)
            inside = (ring_of[sources] == ring_of[targets]) & (sources != targets) & (row_times >= self._since)
            rings.append(ring_of[targets[inside]])
            times.append(row_times[inside])
        self._row_rings, self._row_times = np.concatenate(rings), np.concatenate(times)
        return np.bincount(self._row_rings, minlength=self._ring_count)

    def periods_with_rows(self, sought: Mask, oldest: I64, newest: I64) -> Mask:
        """For each period from `oldest` to `newest`, both included, whether a sought ring has a row in it."""
        times = np.sort(self._row_times[sought[self._row_rings]])
        return np.searchsorted(times, newest, side="right") > np.searchsorted(times, oldest, side="left")
