"""The commands, their exit codes and what goes to which stream."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pyarrow.parquet as pq
import pytest
import scheduled_detect
from click.testing import CliRunner
from support.graphs import members

import dupin_ray as dr
from dupin_ray.cli import main


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def edges(tmp_path):
    (tmp_path / "edges.csv").write_text("from,to,amount\na,b,1\nb,c,2\nc,a,3\nc,d,0.5\ne,e,4\n")
    return tmp_path / "edges.csv"


def test_results_go_to_stdout_and_the_log_to_stderr(edges, tmp_path):
    done = run("detect", edges, "--metric", "dw", "--json", "--output", tmp_path / "out", "--evidence", "--report")
    summary = json.loads(done.stdout)
    assert (summary["rings"][0]["density"], summary["input"]["self_loops"], summary["format"]) == (2, 1, 1)
    assert {"start", "load", "peel", "refine", "write"} <= summary["seconds"].keys()
    assert "'amount'" in done.stderr
    assert dr.read_result(tmp_path / "out").edges.num_rows == 3
    assert run("detect", edges, "--quiet").stderr == ""


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, [], "edges.csv"),
        ("source,target\na,b\n", ["--source", "payer"], "payer"),
        ("source,target,weight\na,b,-1\n", ["--metric", "dw"], "-1"),
        ("source,target,weight\na,b,nan\n", ["--metric", "dw"], "nan"),
        ("source,target,weight\na,b,inf\n", ["--metric", "dw"], "inf"),
        ("source,target\n", [], "no edges"),
        ("source,target\na,a\n", [], "no edges"),
        ("source,target\na,b\n", ["--epsilon", "-1"], "--epsilon"),
        ("source,target\na,b\n", ["--report"], "--output"),
    ],
)
def test_a_fault_of_the_users_is_one_message_and_exit_2(tmp_path, text, flags, message):
    if text is not None:
        (tmp_path / "edges.csv").write_text(text)
    done = run("detect", tmp_path / "edges.csv", *flags)
    assert (done.exit_code, done.stdout, done.stderr.count("Error: ")) == (2, "", 1)
    assert message in done.stderr.partition("Error: ")[2]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dupin_ray", "detect", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--metric" in done.stdout and "click" in imported
    assert not imported & {"numpy", "pyarrow", "numba", "ray", "rich"}


@pytest.mark.parametrize(
    ("command", "own_flags"),
    [
        (main.commands["detect"], []),
        (main.commands["inspect"], []),
        (main.commands["explain"], ["--account", "--side"]),
        (main.commands["watch"], ["--window", "--every", "--keep"]),
        (main.commands["backtest"], ["--from", "--to", "--every", "--window", "--labels", "--page"]),
        (scheduled_detect.main, ["--window", "--at"]),
    ],
    ids=["detect", "inspect", "explain", "watch", "backtest", "the scheduled job"],
)
def test_help_has_each_option_once_under_its_task(command, own_flags):
    _, *titles_and_texts = re.split(r"^(\S.*):$", CliRunner().invoke(command, ["--help"]).stdout, flags=re.MULTILINE)
    sections = {
        title: re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, flags=re.MULTILINE)
        for title, text in zip(titles_and_texts[::2], titles_and_texts[1::2], strict=True)
    }
    flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
    assert sorted(flag for section in sections.values() for flag in section) == sorted([*flags, "--help"])
    assert sections.get("Options", []) == own_flags
    assert "--source" in sections["Columns"] and "--workers" in sections["Cluster and storage"]
    assert all(1 <= len(section) <= 10 for section in sections.values())


def test_a_terminal_gets_bars(edges):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "dupin_ray", "detect", edges]
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        with suppress(OSError):  # read as it goes: a slow run would fill the terminal's buffer and wait
            while piece := os.read(ours, 1 << 16):
                shown += piece
    os.close(ours)
    assert run.returncode == 0 and "━" in shown.decode(errors="replace")


def test_generate_is_seeded_and_its_rings_are_found_in_order(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert run("generate", tmp_path / name, "--scale", 10, "--rings", 2, "--seed", seed).exit_code == 0
    assert pq.read_table(tmp_path / "a") == pq.read_table(tmp_path / "b") != pq.read_table(tmp_path / "c")
    truth = pq.read_table(tmp_path / "a" / "_rings.parquet").to_pylist()
    for metric in ("dg", "dw", "fd", "tds"):
        result = dr.detect(tmp_path / "a", metric=metric, top=2)
        for ring in (1, 2):
            assert members(result, ring) == {(row["id"], None) for row in truth if row["ring"] == ring}


def test_generate_replaces_only_its_own_files(tmp_path, edges):
    assert run("generate", tmp_path, "--scale", 4, "--overwrite").exit_code == 2 and edges.exists()
    codes = [run("generate", tmp_path / "g", "--scale", 4, *flags).exit_code for flags in ([], [], ["--overwrite"])]
    assert codes == [0, 2, 0]
    run("generate", tmp_path / "g", "--scale", 5, "--rings", 0, "--edge-factor", 3, "--overwrite")
    assert dr.detect(tmp_path / "g").input["rows"] == 3 << 5
