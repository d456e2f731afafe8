"""Keeping clique counts up to date across the team, by an update or a recount, whichever is cheaper."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dupin_ray.base.arrays import I64, U32
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.constants import COUNT_LIMIT
from dupin_ray.worker.subset.clique_batch import too_many_cliques
from dupin_ray.worker.subset.cliques import CliqueCounter, CountProgress
from dupin_ray.worker.subset.peeler import Measures, Peeler
from dupin_ray.worker.worker import Worker

Steps = Sequence[Callable[..., Any]]


class Counting:
    """The driver's side of `CliqueCounter`."""

    def __init__(self, team: Team, k: int) -> None:
        self._team, self._k = team, k
        self._oriented = False  # whether the workers' lists of higher neighbours cover S, as an update needs
        team.defer(Worker.create, CliqueCounter, k)

    def forget_order(self) -> None:
        """Say that vertices have come back to S."""
        self._oriented = False

    def after_fill(self, measures: list[Measures]) -> list[Measures]:
        """Count the whole graph, unless the workers remember its counts."""
        self.forget_order()
        if not any(each.f for each in measures):
            measures = self.recount()
            self._team.defer(CliqueCounter.remember_whole)
        return measures

    def remove(self, removal: Callable[..., Any], *args: Any) -> list[Measures]:
        """Run one of the Peeler's removals, and bring the counts up to date."""
        if not self._oriented:
            measures = self._team.relay(removal, Peeler.absorb, args=args)
            return self.recount() if any(each.size for each in measures) else measures
        costs = self._team.relay(removal, CliqueCounter.weigh_options, args=args)
        if sum(cost.update for cost in costs) <= sum(cost.recount for cost in costs):
            return self._count([CliqueCounter.request])
        return self.recount()

    def recount(self, begin: Callable[..., Any] = CliqueCounter.begin_recount) -> list[Measures]:
        self._oriented = True
        return self._count([CliqueCounter.grade, CliqueCounter.orient, begin])

    def give_to_lowest(self, grades: list[U32]) -> I64:
        """Order each worker's members by its `grades`, and return how many cliques each member is the lowest of."""
        self._oriented = False
        steps: Steps = [CliqueCounter.regrade, CliqueCounter.orient, CliqueCounter.begin_giving]
        self._count(steps, [[own] for own in grades])
        return np.concatenate(self._team.call(CliqueCounter.weights))

    def list_cliques(self) -> None:
        self.recount(CliqueCounter.begin_listing)

    def _count(self, opening: Steps, args_by_rank: Sequence[Sequence[Any]] | None = None) -> list[Measures]:
        """Run steps that end in the first request for lists, and then count until every worker has finished."""
        team = self._team
        counting: Steps = [CliqueCounter.serve, CliqueCounter.count, CliqueCounter.receive]
        reports: list[CountProgress] = team.run([*opening, *counting], args_by_rank or [()] * team.size)
        shown = False
        while True:
            if sum(each.cliques for each in reports) >= COUNT_LIMIT:
                raise too_many_cliques(self._k)
            finished = all(each.finished for each in reports)
            if shown or not finished:
                advance("Counting cliques", sum(each.done for each in reports), sum(each.total for each in reports))
                shown = True
            if finished:
                return [each.measures for each in reports]
            reports = team.relay(CliqueCounter.request, *counting)
