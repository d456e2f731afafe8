"""Whether the workers have the memory for an input, by the estimate that `inspect` shows."""

import contextlib
import math
from functools import cached_property

from dupin_ray.base.errors import ClusterError, DupinError
from dupin_ray.base.progress import log
from dupin_ray.cluster.team import LocalTeam, Team
from dupin_ray.read.plan import sizing
from dupin_ray.read.table.rows import Plan
from dupin_ray.show.phrases import as_bytes
from dupin_ray.worker.worker import Worker

# The most bytes of memory that a byte of input and an edge can take, which is when every id is new.
MOST_PER_BYTE = 20
MOST_PER_EDGE = 250
HEADROOM = 1.3  # the advice asks for this many times the memory that is needed


class Capacity:
    """Compares the memory of a team's nodes with what a plan is thought to need."""

    def __init__(self, team: Team, plan: Plan, metric: str) -> None:
        self._plan = plan
        self._metric = metric
        self._ray_workers = 0 if isinstance(team, LocalTeam) else team.size
        self._memory_of_node = dict(team.call(Worker.node))  # by name, so that a shared node counts once
        self._bytes_available = sum(self._memory_of_node.values())

    def warn_if_short(self) -> None:
        """Log a warning with advice if the estimate exceeds the nodes' memory."""
        if not self._surely_fits() and self._bytes_needed > self._bytes_available:
            log.warning("The workers will probably run out of memory. %s", self._advice())

    def error(self) -> ClusterError:
        """What to raise once a worker has run out of memory."""
        return ClusterError(f"A worker ran out of memory. {self._advice()}")

    def _surely_fits(self) -> bool:
        """Whether the input fits even at its worst, so that no sample of its rows need be read."""
        without_any_rows = sizing.Size().memory(self._metric, self._ray_workers)
        free = self._bytes_available - without_any_rows
        if MOST_PER_BYTE * sum(split.size for split in self._plan.splits) < free:
            return True
        size = sizing.estimate(self._plan, [])  # without a sample
        return MOST_PER_EDGE * size.rows * size.edges_per_row < free

    @cached_property
    def _bytes_needed(self) -> int:
        """The estimate from a sample of the rows, or 0 if the sample cannot be read."""
        with contextlib.suppress(DupinError):  # Loading will name the fault.
            size = sizing.estimate(self._plan, sizing.sample(self._plan))
            return size.memory(self._metric, self._ray_workers)
        return 0

    def _advice(self) -> str:
        nodes = len(self._memory_of_node)
        enough_nodes = math.ceil(HEADROOM * self._bytes_needed / self._bytes_available * nodes)
        advised = max(nodes + 1, self._ray_workers, enough_nodes)
        return (
            f"The run needs about {as_bytes(self._bytes_needed)}, and its {nodes} node(s) have "
            f"{as_bytes(self._bytes_available)}, which other work may share. "
            f"Try --workers {advised} on as many nodes like these, or nodes with more memory, or a shorter window."
        )
