"""The search for fraud on a Ray of separate hosts, of which one falls silent in mid-run. `make test-hosts` runs it."""

import json
import secrets
import shutil
import subprocess
import sys

import pytest
from support.graphs import answer
from support.hosts import DISK, PATIENCE, network
from support.s3_server import KEY, REGION, SECRET

import dupin_ray as dr
from dupin_ray.generate import generate

WORKERS = ("one", "two", "three")
SEARCH = {"metric": "surprise", "top": "all", "time": "time", "since": "2026-01-22", "history": "21d"}
S3_PORT = 9000
RAY_PORT = 6379

# An S3 server that holds a folder as s3://payments/towns. It says when it does.
STORE = """
import logging, os, sys, threading, s3fs
from moto.server import ThreadedMotoServer

address, port, folder = sys.argv[1:]
logging.getLogger("werkzeug").setLevel(logging.ERROR)
ThreadedMotoServer(address, int(port), verbose=False).start()
store = s3fs.S3FileSystem()
store.call_s3("create_bucket", Bucket="payments")
store.put(folder, "payments/towns", recursive=True)
print("ready", flush=True)
threading.Event().wait()
"""

# The command line. It waits once, in the middle of the search, until it is told to go on.
DRIVER = """
import logging, sys, dupin_ray.cli

class Pause(logging.Handler):
    done = False

    def emit(self, record):
        if record.getMessage().startswith("Searching") and not self.done:
            self.done = True
            print("searching", file=sys.__stdout__, flush=True)
            sys.stdin.readline()

logging.getLogger("dupin_ray").addHandler(Pause())
dupin_ray.cli.main()
"""


@pytest.fixture
def towns(tmp_path):
    generate(str(tmp_path / "towns"), shape="towns", rows=200_000, rings=4)
    return tmp_path / "towns"


@pytest.fixture
def cluster(towns):
    """A store with the towns, a head without CPUs, and a host with one CPU for each worker."""
    with network("store", "head", *WORKERS) as cluster:
        store, head = cluster.hosts["store"], cluster.hosts["head"]
        settings = {
            "AWS_ENDPOINT_URL": f"http://{store.address}:{S3_PORT}",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": REGION,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_TMPDIR": DISK,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "",
        }
        for host in cluster.hosts.values():
            host.environment |= settings
            (host.disk / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray asks metadata addresses where it is

        server = store.start(sys.executable, "-c", STORE, store.address, S3_PORT, towns, stdout=subprocess.PIPE)
        assert server.stdout.readline() == "ready\n"
        start_ray(head, "--head", f"--port={RAY_PORT}", "--num-cpus=0", "--include-dashboard=false")
        for name in WORKERS:
            start_ray(cluster.hosts[name], f"--address={head.address}:{RAY_PORT}", "--num-cpus=1")
        yield cluster
    server.communicate(timeout=PATIENCE)


def start_ray(host, *flags):
    common = f"--node-ip-address={host.address}", f"--object-store-memory={150 << 20}", "--disable-usage-stats"
    host.run(sys.executable, "-m", "ray.scripts.scripts", "start", *flags, *common)


def test_a_host_that_falls_silent_changes_nothing_but_the_log(towns, cluster, tmp_path):
    clean = dr.detect(towns, **SEARCH)
    head = cluster.hosts["head"]
    flags = [f"--{name}={value}" for name, value in SEARCH.items()]
    flags += [f"--address={head.address}:{RAY_PORT}", f"--output={DISK}/rings", "--json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    run = head.start(sys.executable, "-c", DRIVER, "detect", "s3://payments/towns/", *flags, **pipes)
    assert run.stdout.readline() == "searching\n", run.stderr.read()
    cluster.silence("two")
    printed, log = run.communicate("\n", timeout=PATIENCE)

    assert run.returncode == 0 and "Traceback" not in log, log
    assert "Running 3 worker(s) on 3 node(s)" in log and "Rebuilding" in log, log
    assert json.loads(printed)["cluster"]["recoveries"] >= 1
    stored = dr.read_result(shutil.copytree(head.disk / "rings", tmp_path / "rings"))
    assert (stored.settings["workers"], stored.cluster["nodes"]) == (2, 2)
    assert answer(stored) == answer(clean) and len(clean.rings) >= 4
