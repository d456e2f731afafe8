"""A pinned input on a team of workers, loaded again when a worker is lost or a metric needs more of the rows."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from dupin_ray.base.errors import NO_MEMORY, ClusterError, OutOfMemory
from dupin_ray.base.metrics import WEIGHTED, given_weight
from dupin_ray.base.options import Reading, Resources, Search
from dupin_ray.base.progress import log
from dupin_ray.cluster.start import start_team
from dupin_ray.cluster.team import LocalTeam, Team, WorkerLost
from dupin_ray.driver.capacity import Capacity
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.intake import Intake
from dupin_ray.driver.loading import LoadedGraph
from dupin_ray.driver.rings import Findings
from dupin_ray.read.splits import RowSplit
from dupin_ray.read.table.rows import Plan
from dupin_ray.worker.building.loader import Loader
from dupin_ray.worker.building.weigher import Weigher
from dupin_ray.worker.graph.ids import new_secret
from dupin_ray.worker.graph.store import Layout

T = TypeVar("T")

PRELOADED = (Loader, RowSplit, Weigher, Findings)  # with what these import, that is nearly all that a worker runs

_INHERITED: list[Team | None] = []  # a fork that let go of its parent's actors would end them


class Supervisor(ABC):
    """Owns a team and the graph on it, and makes both again after a loss. A subclass says how the graph is loaded.

    `only` is the one search that will be run, if that is known, and the workers then keep just what it needs. Without
    it, or if it has callbacks, they keep enough for any metric.
    """

    def __init__(self, resources: Resources, only: Search | None) -> None:
        self._resources = resources
        self._only = None if only is None or only.callbacks else only
        self._weights = None if self._only is None else reads_weights(self._only)
        self.team: Team | None = None
        self._graph: LoadedGraph | None = None
        self._capacity: Capacity | None = None
        self.recoveries = 0
        self._process = os.getpid()  # that started the team

    def attempt(self, action: Callable[[LoadedGraph], T], clock: Clock, *, weights: bool) -> T:
        """Run `action` on the loaded graph. After a loss, rebuild and run it again: it gives the same answer.

        `weights` says whether the action needs the rows' weights.
        """
        losses = 0
        while True:
            try:
                return action(self._loaded(clock, weights, recovering=losses > 0))
            except WorkerLost as loss:
                self.close()
                if (losses := losses + 1) > self._resources.retries:
                    raise ClusterError(
                        f"{loss}, and that makes {losses} time(s), so the run stops. If nodes were not taken away, "
                        "they may be short of memory: add workers. Otherwise raise --retries."
                    ) from None
                self.recoveries += 1
                log.warning(
                    "%s. Rebuilding from the same input (retry %d of %d).", loss, losses, self._resources.retries
                )
            except (MemoryError, OutOfMemory) as error:
                if isinstance(error, MemoryError):
                    self.close()
                raise (self._capacity.error() if self._capacity else ClusterError(NO_MEMORY)) from None
            except KeyboardInterrupt:  # workers may be in the middle of a step
                self.close()
                raise

    def close(self) -> None:
        team, self.team, self._graph = self.team, None, None
        if self._process != os.getpid() and not isinstance(team, LocalTeam):
            _INHERITED.append(team)
        elif team is not None:
            team.close()

    def reset_counts(self) -> None:
        self.recoveries = 0
        if self.team is not None:
            self.team.barriers = self.team.bytes_exchanged = 0

    @abstractmethod
    def _loaded(self, clock: Clock, weights: bool, recovering: bool) -> LoadedGraph:
        """The graph on a running team, loaded now if need be. `recovering` says that a worker has just been lost."""

    def _started(self, clock: Clock, recovering: bool) -> Team:
        if self.team is None:
            with clock.phase("start"):
                self.team = start_team(self._resources, recovering=recovering, parts=PRELOADED)
                self._process = os.getpid()
            log.info("Running %d worker(s) on %d node(s).", self.team.size, self.team.nodes)
        return self.team


class Session(Supervisor):
    """For an input that does not change."""

    def __init__(self, edges: object, reading: Reading, resources: Resources, only: Search | None) -> None:
        super().__init__(resources, only)
        self.input = Intake(edges, reading, self._weights)

    def _loaded(self, clock: Clock, weights: bool, recovering: bool) -> LoadedGraph:
        plan, team = self.input.plan_for(weights), self._started(clock, recovering)
        if self._graph is None or self._graph.plan is not plan:
            self._graph = None
            with clock.phase("load", team), self.input.trying_weights():
                self._capacity = Capacity(team, plan, "custom" if self._only is None else self._only.name)
                self._capacity.warn_if_short()
                self._graph = LoadedGraph(team, plan, self._layout(plan)).load()
        if self._graph is None:  # A weight that was only tried is bad, so the rows are loaded again without.
            return self._loaded(clock, weights, recovering)
        return self._graph

    def _layout(self, plan: Plan) -> Layout:
        only = self._only
        return Layout(
            ordered=only is None or only.metric in WEIGHTED or (only.directed and only.metric == "dg"),
            weights=plan.weighted,
            counts=only is None or (reads_weights(only) and not plan.weighted),
            bipartite=plan.bipartite,
            id_type=plan.id_type,
            secret=new_secret(),
            weights_withheld=self.input.weights.withheld,
        )


def reads_weights(search: Search) -> bool:
    """Whether the metric is known to use the rows' weights. A custom one shows it by asking for them."""
    named = WEIGHTED.get(search.name)
    return named is not None and named.esusp is given_weight
