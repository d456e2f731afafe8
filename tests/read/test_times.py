"""The time window, over every kind of time."""

from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import read, rows_of, write

from dupin_ray.base.errors import InputError, OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.parsing import times
from dupin_ray.read.plan.planning import plan

DAYS = [datetime(2024, 1, day, tzinfo=UTC) for day in (1, 10, 19, 28)]
WINDOW = {"since": "2024-01-10", "until": "2024-01-28"}
INSIDE = [("1", "9"), ("2", "9")]
TOKYO = timezone(timedelta(hours=9))

TIMES = {
    **{unit: pa.array(DAYS, pa.timestamp(unit)) for unit in ("s", "ms", "ns")},
    "zoned": pa.array(DAYS, pa.timestamp("us", "+09:00")),
    "date": [day.date() for day in DAYS],
    **{f"unix x{rate}": [int(day.timestamp()) * rate for day in DAYS] for rate in (1, 10**3, 10**6, 10**9)},
    "fractional": [day.timestamp() + 0.25 for day in DAYS],
    "digits": [int(f"{day:%Y%m%d}") for day in DAYS],
    "unix text": [str(day.timestamp()) for day in DAYS],
    "offsets": [day.astimezone(timezone(timedelta(hours=-5))).isoformat() for day in DAYS],
    **{
        form: [day.strftime(form) for day in DAYS]
        for form in ("%F", "%FT%TZ", "%F %T.%f UTC", "%Y/%m/%d 0:00", "%d.%m.%Y", "%d %b %Y", "%Y%m%d%H%M%S")
    },
}


def table_at(column):
    return pa.table({"source": range(len(column)), "target": [9] * len(column), "at": column})


@pytest.mark.parametrize("kind", TIMES)
def test_since_is_inside_and_until_is_not(tmp_path, kind):
    pq.write_table(table_at(TIMES[kind]), tmp_path / "edges", row_group_size=1)
    assert read(tmp_path, time="at", **WINDOW) == INSIDE
    assert read(table_at(TIMES[kind]), time=2, **WINDOW) == INSIDE


@pytest.mark.parametrize("kind", ["ms", "ns", "zoned", "date", "unix x1000", "fractional", "digits", "%F"])
def test_row_groups_outside_the_window_are_in_no_split(tmp_path, kind):
    pq.write_table(table_at(TIMES[kind]), tmp_path / "edges", row_group_size=1)
    planned = plan(tmp_path, Reading(time="at", since="2024-01-15", until="2024-01-25"), "ignore")
    assert [list(split.fragment.groups) for split in planned.splits] == [[2]]


@pytest.mark.parametrize(
    "since",
    [
        date(2024, 1, 19),
        datetime(2024, 1, 19),
        datetime(2024, 1, 19, 9, tzinfo=TOKYO),
        pd.Timestamp("2024-01-19"),
        np.datetime64("2024-01-19"),
        "2024-01-19T09:00+09:00",
        "20240119",
        1705622400,
        "1705622400000",
    ],
)
def test_bounds_of_every_kind(since):
    assert read(table_at(DAYS), since=since) == [("2", "9"), ("3", "9")]
    assert read(table_at(DAYS), until=since) == [("0", "9"), ("1", "9")]


def test_small_numbers_are_plain_counts():
    assert read(table_at([5, 45_000, 20240199, 3e7]), time="at", since=6, until=3e7) == INSIDE


@pytest.mark.parametrize("time", ["", "soon", "01/02/2024", "2024-02-30", "45310", "20241301", "20240111093099"])
def test_a_bad_time_is_a_bad_row(tmp_path, time):
    path = write(tmp_path / "edges", f"from,to,date\n1,9,2024-01-11\n2,9,2024-01-12\n3,9,{time}\n4,,2023-01-01\n")
    with pytest.raises(InputError, match=rf"line 4: the time \('date'\) is .*{time}"):
        read(path, **WINDOW)
    planned = plan(path, Reading(skip_bad_rows=True, **WINDOW), "ignore")
    assert rows_of(planned) == INSIDE
    assert [batch.bad_rows for batch in planned.splits[0].batches()] == [1]


@pytest.mark.parametrize(
    ("folder", "time"), [("dt=%F", "dt"), ("dt=%F", None), ("ts=%F 00%%3A00", "TS"), ("year=%Y/month=1/day=%d", "day")]
)
def test_partitions_outside_the_window_are_not_opened(tmp_path, folder, time):
    for i, day in enumerate(DAYS):
        content = f"source,target\n{i},9\n" if i in (1, 2) or time is None else b"PAR1\x15 broken"
        write(tmp_path / day.strftime(folder) / "part-0", content)
    assert read(tmp_path, time=time, **WINDOW) == INSIDE
    assert read(tmp_path, time=time, since="2030-01-01") == []


def test_a_partition_without_a_time_holds_bad_rows(tmp_path):
    write(tmp_path / "dt=__HIVE_DEFAULT_PARTITION__" / "part-0", "source,target\n1,2\n")
    with pytest.raises(InputError, match=r"line 2: the time \('dt'\) is missing"):
        read(tmp_path, time="dt", **WINDOW)


def test_a_window_must_be_whole():
    with pytest.raises(OptionError, match="need --time"):
        read(table_at([1, 2]), **WINDOW)
    with pytest.raises(OptionError, match="must be before"):
        read(table_at(DAYS), since="2024-02-01", until="2024-01-01")


def seconds_at(text, order=None):
    time = times.parse_time(text, order=order)
    return None if time == times.NO_TIME else time / 10**6


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-01 10:20:00 CET",
        "2024-03-01 10:20:00.000 cet",
        "2024-03-01T10:20:00+01:00[Europe/Paris]",
        "2024-03-01T09:20Z[UTC]",
        "2024-03-01T10:20:00[Europe/Paris]",
        "2024-03-01 18:20:00.000 Asia/Tokyo",
        "2024-03-01 10:20:00 +0100 CET",
        "2024-03-01 14:50:00 +0530 IST",
        "2024-03-01 14:50 UTC+5:30",
        "2024-03-01 04:20:00-05",
        "20240301T102000+0100",
        "20240301092000000",
        "01MAR24:09:20:00",
        "2024-03-01_092000 UTC",
        "Mar 1, 2024 1:20:00 AM PST",
        "01 Mar 24 12:20 EAT",
        "Fri Mar  1 04:20:00 EST 2024",
        "Fri Mar 01 09:20:00 +0000 2024",
        "Fri, 01 Mar 2024 09:20:00 GMT",
        "Fri Mar 01 2024 10:20:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_one_moment_in_many_zones(text):
    assert seconds_at(text) == datetime(2024, 3, 1, 9, 20, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("form", ["%F %T %Z", "%FT%T%z[Europe/Berlin]", "%F %T Europe/Berlin"])
@pytest.mark.parametrize("days", [20, 200])
def test_a_column_may_cross_into_summer_time(form, days):
    moments = [datetime(2024, 1, 1, 12, tzinfo=UTC) + timedelta(days=day) for day in range(days)]
    column = pa.array([moment.astimezone(ZoneInfo("Europe/Berlin")).strftime(form) for moment in moments])
    assert times.microseconds(column, calendar=True).tolist() == [moment.timestamp() * 10**6 for moment in moments]


@pytest.mark.parametrize(("zone", "fault"), [("IST", "ambiguous"), ("CST", "ambiguous"), ("Mars/Base", "not known")])
def test_a_zone_that_is_not_clear_is_named(zone, fault):
    text = f"2024-01-11 10:20:00 {zone}"
    with pytest.raises(InputError, match=f"row 1: .* zone {zone} is {fault}"):
        read(table_at([text]), **WINDOW)
    with pytest.raises(OptionError, match=f"zone {zone} is {fault}"):
        read(table_at(DAYS), since=text)


@pytest.mark.parametrize("form", ["%d.%m.%y", "%d/%m/%y %H:%M", "%m/%d/%y", "%d-%m-%y", "%b %d, %y"])
def test_other_rows_show_the_order_of_a_date_with_a_short_year(form):
    assert read(table_at([day.strftime(form) for day in DAYS]), "ignore", **WINDOW) == INSIDE


@pytest.mark.parametrize("form", ["%y.%m.%d", "%y/%m/%d"])
def test_a_short_year_that_may_be_first_is_not_taken_for_the_day(form):
    with pytest.raises(InputError, match="--date-order"):
        read(table_at([day.strftime(form) for day in DAYS]), "ignore", **WINDOW)


@pytest.mark.parametrize("folder", ["date=%F", "date=%Y%m%d", "date=%Y-%m"])
def test_a_column_is_the_time_beside_a_partition_of_its_name(tmp_path, folder):
    for i, day in enumerate(DAYS):
        write(tmp_path / day.strftime(folder) / f"part-{i}", f"source,target,date\n{i},9,{day:%F} 12:00\n")
    assert read(tmp_path, time="date", since="2024-01-10T06:00", until="2024-01-28T06:00") == INSIDE
