"""On typed tables, partitioned or not, SQL keeps what DuckDB keeps, and an expression what Arrow does."""

import math
import operator
from datetime import UTC, date, datetime, time
from decimal import Decimal
from random import Random

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.reading import rows_of

from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan

ROWS = 24
EXAMPLES = 50
FORMS = st.sampled_from(range(4))  # a place among the `forms`
LONG = 10**17  # Neighbouring integers of this size are one float.
NOON = datetime(2024, 3, 1, 12)
# Each family has some values, and some columns that hold them. Any two things of one family can be compared.
FAMILIES = {
    "whole": ([-3, 0, 9, LONG + 1, LONG + 2], {"n": pa.int64(), "id": pa.decimal128(38, 0)}),
    "fine": ([Decimal(1), Decimal("1.000000000000000001"), Decimal("2.5")], {"tokens": pa.decimal128(38, 18)}),
    "float": ([-0.5, 0.0, 9.1, 1e20], {"amount": pa.float64(), "fee": pa.float64()}),
    "text": (["paid", "Paid", "é", "a\\b", "a_b", "2024-03-01-0007"], {"status": pa.string(), "memo": pa.string()}),
    "date": ([date(2024, 3, 1), date(2024, 3, 2), date(1999, 1, 1)], {"day": pa.date32()}),
    "moment": ([NOON, NOON.replace(microsecond=1), datetime(2024, 3, 2)], {"seen": pa.timestamp("us")}),
    "clock": ([time(2), time(5), time(5, 0, 1)], {"clock": pa.time64("us")}),
    "flag": ([True, False], {"is_test": pa.bool_()}),
}
OPERATORS = {"=": operator.eq, "<>": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
OTHER_TESTS = [
    "status like 'a\\b%'", "status not like 'a\\_b' escape '\\'", "memo ilike 'PA_d'", "lower(memo) = 'paid'",
    "length(status) > 3", "abs(amount) * 2 > fee", "n % 2 = 1", "n > tokens", "id <= amount", "seen > day", "is_test",
    "coalesce(status, memo) = 'é'", "hour(seen) = 12", "is_test is not true", "day + 1 = date '2024-03-02'",
    "case when is_test then n else 9 end in (9, 0)", "n in (0, null)", "tokens between 1 and 1.5",
]  # fmt: skip


def table():
    random = Random(0)
    columns = {"source": [f"r{i}" for i in range(ROWS)], "target": ["shop"] * ROWS}
    for values, types in FAMILIES.values():
        for name, kind in types.items():
            columns[name] = pa.array(random.choices([*values, None], k=ROWS), kind)
    return pa.table(columns).append_column("score", pa.array(random.choices([math.nan, 1.0, 9.0, None], k=ROWS)))


TABLE = table()


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    """The table in memory, in row groups of three, in folders, and as a Delta table with typed partitions."""
    folder = tmp_path_factory.mktemp("typed")
    pq.write_table(TABLE.sort_by("n"), folder / "t.parquet", row_group_size=3)
    pq.write_to_dataset(TABLE, folder / "parts", partition_cols=["status"])
    # Delta has no times of day, so that column is text there.
    in_delta = TABLE.set_column(
        TABLE.schema.get_field_index("clock"), "clock", pa.array(map(clock_text, TABLE["clock"]))
    )
    write_deltalake(folder / "delta", in_delta, partition_by=["day", "is_test"])
    return [TABLE, folder / "t.parquet", folder / "parts", folder / "delta"]


def clock_text(value):
    return value.as_py() and str(value.as_py())


def literal(value):
    if isinstance(value, str | date | time):
        return f"'{value}'"
    return f"{value:e}" if isinstance(value, float) else str(value)


@st.composite
def sql_tests(draw):
    values, types = draw(st.sampled_from(list(FAMILIES.values())))
    columns, constants = st.sampled_from(list(types)), st.sampled_from(values).map(literal)
    comparison = draw(st.sampled_from([*OPERATORS, "is distinct from"]))
    forms = [f"{comparison} {draw(constants)}", f"{comparison} {draw(columns)}", "is null"]
    forms += [f"in ({draw(constants)}, {draw(constants)})", f"between {draw(constants)} and {draw(constants)}"]
    return f"{draw(columns)} {draw(st.sampled_from(forms))}"


@st.composite
def arrow_tests(draw):
    floats = ([1.0, 5.0, math.nan], {"score": pa.float64()})
    values, types = draw(st.sampled_from([floats, *(FAMILIES[name] for name in FAMILIES if name != "clock")]))
    name = draw(st.sampled_from(list(types)))
    column, constant = pc.field(name), pa.scalar(draw(st.sampled_from(values)), types[name])
    compare = draw(st.sampled_from(list(OPERATORS.values())))
    listed = pa.array(draw(st.lists(st.sampled_from([*values, None]), min_size=1, max_size=2)), types[name])
    tests = [compare(column, constant), column.isin(listed), column.is_null(), column.is_null(nan_is_null=True)]
    return draw(st.sampled_from([*tests, pc.field("score").is_nan()]))


SQL = st.recursive(
    sql_tests() | st.sampled_from(OTHER_TESTS),
    lambda inner: (
        st.builds("not ({})".format, inner)
        | st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=3,
)
EXPRESSIONS = st.recursive(
    arrow_tests(),
    lambda inner: (
        st.builds(operator.invert, inner)
        | st.builds(operator.and_, inner, inner)
        | st.builds(operator.or_, inner, inner)
    ),
    max_leaves=3,
)


def kept(edges, where):
    return sorted(
        row[0] for row in rows_of(plan(edges, Reading(source="source", target="target", where=where), "ignore"))
    )


@pytest.fixture(scope="module")
def db():
    with duckdb.connect() as connection:
        connection.register("arrow_table", TABLE)
        connection.sql("create table t as from arrow_table")  # DuckDB would leave a filter on Arrow's table to Arrow.
        yield connection


@settings(max_examples=EXAMPLES, deadline=None, derandomize=True)
@given(FORMS, SQL)
def test_sql_keeps_what_duckdb_keeps(forms, db, form, where):
    expected = sorted(source for (source,) in db.sql(f"select source from t where {where}").fetchall())
    assert kept(forms[form], where) == expected


@settings(max_examples=EXAMPLES, deadline=None, derandomize=True)
@given(FORMS, EXPRESSIONS)
@example(form=1, where=pc.field("amount").isin([0.0]))  # A footer gives the least of some zeros as -0.0.
def test_an_expression_keeps_what_arrow_keeps(forms, form, where):
    expected = sorted(TABLE.filter(where)["source"].to_pylist())
    assert kept(forms[form], where) == expected


def test_nanoseconds_count_in_rows_and_in_bounds(tmp_path):
    ticks = int(NOON.replace(tzinfo=UTC).timestamp()) * 10**9
    rows = pa.table(
        {"source": ["a", "b"], "target": ["x", "y"], "at": pa.array([ticks, ticks + 1], pa.timestamp("ns"))}
    )
    pq.write_table(rows, tmp_path / "t.parquet", row_group_size=1)
    for where in (
        f"\"at\" > '{NOON}'",
        f"\"at\" = '{NOON}.000000001'",
        pc.field("at") > pa.scalar(ticks, pa.timestamp("ns")),
    ):
        assert kept(tmp_path, where) == ["b"], where
    assert kept(tmp_path, "\"at\" < '9999-12-31'") == ["a", "b"]
