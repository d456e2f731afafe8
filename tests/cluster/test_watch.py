"""The command `watch` on two Ray workers, over S3, while its processes are killed."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading

import psutil
from support.cases import without_cases
from support.graphs import members

import dupin_ray as dr


@contextlib.contextmanager
def watching(s3, bucket, log):
    command = [sys.executable, "-m", "dupin_ray", "watch", f"{bucket}/in", "--output", f"{bucket}/out", "--json"]
    command += ["--time", "ts", "--window", "2d", "--every", "0.2s", "--metric", "fd", "--workers", "2"]
    with psutil.Popen(command, env=os.environ | s3.environment, text=True, stdout=subprocess.PIPE, stderr=log) as run:
        (limit := threading.Timer(240, kill, [run])).start()
        try:
            yield run
        finally:
            limit.cancel()
            kill(run)


def kill(run):
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in [run, *run.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def test_no_answer_is_lost_or_half_written(s3, tmp_path):
    bucket, told, victims = s3.bucket(), [], []

    def arrive(day):
        rows = (f"u{u + day},s{v},2026-03-0{day}\n" for u in range(3 + day) for v in range(3 + day))
        s3.fs.pipe_file(f"{bucket}/in/{9 - day}.csv", "".join(["source,target,ts\n", *rows]).encode())

    def expect(run, day):
        told.append(json.loads(run.stdout.readline()))
        stored = dr.read_result(f"{bucket}/out/{told[-1]['schedule']['run']}", storage_options=s3.options)
        since = f"2026-03-0{max(day - 2, 1)}"
        fresh = dr.detect(f"{bucket}/in", time="ts", since=since, metric="fd", storage_options=s3.options)
        assert (without_cases(stored), stored.members.drop(["new"])) == (fresh.rings, fresh.members)
        return stored

    def kill_in_a_write(method, path):
        if victims and method == "PUT" and path.endswith("/members.csv"):
            kill(victims.pop())

    with (tmp_path / "log").open("w") as log, s3.proxy(kill_in_a_write) as proxy:
        with watching(proxy, bucket, log) as run:
            told.append(json.loads(run.stdout.readline()))
            assert told[0]["rings"] == []
            for day in (1, 2):
                arrive(day)
                expect(run, day)
            next(p for p in run.children(recursive=True) if "DupinWorker" in "".join(p.cmdline())).kill()
            arrive(3)
            before = expect(run, 3)
            assert before.cluster["recoveries"] == 1
            victims.append(run)
            arrive(4)
            assert (run.stdout.read(), run.wait()) == ("", -signal.SIGKILL)
        arrive(5)
        with watching(proxy, bucket, log) as run:
            after = expect(run, 5)
            family = run.children(recursive=True)
            run.terminate()
            assert (run.stdout.read(), run.wait()) == ("", 0)
            assert not [p for p in psutil.wait_procs(family, 30)[1] if p.status() != psutil.STATUS_ZOMBIE]
    new = {(row["id"], row["side"]) for row in after.members.to_pylist() if row["new"]}
    assert new == members(after) - members(before) != set()
    files = ("members.csv", "members.parquet", "rings.parquet", "summary.json")
    expected = [".cases/book.parquet", *(f"{one['schedule']['run']}/{name}" for one in told for name in files)]
    assert s3.fs.find(f"{bucket}/out") == [f"{bucket[5:]}/out/{name}" for name in expected]
    assert "Traceback" not in (tmp_path / "log").read_text()
