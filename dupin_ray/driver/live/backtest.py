"""A live graph that goes through the windows of a backtest, and reads its input only once.

The workers read all the rows onto shelves of their own. For each run, those of its last step go from the shelves into
the graph, and the oldest expire. After a loss the input is read again. All times are in microseconds.
"""

import os
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np
import pyarrow as pa

from dupin_ray.base.options import Reading, Resources, Search
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live.changing import LiveGraph
from dupin_ray.driver.live.replay_log import Edit, record_reading
from dupin_ray.driver.live.resident import Resident
from dupin_ray.driver.loading.graph import share_out
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.read.splits.whole_rows import whole_schema
from dupin_ray.read.table.rows import Split
from dupin_ray.worker.backtest.labelled import SUMS, LabelledRows, LabelledSplit, summed
from dupin_ray.worker.backtest.shelf import ShelvedSplit, Shelver, discard_shelves
from dupin_ray.worker.worker import Worker


class BacktestGraph(Resident):
    """A graph that is given one input by `add`, and then holds the rows of one run after another.

    `ends` has the rising times at which the runs' windows end. A run needs the rows of the `reach` before that.
    """

    def __init__(self, reading: Reading, resources: Resources, only: Search, ends: Sequence[int], reach: int) -> None:
        super().__init__(reading, resources, only)
        self._name = os.urandom(8).hex()
        self._ends = np.array(ends, np.int64)
        self._reach = reach
        self._run = 0  # whose rows the graph is to hold
        self._runs_added = 0
        self._shelved_bytes = np.zeros(len(ends), np.int64)  # for each run
        self.labelled: LabelledRows | None = None  # It must be set before the first run.
        self.labelled_sums = SUMS.empty_table()

    def move_to(self, run: int, clock: Clock) -> None:
        """Have the graph hold the rows of a run, which is no earlier than the last."""
        self._run = run
        self._on_graph(self._catch_up, clock)

    def close(self) -> None:
        super().close()
        discard_shelves(self._name)

    def _apply_addition(self, edit: Edit, clock: Clock, *, may_withhold_weights: bool) -> None:
        """Only record the input. It is read when the graph is next needed."""
        self.replay_log.append(edit)
        self._graph = None

    def _replay(self, graph: LiveGraph) -> None:
        """Read the input onto the shelves, and fill an empty graph with the rows of the present run."""
        edits = self.replay_log.edits
        splits: Sequence[Split] = [split for edit in edits for split in edit.splits(self._weight_mode.current)]
        if self.labelled:
            schema = whole_schema(splits)
            splits = [LabelledSplit.of(split, schema) for split in splits]
        team = graph.team
        team.defer(Worker.create, Shelver)
        tasks = [(self._name, own, self._ends, self.labelled) for own in share_out(splits, team.size)]
        tallies, sizes, sums = zip(*team.run([Shelver.shelve], tasks), strict=True)
        tally = reduce(or_, tallies)
        if tally.faults:
            raise tally.faults[min(tally.faults)]
        record_reading(edits, tally, newest_held=NO_TIME)
        self._shelved_bytes = np.sum(sizes, axis=0)
        self.labelled_sums = summed(pa.concat_tables([SUMS.empty_table(), *(table for own in sums for table in own)]))
        self._runs_added = 0
        self._catch_up(graph)

    def _catch_up(self, graph: LiveGraph) -> None:
        """Add the rows of the present run that the graph lacks, and let the old ones go."""
        if self._runs_added > self._run:
            return
        oldest = int(self._ends[self._run]) - self._reach
        first_needed = int(np.searchsorted(self._ends, oldest, side="right"))
        runs = range(max(self._runs_added, first_needed), self._run + 1)
        if size := int(self._shelved_bytes[runs.start : runs.stop].sum()):
            # Splits of one size are dealt round the team in their order, so each goes to the worker that can read it.
            threads = max(graph.team.threads)
            each = size // (threads * graph.team.size)
            splits = [
                ShelvedSplit(self._name, rank, runs, slice(thread, None, threads), each)
                for thread in range(threads)
                for rank in range(graph.team.size)
            ]
            graph.add(splits, self._layout())
        graph.expire(oldest)
        self._runs_added = self._run + 1
