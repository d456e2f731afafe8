"""The rows of the window and of its past, by target and by source, with named columns. Nothing changes them.

The window starts at the time `since`, and its past at `past_from`. The lists may also have older rows and loops, which
their readers pass over. Times are in microseconds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array, Mask, starts_of
from dupin_ray.cluster.team import Team
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.search.transposing import transpose
from dupin_ray.surprise import row_kernels
from dupin_ray.surprise.suspects import SuspectGroups, Suspects, own_suspects
from dupin_ray.worker.bitmaps import mask_of
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.building.transposing import Transposer
from dupin_ray.worker.editing.row_store import RowStore
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts

BLOCK_ROWS = 1 << 18  # A thread takes about so many rows at a time.


@dataclass(frozen=True)
class RowLists:
    """Each local account's rows, as lists of the vertex numbers at their other ends. The lists may have gaps."""

    lists: Adjacency
    columns: Mapping[str, Array]  # with a value for each entry. There is always a "time"

    @property
    def timed(self) -> tuple[Array, Array, U32, I64]:
        """The starts, stops, neighbours and times, as kernels take them."""
        return (*self.lists.arrays, self.columns["time"])

    def column(self, name: str) -> Array:
        """One column without the gaps. It must not be changed."""
        return self._without_gaps(self.columns[name])

    def without_gaps(self) -> Adjacency:
        """The lists that go with the columns that `column` gives. They must not be changed."""
        return Adjacency(starts_of(self.lists.lengths()), self._without_gaps(self.lists.neighbours))

    def _without_gaps(self, field: Array) -> Array:
        """The values of the entries, one list after the other. They are copied only if they do not lie so already."""
        starts, stops, _ = self.lists.arrays
        if len(starts) and starts[0] == 0 and np.array_equal(starts[1:], stops[:-1]):
            return field[: stops[-1]]
        return gather(field, starts, self.lists.lengths())[1]


class TimedRows:
    """A worker's part that holds its accounts' rows. `hold_rows` makes it."""

    def __init__(self, worker: Worker, past_from: int, since: int) -> None:
        self._worker = worker
        self.past_from = past_from
        self.since = since
        self.by_target = RowLists(*worker.part(RowStore).lists_and_values())
        self.by_source: RowLists  # only if some column was asked for by source
        self.is_suspect: Mask = np.zeros(len(self.by_target.lists.stops), bool)  # by local index

    @broadcasts
    def name_suspects(self, lists: Sequence[Suspects]) -> I64:
        """Send everyone the suspects that are here."""
        return own_suspects(self._worker, lists)

    def leave_out_suspects(self, inbox: list[I64]) -> int:
        """Take the suspects' rows out of the past, by giving them no time. Return how many there are here."""
        worker, rows = self._worker, self.by_target
        suspects = SuspectGroups(np.concatenate(inbox), worker.part(Store).span)
        numbers = worker.numbers(np.arange(len(rows.lists.stops), dtype=np.uint32))
        self.is_suspect = mask_of(suspects.wholly | suspects.grouped, worker.part(Store).span)[numbers]
        # Only the pages that are written take memory.
        places, targets = np.empty(len(rows.lists), np.int64), np.empty(len(rows.lists), np.uint32)
        count = row_kernels.list_suspected(
            numbers, *rows.timed, self.past_from, self.since, suspects.wholly, suspects.grouped, places, targets
        )
        places = places[:count]
        left_out = places[suspects.join(rows.lists.neighbours[places], targets[:count], rows.columns["time"][places])]
        if len(left_out):
            times = rows.columns["time"][: len(rows.lists)].copy()
            times[left_out] = NO_TIME
            self.by_target = RowLists(rows.lists, {**rows.columns, "time": times})
        return len(left_out)

    def start_transposing(self, names: Sequence[str]) -> None:
        """Start sending each row, with these columns, to the owner of its source."""
        rows = self.by_target
        lists = rows.without_gaps()
        fields = np.dtype([(name, rows.columns[name].dtype) for name in names], align=True)
        if len(names) == 1:
            records = rows.column(names[0]).view(fields)
        else:
            records = np.empty(len(lists), fields)
            for name in names:
                records[name] = rows.column(name)
        self._worker.create(Transposer, Adjacency(lists.offsets, lists.neighbours, records))

    def finish_transposing(self) -> None:
        """Make `by_source` of the rows that were sent here."""
        lists = self._worker.part(Transposer).finish()
        records = lists.weights
        assert records is not None
        columns = {name: np.ascontiguousarray(records[name]) for name in records.dtype.names or ()}
        self.by_source = RowLists(lists.unweighted(), columns)


def hold_rows(team: Team, past_from: int, since: int, suspects: Sequence[Suspects], by_source: Sequence[str]) -> int:
    """Give the workers their TimedRows, with the columns `by_source` at the sources too.

    Return how many rows of the past were left out because they are the suspects'.
    """
    team.defer(Worker.create, TimedRows, past_from, since)
    left_out = 0
    if suspects:
        left_out = sum(team.relay(TimedRows.name_suspects, TimedRows.leave_out_suspects, args=[suspects]))
    team.defer(Store.free_hash_table)
    if by_source:
        team.defer(TimedRows.start_transposing, by_source)
        transpose(team)
        team.defer(TimedRows.finish_transposing)
    return left_out


def blocks_of(lengths: Array) -> list[slice]:
    """Cut lists of these lengths into ranges of about BLOCK_ROWS entries. There is always at least one range."""
    rows_before = starts_of(lengths)
    cuts = np.unique(np.searchsorted(rows_before, np.arange(BLOCK_ROWS, rows_before[-1], BLOCK_ROWS)))
    return [slice(*bounds) for bounds in pairwise([0, *cuts.tolist(), len(lengths)])]
