"""How well planted rings are found in a real review graph, with and without camouflage."""

from __future__ import annotations

from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa

import dupin_ray as dr
from bench.measure import print_table
from bench.setting import Setting
from dupin_ray.base.arrays import I64
from dupin_ray.base.options import Reading
from dupin_ray.read.planning import plan

SIDE = 200  # fake users, and the products that they promote
DENSITIES = (0.04, 0.1, 0.2)
LEAST_SHARE = 0.25
TRIALS = 5


def planted_rings(setting: Setting) -> None:
    if setting.reviews is None:
        print("Skipped: name a review graph with --reviews.")
        return
    reviews, rows = _numbered(setting.reviews), []
    for camouflage, density, metric in product((False, True), DENSITIES, ("dg", "fd")):
        trials = [_trial(reviews, density, camouflage, metric, seed) for seed in range(TRIALS)]
        rows.append(["popular products" if camouflage else "none", density, metric, *np.mean(trials, axis=0).tolist()])
    scores = ["precision", "recall", "F1"]
    print_table(["camouflage", "density", "metric", *scores, *(f"{name}, cut" for name in scores)], rows)


def _numbered(path: Path) -> I64:
    """Users and products, each numbered from 0."""
    batches = [rows for split in plan(path, Reading(bipartite=True), "ignore").splits for rows in split.batches()]
    columns = ([getattr(rows, end).cast(pa.large_string()) for rows in batches] for end in ("source", "target"))
    return np.stack([pa.concat_arrays(ids).dictionary_encode().indices for ids in columns], axis=1).astype(np.int64)


def _trial(reviews: I64, density: float, camouflage: bool, metric: str, seed: int) -> list[float]:
    """The ring's vertices are new, and have negative ids. Camouflage picks products in proportion to their reviews."""
    rng = np.random.default_rng(seed)
    ring = -1 - np.argwhere(rng.random((SIDE, SIDE)) < density)
    cover = np.stack([ring[:, 0], rng.choice(reviews[:, 1], len(ring))], axis=1) if camouflage else ring[:0]
    members = dr.detect(np.concatenate([reviews, ring, cover]), metric=metric, bipartite=True, gap=0).members
    planted, scores = members["id"].to_numpy() < 0, []
    for accused in (planted, planted[members["share"].to_numpy() >= LEAST_SHARE]):
        hits = int(accused.sum())
        scores += [hits / max(len(accused), 1), hits / (2 * SIDE), 2 * hits / (len(accused) + 2 * SIDE)]
    return scores
