"""A live graph on a team of workers, and the history from which it is rebuilt when they are lost.

An edit enters the history only once the workers have made it, so a batch that fails changes neither.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import pyarrow as pa

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading, Resources, Search
from dupin_ray.driver.capacity import Capacity
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live import batches
from dupin_ray.driver.live.changing import LiveGraph
from dupin_ray.driver.live.history import Edit, History, PinnedSplit, record_reading
from dupin_ray.driver.session import Supervisor
from dupin_ray.driver.weight_mode import WeightMode
from dupin_ray.read.table.rows import Plan
from dupin_ray.read.table.times import NO_TIME, Window
from dupin_ray.worker.graph.ids import new_secret
from dupin_ray.worker.graph.store import Layout

T = TypeVar("T")
NO_LIMITS = Window(None, None)


class CannotReplay(InputError):
    """The workers must be given the graph again, and some of its input is no longer what it was."""


class Resident(Supervisor):
    """A live graph that outlasts its workers: it plans each edit, has it made, and records it for a rebuild.

    Weights are read as `WeightMode` says, but a later batch with a bad one is refused unless rows are skipped.
    """

    _graph: LiveGraph | None

    def __init__(self, reading: Reading, resources: Resources, only: Search | None) -> None:
        super().__init__(resources, only)
        self._reading = reading
        self._first: batches.FirstBatch | None = None
        self.clear()

    def clear(self) -> None:
        """Start again from no rows, on the same workers."""
        self.history = History()
        self._first = None
        self._graph = None
        self._weight_mode = WeightMode(self._weights, skips_bad_rows=self._reading.skip_bad_rows)

    @property
    def plan(self) -> Plan:
        """The input as a result describes it. This plan has no splits."""
        return self.history.plan(self._first_plan)

    @property
    def window(self) -> Window | None:
        """How times are read, if they are. It has no bounds."""
        return self._first.batch.window if self._first else None

    def pinned_splits(self) -> list[PinnedSplit]:
        """The splits that give the graph's rows when they are read in this order."""
        return self.history.pinned_splits(self._weight_mode.current)

    def newest_until(self, moment: int, clock: Clock) -> int:
        """The time of the newest row that is not after `moment`, or NO_TIME."""
        if self.history.newest <= moment:
            return self.history.newest
        return self._run(lambda graph: graph.newest_until(moment), clock)

    def add(
        self, edges: object, clock: Clock, limits: Window = NO_LIMITS, planned: Callable[[Plan], None] | None = None
    ) -> None:
        """Add the rows of `edges`, but for those before `limits.since`.

        `planned` is told the plan of the graph's first rows, before any worker starts.
        """
        if self._first is None or not self._first.plan.columns:  # no batch has had a row to show the columns
            self._add_first(edges, clock, limits, planned)
            return
        with clock.phase("load"):
            plan = batches.plan_later(edges, self._reading, self._weight_mode.initial, limits, self._first)
        self._capacity = None  # its estimate was for the first batch alone
        self._apply_addition(batches.as_edit(plan), clock, may_withhold_weights=self._reading.skip_bad_rows)

    def remove(self, pairs: object, clock: Clock) -> None:
        """Drop every row of the ordered pairs in `pairs`."""
        assert self._first is not None
        edit = batches.as_edit(batches.plan_removal(pairs, self._reading, self._first), removes=True)

        def remove(graph: LiveGraph) -> None:
            graph.remove(edit.splits("ignore"))
            self.history.append(edit)

        self._run(remove, clock)

    def expire(self, before: int, clock: Clock) -> None:
        """Drop the rows with a time below `before`."""

        def expire(graph: LiveGraph) -> None:
            graph.expire(before)
            self.history.expire(before)
            self._weight_mode.note_that_rows_left()
            self._capacity = None

        self._run(expire, clock)

    @property
    def _first_plan(self) -> Plan:
        if self._first is not None:
            return self._first.plan
        bipartite = self._reading.bipartite
        return Plan(splits=(), names=(), files=0, bipartite=bipartite, weighted=False, id_type=pa.string())

    def _add_first(self, edges: object, clock: Clock, limits: Window, planned: Callable[[Plan], None] | None) -> None:
        """Let a batch settle the columns. If it fails, they are open again."""
        self.clear()
        with clock.phase("load"):
            plan, first = batches.plan_first(edges, self._reading, self._weight_mode.current, limits)
            if planned:
                planned(plan)
        self._first = first
        if first.no_weights:
            self._weight_mode.withhold(first.no_weights, lasting=True)
        try:
            metric = "custom" if self._only is None else self._only.name
            self._capacity = self._run(lambda graph: Capacity(graph.team, plan, metric), clock)
            self._capacity.warn_if_short()
            self._apply_addition(batches.as_edit(plan), clock, may_withhold_weights=True)
        except BaseException:
            self.clear()
            raise

    def _apply_addition(self, edit: Edit, clock: Clock, *, may_withhold_weights: bool) -> None:
        """Have the workers read a batch. If a weight that was only tried is bad, it may be read again without."""

        def add(graph: LiveGraph) -> None:
            tally = graph.add(edit.splits(self._weight_mode.current), self._layout())
            record_reading([edit], tally, newest_held=self.history.newest)
            self.history.append(edit)

        try:
            self._run(add, clock)
        except WeightError as error:
            if self._weight_mode.current != "try" or not may_withhold_weights:
                raise
            self._withhold_weights(error)
            self._run(add, clock)

    def _run(self, action: Callable[[LiveGraph], T], clock: Clock) -> T:
        """Run `action` on the graph as it is now read, and count its time as loading."""

        def timed(graph: Any) -> T:
            with clock.phase("load", graph.team):
                return action(graph)

        return self.attempt(timed, clock, weights=self._weight_mode.current == "require")

    def _withhold_weights(self, error: WeightError) -> None:
        self._weight_mode.withhold(str(error))
        self._graph = None

    def _loaded(self, clock: Clock, weights: bool, recovering: bool) -> LiveGraph:
        """The graph, rebuilt if the workers are new, an edit was cut short, or weights must be read another way."""
        loaded_as = self._weight_mode.current
        if self._weight_mode.choose_for(weights) != loaded_as:
            self._graph = None
        team = self._started(clock, recovering)
        if self._graph is None or not self._graph.whole:
            self._graph = None  # and it stays so if the replay fails
            graph = LiveGraph(team, self._first_plan, self._layout())
            try:
                with clock.phase("load", team):
                    self._replay(graph)
            except WeightError as error:
                self._withhold_weights(error)
                return self._loaded(clock, weights, recovering)
            self._graph = graph
        self._graph.describe(self.plan, self.history.tally())
        return self._graph

    def _replay(self, graph: LiveGraph) -> None:
        """Make all the edits of the history on an empty graph."""
        for edits in self.history.stretches():
            removes = edits[0].removes
            splits = [split for edit in edits for split in edit.splits(self._weight_mode.current)]
            try:
                if removes:
                    graph.remove(splits)
                else:
                    record_reading(edits, graph.add(splits, self._layout()), newest_held=NO_TIME)
            except WeightError:
                raise
            except InputError as error:
                what = "a removal from it" if removes else "rows that it held"
                raise CannotReplay(f"The graph must be rebuilt, but {what} cannot be read again: {error}") from None

    def _layout(self) -> Layout:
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
            timed=self.window is not None,
        )
