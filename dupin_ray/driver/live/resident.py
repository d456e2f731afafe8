"""A live graph and its history on a team of workers. A change enters the history only once the workers have it."""

from collections.abc import Callable
from typing import Any, TypeVar

import pyarrow as pa

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading, Resources, Search
from dupin_ray.driver.capacity import Capacity
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live import batches
from dupin_ray.driver.live.changing import LiveGraph
from dupin_ray.driver.live.history import Change, History, note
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
    """Weights are read as `WeightMode` says, but a later batch with a bad one is refused unless rows are skipped."""

    _graph: LiveGraph | None

    def __init__(self, reading: Reading, resources: Resources, only: Search | None) -> None:
        super().__init__(resources, only)
        self._reading = reading
        self._first: batches.Precedent | None = None
        self.clear()

    def clear(self) -> None:
        """Start again from no rows, on the same workers."""
        self.history, self._first, self._graph = History(), None, None
        self._weight_mode = WeightMode(self._weights, skips_bad_rows=self._reading.skip_bad_rows)

    @property
    def plan(self) -> Plan:
        """As a result describes the input."""
        return self.history.summary(self._first_plan)[0]

    @property
    def window(self) -> Window | None:
        """How times are read, if they are."""
        return self._first.batch.window if self._first else None

    def add(
        self, edges: object, clock: Clock, limits: Window = NO_LIMITS, planned: Callable[[Plan], None] | None = None
    ) -> None:
        """Rows before `limits.since` are left out, and those after `limits.latest` are bad.

        `planned` is told the plan of the graph's first rows, before any worker starts.
        """
        if self._first is not None and self._first.plan.columns:
            with clock.phase("load"):
                plan = batches.later_batch(edges, self._reading, self._weight_mode.initial, limits, self._first)
            self._capacity = None
            return self._add(batches.as_change(plan), clock, tolerant=self._reading.skip_bad_rows)
        with clock.phase("load"):
            self.clear()
            plan, first = batches.first_batch(edges, self._reading, self._weight_mode.current, limits)
            if planned:
                planned(plan)
            self._first = first
            if first.no_weights:
                self._weight_mode.withhold(first.no_weights, lasting=True)
        try:
            metric = "custom" if self._only is None else self._only.name
            self._capacity = self._run(lambda graph: Capacity(graph.team, plan, metric), clock)
            self._capacity.warn_if_short()
            self._add(batches.as_change(plan), clock, tolerant=True)
        except BaseException:
            self.clear()
            raise

    def remove(self, pairs: object, clock: Clock) -> None:
        assert self._first is not None
        change = batches.as_change(batches.removal(pairs, self._reading, self._first), removes=True)

        def remove(graph: LiveGraph) -> None:
            graph.remove(list(change.splits("ignore")))
            self.history.changes += [change] if self.history.changes else []

        self._run(remove, clock)

    def expire(self, before: int, clock: Clock) -> None:
        def expire(graph: LiveGraph) -> None:
            graph.expire(before)
            self.history.expire(before)
            self._weight_mode.note_that_rows_left()
            self._capacity = None

        self._run(expire, clock)

    @property
    def _first_plan(self) -> Plan:
        return self._first.plan if self._first else Plan((), (), 0, self._reading.bipartite, False, pa.string())

    def _add(self, change: Change, clock: Clock, tolerant: bool) -> None:
        def add(graph: LiveGraph) -> None:
            note(
                [change], graph.add(list(change.splits(self._weight_mode.current)), self._layout()), self.history.newest
            )
            self.history.changes += [change] if change.pieces else []

        try:
            self._run(add, clock)
        except WeightError as error:
            if self._weight_mode.current != "try" or not tolerant:
                raise
            self._withhold(error)
            self._run(add, clock)

    def _run(self, action: Callable[[LiveGraph], T], clock: Clock) -> T:
        def timed(graph: Any) -> T:
            with clock.phase("load", graph.team):
                return action(graph)

        return self.attempt(timed, clock, weights=self._weight_mode.current == "require")

    def _withhold(self, error: WeightError) -> None:
        self._weight_mode.withhold(str(error))
        self._graph = None

    def _loaded(self, clock: Clock, weights: bool, recovering: bool) -> LiveGraph:
        loaded_as = self._weight_mode.current
        if self._weight_mode.choose_for(weights) != loaded_as:
            self._graph = None
        team = self._started(clock, recovering)
        if self._graph is None or not self._graph.whole:
            self._graph, graph = None, LiveGraph(team, self._first_plan, self._layout())
            try:
                with clock.phase("load", team):
                    self._replay(graph)
            except WeightError as error:
                self._withhold(error)
                return self._loaded(clock, weights, recovering)
            self._graph = graph
        self._graph.describe(*self.history.summary(self._first_plan))
        return self._graph

    def _replay(self, graph: LiveGraph) -> None:
        for run in self.history.runs():
            splits = [
                split
                for change in run
                for split in change.splits("ignore" if change.removes else self._weight_mode.current)
            ]
            try:
                if run[0].removes:
                    graph.remove(splits)
                else:
                    note(run, graph.add(splits, self._layout()), NO_TIME)
            except WeightError:
                raise
            except InputError as error:
                what = "a removal from it" if run[0].removes else "rows that it held"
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
