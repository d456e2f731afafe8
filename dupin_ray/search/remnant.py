"""Finishing the search of a small S on one worker, since its steps take less time than the barriers between them.

Worker 0 is sent S as a graph of its own, and makes a team of one in its own process. On that it runs the very function
that the driver was running, so no bit of the result changes. The driver's own team stays at the S that it handed over,
from where it can still be rewound. Only the best set comes back, and the search's `Progress`: its figures, its bound
and its steps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dupin_ray.base.arrays import U32
from dupin_ray.cluster.team import LocalTeam, Team
from dupin_ray.search.subgraph import PeeledSet, Progress, ViewFacts
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.remnant import RemnantGraph, RemnantParcel, RemnantStart, pack
from dupin_ray.worker.worker import Worker

T = TypeVar("T")

REMNANT_SIZE = 1_250_000  # the most vertices and edges of a remnant together, with its cliques under those metrics
EDGES_A_THREAD = 100_000  # of a remnant. Fewer are not worth sharing out
EDGES_A_VERTEX = 5  # A worker surveys its vertices of S once they would fit a remnant with so many edges each.
WORTH_COPYING = 4  # A team of one in this process copies out a remnant only from a graph of so many times that size.


def most_surveyed(team: Team, view: ViewFacts) -> int:
    """The most vertices of S that a worker may have, if it is to estimate their edges to see whether S is a remnant.

    It is 0, for never, where one worker in this process has a graph that is not much larger than a remnant.
    """
    in_one_place = isinstance(team, LocalTeam) and team.size == 1
    if in_one_place and view.edges <= WORTH_COPYING * REMNANT_SIZE:
        return 0
    return REMNANT_SIZE // (1 + EDGES_A_VERTEX)


def is_small(s: PeeledSet) -> bool:
    """Whether S is a remnant. Its edges are estimated, which decides only where the work is done."""
    cliques = s.f if s.k > 2 else 0
    return s.edges is not None and 0 < s.size + s.edges + cliques <= REMNANT_SIZE


def holds_core(s: PeeledSet) -> bool:
    """Whether the worker that finished the peeling was handed a set that contains every densest set.

    Refinement must then stay with that worker, since the team knows nothing of the steps that it took.
    """
    return any(state.step == s.remnant_step for state in s.path_before(s.best.density))


def finish(s: PeeledSet, work: Callable[..., T], *args: Any) -> T:
    """Have one worker run `work(s, *args)`, bring `s` up to date, and return what `work` returned.

    S is sent to that worker unless it is there already. `work` may rewind S no further than to `s.remnant_step`.
    """
    team = s.team
    if s.remnant_step is None:
        s.keep_best()
        s.remnant_step = s.progress.path[-1].step
        team.defer(Worker.create, RemnantSearch, s.k, _Task(s.progress, work, args))
        outcome, *_ = team.relay(RemnantSearch.send, RemnantSearch.build_and_run, args=[s.from_mirror])
    else:
        outcome, *_ = team.call(RemnantSearch.run, _Task(s.progress, work, args))
    s.progress = outcome.progress
    if len(outcome.best):
        s.progress.best = replace(s.best, numbers=outcome.best)
        team.defer(Peeler.keep_numbers, outcome.best)
    return outcome.result


class _Task(NamedTuple):
    """A call `work(s, *args)` for worker 0 to make, on an S whose search has come as far as `progress`."""

    progress: Progress
    work: Callable[..., Any]
    args: Sequence[Any]


class _RemnantOutcome(NamedTuple):
    """What worker 0 sends back from a task."""

    progress: Progress
    best: U32  # the vertex numbers of the best set, or empty if it is still the one from before
    result: Any  # of the task's `work`


class RemnantSearch:
    """A worker's part in `finish`. Only worker 0 runs tasks, and the others return None."""

    def __init__(self, worker: Worker, k: int, first_task: _Task) -> None:
        self._worker = worker
        self._k = k
        self._first_task = first_task

    def send(self, from_mirror: bool) -> list[RemnantParcel | None]:
        """Send worker 0 this worker's part of S, with the edges read from the half `mirror`, or else from `once`."""
        return self._worker.to_first(pack(self._worker, from_mirror))

    def build_and_run(self, inbox: list[RemnantParcel]) -> _RemnantOutcome | None:
        """Make a graph of the parcels from `send`, start a team of one on that graph, and run the first task."""
        if self._worker.rank:
            return None
        self._graph = RemnantGraph(self._worker, inbox)
        threads = int(np.clip(self._graph.edges // EDGES_A_THREAD, 1, self._worker.threads))
        team = LocalTeam(threads)
        team.create(RemnantStart, self._k, self._graph)
        self._s = PeeledSet(team, self._k)
        return self.run(self._first_task)

    def run(self, task: _Task) -> _RemnantOutcome | None:
        """Run a task on the team of one that `build_and_run` started."""
        if self._worker.rank:
            return None
        s = self._s
        s.progress = task.progress
        result = task.work(s, *task.args)
        s.keep_best()
        (best,) = s.team.call(RemnantStart.take_best)  # These are indices in the remnant's own graph.
        return _RemnantOutcome(s.progress, self._graph.numbers[best], result)
