"""--transactions on an input that does not change, against the same join in DuckDB."""

import csv
import math
import pickle
from datetime import UTC, datetime

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from hypothesis import given
from hypothesis import strategies as st
from support.teams import on

import dupin_ray as dr
from dupin_ray.base import scratch
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.driver.transactions import gathering, spool
from dupin_ray.driver.transactions.sums import ExactSums, digits_of
from dupin_ray.worker.transactions import finder

WINDOW = {"time": "ts", "since": "2026-03-02", "until": "2026-03-05"}
START = int(datetime(2026, 3, 1, tzinfo=UTC).timestamp())


def payments(rows=3000):
    """Three tight groups among strangers over five days, with loops, refunds and a column that is called `ring`."""
    random = np.random.default_rng(7)
    ends = random.integers(0, 2000, (2, rows))
    group = random.integers(0, 3, rows // 2)
    ends[:, : rows // 2] = 100 * group + random.integers(0, 6 + 3 * group, (2, rows // 2))
    ends = ends[:, random.permutation(rows)]
    seconds = START + random.integers(0, 5 * 86_400, rows)
    return pa.table(
        {
            "tx": np.arange(rows),
            "sender": [f"a{end}" for end in ends[0]],
            "receiver": [f"a{end}" for end in ends[1]],
            "amount": random.integers(-2000, 90_000, rows) / 100,
            "ts": pa.array(seconds * 10**6, pa.timestamp("us", "UTC")),
            "ring": random.choice(["007", "gold", None], rows),
            "region": random.choice(["north", "south"], rows),
        }
    )


def stored_as(kind, table, folder):
    """Store the table in a folder for each region, and return how DuckDB reads it."""
    if kind == "delta":
        write_deltalake(folder, table.slice(0, 50), partition_by=["region"])  # These files stay, but are not read.
        write_deltalake(folder, table, partition_by=["region"], mode="overwrite")
        return "original"
    for region in ("north", "south"):
        part = table.filter(pa.compute.field("region") == region).drop_columns("region")
        (folder / f"region={region}").mkdir(parents=True)
        if kind == "csv":
            pyarrow.csv.write_csv(part, folder / f"region={region}" / "part.csv")
        else:
            pq.write_table(part, folder / f"region={region}" / "part.parquet", row_group_size=400)
    return f"read_csv('{folder}/*/*.csv', all_varchar=true)" if kind == "csv" else f"'{folder}/*/*.parquet'"


@pytest.fixture
def small_pieces(monkeypatch):
    """Make a few thousand rows take the paths of many millions: waves, chunks, batches and a file on the disk."""
    monkeypatch.setattr(gathering, "WAVE_BYTES", 3000)
    monkeypatch.setattr(finder, "CHUNK_EDGES", 50)
    monkeypatch.setattr(spool, "BATCH_EDGES", 280)
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 1000)


@pytest.mark.parametrize("kind", ["csv", "parquet", "delta"])
def test_transactions_and_totals_equal_the_join_in_duckdb(tmp_path, kind, small_pieces):
    sql = duckdb.connect()
    sql.register("original", payments())
    source = stored_as(kind, payments(), tmp_path / "in")
    for workers in (1, 3):
        result = on(LocalTeam(2, workers), tmp_path / "in", top=3, transactions=True, **WINDOW)
        result.write(tmp_path / str(workers))
    for name in ("transactions.parquet", "transactions.csv", "members.csv", "rings.parquet"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "3" / name).read_bytes()

    sql.execute(f"""
        set timezone = 'UTC';
        create view members as from '{tmp_path}/3/members.parquet';
        create view ours as from '{tmp_path}/3/transactions.parquet';
        create view joined as
            select a.ring, t.* rename (ring as input_ring)
            from {source} t join members a on a.id = sender join members b on b.id = receiver and b.ring = a.ring
            where sender <> receiver and ts::timestamptz >= '2026-03-02' and ts::timestamptz < '2026-03-05'
    """)
    ours, joined = (sql.sql(f"from {name} order by tx::int").to_arrow_table() for name in ("ours", "joined"))
    assert ours.column_names == joined.column_names
    assert ours.to_pylist() == joined.to_pylist()
    assert result.transactions["ring"].to_pylist() == sorted(joined["ring"].to_pylist())

    totals = sql.sql("""
        select count(*), list(amount::double), epoch(min(ts::timestamptz)), epoch(max(ts::timestamptz))
        from joined group by ring order by ring
    """).fetchall()
    assert len(totals) == 3
    for ring, (rows, amounts, first, last) in zip(result.rings, totals, strict=True):
        assert (ring.rows, ring.amount) == (rows, math.fsum(amounts))
        assert [datetime.fromisoformat(time).timestamp() for time in (ring.first, ring.last)] == [first, last]
        assert sum(ring.activity.timeline.counts) == sum(map(sum, ring.activity.flows)) == rows
        assert [abs(one.amount) for one in ring.activity.largest] == sorted(map(abs, amounts), reverse=True)[:5]
    own = sql.sql(
        "select id, list(t.amount::double) from members join joined t on id in (sender, receiver) group by id"
    )
    expected = {member: (len(amounts), math.fsum(amounts)) for member, amounts in own.fetchall()}
    assert {member["id"]: (member["rows"], member["amount"]) for member in result.members.to_pylist()} == expected


def triangle(**columns):
    """One ring of three accounts and four rows, and a fifth row outside it."""
    return pa.table({"source": [1, 2, 3, 1, 8], "target": [2, 3, 1, 2, 9], **columns})


@pytest.mark.parametrize(
    ("columns", "amount", "remark"),
    [
        ({"amount": ["$1,200.50", "-$200", "(0.25)", "$0", "€1"]}, 1000.25, None),
        ({"amount": ["1", "", "n/a", "2", "4"]}, 3.0, "leaves out 2 transactions without a readable amount"),
        ({"amount": [1, 2, 3, 4, 5], "currency": ["usd", "USD", "USD", "USD", "EUR"]}, 10.0, None),
        ({"amount": [1, 2, 3, 4, 5], "currency": ["USD", "EUR", "USD", "USD", "USD"]}, None, "currencies (EUR, USD)"),
        ({"amount": [1e308] * 5}, None, "more than a 64-bit float holds"),
        ({"stars": [1, 2, 3, 4, 5]}, None, "amount"),
    ],
)
def test_an_amount_is_signed_and_never_a_bad_row_and_a_missing_sum_is_explained(tmp_path, columns, amount, remark):
    result = dr.detect(triangle(**columns), transactions=True, report=True, output=tmp_path)
    (ring,) = result.rings
    assert (ring.rows, ring.amount, result.input["bad_rows"]) == (4, amount, 0)
    assert (result.members["amount"].null_count == 3) == (amount is None)
    if remark is None:
        assert ring.remark is None
    else:
        assert remark in ring.remark
        assert remark in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("metric", ["dg", "dw", "fd", "tds"])
def test_the_rules_on_rows_are_those_of_the_run(metric):
    rows = triangle(amount=[5.0, 5.0, 5.0, -1.0, 0.5])  # Only dw reads the amounts, and so finds the refund bad.
    (ring,) = dr.detect(rows, metric=metric, skip_bad_rows=True, transactions=True).rings
    assert (ring.rows, ring.amount) == ((3, 15.0) if metric == "dw" else (4, 14.0))


def test_a_row_with_several_targets_appears_once():
    rows = {"user": [1, 2, 2, 3], "device": [7, 7, 7, 5], "card": [7, 7, None, 6], "amount": [1.0, 2.0, 4.0, 8.0]}
    result = dr.detect(pa.table(rows), source="user", target=["device", "card"], transactions=True)
    assert result.transactions["user"].to_pylist() == [1, 2, 2]
    assert (result.rings[0].rows, result.rings[0].amount) == (3, 7.0)
    own = {member["column"]: (member["rows"], member["amount"]) for member in result.members.to_pylist()}
    assert (own["device"], own["card"]) == ((3, 7.0), (2, 3.0))


@pytest.mark.parametrize("workers", [1, 3])
def test_the_first_copy_of_a_row_is_its_transaction(tmp_path, workers):
    for copy in range(3):
        rows = triangle(amount=[1, 2, 4, 8 + copy, 16], tx=["a", "b", None, "d", "e"], copy=[copy] * 5)
        pq.write_table(rows, tmp_path / f"{copy}.parquet")
    result = on(
        LocalTeam(1, workers), tmp_path, row_id="tx", where="tx is null or tx <> 'b' or copy > 0", transactions=True
    )
    found = [(row["copy"], row["tx"]) for row in result.transactions.to_pylist()]
    assert found == [(0, "a"), (0, None), (0, "d"), (1, "b"), (1, None), (1, "d"), (2, None), (2, "d")]


def test_the_transactions_leave_out_the_same_duplicates_as_the_graph():
    rows = pa.table(
        {"source": [1, 2, 3, 1], "target": [2, 3, 1, 2], "amount": [0.0, 2, 4, -0.0], "tx": ["a", "b", "c", "a"]}
    )
    result = dr.detect(rows, row_id="tx", transactions=True)
    assert result.input["duplicate_rows"] == 1
    assert result.transactions["tx"].to_pylist() == ["a", "b", "c"]


def test_a_duplicate_payment_from_outside_a_ring_counts_once():
    inside = [(source, target, 1.0, f"{source}{target}") for source in range(6) for target in range(source)]
    from_outside = [(8, 0, 5.0, "x"), (8, 0, 5.0, "x"), (9, 0, 5.0, "x"), (9, 1, 1.0, None), (9, 1, 1.0, None)]
    rows = [dict(zip(("source", "target", "amount", "tx"), row, strict=True)) for row in inside + from_outside]
    (ring,) = dr.detect(rows, row_id="tx", transactions=True).rings
    assert (ring.incoming.rows, ring.incoming.accounts) == (4, 2)


def test_the_csv_twin_is_safe_in_a_spreadsheet(tmp_path):
    rows = triangle(**{"=name": ["=1+1", "-12.50", "-1+2", None, ""], "tags": [["@x"], None, [], [], []]})
    rows = rows.append_column("blob", pa.array([b"=", None, b"", b"", b""]))
    dr.detect(rows, transactions=True, output=tmp_path)
    with open(tmp_path / "transactions.csv", newline="") as file:
        assert list(csv.reader(file))[:4] == [
            ["ring", "source", "target", "'=name", "tags", "blob"],
            ["1", "1", "2", "'=1+1", '["@x"]', "0x3d"],
            ["1", "2", "3", "-12.50", "", ""],
            ["1", "3", "1", "'-1+2", "[]", "0x"],
        ]
    assert dr.read_result(tmp_path).transactions.drop_columns("ring").to_pylist() == rows.slice(0, 4).to_pylist()


def test_a_type_that_parquet_lacks_becomes_text():
    waits = pa.array([(1, 2, 3)] * 5, pa.month_day_nano_interval())
    assert dr.detect(triangle(wait=waits), transactions=True).transactions["wait"][0].as_py() == "[1, 2, 3]"


def test_transactions_travel_with_their_result_and_are_checked(tmp_path, monkeypatch, s3):
    monkeypatch.setattr("dupin_ray.write.folder.BLOCK_BYTES", 512)  # so that they are sent and fetched in blocks
    result, url = dr.detect(payments(), transactions=True), f"{s3.bucket()}/out"
    result.write(url, storage_options=s3.options)
    fetched = dr.read_result(url, storage_options=s3.options)
    pickle.loads(pickle.dumps(fetched)).write(tmp_path)
    assert dr.read_result(tmp_path).transactions == result.transactions
    assert dr.read_result(tmp_path).rings == result.rings
    pq.write_table(result.transactions.slice(1), tmp_path / "transactions.parquet")
    with pytest.raises(dr.OutputError, match=r"transactions\.parquet is not the file that was written"):
        dr.read_result(tmp_path)


def test_without_a_ring_the_table_has_only_its_columns():
    result = dr.detect(triangle(input_ring=[0] * 5, Ring=[0] * 5), metric="kclids", transactions=True)
    assert result.transactions.num_rows == 0
    assert result.transactions.column_names == ["ring", "source", "target", "input_input_ring", "input_Ring"]


def test_only_a_run_without_an_output_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "MOST_UNSTORED", 3)
    with pytest.raises(dr.OptionError, match=r"more than 3 transactions.*Add --output"):
        dr.detect(triangle(), transactions=True)
    assert dr.detect(triangle(), transactions=True, output=tmp_path).transactions.num_rows == 4


def test_an_input_called_transactions_is_never_replaced(tmp_path):
    pyarrow.csv.write_csv(triangle(), tmp_path / "transactions.csv")
    with pytest.raises(dr.OutputError, match=r"transactions\.csv that dupin-ray did not write"):
        dr.detect(tmp_path / "transactions.csv", transactions=True, output=tmp_path, overwrite=True)


@given(st.lists(st.floats(-1e300, 1e300), max_size=12), st.randoms())
def test_a_sum_has_the_same_bits_in_any_order_and_is_as_good_as_fsum(amounts, random):
    def total(batches):
        sums = ExactSums(1)
        for batch in batches:
            sums.add(np.zeros(len(batch), int), digits_of(np.array(batch)))
        return sums.totals()[0]

    assert total([amounts]) == total([amount] for amount in random.sample(amounts, len(amounts)))
    assert abs(total([amounts]) - math.fsum(amounts)) <= math.ulp(math.fsum(amounts))


def test_the_largest_payments_do_not_depend_on_the_order_of_their_currencies():
    currencies = ["AUD", "CHF", "EUR", "GBP", "JPY", "NOK", "USD"]
    rows = pa.table({"source": ["a"] * 7, "target": ["b"] * 7, "amount": [5.0] * 7, "currency": currencies})
    for ordered in (rows, rows[::-1]):
        (ring,) = dr.detect(ordered, transactions=True, report=True).rings
        assert [payment.currency for payment in ring.activity.largest] == currencies[:5]
