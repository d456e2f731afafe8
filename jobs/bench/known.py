"""How well nearness to known fraud ranks the rest of it, and what --known and --accounts add to a run."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

import dupin_ray as dr
from bench.measure import dupin, gib, print_table, race
from bench.quality import BITCOIN
from bench.setting import Setting
from bench.transactions import PLANTED_RINGS
from dupin_ray.base.arrays import Array, Mask
from dupin_ray.generate import RINGS_FILE

SEEDS = range(5)  # of the draw of known accounts
KNOWN_ACCOUNTS = 20  # in the timed runs
SEARCHES = {"`surprise`, every ring": ("--metric", "surprise", "--top", "all"), "`fd`": ("--metric", "fd")}


def nearness(setting: Setting) -> None:
    table = []
    for path in setting.public(BITCOIN):
        ratings = np.loadtxt(path, delimiter=",", usecols=(0, 1, 2), dtype=np.int64)
        accounts = np.unique(ratings[:, :2])
        is_distrusted = np.bincount(ratings[:, 1], ratings[:, 2], accounts[-1] + 1)[accounts] < 0
        table.append(["Bitcoin OTC", *_precisions(setting, ratings[:, :2], accounts, is_distrusted, given=0.2)])
    for path in setting.public("real/hop-transfers.parquet"):
        labels = pq.read_table(path.with_name("hop-labels.parquet"))
        candidates, is_sybil = (labels[name].to_numpy() for name in ("id", "sybil"))
        benign = path.with_name("hop-benign.parquet")
        table.append(["Hop", *_precisions(setting, path, candidates, is_sybil, given=0.05, benign=benign)])
    print_table(["data", "given", "chance", "mean average precision", "least", "greatest"], table)


def cost(setting: Setting) -> None:
    graph = setting.payments(setting.rows, PLANTED_RINGS)
    table = []
    with tempfile.TemporaryDirectory(dir=setting.folder) as folder:
        known = Path(folder, "known.parquet")
        pq.write_table(pq.read_table(graph / RINGS_FILE, columns=["id", "side"]).slice(0, KNOWN_ACCOUNTS), known)
        for name, search in SEARCHES.items():
            flags = (*search, "--bipartite", "--workers", setting.workers, "--output", f"{folder}/out", "--overwrite")
            programs = {"without": dupin(graph, *flags), "with": dupin(graph, *flags, "--known", known, "--accounts")}
            plain, full = race(programs, setting.repeats, memory=True).values()
            seconds = [plain.seconds["answer"], full.seconds["answer"]]
            table.append([name, *seconds, seconds[1] / seconds[0], gib(plain.peak), gib(full.peak)])
    print_table(["search", "seconds without", "with", "ratio", "GiB without", "with"], table)


def average_precision(scores: Array, is_fraud: Mask) -> float:
    """The mean, over the frauds, of the precision among all accounts whose score is at least as high."""
    as_high = len(scores) - np.searchsorted(np.sort(scores), scores[is_fraud])
    frauds_as_high = is_fraud.sum() - np.searchsorted(np.sort(scores[is_fraud]), scores[is_fraud])
    return float(np.mean(frauds_as_high / as_high))


def _precisions(
    setting: Setting, edges: Any, labelled: Array, is_fraud: Mask, given: float, **options: Any
) -> list[object]:
    """Give a share of the frauds as known, and score the nearness of the other labelled accounts."""
    precisions = []
    with tempfile.TemporaryDirectory(dir=setting.folder) as output, dr.load(edges, **options) as graph:
        for seed in SEEDS:
            known = np.random.default_rng(seed).choice(labelled[is_fraud], round(given * is_fraud.sum()), replace=False)
            accounts = graph.detect(refine=False, known=known, accounts=True, output=output, overwrite=True).accounts
            assert accounts is not None
            scores = np.bincount(accounts["id"].to_numpy(), accounts["nearness"].to_numpy(), labelled.max() + 1)
            is_scored = ~np.isin(labelled, known)
            precisions.append(average_precision(scores[labelled[is_scored]], is_fraud[is_scored]))
    return [f"{given:.0%}", is_fraud[is_scored].mean(), np.mean(precisions), min(precisions), max(precisions)]
