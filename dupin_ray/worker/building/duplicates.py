"""`--row-id` within one load: finding the duplicates, wave by wave, among rows that any worker may have read.

An `Inquirer` sends each row's two fingerprints, which `worker/row_ids.py` makes, to the worker that owns the row's id.
That worker's `SeenRows` answers with a status: NEW_ROW, DUPLICATE_ROW for a duplicate, or DIFFERING_ROW for a row that
has the id of an earlier one but other values.
"""

from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import I64, U8, U64, starts_of
from dupin_ray.kernels.constants import NEW_ROW
from dupin_ray.kernels.ingest import duplicates, hashing
from dupin_ray.worker.buffers import Pile, Scratch
from dupin_ray.worker.worker import Worker

SHARDS = 16  # the hash tables on each worker, which its threads fill side by side, and which grow one at a time
FULLEST = 0.75  # the share of a table's slots that may be in use
LEAST_GROWTH, MOST_GROWTH = 1.5, 8  # a table that grows makes room for so many times the rows that it needs now


@dataclass(frozen=True)
class Inquiry:
    """The fingerprints that one thread sends one worker in a wave. Shard s has prints[bounds[s]:bounds[s + 1]]."""

    prints: U64
    bounds: I64


class Inquirer:
    """Sends one thread's fingerprints to the owners of the rows' ids, and puts the statuses back in order."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._scratch = Scratch()

    def ask(self, prints: U64) -> list[Inquiry]:
        """Return an inquiry for each worker, from a wave's (n, 2) fingerprints. They last until the next wave."""
        counts = np.zeros(self._workers * SHARDS, np.int64)  # by rank, and then by shard
        duplicates.count_by_shard(prints, counts)
        starts = starts_of(counts)
        sent = starts[-1]  # the rows that have an id
        ordered = self._scratch("prints", 2 * sent, np.uint64).reshape(-1, 2)
        self._places = self._scratch("places", sent, np.uint32)  # the index in `prints` of each row of `ordered`
        self._row_count = len(prints)
        duplicates.sort_by_shard(prints, starts[:-1].copy(), ordered, self._places)
        inquiries = []
        for rank in range(self._workers):
            bounds = starts[rank * SHARDS : (rank + 1) * SHARDS + 1]
            inquiries.append(Inquiry(ordered[bounds[0] : bounds[-1]], bounds - bounds[0]))
        return inquiries

    def statuses(self, answers: list[U8]) -> U8:
        """The status of each row of the last `ask`, from the workers' answers by rank. A row without an id is new."""
        statuses = np.full(self._row_count, NEW_ROW, np.uint8)
        hashing.scatter(self._places, np.concatenate(answers), statuses)
        return statuses


class SeenRows:
    """Remembers the fingerprints of the rows whose ids this worker owns, in SHARDS hash tables."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._tables = [np.zeros((0, 2), np.uint64)] * SHARDS
        self._counts = [0] * SHARDS  # the slots in use

    def judge(self, inquiries: list[Inquiry], share_read: float) -> list[U8]:
        """Return the statuses of each inquiry's rows, and remember the rows.

        `share_read` is roughly the share of the input that has come so far, from 0 to 1.
        """
        statuses = [np.empty(len(inquiry.prints), np.uint8) for inquiry in inquiries]

        def judge_shard(shard: int) -> None:
            ranges = [slice(inquiry.bounds[shard], inquiry.bounds[shard + 1]) for inquiry in inquiries]
            arriving = sum(at.stop - at.start for at in ranges)
            self._reserve(shard, self._counts[shard] + arriving, share_read)
            for inquiry, answer, at in zip(inquiries, statuses, ranges, strict=True):
                self._counts[shard] += duplicates.admit(inquiry.prints[at], self._tables[shard], answer[at])

        self._worker.map(judge_shard, range(SHARDS))
        return statuses

    def _reserve(self, shard: int, rows: int, share_read: float) -> None:
        """Let a shard hold so many rows. If it must grow, it makes room for what the unread input may bring."""
        if rows <= FULLEST * len(self._tables[shard]):
            return
        likely_growth = 1.1 / share_read if share_read else LEAST_GROWTH  # with a tenth to spare
        growth = min(max(likely_growth, LEAST_GROWTH), MOST_GROWTH)
        slots = int(growth * rows / FULLEST) + 1
        pile = Pile(np.uint64)  # Its pages go back to the system as soon as it is outgrown.
        pile.reserve(2 * slots)
        table = pile.array[: 2 * slots].reshape(slots, 2)
        duplicates.move_entries(self._tables[shard], table)
        self._tables[shard] = table
