"""The paper's case study, on towns: what a ring pays after it is first reported counts as prevented.

The last week is replayed by `backtest`. An answer takes seconds, so the time that it takes is left out.
"""

from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import dupin_ray as dr
from bench.measure import print_table
from bench.setting import Setting
from dupin_ray.base.moments import EPOCH
from dupin_ray.generate import towns
from dupin_ray.generate.fraud import KINDS, Planted, Planter

ROWS, SEED = 600_000, 0
PACES = {"every 6 hours": 6, "nightly": 24}  # the hours between two answers
PASTS = {"with `--history 21d`": "21d", "without a past": None}


def case_study(_: Setting) -> None:
    honest = towns.honest_payments(ROWS, SEED)
    planter = Planter(honest, towns.SINCE, towns.UNTIL, np.random.default_rng([SEED, 1]))
    rings = [planter.plant(kind) for kind in KINDS]
    customers, merchants, times = map(np.concatenate, zip(honest, *(ring.payments for ring in rings), strict=True))
    rows = pa.table([customers, merchants, times.astype("datetime64[us]")], ["source", "target", "time"])
    labels = [(int(one), "source") for ring in rings for one in ring.customers]
    labels += [(int(one), "target") for ring in rings for one in ring.merchants]
    since, until = (EPOCH + timedelta(microseconds=time) for time in (towns.SINCE, towns.UNTIL))
    table = []
    for past, history in PASTS.items():
        for pace, hours in PACES.items():
            outcome = dr.backtest(
                rows,
                since + timedelta(hours=hours),
                until,
                every=f"{hours}h",
                labels=labels,
                metric="surprise",
                bipartite=True,
                top="all",
                time="time",
                history=history,
            )
            prevented = [_prevented(ring, outcome) for ring in rings]
            shares = [f"{share:.0%}" for share in (np.mean(prevented), *prevented)]
            table.append([f"{pace}, {past}", *shares, np.mean([run["false_alarms"] for run in outcome.runs])])
    print_table(["answers", "prevented", *KINDS, "false alarms an answer"], table)


def _prevented(ring: Planted, outcome: dr.Backtest) -> float:
    """The share of the ring's own payments, cover aside, that come after an alert on their customer or merchant."""
    assert outcome.labels is not None
    is_own = pc.field("id").isin(list(map(str, ring.customers))) & (pc.field("side") == "source")
    customers = outcome.labels.filter(is_own)
    return pc.sum(customers["rows_after_alert"]).as_py() / pc.sum(customers["rows"]).as_py()
