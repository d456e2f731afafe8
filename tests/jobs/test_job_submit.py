"""The guide's own `ray job submit` lines, against a real head and an S3 server, all on loopback."""

import contextlib
import ipaddress
import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.s3_server import HOST, SECRET, failing

import dupin_ray as dr

ROOT = Path(__file__).parents[2]
PATIENCE = 300  # seconds, after which a command is taken to hang
SEARCH = {"metric": "fd", "bipartite": True, "top": 5}  # as in the guide
DETECT, SCHEDULED = re.findall(r"```sh\n(ray job submit .*?)\n```", (ROOT / "docs" / "cloud.md").read_text(), re.DOTALL)


def free_ports(n):
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(n)]


class Head:
    """A `ray start --head` with a home of its own. Its nodes reach S3 through `proxy`, as they would by a role."""

    def __init__(self, home, proxy):
        self.proxy = proxy
        self.log = home / "head.log"
        (home / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray asks cloud metadata addresses where it is
        port, dashboard, agent = free_ports(3)
        self.environment = os.environ | {
            "HOME": str(home),
            "RAY_TMPDIR": str(home),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # listen on loopback only
            "RAY_USAGE_STATS_REPORT_URL": "",
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_API_SERVER_ADDRESS": f"http://{HOST}:{dashboard}",
            "no_proxy": HOST,
        }
        command = (
            f"ray start --head --block --num-cpus=2 --object-store-memory={200 << 20} --disable-usage-stats "
            f"--port={port} --dashboard-host={HOST} --dashboard-port={dashboard} --dashboard-agent-listen-port={agent}"
        )
        with self.log.open("w") as log:
            self.process = psutil.Popen(
                command.split(), env=self.environment | proxy.environment, cwd=home, stdout=log, stderr=log
            )
        self.ports = (dashboard, agent)

    def wait_until_it_takes_jobs(self):
        deadline = time.monotonic() + PATIENCE
        while not {address.port for address in self.listening()} >= set(self.ports):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.2)

    def listening(self):
        addresses = []
        for process in self.process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                addresses += [c.laddr for c in process.net_connections("tcp") if c.status == psutil.CONN_LISTEN]
        return addresses

    def submit(self, line, bucket):
        """Run a line of the guide in a shell that has no S3 credentials. Return its exit status and its output."""
        variables = {"BUCKET": bucket.removeprefix("s3://"), "WORKERS": "2", "THREADS": "1"}
        run = subprocess.run(
            ["bash", "-c", line],
            env=self.environment | variables,
            cwd=ROOT,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE,
        )
        assert SECRET not in run.stdout
        return run.returncode, run.stdout

    def stop(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [self.process, *self.process.children(recursive=True)]
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            psutil.wait_procs(family, timeout=1)


@pytest.fixture(scope="module")
def head(s3):
    # Not under pytest's folder: Ray's socket paths must be short.
    with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True) as home, s3.proxy() as proxy:
        head = Head(Path(home), proxy)
        try:
            head.wait_until_it_takes_jobs()
            yield head
        finally:
            head.stop()


@pytest.fixture(scope="module")
def days():
    """Eight days of purchases. One ring is active on the first only, four in the middle, and one on the last only."""
    random = np.random.default_rng(6)
    rings = {1: ("early", 9), 2: ("steady", 30), 3: ("c", 23), 5: ("d", 17), 7: ("e", 13), 8: ("late", 38)}
    tables = {}
    for day in range(1, 9):
        pairs = [(f"buyer-{u}", f"shop-{v}") for u, v in random.integers(0, [3000, 900], (400, 2))]
        if day in rings:
            ring, size = rings[day]
            pairs += [(f"{ring}-{u}", f"{ring}-shop-{v}") for u in range(size) for v in range(size)]
        tables[day] = pa.table(dict(zip(("source", "target"), zip(*pairs, strict=True), strict=True)))
    return tables


@pytest.fixture
def bucket(s3, days):
    bucket = s3.bucket()
    for day, table in days.items():
        with s3.fs.open(f"{bucket}/transactions/dt=2026-03-0{day}/part-0.parquet", "wb") as file:
            pq.write_table(table, file)
    return bucket


def assert_same_answer(stored, tables):
    here = dr.detect(pa.concat_tables(tables), **SEARCH)
    assert (stored.settings["workers"], here.settings["workers"]) == (2, 1)
    assert stored.rings == here.rings != []
    assert stored.members.select(here.members.column_names).to_pylist() == here.members.to_pylist()
    assert stored.input["rows"] == here.input["rows"]


def test_the_head_listens_on_loopback_only(head):
    hosts = {ipaddress.ip_address(address.ip) for address in head.listening()}
    assert {(getattr(host, "ipv4_mapped", None) or host).is_loopback for host in hosts} == {True}


def test_a_submitted_detection_gives_the_in_process_answer_though_storage_fails_for_a_while(head, s3, bucket, days):
    reads, writes = failing(first=6, every=2), failing(first=3, every=3)
    failed = head.proxy.failed
    head.proxy.rule = lambda method, path: (reads if "transactions" in path else writes)(method, path)
    status, log = head.submit(DETECT, bucket)
    assert status == 0, log
    assert "Found 5 rings by fd" in log
    assert head.proxy.failed - failed == 9
    assert_same_answer(dr.read_result(f"{bucket}/rings/trial", storage_options=s3.options), days.values())
    assert b"steady-shop-" in s3.fs.cat_file(f"{bucket}/rings/trial/report.html")

    status, log = head.submit(DETECT, bucket)
    assert status != 0
    assert "holds a result already" in log


def test_the_scheduled_job_gives_the_in_process_answer_on_two_nights(head, s3, bucket, days):
    results = []
    for night in (8, 9):
        head.proxy.requests.clear()
        status, log = head.submit(SCHEDULED.replace("--at 2026-03-08", f"--at 2026-03-0{night}"), bucket)
        assert status == 0, log
        results.append(dr.read_result(f"{bucket}/rings/2026-03-0{night}T000000Z", storage_options=s3.options))
        window = range(night - 7, night)
        assert_same_answer(results[-1], [days[day] for day in window])
        fetched = [re.search(r"03-0(\d)/part", path) for method, path in head.proxy.requests if method == "GET"]
        assert {int(match[1]) for match in fetched if match} == set(window)

    first, second = ({member["id"]: member["new"] for member in result.members.to_pylist()} for result in results)
    assert all(first.values())
    assert second == {member: member not in first for member in second}
    assert (second["late-0"], second["steady-0"], "early-0" in first, "early-0" in second) == (True, False, True, False)
