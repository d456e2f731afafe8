"""The command under `ulimit -v` and `ulimit -d`: it runs, or ends with one message that names the cap."""

import re
import signal
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

KINDS = {"-v": "address space (ulimit -v)", "-d": "data (ulimit -d)"}

# The command line. Once the rows are loaded it asks for more than any cap here, in one of the ways in which a run does.
GREEDY = """
import logging, os, sys, threading, time, dupin_ray.cli

def thread():
    threading.stack_size(1 << 30)
    threading.Thread().start()

def sql():
    import pyarrow
    from dupin_ray.read.sql import engine
    engine.select("repeat('x', n)", {engine.ROWS: pyarrow.table({"n": [1 << 30]})})

class Greed(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith("Loaded"):
            import numpy, pyarrow
            ASK

logging.getLogger("dupin_ray").addHandler(Greed())
dupin_ray.cli.main()
"""


@pytest.fixture
def triangle(tmp_path):
    (tmp_path / "edges.csv").write_text("a,b\nb,c\nc,a\n")
    return tmp_path / "edges.csv"


def command(flag, mebibytes, *words, program=("-m", "dupin_ray")):
    limited = ["bash", "-c", f'ulimit -c 0 {flag} {mebibytes << 10} && exec "$@"', "bash", sys.executable, *program]
    return [*limited, "detect", *words, "--threads=1"]


def detect(*args, **keywords):
    return subprocess.run(command(*args, **keywords), capture_output=True, text=True, timeout=600)


def stated_need(run, flag, mebibytes):
    """The MiB that the run's one error says it needs."""
    assert run.returncode == 1 and "Traceback" not in run.stderr and run.stderr.count("Error: ") == 1, run.stderr
    error = run.stderr.splitlines()[-1]
    assert f"Each process may have {mebibytes}.0 MiB of {KINDS[flag]}" in error
    number, unit = re.search(r"needs (?:about|more than|at least) ([\d,.]+) (MiB|GiB)", error).groups()
    return float(number.replace(",", "")) * (1024 if unit == "GiB" else 1)


@pytest.mark.parametrize(("flag", "cap", "more"), [("-v", 300, []), ("-d", 60, []), ("-v", 900, ["--workers=1"])])
def test_a_cap_under_which_nothing_can_start_is_refused(triangle, flag, cap, more):
    run = detect(flag, cap, triangle, *more)
    assert stated_need(run, flag, cap) > cap and "too little memory to start" in run.stderr


@pytest.mark.parametrize(("cap", "more"), [(900, []), (1500, ["--workers=1"])])
def test_a_small_graph_runs_in_little_address_space(triangle, cap, more):
    run = detect("-v", cap, triangle, *more)
    assert run.returncode == 0 and "3 members" in run.stdout, run.stderr


@pytest.mark.parametrize(
    ("flag", "cap", "ask"),
    [
        ("-v", 950, "numpy.ones(1 << 30)"),
        ("-d", 600, "pyarrow.allocate_buffer(1 << 30)"),
        ("-d", 600, "thread()"),
        ("-v", 950, "sql()"),
        ("-v", 950, "os.abort()"),
    ],
)
def test_any_librarys_lack_of_memory_gives_the_same_error(triangle, flag, cap, ask):
    run = detect(flag, cap, triangle, program=("-c", GREEDY.replace("ASK", ask)))
    assert stated_need(run, flag, cap) >= cap and "ran out of memory" in run.stderr


@pytest.mark.parametrize(("ending", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_a_signal_to_the_command_ends_the_work_too(triangle, ending, code):
    program = ("-c", GREEDY.replace("ASK", "print('loaded', file=sys.__stdout__, flush=True); time.sleep(600)"))
    with subprocess.Popen(command("-v", 950, triangle, program=program), stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline() == "loaded\n"
        run.send_signal(ending)
        run.communicate(timeout=120)  # It returns once no process holds the pipe.
    assert run.returncode == code


def test_bad_input_keeps_its_exit_code(tmp_path):
    assert detect("-v", 950, tmp_path / "missing.csv").returncode == 2


def test_the_warning_at_the_start_counts_the_cap(tmp_path):
    """The run stops at a missing id in the first row, once it has warned of the rows in its hundred files."""
    ends = np.arange(1_000_000)
    pq.write_table(pa.table({"source": [None, 1], "target": [2, 3]}), tmp_path / "0.parquet")
    pq.write_table(pa.table({"source": ends, "target": ends + 1}), tmp_path / "1.parquet")
    for copy in range(2, 100):
        (tmp_path / f"{copy}.parquet").hardlink_to(tmp_path / "1.parquet")
    warning = detect("-v", 1000, tmp_path).stderr.partition("will probably run out of memory. ")[2]
    assert re.match(r"Each process may have 1,000\.0 MiB of address space .*, and needs about [\d.]+ GiB", warning)
