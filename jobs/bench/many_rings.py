"""Many rings in one search: small ones planted among payments, and the Sybils of Hop's airdrop."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dupin_ray as dr
from bench.measure import print_table
from bench.plantings import Planting, plant
from bench.quality import payment_rows
from bench.scoring import best_ring
from bench.setting import Setting
from dupin_ray.base.arrays import I64, Array, Mask
from dupin_ray.kernels.dense.lists import connect

ROWS, RINGS, SEEDS = 1_000_000, 200, range(3)  # the search was tuned on seeds from 100
FOUND = 0.8  # the F1 from which a ring counts as found
LEAST_COMPONENT = 8  # candidates, from which Hop itself eliminated a component


def small_rings(setting: Setting) -> None:
    table = []
    for seed in SEEDS:
        rows, planted = with_small_rings(seed)
        result = dr.detect(rows, metric="surprise", bipartite=True, top="all", workers=setting.workers)
        scores = np.array([best_ring(result.members, pa.array(ids))[0] for ids in planted])
        table.append([seed, int((scores >= FOUND).sum()), len(result.rings), scores.mean(), result.cluster["barriers"]])
    print_table(["seed", f"of {RINGS} found with F1 {FOUND}", "rings reported", "mean F1", "barriers"], table)


def with_small_rings(seed: int) -> tuple[I64, list[I64]]:
    """A million payments with blocks of 8 to 39 by 4 to 11 new accounts, and as many rows again for cover."""
    rng, honest = np.random.default_rng([seed, 3]), payment_rows(ROWS, seed)
    sample = honest[:: ROWS // 50_000]  # from which the cover is drawn
    parts, planted, first_number = [honest], [], int(honest.max()) + 1
    for _ in range(RINGS):
        planting = Planting(int(rng.integers(8, 40)), int(rng.integers(4, 12)), rng.uniform(0.4, 0.8), "popular")
        rows, members = plant(sample, planting, int(rng.integers(2**32)), first_number)
        parts.append(rows[len(sample) :])
        planted.append(members)
        first_number += planting.sources + planting.targets
    return np.concatenate(parts), planted


def hop(setting: Setting) -> None:
    """Scored on the airdrop's candidates, which alone have labels."""
    for transfers in setting.public("real/hop-transfers.parquet"):
        benign = transfers.with_name("hop-benign.parquet")
        labels = pq.read_table(transfers.with_name("hop-labels.parquet"))
        candidates, is_sybil, is_reported = (labels[name].to_numpy() for name in ("id", "sybil", "reported"))
        result = dr.detect(transfers, metric="surprise", top="all", benign=benign, workers=setting.workers)
        rings, ids = (result.members[name].to_numpy() for name in ("ring", "id"))
        ends = np.stack([column.to_numpy() for column in pq.read_table(transfers).columns], axis=1)
        roots = _components(ends, pq.read_table(benign)["id"].to_numpy(), int(candidates.max()))[candidates]
        together = np.bincount(roots)[roots]
        flagged: dict[str, Mask] = {
            f"`surprise`, all {len(result.rings):,} rings": np.isin(candidates, ids),
            "`surprise`, the first 100": np.isin(candidates, ids[rings <= 100]),
            "components with two candidates or more": together >= 2,
            f"components with {LEAST_COMPONENT} or more": together >= LEAST_COMPONENT,
        }
        table = []
        for name, chosen in flagged.items():
            hits = (chosen & is_sybil).sum()
            f1 = 2 * hits / (chosen.sum() + is_sybil.sum())
            false_alarms = int((chosen & ~is_sybil).sum())
            table.append(
                [name, f1, hits / chosen.sum(), hits / is_sybil.sum(), chosen[is_reported].mean(), false_alarms]
            )
        print_table(["Hop", "F1", "precision", "recall", "recall of `reported`", "honest candidates flagged"], table)
        print(f"\nThe run took {result.cluster['barriers']} barriers, and {result.seconds['peel']:.1f} s to search.")


def _components(ends: Array, benign: Array, highest: int) -> Array:
    """The least id in each id's connected component, once the benign ids are taken out."""
    roots = np.arange(max(int(ends.max()), highest) + 1, dtype=np.uint32)
    connect(ends[~np.isin(ends, benign).any(axis=1)].astype(np.uint32), roots)
    return roots
