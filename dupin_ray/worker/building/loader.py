"""Reading a worker's splits in waves. A wave is the relay `read`, `number`, `send`, `take`.

Every worker has two roles. As a reader it turns its splits into rows of vertex numbers. As an owner it numbers the ids
that hash to it, and collects the rows whose targets are its vertices. A reader asks the owners for the number of every
id in its rows, except those in its cache. That holds the first ids that it met, among which are nearly all the hubs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import U8, U32, U64, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import DIFFERING_ROW, MISSING, REPEATED_ROW, TARGET
from dupin_ray.kernels.ingest import sorting
from dupin_ray.kernels.ingest.repeats import OF_ID, OF_ROW
from dupin_ray.read.table import values
from dupin_ray.read.table.rows import Rows, Split
from dupin_ray.read.table.source import BATCH_ROWS
from dupin_ray.worker.building.assembly import Pairs
from dupin_ray.worker.building.feed import BatchReader, Feed, Tally
from dupin_ray.worker.building.outbox import Outbox
from dupin_ray.worker.building.repeats import Inquirer, Inquiry, SeenRows, fingerprints
from dupin_ray.worker.building.shuffle import Run, Shuffle, wave_size
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import Keys, from_arrow
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.worker import Worker

CACHED_INTEGERS, CACHED_TEXTS = 2_000_000, 320_000  # a text is dearer to keep and to look up
CACHE_SAMPLE = 1 << 10  # the ids of a column that show whether the cache is worth asking for the rest
LEAST_HITS = 0.25  # the share of them that it must have
FIRST_WAVE = 1 << 18  # rows; waves grow from this, so that the cache fills before many rows have gone by
MOST_ASKED = 1 << 21  # ids of one thread in a wave, which take far more room than rows
MOST_INQUIRED = 1 << 20  # likewise rows under --row-id, whose fingerprints do


@dataclass(frozen=True)
class Question:
    """What a reader asks an owner in a wave. Each list has an item for each of the reader's lanes."""

    keys: list[Keys]
    inquiries: list[Inquiry]  # only with --row-id


@dataclass(frozen=True)
class Answer:
    """The owner's reply to a Question, lane by lane."""

    numbers: list[U32]
    verdicts: list[U8]
    owned: int  # how many ids the owner now has


class Loaded(NamedTuple):
    """All that a finished load leaves on a worker."""

    ids: Dictionary
    rows: Shuffle
    shared_ids: U64  # the fingerprints of the row ids that this reader saw on rows that differ


def row_values(layout: Layout) -> np.dtype | None:
    """The type of what travels with a row beside its ends: nothing, its weight, or for a live graph named fields."""
    if not layout.live:
        return np.dtype(np.float64) if layout.weights else None
    fields = {
        "weight": np.float64 if layout.weights else None,
        "time": np.int64 if layout.timed else None,
        "id_print": np.uint64 if layout.row_ids else None,
        "row_print": np.uint64 if layout.row_ids else None,
        "is_first_edge": np.bool_ if layout.targets else None,
    }
    kept = [(name, kind) for name, kind in fields.items() if kind is not None]
    return np.dtype(kept, align=True) if kept else None


class _Lane:
    """One thread's rows of the present wave. Its arrays have room for `room` rows, of which `used` are filled."""

    def __init__(self, feed: Feed, worker: Worker, layout: Layout) -> None:
        self.reader = BatchReader(feed)
        self.outbox = Outbox(worker.size, layout.secret)
        self.inquirer = Inquirer(worker.size)
        self.tally = Tally()  # of the rows that it has sent on
        self.shared_ids: list[U64] = []
        self._layout = layout
        self.room = self.used = 0

    def begin_wave(self, rows: int) -> None:
        self.outbox.clear()
        self.used = 0
        if rows <= self.room:
            return
        layout, kind = self._layout, row_values(self._layout)
        self.room = rows
        self.ends = np.empty(2 * rows, np.uint32)  # the targets, and from `room` on the sources
        self.values = None if kind is None else np.empty(rows, kind)
        self.prints = np.empty((rows if layout.row_ids else 0, 2), np.uint64)
        self.is_first_edge = np.empty(rows if layout.targets else 0, np.bool_)

    def add_values(self, rows: Rows, ends: list[Keys]) -> None:
        """Take all of a batch but its ends, whose keys are needed only with --row-id."""
        layout, at = self._layout, slice(self.used, self.used + len(rows.source))
        self.used = at.stop
        if layout.row_ids:
            fingerprints(rows, ends, layout.secret, self.prints[at])
        if layout.targets:
            self.is_first_edge[at] = True if rows.first_edge is None else rows.first_edge
        if self.values is None:
            return
        if not layout.live:
            self.values[at] = rows.weight
            return
        fields = {
            "weight": rows.weight,
            "time": rows.time,
            "id_print": self.prints[at, OF_ID],
            "row_print": self.prints[at, OF_ROW],
            "is_first_edge": self.is_first_edge[at],
        }
        for name in self.values.dtype.names or ():
            self.values[name][at] = fields[name]

    def pairs(self, numbers: list[U32], verdicts: list[U8]) -> Pairs:
        """The wave's rows that count, given each owner's answers. Only a live graph keeps the loops."""
        layout = self._layout
        for rank, own in enumerate(numbers):
            self.outbox.deliver(rank, own, self.ends)
        pairs = Pairs(self.ends[: self.used], self.ends[self.room :], self.values).part(slice(self.used))
        is_first_edge = self.is_first_edge[: self.used] if layout.targets else None
        if layout.row_ids and (counting := self._judge(self.inquirer.verdicts(verdicts))) is not None:
            pairs = pairs.part(counting)
            is_first_edge = None if is_first_edge is None else is_first_edge[counting]
        count = len(pairs.rows)
        self.tally.rows += count
        if is_first_edge is not None:
            self.tally.further_edges += count - int(np.count_nonzero(is_first_edge))
        if layout.live:
            return pairs
        if not layout.ordered:
            sorting.orient(pairs.rows, pairs.columns)
        kept = sorting.drop_loops(*pairs)
        self.tally.self_loops += count - kept
        return pairs.part(slice(kept))

    def _judge(self, verdicts: U8) -> Array | None:
        """Tally the verdicts of --row-id. Return which rows count, or None if all do."""
        if not verdicts.any():
            return None
        differs, repeats = verdicts == DIFFERING_ROW, verdicts == REPEATED_ROW
        self.tally.differing_rows += int(np.count_nonzero(differs))
        if self._layout.live:
            self.shared_ids.append(np.unique(self.prints[: self.used, OF_ID][differs]))
        whole_rows = repeats & self.is_first_edge[: self.used] if self._layout.targets else repeats
        self.tally.duplicate_rows += int(np.count_nonzero(whole_rows))
        return ~repeats


class Loader:
    """One worker's part of a load. `splits` are its own, by their places in the plan.

    With `adding`, the ids join those of the worker's Store.
    """

    def __init__(self, worker: Worker, splits: Mapping[int, Split], layout: Layout, adding: bool) -> None:
        self._worker, self._layout = worker, layout
        self._wave = FIRST_WAVE // 4  # in rows. Each `read` first makes it four times as large, up to `wave_size`

        # As a reader.
        self._feed = Feed(splits)
        self._lanes = [_Lane(self._feed, worker, layout) for _ in range(min(worker.threads, len(splits)))]
        self._reading = self._lanes  # those that may have more rows
        self._cache = Dictionary(layout.secret)
        self._input_size = sum(split.size for split in splits.values())

        # As an owner.
        self._owned = worker.part(Store).ids if adding else Dictionary(layout.secret)
        self._seen = SeenRows(worker)
        self._shuffle = Shuffle(worker, row_values(layout))

    def read(self, before: float) -> list[Question]:
        """Read the next rows of the splits before that place, and ask the owners about them."""
        worker, lanes = self._worker, self._reading
        self._feed.before = min(before, self._feed.before)
        self._wave = min(4 * self._wave, wave_size(worker))
        self._has_more = worker.map(self._fill, lanes)
        inquiries = []
        if self._layout.row_ids:
            inquiries = worker.map(lambda lane: lane.inquirer.ask(lane.prints[: lane.used]), lanes)
        return [
            Question([lane.outbox.keys(rank) for lane in lanes], [by_rank[rank] for by_rank in inquiries])
            for rank in range(worker.size)
        ]

    def number(self, inbox: list[Question]) -> list[Answer]:
        """Answer each reader with the numbers of its ids, and with --row-id a verdict on each of its rows."""
        worker = self._worker
        asked = [keys for question in inbox for keys in question.keys]
        numbers = iter(worker.map(self._number, asked))
        if len(self._owned) > (limit := MISSING >> worker.bits):
            raise InputError(
                f"The graph has more than about {limit * worker.size:,} vertices, which is the limit. "
                "Narrow the time window, or use a number of workers that is a power of two."
            )
        inquiries = [inquiry for question in inbox for inquiry in question.inquiries]
        share_read = self._feed.tally().size / max(self._input_size, 1) if inquiries else 0
        verdicts = iter(self._seen.judge(inquiries, share_read) if inquiries else ())
        return [
            Answer(
                numbers=[next(numbers) for _ in question.keys],
                verdicts=[next(verdicts) for _ in question.inquiries],
                owned=len(self._owned),
            )
            for question in inbox
        ]

    def send(self, inbox: list[Answer]) -> list[Run]:
        """Deal the rows to the owners of their targets."""
        lanes = self._reading
        if any(self._has_more):
            for rank, answer in enumerate(inbox):
                for lane, numbers in zip(lanes, answer.numbers, strict=True):
                    self._remember(lane.outbox.keys(rank), numbers)

        def pairs_of(lane: int) -> Pairs:
            numbers = [answer.numbers[lane] for answer in inbox]
            verdicts = [answer.verdicts[lane] for answer in inbox if answer.verdicts]
            return lanes[lane].pairs(numbers, verdicts)

        return self._shuffle.deal(self._worker.map(pairs_of, range(len(lanes))), max(answer.owned for answer in inbox))

    def take(self, inbox: list[Run]) -> Tally:
        """Collect the rows that were dealt to this worker, and return the tally of all that it has read."""
        self._shuffle.take(inbox)
        self._reading = [lane for lane, more in zip(self._reading, self._has_more, strict=True) if more]
        tally = self._feed.tally()
        for lane in self._lanes:
            tally |= lane.tally
        return replace(tally, most_ids=len(self._owned), more=bool(self._reading))

    def finish(self) -> None:
        """Make the worker's Store."""
        ids, rows, _ = self.hand_over()
        ids.shrink()
        self._worker.create(Store, self._layout, ids)
        self._worker.part(Store).keep_pairs(*rows.assemble(len(ids), merge=True, count=self._layout.counts))

    def hand_over(self) -> Loaded:
        """End the load, and free all that only reading needed."""
        shared_ids = np.concatenate([np.zeros(0, np.uint64), *(ids for lane in self._lanes for ids in lane.shared_ids)])
        del self._cache, self._seen, self._lanes, self._reading
        pa.default_memory_pool().release_unused()
        self._worker.drop(Loader)
        return Loaded(self._owned, self._shuffle, shared_ids)

    def _fill(self, lane: _Lane) -> bool:
        """Read a lane's rows of a wave, and return whether more may follow.

        Each batch is encoded while it is in the processor's cache, and then let go.
        """
        size = self._wave // self._worker.threads
        if self._layout.row_ids:
            size = min(size, MOST_INQUIRED)
        lane.begin_wave(size + BATCH_ROWS)
        while lane.used <= size and len(lane.outbox) < MOST_ASKED:
            if (rows := lane.reader.take()) is None:
                return False
            targets = self._encode(lane, rows.target, TARGET if self._layout.bipartite else 0, lane.used)
            sources = self._encode(lane, rows.source, 0, lane.room + lane.used)
            lane.add_values(rows, [sources, targets])
        lane.reader.decode_ahead()
        return True

    def _encode(self, lane: _Lane, column: pa.Array, side: int, first_place: int) -> Keys:
        """Write the numbers of a column's ids in the lane's `ends`, and put those not yet known in its outbox.

        A column that comes with a dictionary has only that looked up. With --row-id, return the keys row by row.
        """
        numbers = lane.ends[first_place : first_place + len(column)]
        which = values.numbers(column.indices) if pa.types.is_dictionary(column.type) else None
        if which is None:
            keys = from_arrow(column, side, self._layout.secret)
            self._look_up(keys, numbers)
        else:
            keys = from_arrow(column.dictionary, side, self._layout.secret)
            self._look_up(keys, np.empty(len(keys), np.uint32)).take(which, out=numbers, mode="clip")
        if self._worker.size > 1:
            lane.outbox.add_unknown(keys, which, numbers, first_place)
        return keys.part(which) if which is not None and self._layout.row_ids else keys

    def _look_up(self, keys: Keys, numbers: U32) -> U32:
        """Write the numbers that are known here, and MISSING for the others. A lone worker knows them all."""
        if self._worker.size == 1:
            return self._owned.encode(keys, numbers)
        sample = self._cache.encode(keys.part(slice(CACHE_SAMPLE)), add=False)
        if np.count_nonzero(sample != MISSING) > LEAST_HITS * len(sample):
            return self._cache.encode(keys, numbers, add=False)
        numbers.fill(MISSING)
        return numbers

    def _number(self, keys: Keys) -> U32:
        """The numbers of ids that this worker owns."""
        numbers = self._owned.encode(keys)
        numbers <<= self._worker.bits
        numbers |= self._worker.rank
        return numbers

    def _remember(self, keys: Keys, numbers: U32) -> None:
        """Cache some of the numbers that an owner gave, until the cache is nearly full."""
        most = min(CACHED_INTEGERS if keys.high is None else CACHED_TEXTS, self._input_size // 128 + 1000)
        if (room := most - len(self._cache)) > most // 16:
            first = slice(room // self._worker.size)
            self._cache.encode(keys.part(first), labels=numbers[first])
