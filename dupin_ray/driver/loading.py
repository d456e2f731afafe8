"""Loading a pinned input onto a team, and building the view that a metric needs."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dupin_ray.base.errors import InputError
from dupin_ray.base.metrics import WEIGHTED, Metric
from dupin_ray.base.options import Search
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.read.table.rows import Plan, Split, VertexList
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.loader import Loader
from dupin_ray.worker.graph.store import Layout, Store
from dupin_ray.worker.graph.views import ViewBuilder
from dupin_ray.worker.graph.weigher import Weigher
from dupin_ray.worker.worker import Worker


class LoadedGraph:
    """The driver's record of what the workers hold."""

    def __init__(self, team: Team, plan: Plan, layout: Layout) -> None:
        self.team, self.plan, self.layout = team, plan, layout
        self._views: dict[str, ViewFacts] = {}
        team.drop(Store, ViewBuilder, Weigher)
        team.run([Worker.create], [(Loader, own, layout) for own in _share_out(plan.splits, team.size)])
        size, more = sum(split.size for split in plan.splits), True
        while more:
            tallies = team.relay(Loader.read, Loader.number, Loader.send, Loader.take)
            more = any(tally.more for tally in tallies)
            advance("Reading", sum(tally.size for tally in tallies), size)
        self._counts = {
            name: sum(getattr(tally, name) for tally in tallies) for name in ("rows", "self_loops", "bad_rows")
        }
        self.first_bad_row = next((tally.first_bad_row for tally in tallies if tally.first_bad_row), None)
        if self._counts["rows"] == self._counts["self_loops"]:
            raise self._no_edges()
        self._counts["rows"] += self._counts["bad_rows"]
        team.call(Store.set_span, max(team.call(Loader.finish)))

    def prepare(
        self, search: Search, priors: VertexList | None, benign: VertexList | None
    ) -> tuple[ViewFacts, dict[str, int]]:
        """Give the workers a search's vertex lists and its view. Return the view, and what the summary counts."""
        self.team.call(Store.mark, priors, benign)
        view = self._view(search, priors)
        vertices, found = zip(*self.team.call(Store.census), strict=True)
        counts = self._counts | {"vertices": sum(vertices), "edges": view.edges}
        for name, listed in (("priors", priors), ("benign", benign)):
            if listed is not None:
                known = len(np.unique(np.concatenate([entries[name] for entries in found])))
                counts |= {name: len(listed.ids), f"unknown_{name}": len(listed.ids) - known}
        return view, counts

    def _view(self, search: Search, priors: VertexList | None) -> ViewFacts:
        if isinstance(search.metric, Metric):
            self._plain_view(directed=True)  # for the degrees
            return self._weighted_view("custom", search.metric, priors)
        if search.metric not in WEIGHTED:
            return self._plain_view(search.directed and search.metric == "dg")
        known = self._views.get(search.metric)
        if known is not None and known.priors is priors:
            return known
        return self._weighted_view(search.metric, WEIGHTED[search.metric], priors)

    def _plain_view(self, directed: bool) -> ViewFacts:
        folding = self.layout.ordered and not directed and not self.layout.bipartite
        name = "directed" if self.layout.ordered and not folding else "simple"
        if name not in self._views:
            self.team.create(ViewBuilder)
            if folding:
                self._shuffle(folding=True)
                self.team.call(ViewBuilder.fold)
            self._views[name] = ViewFacts(name, *self._mirror(name), ordered=name == "directed")
        return self._views[name]

    def _weighted_view(self, name: str, metric: Metric, priors: VertexList | None) -> ViewFacts:
        team = self.team
        self._views.pop(name, None)
        team.create(ViewBuilder)
        team.create(Weigher, metric, name)
        if name == "custom":
            team.relay(Weigher.tell, Weigher.learn)
        scale = fixed_point.scale_for(sum(team.call(Weigher.evaluate), Fraction(0)))
        team.call(Weigher.fix, scale)
        self._views[name] = ViewFacts(name, *self._mirror(name), scale, weighted=True, priors=priors)
        return self._views[name]

    def _mirror(self, name: str) -> tuple[int, float]:
        self._shuffle(folding=False)
        held = self.team.call(ViewBuilder.finish, name)
        return sum(held) // 2, max(held) / sum(held)

    def _shuffle(self, folding: bool) -> None:
        self.team.call(ViewBuilder.begin, folding)
        sent, total = 0, 1
        while sent < total:
            sent, total = map(sum, zip(*self.team.relay(ViewBuilder.send, ViewBuilder.take), strict=True))
            advance("Building", sent, total)

    def _no_edges(self) -> InputError:
        where = ", ".join(self.plan.names[:3]) + (" and others" if len(self.plan.names) > 3 else "")
        if self._counts["self_loops"]:
            why = "every row has the same id at both ends. Check --source and --target, or pass --bipartite"
        elif self._counts["bad_rows"]:
            why = f"every row is bad, first {self.first_bad_row}"
        else:
            why = "no row was found. Check the path, and --since and --until if they are given"
        return InputError(f"There are no edges in {where}: {why.rstrip('.')}.")


def _share_out(splits: Sequence[Split], workers: int) -> list[list[Split]]:
    """Give each split, largest first, to the worker that has the least to read."""
    shares: list[list[Split]] = [[] for _ in range(workers)]
    loads = [(0, rank) for rank in range(workers)]
    for split in sorted(splits, key=lambda split: -split.size):
        load, rank = loads[0]
        shares[rank].append(split)
        heapq.heapreplace(loads, (load + split.size + 1, rank))
    return shares
