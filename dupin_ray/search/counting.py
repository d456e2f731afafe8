"""Keeping each vertex's number of cliques in S up to date across the team, under the clique metrics.

After a removal the team takes the cheaper of two ways. It recounts: it orders the vertices of S, lists each one's
higher neighbours, and counts all cliques from those lists. Or it keeps the lists, and updates the counts by the cliques
that the removal broke. Methods that return `Measures` return each worker's, with the new counts.
"""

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
    """The driver's side of the workers' `CliqueCounter` parts, which count cliques of `k` vertices."""

    def __init__(self, team: Team, k: int) -> None:
        self._team = team
        self._k = k
        self._oriented = False  # whether the workers' lists of higher neighbours cover S, as an update needs
        team.defer(Worker.create, CliqueCounter, k)

    def forget_order(self) -> None:
        """Note that vertices have come back to S. The workers' lists lack them, so the next count is a recount."""
        self._oriented = False

    def after_fill(self, measures: list[Measures]) -> list[Measures]:
        """Count the cliques of S, which has just been made the whole graph and has these `measures`.

        If they show any cliques, the workers have remembered the counts from an earlier search, and nothing is counted.
        """
        self.forget_order()
        if not any(each.f for each in measures):
            measures = self.recount()
            self._team.defer(CliqueCounter.remember_whole)
        return measures

    def remove(self, removal: Callable[..., Any], *args: Any) -> list[Measures]:
        """Run `removal(*args)`, a method of the Peeler that removes vertices, and bring the counts up to date."""
        if not self._oriented:
            measures = self._team.relay(removal, Peeler.absorb, args=args)
            return self.recount() if any(each.size for each in measures) else measures
        costs = self._team.relay(removal, CliqueCounter.prepare_update, args=args)
        update_cost = sum(cost.update for cost in costs)
        recount_cost = sum(cost.recount for cost in costs)
        if update_cost <= recount_cost:
            return self._count([CliqueCounter.request])
        return self.recount()

    def recount(self, begin: Callable[..., Any] = CliqueCounter.begin_recount) -> list[Measures]:
        """Order S by degree, and count all its cliques. `begin` is the step that says what kind of count it is."""
        self._oriented = True
        return self._count([CliqueCounter.grade, CliqueCounter.orient, begin])

    def give_to_lowest(self, grades: list[U32]) -> I64:
        """Give each clique to its vertex with the lowest grade, and return how many each vertex of S was given.

        `grades` has an array for each worker, with a grade above 0 for each of its vertices in S. The result is in the
        same order, as one array. It replaces the vertices' clique counts on the workers.
        """
        self._oriented = False
        steps: Steps = [CliqueCounter.regrade, CliqueCounter.orient, CliqueCounter.begin_roots_only]
        self._count(steps, args_by_rank=[[own] for own in grades])
        return np.concatenate(self._team.call(CliqueCounter.weights))

    def list_cliques(self) -> None:
        """Recount S, and have each worker keep a list of the cliques that it finds."""
        self.recount(CliqueCounter.begin_listing)

    def _count(self, opening: Steps, args_by_rank: Sequence[Sequence[Any]] | None = None) -> list[Measures]:
        """Run the `opening` steps, and then count, a relay at a time, until every worker has finished.

        The first of those steps takes `args_by_rank`. The last asks other workers for the lists that a count needs.
        """
        team = self._team
        counting: Steps = [CliqueCounter.serve, CliqueCounter.count, CliqueCounter.receive]
        reports: list[CountProgress] = team.run([*opening, *counting], args_by_rank or [()] * team.size)
        shown = False  # Progress is shown only for a count that takes more than one relay.
        while True:
            if sum(each.cliques for each in reports) >= COUNT_LIMIT:
                raise too_many_cliques(self._k)
            finished = all(each.finished for each in reports)
            if shown or not finished:
                done = sum(each.done for each in reports)
                total = sum(each.total for each in reports)
                advance("Counting cliques", done, total)
                shown = True
            if finished:
                return [each.measures for each in reports]
            reports = team.relay(CliqueCounter.request, *counting)
