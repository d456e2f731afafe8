"""A message is short, is safe in a terminal, and names the cause."""

import json
import shlex
import sqlite3
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import PAYMENTS, pasted, read, write

import dupin_ray as dr
from dupin_ray.base.errors import InputError

ROWS = [{"from": u, "to": v, "value": w} for u, v, w in PAYMENTS]
RETITLE = "\x1b]0;hello\x07"


def test_no_message_steers_a_terminal_and_its_advice_can_still_be_pasted(tmp_path):
    text = f"source,target,status\na,b,paid {RETITLE}\nb,c,paid\nc,d,declined\n"
    path = write(tmp_path / "in.csv", text)
    (warning,) = dr.detect(path).warnings
    assert warning.isprintable()
    (condition,) = shlex.split(warning.partition("--where")[2])
    assert read(path, "ignore", where=condition) == [("a", "b"), ("b", "c")]
    with pytest.raises(InputError) as raised:
        read(write(tmp_path / f"{RETITLE}.csv", f"{text}d,,paid\n"), "ignore")
    assert str(raised.value).isprintable()


def test_a_long_value_floods_no_message(tmp_path):
    long = "x" * 200_000
    text = f"source,target,status\n{long},a,declined\n{long},b,paid {long}\nb,a,paid\n"
    (warning,) = dr.detect(write(tmp_path / "in.csv", text)).warnings
    assert len(warning) < 2100 and "characters left out" in warning
    with pytest.raises(InputError, match="characters left out") as raised:
        read(tmp_path / "in.csv", source=long)
    assert len(str(raised.value)) < 8100


@pytest.mark.parametrize(
    ("text", "program"),
    [
        (json.dumps({"status": "1", "message": "OK", "result": ROWS}), ".result[]"),
        (json.dumps({"from": "2024-03-01", "to": "2024-03-09", "data": {"all rows": ROWS}}), '.data."all rows"[]'),
        (json.dumps({"links": {"next": "[{"}, "data": {"transfers": ROWS}}, indent=2), ".data.transfers[]"),
        ("\n".join(json.dumps({"page": page, "items": ROWS}) for page in (1, 2)), ".items[]"),
        (json.dumps({"ok": True, "rows": [{"a": 1, "b": 2}]}), ".rows[]"),
        (json.dumps(ROWS, indent=2), ".[]"),
    ],
)
def test_rows_inside_a_json_document_are_refused_with_the_command_that_frees_them(tmp_path, text, program):
    with pytest.raises(InputError) as raised:
        read(write(tmp_path / "page.json", text))
    assert f"jq -c '{program}'" in str(raised.value)


@pytest.mark.parametrize("orient", ["columns", "split"])
def test_a_frame_saved_as_one_json_document_is_refused_as_such(tmp_path, orient):
    with pytest.raises(InputError, match="orient='records'"):
        read(write(tmp_path / "frame.json", pd.DataFrame(ROWS).to_json(orient=orient)))


@pytest.mark.parametrize("count", [1, 2])
def test_a_row_may_have_a_list_of_items(tmp_path, count):
    line = json.dumps({"payer": "a", "payee": "b", "items": [{"sku": 1}]})
    assert read(write(tmp_path / "orders", f"{line}\n" * count), "ignore") == [("a", "b")] * count


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"where": "status = 'lost'"}, "--where left no row"),
        ({"where": "status = 'paid'", "since": "2025-01-01"}, "'at' run from 2024-03-01T00:00:00Z to 2024-03-09"),
        ({"since": "2025-01-01", "history": "7d", "metric": "surprise"}, "'at' run from 2024-03-01"),
    ],
)
def test_an_input_without_edges_says_what_left_none(tmp_path, options, why):
    moments = [datetime(2024, 3, 1), datetime(2024, 3, 9)]
    rows = pa.table({"source": ["a", "b"], "target": ["b", "c"], "status": ["paid"] * 2, "at": moments})
    pq.write_table(rows, tmp_path / "rows.parquet")
    options |= {"time": "at"} if "since" in options else {}
    with pytest.raises(InputError, match=why):
        dr.detect(tmp_path / "rows.parquet", **options)
    with pytest.raises(InputError, match=r"no row was found\. Check the path"):
        dr.detect(write(tmp_path / "empty.csv", "source,target,status,at\n"), **options)


def test_transactions_without_dates_say_how_to_get_them():
    def detect(time, **options):
        return dr.detect({"source": ["a"], "target": ["b"], "date": [time]}, transactions=True, **options)

    (order,) = detect("01/03/2024 12:00").warnings
    (days,) = detect(45352.5).warnings
    assert "--date-order dmy" in order
    for result in (detect("01/03/2024 12:00", date_order="dmy"), detect(45352.5, **pasted(days))):
        assert str(result.rings[0].first).replace("T", " ").startswith("2024-03-01 12:00") and not result.warnings


def test_a_cursor_names_its_columns():
    database = sqlite3.connect(":memory:")
    query = "select 1 as fee, 'b' as payee, 'a' as payer, 50 as amount"
    assert read(database.execute(query)) == [("a", "b", 50)]
    assert read([database.execute(query), database.execute(query)]) == [("a", "b", 50)] * 2
    with pytest.raises(InputError, match="Execute a SELECT"):
        read(database.cursor())


def test_a_dask_frame_is_refused_by_name():
    frame = type("DataFrame", (), {"__dask_graph__": None, "iloc": None, "shape": (0, 2)})()
    for options in ({"edges": frame}, {"edges": PAYMENTS, "benign": frame}):
        with pytest.raises(InputError, match=r"A Dask DataFrame is not read.*to_parquet"):
            dr.detect(**options)
