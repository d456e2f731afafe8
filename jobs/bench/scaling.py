"""What changes as workers are added. These are counts and sizes, so few cores do not distort them."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bench.measure import check_agreement, dupin, gib, print_table
from bench.setting import Setting
from dupin_ray import Result
from dupin_ray.base.options import Output, Reading, Resources, Search
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.driver import detection
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.session import Session


def workers(setting: Setting) -> None:
    rmat, rows = setting.rmat(setting.scale), []
    dupin(rmat, "--workers", 2).run()
    for name, graph in (("R-MAT", rmat), ("with a merchant", setting.with_merchant(rmat))):
        runs = {count: dupin(graph, "--workers", count, "--threads", 1).run(memory=True) for count in (1, 2, 4, 8)}
        check_agreement(*runs.values())
        for count, run in runs.items():
            cluster = run.summary["cluster"]
            sent = [gib(cluster["bytes_exchanged"]), cluster["bytes_exchanged"] / run.summary["input"]["rows"]]
            rows.append(
                [name, count, *sent, cluster["barriers"], gib(run.worker_peak), f"{cluster['largest_share']:.1%}"]
            )
    print_table(
        ["graph", "workers", "GiB exchanged", "bytes a row", "barriers", "largest worker, GiB", "its share of edges"],
        rows,
    )


def many_workers(setting: Setting) -> None:
    """Default runs on flat graphs, whose core is nearly everything, by workers that take turns in this process."""
    rows, table = setting.rows // 16, []
    for rows_a_vertex, metric in ((5, "dg"), (5, "fd"), (16, "dg")):
        edges = np.random.default_rng(0).integers(rows // rows_a_vertex, size=(rows, 2))
        result = _in_turns(32, edges, Search(metric))[0]
        table.append([rows_a_vertex, metric, result.rings[0].passes, result.cluster["bytes_exchanged"] / rows])
    print_table(["rows a vertex, 32 workers", "metric", "passes", "bytes exchanged a row"], table)

    graph = setting.payments(setting.rows // 2)
    (result, few), (_, many) = (_in_turns(size, graph, Search("fd")) for size in (2, 32))
    print_table(["bytes for each vertex that a worker does not own"], [[(many - few) / 30 / result.input["vertices"]]])


def _in_turns(workers: int, edges: object, search: Search) -> tuple[Result, int]:
    """The result, and the most that all workers held together between the steps of the search."""
    held = [0]

    class Watched(LocalTeam):
        def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
            results = super().run(steps, args_by_rank)
            if steps[0].__qualname__.startswith(("StartingSet", "Peeler", "Core")):
                held.append(tracemalloc.get_traced_memory()[0])
            return results

    session = Session(edges, Reading(), Resources(), search)
    session.team = Watched(1, workers)
    tracemalloc.start()
    try:
        return detection.run(session, Reading(), search, detection.NO_LISTS, Output(), Clock()), max(held)
    finally:
        tracemalloc.stop()
        session.close()
