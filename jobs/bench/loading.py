"""Whole runs, from files to an answer: formats, and a billion rows."""

from __future__ import annotations

import shutil
from collections.abc import Mapping

import dupin_ray as dr
from bench import peers
from bench.measure import Run, check_agreement, dupin, gib, print_table, race
from bench.setting import Setting
from bench.speed import PLAIN

PHASES = ("load", "peel", "refine", "gather", "answer")
BILLION_DISK = 25 << 30


def formats(setting: Setting) -> None:
    graph, team = setting.rmat(setting.scale), ("--workers", setting.workers)
    runs = race(
        {
            "Parquet, plain peeling": dupin(graph, *team, *PLAIN),
            "the same in DuckDB": peers.script("sql_peeling", graph),
            "CSV": dupin(setting.as_csv(graph), *team, *PLAIN),
            "Parquet, ids as strings": dupin(setting.with_string_ids(graph), *team, *PLAIN),
            "Parquet, ids as strings after `acct-`": dupin(setting.with_string_ids(graph, "acct-"), *team, *PLAIN),
        },
        setting.repeats,
    )
    check_agreement(*runs.values())
    print_ratios(f"file to answer, scale {setting.scale}", runs)


def billion(setting: Setting) -> None:
    """One run at 16 times the main graph's rows, timed while its memory is sampled. The graph is then deleted."""
    if shutil.disk_usage(setting.folder).free < BILLION_DISK >> max(22 - setting.scale, 0):
        raise SystemExit(f"{setting.folder} needs {BILLION_DISK >> 30} GiB free. Choose another --folder.")
    graph = setting.rmat(setting.scale + 4)
    try:
        print(f"Estimated: {gib(dr.inspect(graph, workers=setting.workers).memory['dg']):.1f} GiB.\n")
        run = dupin(graph, "--workers", setting.workers).run(memory=True)
    finally:
        shutil.rmtree(graph)
    print_large_run(run)


def print_ratios(title: str, runs: Mapping[str, Run]) -> None:
    first = next(iter(runs.values())).seconds["answer"]
    print_table(
        [title, "seconds", "ratio"],
        [[name, run.seconds["answer"], run.seconds["answer"] / first] for name, run in runs.items()],
    )


def print_large_run(run: Run) -> None:
    """The size of the graph, the phases and the memory of one run, and what it proved of its ring."""
    read, ring = run.summary["input"], run.summary["rings"][0]
    figures = {name: read[name] for name in ("rows", "vertices", "edges")}
    figures |= {phase: run.seconds[phase] for phase in PHASES}
    figures |= {"peak GiB": gib(run.peak), "proved": f"{ring['density'] / ring['upper_bound']:.2%}"}
    print_table(list(figures), [list(figures.values())])
