"""The payments graph from files to an answer, and the memory that it takes."""

import shutil

import dupin_ray as dr
from bench import peers
from bench.loading import print_phases, print_ratios
from bench.measure import check_agreement, dupin, gib, print_table, race
from bench.setting import Setting
from bench.speed import PLAIN

BYTES_ON_DISK = 72  # for each row


def payments(setting: Setting) -> None:
    graph = setting.payments(setting.rows)
    programs = {
        "plain `dg` peeling": dupin(graph, "--workers", setting.workers, *PLAIN),
        "the same in DuckDB": peers.script("sql_peeling", graph),
        "only reading the two columns with pyarrow": peers.script("read_columns", graph),
    }
    runs = race(programs, setting.repeats)
    check_agreement(*list(runs.values())[:2])
    print_ratios(f"{setting.rows:,} payments", runs)


def memory(setting: Setting) -> None:
    """One run of each, at half and twice the main size, after one that compiles."""
    table = []
    for name, graphs, metrics in (
        ("payments", [setting.payments(setting.rows // 2), setting.payments(2 * setting.rows)], ("fd", "dw")),
        ("R-MAT", [setting.rmat(setting.scale - 2), setting.rmat(setting.scale)], ("dg", "dw")),
    ):
        for metric in metrics:
            dupin(graphs[0], "--workers", setting.workers, "--metric", metric).run()
            small, large = (dupin(g, "--workers", setting.workers, "--metric", metric).run(memory=True) for g in graphs)
            few, many = (run.summary["input"]["rows"] for run in (small, large))
            estimate = dr.inspect(graphs[1], workers=setting.workers).memory[metric]
            further = (large.peak - small.peak) / (many - few)
            table.append([name, metric, few, gib(small.peak), many, gib(large.peak), gib(estimate), further])
    print_table(["graph", "metric", "rows", "GiB", "rows", "GiB", "estimated", "bytes a further row"], table)


def largest(setting: Setting) -> None:
    """One `fd` run, timed while its memory is sampled. The graph is then deleted."""
    if shutil.disk_usage(setting.folder).free < (needed := BYTES_ON_DISK * setting.largest):
        raise SystemExit(f"{setting.folder} needs {gib(needed):.0f} GiB free. Choose another --folder.")
    graph = setting.payments(setting.largest)
    try:
        print_phases({"fd": dupin(graph, "--workers", setting.workers, "--metric", "fd").run(memory=True)}, facts=True)
    finally:
        shutil.rmtree(graph)
