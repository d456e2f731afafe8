"""The paper's ablation, and a plot of time against density, on one resident graph."""

from __future__ import annotations

import statistics
from pathlib import Path
from typing import Any

import dupin_ray as dr
from bench import peers
from bench.measure import print_table, race
from bench.setting import Setting
from dupin_ray.base.options import PRUNINGS

EPSILONS = (0.1, 0.2, 0.5, 1.0)

Point = tuple[float, float]  # seconds, and percent of the optimum


def ablation(setting: Setting) -> None:
    path = setting.rmat(setting.scale)
    with dr.load(path, workers=setting.workers) as graph:

        def measure(**options: Any) -> tuple[float, dr.Ring]:
            results = [graph.detect(**options) for _ in range(1 + 2 * setting.repeats)][1:]
            return statistics.median(r.seconds["peel"] + r.seconds["refine"] for r in results), results[0].rings[0]

        peeled = {(p, e): measure(pruning=p, epsilon=e, refine=False) for p in PRUNINGS for e in EPSILONS}
        refined = {"refined, the default": measure(), "exact, gap 0": measure(gap=0)}
    optimum = refined["exact, gap 0"][1].density

    def point(seconds: float, ring: Any) -> Point:
        return seconds, 100 * ring.density / optimum

    rows = [[*key, ring.rounds, ring.trims, *point(seconds, ring)] for key, (seconds, ring) in peeled.items()]
    rows += [[name, 0.1, ring.rounds, ring.trims, *point(seconds, ring)] for name, (seconds, ring) in refined.items()]
    print_table(["pruning", "eps", "rounds", "trims", "seconds", "% of the optimum"], rows)
    if setting.plots:
        series = {f"{p}, eps 0.1 to 1": [point(*peeled[p, e]) for e in EPSILONS] for p in PRUNINGS}
        series |= {name: [point(*run)] for name, run in refined.items()}
        if setting.gbbs:
            run = race({"GBBS": peers.gbbs_edges(setting.gbbs, setting.as_gbbs(path))}, setting.repeats)["GBBS"]
            series["GBBS, eps 0.1"] = [point(run.seconds["peel"], run)]
        _plot(series, f"dg on R-MAT, scale {setting.scale}", setting.plots / "time-density.png")


def _plot(series: dict[str, list[Point]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for (name, points), marker in zip(series.items(), "o+s*DX", strict=False):
        axes.plot(*zip(*points, strict=True), marker, label=name, markersize=8, alpha=0.8)
    axes.set(xscale="log", xlabel="seconds, without loading", ylabel="density, % of the optimum", title=title)
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
