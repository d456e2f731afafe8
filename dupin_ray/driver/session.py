"""A pinned input on a team of workers, loaded again when a worker is lost or a metric needs more of the rows."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from dupin_ray.base import memory
from dupin_ray.base.errors import ClusterError, OutOfMemory
from dupin_ray.base.metrics import WEIGHTED, given_weight
from dupin_ray.base.options import Reading, Resources, Search
from dupin_ray.base.progress import log
from dupin_ray.cluster.start import start_team
from dupin_ray.cluster.team import LocalTeam, Team, WorkerLost
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.loading.capacity import Capacity
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.driver.loading.intake import Intake
from dupin_ray.driver.rings.densest import Findings
from dupin_ray.read.splits.row_split import RowSplit
from dupin_ray.read.table.rows import Plan
from dupin_ray.worker.building.loader import Loader
from dupin_ray.worker.building.weigher import Weigher
from dupin_ray.worker.graph.ids import new_secret
from dupin_ray.worker.graph.store import Layout

T = TypeVar("T")

# A new worker imports the modules of these at its start. With what they import, that is nearly all that it runs.
PRELOADED = (Loader, RowSplit, Weigher, Findings)

# A forked process keeps its parent's teams here for good, since letting go of their actors would end them.
_INHERITED: list[Team | None] = []


class Supervisor(ABC):
    """Owns a team and the graph on it, and makes both again after a loss. A subclass says how the graph is loaded.

    `only` is the one search that will be run, if that is known, and the workers then keep just what it needs. Without
    it, or if it has callbacks, they keep enough for any metric.
    """

    searches_once = False  # whether it is closed after its first detection, which may then use the graph up

    def __init__(self, resources: Resources, only: Search | None) -> None:
        self._resources = resources
        self._only_search = None if only is None or only.callback_metric else only
        # Whether that one search reads the rows' weights, or None if any search may come.
        self._needs_weights = None if self._only_search is None else reads_weights(self._only_search)
        self.team: Team | None = None
        self._graph: LoadedGraph | None = None
        self._capacity: Capacity | None = None
        self.recoveries = 0  # how often the team has been replaced after a loss
        self._starting_pid = os.getpid()  # of the process that started the team

    def attempt(self, action: Callable[[LoadedGraph], T], clock: Clock, *, weights: bool) -> T:
        """Run `action` on the loaded graph. After a loss, rebuild and run it again: it gives the same answer.

        `weights` says whether the action needs the rows' weights.
        """
        losses = 0
        while True:
            try:
                with memory.shortage_as_memory_error():
                    return action(self._loaded_graph(clock, weights, recovering=losses > 0))
            except WorkerLost as loss:
                self.close()
                losses += 1
                if losses > self._resources.retries:
                    raise self._gave_up(loss, losses) from None
                self.recoveries += 1
                log.warning(
                    "%s. Rebuilding from the same input (retry %d of %d).", loss, losses, self._resources.retries
                )
            except (MemoryError, OutOfMemory) as error:
                message = self._shortage(error)
                if isinstance(error, MemoryError):
                    self.close()
                raise ClusterError(message) from None
            except KeyboardInterrupt:  # workers may be in the middle of a step
                self.close()
                raise

    def close(self) -> None:
        """End the team, and with it the graph. The next `attempt` makes both again."""
        team = self.team
        self.team = None
        self._graph = None
        if self._starting_pid != os.getpid() and not isinstance(team, LocalTeam):
            _INHERITED.append(team)
        elif team is not None:
            team.close()

    def reset_counts(self) -> None:
        """Count recoveries, barriers and exchanged bytes from 0 again, for the next result."""
        self.recoveries = 0
        if self.team is not None:
            self.team.barriers = self.team.bytes_exchanged = 0

    def _shortage(self, error: MemoryError | OutOfMemory) -> str:
        """What to say of a lack of memory. A MemoryError is this process's, and an OutOfMemory a Ray worker's."""
        is_workers = isinstance(error, OutOfMemory) or isinstance(self.team, LocalTeam)
        if self._capacity and is_workers:
            return self._capacity.shortage(self.team)
        return memory.out_of_memory(memory.tightest_cap())

    def _gave_up(self, loss: WorkerLost, losses: int) -> ClusterError:
        """The error for one loss too many."""
        stopped = f"{loss}, and that makes {losses} time(s), so the run stops. If nodes were not taken away,"
        cap = self._capacity.cap if self._capacity else memory.tightest_cap()  # A private Ray inherits this one.
        if cap:
            advice = memory.cap_advice(cap)
            return ClusterError(f"{stopped} the workers ran out of memory. {advice} Otherwise raise --retries.")
        return ClusterError(f"{stopped} they may be short of memory: add workers. Otherwise raise --retries.")

    @property
    def _sizing_metric(self) -> str:
        """The metric for which the need of memory is estimated. A graph for any search keeps what "custom" needs."""
        return "custom" if self._only_search is None else self._only_search.name

    @property
    @abstractmethod
    def plan(self) -> Plan:
        """The input, with its columns and the type of its ids."""

    @abstractmethod
    def _loaded_graph(self, clock: Clock, weights: bool, recovering: bool) -> LoadedGraph:
        """The graph on a running team, loaded now if need be. `recovering` says that a worker has just been lost."""

    def _running_team(self, clock: Clock, recovering: bool) -> Team:
        """The team, started now if there is none."""
        if self.team is None:
            with clock.phase("start"):
                self.team = start_team(self._resources, recovering=recovering, parts=PRELOADED)
                self._starting_pid = os.getpid()
            log.info("Running %d worker(s) on %d node(s).", self.team.size, self.team.nodes)
        return self.team


class Session(Supervisor):
    """The Supervisor of an input that does not change. It is planned at once, and loaded at the first `attempt`.

    With `counts_rows`, each pair's number of rows is kept even if the search does not need it.
    """

    def __init__(
        self, edges: object, reading: Reading, resources: Resources, only: Search | None, counts_rows: bool = False
    ) -> None:
        super().__init__(resources, only)
        self._counts_rows = counts_rows
        self.input = Intake(edges, reading, self._needs_weights)

    @property
    def plan(self) -> Plan:
        return self.input.plan

    def _loaded_graph(self, clock: Clock, weights: bool, recovering: bool) -> LoadedGraph:
        """The graph, loaded again if the workers are new, or if another way of reading weights gives another plan."""
        plan = self.input.plan_for(weights)
        team = self._running_team(clock, recovering)
        if self._graph is None or self._graph.plan is not plan:
            self._graph = None
            with clock.phase("load", team), self.input.trying_weights():
                self._capacity = Capacity(team, plan, self._sizing_metric)
                self._capacity.warn_if_short()
                self._graph = LoadedGraph(team, plan, self._layout(plan)).load()
        if self._graph is None:  # A weight that was only tried is bad, so the rows are loaded again without.
            return self._loaded_graph(clock, weights, recovering)
        return self._graph

    def _layout(self, plan: Plan) -> Layout:
        """What the workers must keep of the rows. Without weights in the input, a pair weighs its number of rows."""
        only = self._only_search
        return Layout(
            ordered=only is None or only.metric in WEIGHTED or (only.directed and only.metric == "dg"),
            weights=plan.weighted,
            counts=only is None or self._counts_rows or (reads_weights(only) and not plan.weighted),
            bipartite=plan.bipartite,
            id_type=plan.id_type,
            secret=new_secret(),
            weights_withheld=self.input.weights.withheld,
        )


def reads_weights(search: Search) -> bool:
    """Whether the metric is known to use the rows' weights. A custom one shows it by asking for them."""
    named = WEIGHTED.get(search.name)
    return named is not None and named.esusp is given_weight
