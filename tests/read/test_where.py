"""`--where` keeps the rows that DuckDB keeps, and reads no more than it must."""

import json
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading import batches_of, read, rows_of, write

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan

COUNT = 48


def cycle(*items):
    return [items[i % len(items)] for i in range(COUNT)]


TABLE = pa.table(
    {
        "source": [f"r{i}" for i in range(COUNT)],
        "target": cycle("shop", "r1", "cafe"),
        "amount": cycle(9.0, 8.99, 120.5, None, -3.0, 9.1, 0.0),
        "step": [None if i == 20 else i for i in range(COUNT)],
        "fee": pa.array(cycle(Decimal("9.10"), Decimal("0.30"), None, Decimal("100.00")), pa.decimal128(9, 2)),
        "status": ["paid"] * 8 + [None] * 8 + cycle("settled", "Declined", "it's_5%", None, "paid")[16:],
        "is test": cycle(False, False, True, None, False),
        "seen": [None if i == 5 else datetime(2024, 3, 1 + i // 6, 4 * (i % 6)) for i in range(COUNT)],
        "day": [date(2024, 3, 1 + i // 6) for i in range(COUNT)],
        "big": [2**60 + i for i in range(COUNT)],
    }
)
TESTS = [
    "amount >= 9", "amount < 9.1", "9 = amount", "amount in (9, -3, 120.5)", "amount between 0 and 9", "amount is null",
    "abs(amount) > 2.5", "amount > fee", "step > amount", "source <> target", "step < 10.5", "step >= 40", "step = 1.5",
    "step in (1, 17, null)", "step not in (1, 2.5)", "step != 30", "step is null", "step < 1e30", "step > '12'",
    "fee = 9.1", "fee <= 0.3", "status = 'paid'", "status in ('paid', 'settled')", "status not in ('paid')",
    "status > 'p'", "status is null", "status is not null", "status like 'p%'", "status not like '%ed'",
    "status ilike 'DEC_ined'", "status like '%!_5!%' escape '!'", "status = 'it''s_5%'", "lower(status) = 'declined'",
    "length(trim(status)) = 4", "status is distinct from 'paid'", "status = null", '"is test"', '"is test" = false',
    '"is test" is not true', "seen >= '2024-03-04'", "seen <= timestamp '2024-03-02 08:00:00'", "seen > day",
    "seen = '2024-03-02T04:00:00'", "day in ('2024-03-02', '2024-03-08')", "day < date '2024-03-03'", "1 = 1",
    f"big = {2**60 + 7}", f"big > {2**60 + 40}", "STATUS = 'paid'",
]  # fmt: skip
JOINS = st.sampled_from(["and", "or"])
CONDITIONS = st.recursive(
    st.sampled_from(TESTS),
    lambda inner: st.builds("not ({})".format, inner) | st.builds("({}) {} ({})".format, inner, JOINS, inner),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    """The one table as CSV, as JSON Lines, in small row groups, in partitions, and in memory."""
    folder = tmp_path_factory.mktemp("where")
    pq.write_table(TABLE, folder / "t.parquet", row_group_size=8)
    pq.write_to_dataset(TABLE, folder / "parts", partition_cols=["status"])
    with duckdb.connect() as db:
        db.register("t", TABLE)
        db.sql(f"copy t to '{folder}/t.csv'; copy t to '{folder}/t.jsonl'")
    return [folder / "t.csv", folder / "t.jsonl", folder / "t.parquet", folder / "parts", TABLE]


@pytest.fixture(scope="module")
def db():
    with duckdb.connect() as connection:
        connection.register("t", TABLE)
        yield connection


def planned(edges, where, weights="ignore", **options):
    return plan(edges, Reading(where=where, **options), weights)


def kept(edges, where, **options):
    return sorted(row[0] for row in rows_of(planned(edges, where, **options)))


def kept_by_duckdb(db, where):
    return sorted(source for (source,) in db.sql(f"select source from t where {where}").fetchall())


def test_every_test_and_its_negation_keep_what_duckdb_keeps(forms, db):
    csv, jsonl, row_groups, *_ = forms
    for where in TESTS:
        assert kept(csv, where) == kept(row_groups, where) == kept_by_duckdb(db, where), where
        opposite = f"not ({where})"
        assert kept(jsonl, opposite) == kept(row_groups, opposite) == kept_by_duckdb(db, opposite), opposite


@settings(max_examples=15, deadline=None, derandomize=True)
@given(CONDITIONS)
def test_joined_conditions_follow_the_logic_of_nulls(forms, db, where):
    expected = kept_by_duckdb(db, where)
    for edges in forms:
        assert kept(edges, where) == expected, edges


@pytest.mark.parametrize(
    "where",
    [
        pc.field("status").isin(["paid", "settled"]) & (pc.field("amount") >= 9),
        (pc.field("step") > 30) | pc.field("status").is_null(),
        pc.field("step").isin([1, 2, 30]),
        ~pc.field("is test") & (pc.field("seen") >= datetime(2024, 3, 4)),
        pc.starts_with(pc.field("status"), "pa") & (pc.field("amount") * 2 > pc.field("step")),
        pc.field("status") == "step",
    ],
    ids=str,
)
def test_a_pyarrow_expression_keeps_what_arrow_keeps(forms, where):
    for edges in forms:
        assert kept(edges, where) == sorted(TABLE.filter(where)["source"].to_pylist()), edges


@pytest.mark.parametrize("where", ["step >= 40", "day = '2024-03-08'", pc.field("step") >= 40], ids=str)
def test_row_groups_that_cannot_match_are_not_read(forms, where):
    assert [split.fragment.rows for split in planned(forms[2], where).splits] == [8]


@pytest.mark.parametrize("where", ["kind = 'a' or kind like 'x%'", pc.field("kind") == "a"], ids=str)
def test_partitions_that_cannot_match_need_not_be_readable_and_are_counted(tmp_path, where):
    write(tmp_path / "kind=a/0.csv", "source,target\nann,bo\n")
    for name in ("kind=b/0.parquet", "kind=b/1.parquet", "kind=__HIVE_DEFAULT_PARTITION__/0.parquet"):
        write(tmp_path / name, b"PAR1\0broken")
    found = planned(tmp_path, where)
    assert (rows_of(found), found.files, found.facts["skipped_files"]) == ([("ann", "bo")], 1, 3)


def test_an_unknown_column_is_named_even_if_every_file_is_skipped(tmp_path):
    write(tmp_path / "kind=a/0.csv", "source,target\nann,bo\n")
    with pytest.raises(InputError, match="no column 'amont'"):
        planned(tmp_path, "kind = 'b' and amont > 9")


def test_a_pyarrow_expression_compares_a_narrow_decimal_with_an_integer(forms, db):
    for edges in forms:
        assert kept(edges, pc.field("fee") >= 9) == kept_by_duckdb(db, "fee >= 9")


def test_a_column_goes_before_the_partition_of_its_name(tmp_path):
    write(tmp_path / "date=2024-03-01/0.csv", "source,target,date\na,b,2024-03-01 09:00\nc,d,2024-03-01 15:00\n")
    assert kept(tmp_path, "date >= '2024-03-01 12:00'") == ["c"]


def test_text_is_read_the_way_amounts_and_times_are(tmp_path):
    path = write(tmp_path / "t.csv", "source;target;sum;on\na;b;1.234,50 €;13/02/2024\nc;d;8,5;01/03/2024\ne;f;\\N;\n")
    assert kept(path, "sum > 9") == ["a"]
    assert kept(path, "sum is null") == ["e"]
    assert kept(path, "\"on\" > '2024-02-20'") == ["c"]


def test_an_unreadable_value_is_a_bad_row_only_where_it_decides(tmp_path):
    path = write(tmp_path / "t.csv", "source,target,amount,status\na,b,10,paid\nc,,n/a,failed\ne,f,oops,paid\n")
    assert kept(path, "status = 'paid' and source = 'a'", weights="require") == ["a"]
    with pytest.raises(InputError, match="line 4: 'amount', which --where reads, is 'oops', which is not a number"):
        kept(path, "status = 'paid' and amount > 9")
    (batch,) = batches_of(planned(path, "status = 'paid' and amount > 9", skip_bad_rows=True))
    assert (len(batch.source), batch.bad_rows, batch.counts) == (1, 1, {"filtered_rows": 1})


def test_only_rows_inside_the_window_count_as_left_out(forms):
    batches = batches_of(planned(forms[0], "step < 8", time="day", since="2024-03-02", until="2024-03-03"))
    assert [(len(batch.source), batch.counts) for batch in batches] == [(2, {"filtered_rows": 4})]


def test_columns_without_a_header_nested_fields_and_keys_that_a_file_lacks(tmp_path):
    assert kept(write(tmp_path / "bare.csv", "1,2,I\n3,4,D\n"), "column2 != 'D'", header=False) == ["1"]
    write(tmp_path / "j/0.jsonl", json.dumps({"source": "a", "target": "b", "op": {"kind": "d"}}) + "\n")
    write(tmp_path / "j/1.jsonl", json.dumps({"source": "c", "target": "d"}) + "\n")
    assert kept(tmp_path / "j", "op.kind = 'd'") == kept(tmp_path / "j", "op is not null") == ["a"]
    assert kept(tmp_path / "j", '"op.kind" is null') == ["c"]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("statos = 'paid'", "no column 'statos' for --where.*'amount'.*Did you mean 'status'"),
        ('status = "refunded"', "single quotes: 'refunded'"),
        (pc.field("statos") == "paid", "no column 'statos' for --where.*'amount'"),
        ("lowr(status) = 'p'", "no function 'lowr'. Did you mean 'lower'"),
        ("random() < 0.5", "cannot call random"),
        ("__import__('os')", "no function '__import__'"),
        ("seen * 2 > 1", "does not fit the columns"),
        ("seen", "needs true or false"),
        ("step in (select 1)", "cannot take"),
        ("step = 1; drop table t", "one condition"),
        ("", "one condition"),
        ("status = 'paid", "not closed"),
        ("from = 3", "double quotes"),
        ("amount > 'much'", "compares 'much' with 'amount', which holds numbers"),
        ("seen > 'yesterday'", "which holds times"),
        (pc.field("amount"), "not true or false"),
        (len, "must be SQL"),
    ],
    ids=str,
)
def test_a_wrong_condition_is_refused_before_any_row_is_read(where, message):
    with pytest.raises(InputError, match=message):
        planned(TABLE, where)


def test_the_parser_and_duckdb_are_imported_only_when_needed(tmp_path):
    path = write(tmp_path / "t.csv", "source,target\na,b\n")
    program = (
        "import sys; from dupin_ray.base.options import Reading; from dupin_ray.read.plan.planning import plan;"
        f"plan({str(path)!r}, Reading(), 'ignore'); print('sqlglot' in sys.modules or 'duckdb' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


@pytest.mark.parametrize("bits", [8, 16, 32, 64])
def test_the_least_integer_of_a_type_has_a_size(bits):
    amounts = pa.array([-(2 ** (bits - 1)), -3], pa.type_for_alias(f"int{bits}"))
    rows = pa.table({"source": ["a", "b"], "target": ["c", "d"], "x": amounts})
    assert [row[0] for row in rows_of(plan(rows, Reading(where="abs(x) > 5"), "ignore"))] == ["a"]


@pytest.mark.parametrize("where", ["refunds", "not refunds", "refunds = false"])
def test_only_the_numbers_0_and_1_are_flags(where):
    rows = pa.table({"source": ["a", "b", "c"], "target": ["x", "y", "z"], "refunds": [0, 1, 2]})
    assert kept(rows[:2], where) == (["b"] if where == "refunds" else ["a"])
    with pytest.raises(InputError, match="row 3: 'refunds', which --where reads, is 2, which is not true or false"):
        kept(rows, where)


@pytest.mark.parametrize(
    "where",
    [
        "`is test` == false",
        "[is test] is not 1",
        "to <> 'x' and only is null and not \"is test\"; ",
        "not column2",
        "`from`.upper() = 'A'",
        "length(to) = 0x1 and to.replace('c', '').length() = 0",
    ],
)
def test_names_and_operators_as_other_dialects_write_them(where):
    rows = pa.table({"from": ["a", "b"], "to": ["c", "d"], "is test": [False, True], "only": [None, None]})
    assert kept(rows, where) == ["a"]


def test_a_pattern_matches_bytes_that_are_no_text():
    rows = pa.table({"source": ["a", "b"], "target": ["c", "d"], "memo": [b"\xff\xc3\xa9", b"\xff"]})
    assert kept(rows, "memo like '%é'") == ["a"]


@pytest.mark.parametrize("first", [10**17, 10**60])
def test_long_ids_in_text_are_compared_exactly(tmp_path, first):
    rows = "".join(f"r{i},t{i},{first + i},{first + 2}\n" for i in range(200))
    path = write(tmp_path / "t.csv", f"source,target,card,on_file\n{rows}x,t,\\N,1\n")
    assert kept(path, f"card = {first + 1}") == ["r1"]
    assert kept(path, "card < on_file") == ["r0", "r1"]
    odd = ", ".join(str(first + i) for i in range(1, 200, 2))
    assert kept(path, f"card not in ({odd})") == sorted(f"r{i}" for i in range(0, 200, 2))


def test_a_row_on_which_the_sql_fails_is_bad_only_where_that_decides(tmp_path):
    path = write(tmp_path / "t.csv", "source,target,code,cap\na,b,7,9\nc,d,x7,\ne,f,3,9\n")
    assert kept(path, "code::int % 2 = 1 and source != 'c'") == kept(path, "code < cap * 1") == ["a", "e"]
    assert kept(path, "code::int > 5 or source = 'c'") == ["a", "c"]
    for where in ("code::int > 5", f"code::int in ({', '.join(map(str, range(5, 99)))})"):
        with pytest.raises(InputError, match="line 3: --where fails: Could not convert string 'x7'"):
            kept(path, where)
        assert kept(path, where, skip_bad_rows=True) == ["a"]


@pytest.mark.parametrize(
    "where",
    [
        "n in ({numbers})",
        "n not in ({numbers})",
        "source IN({texts}) or n = 1",
        "len(list_filter(list_value(n), lambda x: x in ({numbers}))) > 0",
        "-2.5 in ({numbers}) and target <> 'in ({numbers})'",
    ],
)
def test_a_long_list_gives_the_rows_that_duckdb_does(where):
    rows = pa.table({"source": [f"o'{i}" for i in range(9)], "target": ["x"] * 9, "n": range(-4, 5)})
    numbers = ", ".join(str(i / 2 if i % 2 else i) for i in range(-5, 300))
    where = where.format(numbers=numbers, texts=",".join(f"'o''{i}'" for i in range(7, 300)))
    expected = duckdb.from_arrow(rows).filter(where).select("source, target").fetchall()
    assert expected and read(rows, "ignore", where=where) == expected
