"""Reading a worker's splits again, for what a result tells of the rings' rows. The driver takes it a wave at a time.

One reading finds three things. The transactions between a ring's own accounts come with all their columns. Its
members' dealings with anyone outside the ring come with only that outsider's id. A sample is taken of all rows.
Each edge has a position, which rises through the whole input and is the same at every reading.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, U64, Array, Mask, pieces, to_arrow
from dupin_ray.read.parsing import values
from dupin_ray.read.splits.prefetch import SplitQueue
from dupin_ray.read.splits.whole_rows import WholeBlock, WholeSplit
from dupin_ray.read.table.rows import Split
from dupin_ray.show.tables import as_text
from dupin_ray.worker.row_ids import duplicates_within, row_fingerprints
from dupin_ray.worker.transactions.membership import IN, INSIDE, PartyFinder, RingEdges, RingMembership, id_hashes
from dupin_ray.worker.transactions.sampling import Sampled, random_keys_of
from dupin_ray.worker.worker import Worker

CHUNK_EDGES = 1 << 14  # at most, in one Found
SPLIT_SHIFT = 40  # An edge's position is its split's place, shifted by this, plus the edges found before it there.
_PAIR = np.dtype("V16")  # the hashes of two ids
# What is compared of a transaction under --row-id. A row may be a transaction of several rings.
_COMPARED = np.dtype([("fingerprint", np.uint64), ("ring", np.int32), ("position", np.int64)], align=True)

# What is known of an edge that touches a ring. A row is one edge, unless there are several target columns.
EDGE = np.dtype(
    [
        ("ring", np.int32),
        ("source", np.int32),  # The two ends are parties, or NOBODY.
        ("target", np.int32),
        ("currency", np.int32),  # a place in `Found.currencies`, or NO_CURRENCY
        ("time", np.int64),  # in microseconds, or NO_TIME
        ("amount", np.float64),  # or NaN
        ("direction", np.uint8),
        ("is_row", bool),  # true for exactly one edge of each row of a ring
    ],
    align=True,
)


@dataclass(frozen=True)
class Found:
    """A chunk of a split's edges. They are sorted by ring, and within a ring in the order of the input."""

    place: int  # of the split in the input
    edges: Array  # of the type EDGE
    currencies: list[str]
    # For each edge: a transaction's row of the input, or a dealing's `outsider` as text. With --row-id a dealing also
    # has its row's `fingerprint`.
    rows: pa.Table
    are_dealings: bool = False


@dataclass(frozen=True)
class Sought:
    """What a reading is for. Each mask has an entry for each ring."""

    transactions: Mask
    dealings: Mask
    sample_rate: float  # 0 for no sample


@dataclass(frozen=True)
class SplitToRead:
    """A split of added rows, what is sought in it, and which of a live graph's removals apply to it."""

    split: WholeSplit
    sought: Sought
    first_removal: int  # The removals from this one on came after its rows were added, and so apply to them.


@dataclass(frozen=True)
class Wave:
    """What a worker hands to the driver at one time."""

    found: list[Found | Sampled]
    more: bool  # whether the driver must ask again
    size_read: int  # of all the splits that the worker has finished


@dataclass(frozen=True)
class _Matches:
    """What is sought among one block's edges. It can be used only until the next block is read."""

    place: int  # of the split in the input
    block: WholeBlock
    transactions: RingEdges
    positions: I64  # of the transactions
    dealings: RingEdges


class RowFinder:
    """Finds in `splits` what is sought there. The driver calls `next_wave`.

    `splits` go by their place in the input. `removals` list the pairs that were removed from a live graph, in the
    order of their removal. `secret` is the graph's, for the fingerprints of --row-id.
    """

    def __init__(
        self,
        worker: Worker,
        membership: RingMembership,
        splits: Mapping[int, SplitToRead],
        removals: Sequence[Split],
        secret: U64,
    ) -> None:
        self._worker = worker
        self._secret = secret
        self._parties = PartyFinder(membership)
        self._splits = splits
        self._removed_pairs = [self._pairs_in(split) for split in removals]
        self._duplicates = np.empty(0, np.int64)  # the sorted positions of the edges that repeat an earlier one
        self._too_busy = np.zeros(int(membership.ring.max()) + 1, bool)  # the rings whose dealings are given up
        self._finished_sizes: list[int] = []  # of the splits that have been read
        self._streams: list[Iterator[Found | Sampled]] | None = None  # one for each thread that still has rows to read

    # With --row-id, these three steps are a relay that comes first. It reads the splits once more than is otherwise
    # needed, so that the driver is never sent a duplicate transaction, and the copy that is kept is the first.

    def send_fingerprints(self) -> list[Array]:
        """Send each transaction, in the type _COMPARED, to the worker that its fingerprint picks."""

        def read(stream: Iterator[_Matches]) -> list[Array]:
            return [_compared(matches, self._secret) for matches in stream if len(matches.positions)]

        by_thread = self._worker.map(read, self._open_streams())
        found = np.concatenate([np.empty(0, _COMPARED), *(batch for batches in by_thread for batch in batches)])
        return [found[at] for at in self._worker.by_rank(found["fingerprint"] % self._worker.size)]

    def find_duplicates(self, inbox: list[Array]) -> list[I64]:
        """Tell each worker the positions of its transactions that have a duplicate at a lower position."""
        received = np.concatenate(inbox)
        senders = np.repeat(np.arange(len(inbox)), [len(parcel) for parcel in inbox])
        order = np.argsort(received["position"])
        later = order[duplicates_within(received["fingerprint"][order], received["ring"][order])]
        return [received["position"][later[at]] for at in self._worker.by_rank(senders[later])]

    def note_duplicates(self, inbox: list[I64]) -> None:
        """Keep the positions of the duplicates, so that `next_wave` leaves those edges out."""
        self._duplicates = np.sort(np.concatenate(inbox))

    def next_wave(self, most_bytes: int, too_busy: Mask) -> Wave:
        """Read on until about `most_bytes` of rows have been found. The rings that are `too_busy` need no dealings."""
        self._too_busy = too_busy
        if self._streams is None:
            streams = self._open_streams()
            self._streams = [(chunk for matches in stream for chunk in self._chunks(matches)) for stream in streams]
        bytes_a_thread = most_bytes // self._worker.threads
        taken = self._worker.map(lambda stream: _next_chunks(stream, bytes_a_thread), self._streams)
        self._streams = [stream for stream, chunks in zip(self._streams, taken, strict=True) if chunks]
        found = [chunk for chunks in taken for chunk in chunks]
        return Wave(found, more=bool(self._streams), size_read=sum(self._finished_sizes))

    def _open_streams(self) -> list[Iterator[_Matches]]:
        """Start a reading. There is a stream for each thread, and together they read every split once."""
        self._finished_sizes = []
        unread = SplitQueue({place: to_read.split for place, to_read in self._splits.items()})

        def stream() -> Iterator[_Matches]:
            while taken := unread.take():
                place, split = taken
                # The queue is typed for any Split, but what it hands back has the methods of what it was given.
                yield from self._matches(place, cast(WholeSplit, split))
                self._finished_sizes.append(split.size)

        return [stream() for _ in range(self._worker.threads)]

    def _matches(self, place: int, split: WholeSplit) -> Iterator[_Matches]:
        """Read one split, and yield each block's sought edges, less those that were removed later."""
        sought = self._splits[place].sought
        removed = self._removed_pairs[self._splits[place].first_removal :]
        position = place << SPLIT_SHIFT
        for block in split.whole_blocks():
            has_dealings = sought.dealings & ~self._too_busy
            touching = self._parties.match(block.edges.source, block.edges.target, has_dealings)
            if removed:
                edges = block.edges.part(touching.edges)
                touching = touching.only(~np.isin(_pair_hashes(edges.source, edges.target), np.concatenate(removed)))
            transactions = touching.only(touching.are_transactions & sought.transactions[touching.rings])
            dealings = touching.only((touching.directions != INSIDE) & has_dealings[touching.rings])
            count = len(transactions.edges)
            yield _Matches(place, block, transactions, position + np.arange(count), dealings)
            position += count

    def _pairs_in(self, removal: Split) -> Array:
        """The pairs that a removal names and that touch a ring, in the form of `_pair_hashes`."""
        pairs = [np.empty(0, _PAIR)]
        for rows in removal.batches():
            touching = rows.part(self._parties.match(rows.source, rows.target).edges)
            pairs.append(_pair_hashes(touching.source, touching.target))
        return np.concatenate(pairs)

    def _chunks(self, matches: _Matches) -> Iterator[Found | Sampled]:
        """Decode what a block's transactions, dealings and sample need of its other columns, and yield them."""
        block = matches.block
        transactions = matches.transactions.only(~_are_among(matches.positions, self._duplicates))
        transactions = _by_ring_and_row(transactions, block)
        dealings = _by_ring_and_row(matches.dealings, block)
        sampled, random_keys = self._sample(matches)
        whole_edges = np.append(transactions.edges, sampled)
        if not len(whole_edges) and not len(dealings.edges):
            return
        decoded = _Decoded(block, np.append(whole_edges, dealings.edges), whole_edges)

        def in_chunks(edges: RingEdges, rows: pa.Table, *, are_dealings: bool) -> Iterator[Found]:
            records = decoded.records(edges)
            for at in pieces(len(records), CHUNK_EDGES):
                own_rows = rows.take(to_arrow(np.arange(at.start, at.stop)))  # A slice would be pickled with all rows.
                yield Found(matches.place, records[at], decoded.money.currencies.labels, own_rows, are_dealings)

        if len(transactions.edges):
            yield from in_chunks(transactions, decoded.table(transactions.edges), are_dealings=False)
        if len(dealings.edges):
            yield from in_chunks(dealings, _outsiders(block, dealings, self._secret), are_dealings=True)
        if len(sampled):
            rows = decoded.rows_of(sampled)
            ends = block.edges.part(sampled)
            hashes = (id_hashes(ends.source), id_hashes(ends.target))
            amounts = decoded.money.amounts[rows]
            yield Sampled(matches.place, decoded.table(sampled), random_keys, decoded.times[rows], amounts, *hashes)

    def _sample(self, matches: _Matches) -> tuple[I64, Array]:
        """An edge of each of a block's rows that are in the sample, and their random keys."""
        to_read, block = self._splits[matches.place], matches.block
        if not to_read.sought.sample_rate:
            return np.empty(0, np.int64), np.empty(0)
        random_keys = random_keys_of(to_read.split, block.first_row + block.row_of_edge)
        is_taken = random_keys < to_read.sought.sample_rate
        if block.edges.first_edge is not None:
            is_taken &= block.edges.first_edge
        return np.flatnonzero(is_taken), random_keys[is_taken]


class _Decoded:
    """The times and the money of some `edges` of a block, and all the columns of those among them that are `whole`."""

    def __init__(self, block: WholeBlock, edges: I64, whole: I64) -> None:
        self._block = block
        self._places = np.unique(block.row_of_edge[edges])
        self.times = block.times(self._places)
        self.money = block.money(self._places)
        self._whole_places = np.unique(block.row_of_edge[whole])
        self._table = block.table(self._whole_places) if len(whole) else pa.table({})

    def rows_of(self, edges: I64) -> I64:
        """Where the edges' rows are in `times` and `money`."""
        return np.searchsorted(self._places, self._block.row_of_edge[edges])

    def table(self, edges: I64) -> pa.Table:
        return self._table.take(to_arrow(np.searchsorted(self._whole_places, self._block.row_of_edge[edges])))

    def records(self, edges: RingEdges) -> Array:
        """The edges, which are sorted by ring and row, in the type EDGE."""
        rows = self.rows_of(edges.edges)
        records = np.zeros(len(rows), EDGE)
        records["ring"] = edges.rings
        records["source"] = edges.sources
        records["target"] = edges.targets
        records["direction"] = edges.directions
        records["time"] = self.times[rows]
        records["amount"] = self.money.amounts[rows]
        records["currency"] = self.money.currencies.codes[rows]
        records["is_row"] = (np.diff(rows, prepend=-1) != 0) | (np.diff(edges.rings, prepend=-1) != 0)
        return records


def _by_ring_and_row(edges: RingEdges, block: WholeBlock) -> RingEdges:
    """Sort edges. Of those of one row in one ring, any that is inside the ring comes first, and stands for the row."""
    return edges.only(np.lexsort((edges.directions, block.row_of_edge[edges.edges], edges.rings)))


def _outsiders(block: WholeBlock, dealings: RingEdges, secret: U64) -> pa.Table:
    """For each dealing, the id at its outer end as text, and with --row-id its row's fingerprint."""
    edges = block.edges.part(dealings.edges)
    sources, targets = (as_text(pa.chunked_array([values.plain(ids)])) for ids in (edges.source, edges.target))
    is_incoming = dealings.directions == IN
    places = np.arange(len(is_incoming)) + np.where(is_incoming, 0, len(is_incoming))
    columns = {"outsider": pa.chunked_array([*sources.chunks, *targets.chunks]).take(to_arrow(places))}
    if edges.row_id is not None:
        columns["fingerprint"] = to_arrow(row_fingerprints(edges, secret))
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _compared(matches: _Matches, secret: U64) -> Array:
    """A block's transactions whose rows have an id, in the type _COMPARED."""
    records = np.zeros(len(matches.positions), _COMPARED)
    records["fingerprint"] = row_fingerprints(matches.block.edges.part(matches.transactions.edges), secret)
    records["ring"] = matches.transactions.rings
    records["position"] = matches.positions
    return records[records["fingerprint"] != 0]


def _next_chunks(stream: Iterator[Found | Sampled], most_bytes: int) -> list[Found | Sampled]:
    """Take chunks from a stream until they reach `most_bytes`. The list is empty only if the stream has ended."""
    chunks = []
    size = 0
    for chunk in stream:
        chunks.append(chunk)
        size += chunk.rows.nbytes + len(chunk.rows) * EDGE.itemsize
        if size >= most_bytes:
            break
    return chunks


def _pair_hashes(sources: pa.Array, targets: pa.Array) -> Array:
    """One value for each ordered pair of ids."""
    return np.stack([id_hashes(sources), id_hashes(targets)], axis=1).view(_PAIR).ravel()


def _are_among(rising: I64, sorted_pool: I64) -> Mask:
    """Which of some rising numbers are in the pool, at a cost that does not grow with the pool."""
    if not len(rising):
        return np.zeros(0, bool)
    start, stop = np.searchsorted(sorted_pool, [rising[0], rising[-1] + 1])
    return np.isin(rising, sorted_pool[start:stop])
