"""Real Ray clusters for tests, on loopback, and a way to act at a chosen point of a run."""

import contextlib
import logging
import tempfile
import time
from pathlib import Path

import pytest


@contextlib.contextmanager
def users_ray(cpus):
    """Start a node for each number of CPUs, the head first, and connect to them."""
    import ray
    from ray._raylet import AuthenticationTokenLoader
    from ray.cluster_utils import Cluster

    # Not under pytest's folder: Ray's socket paths must be short.
    scratch = tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True)
    with scratch as home, pytest.MonkeyPatch.context() as patch:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # or Ray asks cloud metadata addresses where it is
        patch.setenv("HOME", home)
        patch.setenv("RAY_TMPDIR", home)
        AuthenticationTokenLoader.instance().reset_cache()
        cluster = Cluster()
        try:
            for count in cpus:
                cluster.add_node(num_cpus=count, object_store_memory=150 << 20, include_dashboard=False)
            ray.init(address=cluster.address, log_to_driver=False, logging_level=logging.ERROR)
            yield cluster
        finally:
            ray.shutdown()
            cluster.shutdown()
            AuthenticationTokenLoader.instance().reset_cache()


def workers():
    """The records of our living actors."""
    from ray._private.state import actors

    return [a for a in actors().values() if a["State"] == "ALIVE" and a["ActorClassName"] == "DupinWorker"]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


def all_released():
    import ray

    def released():
        groups = [g for g in ray.util.placement_group_table().values() if g["state"] != "REMOVED"]
        return not workers() and not groups and ray.available_resources().get("CPU") == ray.cluster_resources()["CPU"]

    return eventually(released)


@contextlib.contextmanager
def during(task, action, times=1):
    """Call `action` when the run logs something that begins with `task`. Yields the list of the times that it did."""
    log, calls = logging.getLogger("dupin_ray"), []

    class Trigger(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith(task) and len(calls) < times:
                calls.append(task)
                action()

    handler, level = Trigger(), log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield calls
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
