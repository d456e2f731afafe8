"""What `--where`, `--column` and `--row-id` add to a run on the payments graph."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dupin_ray as dr
from bench.measure import dupin, gib, print_table, race
from bench.setting import Setting
from dupin_ray.read.parsing.values import as_hex

STATUSES, SHARES = ("paid", "settled", "declined"), (0.85, 0.12, 0.03)
REDELIVERED = 100  # one row in so many comes twice
PAID = "status in ('paid', 'settled')"


def row_options(setting: Setting) -> None:
    """Each option against the same run without it, under `dw`, which reads the amounts."""
    graph = with_status_and_id(setting.payments(setting.rows))
    options: dict[str, dict[str, Any]] = {
        "none": {},
        f'`--where "{PAID}"`': {"where": PAID},
        '`--where "amount >= 9"`': {"where": "amount >= 9"},
        '`--column "amount=amount / 100"`': {"columns": {"amount": "amount / 100"}},
        '`--column "source=lower(source)"`': {"columns": {"source": "lower(source)"}},
        "`--row-id payment_id`": {"row_id": "payment_id"},
    }
    flags = ("--workers", setting.workers, "--metric", "dw")
    programs = {name: dupin(graph, *flags, *as_flags(option)) for name, option in options.items()}
    runs, table = race(programs, setting.repeats, memory=True), []
    for name, run in runs.items():
        seconds = run.seconds["answer"]
        estimate = dr.inspect(graph, workers=setting.workers, **options[name]).memory["dw"]
        table.append([name, seconds, seconds / runs["none"].seconds["answer"], gib(run.peak), gib(estimate)])
    print_table(["option", "seconds", "ratio", "GiB", "estimated"], table)


def as_flags(options: dict[str, Any]) -> list[str]:
    flags = []
    for name, value in options.items():
        if name == "columns":
            flags += [word for made, sql in value.items() for word in ("--column", f"{made}={sql}")]
        else:
            flags += [f"--{name.replace('_', '-')}", value]
    return flags


def with_status_and_id(graph: Path) -> Path:
    """A copy of a graph in which each row has a status and a UUID, and some rows come twice."""
    copy, draft = graph.with_name(f"{graph.name}-ids"), graph.with_name(f"{graph.name}-ids.draft")
    if copy.exists():
        return copy
    shutil.rmtree(draft, ignore_errors=True)
    random = np.random.default_rng(0)
    for part in sorted(graph.rglob("part-*.parquet")):
        rows = pq.ParquetFile(part).read()
        ids = pa.Array.from_buffers(pa.binary(16), len(rows), [None, pa.py_buffer(random.bytes(16 * len(rows)))])
        statuses = pa.array(STATUSES).take(random.choice(len(STATUSES), len(rows), p=SHARES))
        rows = rows.append_column("status", statuses).append_column("payment_id", as_hex(ids))
        again = rows.take(np.arange(0, len(rows), REDELIVERED))
        path = draft / part.relative_to(graph)
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.concat_tables([rows, again]), path)
    return draft.rename(copy)
