"""Loading from an object store that is near, and from one that takes 30 ms to answer."""

from __future__ import annotations

import io
import secrets
from dataclasses import replace
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.parquet as pq

from bench.measure import Program, check_agreement, dupin, print_table, race
from bench.servers import HOST, delaying, minio
from bench.setting import Setting

DELAY = 0.030
FILES = 2000
LAST_DAY = date(2026, 3, 7)
KEY, SECRET = "benchmark", secrets.token_hex(16)


def network(setting: Setting) -> None:
    """Many small files with and without the delay, and the requests of a window as the history grows."""
    import s3fs

    rows = pq.read_table(setting.rmat(setting.scale - 5))
    share = len(rows) // FILES
    files = [_as_parquet(rows.slice(i * share, share)) for i in range(FILES)]
    with minio(KEY, SECRET) as port, delaying(port, DELAY) as (far, requests):
        store = s3fs.S3FileSystem(endpoint_url=f"http://{HOST}:{port}", key=KEY, secret=SECRET)
        store.call_s3("create_bucket", Bucket="graphs")
        store.pipe({f"graphs/small/{i}.parquet": file for i, file in enumerate(files)}, batch_size=16)
        repeats = min(setting.repeats, 2)  # a run is thousands of requests, and varies little
        runs = race({"none": _at(port, "small"), f"{DELAY * 1000:.0f} ms": _at(far, "small")}, repeats)
        check_agreement(*runs.values())
        each, near = requests.value / (repeats + 1) / FILES, runs["none"].seconds["load"]
        print_table(
            ["delay of each request", "files", "rows", "requests a file", "load, s", "ratio"],
            [
                (name, FILES, run.summary["input"]["rows"], each, run.seconds["load"], run.seconds["load"] / near)
                for name, run in runs.items()
            ],
        )

        table, stored = [], 0
        for history, days in ((183, 7), (365, 7), (3 * 365, 7), (3 * 365, 14)):
            earlier = {f"graphs/days/dt={LAST_DAY - timedelta(i)}/0.parquet": files[i] for i in range(stored, history)}
            store.pipe(earlier, batch_size=16)
            stored, requests.value = history, 0
            run = _at(far, "days", "--time", "dt", "--since", LAST_DAY - timedelta(days - 1)).run()
            table.append((history, days, run.summary["input"]["files"], requests.value, run.seconds["load"]))
        print_table(["daily partitions", "window, days", "files read", "requests", "load, s"], table)


def _as_parquet(rows: pa.Table) -> bytes:
    pq.write_table(rows, file := io.BytesIO())
    return file.getvalue()


def _at(port: int, folder: str, *flags: object) -> Program:
    program = dupin(f"s3://graphs/{folder}/", "--endpoint-url", f"http://{HOST}:{port}", "--no-refine", *flags)
    login = {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_SESSION_TOKEN": "", "no_proxy": HOST}
    return replace(program, environment=login)
