"""The nightly job on towns: `surprise` on a week against the three weeks before, through three lenses."""

import shutil
import statistics
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

import dupin_ray as dr
from bench import peers
from bench.measure import Program, Run, dupin, gib, print_table, race
from bench.scoring import scores_and_count
from bench.setting import Setting
from dupin_ray.generate import RINGS_FILE
from dupin_ray.generate.fraud import KINDS
from dupin_ray.generate.towns import LEAST_ROWS

WINDOW: dict[str, Any] = {"time": "time", "since": "2026-01-22", "history": "21d"}
LENSES = "links,repeats,timing"
SEARCH: dict[str, Any] = {"metric": "surprise", "top": "all", "lenses": LENSES}
SIDES = {"two-sided": True, "one-sided": False}
BATCH = 1000  # rows that a live graph is given
MANY_WORKERS = 16


def job(graph: Path, workers: int, *flags: object, bipartite: bool = True, lenses: str | None = LENSES) -> Program:
    options = WINDOW | SEARCH | {"workers": workers, "lenses": lenses}
    own_flags = [f"--{name}={value}" for name, value in options.items() if value is not None]
    return dupin(graph, *own_flags, *(["--bipartite"] if bipartite else []), *flags)


def nightly(setting: Setting) -> None:
    """Time and memory at a quarter of the main size, and at that size. `inspect` estimates a run with every lens."""
    sizes, table = (setting.rows // 4, setting.rows), []
    cases = [("two-sided", True, LENSES), ("one-sided", False, LENSES), ("one-sided, every lens", False, None)]
    for name, bipartite, lenses in cases:
        graphs = [setting.towns(rows) for rows in sizes]
        programs = {str(graph): job(graph, setting.workers, bipartite=bipartite, lenses=lenses) for graph in graphs}
        small, large = race(programs, setting.repeats, memory=True).values()
        further = (large.peak - small.peak) / (sizes[1] - sizes[0])
        for rows, graph, run in zip(sizes, graphs, (small, large), strict=True):
            estimate = gib(_estimate(setting, graph, bipartite)) if bipartite or lenses is None else ""
            table.append([name, rows, *_phases(run), gib(run.peak), estimate, further if run is large else ""])
    print_table(["towns", "rows", *_PHASES, "peak GiB", "estimated", "bytes a further row"], table)


def largest(setting: Setting) -> None:
    """One run on half of --largest rows, timed while its memory is sampled. The graph is then deleted."""
    rows = setting.largest // 2
    graph, output = setting.towns(rows), setting.folder / "towns-rings"
    try:
        estimate = _estimate(setting, graph, bipartite=True)
        run = job(graph, setting.workers, "--output", output, "--overwrite").run(memory=True)
        print_table(["rows", *_PHASES, "peak GiB", "estimated"], [[rows, *_phases(run), gib(run.peak), gib(estimate)]])
        print_table(_SCORES, [_scores(graph, output)])
    finally:
        shutil.rmtree(graph)


def louvain(setting: Setting) -> None:
    """Against the usual recipe. Each planted ring is scored by the ring or the community that fits it best."""
    if find_spec("networkit") is None:
        print("Passed over Louvain: pip install networkit.\n")
        return
    graph, output = setting.towns(setting.rows), setting.folder / "towns-rings"
    communities = setting.folder / "towns-communities.parquet"
    programs = {
        "`surprise`, on 28 days": job(graph, setting.workers, "--output", output, "--overwrite"),
        "DuckDB and NetworKit's Louvain, on 7": peers.script("louvain", graph, WINDOW["since"], communities),
    }
    runs = race(programs, setting.repeats)
    ours = next(iter(runs.values())).seconds["answer"]
    table = [
        [name, run.seconds["answer"], run.seconds["answer"] / ours, *_scores(graph, found)]
        for (name, run), found in zip(runs.items(), (output, communities), strict=True)
    ]
    print_table(["files to rings", "seconds", "ratio", *_SCORES], table)


def worker_memory(setting: Setting) -> None:
    """The largest Ray worker's peak, beyond that of the same team on a tiny graph."""
    tiny, graph, table = setting.towns(10 * LEAST_ROWS), setting.towns(setting.rows), []
    job(tiny, 2).run()
    for workers in (1, MANY_WORKERS):
        start, peak = (job(path, workers, "--threads", 1).run(memory=True).worker_peak for path in (tiny, graph))
        table.append([workers, start / 2**20, (peak - start) / 2**20])
    shares = [[*row, row[-1] / table[0][-1]] for row in table]
    print_table(["workers", "MiB at the start", "MiB beyond that", "against one worker"], shares)


def live(setting: Setting) -> None:
    """Each fresh run is followed by three batches, each of rows of the last day with their targets shuffled."""
    path, rng, laps = setting.towns(setting.rows // 4), np.random.default_rng(0), []
    last_day = pq.ParquetFile(max(path.glob("dt=*/*.parquet"))).read()
    with dr.load(path, workers=setting.workers, bipartite=True, **WINDOW, **SEARCH) as graph:
        graph.detect()
        for _ in range(1 + setting.repeats):
            loading = job(path, setting.workers).run().seconds["load"]
            for _ in range(3):
                batch, others = (last_day.take(rng.integers(len(last_day), size=BATCH)) for _ in range(2))
                began = time.perf_counter()
                graph.add(batch.drop_columns("target").add_column(1, "target", others["target"]))
                graph.detect()
                laps.append((time.perf_counter() - began, loading))
    answer, loading = map(statistics.median, zip(*laps[3:], strict=True))
    print_table(
        [f"add {BATCH:,} rows and answer", "a fresh run's loading", "ratio"], [[answer, loading, answer / loading]]
    )


_PHASES = ("load", "search", "search over load", "barriers")
_SCORES = (*(f"F1, {kind}" for kind in KINDS), "groups reported")


def _phases(run: Run) -> list[object]:
    load = run.seconds["load"]
    search = run.seconds["answer"] - load
    return [load, search, search / load, run.summary["cluster"]["barriers"]]


def _estimate(setting: Setting, graph: Path, bipartite: bool) -> int:
    return dr.inspect(graph, workers=setting.workers, bipartite=bipartite, **WINDOW).memory["surprise"]


def _scores(graph: Path, found: Path) -> list[float]:
    members = dr.read_result(found).members if found.is_dir() else pq.read_table(found)
    return scores_and_count(members, pq.read_table(graph / RINGS_FILE), KINDS)
