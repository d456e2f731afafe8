"""The paper's case study: rings start at random times in a stream, and what follows the first report is prevented."""

import statistics
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dupin_ray as dr
from bench.feeding import Answer, Payments, Watching, delays, deliver, scratch
from bench.measure import print_table
from bench.setting import Setting
from dupin_ray.base.arrays import I64
from dupin_ray.generate.payments import RINGS, uuids

RATE, SECONDS = 400_000 // 60, 150  # rows a second, and for how long
PLANTED, LIFE = 6, 60  # rings, and the seconds for which each pays
SEARCH = {"metric": "surprise", "bipartite": True, "top": PLANTED}
NIGHT = 86_400


@dataclass(frozen=True)
class Planted:
    ends: I64
    seconds: I64  # of the file that brings each payment

    def is_in(self, result: dr.Result) -> bool:
        """Whether more than half of some ring's members are its own."""
        own = {name for side in (0, 1) for name in uuids(self.ends[:, side], side, 0).to_pylist()}
        rings = result.members["ring"].to_numpy()
        hits = np.bincount(rings, [name in own for name in result.members["id"].to_pylist()])
        return bool((2 * hits > np.bincount(rings)).any())


Outcome = tuple[list[float], list[float]]  # each file's delay, and each ring's prevention ratio


def case_study(setting: Setting) -> None:
    rng, (*shape, fill) = np.random.default_rng(0), RINGS[1]
    blocks = [np.argwhere(rng.random(shape) < fill) - 1000 * (1 + ring) for ring in range(PLANTED)]
    rings = [Planted(ends, rng.integers(SECONDS - LIFE) + rng.integers(LIFE, size=len(ends))) for ends in blocks]
    outcomes = {"watch": _follow(setting, rings, True), "reloading in a loop": _follow(setting, rings, False)}
    run = min(outcomes["reloading in a loop"][0])
    waits = np.linspace(0, NIGHT, 100_000) + run  # to the next night's answer, from any time of day
    saved = [float(np.mean([np.mean(waits < s) for s in ring.seconds - ring.seconds.min()])) for ring in rings]
    outcomes["a nightly job, computed"] = (waits.tolist(), saved)
    print_table(
        ["", "median delay", "longest delay", "prevented", "of the worst ring"],
        [
            [name, statistics.median(late), max(late), f"{np.mean(saved):.1%}", f"{min(saved):.1%}"]
            for name, (late, saved) in outcomes.items()
        ],
    )
    if setting.plots:
        _plot(outcomes, setting.plots / "prevention.png")


def _follow(setting: Setting, rings: Sequence[Planted], watching: bool) -> Outcome:
    payments, history = Payments(setting, setting.rows), setting.payments(setting.rows)
    with scratch(setting) as (waiting, arrived, output):
        payments.write(arrived / "first.parquet", RATE)
        planted = (np.concatenate([ring.ends[ring.seconds == second] for ring in rings]) for second in range(SECONDS))
        files = [payments.write(waiting / f"{payments.rows}.parquet", RATE, own) for own in planted]
        if watching:
            flags = ("--metric", SEARCH["metric"], "--bipartite", "--top", PLANTED, "--workers", setting.workers)
            with Watching(payments, history, arrived, "-o", output, *flags) as watch:
                came = deliver(files, arrived)
                watch.wait_for(payments.rows)
            answers = watch.answers
            results = [dr.read_result(output / answer.summary["schedule"]["run"]) for answer in answers]
        else:
            came, answers, results = _reload(setting, payments, [history, arrived], files)
    saved = []
    for ring in rings:
        reported = min(
            (a.came for a, result in zip(answers, results, strict=True) if ring.is_in(result)), default=np.inf
        )
        saved.append(float(np.mean(np.take(came, ring.seconds) > reported)))
    return delays(came, [int(file.stem) + RATE for file in files], answers), saved


def _reload(
    setting: Setting, payments: Payments, folders: list[Path], files: list[Path]
) -> tuple[list[float], list[Answer], list[dr.Result]]:
    """A graph that is held keeps its Ray up, so no run waits for one to start."""
    answers, results, rows = [], [], 0
    with dr.load([(0, 1)], workers=1), ThreadPoolExecutor(1) as feeder:
        came = feeder.submit(deliver, files, folders[1])
        while rows < payments.rows:
            there = list(folders[1].iterdir())
            rows = setting.rows + RATE * len(there)
            window = {"time": "time", "since": payments.time(rows - setting.rows)}
            results.append(dr.detect([folders[0], *there], workers=setting.workers, **window, **SEARCH))
            answers.append(Answer(time.monotonic(), rows, {}))
    return came.result(), answers, results


def _plot(outcomes: dict[str, Outcome], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for (name, (late, saved)), marker in zip(outcomes.items(), "osD", strict=True):
        middle, (least, most) = statistics.median(late), np.percentile(late, [5, 95])
        (dots,) = axes.plot([middle] * len(saved), 100 * np.array(saved), marker, alpha=0.6, label=name)
        axes.plot([least, most], [100 * np.mean(saved)] * 2, color=dots.get_color())
    axes.set(xscale="log", ylim=(-4, 100), ylabel="a ring's payments prevented, %")
    axes.set(xlabel="seconds from a row's arrival to the answer: median, and 5th to 95th percentile")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
