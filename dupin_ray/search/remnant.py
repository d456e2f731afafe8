"""Finishing the search of a small S on one worker, since its steps take less time than the barriers between them.

Worker 0 is sent S as a graph of its own, and makes a team of one in its own process. On that it runs the very function
that the driver was running, so no bit of the result changes. The team stays at the S that it handed over, from where it
can still be rewound. It is sent back only the best set.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dupin_ray.base.arrays import U32
from dupin_ray.cluster.team import LocalTeam, Team
from dupin_ray.search.subgraph import PeeledSet, Standing, ViewFacts
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.remnant import RemnantGraph, RemnantParcel, RemnantStart, pack
from dupin_ray.worker.worker import Worker, broadcasts

T = TypeVar("T")

REMNANT_SIZE = 500_000  # the most vertices and edges of a remnant together, and under a clique metric its cliques too
EDGES_A_THREAD = 100_000  # of a remnant. Fewer are not worth sharing out


def most_surveyed(team: Team, view: ViewFacts) -> int:
    """The number of members on a worker below which it is worth finding out whether S is a remnant."""
    in_one_place = isinstance(team, LocalTeam) and team.size == 1
    return 0 if in_one_place and view.edges <= 4 * REMNANT_SIZE else REMNANT_SIZE // 4


def is_small(s: PeeledSet) -> bool:
    """Whether S is a remnant. Its edges are estimated, which decides only where the work is done."""
    cliques = s.f if s.k > 2 else 0
    return s.edges is not None and 0 < s.size + s.edges + cliques <= REMNANT_SIZE


def finish(s: PeeledSet, work: Callable[..., T], *args: Any) -> T:
    """Have one worker run `work(s, *args)`, which may rewind S no further than to `s.remnant_step`."""
    team = s.team
    if s.remnant_step is None:
        s.keep_best()
        s.remnant_step = s.path[-1].step
        team.defer(Worker.create, RemnantSearch, s.k)
        team.defer(RemnantSearch.assign, _Task(s.standing(), work, args))
        outcome, *_ = team.relay(RemnantSearch.send, RemnantSearch.run, RemnantSearch.take_best, args=[s.from_mirror])
    else:
        team.defer(RemnantSearch.assign, _Task(s.standing(), work, args))
        outcome, *_ = team.relay(RemnantSearch.run, RemnantSearch.take_best)
    s.resume(outcome.standing)
    return outcome.result


class _Task(NamedTuple):
    standing: Standing
    work: Callable[..., Any]
    args: Sequence[Any]


class _Outcome(NamedTuple):
    standing: Standing
    result: Any


class RemnantSearch:
    """A worker's part in `finish`. The relay is `send`, `run`, `take_best`, and without `send` the second time."""

    def __init__(self, worker: Worker, k: int) -> None:
        self._worker, self._k = worker, k

    def assign(self, task: _Task) -> None:
        self._task = task

    def send(self, from_mirror: bool) -> list[RemnantParcel | None]:
        return self._worker.to_first(pack(self._worker, from_mirror))

    @broadcasts
    def run(self, inbox: list[RemnantParcel] | None = None) -> U32 | None:
        """On worker 0, do the task. Return the vertex numbers of the best set, if it found a new one."""
        if self._worker.rank:
            return None
        if inbox is not None:
            self._build(inbox)
        s, task = self._s, self._task
        s.resume(task.standing)
        result = task.work(s, *task.args)
        s.keep_best()
        (best,) = s.team.call(RemnantStart.give_up_best)
        self._outcome = _Outcome(s.standing(), result)
        return self._graph.numbers[best] if len(best) else None

    def take_best(self, inbox: list[U32 | None]) -> _Outcome | None:
        """Return the outcome from worker 0."""
        worker, best = self._worker, inbox[0]
        if best is not None:
            worker.part(Peeler).best = worker.own_vertices(best)
        return None if worker.rank else self._outcome

    def _build(self, parcels: list[RemnantParcel]) -> None:
        self._graph = RemnantGraph(self._worker, parcels)
        threads = int(np.clip(self._graph.edges // EDGES_A_THREAD, 1, self._worker.threads))
        team = LocalTeam(threads)
        team.create(RemnantStart, self._k, self._graph)
        self._s = PeeledSet(team, self._k)
