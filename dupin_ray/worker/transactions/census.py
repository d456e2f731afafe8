"""What a live graph knows of the rows inside each ring without reading anything: how many there are, and when.

The driver tells from it which rings have changed since the last detection, and which splits can hold their rows.
A ring is a place in the result's list of rings, from 0. A count is the relay `name_members`, `count`.
"""

import numpy as np

from dupin_ray.base.arrays import I32, I64, U32, Mask, pieces
from dupin_ray.kernels.constants import MISSING
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.worker.editing.ledger import Ledger
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker, broadcasts

LISTS_AT_ONCE = 1 << 12  # The rows of so many targets are copied out of the Ledger at a time.
NO_RING = -1


class RingCensus:
    """Counts the rows from the time `since` on. Each row is counted by the owner of its target."""

    def __init__(self, worker: Worker, membership: RingMembership, since: int) -> None:
        self._worker = worker
        self._since = since
        self._ring_count = int(membership.ring.max()) + 1
        local_indices = membership.codes_in(worker.part(Store).ids, add=False)
        is_here = local_indices != MISSING
        # The members that this worker owns, and their rings.
        self._vertices: U32 = local_indices[is_here]
        self._vertex_rings: I32 = membership.ring[is_here]
        # The ring and the time of each row here that is inside a ring, which `count` finds.
        self._row_rings = np.empty(0, np.int32)
        self._row_times = np.empty(0, np.int64)

    @broadcasts
    def name_members(self) -> tuple[U32, I32]:
        """Tell every worker the vertex numbers of the members here, and their rings."""
        return self._worker.numbers(self._vertices), self._vertex_rings

    def count(self, inbox: list[tuple[U32, I32]]) -> I64:
        """For each ring, how many rows in this worker's Ledger join two different members of it."""
        worker = self._worker
        ring_of = np.full(worker.part(Store).span, NO_RING, np.int32)  # by vertex number
        for numbers, their_rings in inbox:
            ring_of[numbers] = their_rings

        # The lists start with empty arrays, so that they can be joined even if this worker owns no member.
        rings = [self._row_rings]
        times = [self._row_times]
        for at in pieces(len(self._vertices), LISTS_AT_ONCE):
            local_targets, sources, row_times = worker.part(Ledger).rows_of(self._vertices[at])
            targets = worker.numbers(local_targets)
            if row_times is None:
                row_times = np.full(len(sources), NO_TIME)
            inside = (ring_of[sources] == ring_of[targets]) & (sources != targets) & (row_times >= self._since)
            rings.append(ring_of[targets[inside]])
            times.append(row_times[inside])
        self._row_rings = np.concatenate(rings)
        self._row_times = np.concatenate(times)
        return np.bincount(self._row_rings, minlength=self._ring_count)

    def periods_with_rows(self, sought: Mask, oldest: I64, newest: I64) -> Mask:
        """For each i, whether a `sought` ring has a row here with a time from oldest[i] to newest[i], both included.

        `count` must have run.
        """
        times = np.sort(self._row_times[sought[self._row_rings]])
        return np.searchsorted(times, newest, side="right") > np.searchsorted(times, oldest, side="left")
