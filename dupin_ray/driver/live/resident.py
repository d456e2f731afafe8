"""A live graph on a team of workers, and the replay log from which it is rebuilt when they are lost.

An edit adds a batch of rows, or removes some pairs. It enters the log only once the workers have made it, so a batch
that fails changes neither the graph nor the log. All times are in microseconds.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import pyarrow as pa

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading, Resources, Search
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live import batches
from dupin_ray.driver.live.changing import LiveGraph
from dupin_ray.driver.live.replay_log import Edit, PinnedSplit, ReplayLog, record_reading
from dupin_ray.driver.loading.capacity import Capacity
from dupin_ray.driver.loading.weight_mode import WeightMode
from dupin_ray.driver.session import Supervisor
from dupin_ray.read.parsing.times import NO_TIME, Window
from dupin_ray.read.table.rows import Plan
from dupin_ray.surprise.lenses import any_reads_money
from dupin_ray.worker.graph.ids import new_secret
from dupin_ray.worker.graph.store import Layout

T = TypeVar("T")
NO_LIMITS = Window(None, None)


class CannotReplay(InputError):
    """The workers must be given the graph again, and some of its input is no longer what it was."""


class Resident(Supervisor):
    """A live graph that outlasts its workers: it plans each edit, has it made, and records it for a rebuild.

    `only` is the one search that will be run, or None if any may come. Without it, or if it has callbacks, the rows'
    weights are read only on trial: after a bad one the graph is loaded again, and the weights are withheld from it.
    That holds for the first batch, and for later ones if bad rows are skipped. Otherwise a later batch with a bad
    weight is refused.
    """

    _graph: LiveGraph | None

    def __init__(self, reading: Reading, resources: Resources, only: Search | None) -> None:
        super().__init__(resources, only)
        self._reading = reading
        self._first_batch: batches.FirstBatch | None = None  # what the first rows settled for all later ones
        self.clear()

    def clear(self) -> None:
        """Start again from no rows, on the same workers."""
        self.replay_log = ReplayLog()
        self._first_batch = None
        self._graph = None
        self._weight_mode = WeightMode(self._needs_weights, skips_bad_rows=self._reading.skip_bad_rows)

    @property
    def plan(self) -> Plan:
        """The input as a result describes it. This plan has no splits."""
        return self.replay_log.plan(self._first_plan)

    @property
    def window(self) -> Window | None:
        """A Window without bounds, which says how the rows' times are read. It is None if they are not."""
        return self._first_batch.batch.window if self._first_batch else None

    def pinned_splits(self) -> list[PinnedSplit]:
        """The splits of all additions and removals. Applied in this order, they give the graph's rows."""
        return self.replay_log.pinned_splits(self._weight_mode.current)

    def newest_until(self, moment: int, clock: Clock) -> int:
        """The time of the newest row that is not after `moment`, or NO_TIME."""
        if self.replay_log.newest <= moment:
            return self.replay_log.newest
        return self._on_graph(lambda graph: graph.newest_until(moment), clock)

    def add(
        self, edges: object, clock: Clock, limits: Window = NO_LIMITS, planned: Callable[[Plan], None] | None = None
    ) -> None:
        """Add the rows of `edges`, but for those before `limits.since`.

        If these are the graph's first rows, `planned` is called with their plan before any worker reads them.
        """
        # A plan has no columns if its batch had no row to show them.
        if self._first_batch is None or not self._first_batch.plan.columns:
            self._add_first(edges, clock, limits, planned)
            return
        with clock.phase("load"):
            plan = batches.plan_later(edges, self._reading, self._weight_mode.initial, limits, self._first_batch)
        self._capacity = None  # Its estimate was for the first batch alone.
        self._apply_addition(batches.as_edit(plan), clock, may_withhold_weights=self._reading.skip_bad_rows)

    def remove(self, pairs: object, clock: Clock) -> None:
        """Drop every row of the ordered pairs in `pairs`."""
        assert self._first_batch is not None
        plan = batches.plan_removal(pairs, self._reading, self._first_batch)
        edit = batches.as_edit(plan, removes=True)

        def remove_and_record(graph: LiveGraph) -> None:
            graph.remove(edit.splits(weights="ignore"))
            self.replay_log.append(edit)

        self._on_graph(remove_and_record, clock)

    def expire(self, before: int, clock: Clock) -> None:
        """Drop the rows with a time below `before`."""

        def expire_and_record(graph: LiveGraph) -> None:
            graph.expire(before)
            self.replay_log.expire(before)
            self._weight_mode.note_that_rows_left()
            self._capacity = None

        self._on_graph(expire_and_record, clock)

    @property
    def _first_plan(self) -> Plan:
        """The plan of the graph's first rows, without its splits, or an empty plan if there have been none."""
        if self._first_batch is not None:
            return self._first_batch.plan
        bipartite = self._reading.bipartite
        return Plan(splits=(), names=(), files=0, bipartite=bipartite, weighted=False, id_type=pa.string())

    def _add_first(self, edges: object, clock: Clock, limits: Window, planned: Callable[[Plan], None] | None) -> None:
        """Add the graph's first rows, which settle its columns. If that fails, the next batch is the first again."""
        self.clear()
        lenses = self._only_search.lenses if self._only_search else None
        money = self._reading.history is not None and any_reads_money(lenses)
        with clock.phase("load"):
            plan, first = batches.plan_first(edges, self._reading, self._weight_mode.current, limits, money)
            if planned:
                planned(plan)
        self._first_batch = first
        if first.why_no_weights:
            self._weight_mode.withhold(first.why_no_weights, lasting=True)
        try:
            self._capacity = self._on_graph(lambda graph: Capacity(graph.team, plan, self._sizing_metric), clock)
            self._capacity.warn_if_short()
            self._apply_addition(batches.as_edit(plan), clock, may_withhold_weights=True)
        except BaseException:
            self.clear()
            raise

    def _apply_addition(self, edit: Edit, clock: Clock, *, may_withhold_weights: bool) -> None:
        """Have the workers add a batch, and record it in the replay log.

        With `may_withhold_weights`, a bad weight that was only tried is no error. The graph is then rebuilt without
        weights, and the batch is added to that.
        """

        def add_and_record(graph: LiveGraph) -> None:
            tally = graph.add(edit.splits(self._weight_mode.current), self._layout())
            record_reading([edit], tally, newest_held=self.replay_log.newest)
            self.replay_log.append(edit)

        try:
            self._on_graph(add_and_record, clock)
        except WeightError as error:
            if self._weight_mode.current != "try" or not may_withhold_weights:
                raise
            self._withhold_weights(error)
            self._on_graph(add_and_record, clock)

    def _on_graph(self, action: Callable[[LiveGraph], T], clock: Clock) -> T:
        """Run `action` on the graph, again after any loss of a worker, and count its time as loading."""

        def timed(graph: Any) -> T:
            with clock.phase("load", graph.team):
                return action(graph)

        # Asking for weights just when they are required already leaves the way of reading them as it is.
        return self.attempt(timed, clock, weights=self._weight_mode.current == "require")

    def _withhold_weights(self, error: WeightError) -> None:
        """Go on without weights. The graph that has them is given up, so that its next use rebuilds it."""
        self._weight_mode.withhold(str(error))
        self._graph = None

    def _loaded_graph(self, clock: Clock, weights: bool, recovering: bool) -> LiveGraph:
        """The graph, rebuilt if the workers are new, an edit was cut short, or weights must be read another way."""
        mode_before = self._weight_mode.current
        mode = self._weight_mode.choose_for(weights)
        if mode != mode_before:
            self._graph = None
        team = self._running_team(clock, recovering)
        if self._graph is None or not self._graph.is_intact:
            self._graph = None  # It stays None if the replay fails.
            graph = LiveGraph(team, self._first_plan, self._layout())
            try:
                with clock.phase("load", team):
                    self._replay(graph)
            except WeightError as error:
                self._withhold_weights(error)
                return self._loaded_graph(clock, weights, recovering)
            self._graph = graph
        self._graph.describe_input(self.plan, self.replay_log.tally())
        return self._graph

    def _replay(self, graph: LiveGraph) -> None:
        """Make all the edits of the replay log on an empty graph."""
        for edits in self.replay_log.groups_by_kind():
            removes = edits[0].removes
            splits = [split for edit in edits for split in edit.splits(self._weight_mode.current)]
            try:
                if removes:
                    graph.remove(splits)
                else:
                    tally = graph.add(splits, self._layout())
                    record_reading(edits, tally, newest_held=NO_TIME)
            except WeightError:  # It is an InputError too, but the caller can go on without weights.
                raise
            except InputError as error:
                what = "a removal from it" if removes else "rows that it held"
                raise CannotReplay(f"The graph must be rebuilt, but {what} cannot be read again: {error}") from None

    def _layout(self) -> Layout:
        """What the workers keep of the rows, with a new secret for hashing ids. Only an empty graph takes it."""
        plan = self._first_plan
        return Layout(
            ordered=True,
            weights=plan.weighted and self._weight_mode.current != "ignore",
            counts=True,
            bipartite=plan.bipartite,
            id_type=plan.id_type,
            secret=new_secret(),
            weights_withheld=self._weight_mode.withheld,
            live=True,
            is_final=self.searches_once,
            timed=self.window is not None,
        )
