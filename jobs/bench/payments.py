"""The payments graph from files to an answer, and the memory that it takes."""

import shutil
from pathlib import Path

import dupin_ray as dr
from bench import peers
from bench.loading import print_large_run, print_ratios
from bench.measure import check_agreement, dupin, gib, print_table, race
from bench.setting import Setting
from bench.speed import PLAIN

BYTES_ON_DISK = 74  # for each row
SPARE_DISK = 2 << 30


def payments(setting: Setting) -> None:
    graph = setting.payments(setting.rows)
    programs = {
        "plain `dg` peeling": dupin(graph, "--workers", setting.workers, *PLAIN),
        "the same in DuckDB": peers.script("sql_peeling", graph),
        "only reading the two columns with pyarrow": peers.script("read_columns", graph),
    }
    runs = race(programs, setting.repeats)
    check_agreement(runs["plain `dg` peeling"], runs["the same in DuckDB"])
    print_ratios(f"{setting.rows:,} payments", runs)


def rings(setting: Setting) -> None:
    """The search for ten `fd` rings, against the loading."""
    program = dupin(setting.payments(setting.rows), "--workers", setting.workers, "--metric", "fd", "--top", 10)
    run = race({"fd": program}, setting.repeats)["fd"]
    phases = {phase: run.seconds[phase] for phase in ("load", "peel", "refine", "gather")}
    search = run.seconds["answer"] - run.seconds["load"]
    print_table(
        ["barriers", *phases, "search over load"],
        [[run.summary["cluster"]["barriers"], *phases.values(), search / run.seconds["load"]]],
    )


def memory(setting: Setting) -> None:
    """The bytes for each further payment, from half the main size to three times it."""
    _print_growth(setting, "payments", setting.payments(setting.rows // 2), setting.payments(3 * setting.rows), "fd")


def more_memory(setting: Setting) -> None:
    """The same under the other metrics to which `inspect`'s estimate is fitted."""
    _print_growth(setting, "payments", setting.payments(setting.rows // 2), setting.payments(3 * setting.rows), "dw")
    for metric in ("dg", "dw"):
        _print_growth(setting, "R-MAT", setting.rmat(setting.scale - 2), setting.rmat(setting.scale), metric)


def largest(setting: Setting) -> None:
    """One `fd` run, timed while its memory is sampled, on as many rows as asked for or as the disk holds.

    The graph is then deleted.
    """
    room = (shutil.disk_usage(setting.folder).free - SPARE_DISK) // BYTES_ON_DISK // 10**6 * 10**6
    if room <= 0:
        raise SystemExit(f"{setting.folder} has no room for a graph. Choose another --folder.")
    if room < setting.largest:
        print(f"The disk cannot hold {setting.largest:,} payments, so this run has {room:,}.\n")
    graph = setting.payments(min(setting.largest, room))
    try:
        print_large_run(dupin(graph, "--workers", setting.workers, "--metric", "fd").run(memory=True))
    finally:
        shutil.rmtree(graph)


def _print_growth(setting: Setting, name: str, small: Path, large: Path, metric: str) -> None:
    """One run on each graph, after one that compiles."""
    flags = ("--workers", setting.workers, "--metric", metric)
    dupin(small, *flags).run()
    small_run, large_run = (dupin(graph, *flags).run(memory=True) for graph in (small, large))
    few, many = (run.summary["input"]["rows"] for run in (small_run, large_run))
    estimate = dr.inspect(large, workers=setting.workers).memory[metric]
    further = (large_run.peak - small_run.peak) / (many - few)
    print_table(
        ["graph", "metric", "rows", "GiB", "rows", "GiB", "estimated", "bytes a further row"],
        [[name, metric, few, gib(small_run.peak), many, gib(large_run.peak), gib(estimate), further]],
    )
