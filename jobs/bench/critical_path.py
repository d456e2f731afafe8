"""The critical path of the fraud search, measured by workers that take turns in this process.

A step costs its slowest worker, so the path is the sum over steps of the slowest, and the driver's own time. Times are
of the processor, so that other work on the machine counts for little. Parcels travel for nothing.
"""

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import dupin_ray as dr
from bench.measure import print_table
from bench.nightly import SEARCH, SIDES, WINDOW
from bench.setting import Setting
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.worker.worker import Worker

STEPS_SHOWN = 8
OWN_ROWS = ("Polisher.search", "Grouper.cluster")  # These do not shrink with the team.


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
    """Adds up, by the name of the step, the seconds of the slowest worker."""

    def __init__(self, size: int) -> None:
        super().__init__(1, size)
        self._timed = [TimedWorker(rank, size) for rank in range(size)]
        self._workers = [*self._timed]
        self.path = defaultdict[str, float](float)
        self.inside = 0.0  # the seconds of all workers together, and of copying their parcels

    def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
        began = time.process_time()
        results = super().run(steps, args_by_rank)
        self.inside += time.process_time() - began
        for by_worker in zip(*(worker.steps for worker in self._timed), strict=True):
            self.path[by_worker[0][0]] += max(seconds for _, seconds in by_worker)
        for worker in self._timed:
            worker.steps.clear()
        return results


def timed_run(graph: Path, workers: int, **options: Any) -> tuple[dr.Result, TimedTeam]:
    """Detect on a TimedTeam, whose `path` then has the driver's time too."""
    team = TimedTeam(workers)
    with mock.patch("dupin_ray.driver.session.start_team", return_value=team):
        gc.disable()  # A collection would walk all the workers' objects, and be charged to one.
        began = time.process_time()
        result = dr.detect(graph, **options)
        team.path["the driver"] = time.process_time() - began - team.inside
        gc.enable()
    return result, team


def critical_path(setting: Setting) -> None:
    """The nightly job on one worker and on many, and the steps that take longest on many."""
    small, large = setting.rows // 4, setting.rows
    cases = [(name, small, setting.towns(small), bipartite, 16) for name, bipartite in SIDES.items()]
    cases += [("one merchant has half the rows", small, setting.towns_with_merchant(small), True, 16)]
    cases += [("two-sided", large, setting.towns(large), True, workers) for workers in (16, 64)]
    table, paths = [], []
    for name, rows, graph, bipartite, workers in cases:
        options = {"bipartite": bipartite, **WINDOW, **SEARCH}
        timed_run(setting.towns(small // 8), 2, **options)  # to warm up
        (alone, one), (together, many) = (timed_run(graph, size, **options) for size in (1, workers))
        if (alone.rings, alone.members) != (together.rings, together.members):
            raise SystemExit(f"One worker and {workers} disagree on {graph}.")
        seconds = [sum(team.path.values()) for team in (one, many)]
        table.append([name, rows, workers, *seconds, seconds[0] / seconds[1], round(many.bytes_exchanged / rows)])
        paths.append(many.path)
    print_table(["towns", "rows", "workers", "on one", "on all", "ratio", "bytes exchanged a row"], table)
    _print_steps([f"{name}, {rows:,} on {workers}" for name, rows, workers, *_ in table], paths)


def growth(setting: Setting) -> None:
    """The steps on 16 workers, at the main size and at four times that, from which larger runs are projected."""
    options, sizes = {"bipartite": True, **WINDOW, **SEARCH}, (setting.rows, 4 * setting.rows)
    timed_run(setting.towns(setting.rows // 32), 2, **options)  # to warm up
    paths = [timed_run(setting.towns(rows), 16, **options)[1].path for rows in sizes]
    _print_steps([f"{rows:,}" for rows in sizes], paths)


def _print_steps(titles: list[str], paths: Sequence[Mapping[str, float]]) -> None:
    """The seconds of each path by the workers' part, or by the step if that is in OWN_ROWS."""
    sums = [defaultdict[str, float](float) for _ in paths]
    for path, own in zip(paths, sums, strict=True):
        for step, seconds in path.items():
            own[step if step in OWN_ROWS else step.split(".")[0]] += seconds
    shown = sorted(sums[0], key=lambda name: -sum(own[name] for own in sums))[:STEPS_SHOWN]
    table = [[name, *(own[name] for own in sums)] for name in shown]
    table.append(["the rest", *(sum(own[name] for name in own if name not in shown) for own in sums)])
    print_table(["seconds on the path", *titles], table)
