"""The wallet's five schemes in one run, and what the lenses for money and shared things cost."""

from typing import Any

import numpy as np
import pyarrow as pa

import dupin_ray as dr
from bench.loading import print_phases
from bench.measure import dupin, print_table, race
from bench.setting import Setting
from dupin_ray.generate import RINGS_FILE, generate
from dupin_ray.generate.wallet import FIRST_DAY, PAST_DAYS, SCHEMES, wallet_graph

SEEDS, QUIET_SEEDS = range(5), range(10)  # The lenses were tuned on seeds from 100.
ROWS = 300_000
SHARED = ("device_id", "card_id")
WINDOW = {"time": "time", "since": str(FIRST_DAY + PAST_DAYS), "history": f"{PAST_DAYS}d"}
BLOCK_LENSES = "links,repeats,timing"


def wallet(setting: Setting) -> None:
    table = []
    for name, options in (("all lenses", {}), (f"`--lenses {BLOCK_LENSES}`", {"lenses": BLOCK_LENSES})):
        scores = []
        for seed in SEEDS:
            rows, truth = wallet_rows(ROWS, seed, len(SCHEMES))
            result = detect(rows, **options)
            scores.append([*(f1 for f1, _ in best_rings(result, truth).values()), len(result.rings)])
        alarms = [len(detect(wallet_rows(ROWS, seed, schemes=0)[0], **options).rings) for seed in QUIET_SEEDS]
        table.append([name, *np.mean(scores, axis=0).tolist(), sum(alarms)])
    print_table(["run", *SCHEMES, "rings", f"rings in {len(QUIET_SEEDS)} honest wallets"], table)


def cost(setting: Setting) -> None:
    graph = setting.folder / f"wallet-{setting.rows}"
    if not (graph / RINGS_FILE).exists():
        generate(str(graph), shape="wallet", rows=setting.rows, rings=len(SCHEMES), overwrite=True)
    window = [word for name, value in WINDOW.items() for word in (f"--{name}", value)]
    flags = ("--metric", "surprise", "--top", "all", "--workers", setting.workers, *window)
    programs = {
        f"`--lenses {BLOCK_LENSES}`": dupin(graph, *flags, "--lenses", BLOCK_LENSES),
        "with `flows` and `sums`": dupin(graph, *flags),
        "with `shared` too": dupin(graph, *flags, *(word for name in SHARED for word in ("--shared", name))),
    }
    print_phases(race(programs, setting.repeats, memory=True))


def wallet_rows(rows: int, seed: int, schemes: int) -> tuple[pa.Table, pa.Table]:
    """A wallet's rows, and the members of its schemes."""
    shape = wallet_graph(rows, schemes, seed)
    return pa.concat_tables([table for make in shape.files.values() for table in make()]), shape.truth


def detect(rows: pa.Table, **options: Any) -> dr.Result:
    return dr.detect(rows, metric="surprise", top="all", shared=SHARED, **WINDOW, **options)


def best_rings(result: dr.Result, truth: pa.Table) -> dict[str, tuple[float, int]]:
    """For each scheme, the F1 of the ring that fits it best, and that ring's number."""
    rings, ids = result.members["ring"].to_numpy(), np.array(result.members["id"].to_pylist())
    sizes, best = np.bincount(rings, minlength=1), {}
    for kind in SCHEMES:
        members = np.array(truth["id"])[np.array(truth["kind"]) == kind]
        scores = 2 * np.bincount(rings[np.isin(ids, members)], minlength=len(sizes)) / (sizes + len(members))
        best[kind] = (float(scores.max()), int(scores.argmax()))
    return best
