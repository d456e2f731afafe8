"""Whether the workers have the memory for an input, by the estimate that `inspect` shows."""

import contextlib
import math
from functools import cached_property

from dupin_ray.base.errors import ClusterError, DupinError
from dupin_ray.base.progress import log
from dupin_ray.cluster.team import LocalTeam, Team
from dupin_ray.read import sizing
from dupin_ray.read.table.rows import Plan
from dupin_ray.show.phrases import as_bytes
from dupin_ray.worker.worker import Worker

BYTE_GROWTH, ROW_GROWTH = 20, 250  # the memory they take if every id is new. An input that then fits is not sampled


class Capacity:
    def __init__(self, team: Team, plan: Plan, metric: str) -> None:
        self._plan, self._metric, self._workers = plan, metric, 0 if isinstance(team, LocalTeam) else team.size
        self._nodes = dict(team.call(Worker.node))
        self._held = sum(self._nodes.values())

    def warn_if_short(self) -> None:
        free = self._held - sizing.Size(0, 0, 0).memory(self._metric, self._workers)
        small = BYTE_GROWTH * sum(split.size for split in self._plan.splits) < free
        small = small or ROW_GROWTH * sizing.estimate(self._plan, []).rows < free
        if not small and self._needed > self._held:
            log.warning("The workers will probably run out of memory. %s", self._advice())

    def error(self) -> ClusterError:
        return ClusterError(f"A worker ran out of memory. {self._advice()}")

    @cached_property
    def _needed(self) -> int:
        with contextlib.suppress(DupinError):  # loading will name the fault
            return sizing.estimate(self._plan, sizing.sample(self._plan)).memory(self._metric, self._workers)
        return 0

    def _advice(self) -> str:
        nodes = max(len(self._nodes) + 1, self._workers, math.ceil(1.3 * self._needed / self._held * len(self._nodes)))
        return (
            f"The run needs about {as_bytes(self._needed)}, and its {len(self._nodes)} node(s) have "
            f"{as_bytes(self._held)}, which other work may share. Try --workers {nodes} on as many nodes like these, "
            "or nodes with more memory, or a shorter window."
        )
