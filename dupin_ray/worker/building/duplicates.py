"""`--row-id` within one load: finding the rows that were delivered twice.

Each row has two 64-bit *fingerprints*, one of its id (OF_ID) and one of all its values (OF_ROW). An `Inquirer` sends
them to the worker that owns the id. That worker's `SeenRows` answers with a *verdict*: NEW_ROW, REPEATED_ROW, or
DIFFERING_ROW for a row that has the id of an earlier one but other values.

A row with several targets is judged edge by edge. Only its first edge bears its id, so that the others are not taken
for rows that differ from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, U8, U64, starts_of, to_numpy
from dupin_ray.kernels.constants import NEW_ROW
from dupin_ray.kernels.ingest import duplicates, hashing
from dupin_ray.kernels.ingest.duplicates import OF_ID, OF_ROW
from dupin_ray.read.parsing import values
from dupin_ray.read.table.rows import Rows
from dupin_ray.worker.buffers import Pile, Scratch
from dupin_ray.worker.graph.ids import Keys, from_arrow, salt_of
from dupin_ray.worker.worker import Worker

SHARDS = 16  # the hash tables on each worker, which its threads fill side by side, and which grow one at a time
FULLEST = 0.75  # the share of a table's slots that may be in use
LEAST_GROWTH, MOST_GROWTH = 1.5, 8  # a table that grows makes room for so many times the rows that it needs now
NULL_TAG = 0x7E  # the tag of a null. No id has it, since none is both PREFIXED and DASHED


def fingerprints(rows: Rows, ends: Sequence[Keys], secret: U64, out: U64) -> None:
    """Write the fingerprints of a batch's n edges in `out`, of shape (n, 2). Both are 0 for a row without an id.

    `ends` has the keys of the edges' sources, and those of their targets.
    """
    assert rows.row_id is not None
    sums = np.zeros((len(out), 2), np.uint64)
    columns = [_keys_of(rows.row_id, secret), *ends]
    columns += [_keys_of(column, secret) for column in rows.compared]
    for place, keys in enumerate(columns):
        salt = salt_of(secret, f"column {place}", duplicates.SALT_WORDS)
        duplicates.absorb(keys.low, keys.high, keys.tags, salt, sums)
        if place == 0:  # So far the sums have only the row's id.
            duplicates.finish(sums, OF_ID, out)
    duplicates.finish(sums, OF_ROW, out)
    if rows.first_edge is not None:  # A further edge has its whole fingerprint in place of an id.
        out[:, OF_ID] = np.where(rows.first_edge, out[:, OF_ID], out[:, OF_ROW])
    without_id = values.nulls(rows.row_id)
    if without_id is not None:
        out[without_id] = 0


def _keys_of(column: pa.Array, secret: U64) -> Keys:
    """Keys that are equal just where the values are. A column has ids, weights or times, and may have nulls."""
    column = values.plain(column)
    if pa.types.is_floating(column.type):
        numbers = to_numpy(column, np.float64) + 0.0  # This makes a copy, in which -0 is 0.
        numbers[np.isnan(numbers)] = np.nan  # Every NaN gets the same bits.
        keys = Keys(low=numbers.view(np.uint64), high=None, tags=np.zeros(len(column), np.uint8))
    else:
        keys = from_arrow(column, side=0, secret=secret)
    is_null = values.nulls(column)
    if is_null is None:
        return keys
    return Keys(  # Arrow may have any bytes under a null, so the products make its words 0.
        low=keys.low * ~is_null,
        high=None if keys.high is None else keys.high * ~is_null,
        tags=np.where(is_null, np.uint8(NULL_TAG), keys.tags),
    )


@dataclass(frozen=True)
class Inquiry:
    """The fingerprints that one thread sends one worker in a wave. Shard s has prints[bounds[s]:bounds[s + 1]]."""

    prints: U64
    bounds: I64


class Inquirer:
    """Sends one thread's fingerprints to the owners of the rows' ids, and puts the verdicts back in order."""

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

    def verdicts(self, answers: list[U8]) -> U8:
        """The verdict on each row of the last `ask`, from the workers' answers by rank. A row without an id is new."""
        verdicts = np.full(self._row_count, NEW_ROW, np.uint8)
        hashing.scatter(self._places, np.concatenate(answers), verdicts)
        return verdicts


class SeenRows:
    """Remembers the fingerprints of the rows whose ids this worker owns, in SHARDS hash tables."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._tables = [np.zeros((0, 2), np.uint64)] * SHARDS
        self._counts = [0] * SHARDS  # the slots in use

    def judge(self, inquiries: list[Inquiry], share_read: float) -> list[U8]:
        """Return the verdicts on each inquiry's rows, and remember the rows.

        `share_read` is roughly the share of the input that has come so far, from 0 to 1.
        """
        verdicts = [np.empty(len(inquiry.prints), np.uint8) for inquiry in inquiries]

        def judge_shard(shard: int) -> None:
            ranges = [slice(inquiry.bounds[shard], inquiry.bounds[shard + 1]) for inquiry in inquiries]
            arriving = sum(at.stop - at.start for at in ranges)
            self._reserve(shard, self._counts[shard] + arriving, share_read)
            for inquiry, answer, at in zip(inquiries, verdicts, ranges, strict=True):
                self._counts[shard] += duplicates.admit(inquiry.prints[at], self._tables[shard], answer[at])

        self._worker.map(judge_shard, range(SHARDS))
        return verdicts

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
