"""The driver's record of a graph that changes. A batch is read whole before any worker commits it.

The workers' Ledgers hold the rows. Once a view has been built, their ViewEditors follow every change, and the next
search is shown the view as it then is. A change takes a barrier for each wave that it reads, and one to commit.
"""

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
from dupin_ray.worker.editing.ledger import Ledger, RowCounts
from dupin_ray.worker.editing.shared_ids import SharedIds
from dupin_ray.worker.editing.target_codes import TargetCodes
from dupin_ray.worker.editing.view_editor import ViewEditor
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.worker import Worker

TURNOVER = 8  # ids that no row uses any more are *idle*, and are looked for when one in so many rows has gone
BYTES_A_ROW = 16  # of a split's size, roughly


class LiveGraph(LoadedGraph):
    """A loaded graph that starts empty, and whose rows can be added, removed and expired between searches."""

    PARTS = (Store, Ledger, ViewEditor)

    def __init__(self, team: Team, plan: Plan, layout: Layout) -> None:
        super().__init__(team, plan, layout)
        self.whole = True  # unless a change was cut short, after which the graph must be built anew
        self._held = RowCounts(rows=0, self_loops=0, further_edges=0, duplicate_rows=0)  # by all the ledgers
        self._duplicate_rows = 0  # that were dropped within their own batch
        self._differing_rows: int | None = 0  # None if they must be counted again
        self._rows_gone = 0  # since idle ids were last looked for
        self._view_is_stale = False  # whether the Stores lack the view that the ViewEditors have

    def add(self, splits: Sequence[Split], layout: Layout) -> Tally:
        """Add the rows of `splits`, and return their tally. Only an empty graph takes `layout`, and loads in bulk."""
        if self._held.rows:
            tally = self._stage(splits, self.layout)
            self._commit(Ledger.add_batch)
        else:
            tally = self._load_in_bulk(splits, layout.completed_by(self.plan))
        self._duplicate_rows += tally.duplicate_rows
        return tally

    def remove(self, splits: Sequence[Split]) -> None:
        if self._held.rows:
            only_ends = replace(self.layout, weights=False, timed=False, row_ids=False, targets=None)
            self._rows_gone += self._stage(splits, only_ends).rows  # Ids that it names are now in the table.
            self._commit(Ledger.remove_batch)

    def expire(self, before: int) -> None:
        if self._held.rows:
            self._commit(Ledger.expire, before)

    def describe(self, plan: Plan, faults: Tally) -> None:
        """Take what the history says of the input: its plan, and a tally of the rows that gave no edge."""
        self.plan = plan
        self.tally = replace(
            faults,
            rows=self._held.rows,
            self_loops=self._held.self_loops,
            further_edges=self._held.further_edges,
            duplicate_rows=self._held.duplicate_rows + self._duplicate_rows,
        )
        if self._held.rows and (plan.id_type, plan.targets) != (self.layout.id_type, self.layout.targets):
            self.team.defer(Store.retype, plan.id_type, plan.targets)
        self.layout = replace(self.layout, id_type=plan.id_type, targets=plan.targets)

    def newest_until(self, moment: int) -> int:
        """The greatest time up to `moment` among the rows that the graph holds, or NO_TIME."""
        return max(self.team.call(Ledger.newest_until, moment)) if self._held.rows else NO_TIME

    def rows_before(self, moment: int) -> tuple[int, int]:
        """How many of the input's rows that the graph holds are older than `moment`, and how many of them are loops."""
        counts = self.team.call(Ledger.count_rows_before, moment) if self._held.rows else []
        return sum(rows for rows, _ in counts), sum(loops for _, loops in counts)

    def prepare(
        self,
        search: Search,
        priors: VertexList | None,
        benign: VertexList | None,
        build_view: Callable[[], ViewFacts] | None = None,
    ) -> tuple[ViewFacts, dict[str, int]]:
        if self._differing_rows is None:
            self.team.defer(Worker.create, SharedIds)
            self._differing_rows = sum(self.team.relay(SharedIds.tell, SharedIds.find, SharedIds.count))
        self.tally = replace(self.tally, differing_rows=self._differing_rows)
        return super().prepare(search, priors, benign, build_view)

    def _load_in_bulk(self, splits: Sequence[Split], layout: Layout) -> Tally:
        """Have the workers drop all their parts, read the rows as a first load does, and make new Ledgers of them."""
        self.team.defer(Worker.keep_only)
        self.layout, self._view = layout, None
        self._duplicate_rows, self._differing_rows = 0, 0
        tally = self._read(splits, layout, adding=False)
        self.whole = False
        self.team.defer(Worker.create, Ledger, layout)
        self.team.defer(Store.set_span, tally.most_ids)
        self._commit(Ledger.discard_batch)
        return tally

    def _stage(self, splits: Sequence[Split], layout: Layout) -> Tally:
        """Read a batch into the workers' Loaders. If it is refused, the graph stays as it was."""
        self.whole = False
        try:
            tally = self._read(splits, layout, adding=True)
        except (InputError, StorageError):
            self._rows_gone += sum(split.size for split in splits) // BYTES_A_ROW  # Its ids stay in the table.
            self.team.defer(Store.set_span, max(self.team.call(Ledger.widen)))
            self._commit(Ledger.discard_batch)
            raise
        self.team.defer(Store.set_span, tally.most_ids)
        return tally

    def _commit(self, change: Callable[..., None], *args: Any) -> None:
        """Make a change to the ledgers, and have the view follow it."""
        self.whole, self._view_is_stale = False, True
        if self.layout.row_ids:
            self._differing_rows = None
        if self._view and self._view.name == "custom":  # Its metric may weigh a pair by anything.
            self._view = None
        if self._view is None:
            self.team.defer(Worker.drop, ViewEditor)
        self.team.defer(Ledger.widen)
        self.team.defer(change, *args)

        rows_before = self._held.rows
        self._held = RowCounts(*map(sum, zip(*self._edit_view(), strict=True)))
        self._rows_gone += max(rows_before - self._held.rows, 0)
        if TURNOVER * self._rows_gone > self._held.rows:
            self._let_go_of_idle_ids()
        self.whole = True

    def _edit_view(self) -> list[RowCounts]:
        """Have the view, if there is one, follow the ledgers' latest change. Return what each ledger now holds."""
        if self._view is None:
            return self.team.call(Ledger.count_rows)
        if self._view.ordered:
            return self.team.relay(ViewEditor.route, ViewEditor.apply)
        return self.team.relay(ViewEditor.ask, ViewEditor.route, ViewEditor.apply)

    def _let_go_of_idle_ids(self) -> None:
        self._rows_gone = 0
        most_ids = max(self.team.relay(Ledger.name_vertices, Ledger.renumber))
        if self._view is not None:
            self.team.defer(ViewEditor.renumber)
        self.team.defer(Store.set_span, most_ids)
        self.team.call(Ledger.end_renumbering)

    def _view_for(self, search: Search, priors: VertexList | None) -> ViewFacts:
        if self._view_is_stale and (view := self._view):
            self._view = None
            with contextlib.suppress(WeightError):  # The rows are too heavy for that view, which may not be wanted.
                self._show(view)
        return super()._view_for(search, priors)

    def _build(self, name: str, metric: Metric | None = None, priors: VertexList | None = None) -> ViewFacts:
        self._view = None
        self.team.defer(Worker.drop, ViewEditor)
        self.team.defer(Ledger.list_pairs, metric is not None and not _is_coded(name))
        return super()._build(name, metric, priors)

    def _weigh(self, name: str, metric: Metric) -> None:
        if _is_coded(name):
            self.team.defer(Worker.create, TargetCodes)
        else:
            super()._weigh(name, metric)

    def _finish(self, view: ViewFacts) -> ViewFacts:
        if view.name == "custom":  # It is not edited, but built anew after each change.
            self._view_is_stale = False
            return super()._finish(view)
        self.team.defer(Worker.create, ViewEditor, WEIGHTED.get(view.name), view.ordered)
        return self._show(view)

    def _show(self, view: ViewFacts) -> ViewFacts:
        """Give the Stores the view that the ViewEditors have."""
        self._view_is_stale = False
        return self._adopt(view, self.team.relay(ViewEditor.tell, ViewEditor.show))

    def _keep_totals(self, view: ViewFacts) -> None:
        self.team.defer(Store.keep_totals if view.name == "custom" else ViewEditor.keep_totals)


def _is_coded(name: str) -> bool:
    """Whether the view of that name weighs an edge by the degree of its target alone."""
    return name in WEIGHTED and WEIGHTED[name].esusp in BY_TARGET_DEGREE
