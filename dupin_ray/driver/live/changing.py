"""The driver's record of a graph that changes. A batch is read whole before any worker commits it."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from dupin_ray.base.errors import InputError, StorageError, WeightError
from dupin_ray.base.metrics import BY_TARGET_DEGREE, WEIGHTED, Metric
from dupin_ray.base.options import Search
from dupin_ray.cluster.team import Team
from dupin_ray.driver.loading import LoadedGraph
from dupin_ray.read.table.rows import Plan, Split, VertexList
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.worker.building.feed import Tally
from dupin_ray.worker.editing.follower import Follower
from dupin_ray.worker.editing.ledger import Ledger
from dupin_ray.worker.graph.store import Layout, Store

TURNOVER = 8  # idle ids are looked for when one in so many rows has gone


class LiveGraph(LoadedGraph):
    PARTS = (Store, Ledger, Follower)

    def __init__(self, team: Team, plan: Plan, layout: Layout) -> None:
        super().__init__(team, plan, layout)
        self.whole = True  # unless a change was cut short
        self._rows = self._loops = self._gone = 0
        self._stale = False  # whether the Stores lack the view that the Followers have

    def add(self, splits: Sequence[Split], layout: Layout) -> Tally:
        """An empty graph takes `layout`, and the rows in bulk."""
        if self._rows:
            tally = self._stage(splits, self.layout)
            self._commit(Ledger.add)
            return tally
        self.team.keep_only()
        layout = layout.completed_by(self.plan)
        self.layout, self._view = layout, None
        tally, self.whole = self._read(splits, layout, adding=False), False
        self.team.create(Ledger, layout)
        self._commit(Ledger.leave)
        return tally

    def remove(self, splits: Sequence[Split]) -> None:
        if self._rows:
            self._gone += self._stage(splits, replace(self.layout, weights=False, timed=False)).rows
            self._commit(Ledger.remove)

    def expire(self, before: int) -> None:
        if self._rows:
            self._commit(Ledger.expire, before)

    def describe(self, plan: Plan, faults: Tally) -> None:
        """Take what the history says of the input."""
        self.plan, self.tally = plan, replace(faults, rows=self._rows, self_loops=self._loops)
        if self._rows and (plan.id_type, plan.targets) != (self.layout.id_type, self.layout.targets):
            self.team.call(Store.retype, plan.id_type, plan.targets)
        self.layout = replace(self.layout, id_type=plan.id_type, targets=plan.targets)

    def newest_until(self, moment: int) -> int:
        """The greatest time up to `moment` among the rows that the graph holds, or NO_TIME."""
        return max(self.team.call(Ledger.newest_until, moment)) if self._rows else NO_TIME

    def _stage(self, splits: Sequence[Split], layout: Layout) -> Tally:
        self.whole = False
        try:
            return self._read(splits, layout, adding=True)
        except (InputError, StorageError):
            self._gone += sum(split.size for split in splits) // 16  # its ids are in the table
            self._commit(Ledger.leave)
            raise

    def _commit(self, change: Callable[..., None], *args: Any) -> None:
        team, self.whole, self._stale, before = self.team, False, True, self._rows
        self._widen()
        team.call(change, *args)
        if self._view is None or self._view.name == "custom":
            self._view = None
        else:
            team.relay(*[Follower.ask] * (not self._view.ordered), Follower.route, Follower.take)
        self._rows, self._loops = map(sum, zip(*team.call(Ledger.census), strict=True))
        self._gone += max(before - self._rows, 0)
        if TURNOVER * self._gone > self._rows:
            team.relay(Ledger.name_vertices, Ledger.renumber)
            self._gone = 0
            self._widen()
        self.whole = True

    def _widen(self) -> None:
        self.team.call(Store.set_span, max(self.team.call(Ledger.widen)))

    def _view_for(self, search: Search, priors: VertexList | None) -> ViewFacts:
        if self._stale and (view := self._view):
            self._view = None
            with contextlib.suppress(WeightError):  # too heavy for that view, which this search may not want
                self._show(view)
        return super()._view_for(search, priors)

    def _build(self, name: str, metric: Metric | None = None, priors: VertexList | None = None) -> ViewFacts:
        self._view = None
        self.team.drop(Follower)
        self.team.call(Ledger.list_pairs, metric is not None and metric.esusp not in BY_TARGET_DEGREE)
        return super()._build(name, metric, priors)

    def _finish(self, view: ViewFacts, held: list[int]) -> ViewFacts:
        """A custom metric may weigh a pair by anything, so its view is built anew each time."""
        if view.name == "custom":
            self._stale = False
            return super()._finish(view, held)
        self.team.create(Follower, WEIGHTED.get(view.name), view.ordered)
        return self._show(view)

    def _show(self, view: ViewFacts) -> ViewFacts:
        self._stale = False
        return super()._finish(view, self.team.relay(Follower.tell, Follower.show))
