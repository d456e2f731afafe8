"""What --transactions tells of a ring beyond its sums: what stands out, its money, outsiders and counterparties."""

from collections import Counter
from statistics import mode

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from support.teams import on

import dupin_ray as dr
from dupin_ray.base.record import Money
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.generate.wallet import SCHEMES, wallet_graph
from dupin_ray.show import report

HONEST, PLANTED = 6000, 600
PAST = {"metric": "surprise", "bipartite": True, "top": "all", "time": "day", "since": 21, "history": "21s"}


def payments(**changed):
    """Honest rows, and a block of 30 by 4 whose other columns are drawn in the same way, but for the `changed` ones."""
    random = np.random.default_rng(3)
    size = HONEST + PLANTED
    payers = np.append(random.integers(0, 1500, HONEST), random.integers(2000, 2030, PLANTED))
    columns = {
        "source": payers,
        "target": np.append(random.integers(0, 1500, HONEST), random.integers(2000, 2004, PLANTED)),
        "amount": random.lognormal(3, 1, size).round(2),
        "currency": random.choice(["EUR", "GBP"], size),
        "k1": random.choice(["settled", "declined"], size, p=[0.97, 0.03]),
        "k2": payers + 50_000,
        "k3": np.array(["FR", "DE", "IT", "ES"])[payers % 4],
        "k4": np.arange(size),
    }
    for name, values in changed.items():
        columns[name][HONEST:] = np.resize(values, PLANTED)
    return pa.table(columns)


@pytest.mark.parametrize(
    ("changed", "sentence"),
    [
        ({}, None),
        ({"k1": 17 * ["declined"] + 3 * ["settled"]}, "85% are `declined` in `k1`, against 11% of all rows"),
        ({"k2": [1, 2, 3]}, "30 payers share 3 values of `k2`, found in 100% of the rows here, against 9% of all rows"),
        ({"k2": range(PLANTED)}, "30 payers used 600 different values of `k2` in 600 rows, where two rows of an"),
        ({"amount": [100, 300, 500, 900]}, "100% of the amounts are multiples of 100, against 9% of all rows"),
        ({"amount": [9.99]}, "100% of the amounts are 9.99, against 9% of all rows"),
    ],
)
def test_what_stands_out_is_told_by_its_values_and_an_ordinary_ring_gets_nothing(changed, sentence):
    (ring,) = dr.detect(payments(**changed), metric="surprise", bipartite=True, transactions=True).rings
    assert [told[: len(sentence or "")] for told in ring.stands_out] == ([sentence] if sentence else [])


def test_money_and_dealings_equal_the_sums_in_duckdb_on_any_team(tmp_path):
    rows = payments(source=[*range(2000, 2029), 5], target=[2000, 2001, 2002, 2003, 2000, 2001, 7])
    one, three = (on(LocalTeam(1, size), rows, bipartite=True, transactions=True) for size in (1, 3))
    three.write(tmp_path)
    assert one.rings == three.rings == dr.read_result(tmp_path).rings
    (ring,) = three.rings
    sql = duckdb.connect()
    sql.register("rows", rows)
    sql.register("members", three.members)
    pays, is_paid = (f"({end} in (select id from members where side = '{end}'))" for end in ("source", "target"))
    ways = {
        f"{pays} and {is_paid}": ring.money,
        f"not {pays} and {is_paid}": ring.incoming.money,
        f"{pays} and not {is_paid}": ring.outgoing.money,
    }
    for condition, money in ways.items():
        sums = sql.sql(f"select currency, sum(amount), count(*) from rows where {condition} group by 1").fetchall()
        assert sorted(money, key=str) == [Money(name, pytest.approx(total), n) for name, total, n in sorted(sums)]
    largest = sql.sql(f"""
        select source::text, currency from rows where not {pays} and {is_paid} group by all order by sum(amount) desc
    """)
    assert [(one.id, one.currency) for one in ring.incoming.largest] == largest.fetchall()[:5] != []
    assert ring.amount is None and " EUR + " in str(three).replace("GBP", "EUR")


@pytest.mark.parametrize(("limit", "is_added_up"), [(1, False), (5, False), (6, True)])
def test_the_outsiders_of_a_ring_that_is_too_busy_are_given_up_with_a_remark(monkeypatch, limit, is_added_up):
    monkeypatch.setattr("dupin_ray.driver.transactions.dealings.MOST_DEALINGS", limit)
    rows = [(i, j) for i in range(4) for j in range(i)] + 3 * [(7, 0), (1, 8)]
    with dr.load(rows) as graph:
        (ring,) = dr.detect(rows, transactions=True).rings
        assert graph.detect(transactions=True).rings == [ring]
    assert (ring.rows, ring.incoming is not None, "not added up" not in ring.remark) == (6, is_added_up, is_added_up)


def two_crews():
    """Strangers for four weeks, and in the last two crews that have two merchants in common.

    The second crew has too few links to win those merchants by them, and stands out by its repeats.
    """
    strangers = [(f"s{day}-{i}", f"t{i}", day) for day in range(28) for i in range(200)]
    crews = [(f"a{i}", f"m{j}", 21 + (i + j) % 7) for i in range(30) for j in range(14)]
    crews += [(f"b{i}", f"m{j}", 27) for i in range(4) for j in range(2) for _ in range(120)]
    rows = pa.table(list(zip(*strangers, *crews, ("b0", "t1", 27), strict=True)), ["source", "target", "day"])
    return rows.append_column("amount", pa.array(np.full(len(rows), 2.0)))


def test_a_merchant_that_a_better_ring_holds_stays_evidence(tmp_path):
    result = dr.detect(two_crews(), **PAST, transactions=True, report=True, output=tmp_path)
    stored = dr.read_result(tmp_path)
    assert stored.counterparties == result.counterparties
    later = stored.counterparties["ring"][0].as_py()
    named = [tuple(party.values()) for party in stored.counterparties.sort_by("id").to_pylist()]
    assert named == [(later, f"m{j}", "target", "out") for j in range(2)]
    by_way = stored.transactions.group_by(["ring", "direction"]).aggregate([([], "count_all")]).to_pylist()
    assert [(way["ring"] == later, way["direction"]) for way in by_way] == [(False, "inside"), (True, "out")]
    assert sorted(way["count_all"] for way in by_way) == [420, 960]
    assert "Counterparties: pays m" in str(stored)
    page = (tmp_path / "report.html").read_text()
    assert "2 counterparties that the members pay" in page and "paid to others" in page


def test_each_scheme_of_the_wallet_can_be_told_from_its_case(tmp_path):
    shape = wallet_graph(100_000, len(SCHEMES), seed=0)
    rows = pa.concat_tables(table for make in shape.files.values() for table in make())
    options = {"time": "time", "since": "2026-02-04", "history": "34d", "shared": ["device_id", "card_id"]}
    with dr.load(rows, metric="surprise", top="all", **options) as graph:
        result = graph.detect(transactions=True, report=True, output=tmp_path)
        victim = graph.explain(result.counterparties["id"][0].as_py())
    assert victim.status == "counterparty" and "did not do as the members did" in victim.closest.lacked
    planted = result.members.join(shape.truth.select(["id", "kind"]), "id", join_type="inner")
    ring_of = {kind: mode(planted.filter(pc.equal(planted["kind"], kind))["ring"].to_pylist()) for kind in SCHEMES}
    page = (tmp_path / "report.html").read_text()
    told = {
        "promo farm": ["share 8 values of <code>device_id", "Of the rows that came in, 100% are <code>bonus"],
        "mules": ["passed on 9", "payers &rarr; hop 1", "hop 1 &rarr; hop 2"],
        "cycle": ["round in a circle", "hop 6 &rarr; hop 1"],
        "card testing": ["% are <code>declined", "600 different values of <code>card_id"],
        "collusion": ["% of the amounts are multiples of 50"],
    }
    for kind, phrases in told.items():
        case = page.split(f'<section id="ring-{ring_of[kind]}">')[1].split("</section>")[0]
        assert [phrase for phrase in phrases if phrase not in case] == []

    def directions(kind):
        return Counter(result.transactions.filter(pc.field("ring") == ring_of[kind])["direction"].to_pylist())

    assert directions("promo farm") == {"in": 120, "out": 240}
    assert min(directions("mules")[way] for way in ("in", "inside")) >= 140


def test_a_page_of_many_rings_opens_with_their_kinds_and_says_a_remark_once():
    rows = [(f"{ring}-{i}", f"{ring}-{j}") for ring in range(150) for i in range(6) for j in range(i)]
    result = dr.detect(rows, metric="surprise", top="all", transactions=True, report=True)
    page = report.render(result)
    assert page.index("Kinds and sizes") < page.index('class="cases"') and page.count("named as an amount") == 1
    assert [ring.picture is not None for ring in result.rings] == [True] * 20 + [False] * 130
