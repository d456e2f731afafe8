"""Reading a worker's splits in waves. A wave is the relay `read`, `number`, `send`, `take`.

Every worker has two jobs. As a reader it turns its splits into rows of vertex numbers, in one lane for each thread. As
an owner it numbers the ids that hash to it, and collects the rows that belong in its vertices' lists.

A reader asks the owners for the number of every id in its rows, except those in its cache. The cache holds the first
ids that the reader met, among which are nearly all the hubs.

With --row-id, the same relay asks the owner of each row's id whether the row is a duplicate, as `duplicates.py` says.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import U8, U32, U64, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import DIFFERING_ROW, DUPLICATE_ROW, MISSING, TARGET
from dupin_ray.kernels.ingest import sorting
from dupin_ray.kernels.ingest.duplicates import OF_ID, OF_ROW
from dupin_ray.read.parsing import values
from dupin_ray.read.table.input_table import BATCH_ROWS
from dupin_ray.read.table.rows import Rows, Split
from dupin_ray.worker.building.assembly import Pairs
from dupin_ray.worker.building.duplicates import Inquirer, Inquiry, SeenRows
from dupin_ray.worker.building.feed import BatchReader, Feed, Tally
from dupin_ray.worker.building.outbox import Outbox
from dupin_ray.worker.building.row_values import hashed_things, packed_money, row_values, shared_field
from dupin_ray.worker.building.shuffle import Run, Shuffle, wave_size
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import Keys, from_arrow
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.row_ids import fingerprints
from dupin_ray.worker.worker import Worker

CACHED_INTEGERS = 2_000_000  # the most ids in a reader's cache, if they are integers
CACHED_TEXTS = 320_000  # likewise for texts, which are dearer to keep and to look up
CACHE_SAMPLE = 1 << 10  # so many ids of a column show whether the cache is worth asking for the rest
LEAST_HITS = 0.25  # it is, if it has more than this share of them
FIRST_WAVE = 1 << 18  # in rows. Waves start small, so that the cache fills before many rows have gone by
WAVE_GROWTH = 4  # each wave is so many times as large as the one before, up to the largest
LEAST_WAVE = 1 << 19  # The largest has at least so many rows for each thread,
INPUT_A_WAVE_ROW = 192  # or a row for so many bytes of the worker's input, so that buffers shrink with its share.
MOST_ASKED = 1 << 21  # a lane's wave ends once it asks about so many ids, which take far more room than rows
MOST_INQUIRED = 1 << 20  # under --row-id it also ends at about so many rows, because of their fingerprints


@dataclass(frozen=True)
class Question:
    """What a reader asks an owner in a wave. Each list has an item for each of the reader's lanes."""

    keys: list[Keys]  # the ids whose numbers the reader needs
    inquiries: list[Inquiry]  # only with --row-id


@dataclass(frozen=True)
class Answer:
    """The owner's reply to a Question, lane by lane."""

    numbers: list[U32]
    statuses: list[U8]
    owned: int  # how many ids the owner now has


class Loaded(NamedTuple):
    """All that a finished load leaves on a worker."""

    ids: Dictionary
    rows: Shuffle  # which has taken the rows that belong in this worker's lists, and has yet to sort them
    shared_ids: U64  # the fingerprints of the row ids that this reader saw on rows that differ
    currencies: set[str]  # those of the money that this reader saw


class _Lane:
    """One thread's rows of the present wave. Its arrays have room for `room` rows, of which `used` are filled.

    With several target columns, each edge of an input row is a row here.
    """

    def __init__(self, feed: Feed, worker: Worker, layout: Layout) -> None:
        self.reader = BatchReader(feed)
        self.outbox = Outbox(worker.size, layout.secret)
        self.inquirer = Inquirer(worker.size)
        self.tally = Tally()  # of the rows that it has sent on
        self.shared_ids: list[U64] = []  # for `Loaded.shared_ids`, if the graph is live
        self.currencies: set[str] = set()
        self._layout = layout
        self.room = self.used = 0

    def begin_wave(self, rows: int) -> None:
        """Empty the lane, and make room for so many rows."""
        self.outbox.clear()
        self.used = 0
        if rows <= self.room:
            return
        layout = self._layout
        kind = row_values(layout)
        self.room = rows
        self.ends = np.empty(2 * rows, np.uint32)  # the targets' numbers, and from `room` on the sources'
        self.values = None if kind is None else np.empty(rows, kind)
        self.prints = np.empty((rows if layout.row_ids else 0, 2), np.uint64)  # the two fingerprints
        self.is_first_edge = np.empty(rows if layout.targets else 0, np.bool_)

    def add_values(self, rows: Rows, end_keys: list[Keys]) -> None:
        """Append a batch whose numbers are already in `self.ends`: write all its other values, and count it as used.

        `end_keys` has the keys of its sources and of its targets, which are read only with --row-id.
        """
        layout = self._layout
        at = slice(self.used, self.used + len(rows.source))
        self.used = at.stop
        if layout.row_ids:
            fingerprints(rows, end_keys, layout.secret, self.prints[at])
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
            "money": 0 if rows.money is None else packed_money(rows.money),
            **{shared_field(place): hashed_things(column) for place, column in enumerate(rows.shared)},
            "id_print": self.prints[at, OF_ID],
            "row_print": self.prints[at, OF_ROW],
            "is_first_edge": self.is_first_edge[at],
        }
        for name in self.values.dtype.names or ():
            self.values[name][at] = fields[name]
        if rows.money is not None:
            self.currencies.update(rows.money.currencies.labels)

    def pairs(self, numbers: list[U32], statuses: list[U8]) -> Pairs:
        """Tally the wave's rows, and return those that count, given the numbers and statuses from each owner by rank.

        A row's holder is its target. Unless the graph is live, the loops are dropped, and a pair without a direction is
        held by its end with the higher number.
        """
        layout = self._layout
        for rank, answered in enumerate(numbers):
            self.outbox.deliver(rank, answered, self.ends)
        targets, sources = self.ends[: self.room], self.ends[self.room :]
        pairs = Pairs(holders=targets, neighbours=sources, values=self.values).part(slice(self.used))
        is_first_edge = self.is_first_edge[: self.used] if layout.targets else None

        is_kept = self._apply_statuses(self.inquirer.statuses(statuses)) if layout.row_ids else None
        if is_kept is not None:
            pairs = pairs.part(is_kept)
            is_first_edge = None if is_first_edge is None else is_first_edge[is_kept]

        count = len(pairs.holders)
        self.tally.rows += count
        if is_first_edge is not None:
            self.tally.further_edges += count - int(np.count_nonzero(is_first_edge))
        if layout.live:
            return pairs
        if not layout.ordered:
            sorting.orient(pairs.holders, pairs.neighbours)
        left = sorting.drop_loops(pairs.holders, pairs.neighbours, pairs.values)
        self.tally.self_loops += count - left
        return pairs.part(slice(left))

    def _apply_statuses(self, statuses: U8) -> Array | None:
        """Tally the status of each row. Return a mask of the rows that are no duplicates, or None if all are new."""
        if not statuses.any():  # NEW_ROW is 0.
            return None
        differs = statuses == DIFFERING_ROW
        is_duplicate = statuses == DUPLICATE_ROW
        self.tally.differing_rows += int(np.count_nonzero(differs))
        if self._layout.live:
            self.shared_ids.append(np.unique(self.prints[: self.used, OF_ID][differs]))
        # An input row with several targets counts once, at its first edge.
        is_counted = is_duplicate & self.is_first_edge[: self.used] if self._layout.targets else is_duplicate
        self.tally.duplicate_rows += int(np.count_nonzero(is_counted))
        return ~is_duplicate


class Loader:
    """One worker's part of a load. `splits` are its own, by their places in the plan.

    With `adding`, the rows are a batch for a live graph, and their ids join those of the worker's Store.
    """

    def __init__(self, worker: Worker, splits: Mapping[int, Split], layout: Layout, adding: bool) -> None:
        self._worker, self._layout = worker, layout
        self._wave = FIRST_WAVE // WAVE_GROWTH  # in rows. Each `read` begins by making it larger

        # As a reader.
        self._feed = Feed(splits)
        self._lanes = [_Lane(self._feed, worker, layout) for _ in range(min(worker.threads, len(splits)))]
        self._reading = self._lanes  # the lanes that may have more rows
        self._has_more: list[bool] = []  # for each of those, whether more may follow the present wave
        self._cache = Dictionary(layout.secret)  # whose label for an id is its vertex number
        self._input_size = sum(split.size for split in splits.values())
        wanted = max(LEAST_WAVE * worker.threads, self._input_size // INPUT_A_WAVE_ROW)
        self._largest_wave = min(wanted, wave_size(worker))

        # As an owner.
        # An id's code in `_owned` is its local index.
        self._owned = worker.part(Store).ids if adding else Dictionary(layout.secret)
        self._seen = SeenRows(worker)
        self._shuffle = Shuffle(worker, row_values(layout))

    def read(self, before: float) -> list[Question]:
        """Read a wave of rows from the splits whose places are below `before`, and ask each owner about them."""
        worker, lanes = self._worker, self._reading
        self._feed.stop_place = min(before, self._feed.stop_place)
        self._wave = min(WAVE_GROWTH * self._wave, self._largest_wave)
        self._has_more = worker.map(self._fill, lanes)
        inquiries = []  # by lane, and then by rank
        if self._layout.row_ids:
            inquiries = worker.map(lambda lane: lane.inquirer.ask(lane.prints[: lane.used]), lanes)
        return [
            Question(
                keys=[lane.outbox.keys(rank) for lane in lanes],
                inquiries=[by_rank[rank] for by_rank in inquiries],
            )
            for rank in range(worker.size)
        ]

    def number(self, inbox: list[Question]) -> list[Answer]:
        """Answer each reader with the numbers of its ids, and with --row-id the status of each of its rows."""
        worker = self._worker
        asked = [keys for question in inbox for keys in question.keys]
        numbers = iter(worker.map(self._number, asked))
        most_owned = MISSING >> worker.bits  # A vertex number has 32 bits, and cannot be MISSING.
        if len(self._owned) > most_owned:
            raise InputError(
                f"The graph has more than about {most_owned * worker.size:,} vertices, which is the limit. "
                "Narrow the time window, or use a number of workers that is a power of two."
            )
        statuses = iter(self._judge([inquiry for question in inbox for inquiry in question.inquiries]))
        return [
            Answer(
                numbers=[next(numbers) for _ in question.keys],
                statuses=[next(statuses) for _ in question.inquiries],
                owned=len(self._owned),
            )
            for question in inbox
        ]

    def send(self, inbox: list[Answer]) -> list[Run]:
        """Put the owners' answers in the rows, and deal the rows to the owners of their holders."""
        lanes = self._reading
        if any(self._has_more):  # The cache is of no use after the last wave.
            for rank, answer in enumerate(inbox):
                for lane, numbers in zip(lanes, answer.numbers, strict=True):
                    self._remember(lane.outbox.keys(rank), numbers)

        def pairs_of(lane: int) -> Pairs:
            numbers = [answer.numbers[lane] for answer in inbox]
            statuses = [answer.statuses[lane] for answer in inbox if answer.statuses]
            return lanes[lane].pairs(numbers, statuses)

        pairs_by_lane = self._worker.map(pairs_of, range(len(lanes)))
        return self._shuffle.deal(pairs_by_lane, most_vertices=max(answer.owned for answer in inbox))

    def take(self, inbox: list[Run]) -> Tally:
        """Collect the rows that were dealt to this worker, and return the tally of all that it has read."""
        self._shuffle.take(inbox)
        self._reading = [lane for lane, more in zip(self._reading, self._has_more, strict=True) if more]
        tally = self._feed.tally()
        for lane in self._lanes:
            tally |= lane.tally
        return replace(tally, most_ids=len(self._owned), more=bool(self._reading))

    def finish(self) -> None:
        """End the load, and make the worker's Store of the ids and the distinct pairs."""
        ids, rows, *_ = self.hand_over()
        ids.shrink()
        self._worker.create(Store, self._layout, ids)
        pairs, counts = rows.assemble(len(ids), merge=True, count=self._layout.counts)
        self._worker.part(Store).keep_pairs(pairs, counts)

    def hand_over(self) -> Loaded:
        """Return what was loaded, free all that only reading needed, and have the worker drop this part."""
        shared_ids = np.concatenate([np.zeros(0, np.uint64), *(ids for lane in self._lanes for ids in lane.shared_ids)])
        currencies = set().union(*(lane.currencies for lane in self._lanes))
        del self._cache, self._seen, self._lanes, self._reading
        pa.default_memory_pool().release_unused()
        self._worker.drop(Loader)
        return Loaded(self._owned, self._shuffle, shared_ids, currencies)

    def _fill(self, lane: _Lane) -> bool:
        """Read a lane's rows of a wave, and return whether more may follow.

        Each batch is encoded while it is in the processor's cache, and then let go.
        """
        size = self._wave // self._worker.threads
        if self._layout.row_ids:
            size = min(size, MOST_INQUIRED)
        lane.begin_wave(size + BATCH_ROWS)  # The last batch may go beyond `size`.
        target_side = TARGET if self._layout.bipartite else 0
        while lane.used <= size and len(lane.outbox) < MOST_ASKED:
            rows = lane.reader.take()
            if rows is None:
                return False
            targets = self._encode(lane, rows.target, side=target_side, first_place=lane.used)
            sources = self._encode(lane, rows.source, side=0, first_place=lane.room + lane.used)
            lane.add_values(rows, [sources, targets])
        lane.reader.decode_ahead()
        return True

    def _encode(self, lane: _Lane, column: pa.Array, side: int, first_place: int) -> Keys:
        """Write the numbers of a column's ids in `lane.ends`, from `first_place` on. Unknown ids go in its outbox.

        Of a dictionary-encoded column, only the dictionary is looked up. Return the keys of the ids, which with
        --row-id are one for each row.
        """
        numbers = lane.ends[first_place : first_place + len(column)]
        key_of_row = values.numbers(column.indices) if pa.types.is_dictionary(column.type) else None
        if key_of_row is None:
            keys = from_arrow(column, side, self._layout.secret)
            self._look_up(keys, numbers)
        else:
            keys = from_arrow(column.dictionary, side, self._layout.secret)
            # No index is out of range, but in its default mode `take` would write to a buffer first.
            self._look_up(keys, np.empty(len(keys), np.uint32)).take(key_of_row, out=numbers, mode="clip")
        if self._worker.size > 1:
            lane.outbox.add_unknown(keys, key_of_row, numbers, first_place)
        if key_of_row is not None and self._layout.row_ids:
            return keys.part(key_of_row)
        return keys

    def _look_up(self, keys: Keys, numbers: U32) -> U32:
        """Fill `numbers` with the ids' numbers from the cache, or with MISSING, and return it.

        A lone worker owns every id, so it numbers them at once.
        """
        if self._worker.size == 1:
            return self._owned.encode(keys, numbers)
        sample = self._cache.encode(keys.part(slice(CACHE_SAMPLE)), add=False)
        if np.count_nonzero(sample != MISSING) > LEAST_HITS * len(sample):
            return self._cache.encode(keys, numbers, add=False)
        numbers.fill(MISSING)
        return numbers

    def _number(self, keys: Keys) -> U32:
        """The vertex numbers of ids that this worker owns. A new id gets the next local index."""
        numbers = self._owned.encode(keys)
        numbers <<= self._worker.bits
        numbers |= self._worker.rank
        return numbers

    def _judge(self, inquiries: list[Inquiry]) -> list[U8]:
        """The statuses of the rows of each inquiry. There are no inquiries without --row-id."""
        if not inquiries:
            return []
        share_read = self._feed.tally().size / max(self._input_size, 1)
        return self._seen.judge(inquiries, share_read)

    def _remember(self, keys: Keys, numbers: U32) -> None:
        """Cache some of the numbers that an owner gave, until the cache is nearly full."""
        most = CACHED_INTEGERS if keys.high is None else CACHED_TEXTS
        most = min(most, self._input_size // 128 + 1000)  # A small input gets about one id for every 128 bytes.
        room = most - len(self._cache)
        if room > most // 16:
            first = slice(room // self._worker.size)  # This leaves room for the ids of the other owners.
            self._cache.encode(keys.part(first), labels=numbers[first])
