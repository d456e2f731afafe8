"""The paper's case study, on towns: what a ring pays after it is first reported counts as prevented.

The last week is replayed into a live graph, which answers every few hours of the rows' own time. An answer takes
seconds, so the time that it takes is left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import dupin_ray as dr
from bench.measure import print_table
from bench.setting import Setting
from dupin_ray.base.arrays import Mask
from dupin_ray.base.moments import DAY
from dupin_ray.generate import towns
from dupin_ray.generate.fraud import KINDS, Payments, Planted, Planter

ROWS, SEED = 600_000, 0
STEP, WINDOW = DAY // 4, 7 * DAY


@dataclass(frozen=True)
class Verdict:
    """What one answer said."""

    time: int
    found: set[str]  # the kinds of which some ring was mostly made
    false_alarms: int


def case_study(_: Setting) -> None:
    honest = towns.honest_payments(ROWS, SEED)
    planter = Planter(honest, towns.SINCE, towns.UNTIL, np.random.default_rng([SEED, 1]))
    rings = {kind: planter.plant(kind) for kind in KINDS}
    everything = Payments._make(map(np.concatenate, zip(honest, *(r.payments for r in rings.values()), strict=True)))
    table = []
    for name, history in (("with `--history 21d`", "21d"), ("without a past", None)):
        verdicts = list(_replay(everything, rings, history))
        nightly = [verdict for verdict in verdicts if verdict.time % DAY == 0]
        for pace, own in ((f"every {24 * STEP // DAY} hours", verdicts), ("nightly", nightly)):
            prevented = [_prevented(ring, [v.time for v in own if kind in v.found]) for kind, ring in rings.items()]
            shares = [f"{share:.0%}" for share in (np.mean(prevented), *prevented)]
            table.append([f"{pace}, {name}", *shares, np.mean([verdict.false_alarms for verdict in own])])
    print_table(["answers", "prevented", *KINDS, "false alarms an answer"], table)


def _replay(payments: Payments, rings: dict[str, Planted], history: str | None) -> Iterator[Verdict]:
    rows = pa.table([*payments[:2], payments.times.astype("datetime64[us]")], ["source", "target", "time"])
    options = {"metric": "surprise", "bipartite": True, "top": "all", "time": "time", "history": history}
    with dr.load(rows.filter(payments.times < towns.SINCE), **options) as graph:
        for now in range(towns.SINCE + STEP, towns.UNTIL + 1, STEP):
            graph.add(rows.filter((now - STEP <= payments.times) & (payments.times < now)))
            graph.expire(str(np.datetime64(now - WINDOW, "us")))
            result = graph.detect()
            matches = {kind: _mostly(result, ring) for kind, ring in rings.items()}
            false_alarms = len(result.rings) - int(np.any(list(matches.values()), axis=0).sum())
            yield Verdict(now, {kind for kind, own in matches.items() if own.any()}, false_alarms)


def _mostly(result: dr.Result, planted: Planted) -> Mask:
    """Which of the result's rings have more than half of their members from the planted one."""
    rings, ids = (result.members[name].to_numpy() for name in ("ring", "id"))
    is_target = pc.equal(result.members["side"], "target").to_numpy()
    is_planted = np.where(is_target, np.isin(ids, planted.merchants), np.isin(ids, planted.customers))
    return 2 * np.bincount(rings, is_planted) > np.bincount(rings)


def _prevented(ring: Planted, reports: list[int]) -> float:
    """The share of the ring's own payments, cover aside, that come after its first report."""
    times = ring.payments.times[np.isin(ring.payments.merchants, ring.merchants)]
    return float(np.mean(times >= min(reports, default=towns.UNTIL)))
