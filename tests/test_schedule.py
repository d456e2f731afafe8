"""Scheduled runs: their windows, their folders, the members that are new, reruns and overlaps."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from itertools import combinations
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.s3_server import KEY, SECRET

from dupin_ray.base.errors import InputError, OptionError, OutputError
from dupin_ray.result import read_result
from dupin_ray.schedule import run_scheduled, window_of

JOB = Path(__file__).parents[1] / "jobs" / "scheduled_detect.py"
CLIQUES = {1: [1, 2, 3, 4], 2: [3, 4, 5, 6, 7], 3: [1, 6, 7, 8]}  # on each day of March


def write_day(folder, day, pairs):
    (folder / f"dt=2026-03-0{day}").mkdir(parents=True, exist_ok=True)
    source, target = zip(*pairs, strict=True)
    pq.write_table(pa.table({"source": source, "target": target}), folder / f"dt=2026-03-0{day}" / "part-0.parquet")


def name(day):
    return f"2026-03-0{day}T000000Z"


def new_members(result):
    return sorted(member["id"] for member in result.members.to_pylist() if member["new"])


@pytest.fixture
def run(tmp_path):
    """Run for the midnight that begins `day`, by default over the day before it."""
    for day, members in CLIQUES.items():
        write_day(tmp_path / "tx", day, [*combinations(members, 2), (100, 101)])

    def run(day, window="1d", **options):
        at = date(2026, 3, day)
        return run_scheduled(tmp_path / "tx", tmp_path / "rings", window=window, at=at, time="dt", **options)

    return run


@pytest.mark.parametrize(
    ("length", "at", "since", "folder"),
    [
        ("7d", "2026-03-08", "2026-03-01T00:00:00+00:00", "2026-03-08T000000Z"),
        ("36H", "2026-03-08T01:30:00.25+02:00", "2026-03-06T11:30:00+00:00", "2026-03-07T233000Z"),
        ("90m", datetime(2026, 3, 8, 6), "2026-03-08T04:30:00+00:00", "2026-03-08T060000Z"),
    ],
)
def test_a_window_ends_at_the_run_time_in_utc(length, at, since, folder):
    window = window_of(length, at)
    assert (window.since.isoformat(), window.name) == (since, folder)


@pytest.mark.parametrize(("length", "unit"), [("7d", timedelta(days=1)), ("6h", timedelta(hours=1))])
def test_the_default_run_time_is_the_start_of_the_present_unit(length, unit):
    before, until, after = datetime.now(UTC), window_of(length).until, datetime.now(UTC)
    assert before - unit < until <= after
    assert until.timestamp() % unit.total_seconds() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "7"}, "--window must be"),
        ({"window": "0d"}, "--window must be"),
        ({"window": "99999999d"}, "outside the calendar"),
        ({"at": "last night"}, "--at must be"),
        ({"time": None}, "needs --time"),
        ({"until": "2026-03-01"}, "Leave out"),
    ],
)
def test_a_bad_schedule_is_refused(tmp_path, options, message):
    with pytest.raises(OptionError, match=message):
        run_scheduled(tmp_path / "tx", tmp_path / "rings", **{"time": "dt"} | options)


def test_each_run_marks_who_is_new_since_the_one_before(run, tmp_path):
    first, second, third = run(2), run(3, report=True), run(4)
    assert [new_members(result) for result in (first, second, third)] == [[1, 2, 3, 4], [5, 6, 7], [1, 8]]
    assert sorted(os.listdir(tmp_path / "rings")) == [".cases", name(2), name(3), name(4)]
    assert read_result(tmp_path / "rings" / name(3)) == second
    assert "every member is new" in str(first)
    words = f"Since the run {name(2)}: 3 new members, 2 gone."
    assert words in str(second)
    assert words in (tmp_path / "rings" / name(3) / "report.html").read_text()


def test_a_backfill_compares_with_the_run_before_it_not_the_latest(run):
    run(2), run(4)
    assert run(3).schedule["previous"] == name(2)


def test_incomplete_and_damaged_runs_are_passed_over(run, tmp_path):
    run(2), run(3)
    damaged = shutil.copytree(tmp_path / "rings" / name(3), tmp_path / "rings" / "2026-03-03T120000Z")
    (damaged / "members.parquet").write_bytes(b"")
    (tmp_path / "rings" / name(3) / "summary.json").unlink()
    result = run(4)
    assert (result.schedule["previous"], new_members(result)) == (name(2), [6, 7, 8])
    assert ["2026-03-03T120000Z is passed over" in warning for warning in result.warnings] == [True]
    assert new_members(run(3)) == [5, 6, 7]  # and the incomplete one can be run again


def test_a_member_is_known_by_its_side_and_the_text_of_its_id(run, tmp_path):
    write_day(tmp_path / "tx", 1, [(a, b) for a in (1, 2) for b in (3, 4)])
    write_day(tmp_path / "tx", 2, [(a, b) for a in ("1", "02", "3") for b in ("4", "x")])
    run(2, bipartite=True)
    assert new_members(run(3, bipartite=True)) == ["02", "3", "x"]


def test_a_run_without_a_ring_counts_as_complete(run, tmp_path):
    write_day(tmp_path / "tx", 2, [(1, 2)])
    run(2, metric="tds")
    assert run(3, metric="tds").schedule["gone"] == 4
    assert new_members(run(4, metric="tds")) == [1, 6, 7, 8]


def test_a_rerun_changes_nothing_unless_told_to(run, tmp_path):
    first = run(2)
    write_day(tmp_path / "tx", 1, combinations([7, 8, 9], 2))
    assert run(2, threads=1, metric="dg") == first
    with pytest.raises(OutputError, match=r"differs in metric, since\. .*--overwrite"):
        run(2, window="2d", metric="fd")
    assert read_result(tmp_path / "rings" / name(2)) == first
    assert new_members(run(2, overwrite=True)) == [7, 8, 9]


def test_a_run_that_is_overtaken_returns_the_other_ones_result(run, tmp_path):
    others = []

    def overtake(vertices):
        if not others:
            with ThreadPoolExecutor(1) as pool:
                others.append(pool.submit(run, 2).result())
        return vertices.id == 1

    assert run(2, is_benign=overtake) == others[0]
    assert read_result(tmp_path / "rings" / name(2)).rings[0].size == 4


def test_runs_on_s3_keep_the_login_in_their_urls_to_themselves(s3, run, tmp_path, caplog):
    bucket = s3.bucket()
    s3.fs.put(str(tmp_path / "tx"), f"{bucket}/tx", recursive=True)
    url, options = bucket.replace("//", f"//{KEY}:{SECRET}@"), {"endpoint_url": s3.url}
    with caplog.at_level("INFO", "dupin_ray"):
        for at in ("2026-03-02", "2026-03-03", "2026-03-03"):
            result = run_scheduled(
                f"{url}/tx", f"{url}/rings", window="1d", at=at, time="dt", report=True, storage_options=options
            )
    assert new_members(result) == [5, 6, 7]
    assert f"{bucket}/rings/{name(3)} is complete already" in caplog.text
    everything = b"".join(map(s3.fs.cat_file, s3.fs.find(f"{bucket}/rings"))).decode("latin-1") + caplog.text
    assert f"{bucket}/tx" in everything
    assert SECRET not in everything


def test_a_window_without_rows_fails_and_writes_nothing(run, tmp_path):
    with pytest.raises(InputError):
        run(9)
    assert not (tmp_path / "rings").exists()


def test_the_job_prints_its_summary_and_exits_non_zero_on_failure(run, tmp_path):
    def job(*options):
        command = [sys.executable, JOB, "tx", "--output", "rings", "--time", "dt", "--window", "2d", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    done = job("--at", "2026-03-03", "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["input"]["rows"], summary["schedule"]["run"]) == (18, name(3))
    failed = job("--at", "2026-03-09")
    assert (failed.returncode, failed.stdout) == (2, "")
    assert "Traceback" not in failed.stderr
