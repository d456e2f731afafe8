"""`--column` makes a column in DuckDB's SQL, which then serves as a stored one does."""

import json
from datetime import datetime

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from support.reading import batches_of, rows_of, write

import dupin_ray as dr
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.cli import main
from dupin_ray.read.plan.planning import plan

LEDGER = pa.table(
    {
        "account": ["Ann", "bo", "cy", "ANN"],
        "other": ["bo", "cy", "ann", "di"],
        "cents": [1250, 80, 999, 7],
        "side": ["D", "C", "D", "C"],
        "seen": [datetime(2024, 3, day, 6 * day - 1) for day in (1, 2, 3, 4)],
    }
)
MADE = {
    "payer": "lower(if(side = 'D', account, other))",
    "payee": "lower(case side when 'D' then other else account end)",
    "paid": "cents / 100",
}


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    """The one table as CSV, as JSON Lines, as Parquet, in partitions, and in memory."""
    folder = tmp_path_factory.mktemp("made")
    pq.write_table(LEDGER, folder / "t.parquet")
    pq.write_to_dataset(LEDGER, folder / "parts", partition_cols=["side"])
    with duckdb.connect() as db:
        db.register("t", LEDGER)
        db.sql(f"copy t to '{folder}/t.csv'; copy t to '{folder}/t.jsonl'")
    return [folder / "t.csv", folder / "t.jsonl", folder / "t.parquet", folder / "parts", LEDGER]


def planned(edges, columns, weights="require", **options):
    return plan(edges, Reading(columns=columns, **options), weights)


def by_duckdb(*expressions, where="true"):
    with duckdb.connect() as db:
        db.register("t", LEDGER)
        return sorted(db.sql(f"select {', '.join(expressions)} from t where {where}").fetchall())


@pytest.mark.parametrize(
    "weight",
    [
        "cents::double / 100",
        "cents::decimal(9, 2) * 2",
        "round(cents / 7, 1) + length(account)",
        "hour(seen) + coalesce(cents, 0)",
        "case when cents > 100 and side = 'D' then cents else 1 end",
        "epoch(seen + interval 1 hour) % 1000",
        "list_sum(list_transform([1, 2], lambda n: n * length(other)))",
        "3",
    ],
)
def test_made_columns_have_duckdbs_values_in_every_format(forms, weight):
    expected = by_duckdb(MADE["payer"], MADE["payee"], f"({weight})::double")
    for edges in forms:
        assert sorted(rows_of(planned(edges, MADE | {"paid": weight}, weight="paid"))) == expected, edges


@pytest.mark.parametrize("where", ["paid > 5", pc.field("paid") > 5], ids=str)
def test_where_and_the_window_name_made_columns(forms, where):
    columns = MADE | {"earlier": "seen - interval 1 day", "double": "paid * 2"}
    for edges in forms:
        found = planned(edges, columns, weight="double", where=where, time="earlier", since="2024-03-01")
        assert rows_of(found) == [("cy", "ann", 19.98)], edges


def test_a_made_column_replaces_its_namesake_and_sql_reads_the_stored_one(forms):
    swapped = {"account": "other", "other": "upper(account)"}
    for edges in forms:
        found = planned(edges, swapped, "ignore", source="account", target="other", where="other = 'ANN'")
        assert sorted(rows_of(found)) == [("bo", "ANN"), ("di", "ANN")], edges


def test_nothing_is_skipped_by_the_partition_that_a_made_column_replaces(tmp_path):
    write(tmp_path / "dt=2024-03-01/0.csv", "source,target\na,b\n")
    later = {"dt": "dt + interval 9 day"}
    assert rows_of(planned(tmp_path, later, where="dt > '2024-03-05'")) == [("a", "b")]
    assert rows_of(planned(tmp_path, later, time="dt", since="2024-03-05")) == [("a", "b")]


def test_a_made_column_takes_a_role_by_its_name_and_never_by_its_position(tmp_path):
    path = write(tmp_path / "t.csv", "1,2,300\n3,4,50\n")
    assert rows_of(planned(path, {"amount": "column2 / 100"})) == [("1", "2", 3.0), ("3", "4", 0.5)]
    assert rows_of(planned(pa.table({"a": ["x"], "b": ["y"]}), {"n": "length(a) + 1"})) == [("x", "y")]


def test_text_is_read_with_the_files_decimal_mark(tmp_path):
    path = write(tmp_path / "t.csv", "source;target;sum\na;b;1.234,50 €\nc;d;2.000\n")
    for sql in ("sum * 2", "sum::double * 2", "sum::decimal(9, 2) * 2"):
        assert [row[2] for row in rows_of(planned(path, {"weight": sql}))] == [2469, 4000], sql


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("cents / 100", "line 3: 'cents', which --column paid reads, is 'n/a', which is not a number"),
        ("cents::int / 100", "line 3: --column paid fails: Could not convert string 'n/a' to INT"),
        ("coalesce(trim(cents), 0) / 100", "line 3: a function's result, which --column paid reads, is 'n/a'"),
    ],
)
def test_a_row_on_which_the_sql_fails_is_a_bad_row(tmp_path, sql, message):
    path = write(tmp_path / "t.csv", "source,target,cents\na,b,100\nc,d,n/a\ne,f,300\n")
    for options in ({}, {"where": "paid > 0"}):
        with pytest.raises(InputError, match=message):
            rows_of(planned(path, {"paid": sql}, "ignore", **options))
    (batch,) = batches_of(planned(path, {"paid": sql}, weight="paid", skip_bad_rows=True))
    assert (batch.weight.tolist(), batch.bad_rows) == ([1, 3], 1)
    assert len(rows_of(planned(path, {"paid": sql}, where="source != 'c'"))) == 2


@pytest.mark.parametrize(
    "sql",
    [
        "case when cents = 'n/a' then 0 else cents * 1 end",
        "coalesce(try(cents * 1), 0)",
        "ifnull(try_cast(cents as double), 0)",
    ],
)
def test_a_value_that_the_sql_guards_against_is_no_fault(tmp_path, sql):
    path = write(tmp_path / "t.csv", "source,target,cents\na,b,100\nc,d,n/a\n")
    assert [row[2] for row in rows_of(planned(path, {"weight": sql}))] == [100, 0]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("random()", "cannot call random"),
        ("now()", "cannot call now"),
        ("ago(interval 1 day)", "cannot call ago"),
        ("age(seen)", "cannot call age"),
        ("current_date", "write the time itself"),
        ("current_setting('threads')", "cannot call current_setting"),
        ("sum(cents)", "no function 'sum'"),
        ("geomean(cents)", "does not fit"),
        ("unnest([1, 2])", "no function|cannot take"),
        ("row_number() over ()", "cannot take"),
        ("(select 1)", "cannot take"),
        ("read_text('t.csv')", "no function 'read_text'"),
        ("1; select 2", "must be one"),
        ("1 from t", "cannot be read near"),
        ("1, 2", "cannot be read near"),
        ("cent / 100", "no column 'cent' for --column x.*Did you mean 'cents'"),
        ("seen * seen", "--column x does not fit the columns"),
    ],
)
def test_all_but_a_steady_function_of_one_row_is_refused_before_any_row_is_read(sql, message):
    with pytest.raises(InputError, match=message):
        planned(LEDGER, {"x": sql}, source="account", target="other")


def test_duckdb_is_locked_away_from_files(tmp_path):
    from dupin_ray.read.sql import engine

    path = write(tmp_path / "own.txt", "text")
    rows = {engine.ROWS: pa.table({"n": [1]})}
    with pytest.raises(engine.EngineError, match="disabled by configuration"):
        engine.select(f"(select content from read_text('{path}'))", rows)
    settings = "[current_setting('lock_configuration'), current_setting('autoload_known_extensions')]"
    assert engine.select(settings, rows).to_pylist() == [[True, False]]


def test_made_columns_are_in_the_transactions_and_in_inspect(forms):
    columns = MADE | {"side": "side = 'D'"}
    expected = (["cy", "cy", "ann"], [0.8, 9.99, 12.5], [False, True, True])
    for edges in forms:
        result = dr.detect(edges, columns=columns, metric="dw", weight="paid", transactions=True, threads=1)
        rows = result.transactions.sort_by("paid").to_pydict()
        assert (rows["payer"], rows["paid"], rows["side"]) == expected, edges
        assert rows["account"] == ["bo", "cy", "Ann"]
        assert result.rings[0].amount == pytest.approx(23.29)
        described = {one["name"]: one for one in dr.inspect(edges, columns=columns, weight="paid").columns}
        assert (described["paid"]["type"], described["paid"]["role"]) == ("double", "weight")
        assert set(described["payer"]["values"]) <= {"ann", "cy", "di"} and described["payer"]["role"] == "source"
    assert rows["side_original"] == ["C", "D", "D"]


def test_a_live_graph_makes_the_columns_of_every_batch():
    with dr.load(LEDGER.drop_columns("seen"), columns=MADE, weight="paid", threads=1) as graph:
        graph.add([("Di", "ED", 90_000, "C")])
        assert sorted(graph.detect(metric="dw").members["id"].to_pylist()) == ["di", "ed"]
        graph.remove([("ed", "di")])
        assert graph.detect(metric="dw").rings[0].density == pytest.approx(22.49 / 3 + 0.8 / 3)
        graph.remove(LEDGER[:1])
        assert graph.detect(metric="dw").rings[0].density == pytest.approx(9.99 / 2)


def run(path, *flags):
    return CliRunner().invoke(main, ["inspect", str(path), "--json", *flags])


def test_repeated_columns_and_conditions_are_combined(forms):
    flags = [word for name, sql in MADE.items() for word in ("--column", f"{name}={sql}")]
    done = run(forms[0], *flags, "--where", "paid > 1 or paid < 0.5 -- not small", "--where", "payer != 'ann'")
    assert [row["source"] for row in json.loads(done.stdout)["sample"]] == ["cy", "di"]


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--row-id", "side", "--row-id", "cents"], 2, "--row-id is given 2 times. Give it once. To use several"),
        (["--column", "x=1", "--column", "x=2"], 2, "made twice"),
        (["--column", "cents / 100"], 2, "is not NAME=SQL"),
        (["--config", "a.toml", "--config", "b.toml"], 2, "--config is given 2 times"),
        (["--workers", "2", "--workers", "3"], 0, "--workers is given 2 times. Only the last counts."),
    ],
)
def test_no_other_repeat_is_silent(forms, flags, code, message):
    done = run(forms[0], "--source", "account", "--target", "other", "--source", "account", *flags)
    assert done.exit_code == code
    assert message in done.stderr
