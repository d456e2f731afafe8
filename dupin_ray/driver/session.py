"""A pinned input on a team of workers, loaded again when a worker is lost or a metric needs more of the rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from dupin_ray.base.errors import ClusterError, WeightError, out_of_memory
from dupin_ray.base.metrics import WEIGHTED, Metric, given_weight
from dupin_ray.base.options import Reading, Resources, Search
from dupin_ray.base.progress import log
from dupin_ray.cluster.start import start_team
from dupin_ray.cluster.team import Team, WorkerLost
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.loading import LoadedGraph
from dupin_ray.read import planning
from dupin_ray.read.table.rows import Plan, Weights
from dupin_ray.worker.graph.store import Layout

T = TypeVar("T")


class Session:
    """Keeps only what `only` needs, if it is given, and otherwise enough for any metric."""

    def __init__(self, edges: object, reading: Reading, resources: Resources, only: Search | None) -> None:
        self._resources = resources
        self._only = None if only is None or isinstance(only.metric, Metric) else only
        self._team: Team | None = None
        self._graph: LoadedGraph | None = None
        self._bad_weights = False
        self.recoveries = 0
        self._weights: Weights = "try" if self._only is None else "require" if reads_weights(self._only) else "ignore"
        try:
            self.plan: Plan = planning.plan(edges, reading, self._weights)
        except WeightError:
            if self._weights != "try":
                raise
            self._bad_weights, self._weights = True, "ignore"
            self.plan = planning.plan(edges, reading, self._weights)
        for note in self.plan.notes:
            log.info("%s", note)

    def attempt(self, action: Callable[[LoadedGraph], T], clock: Clock, *, weights: bool) -> T:
        """Run `action` on the loaded graph. After a loss, rebuild and run it again: it gives the same answer."""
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
            except MemoryError:
                self.close()
                raise out_of_memory(1) from None
            except KeyboardInterrupt:  # workers may be in the middle of a step
                self.close()
                raise

    def close(self) -> None:
        team, self._team, self._graph = self._team, None, None
        if team is not None:
            team.close()

    def _loaded(self, clock: Clock, weights: bool, recovering: bool) -> LoadedGraph:
        if self._team is None:
            with clock.phase("start"):
                self._team = start_team(self._resources, recovering=recovering)
            log.info("Running %d worker(s) on %d node(s).", self._team.size, self._team.nodes)
        wanted: Weights = "require" if weights else "ignore"
        if self._bad_weights and self._weights != wanted:
            self.plan, self._weights, self._graph = planning.reweigh(self.plan, wanted), wanted, None
        if self._graph is None:
            with clock.phase("load", self._team):
                try:
                    self._graph = LoadedGraph(self._team, self.plan, self._layout())
                except WeightError:
                    if self._weights != "try":
                        raise
                    self._bad_weights = True
        return self._graph or self._loaded(clock, weights, recovering)

    def _layout(self) -> Layout:
        only, plan = self._only, self.plan
        return Layout(
            ordered=only is None or only.metric in WEIGHTED or (only.directed and only.metric == "dg"),
            weights=plan.weighted,
            counts=only is None or (reads_weights(only) and not plan.weighted),
            reused=only is None,
            bipartite=plan.bipartite,
            id_type=plan.id_type,
            weights_withheld=self._bad_weights and self._weights == "ignore",
        )


def reads_weights(search: Search) -> bool:
    """Whether the metric is known to use the rows' weights. A custom one shows it by asking for them."""
    return (
        isinstance(search.metric, str) and search.metric in WEIGHTED and WEIGHTED[search.metric].esusp is given_weight
    )
