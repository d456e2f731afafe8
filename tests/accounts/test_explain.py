"""`explain` and `Graph.explain`, against counts that are made from the rows by hand."""

import itertools
import json

import pyarrow as pa
import pyarrow.csv
import pytest
from click.testing import CliRunner

import dupin_ray as dr
from dupin_ray.cli import main
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.schedule import run_scheduled

WINDOW = {"time": "day", "since": "2026-03-05", "where": "status = 'paid'"}


def row(source, target, day=5, amount=1.0, status="paid"):
    return {"source": source, "target": target, "amount": amount, "day": f"2026-03-{day:02}", "status": status}


def rows():
    """A clique of eight among pairs of strangers, and an account for each way of not being in it."""
    strangers = [row(f"s{day}-{i}", f"t{i}", day) for day in range(1, 7) for i in range(150)]
    clique = [row(one, other, 6, 2.0) for one, other in itertools.combinations("abcdefgh", 2)]
    near = [
        row("near", "a", 5, 1.5),
        row("near", "a", 6, 0.25),
        row("b", "near"),
        row("near", "t1"),
        row("near", "t2", 2),
    ]
    others = [row("refused", "a", status="declined"), row("early", "a", 2), row("loop", "loop"), row("shop", "c")]
    return pa.Table.from_pylist(strangers + 3 * clique + near + others)


@pytest.fixture(scope="module")
def graph():
    with dr.load(rows(), **WINDOW, benign=["shop"], known=["b"], names=[("a", "Ann's")]) as graph:
        yield graph


def test_a_member_has_its_ring_and_its_part_of_the_evidence(graph):
    result = graph.detect()
    told = graph.explain("a")
    (member,) = (member for member in result.members.to_pylist() if member["id"] == "a")
    assert (told.status, told.ring, told.name, told.known) == ("member", 1, "Ann's", False)
    assert told.evidence.items() >= {"score": member["score"], "part": 1 / 8, "links": 7, "rows": 21}.items()
    assert (told.window.rows_in, told.window.rows_out, told.window.counterparties) == (2, 21, 8)
    assert "member of ring 1" in str(told)


@pytest.mark.parametrize(
    ("metric", "lacked"),
    [
        ("dg", "It would add 2 to the ring, and needs more than its density of 3.5."),
        ("dw", "It would add 2.75 to the ring, and needs more than its density of 21."),
        ("tds", "It lacked links: the ring's weakest member has 7 links and 21 rows."),
        ("surprise", "It lacked links: the ring's weakest member has 7 links and 21 rows."),
    ],
)
def test_an_outsider_has_the_ring_that_it_came_closest_to(graph, metric, lacked):
    told = graph.explain("near", metric=metric)
    assert (told.status, told.ring) == ("outside", None)
    assert told.closest.lacked == f"It has 2 links and 3 rows with ring 1, of 3 links in all. {lacked}"
    marked = [(one["id"], one["rows_in"], one["rows_out"], one["ring"], one["known"]) for one in told.counterparties]
    assert marked == [("a", 0, 2, 1, False), ("b", 1, 0, 1, True), ("t1", 0, 1, None, False)]


@pytest.mark.parametrize(
    ("account", "status", "rule"),
    [
        ("shop", "left out", "benign"),
        ("loop", "left out", "loops"),
        ("refused", "left out", "where"),
        ("early", "left out", "window"),
        ("nobody", "unknown", None),
        ("s5-9", "outside", None),
    ],
)
def test_the_rule_that_left_an_account_out_is_named(graph, account, status, rule):
    told = graph.explain(account)
    assert (told.status, told.left_out_by, told.ring, told.closest) == (status, rule, None, None)


def test_a_graph_is_searched_again_only_after_a_change(monkeypatch):
    with dr.load(rows(), **WINDOW) as graph:
        graph.detect(metric="dw")
        with monkeypatch.context() as patch:
            patch.setattr(dr.Graph, "detect", None)
            assert graph.explain("near").ring is None
        graph.add(pa.Table.from_pylist([row("near", "c", amount=30.0)]))
        assert graph.explain("near").ring == 1  # Only dw lets one heavy row count so much.
        graph.remove([("shop", "c")])
        assert graph.explain("shop").left_out_by == "removed"


def test_the_command_tells_of_the_past_and_the_money_alike_on_any_team(tmp_path, monkeypatch):
    pyarrow.csv.write_csv(rows(), tmp_path / "rows.csv")
    flags = "--metric surprise --time day --since 2026-03-05 --history 4d --transactions --account near --json -q"
    printed = json.loads(CliRunner().invoke(main, ["explain", str(tmp_path / "rows.csv"), *flags.split()]).stdout)
    assert (printed["ring"], printed["closest"]["ring"]) == (None, 1)
    assert (printed["window"]["rows"], printed["past"]["rows"], printed["past"]["first"][:10]) == (4, 1, "2026-03-02")
    assert [printed[way]["money"][0]["amount"] for way in ("incoming", "outgoing")] == [1.0, 2.75]
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1, 3))
    options = {"metric": "surprise", "time": "day", "since": "2026-03-05", "history": "4d", "transactions": True}
    assert dr.explain(tmp_path / "rows.csv", "near", **options).summary() == printed


def test_an_id_on_two_sides_is_two_accounts():
    pairs = [(source, target) for source in (1, 2, 3) for target in (7, 8)] + [(9, 1)]
    with dr.load(pairs, bipartite=True) as graph:
        assert (graph.explain("1").side, graph.explain("1").ring) == ("source", 1)
        assert graph.explain(1).notes == ["The same id is also a target, which is another account."]
        assert (graph.explain(1, side="target").ring, graph.explain(7, side="source").status) == (None, "unknown")


def test_currencies_get_a_warning_only_under_a_metric_that_sums_them():
    rows = pa.table({"source": [1, 2], "target": [2, 3], "amount": [1.0, 2.0], "currency": ["EUR", "GBP"]})
    with dr.load(rows) as graph:
        assert [len(graph.detect(metric=metric).warnings) for metric in ("dg", "dw")] == [0, 1]


def test_cases_are_listed_and_their_verdicts_count(tmp_path):
    run = run_scheduled(rows(), tmp_path, window="2d", at="2026-03-07", time="day")
    case = run.rings[0].case
    options = {"time": "day", "since": "2026-03-05", "cases": tmp_path}
    dr.close(tmp_path, case, "fraud")
    assert [(one["case"], one["status"]) for one in dr.explain(rows(), "a", **options).cases] == [(case, "fraud")]
    outsider = dr.explain(rows(), "near", **options)
    assert outsider.cases == [] and outsider.nearness > 0 and outsider.counterparties[0]["known"]
    dr.close(tmp_path, case, "honest")
    assert dr.explain(rows(), "a", **options).left_out_by == "verdict"
