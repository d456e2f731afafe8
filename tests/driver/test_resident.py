"""A graph that stays loaded: what it keeps, what it counts, and how it meets threads and forks."""

import gc
import multiprocessing
import subprocess
import sys
import threading
import tracemalloc

import pytest
from support.graphs import answer, skewed

import dupin_ray as dr

SEARCHES = [{}, {"metric": "dw"}, {"directed": True}, {"metric": "fd"}, {"metric": dr.Metric()}, {"metric": "tds"}]


@pytest.mark.parametrize("metric", ["dw", dr.Metric(esusp=lambda e: e.weight), dr.Metric(esusp=lambda e: -1)])
def test_a_failed_detection_leaves_the_graph_loaded(tmp_path, metric):
    (tmp_path / "edges.csv").write_text("source,target,weight\na,b,1\nb,c,-1\n")
    with dr.load(tmp_path) as graph:
        (tmp_path / "edges.csv").unlink()
        for _ in range(2):
            with pytest.raises((dr.WeightError, dr.CallbackError), match="-1"):
                graph.detect(metric=metric)
            assert graph.detect().rings[0].size == 3


def test_each_detection_is_that_of_a_fresh_load_and_leaves_only_its_own_view():
    edges, held = skewed(1, vertices=20_000, rows=100_000), []
    expected = [answer(dr.detect(edges, refine=False, **search)) for search in SEARCHES]
    with dr.load(edges, refine=False) as graph:
        for _ in ("to compile", "to measure"):
            tracemalloc.start()
            for search, fresh in [*zip(SEARCHES, expected, strict=True), ({}, expected[0])]:
                assert answer(graph.detect(**search)) == fresh
            graph.detect(metric="dw")
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.stop()
    assert held[1] < 48 * len(edges)  # one weighted view, with its room to grow, is 39 bytes a row


def test_counts_are_those_of_one_detection():
    with dr.load(skewed(1)) as graph:
        first, second, third = (graph.detect().cluster["barriers"] for _ in range(3))
    assert first > second == third > 0


def test_close_waits_for_a_detection_in_another_thread():
    graph = dr.load(skewed(1))
    closing = threading.Thread(target=graph.close)

    def is_benign(_):
        if closing.ident is None:
            closing.start()
            closing.join(0.2)
        return False

    assert answer(graph.detect(is_benign=is_benign)) == answer(dr.detect(skewed(1)))
    closing.join()
    assert "closed" in repr(graph)


def in_a_fork(action):
    forking = multiprocessing.get_context("fork")
    results = forking.Queue()

    def child():
        try:
            results.put(action())
        except dr.DupinError as error:
            results.put(str(error))

    process = forking.Process(target=child)
    process.start()
    try:
        return results.get(timeout=120)
    finally:
        process.kill()


def test_a_graph_in_this_process_works_after_a_fork_unless_it_was_at_work():
    with dr.load(skewed(1), threads=2) as graph:
        assert answer(graph.detect()) == in_a_fork(lambda: answer(graph.detect()))
        inside, done = threading.Event(), threading.Event()
        other = threading.Thread(target=graph.detect, kwargs={"is_benign": lambda _: inside.set() or not done.wait()})
        other.start()
        inside.wait()
        said = in_a_fork(graph.detect)
        done.set()
        other.join()
    assert "at work in another thread when this process was forked" in said


FORKING = """
import os, dupin_ray as dr
rows = [(1, 2), (2, 3)]
with dr.load(rows, workers=1) as graph:
    if not os.fork():
        for action in (graph.detect, lambda: dr.detect(rows, workers=1)):
            try:
                action()
            except dr.ClusterError as error:
                print(str(error).split(",")[0])
        graph.close()
        print(dr.detect(rows).rings[0].size, flush=True)
        os._exit(0)
    print(os.wait()[1], graph.detect().cluster["recoveries"])
"""


def test_a_fork_is_told_that_it_cannot_use_its_parents_ray_and_leaves_it_running():
    said = subprocess.check_output([sys.executable, "-c", FORKING], text=True, timeout=180).splitlines()
    forked = "when this process was forked"
    assert said == [f"This graph was on Ray {forked}", f"Ray was connected {forked}", "3", "0 0"]
