"""A table that needs SQL gets a warning, and the flags that end it give the right rows and silence it."""

import shlex
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from support.reading import PAYMENTS, batches_of, rows_of, write

import dupin_ray as dr
from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan

MOMENTS = [datetime(2024, 3, 13, 9, 15) + timedelta(hours=7 * i, minutes=i) for i in range(len(PAYMENTS))]
LEDGER_ENDS = {"source": "account", "target": "counterparty"}


def saved(path, rows, form="csv"):
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
        return path
    lines = [rows[0], *(["" if value is None else str(value) for value in row.values()] for row in rows)]
    return write(path, "".join(",".join(line) + "\n" for line in lines))


def payments(**columns):
    """The payments, with a further column for each function of a row's number."""
    return [
        {"payer": u, "payee": v, "amount": w} | {name: make(i) for name, make in columns.items()}
        for i, (u, v, w) in enumerate(PAYMENTS)
    ]


def pasted(message):
    """The flags that end a message, as keywords."""
    starts = [message.find(f" {verb} --") for verb in ("add", "pass")]
    words = shlex.split(message[max(starts) :])[1:]
    options = {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        if flag == "--column":
            name, _, sql = value.partition("=")
            options.setdefault("columns", {})[name] = sql
        else:
            options[flag.removeprefix("--").replace("-", "_")] = value
    return options


def planned(path, **options):
    return plan(path, Reading(**options), "require")


def advised(path, **options):
    """The plan with the flags of the one warning added. It must have no warning."""
    (warning,) = planned(path, **options).warnings
    mended = planned(path, **options | pasted(warning))
    assert not mended.warnings
    return mended


def entry(payment, is_incoming, **more):
    payer, payee, _ = payment
    return {"account": payee if is_incoming else payer, "counterparty": payer if is_incoming else payee} | more


DIRECTIONS = {
    "letters": lambda w, incoming: {"amount": w, "dr_cr": "C" if incoming else "D"},
    "iso": lambda w, incoming: {"amount": w, "CdtDbtInd": "CRDT" if incoming else "DBIT"},
    "letters under any name": lambda w, incoming: {"amount": w, "SHKZG": "H" if incoming else "S"},
    "words": lambda w, incoming: {"amount": w, "x": "Money in" if incoming else "Money out"},
    "flag": lambda w, incoming: {"amount": w, "is_debit": not incoming},
    "sign column": lambda w, incoming: {"amount": w, "sign": 1 if incoming else -1},
    "signed": lambda w, incoming: {"amount": w if incoming else -w},
    "two columns": lambda w, incoming: {
        "amount": w,
        "debit": None if incoming else w,
        "credit": w if incoming else None,
    },
}


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("kind", DIRECTIONS)
def test_a_ledgers_incoming_rows_are_turned_round(tmp_path, kind, form):
    rows = [entry(one, i % 2, **DIRECTIONS[kind](one[2], i % 2)) for i, one in enumerate(PAYMENTS)]
    path = saved(tmp_path / "t", rows, form)
    assert rows_of(advised(path, absolute=True, **LEDGER_ENDS)) == PAYMENTS


@pytest.mark.parametrize("has_id", [True, False])
@pytest.mark.parametrize("kind", ["letters", "signed", "two columns"])
def test_of_two_legs_one_is_kept(tmp_path, kind, has_id):
    rows = [
        entry(one, incoming, **DIRECTIONS[kind](one[2], incoming), **({"txn_id": f"T{i}"} if has_id else {}))
        for i, one in enumerate(PAYMENTS)
        for incoming in (False, True)
    ]
    assert rows_of(advised(saved(tmp_path / "t", rows), absolute=True, **LEDGER_ENDS)) == PAYMENTS


def test_legs_without_a_direction_are_known_by_the_id_that_they_share(tmp_path):
    rows = [
        entry(one, incoming, amount=one[2], entry_id=2 * i + incoming, journal_no=f"J{i}")
        for i, one in enumerate(PAYMENTS)
        for incoming in (False, True)
    ]
    kept = rows_of(advised(saved(tmp_path / "t", rows), **LEDGER_ENDS))
    assert kept == [(min(u, v), max(u, v), w) for u, v, w in PAYMENTS]


def test_a_payment_with_only_its_incoming_leg_is_not_advised_away(tmp_path):
    rows = [
        entry(one, incoming, amount=one[2] if incoming else -one[2], transaction_id=f"T{i}")
        for i, one in enumerate(PAYMENTS)
        for incoming in ((True,) if i < 3 else (False, True))
    ]
    path = saved(tmp_path / "t", rows)
    (warning,) = planned(path, absolute=True, **LEDGER_ENDS).warnings
    result = dr.detect(path, metric="dw", threads=1, **LEDGER_ENDS | pasted(warning))
    assert result.rings[0].density == pytest.approx(535.75 / 4) and not result.warnings


def test_tables_that_are_no_ledgers_get_no_warning(tmp_path):
    named = payments(direction=lambda i: ["IN", "OUT"][i % 2])
    cards = [entry(one, False, amount=one[2], card_type=["debit", "credit"][i % 2]) for i, one in enumerate(PAYMENTS)]
    both_ways = [entry(one, incoming, amount=one[2]) for one in PAYMENTS for incoming in (False, True)]
    assert not planned(saved(tmp_path / "t", named)).warnings
    for rows in (cards, both_ways):
        assert not planned(saved(tmp_path / "t", rows), **LEDGER_ENDS).warnings


def written(form, zone=UTC):
    return lambda i: MOMENTS[i].replace(tzinfo=UTC).astimezone(zone).strftime(form)


TOKYO = ZoneInfo("Asia/Tokyo")
SPREAD_TIMES = [
    {"Date": written("%F"), "Time": written("%T")},
    {"Date": written("%m/%d/%Y"), "Time": written("%I:%M %p")},
    {"txn_date": written("%F 00:00:00"), "opening_time": lambda i: "08:00", "txn_time": written("%H:%M")},
    {"day": lambda i: MOMENTS[i].date(), "clock": lambda i: MOMENTS[i].time()},
    {"date": lambda i: int(f"{MOMENTS[i]:%Y%m%d}"), "time": lambda i: int(f"{MOMENTS[i]:%H%M%S}")},
    {"date": written("%F"), "hour": lambda i: MOMENTS[i].hour, "minute": lambda i: MOMENTS[i].minute},
    {"Creation Date": written("%F %T", TOKYO), "TimeZone": lambda i: "JST"},
    {"Date": written("%d.%m.%Y", TOKYO), "Time": written("%T", TOKYO), "region": lambda i: "Asia/Tokyo"},
    {"local_time": lambda i: MOMENTS[i] + timedelta(hours=9), "utc_offset": lambda i: "+09:00"},
]


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("columns", SPREAD_TIMES, ids=" ".join)
def test_a_time_in_several_columns_is_joined(tmp_path, columns, form):
    path = saved(tmp_path / "t", payments(**columns), form)
    window = {"since": "2024-03-13T16:16", "until": "2024-03-14T06:19"}
    assert rows_of(advised(path, time=next(iter(columns)), **window)) == PAYMENTS[1:4]


@pytest.mark.parametrize("time", ["Day", "Time"])
def test_a_part_of_a_time_is_refused_with_the_flags_for_all_of_it(tmp_path, time):
    fields = {"Year": written("%Y"), "Month": lambda i: 3, "Day": written("%d"), "Time": written("%H:%M")}
    path = saved(tmp_path / "t", payments(**fields))
    with pytest.raises(OptionError, match="without the date in 'Year' and 'Month'") as refusal:
        planned(path, time=time, since="2024-03-13T16:16")
    assert rows_of(planned(path, since="2024-03-13T16:16", **pasted(str(refusal.value)))) == PAYMENTS[1:]


def test_numbers_that_are_no_likely_unix_times_are_not_read_as_such_in_silence(tmp_path):
    for form in ("%y%m%d%H%M%S", "%y%m%d%H%M"):
        path = saved(tmp_path / "t", payments(ts=written(form)))
        with pytest.raises(OptionError, match="two digits for the year") as refusal:
            planned(path, time="ts", until="2024-03-14")
        assert rows_of(planned(path, time="ts", until="2024-03-14", **pasted(str(refusal.value)))) == PAYMENTS[:3]
    path = saved(tmp_path / "t", payments(ts=written("%d%m%Y%H%M%S")))
    assert "was read as 2382" in planned(path, time="ts", since="2024-03-14").warnings[0]


@pytest.mark.parametrize(
    ("columns", "since"),
    [
        ({"date": written("%F"), "time": written("%T")}, "2024-03-14"),
        ({"date": written("%F %T"), "timezone": lambda i: "UTC"}, "2024-03-14T06:00"),
        ({"date": written("%FT%TZ"), "timezone": lambda i: "Asia/Tokyo"}, "2024-03-14T06:00"),
        ({"date": written("%F %T"), "kind": lambda i: "ART"}, "2024-03-14T06:00"),
    ],
)
def test_a_time_that_has_all_that_the_window_needs_gets_no_warning(tmp_path, columns, since):
    found = planned(saved(tmp_path / "t", payments(**columns)), time="date", since=since)
    assert rows_of(found) == PAYMENTS[3:] and not found.warnings


def test_the_transactions_take_one_time_in_two_forms_and_say_why_they_take_none(tmp_path):
    def detected(further, **options):
        return dr.detect(saved(tmp_path / "t", payments(**further)), transactions=True, threads=1, **options)

    first = "2024-03-13T09:15:00+00:00"
    unix = {"UnixTimestamp": lambda i: int(MOMENTS[i].replace(tzinfo=UTC).timestamp())}
    result = detected(unix | {"DateTime (UTC)": written("%F %T"), "date": written("%F")})
    assert result.rings[0].first == first and not result.warnings
    for columns in (SPREAD_TIMES[0], {"paid_at": written("%F %T"), "shipped_at": written("2025-%m-%d")}):
        (warning,) = detected(columns).warnings
        result = detected(columns, **pasted(warning.replace("as in", "pass")))
        assert result.rings[0].first == first and not result.warnings


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("n", 19_400_000),
        ("n", 20_240_000),
        ("block", 20_240_101),
        ("n", 45_000),
        ("n", 25 * 10**7),
        ("version", 17 * 10**8),
    ],
)
def test_counts_are_known_by_their_column_whatever_the_bounds_spell(tmp_path, name, start):
    step = 1 if name == "block" else 50
    path = saved(tmp_path / "t", payments(**{name: lambda i: start + step * i}))
    options = {"time": name, "since": start + step, "until": str(start + 7 * step)}
    assert rows_of(planned(path, **options)) == PAYMENTS[1:7]
    assert dr.inspect(path, time=name).time_range == (str(start), str(start + 11 * step))
    for window in (options, {"time": name}):
        assert dr.detect(path, transactions=True, threads=1, **window).rings[0].last == str(start + 5 * step)


def test_dates_after_the_ends_are_the_time_and_not_the_weight(tmp_path):
    path = write(tmp_path / "t", "payer,payee,Datum\na,b,13.03.2024\nb,c,14.03.2024\n")
    assert dr.inspect(path).roles == {"source": "payer", "target": "payee", "time": "Datum"}


def test_numbers_are_dates_where_the_column_says_so(tmp_path):
    path = saved(tmp_path / "t", payments(timestamp=lambda i: 25 * 10**7 + i, paid=written("%F")))
    assert dr.inspect(path, time="timestamp").time_range[0].startswith("1977-12-03")
    assert rows_of(planned(path, time="paid", until=202404)) == PAYMENTS


def test_a_length_on_counts_is_a_plain_number(tmp_path):
    path = saved(tmp_path / "t", payments(slot=lambda i: 25 * 10**7 + i))
    options = {"metric": "surprise", "time": "slot", "since": 25 * 10**7 + 6, "threads": 1}
    result = dr.detect(path, history=4, **options)
    assert (result.input["rows"], result.input["past_rows"]) == (6, 4) and "counts" not in str(result.warnings)
    assert (
        "counts and not dates, so --history 96h was taken as 345,600"
        in planned(path, time="slot", since=0, history="96h").warnings[0]
    )
    with pytest.raises(OptionError, match=r"holds counts such as 250000000"):
        planned(path, time="slot", since="2024-01-01")


def test_equal_parts_of_a_transaction_are_no_copies(tmp_path):
    rows = payments(tx_hash=lambda i: f"0x{i}", log_index=lambda i: 0, ingested_at=written("%F"))
    parts = [*rows, rows[0] | {"log_index": 1}]
    path = saved(tmp_path / "t", parts)
    assert not planned(path).warnings
    for options in ({"row_id": "tx_hash"}, {}):
        saved(path, [*parts, rows[1] | {"ingested_at": "2025-01-01"}, rows[2]])
        ids = [row_id for batch in batches_of(advised(path, **options)) for row_id in batch.row_id.to_pylist()]
        assert len(set(ids)) == len(parts)
    assert not planned(saved(path, [*rows, rows[1] | {"ingested_at": "2025-01-01"}]), row_id="tx_hash").warnings


def test_the_advice_keeps_good_rows_that_the_sample_did_not_show(tmp_path):
    statuses = ["declined", *["paid"] * 60_000, "credited", "", *["paid"] * 60_000]
    path = write(tmp_path / "t", "payer,payee,amount,status\n" + "".join(f"a,b,1,{status}\n" for status in statuses))
    assert sum(len(batch.source) for batch in batches_of(advised(path))) == len(statuses) - 1


@pytest.mark.parametrize(
    "where",
    [
        "status = 'paid'",
        "status not in ('paid', 'x')",
        "status like 'pa%'",
        pc.field("status") == "paid",
        pc.field("status").isin(["paid"]),
    ],
    ids=str,
)
def test_a_value_that_where_misses_by_its_spelling_is_named(tmp_path, where):
    rows = payments(status=lambda i: "paid" if i else "PAID")
    pq.write_to_dataset(pa.Table.from_pylist(rows), tmp_path / "parts", partition_cols=["status"])
    for path in (saved(tmp_path / "t", rows), tmp_path / "parts"):
        (warning,) = planned(path, where=where).warnings
        assert "has 'PAID'" in warning
        for mended in ("lower(status) = 'paid'", "status in ('paid', 'PAID')", "status ilike 'pa%'"):
            assert not planned(path, where=mended).warnings
