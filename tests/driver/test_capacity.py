"""The estimate of an input's size, and what is said when the workers cannot hold it."""

import logging
import re
import subprocess
import sys

import pytest

import dupin_ray as dr
from dupin_ray.generate import generate
from dupin_ray.read.plan.sizing import Size


@pytest.fixture(scope="module")
def payments(tmp_path_factory):
    folder = tmp_path_factory.mktemp("payments")
    generate(str(folder), shape="payments", rows=400_000, rings=0)
    return folder


def test_the_payments_graph_has_its_shape_and_inspect_sees_it(payments):
    read, seen = dr.detect(payments, time="dt", since="2026-01-01", until="2026-01-09").input, dr.inspect(payments)
    assert (read["files"], read["rows"], seen.rows) == (8, 400_000, 400_000) and 78_000 < read["vertices"] < 80_801
    assert seen.vertices == pytest.approx(read["vertices"], rel=0.05)
    assert seen.memory["dg"] < seen.memory["fd"] < seen.memory["dw"] < dr.inspect(payments, workers=3).memory["dw"]


@pytest.mark.parametrize(("memory", "warned"), [(1 << 28, True), (1 << 29, False), (1 << 40, False)])
def test_a_small_machine_is_warned_before_loading(payments, monkeypatch, caplog, memory, warned):
    monkeypatch.setattr("os.sysconf", lambda name: memory if name == "SC_PHYS_PAGES" else 1)
    with caplog.at_level(logging.DEBUG, "dupin_ray"):
        dr.detect(payments, refine=False)
    before_reading = caplog.text.split("Reading")[0]
    assert ("will probably run out of memory" in before_reading) == ("have 256.0 MiB" in before_reading) == warned


# It runs in a process of its own, since the message counts what the process holds.
HUNGRY = """
import sys, numpy, dupin_ray as dr

def hungry(_):
    taken = numpy.ones(int(sys.argv[2]) << 20, numpy.uint8)
    raise MemoryError

try:
    dr.detect(sys.argv[1], metric=dr.Metric(esusp=hungry))
except dr.ClusterError as error:
    print(error)
"""


def said_after_taking(mebibytes, payments):
    return subprocess.check_output([sys.executable, "-c", HUNGRY, payments, str(mebibytes)], text=True)


def test_running_out_of_memory_gives_the_estimate(payments):
    assert re.search(r"out of memory\. The run needs about 4\d\d\.\d MiB.*--workers 2", said_after_taking(0, payments))


def test_the_stated_need_is_never_below_what_the_run_took(payments):
    assert re.search(r"The run needs more than 1\.\d GiB", said_after_taking(1024, payments))


def test_under_history_each_worker_holds_something_of_every_vertex():
    def one_more_worker(size):
        return size.memory("surprise", 17) - size.memory("surprise", 16)

    assert one_more_worker(Size(rows=10**10, vertices=10**9)) == 400 << 20
    assert one_more_worker(Size(rows=10**10, vertices=10**9, has_history=True)) > 16 * 10**9


def test_a_past_is_counted_with_all_that_its_rows_carry(payments, monkeypatch, caplog):
    window = {"time": "time", "since": "2026-01-07"}
    alone = dr.inspect(payments, **window, bipartite=True)
    two_sided, one_sided = (dr.inspect(payments, **window, history="4d", bipartite=sides) for sides in (True, False))
    assert (alone.rows, two_sided.rows) == pytest.approx((100_000, 300_000), rel=0.01)
    assert "surprise" not in alone.memory and "for surprise" in str(two_sided) and "for fd" not in str(two_sided)
    assert alone.memory["fd"] < two_sided.memory["surprise"] < one_sided.memory["surprise"] - 300_000 * 50

    # This machine has room for the two-sided run in one process, and not for the one-sided.
    monkeypatch.setattr("os.sysconf", lambda name: 420 << 20 if name == "SC_PHYS_PAGES" else 1)
    for bipartite in (True, False):
        dr.detect(payments, **window, history="4d", metric="surprise", bipartite=bipartite)
        assert ("will probably run out of memory" in caplog.text) != bipartite
