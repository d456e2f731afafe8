"""This module notices a time that is spread over several columns, and writes the --column that joins them.

The parts are a date, a clock and a zone. A date may itself be a year, a month and a day, and a clock an hour and a
minute.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import pyarrow as pa

from dupin_ray.base.moments import DAY, LEAST_DATE
from dupin_ray.read.choosing import clauses
from dupin_ray.read.choosing.choice import MAX_LISTED
from dupin_ray.read.parsing import dates, names, times, zones
from dupin_ray.read.table.input_table import Column, InputTable
from dupin_ray.read.table.samples import first_texts

_CLOCK = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d([.,]\d+)?)?( ?[AP]M)?(?P<zone> ?(Z|UTC|[-+][\d:]+))?", re.I)
_DIGIT_CLOCKS = {4: re.compile(r"([01]\d|2[0-3])[0-5]\d"), 6: re.compile(r"([01]\d|2[0-3])([0-5]\d){2}")}
_CLOCK_WORDS = names.word_set("time tm hhmm hhmmss")
_LENGTHS = names.word_set("duration elapsed length wait processing response opening closing")  # These are no clocks.
_ZONE_WORDS = names.word_set("zone timezone tz")
_IN_UTC = names.word_set("utc gmt")
# For each field of a time that may have a column of its own: the words that name it, and the values that it may have.
_FIELDS = {
    "year": (names.word_set("year yr yyyy"), range(1900, 2100)),
    "month": (names.word_set("month mon mm"), range(1, 13)),
    "day": (names.word_set("day dd"), range(1, 32)),
    "hour": (names.word_set("hour hr hh"), range(24)),
    "minute": (names.word_set("minute min"), range(60)),
    "second": (names.word_set("second sec"), range(60)),
}
_BESIDE_A_FIELD = names.ROWS | _IN_UTC | names.word_set("date time created local of day")  # as in `hour_of_day`


class _Part(NamedTuple):
    """A date, a clock or a zone."""

    columns: list[Column]
    sql: str | None  # what gives it as text, or None if that is not known


class SpreadTime(NamedTuple):
    """What a time column lacks that other columns have."""

    lacks_date: bool  # or a part of it, such as the century
    lacks_zone: bool
    fault: str  # a whole sentence
    remedy: str  # It ends with the flags to paste, where they are known.

    @property
    def advice(self) -> str:
        return f"{self.fault} {self.remedy}"


def spread_time(table: InputTable, time: Column, taken: Collection[Column]) -> SpreadTime | None:
    """Say which columns, other than the `taken` ones, hold more of each row's time than `time` does, if any."""
    if time in table.computed.values():
        return None
    search = _Search(table, time, taken)
    texts = search.texts(time)
    if _lack_century(texts):
        fault = f"The time ({table.title(time)}) holds numbers such as {texts[0]}, which are no likely Unix times."
        option = clauses.column_option(table.key(time), f"'20' || {search.name(time)}")
        return SpreadTime(True, False, fault, f"If they are dates with two digits for the year, pass {option}")
    date: _Part | None
    if _are_dates(texts):
        has_clock = not _are_days(texts)
        date = _Part([time], search.name(time) if has_clock else search.day_sql(time))
        clock = None if has_clock else search.clock()
    else:
        date, clock = search.date(), search.clock()
        is_a_part = time in [*(date.columns if date else ()), *(clock.columns if clock else ())]
        if date is None or not is_a_part or isinstance(time, str):  # A partition is read with those above it.
            return None
        has_clock = False
    zone = search.zone([*date.columns, *(clock.columns if clock else ())]) if has_clock or clock else None
    parts = {"date": date, "time of day": clock, "zone": zone}
    lacking = {
        what: [column for column in part.columns if column != time] for what, part in parts.items() if part is not None
    }
    lacking = {what: columns for what, columns in lacking.items() if columns}
    if not lacking:
        return None
    listed = ", and ".join(
        f"the {what} in {' and '.join(map(table.title, columns))}" for what, columns in lacking.items()
    )
    remedy = _remedy(table.key(time), [part for part in parts.values() if part])
    if clock and not zone and all(isinstance(column, str) for column in [*date.columns, *clock.columns]):
        remedy = f"To read both partitions, pass --time {clock.columns[0]}"
    fault = f"The time ({table.title(time)}) is read without {listed}."
    return SpreadTime("date" in lacking, "zone" in lacking, fault, remedy)


def _remedy(time: str | int, parts: Sequence[_Part]) -> str:
    """The sentence that ends with the options which replace the column `time` with all its parts."""
    known = [part.sql for part in parts if part.sql]
    if len(known) < len(parts):
        return "If its times are not in UTC, convert them with --column."
    joined = " || ' ' || ".join(known)
    called = time if isinstance(time, str) else clauses.name(time)
    return f"If they belong together, pass {clauses.column_option(time, joined)} --time {shlex.quote(called)}"


class _Search:
    """Looks for the parts of a time among the columns of a table. Those named most like `time` are tried first."""

    def __init__(self, table: InputTable, time: Column, taken: Collection[Column]) -> None:
        self._table = table
        everything: list[Column] = [*range(min(table.width, MAX_LISTED)), *table.path_columns()]
        others = [column for column in everything if column not in taken and column != time]
        others.sort(key=lambda column: -len(self._table.words(column) & self._table.words(time)))
        self._columns = [time, *others]

    def texts(self, column: Column) -> list[str]:
        return [text for text in first_texts(self._table, column) if text]

    def name(self, column: Column) -> str:
        return clauses.name(self._table.key(column))

    def date(self) -> _Part | None:
        """A column of days, or else those of the year, the month and the day."""
        column = self._first(lambda column: _are_dates(texts := self.texts(column)) and _are_days(texts))
        if column is not None:
            return _Part([column], self.day_sql(column))
        fields = self._fields("year", "month", "day")
        return _Part(fields, " || '-' || ".join(map(self.name, fields))) if len(fields) == 3 else None

    def day_sql(self, column: Column) -> str:
        """The SQL for a column of days, without the midnight that they may be written with."""
        if isinstance(column, int) and pa.types.is_timestamp(self._table.type_of(column)):
            return f"{self.name(column)}::date"
        if any(":" in text for text in self.texts(column)):
            return f"regexp_replace({self.name(column)}, '[T ][0-9]+:.*', '')"
        return self.name(column)

    def clock(self) -> _Part | None:
        """A column of times of day, or else those of the hour and of any finer fields."""
        for column in self._columns:
            words = self._table.words(column)
            if words & _LENGTHS or not (texts := self._texts_if_telling(column, _CLOCK_WORDS)):
                continue
            if all(map(_CLOCK.fullmatch, texts)):
                return _Part([column], self.name(column))
            width = 4 if max(map(len, texts)) <= 4 else 6
            are_digits = all(_DIGIT_CLOCKS[width].fullmatch(text.zfill(width)) for text in texts)
            if words & _CLOCK_WORDS and are_digits and max(map(len, texts)) > 2:
                return _Part([column], f"lpad({self.name(column)}::text, {width}, '0')")
        fields = self._fields("hour", "minute", "second")
        padded = [f"lpad({self.name(column)}::text, 2, '0')" for column in fields]
        minutes = " || ':00'" if len(fields) == 1 else ""
        return _Part(fields, " || ':' || ".join(padded) + minutes) if fields else None

    def zone(self, local: Sequence[Column]) -> _Part | None:
        """A column of zones other than UTC, unless the columns of the `local` time show their own."""
        if any(self._table.words(column) & _IN_UTC or any(map(_has_zone, self.texts(column))) for column in local):
            return None
        for column in self._columns:
            words = self._table.words(column)
            is_offset = "offset" in words and bool(words & (_IN_UTC | _ZONE_WORDS))
            is_named = is_offset or bool(words & _ZONE_WORDS - {"zone"}) or {"time", "zone"} <= words
            distinct = set(self._texts_if_telling(column, _ZONE_WORDS | {"offset"}))
            if column in local or all(map(_is_utc, distinct)):
                continue
            are_zones = all(zones.named(text) and not re.fullmatch(r"[-+]?\d{1,3}", text) for text in distinct)
            if are_zones and (is_named or "zone" in words or all("/" in text for text in distinct)):
                return _Part([column], self.name(column))
            if is_named:
                return _Part([column], None)
        return None

    def _fields(self, *wanted: str) -> list[Column]:
        """The columns of the `wanted` fields in their order, as far as there is one for each."""
        found = []
        for field in wanted:
            column = self._first(lambda column, field=field: self._holds_field(column, field))
            if column is None:
                break
            found.append(column)
        return found

    def _holds_field(self, column: Column, field: str) -> bool:
        own_words, numbers = _FIELDS[field]
        words = self._table.words(column)
        if not words & own_words or not words <= own_words | _BESIDE_A_FIELD:
            return False
        texts = self.texts(column)
        return bool(texts) and all(text.isdecimal() and int(text) in numbers for text in texts)

    def _texts_if_telling(self, column: Column, words: Collection[str]) -> list[str]:
        """The column's values, unless it is named with none of `words` and its type rules out a clock or a zone."""
        if isinstance(column, str) or self._table.words(column).intersection(words):
            return self.texts(column)
        may_hold_one = self._table.has_text(column) or pa.types.is_time(self._table.type_of(column))
        return self.texts(column) if may_hold_one else []

    def _first(self, fits: Callable[..., bool]) -> Column | None:
        return next(filter(fits, self._columns), None)


def _are_dates(texts: Sequence[str]) -> bool:
    """Whether there are values, and all are written dates or digits such as 20240131. A Unix time lacks no part."""
    return bool(texts) and all(times.is_written_date(text) or _is_day_in_digits(text) for text in texts)


def _lack_century(texts: Sequence[str]) -> bool:
    """Whether there are values, and all are like 240131093000, which as a Unix time would be in 1977."""
    return bool(texts) and all(
        re.fullmatch(r"\d{10}|\d{12}|\d{15}", text)
        and not times.is_likely(times.parse_time(text))
        and times.is_likely(times.parse_time(f"20{text}"))
        for text in texts
    )


def _is_day_in_digits(text: str) -> bool:
    return re.fullmatch(r"\d{8}", text) is not None and times.parse_time(text) >= LEAST_DATE


def _are_days(texts: Sequence[str]) -> bool:
    """Whether all of some dates are at midnight, in whichever order of the day and the month they can be read."""
    moments = (max(times.parse_time(text, order="dmy"), times.parse_time(text, order="mdy")) for text in texts)
    return all(moment % DAY == 0 for moment in moments)


def _has_zone(text: str) -> bool:
    """Whether a time of day ends with its zone."""
    if clock := _CLOCK.fullmatch(text):
        return bool(clock["zone"])
    return bool(zones.split(dates.as_iso(text, "dmy"))[1])


def _is_utc(text: str) -> bool:
    zone = zones.named(text)
    if zone is None:
        return text == "0"
    return all(zone.utcoffset(datetime(2024, month, 1)) == timedelta(0) for month in (1, 7))
