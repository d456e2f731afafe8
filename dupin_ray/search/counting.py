"""Keeping clique counts up to date across the team, by an update or a recount, whichever is cheaper."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dupin_ray.base.arrays import I64, U32
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.constants import COUNT_LIMIT
from dupin_ray.worker.subset.clique_batch import too_many_cliques
from dupin_ray.worker.subset.cliques import CliqueCounter
from dupin_ray.worker.subset.peeler import Part, Peeler


class Counting:
    def __init__(self, team: Team, k: int) -> None:
        self._team, self._k = team, k
        self._oriented = False  # whether the workers' lists of higher neighbours cover S
        team.create(CliqueCounter, k)

    def after_fill(self, parts: list[Part]) -> list[Part]:
        """Count the whole graph, unless the workers remember its counts."""
        self._oriented = False
        if not any(part.f for part in parts):
            parts = self.recount()
            self._team.call(CliqueCounter.remember_whole)
        return parts

    def after_removal(self) -> list[Part]:
        if self._oriented:
            update, recount = map(sum, zip(*self._team.call(CliqueCounter.plan_update), strict=True))
            if update <= recount:
                return self._count()
        return self.recount()

    def recount(self, begin: Callable[..., Any] = CliqueCounter.begin_recount) -> list[Part]:
        self._team.relay(CliqueCounter.grade, CliqueCounter.orient, begin)
        self._oriented = True
        return self._count()

    def give_to_lowest(self, grades: list[U32]) -> I64:
        """Order each worker's members by its `grades`, and return how many cliques each member is the lowest of."""
        self._team.run([CliqueCounter.regrade, CliqueCounter.orient, CliqueCounter.begin_giving], [[g] for g in grades])
        self._oriented = False
        self._work()
        return np.concatenate(self._team.call(CliqueCounter.weights))

    def list_cliques(self) -> None:
        self.recount(CliqueCounter.begin_listing)

    def _count(self) -> list[Part]:
        self._work()
        return self._team.call(Peeler.measure)

    def _work(self) -> None:
        steps: Any = (CliqueCounter.request, CliqueCounter.serve, CliqueCounter.count, CliqueCounter.receive)
        finished = slow = False
        while not finished:
            advances = self._team.relay(*steps)
            if sum(each.cliques for each in advances) >= COUNT_LIMIT:
                raise too_many_cliques(self._k)
            finished = all(each.finished for each in advances)
            if slow := slow or not finished:
                advance("Counting cliques", sum(each.done for each in advances), sum(each.total for each in advances))
