"""`--row-id` within one load. Each row's fingerprints go to the worker that owns its id, which knows if it is a repeat.

A row with several targets is judged edge by edge. Only its first edge bears its id, so that the others are not taken
for rows that differ from it. `kernels/ingest/repeats.py` describes the fingerprints.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, U8, U64, starts_of, to_numpy
from dupin_ray.kernels.constants import NEW_ROW
from dupin_ray.kernels.ingest import hashing, repeats
from dupin_ray.kernels.ingest.repeats import OF_ID, OF_ROW
from dupin_ray.read.table import values
from dupin_ray.read.table.rows import Rows
from dupin_ray.worker.buffers import Pile, Scratch
from dupin_ray.worker.graph.ids import Keys, from_arrow, salt_of
from dupin_ray.worker.worker import Worker

SHARDS = 16  # tables on each worker, which its threads fill side by side, and which grow one at a time
FULLEST = 0.75  # the share of a table's slots that may be in use
LEAST_GROWTH, MOST_GROWTH = 1.5, 8  # of a table at one time
NULL_TAG = 0x7E  # which no id has


def fingerprints(rows: Rows, ends: Sequence[Keys], secret: U64, out: U64) -> None:
    """Write the (n, 2) fingerprints of a batch's edges. `ends` has the keys of each edge's source and target."""
    assert rows.row_id is not None
    sums = np.zeros((len(out), 2), np.uint64)
    columns = [_keys_of(rows.row_id, secret), *ends, *(_keys_of(column, secret) for column in rows.compared)]
    for place, keys in enumerate(columns):
        repeats.absorb(keys.low, keys.high, keys.tags, salt_of(secret, f"column {place}", repeats.SALT_WORDS), sums)
        if place == 0:
            repeats.finish(sums, OF_ID, out)
    repeats.finish(sums, OF_ROW, out)
    if rows.first_edge is not None:
        out[:, OF_ID] = np.where(rows.first_edge, out[:, OF_ID], out[:, OF_ROW])
    if (without_id := values.nulls(rows.row_id)) is not None:
        out[without_id] = 0


def _keys_of(column: pa.Array, secret: U64) -> Keys:
    """Keys that are equal just where the values are. A column has ids, weights or times, and may have nulls."""
    column = values.plain(column)
    if pa.types.is_floating(column.type):
        numbers = to_numpy(column, np.float64) + 0.0  # which makes -0 into 0
        numbers[np.isnan(numbers)] = np.nan
        keys = Keys(numbers.view(np.uint64), None, np.zeros(len(column), np.uint8))
    else:
        keys = from_arrow(column, 0, secret)
    if (is_null := values.nulls(column)) is None:
        return keys
    high = None if keys.high is None else keys.high * ~is_null
    return Keys(keys.low * ~is_null, high, np.where(is_null, np.uint8(NULL_TAG), keys.tags))


@dataclass(frozen=True)
class Inquiry:
    """The fingerprints that one thread sends one worker in a wave. Table t's are from bounds[t] to bounds[t + 1]."""

    prints: U64
    bounds: I64


class Inquirer:
    """One thread's side of the exchange."""

    def __init__(self, workers: int) -> None:
        self._workers, self._scratch = workers, Scratch()

    def ask(self, prints: U64) -> list[Inquiry]:
        """Sort a wave's fingerprints by worker and table. The inquiries last until the next wave."""
        counts = np.zeros(self._workers * SHARDS, np.int64)
        repeats.count_by_shard(prints, counts)
        starts = starts_of(counts)
        ordered = self._scratch("prints", 2 * starts[-1], np.uint64).reshape(-1, 2)
        self._places = self._scratch("places", starts[-1], np.uint32)
        self._rows = len(prints)
        repeats.sort_by_shard(prints, starts[:-1].copy(), ordered, self._places)
        shares = (starts[rank * SHARDS : (rank + 1) * SHARDS + 1] for rank in range(self._workers))
        return [Inquiry(ordered[bounds[0] : bounds[-1]], bounds - bounds[0]) for bounds in shares]

    def verdicts(self, answers: list[U8]) -> U8:
        """From each worker's answer, what each row of the wave is. A row without an id is new."""
        verdicts = np.full(self._rows, NEW_ROW, np.uint8)
        hashing.scatter(self._places, np.concatenate(answers), verdicts)
        return verdicts


class SeenRows:
    """The fingerprints of the rows so far whose ids this worker owns."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._tables = [np.zeros((0, 2), np.uint64)] * SHARDS
        self._counts = [0] * SHARDS

    def judge(self, inquiries: list[Inquiry], share_read: float) -> list[U8]:
        """Say what each row is, and remember it. `share_read` is roughly how much of the input has come so far."""
        verdicts = [np.empty(len(inquiry.prints), np.uint8) for inquiry in inquiries]

        def judge_shard(shard: int) -> None:
            spans = [slice(*inquiry.bounds[shard : shard + 2]) for inquiry in inquiries]
            self._reserve(shard, self._counts[shard] + sum(at.stop - at.start for at in spans), share_read)
            for inquiry, own, at in zip(inquiries, verdicts, spans, strict=True):
                self._counts[shard] += repeats.admit(inquiry.prints[at], self._tables[shard], own[at])

        self._worker.map(judge_shard, range(SHARDS))
        return verdicts

    def _reserve(self, shard: int, rows: int, share_read: float) -> None:
        """A table that must grow makes room for what the rest of the input seems likely to bring, within limits."""
        if rows <= FULLEST * len(self._tables[shard]):
            return
        growth = min(max(1.1 / share_read, LEAST_GROWTH), MOST_GROWTH) if share_read else LEAST_GROWTH
        slots = int(growth * rows / FULLEST) + 1
        pile = Pile(np.uint64)  # Its pages go back to the system as soon as it is outgrown.
        pile.reserve(2 * slots)
        table = pile.array[: 2 * slots].reshape(slots, 2)
        repeats.move_entries(self._tables[shard], table)
        self._tables[shard] = table
