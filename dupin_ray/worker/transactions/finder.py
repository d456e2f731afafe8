"""Reading a worker's splits again, for the rows inside the rings. The driver takes them a wave at a time.

A *member* is a place in the result's table of members, and a *ring* a place in its list of rings, from 0. An edge is
*inside* a ring if it joins two different members of it. An edge's *position* is a number that rises through the whole
input, and is the same at every reading.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I32, I64, Array, Mask, pieces, to_arrow
from dupin_ray.read.ahead import SplitQueue
from dupin_ray.read.table.rows import Split
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.read.whole import WholeRows, WholeSplit
from dupin_ray.worker.transactions.duplicates import RowKeys, later_copies, row_keys
from dupin_ray.worker.transactions.membership import NOBODY, MemberFinder, RingMembership
from dupin_ray.worker.worker import Worker

CHUNK_EDGES = 1 << 14  # at most, in one Found
SPLIT_SHIFT = 40  # An edge's position is its split's place, shifted by this, plus the edges found before it there.

# What is known of an edge inside a ring. A row is one edge, unless there are several target columns.
EDGE = np.dtype(
    [
        ("ring", np.int32),
        ("source", np.int32),  # The two ends are members.
        ("target", np.int32),
        ("currency", np.int32),  # a place in `Found.currencies`, or NO_CURRENCY
        ("time", np.int64),  # in microseconds, or NO_TIME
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
    """A split of added rows, and which of a live graph's removals apply to it."""

    split: WholeSplit
    first_removal: int  # The removals from this one on came after its rows were added, and so apply to them.


@dataclass(frozen=True)
class Wave:
    """What a worker hands to the driver at one time."""

    found: list[Found]
    more: bool  # whether the driver must ask again
    size_read: int  # of all the splits that the worker has finished


@dataclass(frozen=True)
class _MatchedRows:
    """A batch of rows inside rings. Each array has an entry for each of the batch's edges that was not removed."""

    place: int  # of the split in the input
    batch: WholeRows
    edges: I64  # the edge's place among the batch's edges
    sources: I32  # its two members
    targets: I32
    positions: I64


class RowFinder:
    """Finds in `splits` the rows that are inside the rings for which `sought` is true. The driver calls `next_wave`.

    `splits` go by their place in the input. `removals` list the pairs that were removed from a live graph, in the
    order of their removal.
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
        self._removed_pairs = [self._pairs_in(split) for split in removals]
        self._duplicates = np.empty(0, np.int64)  # the sorted positions of the edges that repeat an earlier one
        self._finished_sizes: list[int] = []  # of the splits that have been read
        self._streams: list[Iterator[Found]] | None = None  # one for each thread that still has rows to read

    # With --row-id, these three steps are a relay that comes first. It reads the splits once more than is otherwise
    # needed, so that the driver is never sent a duplicate, and the copy that is kept is the first on any team.

    def send_keys(self) -> list[list[RowKeys]]:
        """Send each edge's key, which its copies share, to a *judge*: a worker that is picked by the edge's source."""
        size = self._worker.size

        def keys_of(stream: Iterator[_MatchedRows]) -> list[tuple[I32, RowKeys]]:
            """For each batch, the ranks of its edges' judges, and the edges' keys."""
            return [(matches.sources % size, self._keys(matches)) for matches in stream]

        by_thread = self._worker.map(keys_of, self._open_streams())
        batches = [batch for of_thread in by_thread for batch in of_thread]
        return [[keys.only(judges == rank) for judges, keys in batches] for rank in range(size)]

    def judge_keys(self, inbox: list[list[RowKeys]]) -> list[I64]:
        """Tell each worker the positions of its edges that repeat an earlier one."""
        return later_copies(inbox)

    def note_duplicates(self, inbox: list[I64]) -> None:
        """Keep the positions that the judges have sent, so that `next_wave` leaves those edges out."""
        self._duplicates = np.sort(np.concatenate(inbox))

    def next_wave(self, most_bytes: int) -> Wave:
        """Read on until about `most_bytes` of rows have been found."""
        if self._streams is None:
            self._streams = [self._chunks(stream) for stream in self._open_streams()]
        bytes_a_thread = most_bytes // self._worker.threads
        taken = self._worker.map(lambda stream: _next_chunks(stream, bytes_a_thread), self._streams)
        self._streams = [stream for stream, chunks in zip(self._streams, taken, strict=True) if chunks]
        found = [chunk for chunks in taken for chunk in chunks]
        return Wave(found, more=bool(self._streams), size_read=sum(self._finished_sizes))

    def _open_streams(self) -> list[Iterator[_MatchedRows]]:
        """Start a reading. There is a stream for each thread, and together they read every split once."""
        self._finished_sizes = []
        unread = SplitQueue({place: to_read.split for place, to_read in self._splits.items()})

        def stream() -> Iterator[_MatchedRows]:
            while taken := unread.take():
                place, split = taken
                # The queue is typed for any Split, but what it hands back has the methods of what it was given.
                yield from self._matches(place, cast(WholeSplit, split))
                self._finished_sizes.append(split.size)

        return [stream() for _ in range(self._worker.threads)]

    def _matches(self, place: int, split: WholeSplit) -> Iterator[_MatchedRows]:
        """Read one split, and yield its edges inside the sought rings, less those that were removed later."""
        removed = self._removed_pairs[self._splits[place].first_removal :]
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
        """The pairs of members that a removal names, in the form of `_pairs`."""
        pairs = [np.empty(0, np.int64)]
        for rows in removal.batches():
            sources = self._members.sources(rows.source)
            targets = self._members.targets(rows.target)
            pairs.append(_pairs(sources, targets)[(sources != NOBODY) & (targets != NOBODY)])
        return np.concatenate(pairs)

    def _keys(self, matches: _MatchedRows) -> RowKeys:
        """The keys by which copies of these edges are known."""
        edges = matches.batch.edges.part(matches.edges)
        return RowKeys(row_keys(edges, _pairs(matches.sources, matches.targets)), matches.positions)

    def _chunks(self, stream: Iterator[_MatchedRows]) -> Iterator[Found]:
        """Drop each batch's duplicates, sort its other edges by ring and row, and yield them in chunks."""
        for matches in stream:
            kept = ~_are_among(matches.positions, self._duplicates)
            row_of_edge = matches.batch.row_of_edge[matches.edges]
            edges, currencies = self._edge_records(matches, row_of_edge)
            order = np.flatnonzero(kept)[np.lexsort((row_of_edge[kept], edges["ring"][kept]))]
            edges, row_of_edge = edges[order], row_of_edge[order]
            # A source is in one ring, so the edges of a row are now neighbours. The first stands for the row.
            edges["is_row"] = np.diff(row_of_edge, prepend=-1) != 0
            for at in pieces(len(edges), CHUNK_EDGES):
                yield Found(matches.place, edges[at], currencies, matches.batch.table.take(to_arrow(row_of_edge[at])))

    def _edge_records(self, matches: _MatchedRows, row_of_edge: I64) -> tuple[Array, list[str]]:
        """The edges in the type EDGE, with `is_row` not yet set, and the currencies to which they refer.

        `row_of_edge` has each edge's row in the batch.
        """
        batch = matches.batch
        edges = np.zeros(len(row_of_edge), EDGE)
        edges["ring"] = self._membership.ring[matches.sources]
        edges["source"] = matches.sources
        edges["target"] = matches.targets
        edges["time"] = NO_TIME if batch.time is None else batch.time[row_of_edge]
        edges["amount"] = batch.money.amounts[row_of_edge]
        edges["currency"] = batch.money.currencies.codes[row_of_edge]
        return edges, batch.money.currencies.labels


def _next_chunks(stream: Iterator[Found], most_bytes: int) -> list[Found]:
    """Take chunks from a stream until they reach `most_bytes`. The list is empty only if the stream has ended."""
    chunks = []
    size = 0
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
