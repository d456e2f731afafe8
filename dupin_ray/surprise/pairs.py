"""The rows tallied into the distinct pairs of the window and of its past. The window's become the Store's view."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, Array, starts_of
from dupin_ray.cluster.team import Team
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.search.transposing import transpose
from dupin_ray.surprise import row_kernels
from dupin_ray.surprise.row_kernels import MOST_ROWS_COUNTED, TALLY_COLUMNS
from dupin_ray.surprise.rows import RowLists, TimedRows
from dupin_ray.surprise.times import TimeRange
from dupin_ray.worker.building.transposing import Transposer
from dupin_ray.worker.graph.adjacency import Adjacency, View
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

# A very busy pair, as in a storm of retries, has so many times the rows that this share of pairs keep to.
BUSY_FACTOR = 10
ORDINARY_SHARE = 0.99
_TIME_RANGE = np.iinfo(np.int64)


@dataclass(frozen=True)
class PairLists:
    """Pairs of the window, as lists without gaps and some facts of each entry."""

    lists: Adjacency
    rows: U32  # the pair's rows in the window
    past_rows: U32  # and in the past
    first_times: I64  # the time of its first row in the window


class _Tallied(NamedTuple):
    """What a tally gives for some vertices."""

    window: PairLists
    past: Adjacency  # A weight is 1 if the pair has a row before the past's last stretch, and otherwise 0.
    past_sizes: I64  # as `tally_pairs` counts them


class _TallyScratch(NamedTuple):
    """The scratch of `row_kernels.tally_pairs`, in the order of its arguments."""

    table: U32
    tally: I64

    @classmethod
    def empty(cls, longest_list: int) -> "_TallyScratch":
        table = np.zeros(4 << longest_list.bit_length(), np.uint32)
        return cls(table, np.empty((longest_list, TALLY_COLUMNS), np.int64))


class _WindowOutput(NamedTuple):
    """The arrays to which that kernel writes the window's pairs, with `room` for so many."""

    offsets: I64
    neighbours: U32
    rows: U32
    past_rows: U32
    first_times: I64

    @classmethod
    def empty(cls, vertices: int, room: int) -> "_WindowOutput":
        neighbours, rows, past_rows = (np.empty(room, np.uint32) for _ in range(3))
        return cls(np.zeros(vertices + 1, np.int64), neighbours, rows, past_rows, np.empty(room, np.int64))

    def written(self) -> PairLists:
        used = slice(self.offsets[-1])
        lists = Adjacency(self.offsets, self.neighbours[used])
        return PairLists(lists, self.rows[used], self.past_rows[used], self.first_times[used])


class _PastOutput(NamedTuple):
    """The arrays to which it writes the past's pairs."""

    offsets: I64
    neighbours: U32
    is_early: U8
    sizes: I64

    @classmethod
    def empty(cls, vertices: int, room: int) -> "_PastOutput":
        sizes = np.zeros((2, MOST_ROWS_COUNTED + 1), np.int64)
        return cls(np.zeros(vertices + 1, np.int64), np.empty(room, np.uint32), np.empty(room, np.uint8), sizes)

    def written(self) -> Adjacency:
        used = slice(self.offsets[-1])
        return Adjacency(self.offsets, self.neighbours[used], self.is_early[used])


class _PairShare(NamedTuple):
    """One worker's part of the PairCounts."""

    sizes: I64  # These two count pairs, and then their rows, by the number of rows in the pair.
    past_sizes: I64
    paid_pairs: int
    returning_pairs: int
    first: int
    last: int


@dataclass(frozen=True)
class PairCounts:
    """The pairs of the window and of its past. Loops are not counted, nor are the rows of very busy pairs."""

    pairs: int
    paid_pairs: int  # in which the two directions of a pair count apart
    rows: int
    past_pairs: int
    past_rows: int
    returning_pairs: int  # those that are in both
    first: int  # These two are the range of the times at which pairs first occur in the window, outliers aside.
    last: int

    @property
    def rows_a_past_row(self) -> float:
        """The window's rows for each row of the past, which scales a count in the past to the window."""
        return self.rows / max(self.past_rows, 1)

    @property
    def pairs_a_past_pair(self) -> float:
        """Likewise for pairs, which scales a degree."""
        return self.pairs / max(self.past_pairs, 1)


class WindowPairs:
    """A worker's part that holds the pairs. `tally_pairs` makes it. The past's last stretch begins at `lately`."""

    def __init__(self, worker: Worker, lately: int) -> None:
        self._worker = worker
        self._lately = lately
        rows = worker.part(TimedRows)
        two_sided = worker.part(Store).layout.bipartite
        tallied = self._tally(rows, by_source=None if two_sided else rows.by_source)
        self.pairs = tallied.window  # each pair of the window once. In a one-sided graph they have no direction
        # These are the ordered pairs, at their targets.
        self.paid = self.pairs if two_sided else self._tally(rows, by_source=None).window
        self.past = tallied.past  # each pair of the past, at one of its ends, until what is normal has been learned
        self._past_sizes = tallied.past_sizes
        self.mirror: Adjacency  # of `pairs`. A weight is 1 if the past has the pair too, and otherwise 0

    def start_mirror(self, times: TimeRange) -> _PairShare:
        """Start making `mirror`, and return the counts."""
        pairs = self.pairs
        is_known = pairs.past_rows > 0
        self._worker.create(Transposer, replace(pairs.lists, weights=is_known.view(np.uint8)))
        sizes = np.minimum(pairs.rows, MOST_ROWS_COUNTED)
        counted = [np.bincount(sizes, weights, MOST_ROWS_COUNTED + 1) for weights in (None, pairs.rows)]
        first_times = self.paid.first_times
        is_in_range = (times.start <= first_times) & (first_times < times.stop)
        return _PairShare(
            sizes=np.array(counted, np.int64),
            past_sizes=self._past_sizes,
            paid_pairs=len(first_times),
            returning_pairs=int(is_known.sum()),
            first=int(first_times.min(initial=_TIME_RANGE.max, where=is_in_range)),
            last=int(first_times.max(initial=_TIME_RANGE.min, where=is_in_range)),
        )

    def start_past_mirror(self) -> None:
        self._worker.create(Transposer, self.past.unweighted())

    def install_view(self) -> int:
        """Make the window's pairs the Store's view. Return how many ends of edges this worker holds."""
        self.mirror = self._worker.part(Transposer).finish()
        self._worker.part(Store).keep_view(View(self.pairs.lists, self.mirror.unweighted()))
        return len(self.pairs.lists) + len(self.mirror)

    def _tally(self, rows: TimedRows, by_source: RowLists | None) -> _Tallied:
        """Tally the rows on all threads.

        Without `by_source`, pairs are ordered, and each is listed at its target. With it, the two directions of a pair
        are one, which is listed at the end with the higher number.
        """
        worker = self._worker
        vertices = len(rows.by_target.lists.stops)
        no_rows = Adjacency(np.zeros(vertices + 1, np.int64), np.zeros(0, np.uint32))
        others = by_source or RowLists(no_rows, {"time": np.zeros(0, np.int64)})
        lengths = rows.by_target.lists.lengths() + others.lists.lengths()
        rows_before = starts_of(lengths)
        cuts = np.searchsorted(rows_before, np.arange(1, worker.threads) * rows_before[-1] // worker.threads)

        def tally_some(at: slice) -> _Tallied:
            numbers = worker.numbers(np.arange(at.start, at.stop, dtype=np.uint32))
            given = (numbers, *_lists_at(rows.by_target, at), *_lists_at(others, at), by_source is not None)
            bounds = (rows.past_from, self._lately, rows.since)
            scratch = _TallyScratch.empty(longest_list=int(lengths[at].max(initial=0)))
            room = int(lengths[at].sum())  # Every row may be a pair. Only the pages that are written take memory.
            window = _WindowOutput.empty(len(numbers), room)
            past = _PastOutput.empty(len(numbers), room)
            arguments = (*given, *bounds, *scratch, *window, *past)
            row_kernels.tally_pairs(*arguments)
            return _Tallied(window.written(), past.written(), past.sizes)

        parts = worker.map(tally_some, [slice(*bounds) for bounds in pairwise([0, *cuts.tolist(), vertices])])
        return parts[0] if len(parts) == 1 else _joined(parts)


def tally_pairs(team: Team, times: TimeRange, lately: int) -> tuple[ViewFacts, PairCounts]:
    """Give the workers their WindowPairs, and the window's pairs as their view."""
    team.defer(Worker.create, WindowPairs, lately)
    shares: list[_PairShare] = team.call(WindowPairs.start_mirror, times)
    transpose(team)
    ends_by_rank = team.call(WindowPairs.install_view)
    sizes = np.sum([share.sizes for share in shares], axis=0)
    past_sizes = np.sum([share.past_sizes for share in shares], axis=0)
    counts = PairCounts(
        pairs=int(sizes[0].sum()),
        paid_pairs=sum(share.paid_pairs for share in shares),
        rows=_ordinary_rows(sizes),
        past_pairs=int(past_sizes[0].sum()),
        past_rows=_ordinary_rows(past_sizes),
        returning_pairs=sum(share.returning_pairs for share in shares),
        first=min(share.first for share in shares),
        last=max(share.last for share in shares),
    )
    return ViewFacts("window", counts.pairs, max(ends_by_rank) / max(sum(ends_by_rank), 1)), counts


def _ordinary_rows(sizes: I64) -> int:
    """The rows of all pairs but the very busy ones. `sizes` counts pairs, and then their rows, by rows in the pair."""
    pairs, rows = sizes
    ordinary_size = int(np.searchsorted(np.cumsum(pairs), ORDINARY_SHARE * pairs.sum()))
    return int(rows[: BUSY_FACTOR * ordinary_size + 1].sum())


def _lists_at(rows: RowLists, at: slice) -> tuple[Array, Array, U32, I64]:
    """The timed lists of a range of vertices."""
    starts, stops, neighbours, times = rows.timed
    return starts[at], stops[at], neighbours, times


def _joined(parts: list[_Tallied]) -> _Tallied:
    """The tallies of ranges of vertices that follow each other, as one."""

    def joined_lists(lists: list[Adjacency]) -> Adjacency:
        offsets = starts_of(np.concatenate([own.lengths() for own in lists]))
        weights = [own.weights for own in lists if own.weights is not None]
        neighbours = np.concatenate([own.neighbours for own in lists])
        return Adjacency(offsets, neighbours, np.concatenate(weights) if weights else None)

    windows = [part.window for part in parts]
    window = PairLists(
        lists=joined_lists([own.lists for own in windows]),
        rows=np.concatenate([own.rows for own in windows]),
        past_rows=np.concatenate([own.past_rows for own in windows]),
        first_times=np.concatenate([own.first_times for own in windows]),
    )
    past_sizes = np.sum([part.past_sizes for part in parts], axis=0)
    return _Tallied(window, joined_lists([part.past for part in parts]), past_sizes)
