"""Three weeks of scheduled runs over rings that go on: whether each keeps one case, and what a backtest saves.

The generators plant their rings in one week. Here that week's planted rows come again in three weeks running.
Everything runs in this process, and its cost is CPU time.
"""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import dupin_ray as dr
from bench.measure import print_table
from bench.setting import Setting
from bench.wallet import SHARED
from dupin_ray.base.arrays import concatenated
from dupin_ray.base.moments import DAY, EPOCH
from dupin_ray.generate import fraud, towns
from dupin_ray.generate.wallet import honest, rows, schemes, world
from dupin_ray.schedule import run_scheduled

ROWS, SEED = 200_000, 0
NIGHTS, WEEK = 21, 7 * DAY
FRAUD: dict[str, Any] = {"metric": "surprise", "top": "all", "time": "time", "history": "21d", "window": "7d"}


@dataclass(frozen=True)
class Weeks:
    """Payments whose last three weeks hold rings."""

    table: pa.Table
    rings: dict[str, pa.Array]  # the ids of each kind's members
    until: int  # in microseconds
    options: dict[str, Any]


def nights(_: Setting) -> None:
    followed, costs = [], []
    for name, weeks in (("towns", _towns()), ("wallet", _wallet())):
        times = [EPOCH + timedelta(microseconds=weeks.until - night * DAY) for night in reversed(range(NIGHTS))]
        with TemporaryDirectory() as folder, _webhook() as (url, messages):
            edges = Path(folder, "payments")
            day = pc.cast(weeks.table["time"], pa.date32())
            pq.write_to_dataset(weeks.table.append_column("dt", day), edges, ["dt"])
            options = FRAUD | weeks.options
            dr.backtest(edges, times[0], times[1], **options)  # to warm up
            began = time.process_time()
            results = [run_scheduled(edges, Path(folder, "rings"), at=at, notify=url, **options) for at in times]
            middle = time.process_time()
            replayed = dr.backtest(edges, times[0], times[-1], **options)
            separate, together = middle - began, time.process_time() - middle
        assert [run["rings"] for run in replayed.runs] == [len(result.rings) for result in results]
        followed += [[name, *row] for row in _followed(weeks, results, messages)]
        costs.append([name, len(weeks.table), separate, together, separate / together])
    print_table(["data", "ring", "first night", "nights missed after it", "cases", "`opened`", "`grown`"], followed)
    print_table(["data", "rows", f"{NIGHTS} scheduled runs, CPU s", "one backtest, CPU s", "ratio"], costs)


def _followed(weeks: Weeks, results: list[dr.Result], messages: list[dict[str, Any]]) -> Iterator[list[object]]:
    """A line for each planted ring, to which belong the found rings that are mostly its members, and one for others."""
    nights_of: dict[str, set[int]] = defaultdict(set)
    cases_of: dict[str, set[str | None]] = defaultdict(set)
    for night, result in enumerate(results, 1):
        numbers = result.members["ring"].to_numpy()
        for ring in result.rings:
            ids = result.members["id"].filter(numbers == ring.ring)
            kinds = (kind for kind, own in weeks.rings.items() if 2 * pc.sum(pc.is_in(ids, own)).as_py() > ring.size)
            kind = next(kinds, "all others")
            nights_of[kind].add(night)
            cases_of[kind].add(ring.case)
    for kind in (*weeks.rings, "all others"):
        seen = nights_of[kind]
        is_followed = seen and kind in weeks.rings
        timing = [min(seen), NIGHTS + 1 - min(seen) - len(seen)] if is_followed else ["", ""]
        events = [message["event"] for message in messages if message["case"] in cases_of[kind]]
        yield [kind, *timing, len(cases_of[kind]), events.count("opened"), events.count("grown")]


def _towns() -> Weeks:
    days = 21 + 7 + NIGHTS  # The first night has a whole past and a whole window.
    usual = towns.honest_payments(ROWS * days // towns.DAYS, SEED, days)
    until = towns.START + days * DAY
    planter = fraud.Planter(usual, until - 3 * WEEK, until - 2 * WEEK, np.random.default_rng([SEED, 1]))
    planted = {kind: planter.plant(kind) for kind in fraud.KINDS}
    again = [
        ring.payments._replace(times=ring.payments.times + week * WEEK)
        for ring in planted.values()
        for week in range(3)
    ]
    customers, merchants, times = map(np.concatenate, zip(usual, *again, strict=True))
    # Merchants get negative ids, so that no customer has the id of one.
    table = pa.table([customers, ~merchants, times.astype("datetime64[us]")], ["source", "target", "time"])
    rings = {kind: pa.array(np.append(ring.customers, ~ring.merchants)) for kind, ring in planted.items()}
    return Weeks(table, rings, until, {"bipartite": True})


def _wallet() -> Weeks:
    people = world.World(ROWS // honest.ROWS_A_PERSON, SEED)
    planter = schemes.Planter(people)
    planted = {kind: plant(planter) for kind, plant in schemes.SCHEMES.items()}
    usual = [honest.honest_rows(people, range(people.people), day) for day in range(world.DAYS)]
    # A scheme lies anywhere in the last eight days, so the last window may need the week after them too.
    shifts = WEEK * np.arange(-2, 2)
    again = [one.rows._replace(times=one.rows.times + shift) for one in planted.values() for shift in shifts]
    rings = {kind: rows.account_ids(np.concatenate(list(one.members.values())), SEED) for kind, one in planted.items()}
    return Weeks(rows.table_of(concatenated(usual + again), 0, SEED), rings, world.UNTIL, {"shared": SHARED})


@contextmanager
def _webhook() -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """The URL of a server on loopback, and the messages that it has been posted."""
    messages: list[dict[str, Any]] = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: Any) -> None:
            """The requests are not printed."""

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", messages
        server.shutdown()
