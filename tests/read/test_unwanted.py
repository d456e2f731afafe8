"""Rows that should not count get one warning, whose option leaves them out and silences it."""

import json
import shlex
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import PAYMENTS, rows_of, write

import dupin_ray as dr
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.choosing import clauses
from dupin_ray.read.plan.planning import plan

UNWANTED = [("gus", "ivy", 900.0)] * 3


def marked(columns):
    """The payments and then the unwanted rows. `columns` has the values of each for the two kinds."""
    rows = []
    for i, (u, v, w) in enumerate(PAYMENTS + UNWANTED):
        marks = {name: (good if i < len(PAYMENTS) else bad) for name, (good, bad) in columns.items()}
        rows.append({"payer": u, "payee": v, "amount": w} | {name: some[i % len(some)] for name, some in marks.items()})
    return rows


def saved(tmp_path, rows, form):
    path = tmp_path / "tx"
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    elif form == "jsonl":
        write(path, "".join(json.dumps(row, default=str) + "\n" for row in rows))
    else:
        lines = [rows[0], *(["" if value is None else str(value) for value in row.values()] for row in rows)]
        write(path, "".join(",".join(line) + "\n" for line in lines))
    return path


def warnings_of(path, **options):
    return list(plan(path, Reading(**options), "require").warnings)


def offered(warning, flag):
    """The value of the option that ends a warning, as a shell would pass it on."""
    (value,) = shlex.split(warning.rpartition(f"{flag} ")[2])
    return value


MARKS = [
    {"status": (["paid", "settled"], ["declined"])},
    {"Financial Status": (["paid"], ["refunded", "voided"])},
    {"State": (["COMPLETED"], ["REVERTED"])},
    {"txnStatus": (["SUCCESS"], ["Couldn't pay", "UNSUCCESSFUL"])},
    {"status": (["A"], ["D"])},
    {"response_code": (["00"], ["05", "51"])},
    {"receipt_status": ([1], [0])},
    {"Type": (["Sale", "Top-up"], ["Refund"])},
    {"is_refunded": ([False], [True])},
    {"pending": ([False], [True])},
    {"is_unconfirmed": ([0], [1])},
    {"status": (["confirmed", "not refunded", "credited"], ["unconfirmed", "not processed", "awaiting settlement"])},
    {"approved": (["Y"], ["N"])},
    {"failure_code": ([None], ["card_declined"]), "status": (["succeeded"], ["failed"])},
    {"Op": (["I", None], ["U", "D"])},
    {"op": (["c", "r"], ["u", "d"])},
    {"_change_type": (["insert"], ["update_preimage", "delete"])},
    {"METADATA$ACTION": (["INSERT"], ["DELETE"])},
    {"__$operation": ([2], [1, 4])},
    {"__deleted": (["false"], ["true"])},
    {"__op": (["c"], ["d"]), "__deleted": (["false"], ["true"])},
    {"_CHANGE_TYPE": (["UPSERT"], ["DELETE"])},
    {"header__operation": (["INSERT"], ["BEFOREIMAGE", "UPDATE"])},
    {"__rowMarker__": ([0], [1, 2])},
    {"removed": ([False], [True])},
    {"is_current": ([True], [False])},
    {"dbt_valid_to": ([None], [datetime(2024, 3, 1)])},
    {"_fivetran_deleted": ([False], [True])},
    {"_ab_cdc_deleted_at": ([None], [datetime(2024, 3, 1)])},
]


@pytest.mark.parametrize("form", ["csv", "parquet", "jsonl"])
@pytest.mark.parametrize("columns", MARKS, ids=lambda columns: " ".join(columns))
def test_the_offered_filter_leaves_the_wanted_rows(tmp_path, columns, form):
    path = saved(tmp_path, marked(columns), form)
    (warning,) = warnings_of(path)
    assert repr(list(columns)[-1]) in warning
    filtered = plan(path, Reading(where=offered(warning, "--where")), "require")
    assert rows_of(filtered) == PAYMENTS and not filtered.warnings


@pytest.mark.parametrize(
    "columns",
    [
        {"status": (["paid"], ["settled"])},
        {"status": (["declined"], ["declined"])},
        {"state": (["CA", "OK"], ["NY"])},
        {"state_code": (["NSW"], ["VIC"])},
        {"pending_transaction_id": ([None], ["t1"])},
        {"fulfillment_status": (["fulfilled"], ["unfulfilled"])},
        {"is_refundable": ([False], [True])},
        {"result": (["win"], ["loss"])},
        {"marital_status": (["single"], ["married"])},
        {"account_status": (["active"], ["blocked"])},
        {"type": (["C"], ["D"])},
        {"operation": (["C"], ["D"])},
        {"is_fraud": ([0], [1])},
        {"is_refunded": ([False], [False])},
        {"refund_amount": ([0], [5])},
        {"order_id": ([1, 2, 3], [4, 5, 6])},
        {"device_id": (["a", "b"], ["c"])},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_other_columns_get_no_warning(tmp_path, columns):
    assert warnings_of(saved(tmp_path, marked(columns), "csv")) == []


def test_two_columns_that_mark_different_rows_share_one_warning(tmp_path):
    path = saved(tmp_path, marked({"status": (["ok"], ["ok", "failed"]), "Op": (["I", None], ["D", "I"])}), "csv")
    (warning,) = warnings_of(path)
    assert rows_of(plan(path, Reading(where=offered(warning, "--where")), "require")) == PAYMENTS
    (warning,) = warnings_of(path, where="status = 'ok'")
    assert "'Op'" in warning and "'status'" not in warning


def test_a_small_input_is_searched_whole(tmp_path):
    paid = "".join(f"c{i},m{i},1,paid\n" for i in range(2000))
    (warning,) = warnings_of(write(tmp_path / "tx", f"from,to,amount,status\n{paid}a,b,1,declined\n{paid}"))
    assert offered(warning, "--where") == "status = 'paid'"


def test_a_status_may_be_a_partition(tmp_path):
    for status in ("failed", "paid"):
        write(tmp_path / f"status={status}" / "a", "from,to\na,b\n")
    assert offered(*warnings_of(tmp_path), "--where") == "status = 'paid'"


def test_a_change_feed_without_a_header(tmp_path):
    ends = {"source": 1, "target": 2, "header": False}
    write(tmp_path / "changes", "I,ann,bo,5\nD,ann,bo,5\n")
    assert offered(*warnings_of(tmp_path, weight=3, **ends), "--where") == "column0 = 'I'"
    write(tmp_path / "load", "cy,di,5\n")
    with pytest.raises(InputError, match=r"has 4 fields and .* has 3"):
        plan(tmp_path, Reading(**ends), "ignore")


@pytest.mark.parametrize("name", ["id", "transaction_id", "Receipt No.", "pspReference", "hash"])
def test_rows_delivered_twice_are_told_once(tmp_path, name):
    lines = [f"t{i},{u},{v},{w}\n" for i, (u, v, w) in enumerate(PAYMENTS)]
    for part, some in enumerate((lines[:8], lines[4:], lines[10:])):
        write(tmp_path / f"part-{part}", f"{name},payer,payee,amount\n" + "".join(some))
    (warning,) = warnings_of(tmp_path)
    result = dr.detect(tmp_path, metric="dw", row_id=offered(warning, "--row-id"), threads=1)
    assert result.rings[0].density == pytest.approx(535.75 / 4) and not result.warnings


def test_copies_agree_in_their_time_but_not_in_that_of_their_delivery(tmp_path):
    rows = "1,a,b,5,2024-03-01\n1,a,b,5,2024-04-01\n"
    assert warnings_of(write(tmp_path / "tx", f"id,payer,payee,amount,date\n{rows}")) == []
    assert len(warnings_of(write(tmp_path / "tx", f"id,payer,payee,amount,ingested_at\n{rows}"))) == 1


def test_the_offered_filter_keeps_one_currency(tmp_path):
    path = saved(tmp_path, marked({"currency": (["usd"], ["jpy"])}), "csv")
    result = dr.detect(path, metric="dw", where=offered(*warnings_of(path), "--where"), threads=1)
    assert result.rings[0].density == pytest.approx(535.75 / 4) and not result.warnings


def test_the_steps_of_one_payment_are_no_copies(tmp_path):
    path = write(tmp_path / "tx", "id,payer,payee,amount,status\n1,a,b,5,pending\n1,a,b,5,paid\n2,b,c,5,paid\n")
    (warning,) = warnings_of(path)
    assert warnings_of(path, where=offered(warning, "--where")) == []


@pytest.mark.parametrize("kind", [pa.bool_(), pa.int8(), pa.string()], ids=str)
def test_the_filter_for_a_sample_without_a_wanted_row_leaves_out_nulls_too(kind):
    flags = pa.array([0, None, 1], pa.int8()).cast(kind)
    rows = pa.table({"source": ["a", "b", "c"], "target": ["x", "y", "z"], "approved": flags})
    unset = str(flags[0].as_py())
    for dropped, kept in (([unset, ""], [("c", "z")]), ([""], [("a", "x"), ("c", "z")])):
        where = clauses.none_of("approved", dropped, kind)
        assert rows_of(plan(rows, Reading(where=where), "ignore")) == kept
