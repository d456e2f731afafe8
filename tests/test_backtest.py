"""A backtest, against the scheduled runs that it replays and against plain sums."""

import json
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from click.testing import CliRunner

import dupin_ray as dr
from dupin_ray.cli import main
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.schedule import run_scheduled

START = datetime(2026, 3, 1)
FRAUD = {"metric": "surprise", "top": "all", "time": "time", "bipartite": True, "history": "4d"}


def crew(name, days, amount):
    """Six customers pay three shops every day at noon."""
    return [
        (f"{name}{u}", f"{name}-shop{v}", START + timedelta(day + 0.5), amount)
        for day in days
        for u in range(6)
        for v in range(3)
    ]


@pytest.fixture(scope="module")
def payments():
    """Ten days in no order. The crew x starts on the seventh and pays on, and y pays on the ninth only."""
    rng = np.random.default_rng(0)
    honest = [
        (f"c{rng.integers(400)}", f"m{rng.integers(60)}", START + timedelta(10 * rng.random()), 5) for _ in range(3000)
    ]
    rows = honest + crew("x", [6], 10) + crew("x", [7, 8, 9], 30) + crew("y", [8], 100)
    rows += [("lone", "<b>m</b>", START + timedelta(7), 200), ("c1", "x-shop0", START + timedelta(5), 999)]
    table = pa.table(list(zip(*rows, strict=True)), ["source", "target", "time", "amount"])
    return table.take(rng.permutation(len(table)))


@pytest.mark.parametrize(("options", "workers"), [(FRAUD, 1), ({"metric": "dw", "top": 2, "time": "time"}, 3)])
def test_a_backtest_raises_what_the_scheduled_runs_do(payments, tmp_path, monkeypatch, options, workers):
    days = [f"2026-03-{day:02}" for day in range(7, 12)]
    results = [run_scheduled(payments, tmp_path, window="2d", at=day, **options) for day in days]
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(2, workers))
    outcome = dr.backtest(payments, days[0], days[-1], window="2d", **options)
    seen = set()
    for run, result in zip(outcome.runs, results, strict=True):
        members = {(member["id"], member["side"]) for member in result.members.to_pylist()}
        assert (run["run"], run["rows"], run["accounts"]) == (
            result.schedule["run"],
            result.input["rows"],
            len(members),
        )
        assert run["new_cases"] == sum(ring.change == "new" for ring in result.rings)
        assert run["new_accounts"] == len(members - seen)
        seen |= members
    stored = {case.case: (case.last_run, case.size, case.explanation) for case in dr.cases(tmp_path)}
    assert {case["case"]: (case["last_run"], case["size"], case["explanation"]) for case in outcome.cases} == stored
    assert len(stored) >= 2


def test_labels_give_precision_recall_delay_and_money(payments):
    labels = [f"x{u}" for u in range(6)] + [f"x-shop{v}" for v in range(3)] + ["lone", "x0", "never-seen"]
    outcome = dr.backtest(payments, "2026-03-07", "2026-03-11", window="2d", labels=labels, **FRAUD)
    assert (outcome.precision, outcome.recall, outcome.delay_hours) == (9 / 18, 9 / 10, 12)
    assert outcome.money_after_alert == pytest.approx(18 * 90 / (18 * 100 + 200))
    assert outcome.rows_after_alert == pytest.approx(18 * 3 / (18 * 4 + 1))
    assert outcome.missed == [{"id": "lone", "side": None}]
    assert [run["false_alarms"] for run in outcome.runs] == [0, 0, 0, 1, 1]
    assert "1 of the 11 accounts in --labels have no row" in outcome.warnings[0]
    first = outcome.labels.to_pylist()[0]
    assert (first["id"], first["alert"].day, first["money"], first["money_after_alert"]) == ("x0", 8, 300, 270)


def test_labels_may_name_one_of_several_target_columns():
    rows = [(user, 7, 8 if user < 3 else user, "2026-03-01") for user in range(5)]
    table = pa.table(list(zip(*rows, strict=True)), ["user", "device", "card", "day"])
    labels = pa.table(
        {"id": [0, 7, 7, 4], "side": ["source", *["target"] * 3], "column": [None, "device", "card", "card"]}
    )
    options = {"source": "user", "target": ["device", "card"], "time": "day", "gap": 0}
    outcome = dr.backtest(table, "2026-03-02", "2026-03-02", labels=labels, **options)
    assert (outcome.precision, outcome.recall, outcome.money_after_alert) == (2 / 5, 2 / 3, None)
    assert outcome.missed == [{"id": "4", "side": "target"}]


def test_the_command_reads_its_input_no_more_than_one_detection_and_writes_a_page(payments, s3, tmp_path):
    bucket, page, labels = s3.bucket(), tmp_path / "backtest.html", tmp_path / "labels.csv"
    with s3.fs.open(f"{bucket}/payments.csv", "wb") as file:
        pyarrow.csv.write_csv(pa.concat_tables([payments] * 3), file)
    labels.write_text("id\nx0\n<b>m</b>\n")

    def run(name, *words):
        with s3.proxy() as proxy:
            words = [name, f"{bucket}/payments.csv", "--time", "time", "--endpoint-url", proxy.url, "--json", *words]
            done = CliRunner().invoke(main, list(map(str, words)), env=s3.environment)
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout), sum(method == "GET" for method, _ in proxy.requests)

    _, once = run("detect", "--since", "2026-03-01")
    summary, requests = run(
        "backtest", "--from", "2026-03-02", "--to", "2026-03-20", "--labels", labels, "--page", page
    )
    assert (len(summary["runs"]), summary["runs"][-1]["rows"]) == (19, 0) and requests <= once
    assert "The scheduled job would fail there" in summary["warnings"][-1]
    text = page.read_text()
    assert "<rect" in text and "&lt;b&gt;m&lt;/b&gt;" in text and "<b>m</b>" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": "2026-03-01"}, "must not be before"),
        ({"start": "March"}, "--from must be a date"),
        ({"every": "1s"}, "at most 10,000"),
        ({"time": None}, "needs --time"),
        ({"output": "rings"}, "no option 'output'"),
        ({"start": "2027-01-01", "end": "2027-01-02"}, "No window has a row"),
        ({"page": __file__}, "no backtest wrote"),
    ],
)
def test_a_bad_backtest_is_refused(payments, options, message):
    with pytest.raises(dr.InputError, match=message):
        dr.backtest(payments, **{"start": "2026-03-05", "end": "2026-03-06", "time": "time"} | options)
