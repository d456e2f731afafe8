"""The options that choose rows, judge by the past or ask for transactions, under a watch and in a schedule."""

from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from support.cases import without_cases
from support.watching import START

import dupin_ray as dr
from dupin_ray.schedule import run_scheduled


def payments(day):
    """Random payments of one day. Six customers pay the same six shops from the third day on."""
    random = np.random.default_rng(day)
    ends = random.integers(0, 150, (200, 2)).tolist()
    if day >= 3:
        ends += [[200 + customer, 200 + shop] for customer in range(6) for shop in range(6)]
    rows = [
        {
            "tx": f"{day}-{place}",
            "source": f"c{customer}",
            "target": f"s{shop}",
            "card": f"s{shop % 100}",
            "amount": place % 7 + 1,
            "status": "declined" if place % 9 == 0 else "paid",
            "ts": START + timedelta(days=day, minutes=place),
        }
        for place, (customer, shop) in enumerate(ends)
    ]
    return pa.Table.from_pylist(rows)


def in_order(table):
    return table.sort_by([(name, "ascending") for name in table.column_names])


@pytest.mark.parametrize(
    "options",
    [
        {
            "metric": "dw",
            "where": "status = 'paid'",
            "row_id": "tx",
            "transactions": True,
            "top": 2,
            "columns": {"amount": "amount * amount"},
        },
        {"metric": "fd", "target": ["target", "card"], "source": "source", "transactions": True},
        {"metric": "surprise", "history": "2d", "bipartite": True, "top": "all"},
    ],
    ids=["columns, where and row_id", "targets", "history"],
)
def test_each_answer_is_that_of_a_fresh_run(watched, options):
    watched.start("1d", **options)
    rings = 0
    for day in range(5):
        redelivered = payments(max(day - 1, 0))[-20:]
        pq.write_table(pa.concat_tables([payments(day), redelivered]), watched.folder / f"{day}.parquet")
        result = watched.poll()
        since = pc.max(payments(day)["ts"]).as_py() - timedelta(days=1)
        fresh = dr.detect(watched.folder, time="ts", since=since, cases=watched.output, **options)
        assert without_cases(result) == without_cases(fresh)
        assert result.members.drop(["new"]) == fresh.members.select(result.members.drop(["new"]).column_names)
        assert result.input["rows"] == fresh.input["rows"]
        if options.get("transactions"):
            assert in_order(result.transactions) == in_order(fresh.transactions)
        rings += len(result.rings)
    assert rings
    assert without_cases(watched.start("1d", **options)) == without_cases(fresh)


def test_a_window_of_counts_is_a_plain_number(watched):
    rows = payments(0).append_column("slot", pa.array(range(250_000_000, 250_000_200)))
    pq.write_table(rows, watched.folder / "0.parquet")
    result = watched.start("49", time="slot", transactions=True)
    assert result.input["rows"] == 50 and result.rings[0].last.startswith("2500001")
    assert not any("are counts" in warning for warning in result.warnings)
    assert any("--window 1m was taken as 60" in warning for warning in watched.start("1m", time="slot").warnings)


def night(tmp_path, day, targets, **options):
    rows = pa.table({"user": [1, 2, 3], **targets, "dt": [f"2026-03-0{day}"] * 3})
    return run_scheduled(rows, tmp_path, window="1d", at=f"2026-03-0{day + 1}", time="dt", source="user", **options)


def test_a_target_is_new_in_another_column(tmp_path):
    def new(result):
        return [(member["id"], member["column"]) for member in result.members.to_pylist() if member["new"]]

    both = ["device", "card"]
    night(tmp_path, 1, {"device": [7] * 3}, target="device", bipartite=True)
    assert new(night(tmp_path, 2, {"device": [7] * 3, "card": [8] * 3}, target=both)) == [(8, "card")]
    assert new(night(tmp_path, 3, {"device": [7] * 3, "card": [7] * 3}, target=both)) == [(7, "card")]


@pytest.mark.parametrize(
    "other",
    [
        {"target": ["device", "card"]},
        {"where": pc.field("card") > 0},
        {"columns": {"card": "card + 1"}},
        {"row_id": "card"},
        {"history": timedelta(days=2)},
        {"transactions": True},
        {"top": "all"},
    ],
    ids=lambda other: next(iter(other)),
)
def test_a_rerun_with_another_option_is_refused(tmp_path, other):
    columns, options = {"device": [7] * 3, "card": [8] * 3}, {"target": "device", "metric": "surprise"}
    first = night(tmp_path, 1, columns, **options)
    assert night(tmp_path, 1, columns, **options | {"target": ("device",)}) == first
    with pytest.raises(dr.OutputError, match=f"differs in {next(iter(other))}\\."):
        night(tmp_path, 1, columns, **options | other)
