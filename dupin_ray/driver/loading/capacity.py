"""Whether the workers have the memory for an input, by the estimate that `inspect` shows."""

import contextlib
import math
from functools import cached_property

from dupin_ray.base import memory
from dupin_ray.base.errors import ClusterError, DupinError
from dupin_ray.base.memory import as_bytes
from dupin_ray.base.progress import log
from dupin_ray.cluster.team import LocalTeam, Team
from dupin_ray.read.plan import sizing
from dupin_ray.read.table.rows import Plan
from dupin_ray.worker.worker import Worker

# The most bytes of memory that a byte of input and an edge can take, which is when every id is new.
MOST_PER_BYTE = 20
MOST_PER_EDGE = 250
LATER_MAPPED = 150 << 20  # what a worker maps beyond its resident memory once it works: stacks, code and spare room
HEADROOM = 1.3  # the advice asks for this many times the memory that is needed


class Capacity:
    """Compares the memory of a team's nodes, and any cap on its processes, with what a plan is thought to need."""

    def __init__(self, team: Team, plan: Plan, metric: str) -> None:
        self._plan = plan
        self._metric = metric
        self._ray_workers = 0 if isinstance(team, LocalTeam) else team.size
        self._team = team
        self._at_start = team.call(Worker.usage)
        self._memory_of_node = {usage.node: usage.node_size for usage in self._at_start}  # A shared node counts once.
        self._bytes_of_nodes = sum(self._memory_of_node.values())
        self._bytes_of_ray = sizing.RAY_BYTES if self._ray_workers else 0

        # A cap also counts what a worker maps and does not touch, so it leaves less than its size for the graph.
        self.cap: memory.Cap | None = None  # the one that leaves the least, if it leaves less than the nodes have
        self._untouched = 0  # the bytes that it counts beyond the resident ones
        self._bytes_available = self._bytes_of_nodes
        for usage in self._at_start:
            if usage.cap:
                untouched = max(0, usage.cap.used - usage.resident) + LATER_MAPPED
                allowed = team.size * (usage.cap.size - untouched) + self._bytes_of_ray
                if allowed < self._bytes_available:
                    self.cap, self._untouched, self._bytes_available = usage.cap, untouched, allowed

    def warn_if_short(self) -> None:
        """Log a warning with advice if the estimate exceeds the memory that the workers may use."""
        # Under a cap the sample is always read now, since there would be no room for it after a failure.
        if (not self.cap and self._surely_fits()) or self._bytes_needed <= self._bytes_available:
            return
        if self.cap:
            advice = memory.cap_advice(self.cap, self._mapped_by_each(self._bytes_needed))
        else:
            advice = self._advice("about", self._bytes_needed)
        log.warning("The workers will probably run out of memory. %s", advice)

    def shortage(self, team: Team | None) -> str:
        """What to say once a worker of `team` has run out of memory. The need is never less than what it took."""
        estimate = 0
        with contextlib.suppress(MemoryError):  # The sample may not fit either.
            estimate = self._bytes_needed
        if self.cap:
            return memory.out_of_memory(self.cap, self._mapped_by_each(estimate))
        taken = self._bytes_taken() if team is self._team else self._bytes_of_nodes
        advice = self._advice("about", estimate) if estimate > taken else self._advice("more than", taken)
        return f"A worker ran out of memory. {advice}"

    def _mapped_by_each(self, needed: int) -> int:
        """What a cap counts of each worker, in a run that needs so many bytes in all."""
        return (needed - self._bytes_of_ray) // self._team.size + self._untouched

    def _bytes_taken(self) -> int:
        """The most that the workers have held in this run, or all that the nodes have if one was killed for it."""
        try:
            now = self._team.call(Worker.usage)
        except (ClusterError, MemoryError):
            return self._bytes_of_nodes
        # A peak that has not risen since the start is that of some earlier work in the same process.
        pairs = zip(self._at_start, now, strict=True)
        return sum(usage.peak if usage.peak > before.peak else usage.resident for before, usage in pairs)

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

    def _advice(self, how_near: str, needed: int) -> str:
        """What to say of nodes that are too small. `how_near` is "about" or "more than"."""
        nodes = len(self._memory_of_node)
        enough_nodes = math.ceil(HEADROOM * needed / self._bytes_of_nodes * nodes)
        advised = max(nodes + 1, self._ray_workers, enough_nodes)
        return (
            f"The run needs {how_near} {as_bytes(needed)}, and its {nodes} node(s) have "
            f"{as_bytes(self._bytes_of_nodes)}, which other work may share. "
            f"Try --workers {advised} on as many nodes like these, or nodes with more memory, or a shorter window."
        )
