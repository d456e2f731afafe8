"""A split that is read again gives the chosen rows with all their columns, in every format."""

import json
import pickle
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from support.reading import write

from dupin_ray.base.options import Reading
from dupin_ray.read.formats import parquet
from dupin_ray.read.parsing import times, values
from dupin_ray.read.plan.planning import BatchPattern, plan
from dupin_ray.read.splits.whole_rows import WholeSplit, whole_schema

ROWS = [
    {
        "note": None if i % 4 == 0 else f"n{i}",
        "source": f"u{i % 5}",
        "target": f"m{i % 3}",
        "amount": i - 10,
        "time": f"2024-03-{1 + i // 10:02}T00:00:{i:02}",
        "status": "failed" if i % 7 == 0 else "paid",
    }
    for i in range(60)
]
TABLE = pa.Table.from_pylist(ROWS)


def to_m1(source, target):
    return np.array([str(one).endswith("m1") for one in values.plain(target).to_pylist()])


def everything(source, target):
    return np.ones(len(source), bool)


def read_whole(edges, choose=everything, batch=None, **options):
    return whole_of(plan(edges, Reading(**options), "ignore", batch=batch).splits, choose)


def whole_of(splits, choose=everything):
    schema = whole_schema(splits)
    found = []
    for split in splits:
        for block in pickle.loads(pickle.dumps(WholeSplit.of(split, schema))).whole_blocks():
            places = np.unique(block.row_of_edge[choose(block.edges.source, block.edges.target)])
            if len(places):
                found.append(
                    SimpleNamespace(table=block.table(places), time=block.times(places), money=block.money(places))
                )
    table = pa.concat_tables(rows.table for rows in found)
    table.validate(full=True)
    return table, found


def as_text(rows):
    return [{name: None if value is None else str(value) for name, value in row.items()} for row in rows]


def saved(form, path):
    if form == "csv":
        pyarrow.csv.write_csv(TABLE, path)
    elif form == "csv with comments":
        write(path, TABLE.to_pandas().to_csv(index=False).replace("\nn9,", "\n# a remark\n\nn9,"))
    elif form == "jsonl":
        write(path, "".join(json.dumps(row) + "\n" for row in ROWS))
    elif form == "jsonl with gaps":
        write(path, "\n\n".join(map(json.dumps, ROWS)) + "\n")
    elif form == "parquet":
        pq.write_table(TABLE, path, row_group_size=13)
    elif form == "arrow":
        pyarrow.feather.write_feather(TABLE, path, chunksize=7)
    else:
        return {"table": TABLE, "pandas": TABLE.to_pandas(), "polars": pl.from_arrow(TABLE), "dicts": ROWS}[form]
    return path


FORMS = "csv, csv with comments, jsonl, jsonl with gaps, parquet, arrow, table, pandas, polars, dicts"


@pytest.mark.parametrize("form", FORMS.split(", "))
def test_the_chosen_rows_come_whole_under_the_rules_of_the_run(tmp_path, monkeypatch, form):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 5)  # so that batches and row groups do not line up
    table, found = read_whole(saved(form, tmp_path / "rows"), to_m1, since="2024-03-02", where="status = 'paid'")
    expected = [row for row in ROWS[10:] if row["target"] == "m1" and row["status"] == "paid"]
    assert as_text(table.to_pylist()) == as_text(expected)
    assert np.concatenate([rows.money.amounts for rows in found]).tolist() == [row["amount"] for row in expected]
    moments = np.concatenate([rows.time for rows in found]).astype("datetime64[us]").tolist()
    assert moments == [datetime.fromisoformat(row["time"]) for row in expected]


def test_files_that_differ_have_one_schema_with_their_partitions(tmp_path):
    (tmp_path / "dt=2024-03-01").mkdir()
    first = pa.table({"source": [1], "target": [2], "fee": pa.array([5], pa.int8()), "who": [{"ip": "x"}]})
    pq.write_table(first, tmp_path / "dt=2024-03-01/a.parquet")
    write(tmp_path / "dt=2024-03-02/b.csv", b'target,source,memo,memo\n007,c,"two\nlines",\n')
    table, found = read_whole(tmp_path)
    nothing = dict.fromkeys(["source", "target", "fee", "who", "memo", "memo_1", "dt"])
    assert table.column_names == list(nothing)
    assert table.to_pylist() == [
        nothing | {"source": "1", "target": "2", "fee": 5, "who": {"ip": "x"}, "dt": "2024-03-01"},
        nothing | {"source": "c", "target": "007", "memo": "two\nlines", "dt": "2024-03-02"},
    ]
    assert [rows.time[0] for rows in found] == [times.parse_time("2024-03-01"), times.parse_time("2024-03-02")]


def test_a_bad_amount_is_no_bad_row_and_each_row_has_its_currency(tmp_path):
    text = "source,target,rating,amount,currency\na,b,5,-4.5,usd\nb,c,1,n/a,\nc,a,2,€3,\n"
    _, (rows,) = read_whole(write(tmp_path / "t.csv", text), weight="rating", absolute=True)
    np.testing.assert_array_equal(rows.money.amounts, [-4.5, np.nan, 3])
    codes, labels = rows.money.currencies
    assert (codes.tolist(), labels, set(rows.time)) == ([0, -1, 1], ["USD", "€"], {times.NO_TIME})


def test_a_table_without_money_says_so(tmp_path):
    splits = plan(write(tmp_path / "t.txt", "1 2 5\n2 3 4\n"), Reading(), "ignore").splits
    table, (rows,) = whole_of(splits)
    assert table.column_names == ["column0", "column1", "column2"]
    assert np.isnan(rows.money.amounts).all()
    assert (
        "No column is named as an amount" in WholeSplit.of(splits[0], table.schema).transaction_columns.money.no_amount
    )


def test_a_row_with_several_chosen_edges_comes_once():
    frame = pd.DataFrame({"user": ["a", "b", "c"], "device": ["m1", "x", None], "card": ["m1", "y", "m1"]})
    table, _ = read_whole(frame, to_m1, source="user", target=["device", "card"])
    assert table["user"].to_pylist() == ["a", "c"]


def test_views_of_text_come_as_text_even_inside_lists():
    tags = pa.array([["x"]], pa.list_(pa.string_view()))
    table, _ = read_whole(pa.table({"source": pa.array(["a"], pa.string_view()), "target": ["b"], "tags": tags}))
    assert table.to_pylist() == [{"source": "a", "target": "b", "tags": ["x"]}]


def test_a_live_batch_keeps_the_values_that_it_was_given():
    columns = {"source": np.array([1, 2]), "target": np.array([2, 3]), "fee": np.array([7, 8])}
    splits = plan(columns, Reading(), "ignore", batch=BatchPattern(None)).splits
    columns["fee"][:] = 0
    assert whole_of(splits)[0]["fee"].to_pylist() == [7, 8]


def test_row_groups_without_a_chosen_row_have_no_other_column_decoded(tmp_path):
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table({"source": [1, 2], "target": ["m0", "m1"], "memo": ["a", "b"]}), path, row_group_size=1)
    memo = pq.read_metadata(path).row_group(0).column(2)
    with path.open("r+b") as file:
        file.seek(memo.dictionary_page_offset)
        file.write(b"\xff" * memo.total_compressed_size)
    assert read_whole(path, to_m1)[0]["memo"].to_pylist() == ["b"]


@pytest.mark.parametrize("as_file", [False, True])
def test_run_end_encoded_columns_are_read_as_their_values(tmp_path, as_file):
    encoded = pa.table({name: pc.run_end_encode(TABLE[name]) for name in TABLE.column_names})[3:]
    if as_file:
        pyarrow.feather.write_feather(encoded, tmp_path / "rows", chunksize=7)
    options = {"since": "2024-03-02", "where": "status = 'paid'"}
    table, _ = read_whole(tmp_path / "rows" if as_file else encoded, to_m1, **options)
    assert table == read_whole(TABLE[3:], to_m1, **options)[0] and len(table)
