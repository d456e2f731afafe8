"""The driver's record of a graph that changes, and the calls that change it on the workers.

Each worker has these parts. Its Loader reads a batch of rows whole, before any worker commits it. Its RowStore holds
the rows of the graph. Its Store holds the ids, and the view that a search reads. Once a view has been built, its
ViewEditor takes it over, edits it at every change of the RowStore, and hands it to the Store again before the next
search. Whenever the ids change, the Stores are told the most that any worker owns (`set_span`), to bound the vertex
numbers.

A change takes a barrier for each wave that it reads, and one to commit. All times are in microseconds.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from dupin_ray.base.errors import InputError, StorageError, WeightError
from dupin_ray.base.metrics import BY_TARGET_DEGREE, WEIGHTED, Metric
from dupin_ray.base.options import Search
from dupin_ray.cluster.team import Team
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.read.table.rows import Plan, Split, VertexList
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.surprise.normal.past_groups import PastGroups
from dupin_ray.worker.building.feed import Tally
from dupin_ray.worker.editing.row_store import RowCounts, RowStore
from dupin_ray.worker.editing.shared_ids import SharedIds
from dupin_ray.worker.editing.target_codes import TargetCodes
from dupin_ray.worker.editing.view_editor import ViewEditor
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.worker import Worker

# Idle ids, which no row uses any more, are looked for once the rows that have gone since the last look
# are more than 1 / TURNOVER of those that the graph holds.
TURNOVER = 8
BYTES_A_ROW = 16  # roughly, to guess from a split's size how many rows it has


class LiveGraph(LoadedGraph):
    """A loaded graph that starts empty, and whose rows can be added, removed and expired between searches.

    `is_intact` is false while a change is under way. If an error leaves it so, the workers may disagree with each
    other, and the caller must build a new graph.
    """

    PARTS = (Store, RowStore, ViewEditor, PastGroups)

    def __init__(self, team: Team, plan: Plan, layout: Layout) -> None:
        super().__init__(team, plan, layout)
        self.is_intact = True
        self._held = RowCounts(rows=0, self_loops=0, further_edges=0, duplicate_rows=0)  # by all the RowStores together
        # With --row-id, the Loaders drop a duplicate of a row of its own batch, so the RowStores never count it.
        self._duplicates_within_batches = 0
        # The rows that have the --row-id of another row but are no repeats, or None if they must be counted again.
        self._differing_rows: int | None = 0
        self._rows_gone = 0  # since idle ids were last looked for
        self._view_is_stale = False  # whether the Stores lack the view that the ViewEditors have

    def add(self, splits: Sequence[Split], layout: Layout) -> Tally:
        """Add the rows of `splits`, and return their tally.

        An empty graph takes `layout` as its own, and loads the rows in bulk. Any other keeps the layout that it has.
        """
        if self._held.rows:
            tally = self._read_batch(splits, self.layout)
            self._commit(RowStore.add_batch)
        else:
            tally = self._load_in_bulk(splits, layout.completed_by(self.plan))
        self._duplicates_within_batches += tally.duplicate_rows
        return tally

    def remove(self, splits: Sequence[Split]) -> None:
        """Drop every row of the ordered pairs that `splits` list."""
        if not self._held.rows:
            return
        only_ends = replace(self.layout, weights=False, timed=False, money=False, shared=0, row_ids=False, targets=None)
        tally = self._read_batch(splits, only_ends)
        self._rows_gone += tally.rows  # Reading has numbered any ids that the graph lacked, and those are idle.
        self._commit(RowStore.remove_batch)

    def expire(self, before: int) -> None:
        """Drop the rows with a time below `before`."""
        if self._held.rows:
            self._commit(RowStore.expire, before)

    def describe_input(self, plan: Plan, left_out: Tally) -> None:
        """Bring `plan`, `tally` and the type of the ids up to date, for a result to describe the input by.

        `plan` covers all the batches that still have rows. `left_out` has what the RowStores cannot count: the rows
        that gave no edge, and the currencies.
        """
        self.plan = plan
        self.tally = replace(
            left_out,
            rows=self._held.rows,
            self_loops=self._held.self_loops,
            further_edges=self._held.further_edges,
            duplicate_rows=self._held.duplicate_rows + self._duplicates_within_batches,
        )
        type_has_changed = (plan.id_type, plan.targets) != (self.layout.id_type, self.layout.targets)
        if self._held.rows and type_has_changed:
            self.team.defer(Store.retype, plan.id_type, plan.targets)
        self.layout = replace(self.layout, id_type=plan.id_type, targets=plan.targets)

    def newest_until(self, moment: int) -> int:
        """The greatest time up to `moment` among the rows that the graph holds, or NO_TIME."""
        return max(self.team.call(RowStore.newest_until, moment)) if self._held.rows else NO_TIME

    def rows_before(self, moment: int) -> tuple[int, int]:
        """How many of the input's rows that the graph holds are older than `moment`, and how many of them are loops."""
        counts = self.team.call(RowStore.count_rows_before, moment) if self._held.rows else []
        return sum(rows for rows, _ in counts), sum(loops for _, loops in counts)

    def prepare(
        self,
        search: Search,
        priors: VertexList | None,
        benign: VertexList | None,
        build_view: Callable[[], ViewFacts] | None = None,
    ) -> tuple[ViewFacts, dict[str, int]]:
        """As `LoadedGraph.prepare`, after counting the differing rows again if a change has made that necessary."""
        if self._differing_rows is None:
            self.team.defer(Worker.create, SharedIds)
            self._differing_rows = sum(self.team.relay(SharedIds.tell, SharedIds.find, SharedIds.count))
        self.tally = replace(self.tally, differing_rows=self._differing_rows)
        return super().prepare(search, priors, benign, build_view)

    def _load_in_bulk(self, splits: Sequence[Split], layout: Layout) -> Tally:
        """Have the workers drop all their parts, read the rows as a first load does, and make new RowStores of them."""
        self.team.defer(Worker.keep_only)
        self.layout = layout
        self._view = None
        self._duplicates_within_batches = 0
        self._differing_rows = 0
        tally = self._read(splits, layout, adding=False)
        self.is_intact = False
        self.team.defer(Worker.create, RowStore, layout)
        self.team.defer(Store.set_span, tally.most_ids)
        self._commit(RowStore.change_nothing)  # The new RowStores have taken the rows, so this only counts them.
        return tally

    def _read_batch(self, splits: Sequence[Split], layout: Layout) -> Tally:
        """Read a batch into the workers' Loaders, for `_commit` to use. If it is refused, the graph keeps its rows."""
        self.is_intact = False
        try:
            tally = self._read(splits, layout, adding=True)
        except (InputError, StorageError):
            # The batch's new ids have been numbered already. They stay as idle ids, and need room like any others.
            self._rows_gone += sum(split.size for split in splits) // BYTES_A_ROW
            most_ids = max(self.team.call(RowStore.widen))
            self.team.defer(Store.set_span, most_ids)
            self._commit(RowStore.discard_batch)
            raise
        self.team.defer(Store.set_span, tally.most_ids)
        return tally

    def _commit(self, change: Callable[..., None], *args: Any) -> None:
        """Run `change`, a method of RowStore, on every worker. Have the view follow it, and count the rows again."""
        self.is_intact = False
        self._view_is_stale = True
        if self.layout.row_ids:
            self._differing_rows = None
        if self._view and self._view.name == "custom":  # It may weigh a pair by anything, so it cannot be edited.
            self._view = None
        if self._view is None:
            self.team.defer(Worker.drop, ViewEditor)
        self.team.defer(RowStore.widen)  # This makes room for new ids, and has the Stores forget their view.
        self.team.defer(change, *args)

        rows_before = self._held.rows
        counts_by_worker = self._edit_view()
        self._held = RowCounts._make(map(sum, zip(*counts_by_worker, strict=True)))
        self._rows_gone += max(rows_before - self._held.rows, 0)
        if TURNOVER * self._rows_gone > self._held.rows:
            self._let_go_of_idle_ids()
        self.is_intact = True

    def _edit_view(self) -> list[RowCounts]:
        """Have the view, if there is one, follow the RowStores' latest change. Return what each RowStore now holds."""
        if self._view is None:
            return self.team.call(RowStore.count_rows)
        if self._view.ordered:
            return self.team.relay(ViewEditor.route, ViewEditor.apply)
        # An edge without a direction stays while it has rows either way, so the owner of its other end is asked first.
        return self.team.relay(ViewEditor.ask, ViewEditor.route, ViewEditor.apply)

    def _let_go_of_idle_ids(self) -> None:
        """Have the workers count the idle ids. If there are enough, they drop them and number the vertices anew."""
        self._rows_gone = 0
        most_ids = max(self.team.relay(RowStore.tell_vertices, RowStore.renumber))
        if self._view is not None:
            self.team.defer(ViewEditor.renumber)
        self.team.defer(Store.set_span, most_ids)
        self.team.call(RowStore.end_renumbering)

    # The remaining methods replace steps of LoadedGraph, by which `prepare` gets its view.

    def _view_for(self, search: Search, priors: VertexList | None) -> ViewFacts:
        """Bring the Stores' view up to date with the changes, so that it is built anew only if another is needed."""
        view = self._view
        if view and self._view_is_stale:
            self._view = None
            with contextlib.suppress(WeightError):  # The rows are too heavy for that view, which may not be wanted.
                self._hand_view_to_stores(view)
        return super()._view_for(search, priors)

    def _build_view(self, name: str, metric: Metric | None = None, priors: VertexList | None = None) -> ViewFacts:
        """Have the RowStores list the distinct pairs of their rows, and build the view from those."""
        self._view = None
        self.team.defer(Worker.drop, ViewEditor)
        needs_sums_and_counts = metric is not None and not _weighs_by_target_degree(name)
        self.team.defer(RowStore.list_pairs, needs_sums_and_counts)
        return super()._build_view(name, metric, priors)

    def _weigh(self, name: str, metric: Metric) -> None:
        """Give the pairs their weights, or under a metric such as `fd` a code that stands for the pair's target.

        A weight that follows the target's degree changes too often to be stored with each edge. It is looked up by
        the code instead.
        """
        if _weighs_by_target_degree(name):
            self.team.defer(Worker.create, TargetCodes)
        else:
            super()._weigh(name, metric)

    def _finish_view(self, view: ViewFacts) -> ViewFacts:
        """Put ViewEditors in charge of the view that has just been built, and measure it."""
        if view.name == "custom":  # It is not edited, but built anew after each change.
            self._view_is_stale = False
            return super()._finish_view(view)
        self.team.defer(Worker.create, ViewEditor, WEIGHTED.get(view.name), view.ordered)
        return self._hand_view_to_stores(view)

    def _hand_view_to_stores(self, view: ViewFacts) -> ViewFacts:
        """Give the Stores the view that the ViewEditors have. Record and return `view` with its present measures."""
        self._view_is_stale = False
        return self._record_view(view, self.team.relay(ViewEditor.tell_degrees, ViewEditor.hand_to_store))

    def _keep_totals(self, view: ViewFacts) -> None:
        """Leave the vertices' totals to the ViewEditors, if there are any, which may need to sum only a few again."""
        self.team.defer(Store.keep_totals if view.name == "custom" else ViewEditor.keep_totals)


def _weighs_by_target_degree(name: str) -> bool:
    """Whether the view of that name weighs an edge by the degree of its target alone, as `fd` does."""
    return name in WEIGHTED and WEIGHTED[name].esusp in BY_TARGET_DEGREE
