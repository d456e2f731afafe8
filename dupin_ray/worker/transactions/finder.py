"""Reading a worker's splits again, for the rows inside the rings. The driver takes them a wave at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I32, I64, Array, Mask, pieces, to_arrow
from dupin_ray.read.ahead import SplitQueue
from dupin_ray.read.table import values
from dupin_ray.read.table.columns import is_true
from dupin_ray.read.table.rows import Split
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.read.whole import WholeRows, WholeSplit
from dupin_ray.worker.transactions.duplicates import RowKeys, later_copies, row_keys
from dupin_ray.worker.transactions.membership import NOBODY, MemberFinder, RingMembership
from dupin_ray.worker.worker import Worker

CHUNK_EDGES = 1 << 14
NO_CURRENCY = -1
SPLIT_SHIFT = 40  # An edge's position is its split's place, shifted by this, plus the edges found before it there.

# What is known of an edge inside a ring. A row is one edge, unless there are several target columns.
EDGE = np.dtype(
    [
        ("ring", np.int32),  # `membership.py` says how rings and members are numbered.
        ("source", np.int32),
        ("target", np.int32),
        ("currency", np.int32),  # a place in `Found.currencies`, or NO_CURRENCY
        ("time", np.int64),  # or NO_TIME
        ("amount", np.float64),  # or NaN
        ("is_row", bool),  # true for exactly one edge of each row
    ],
    align=True,
)


@dataclass(frozen=True)
class Found:
    """A chunk of a split's edges inside rings. They are sorted by ring, and within a ring in the order of the input."""

    place: int  # of the split in the input
    edges: Array  # of the type EDGE
    currencies: list[str]
    rows: pa.Table  # for each edge, its row of the input


@dataclass(frozen=True)
class SplitToRead:
    split: WholeSplit
    first_removal: int  # The removals from this one on came after its rows were added, and so apply to them.


@dataclass(frozen=True)
class Wave:
    """What a worker hands to the driver at one time."""

    found: list[Found]
    more: bool
    size_read: int  # of all the splits that the worker has finished


@dataclass(frozen=True)
class _MatchedRows:
    """A batch of the input's rows. Each array has an entry for each of its edges that was not removed."""

    place: int
    batch: WholeRows
    edges: I64  # its place among the batch's edges
    sources: I32  # its two members
    targets: I32
    positions: I64  # a number that rises through the whole input, and is the same at every reading.


class RowFinder:
    """Finds the rows inside the rings that the mask `sought` marks, in `splits`, which go by their place in the input.

    `removals` are the pairs that were removed from a live graph, in the order of their removal.
    """

    def __init__(
        self,
        worker: Worker,
        membership: RingMembership,
        sought: Mask,
        splits: Mapping[int, SplitToRead],
        removals: Sequence[Split],
    ) -> None:
        self._worker = worker
        self._membership = membership
        self._members = MemberFinder(membership, sought)
        self._splits = splits
        self._removed = [self._pairs_in(split) for split in removals]
        self._duplicates = np.empty(0, np.int64)  # their positions, sorted
        self._finished: list[int] = []  # the sizes of the splits that have been read
        self._streams: list[Iterator[Found]] | None = None  # one for each thread that still has rows to read

    # With --row-id, these three steps are a relay that comes first. It reads the splits once more than is otherwise
    # needed, so that the driver is never sent a duplicate, and the copy that is kept is the first on any team.

    def send_keys(self) -> list[list[RowKeys]]:
        """Send what makes each row distinct to the worker that judges its source."""
        size = self._worker.size

        def keys_of(stream: Iterator[_MatchedRows]) -> list[tuple[I32, RowKeys]]:
            return [(one.sources % size, self._keys(one)) for one in stream]

        keyed = [pair for pairs in self._worker.map(keys_of, self._read()) for pair in pairs]
        return [[keys.only(judges == rank) for judges, keys in keyed] for rank in range(size)]

    def judge_keys(self, inbox: list[list[RowKeys]]) -> list[I64]:
        """Tell each worker the positions of its rows that repeat an earlier one."""
        return later_copies(inbox)

    def note_duplicates(self, inbox: list[I64]) -> None:
        self._duplicates = np.sort(np.concatenate(inbox))

    def next_wave(self, most_bytes: int) -> Wave:
        """Read on until about `most_bytes` of rows have been found."""
        if self._streams is None:
            self._streams = [self._chunks(stream) for stream in self._read()]
        share = most_bytes // self._worker.threads
        taken = self._worker.map(lambda stream: _take(stream, share), self._streams)
        self._streams = [stream for stream, chunks in zip(self._streams, taken, strict=True) if chunks]
        found = [chunk for chunks in taken for chunk in chunks]
        return Wave(found, more=bool(self._streams), size_read=sum(self._finished))

    def _read(self) -> list[Iterator[_MatchedRows]]:
        """Start a reading. There is a stream for each thread, and together they read every split once."""
        self._finished = []
        unread = SplitQueue({place: one.split for place, one in self._splits.items()})

        def stream() -> Iterator[_MatchedRows]:
            while taken := unread.take():
                place, split = taken
                yield from self._matches(place, cast(WholeSplit, split))  # The queue keeps its methods.
                self._finished.append(split.size)

        return [stream() for _ in range(self._worker.threads)]

    def _matches(self, place: int, split: WholeSplit) -> Iterator[_MatchedRows]:
        removed = self._removed[self._splits[place].first_removal :]
        position = place << SPLIT_SHIFT
        for batch in split.rows(self._members.inside_rings):
            sources = self._members.sources(batch.edges.source)
            targets = self._members.targets(batch.edges.target)
            edges = np.arange(len(sources))
            if removed:
                edges = edges[~np.isin(_pairs(sources, targets), np.concatenate(removed))]
            positions = position + np.arange(len(edges))
            position += len(edges)
            if len(edges):
                yield _MatchedRows(place, batch, edges, sources[edges], targets[edges], positions)

    def _pairs_in(self, removal: Split) -> I64:
        """The pairs of members that a removal names."""
        pairs = [np.empty(0, np.int64)]
        for rows in removal.batches():
            sources, targets = self._members.sources(rows.source), self._members.targets(rows.target)
            pairs.append(_pairs(sources, targets)[(sources != NOBODY) & (targets != NOBODY)])
        return np.concatenate(pairs)

    def _keys(self, matches: _MatchedRows) -> RowKeys:
        edges = matches.batch.edges.part(matches.edges)
        return RowKeys(row_keys(edges, _pairs(matches.sources, matches.targets)), matches.positions)

    def _chunks(self, stream: Iterator[_MatchedRows]) -> Iterator[Found]:
        for matches in stream:
            kept = ~_are_among(matches.positions, self._duplicates)
            row_of_edge = matches.batch.row_of_edge[matches.edges]
            edges, currencies = self._described(matches, row_of_edge)
            order = np.flatnonzero(kept)[np.lexsort((row_of_edge[kept], edges["ring"][kept]))]
            edges, row_of_edge = edges[order], row_of_edge[order]
            # A source is in one ring, so the edges of a row are now neighbours.
            edges["is_row"] = np.diff(row_of_edge, prepend=-1) != 0
            for at in pieces(len(edges), CHUNK_EDGES):
                yield Found(matches.place, edges[at], currencies, matches.batch.table.take(to_arrow(row_of_edge[at])))

    def _described(self, matches: _MatchedRows, row_of_edge: I64) -> tuple[Array, list[str]]:
        """The edges in the type EDGE, and the currencies to which they refer. `row_of_edge` are their rows in the batch."""
        batch = matches.batch
        edges = np.zeros(len(row_of_edge), EDGE)
        edges["ring"] = self._membership.ring[matches.sources]
        edges["source"] = matches.sources
        edges["target"] = matches.targets
        edges["time"] = NO_TIME if batch.time is None else batch.time[row_of_edge]
        edges["amount"] = np.nan if batch.amount is None else batch.amount[row_of_edge]
        encoded = values.plain(batch.currency).dictionary_encode()
        edges["currency"] = np.where(is_true(encoded.is_valid()), values.numbers(encoded.indices), NO_CURRENCY)[
            row_of_edge
        ]
        return edges, encoded.dictionary.to_pylist()


def _take(stream: Iterator[Found], most_bytes: int) -> list[Found]:
    """The next chunks of a stream, of which there are none only at its end."""
    chunks, size = [], 0
    for chunk in stream:
        chunks.append(chunk)
        size += chunk.edges.nbytes + chunk.rows.nbytes
        if size >= most_bytes:
            break
    return chunks


def _pairs(sources: I32, targets: I32) -> I64:
    """One number for each ordered pair of members."""
    return sources.astype(np.int64) << 32 | targets


def _are_among(rising: I64, sorted_pool: I64) -> Mask:
    """Which of some rising numbers are in the pool, at a cost that does not grow with the pool."""
    start, stop = np.searchsorted(sorted_pool, [rising[0], rising[-1] + 1])
    return np.isin(rising, sorted_pool[start:stop])
