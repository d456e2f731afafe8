"""Reading a worker's splits in waves. A wave is the relay `read`, `number`, `send`, `take`.

A reader asks the owners for the number of every id in its rows, except those in its cache. That holds the first ids
that it met, among which are nearly all the hubs.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import U32, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import MISSING, TARGET
from dupin_ray.kernels.ingest import sorting
from dupin_ray.read.table import values
from dupin_ray.read.table.rows import Split
from dupin_ray.read.table.source import BATCH_ROWS
from dupin_ray.worker.building.feed import BatchReader, Feed, Tally
from dupin_ray.worker.building.outbox import Outbox
from dupin_ray.worker.building.shuffle import Pairs, Run, Shuffle, wave_size
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import Ids, from_arrow
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.worker import Worker

CACHED_INTEGERS, CACHED_TEXTS = 5_000_000, 320_000  # a text is dearer to keep and to look up
FIRST_WAVE = 1 << 18  # rows; waves grow from this, so that the cache fills before many rows have gone by
MOST_ASKED = 1 << 21  # ids of one thread in a wave, which take far more room than rows
CARRIERS = (None, np.float64, np.complex128)  # a row's weight and the bits of its time travel as one value

Answer = tuple[list[U32], int]  # the numbers for each of a reader's threads, and how many vertices the owner has


class _Lane:
    """One thread's part of each wave."""

    def __init__(self, feed: Feed, workers: int) -> None:
        self.stream, self.outbox = BatchReader(feed), Outbox(workers)
        self.ends, self.values = np.zeros(0, np.uint32), np.zeros((0, 0))
        self.room = self.used = 0  # rows; `ends` has that room for targets, and then again for sources


class Loader:
    """With `adding`, the ids join those of the worker's Store."""

    def __init__(self, worker: Worker, splits: Mapping[int, Split], layout: Layout, adding: bool) -> None:
        self._worker, self._layout, self._feed = worker, layout, Feed(splits)
        self._lanes = [_Lane(self._feed, worker.size) for _ in range(min(worker.threads, len(splits)))]
        self._owned = worker.part(Store).ids if adding else Dictionary(layout.secret)
        self._cache, self._carried = Dictionary(layout.secret), CARRIERS[layout.weights + layout.timed]
        self._room, self._size = 0, sum(split.size for split in splits.values())  # of the cache, and of the input
        self._shuffle = Shuffle(worker, self._carried)
        self._wave, self._rows, self._loops = FIRST_WAVE // 4, 0, 0
        self._further: list[int] = []

    def read(self, before: float) -> list[list[Ids]]:
        """Read the next rows of the splits before that place, and ask the owners to number the ids not cached."""
        worker, self._feed.before = self._worker, min(before, self._feed.before)
        self._wave = min(4 * self._wave, wave_size(worker))
        self._more = worker.map(self._fill, self._lanes)
        self._asked = [[lane.outbox.ids(rank) for lane in self._lanes] for rank in range(worker.size)]
        return self._asked

    def number(self, inbox: list[list[Ids]]) -> list[Answer]:
        worker = self._worker
        codes = iter(worker.map(self._owned.encode, [ids for asked in inbox for ids in asked]))
        if len(self._owned) > (limit := MISSING >> worker.bits):
            raise InputError(
                f"The graph has more than about {limit * worker.size:,} vertices, which is the limit. "
                "Narrow the time window, or use a number of workers that is a power of two."
            )
        return [([worker.numbers(next(codes)) for _ in asked], len(self._owned)) for asked in inbox]

    def send(self, inbox: list[Answer]) -> list[Run]:
        """Deal the rows to their owners. Only a live graph keeps the loops."""
        for asked, (answers, _) in zip(self._asked, inbox, strict=True):
            for ids, numbers in zip(asked, answers, strict=True):
                self._remember(ids, numbers)
        pieces = self._worker.map(lambda i: self._pairs(i, inbox), range(len(self._lanes)))
        rows = sum(lane.used for lane in self._lanes)
        self._rows, self._loops = self._rows + rows, self._loops + rows - sum(len(piece[0]) for piece in pieces)
        return self._shuffle.deal(pieces, max(count for _, count in inbox))

    def take(self, inbox: list[Run]) -> Tally:
        self._shuffle.take(inbox)
        self._lanes = [lane for lane, more in zip(self._lanes, self._more, strict=True) if more]
        tally = replace(self._feed.tally(), further_edges=sum(self._further))
        return replace(tally, rows=self._rows, self_loops=self._loops, more=bool(self._lanes))

    def finish(self) -> int:
        """Make the worker's Store, and return how many ids it holds."""
        ids, shuffle = self.hand_over()
        ids.shrink()
        self._worker.create(Store, self._layout, ids)
        self._worker.part(Store).keep_pairs(*shuffle.assemble(len(ids), merge=True, count=self._layout.counts))
        return len(ids)

    def hand_over(self) -> tuple[Dictionary, Shuffle]:
        del self._cache, self._asked
        pa.default_memory_pool().release_unused()
        self._worker.drop(Loader)
        return self._owned, self._shuffle

    def _fill(self, lane: _Lane) -> bool:
        """Return whether more rows follow. Each batch is encoded while it is in the processor's cache, and let go."""
        lane.outbox.clear()
        lane.used, size = 0, self._wave // self._worker.threads
        if lane.room < size + BATCH_ROWS:
            lane.room = size + BATCH_ROWS
            lane.ends = np.empty(2 * lane.room, np.uint32)
            lane.values = np.empty((lane.room, self._layout.weights + self._layout.timed))
        while lane.used <= size and len(lane.outbox) < MOST_ASKED:
            if (rows := lane.stream.take()) is None:
                return False
            self._encode(lane, rows.target, TARGET if self._layout.bipartite else 0, lane.used)
            self._encode(lane, rows.source, 0, lane.room + lane.used)
            at = slice(lane.used, lane.used + len(rows.source))
            if self._layout.weights:
                lane.values[at, 0] = rows.weight
            if rows.time is not None:
                lane.values.view(np.int64)[at, -1] = rows.time
            lane.used += len(rows.source)
            if rows.first_edge is not None:
                self._further.append(int((~rows.first_edge).sum()))
        lane.stream.decode_ahead()
        return True

    def _encode(self, lane: _Lane, column: pa.Array, side: int, first: int) -> None:
        """A column that comes with a dictionary has only that hashed and looked up."""
        out, alone = lane.ends[first : first + len(column)], self._worker.size == 1
        which: Array | None = values.numbers(column.indices) if pa.types.is_dictionary(column.type) else None
        ids = from_arrow(column if which is None else column.dictionary, side, self._layout.secret)
        codes = (self._owned if alone else self._cache).encode(ids, out if which is None else None, add=alone)
        if which is not None:
            codes.take(which, out=out, mode="clip")
        if not alone:
            lane.outbox.sift(ids, which, out, first)

    def _remember(self, ids: Ids, numbers: U32) -> None:
        if not self._room and len(ids):  # the first ids show which kind there are
            self._room = min(CACHED_INTEGERS if ids.text is None else CACHED_TEXTS, self._size // 128 + 1000)
            self._cache.reserve(self._room + len(self._lanes))
        if (room := (self._room - len(self._cache)) // self._worker.size) > self._room // 16 // self._worker.size:
            self._cache.encode(ids.part(slice(0, room)), labels=numbers[:room])

    def _pairs(self, index: int, inbox: list[Answer]) -> Pairs:
        lane = self._lanes[index]
        for rank, (answers, _) in enumerate(inbox):
            lane.outbox.deliver(rank, answers[index], lane.ends)
        rows, columns = lane.ends[: lane.used], lane.ends[lane.room :]
        carried: Array | None = None if self._carried is None else lane.values.view(self._carried).ravel()
        kept = lane.used if self._layout.live else sorting.drop_loops(rows, columns, carried, not self._layout.ordered)
        return rows[:kept], columns[:kept], None if carried is None else carried[:kept]
