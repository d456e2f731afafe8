"""The critical path of the fraud search, measured by workers that take turns in this process.

A step costs its slowest worker, so the path is the sum over steps of the slowest, and the driver's own time. Times are
of the processor, so that other work on the machine counts for little. Parcels travel for nothing.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.worker.worker import Worker


class TimedWorker(Worker):
    """A worker of one thread that notes the name and the seconds of each step that it runs."""

    def __init__(self, rank: int, size: int) -> None:
        super().__init__(rank, size, threads=1)
        self.steps: list[tuple[str, float]] = []

    def run(self, method: str, *args: Any) -> Any:
        began = time.process_time()
        result = super().run(method, *args)
        name = args[0].__name__ if method == "Worker.create" else method
        self.steps.append((name, time.process_time() - began))
        return result


class TimedTeam(LocalTeam):
    """Adds up, by the name of the step, the seconds of the slowest worker and the bytes that were sent to it."""

    def __init__(self, size: int) -> None:
        super().__init__(1, size)
        self._timed = [TimedWorker(rank, size) for rank in range(size)]
        self._workers = [*self._timed]
        self.path = defaultdict[str, float](float)
        self.sent = Counter[str]()
        self.inside = 0.0  # the seconds of all workers together, and of copying their parcels

    def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
        began, bytes_before = time.process_time(), self.bytes_exchanged
        results = super().run(steps, args_by_rank)
        self.inside += time.process_time() - began
        self.sent[steps[0].__qualname__] += self.bytes_exchanged - bytes_before
        for by_worker in zip(*(worker.steps for worker in self._timed), strict=True):
            self.path[by_worker[0][0]] += max(seconds for _, seconds in by_worker)
        for worker in self._timed:
            worker.steps.clear()
        return results


def timed_run(graph: Path, workers: int, **options: Any) -> tuple[dr.Result, TimedTeam]:
    """Detect on a TimedTeam, whose `path` then has the driver's time too."""
    team = TimedTeam(workers)
    with mock.patch("dupin_ray.driver.session.start_team", return_value=team):
        began = time.process_time()
        result = dr.detect(graph, **options)
        team.path["the driver"] = time.process_time() - began - team.inside
    return result, team
