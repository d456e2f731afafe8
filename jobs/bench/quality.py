"""How well `surprise` and `fd` find planted rings, how often they report one in vain, and what real labels say."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

import dupin_ray as dr
from bench.measure import print_table
from bench.plantings import PLANTINGS, plant, shuffled
from bench.setting import Setting
from dupin_ray.base.arrays import I64, Array
from dupin_ray.base.options import Reading
from dupin_ray.generate.payments import honest_ends
from dupin_ray.read.plan.planning import plan

SEEDS = range(5)  # the search was tuned on seeds from 100
SMALL_ROWS = 300_000
METRICS = ("surprise", "fd")
LEAST_SHARE = 0.25  # the cut that suits `fd`
YELP, BITCOIN = "yelpchi-metadata.gz", "soc-sign-bitcoinotc.csv.gz"
MARVEL = "more/marvel-bimodal-edges.csv"
BEST_OF = {YELP: 1, MARVEL: 1000}  # rings. Marvel has fewer than that, so `surprise` is scored on all of them
COMMUNITIES = ("wiki-Vote.txt", "more/amazon_user_art_rate_time.edgelist", MARVEL)


def planted_rings(setting: Setting) -> None:
    cases = [(f"{SMALL_ROWS:,} payments", 1, [payment_rows(SMALL_ROWS, seed) for seed in SEEDS])]
    cases += [(name, BEST_OF.get(name, 10), [rows] * len(SEEDS)) for name, rows in _real(setting)]
    cases += [(f"{setting.rows:,} payments", 1, [payment_rows(setting.rows, 0)])]
    table = []
    for name, top, graphs in cases:
        trials = (plant(rows, planting, seed) for seed, rows in enumerate(graphs) for planting in PLANTINGS)
        table.append([name, top, *np.mean([_f1(*trial, top) for trial in trials], axis=0).tolist()])
    print_table(["mean F1", "best of", "`surprise`", "`fd`", "`fd`, cut on `share`"], table)


def false_alarms(setting: Setting) -> None:
    clean = {f"{SMALL_ROWS:,} payments": (payment_rows(SMALL_ROWS, seed) for seed in range(52))}
    clean["real graphs, shuffled"] = (shuffled(rows, True, seed) for _, rows in _real(setting) for seed in range(12))
    table = []
    for name, graphs in clean.items():
        silent = np.array([[not _rings(rows, metric, 1) for metric in METRICS] for rows in graphs]).reshape(-1, 2)
        table.append([name, len(silent), *silent.sum(axis=0).tolist()])
    print_table(["without a ring", "graphs", *(f"`{metric}` gives none" for metric in METRICS)], table)


def labels(setting: Setting) -> None:
    """The search sees no label and no rating. `dw` counts rows."""
    table = []
    for path in setting.public(YELP):
        rows, spam = _numbered(path, True), _column(path, 3) == "-1"
        for metric in ("surprise", "fd", "dg", "dw"):
            shares = [spam[np.isin(rows, ring).all(axis=1)] for ring, _ in _rings(rows, metric, 3)]
            table.append(["YelpChi: reviews labelled spam", f"{spam.mean():.0%}", metric, _told(shares)])
    for path in setting.public(BITCOIN):
        rows = _numbered(path, False)
        distrusted = np.bincount(rows[:, 1], _column(path, 2).astype(float), int(rows.max()) + 1) < 0
        for metric in ("surprise", "fd", "dg", "dw", "tds", "kclids"):
            shares = [distrusted[ring] for ring, _ in _rings(rows, metric, 3, two_sided=False)]
            table.append(
                ["Bitcoin OTC: accounts rated below 0 in sum", f"{distrusted.mean():.0%}", metric, _told(shares)]
            )
    print_table(["label", "base rate", "metric", "in the first three rings"], table)


def payment_rows(rows: int, seed: int) -> I64:
    return honest_ends(np.random.default_rng([seed, 0]), rows, rows) + np.array([0, rows])


def _real(setting: Setting) -> Iterator[tuple[str, I64]]:
    return ((name, _numbered(path, True)) for name in (YELP, *COMMUNITIES) for path in setting.public(name))


def _numbered(path: Path, two_sided: bool) -> I64:
    splits = plan(path, Reading(source=0, target=1), "ignore").splits
    batches = [rows for split in splits for rows in split.batches()]
    ids = [getattr(rows, end).cast(pa.large_string()) for end in ("source", "target") for rows in batches]
    ends = pa.concat_arrays(ids).dictionary_encode().indices.to_numpy().astype(np.int64).reshape(2, -1).T
    return ends + np.array([0, two_sided * (ends.max() + 1)])


def _column(path: Path, place: int) -> Array:
    return np.loadtxt(path, str, delimiter="," if ".csv" in path.name else None, usecols=place)


def _rings(rows: I64, metric: str, top: int, two_sided: bool = True) -> list[tuple[I64, Array]]:
    """The members of each ring, and their shares."""
    result = dr.detect(rows, source=0, target=1, metric=metric, top=top, bipartite=two_sided)
    rings, ids, shares = (result.members[name].to_numpy() for name in ("ring", "id", "share"))
    return [(ids[rings == ring.ring], shares[rings == ring.ring]) for ring in result.rings]


def _f1(rows: I64, planted: I64, top: int) -> list[float]:
    unusual, dense = _rings(rows, "surprise", top), _rings(rows, "fd", min(top, 10))
    answers = [[ids for ids, _ in unusual], [ids for ids, _ in dense], [ids[s >= LEAST_SHARE] for ids, s in dense]]
    scores = [[2 * np.isin(ids, planted).sum() / (len(ids) + len(planted)) for ids in rings] for rings in answers]
    return [max(each, default=0.0) for each in scores]


def _told(rings: list[Array]) -> str:
    return "; ".join(f"{labelled.mean():.0%} of {len(labelled):,}" for labelled in rings) or "no ring"
