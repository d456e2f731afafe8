"""Loading a pinned input onto a team, and building the view that a metric needs.

Each worker's Loader reads its splits, and leaves the ids and the distinct pairs in its Store. For a search, its
ViewBuilder makes the view from those pairs, with weights from a Weigher if the metric has any.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import or_
from typing import Self

import numpy as np

from dupin_ray.base.errors import InputError
from dupin_ray.base.metrics import WEIGHTED, Metric
from dupin_ray.base.options import Search
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.read.plan.planning import PinnedPlan
from dupin_ray.read.plan.preview import why_no_rows
from dupin_ray.read.table.rows import ROWS_WITHOUT_TARGET, Plan, Split, VertexList
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.search.transposing import transpose
from dupin_ray.worker.building.feed import Tally
from dupin_ray.worker.building.loader import Loader
from dupin_ray.worker.building.views import ViewBuilder
from dupin_ray.worker.building.weigher import Weigher
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.store import Layout, Store, ViewShare
from dupin_ray.worker.worker import Worker


class LoadedGraph:
    """The driver's record of the graph that the workers hold. Making one has them drop whatever they held before.

    `layout` says what they keep of the rows, and `tally` counts what they have read.
    """

    PARTS: tuple[type, ...] = (Store,)  # the workers' parts that outlast a detection

    def __init__(self, team: Team, plan: Plan, layout: Layout) -> None:
        self.team = team
        self.plan = plan
        self.tally = Tally()
        self.layout = layout.completed_by(plan)
        self._view: ViewFacts | None = None  # the one that the workers hold
        team.keep_only()

    def load(self) -> Self:
        """Have the workers read the whole plan. Raise at its first fault, or if it gives no edge."""
        self.tally = self._read(self.plan.splits, self.layout, adding=False)
        self.require_edges()
        self.team.call(Loader.finish)
        self.team.defer(Store.set_span, self.tally.most_ids)
        return self

    @property
    def first_bad_row(self) -> str | None:
        """The description of the first row of the input that was skipped as bad, if any was."""
        by_place = self.tally.first_bad_rows
        return by_place[min(by_place)] if by_place else None

    @property
    def warnings(self) -> list[str]:
        """The warnings that only reading every row could give. They are up to date after `prepare`."""
        if not self.tally.differing_rows:
            return []
        return [
            f"{self.tally.differing_rows:,} row(s) have the same {self.plan.columns['row_id']!r} as another row, but "
            "differ from it in an end, the weight or the time, so they all count. Check --row-id, or keep one version "
            "of each row with --where."
        ]

    def tidy(self) -> None:
        """Have the workers let go of all that a detection made."""
        self.team.keep_only(*self.PARTS)

    def prepare(
        self,
        search: Search,
        priors: VertexList | None,
        benign: VertexList | None,
        build_view: Callable[[], ViewFacts] | None = None,
    ) -> tuple[ViewFacts, dict[str, int]]:
        """Give the workers a search's vertex lists and its view. Return the view, and what the summary counts.

        A search that makes a view of its own passes `build_view`.
        """
        counts = self._row_counts()
        if self.tally.rows == self.tally.self_loops:  # A live graph may have lost all its edges.
            return ViewFacts("none", edges=0, largest_share=0.0), counts | {"vertices": 0, "edges": 0}
        self.team.defer(Worker.keep_only, *self.PARTS)
        if priors is None:
            self.team.defer(Store.take_vertex_lists, priors, benign)
        else:  # Priors may be refused, and an error in a deferred call would cut the next relay short.
            self.team.call(Store.take_vertex_lists, priors, benign)
        view = build_view() if build_view else self._view_for(search, priors)
        if search.arity == 2 and search.metric != "surprise":
            self._keep_totals(view)
        # Each worker gives its number of vertices, and for each list the entries that name one of them.
        vertex_counts, known_entries = zip(*self.team.call(Store.census), strict=True)
        counts |= {"vertices": sum(vertex_counts), "edges": view.edges}
        for name, listed in (("priors", priors), ("benign", benign)):
            if listed is not None:
                known = listed.count_known(np.concatenate([entries[name] for entries in known_entries]))
                counts |= {name: listed.count, f"unknown_{name}": listed.count - known}
        return view, counts

    def _row_counts(self) -> dict[str, int]:
        """What became of the input's rows, under the names that a summary has for it."""
        tally = self.tally
        without_edge = sum(tally.counts.values(), Counter[str]())
        bad_rows = sum(tally.bad_rows.values())
        # `tally.rows` counts a row with several targets once for each, and one with no target not at all.
        good_rows = tally.rows - tally.further_edges + without_edge[ROWS_WITHOUT_TARGET]
        counts = {"rows": good_rows + bad_rows, "self_loops": tally.self_loops, "bad_rows": bad_rows}
        if self.layout.row_ids:
            counts["duplicate_rows"] = tally.duplicate_rows
        shown_even_if_zero = dict.fromkeys(self.plan.counted, 0)
        return counts | shown_even_if_zero | without_edge

    def _read(self, splits: Sequence[Split], layout: Layout, adding: bool) -> Tally:
        """Read `splits` into the workers' Loaders, a wave at a time, and return the tally of the whole team.

        `adding` says that the workers hold a graph already, whose ids keep their numbers.
        After a fault only the splits before it are read on, so that the input's first fault is the one raised.
        """
        team = self.team
        size = sum(split.size for split in splits)
        team.run([Worker.create], [(Loader, own, layout, adding) for own in share_out(splits, team.size)])
        tally = Tally()
        while tally.more:
            first_faulty = min(tally.faults, default=len(splits))  # a place in `splits`
            tallies = team.relay(Loader.read, Loader.number, Loader.send, Loader.take, args=[first_faulty])
            tally = reduce(or_, tallies)  # Each worker's tally covers all its waves so far.
            advance("Reading", tally.size, size)
        if tally.faults:
            raise tally.faults[min(tally.faults)]
        return tally

    def _view_for(self, search: Search, priors: VertexList | None) -> ViewFacts:
        """The view that `search` needs. The workers hold one at a time, so it is built unless it is the one they hold.

        A view has the name of its weighted metric, or is "custom", or has no weights and is "directed" or "simple".
        """
        held = self._view
        if search.callback_metric:
            if held is None or not held.ordered:
                self._build_view("directed")  # The callbacks are given degrees, which come from an ordered view.
            return self._build_view("custom", search.callback_metric, priors)
        if search.name in WEIGHTED:
            if held and held.name == search.name and held.priors is priors:
                return held
            return self._build_view(search.name, WEIGHTED[search.name], priors)
        wants_direction = self.layout.bipartite or (search.directed and search.metric == "dg")
        name = "directed" if self.layout.ordered and wants_direction else "simple"
        return held if held and held.name == name else self._build_view(name)

    def _build_view(self, name: str, metric: Metric | None = None, priors: VertexList | None = None) -> ViewFacts:
        """Have the workers build a view from their pairs, in place of the one that they hold."""
        team = self.team
        self._view = None
        ordered = metric is not None or name == "directed" or (self.layout.ordered and self.layout.bipartite)
        team.defer(Worker.create, ViewBuilder)
        if metric is not None:
            self._weigh(name, metric)
        elif self.layout.ordered and not ordered:  # The two directions of a pair must be folded into one edge.
            self._shuffle(folding=True)
            team.defer(ViewBuilder.fold)
        self._shuffle(folding=False)
        team.defer(ViewBuilder.finish)
        unmeasured = ViewFacts(
            name, edges=0, largest_share=0.0, weighted=metric is not None, ordered=ordered, priors=priors
        )
        return self._finish_view(unmeasured)

    def _weigh(self, name: str, metric: Metric) -> None:
        """Give the ViewBuilders' pairs the weights of the view of that name."""
        self.team.defer(Worker.create, Weigher, metric)
        self.team.relay(Weigher.tell, Weigher.evaluate)

    def _shuffle(self, folding: bool) -> None:
        """Have the ViewBuilders exchange their pairs, a wave at a time, until all have been sent.

        With `folding`, that brings the two directions of each pair together. Otherwise it makes the half `mirror`.
        """
        self.team.defer(ViewBuilder.begin, folding)
        transpose(self.team)

    def _finish_view(self, view: ViewFacts) -> ViewFacts:
        """Measure the view that the Stores have just been given."""
        return self._record_view(view, self.team.call(Store.measure_view))

    def _record_view(self, view: ViewFacts, shares: list[ViewShare]) -> ViewFacts:
        """Record and return `view` with the measures of the workers' shares, and set its weights' fixed-point scale."""
        ends = [share.ends for share in shares]  # how many ends of edges each worker holds
        ceiling = sum((share.ceiling for share in shares), Fraction(0))
        self.team.defer(Store.set_scale, fixed_point.scale_for(ceiling))
        self._view = replace(view, edges=sum(ends) // 2, largest_share=max(ends) / sum(ends), ceiling=ceiling)
        return self._view

    def _keep_totals(self, view: ViewFacts) -> None:
        """Have each vertex's weight in the whole view summed, with which peeling starts."""
        self.team.defer(Store.keep_totals)

    def require_edges(self, first_plan: Plan | None = None) -> None:
        """Raise unless the input gave an edge, and say why it gave none.

        A live graph's own plan has no sources to look at, so it is given the `first_plan`, that of its first rows.
        """
        if self.tally.rows > self.tally.self_loops:
            return
        where = ", ".join(self.plan.names[:3]) + (" and others" if len(self.plan.names) > 3 else "")
        if self.tally.self_loops:
            why = "every row has the same id at both ends. Check --source and --target, or pass --bipartite"
        elif self.tally.bad_rows:
            why = f"every row is bad, first {self.first_bad_row}"
        elif self._row_counts().get(ROWS_WITHOUT_TARGET):
            why = "every row is empty in all of the target columns. Check --target"
        elif isinstance(plan := first_plan or self.plan, PinnedPlan):
            why = why_no_rows(plan.pinned)
        else:
            why = "no row was found. Check the path, and --where, --since and --until if they are given"
        raise InputError(f"There are no edges in {where}: {why.rstrip('.')}.")


def share_out(splits: Sequence[Split], workers: int) -> list[dict[int, Split]]:
    """For each worker, the splits that it is to read, by their places in `splits`.

    The largest split is dealt first, and each goes to the worker that has the least to read so far.
    """
    shares: list[dict[int, Split]] = [{} for _ in range(workers)]
    loads = [(0, rank) for rank in range(workers)]  # a heap
    for place in sorted(range(len(splits)), key=lambda place: -splits[place].size):
        split = splits[place]
        load, rank = loads[0]
        shares[rank][place] = split
        heapq.heapreplace(loads, (load + split.size + 1, rank))  # The 1 spreads empty splits too.
    return shares
