"""The wallet's five schemes in one run, and what the lenses for money and shared things cost."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dupin_ray as dr
from bench.measure import dupin, gib, print_table, race
from bench.scoring import scores_and_count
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
            scores.append(scores_and_count(detect(rows, **options).members, truth, SCHEMES))
        alarms = [len(detect(wallet_rows(ROWS, seed, schemes=0)[0], **options).rings) for seed in QUIET_SEEDS]
        table.append([name, *np.mean(scores, axis=0).tolist(), sum(alarms)])
    print_table(["run", *SCHEMES, "rings", f"rings in {len(QUIET_SEEDS)} honest wallets"], table)


def cost(setting: Setting) -> None:
    graph = setting.folder / f"wallet-{setting.rows}"
    if not (graph / RINGS_FILE).exists():
        generate(str(graph), shape="wallet", rows=setting.rows, rings=len(SCHEMES), overwrite=True)
    window = [word for name, value in WINDOW.items() for word in (f"--{name}", value)]
    flags = ("--metric", "surprise", "--top", "all", "--workers", setting.workers, *window)
    lenses = {
        f"`--lenses {BLOCK_LENSES}`": ["--lenses", BLOCK_LENSES],
        "with `flows` and `sums`": [],
        "with `shared` too": [word for name in SHARED for word in ("--shared", name)],
    }
    outputs = {name: setting.folder / f"wallet-rings-{place}" for place, name in enumerate(lenses)}
    programs = {name: dupin(graph, *flags, *lenses[name], "--output", outputs[name], "--overwrite") for name in lenses}
    runs = race(programs, setting.repeats, memory=True)
    first = next(iter(runs.values())).seconds["answer"]
    truth, table = pq.read_table(graph / RINGS_FILE), []
    for name, run in runs.items():
        scores = scores_and_count(dr.read_result(outputs[name]).members, truth, SCHEMES)
        table.append([name, run.seconds["answer"], run.seconds["answer"] / first, gib(run.peak), *scores])
    print_table(["run", "seconds", "ratio", "peak GiB", *SCHEMES, "rings"], table)


def wallet_rows(rows: int, seed: int, schemes: int) -> tuple[pa.Table, pa.Table]:
    """A wallet's rows, and the members of its schemes."""
    shape = wallet_graph(rows, schemes, seed)
    return pa.concat_tables([table for make in shape.files.values() for table in make()]), shape.truth


def detect(rows: pa.Table, **options: Any) -> dr.Result:
    return dr.detect(rows, metric="surprise", top="all", shared=SHARED, **WINDOW, **options)
