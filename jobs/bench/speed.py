"""Peeling against the compiled peers, a small file against NetworkX, and the cost of the first run."""

from __future__ import annotations

import statistics
import tempfile
from dataclasses import replace

import pyarrow.csv
import pyarrow.parquet as pq

from bench import peers
from bench.measure import check_agreement, dupin, print_table, race
from bench.sequential import sequential
from bench.setting import Setting

PLAIN = ("--no-refine", "--pruning", "none")
SMALL_ROWS = 100_000


def peeling(setting: Setting) -> None:
    graph, team = setting.rmat(setting.scale), ("--workers", setting.workers)
    programs = {metric: dupin(graph, *team, "--metric", metric, *PLAIN) for metric in ("dg", "dw", "fd")}
    programs["dg, lpo"] = dupin(graph, *team, "--no-refine")
    if setting.gbbs:
        programs["dg, GBBS"] = peers.gbbs_edges(setting.gbbs, setting.as_gbbs(graph))
        programs["dg, GBBS, hubs first"] = peers.gbbs_edges(setting.gbbs, setting.as_gbbs(graph, hubs_first=True))
    runs = race(programs, setting.repeats)
    check_agreement(runs["dg"], *(run for name, run in runs.items() if "GBBS" in name))
    runs |= {f"{metric}, sequential": sequential(graph, metric) for metric in ("dw", "fd")}
    print_table(
        [f"peeling, scale {setting.scale}", "seconds", "against our `dg`", "density"],
        [
            [
                name,
                run.seconds["peel"],
                run.seconds["peel"] / runs["dg"].seconds["peel"],
                run.density,
            ]
            for name, run in runs.items()
        ],
    )


def cliques(setting: Setting) -> None:
    rows = []
    for k, scale in ((3, -4), (4, -6)):
        graph, team = setting.rmat(setting.scale + scale), ("--workers", setting.workers)
        programs = {"ours": dupin(graph, *team, "--metric", "kclids", "--k", k, *PLAIN)}
        if setting.gbbs_cliques:
            programs["GBBS"] = peers.gbbs_cliques(setting.gbbs_cliques, setting.as_gbbs(graph), k)
        runs = race(programs, setting.repeats)
        ours, theirs = runs["ours"], runs.get("GBBS")
        seconds = ours.seconds["peel"]
        against = [theirs.seconds["peel"], theirs.density, theirs.seconds["peel"] / seconds] if theirs else [""] * 3
        rows.append([k, setting.scale + scale, seconds, ours.density, *against])
    print_table(["k", "scale", "seconds", "density", "GBBS seconds", "GBBS density", "ratio"], rows)


def proofs(setting: Setting) -> None:
    """Default runs on cores that have too many cliques to list."""
    cases = [(setting.rmat(setting.scale - 4), 3), (setting.rmat(setting.scale - 6), 4)]
    rows, team = [], ("--workers", setting.workers)
    for graph, k in cases + [(path, k) for path in setting.public("more/facebook_combined.txt") for k in (5, 8)]:
        program = dupin(graph, *team, "--metric", "kclids", "--k", k)
        if k < 8:
            program.run()
        run, plain = program.run(memory=True), dupin(graph, *team).run(memory=True)
        ring, seconds = run.summary["rings"][0], (program.run() if k < 8 else run).seconds
        search = seconds["peel"] + seconds["refine"]
        proved = f"{ring['density'] / ring['upper_bound']:.2%}"
        rows.append([graph.name, k, proved, ring["passes"], search, search / seconds["peel"], run.peak / plain.peak])
    print_table(["graph", "k", "proved", "passes", "seconds", "against its peeling", "memory against `dg`"], rows)


def small_file(setting: Setting) -> None:
    path, rows = setting.folder / "small.csv", pq.read_table(setting.rmat(13), columns=["source", "target"])
    pyarrow.csv.write_csv(rows[:SMALL_ROWS], path, pyarrow.csv.WriteOptions(include_header=False))
    runs = race({"dupin-ray": dupin(path), "NetworkX": peers.script("greedy_pass", path)}, 3 * setting.repeats)
    ours = runs["dupin-ray"].seconds["command"]
    print_table(
        [f"{SMALL_ROWS:,} rows, whole command", "seconds", "ratio", "density"],
        [[name, run.seconds["command"], run.seconds["command"] / ours, run.density] for name, run in runs.items()],
    )


def compilation(setting: Setting) -> None:
    rows = []
    for metric in ("dg", "fd", "tds", "kclids"):
        laps = []
        for _ in range(setting.repeats):
            with tempfile.TemporaryDirectory() as cache:
                program = dupin(setting.rmat(10), "--workers", setting.workers, "--metric", metric)
                program = replace(program, environment={"NUMBA_CACHE_DIR": cache})
                laps.append([program.run().seconds["start"] for _ in ("first", "second")])
        first, later = map(statistics.median, zip(*laps, strict=True))
        rows.append([metric, first, later, first - later])
    print_table(["`start` in seconds", "first run", "later runs", "compilation"], rows)
