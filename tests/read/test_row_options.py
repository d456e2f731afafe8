"""The options for rows and columns each give the answer of the table that they describe, built in DuckDB."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import batches_of, read, write
from support.teams import on

import dupin_ray as dr
from dupin_ray.base.errors import InputError, OptionError
from dupin_ray.base.options import Reading
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.read.plan.planning import plan

PAID = "status in ('paid', 'settled') and amount >= 9"
BOTH = {"source": "account", "target": ["device", "card"]}


def edges_of(rows, column):
    """SQL for the edges of one target column, whose ids say which it is."""
    return f"select account, '{column}:' || {column}, amount from {rows} where {column} is not null"


def with_both_targets(rows):
    return f"{edges_of(rows, 'device')} union all {edges_of(rows, 'card')}"


# The options, the SQL of the rows that they describe, and the SQL of those rows' edges.
CASES = {
    "where": (
        {"target": "shop", "where": PAID},
        f"select * from t where {PAID}",
        "select account, shop, amount from r",
    ),
    "column": (
        {"target": "shop", "weight": "paid", "columns": {"paid": "amount * 2 + 1"}, "where": "paid > 4"},
        "select * from t where amount * 2 + 1 > 4",
        "select account, shop, amount * 2 + 1 from r",
    ),
    "row id": (
        {"target": "shop", "row_id": "id"},
        "select distinct id, account, shop, amount, time from t",
        "select account, shop, amount from r",
    ),
    "targets": (BOTH, "select * from t", with_both_targets("r")),
    "all, in a window": (
        BOTH | {"where": PAID, "row_id": "id", "since": "2024-03-02"},
        f"select distinct id, account, device, card, amount, time from t where {PAID} and time >= '2024-03-02'",
        with_both_targets("r"),
    ),
}


@pytest.fixture(scope="module")
def payments(tmp_path_factory):
    """Three files of payments in each format. Some rows come twice, and some share an id but differ in one column."""
    random, count = np.random.default_rng(7), 900
    rows = pd.DataFrame(
        {
            "id": [f"tx{i}" for i in range(count)],
            "account": 100 + random.zipf(1.3, count) % 60,
            "shop": 200 + random.zipf(1.5, count) % 30,
            "device": pd.array(random.zipf(1.4, count) % 20, "Int64"),
            "card": pd.array(random.zipf(1.4, count) % 20, "Int64"),
            "amount": random.integers(4, 120, count) / 4,
            "status": random.choice(["paid", "settled", "declined", None], count),
            "time": pd.Timestamp("2024-03-01") + pd.to_timedelta(random.integers(0, 96, count), "h"),
        }
    )
    rows.loc[random.random(count) < 0.3, "card"] = None
    rows.loc[(random.random(count) < 0.3) & rows.card.notna(), "device"] = None
    differing = [rows[:20].assign(amount=77.0), rows[20:40].assign(card=3), rows[40:60].assign(time=rows.time.max())]
    rows = pd.concat([rows, rows[::3], rows[::7].assign(status="paid"), *differing]).sample(frac=1, random_state=1)
    folder = tmp_path_factory.mktemp("payments")
    with duckdb.connect() as db:
        db.register("t", rows)
        for form in ("csv", "parquet"):
            (folder / form).mkdir()
            for i in range(3):
                db.sql(f"copy (from t limit 500 offset {500 * i}) to '{folder}/{form}/{i}.{form}'")
        yield folder, db


def members_of(result):
    """Each member's id, after the name of its column if it has one, with its side and score."""
    rows = result.members.to_pylist()
    return {(":".join(filter(None, [m.get("column"), str(m["id"])])), m["side"], m["score"]) for m in rows}


@pytest.mark.parametrize("case", CASES)
def test_an_option_gives_the_answer_of_the_table_that_it_describes(payments, case):
    (folder, db), (options, rows, edges) = payments, CASES[case]
    described = db.sql(f"with r as ({rows}) {edges}").to_arrow_table().rename_columns(["source", "target", "weight"])
    count = len(db.sql(rows).fetchall())
    expected = on(LocalTeam(1, 1), described, metric="dw", bipartite=True)
    for form in ("csv", "parquet"):
        for workers in (1, 3):
            given = {"source": "account", "bipartite": True, **options}
            found = on(LocalTeam(1, workers), folder / form, metric="dw", **given)
            assert (found.rings[0].density, members_of(found)) == (expected.rings[0].density, members_of(expected))
            assert (found.input["rows"], found.input["edges"]) == (count, expected.input["edges"])
            assert found.input["vertices"] == expected.input["vertices"]


def test_copies_are_the_same_rows_under_a_metric_without_weights(payments):
    (folder, db), (options, rows, _) = payments, CASES["row id"]
    found = on(LocalTeam(1, 1), folder / "csv", source="account", **options)
    assert found.input["rows"] == len(db.sql(rows).fetchall())


def test_the_summary_counts_the_rows_that_where_left_out(payments):
    folder, db = payments
    found = on(LocalTeam(1, 3), folder / "csv", source="account", target="shop", where=PAID)
    assert found.input["rows"] + found.input["filtered_rows"] == len(db.sql("from t").fetchall())
    assert found.input["skipped_files"] == 0


SHARED = pa.table({"account": [1, 2, 3, 4, 5], "device": [7, 7, 7, None, None], "card": [10, 10, 10, 7, None]})


def named(table, *columns):
    return list(zip(*(table[column].to_pylist() for column in columns), strict=True))


def test_members_and_edges_name_their_column_and_keep_their_type():
    found = on(LocalTeam(1, 3), SHARED, evidence=True, **BOTH)
    assert named(found.members, "id", "side", "column") == [
        (7, "target", "device"),
        (10, "target", "card"),
        *((account, "source", None) for account in (1, 2, 3)),
    ]
    assert named(found.edges, "source", "target", "column")[:2] == [(1, 7, "device"), (1, 10, "card")]
    assert [found.input[name] for name in ("rows", "bad_rows", "vertices", "edges")] == [5, 0, 7, 7]


@pytest.mark.parametrize(
    ("benign", "left"),
    [({"id": [7], "column": ["card"]}, {7, 10}), ({"id": [7], "column": ["Device"]}, {10}), ([7], {10})],
)
def test_a_benign_id_is_in_the_column_that_it_names_or_in_all(benign, left):
    found = on(LocalTeam(1, 1), SHARED, benign=benign, **BOTH)
    assert {one for one, side in named(found.members, "id", "side") if side == "target"} == left
    assert (found.input["benign"], found.input["unknown_benign"]) == (1, 0)


def test_a_prior_goes_to_the_column_that_it_names():
    found = on(LocalTeam(1, 1), SHARED, metric="dw", vertices={"id": [7], "column": ["card"], "weight": [50]}, **BOTH)
    assert named(found.members, "id", "column") == [(7, "card")]
    with pytest.raises(InputError, match="'phone', not one of the target columns: device, card"):
        on(LocalTeam(1, 1), SHARED, benign={"id": [7], "column": ["phone"]}, **BOTH)


def test_an_empty_benign_list_is_warned_of(tmp_path):
    found = on(LocalTeam(1, 1), SHARED, benign=write(tmp_path / "none.csv", ""), **BOTH)
    assert [warning for warning in found.warnings if "--benign has no ids" in warning]


def test_an_empty_target_is_no_edge_but_a_wrong_one_is_a_bad_row(tmp_path):
    assert read(write(tmp_path / "t.csv", "account,device,card\nann,\\N,7\nbo, ,\n"), **BOTH) == [("ann", "B7")]
    pq.write_table(SHARED.set_column(2, "card", pa.array([1, None, np.nan, 2.5, 3])), tmp_path / "t.parquet")
    with pytest.raises(InputError, match=r"row 4: the target \('card'\) is 2.5, which is not an exact whole number"):
        read(tmp_path / "t.parquet", **BOTH)
    with pytest.raises(OptionError, match="--source and --target are both 'account'"):
        read(SHARED, source="account", target=["device", "account"])


def test_a_row_without_an_id_has_a_null_for_it(tmp_path):
    path = write(tmp_path / "t.csv", "id,source,target\n,a,b\n 7 ,a,b\n")
    (batch,) = batches_of(plan(path, Reading(row_id="id"), "ignore"))
    assert batch.row_id.to_pylist() == [None, "7"]


def test_a_live_graph_filters_its_batches_and_removes_by_column():
    with dr.load(SHARED, where="account != 9", **BOTH) as graph:
        graph.add([(6, 7, 10), (9, 7, 10)])
        assert graph.detect().input["edges"] == 9
        graph.remove({"source": [6], "target": [7], "column": ["card"]})
        assert graph.detect().input["edges"] == 9
        graph.remove({"account": [6], "card": [10]})
        graph.remove([(4, 7), (1, 7)])
        assert graph.detect().input["edges"] == 6


def test_inspect_shows_the_options_and_counts_their_memory(payments):
    folder, db = payments
    plain = dr.inspect(folder / "parquet", source="account", target="shop")
    with_ids = dr.inspect(folder / "parquet", source="account", target="shop", row_id="id")
    assert with_ids.memory["dg"] >= plain.memory["dg"] + 16 * plain.rows
    shown = dr.inspect(folder / "parquet", where=PAID, **BOTH)
    assert shown.rows == len(db.sql(f"from t where {PAID}").fetchall())
    assert [column["name"] for column in shown.columns if column["role"] == "target"] == ["device", "card"]
    assert {row["column"] for row in shown.sample} == {"device", "card"}


def test_an_hour_below_a_date_is_that_hour_of_that_day(tmp_path):
    for hour in (9, 10):
        write(tmp_path / f"a/dt=2024-03-01/hour={hour}/0.csv", f"source,target\nann,h{hour}\n")
    assert read(tmp_path / "a", time="hour", since="2024-03-01T10:00") == [("ann", "h10")]
    write(tmp_path / "b/hour=9/0.csv", "source,target\nann,bo\n")
    with pytest.raises(OptionError, match="holds counts such as 9"):
        read(tmp_path / "b", time="hour", since="2024-03-01")
