"""A Ray that the product starts, from an environment that has none of the test suite's settings."""

import contextlib
import ipaddress
import os
import signal
import subprocess
import sys

import psutil
import pytest
import ray
from support.graphs import clique, table

import dupin_ray as dr

# Ray is imported first, which is the harder case. The script waits inside a detection until it is told to go on.
SCRIPT = """
import logging, sys, ray, dupin_ray.cli

class Pause(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith("Loaded"):
            print("loaded", file=sys.__stdout__, flush=True)
            sys.stdin.readline()

logging.getLogger("dupin_ray").addHandler(Pause())
dupin_ray.cli.main()
"""


@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGTERM], ids=str)
def test_it_stays_on_loopback_and_is_gone_at_the_end(tmp_path, ending):
    (tmp_path / "edges.csv").write_text("a,b\nb,c\nc,a\n")
    (home := tmp_path / "home").mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    environment["RAY_worker_niceness"] = "0"  # or the tests that run beside this one would starve its workers
    command = [sys.executable, "-c", SCRIPT, "detect", "edges.csv", "--workers", "2"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with psutil.Popen(command, cwd=tmp_path, env=environment | {"HOME": str(home)}, text=True, **pipes) as run:
        assert run.stdout.readline() == "loaded\n", run.stderr.read()
        family, addresses = run.children(recursive=True), []
        for process in [run, *family]:
            with contextlib.suppress(psutil.NoSuchProcess):
                addresses += [end.ip for c in process.net_connections() for end in (c.laddr, c.raddr) if end]
        settings = next(process for process in family if process.name() == "gcs_server").environ()
        has_bootstrap = os.path.exists(f"{settings['HOME']}/ray_bootstrap_config.yaml")
        if ending:
            run.send_signal(ending)
            run.wait(120)
        output, errors = run.communicate("\n", timeout=120)
    assert run.returncode == (130 if ending else 0) and "Traceback" not in errors
    assert ending or "3 members" in output
    assert addresses and all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses)
    assert has_bootstrap and (settings["RAY_USAGE_STATS_ENABLED"], settings["RAY_USAGE_STATS_REPORT_URL"]) == ("0", "")
    _, left = psutil.wait_procs(family, timeout=20)
    assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []
    assert not os.path.exists(settings["HOME"]) and not (home / ".ray").exists()


def test_a_graph_whose_ray_was_shut_down_starts_a_private_one_again():
    with dr.load(table(clique(range(5))), workers=1) as graph:
        ray.shutdown()
        result = graph.detect()
    assert (result.rings[0].density, result.cluster["recoveries"], ray.is_initialized()) == (2, 1, False)
