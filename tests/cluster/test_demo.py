"""The command `demo`, which starts a Ray of its own."""

import re

import pyarrow as pa
from click.testing import CliRunner

import dupin_ray as dr
from dupin_ray.cli import demo, main


def test_the_demo_finds_its_rings_and_writes_a_report(tmp_path):
    done = CliRunner().invoke(main, ["demo", "--output", str(tmp_path)], catch_exceptions=False)
    scores = re.findall(r"members \((\d+)%\) in ring \d, with (\d+) others", done.stdout)
    assert "Found 5 rings by surprise" in done.stdout and "False alarms: 0." in done.stdout and len(scores) == 5
    assert all(int(found) >= 90 and int(others) <= 2 for found, others in scores)
    result = dr.read_result(tmp_path)
    assert result.input["rows"] > 50_000 and result.settings["workers"] == 2 and (tmp_path / "report.html").exists()


def test_the_demo_counts_a_ring_without_a_planted_member_as_a_false_alarm():
    truth = pa.table({"id": ["p", "q", "r", "s", "t"], "ring": [1, 2, 3, 4, 5]})
    assert demo._scores(dr.detect([("a", "b")]), truth)[-1] == "False alarms: 1."
