"""On a user's cluster of several nodes: placement, recovery, and giving everything back."""

import json
import os
import signal
import threading

import numba
import numpy
import pyarrow.parquet as pq
import pytest
import ray
from support.graphs import answer, skewed
from support.rays import all_released, during, eventually, users_ray, workers

import dupin_ray as dr
from dupin_ray.base.options import Resources
from dupin_ray.cli import main
from dupin_ray.cluster.placement import reserve


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    path = tmp_path_factory.mktemp("edges") / "edges.parquet"
    pq.write_table(skewed(7), path, row_group_size=500)
    return path


@pytest.fixture(scope="module")
def clean(edges):
    return answer(dr.detect(edges, metric="fd"))


@pytest.fixture(scope="module")
def nodes(clean):
    """A head without CPUs, and three nodes."""
    with users_ray([0, 1, 2, 1]) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def everything_is_given_back(nodes):
    yield
    assert ray.is_initialized() and all_released()


def kill_a_worker():
    os.kill(workers()[0]["Pid"], signal.SIGKILL)


def test_each_node_gets_one_worker_with_its_cpus(edges, clean):
    with dr.load(edges) as graph:
        assert len({actor["Address"]["NodeID"] for actor in workers()}) == 3
        result = graph.detect(metric="fd")
    assert (result.settings["workers"], result.settings["threads"], result.cluster["nodes"]) == (3, 2, 3)
    assert answer(result) == clean


@pytest.mark.parametrize("task", ["Reading", "Peeling", "Refining"])
def test_a_killed_worker_changes_nothing_but_the_log(edges, clean, task, caplog):
    with during(task, kill_a_worker):
        result = dr.detect(edges, metric="fd", workers=2)
    assert answer(result) == clean and result.cluster["recoveries"] == 1
    assert "Rebuilding" in caplog.text


def test_what_ray_says_of_a_killed_worker_stays_off_stdout(edges, capsys):
    def kill_and_wait_for_the_news():
        kill_a_worker()
        assert eventually(lambda: said.append(capsys.readouterr()) or "A worker died" in str(said))

    said = []
    with during("Running", kill_and_wait_for_the_news):
        main(["detect", str(edges), "--workers", "1", "--json"], standalone_mode=False)
    stdout, stderr = map("".join, zip(*said, capsys.readouterr(), strict=True))
    assert json.loads(stdout)["cluster"]["recoveries"] == 1 and "A worker died" in stderr


def test_a_worker_of_other_versions_is_refused(edges, monkeypatch):
    theirs = f"dupin-ray {dr.__version__} and NumPy {numpy.__version__} and Numba {numba.__version__}"
    for package in (dr, numpy, numba):
        monkeypatch.setattr(package, "__version__", "99.0")
    ours = "dupin-ray 99.0 and NumPy 99.0 and Numba 99.0"
    with pytest.raises(dr.ClusterError, match=f"worker on .* has {theirs}, and the driver has {ours}. Install"):
        dr.detect(edges, workers=1)


def test_a_node_that_cannot_import_numba_is_refused_with_the_reason(nodes, edges, monkeypatch, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    node = nodes.add_node(num_cpus=3, object_store_memory=150 << 20)
    with pytest.raises(dr.ClusterError, match=r"could not start: ImportError: Numba needs another NumPy\. Install"):
        dr.detect(edges, workers=1)
    nodes.remove_node(node)


def test_a_run_that_waited_for_busy_nodes_gets_their_cpus():
    others = ray.util.placement_group([{"CPU": 2}, {"CPU": 1}, {"CPU": 1}], "STRICT_SPREAD")
    assert others.wait(60) and eventually(lambda: "CPU" not in ray.available_resources())
    leave = threading.Timer(0.5, ray.util.remove_placement_group, [others])  # once the run has looked again
    with during("Waiting", leave.start):
        group, threads = reserve(Resources(workers=2), recovering=False)
    ray.util.remove_placement_group(group)
    assert threads == [2, 1]


def test_a_resident_graph_recovers(edges, clean):
    with dr.load(edges, workers=2) as graph:
        kill_a_worker()
        result = graph.detect(metric="fd")
        assert answer(result) == clean and result.cluster["recoveries"] == 1


def test_recovery_is_bounded(edges):
    with during("Reading", kill_a_worker, times=9) as kills, pytest.raises(dr.ClusterError, match="--retries"):
        dr.detect(edges, workers=1, retries=1)
    assert len(kills) == 2


def test_input_that_changed_before_a_rebuild_is_an_error(tmp_path):
    pq.write_table(skewed(1), tmp_path / "edges.parquet")

    def change_and_kill():
        pq.write_table(skewed(2, rows=100), tmp_path / "edges.parquet")
        kill_a_worker()

    with during("Peeling", change_and_kill), pytest.raises(dr.InputError, match="changed"):
        dr.detect(tmp_path, workers=1)


def test_faults_of_callbacks_are_not_retried_and_leave_the_graph_usable(edges, clean):
    def hungry(_):
        raise MemoryError

    lock = threading.Lock()
    with dr.load(edges, workers=2) as graph:
        with pytest.raises(dr.CallbackError, match="vsusp raised ZeroDivisionError"):
            graph.detect(metric=dr.Metric(vsusp=lambda v: 1 / 0))
        with pytest.raises(dr.CallbackError, match="cannot be sent"):
            graph.detect(is_benign=lambda v: lock.locked())
        with pytest.raises(dr.ClusterError, match=r"out of memory\. The run needs about 1\.\d GiB.*Try --workers"):
            graph.detect(metric=dr.Metric(esusp=hungry))
        result = graph.detect(metric="fd")
    assert answer(result) == clean and result.cluster["recoveries"] == 0


def test_an_interrupt_releases_the_workers(edges):
    with during("Peeling", lambda: signal.raise_signal(signal.SIGINT)), pytest.raises(KeyboardInterrupt):
        dr.detect(edges, workers=2)


def test_a_cluster_that_stays_too_small_says_what_was_wanted(edges):
    with pytest.raises(dr.ClusterError, match=r"wanted 9 worker.* 3 node\(s\) with 4 CPU.*--workers"):
        dr.detect(edges, workers=9, wait=1)


def test_it_waits_for_a_node_to_come_and_survives_its_removal(nodes, edges, clean):
    added = []

    def add_one():
        added.append(nodes.add_node(num_cpus=1, object_store_memory=150 << 20))

    def remove_it():
        assert len(workers()) == 5
        nodes.remove_node(added[0])

    with during("Waiting", add_one), during("Peeling", remove_it):
        result = dr.detect(edges, metric="fd", workers=5, wait=15)
    assert answer(result) == clean
    assert result.cluster["recoveries"] >= 1 and result.settings["workers"] == 3
