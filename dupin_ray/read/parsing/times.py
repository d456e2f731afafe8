"""The time window, and times of every kind as microseconds since 1970 in UTC.

A number may be a date (a Unix time, or digits such as 20240131) or a plain count, such as the step of a simulation. The
flag `calendar` is true for dates, and `are_dates` settles it for a column. A count is kept as that many seconds.

An `order` says how to read `01/02/2024`: "dmy", "mdy", or None if that is not known. A column must have been through
`values.plain`. A value that cannot be read becomes NO_TIME.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Array, Mask, to_numpy
from dupin_ray.base.durations import parse_duration
from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import DAY, EPOCH, HOUR, LEAST_DATE, MILLISECOND, SECOND
from dupin_ray.base.options import DATE_ORDERS, Reading
from dupin_ray.read.parsing import dates, names, values, zones
from dupin_ray.read.parsing.dates import orders_shown as orders_shown

NO_TIME = -(2**63)
FORMS = "ISO 8601 (2024-01-31 or 2024-01-31T09:30:00+01:00) or Unix time"

_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_TIME_WORDS = names.word_set("unix epoch at created month").union(names.TIMES)
_LIKELY_DATES = range(7305 * DAY, 25567 * DAY)  # from 1990 up to 2040
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIT_LIMITS = (10**11, 10**14, 10**17)  # Unix times below these are in seconds, milliseconds and microseconds.
_UNIT_OF_NANOSECONDS = len(_UNIT_LIMITS)  # A unit is numbered by how many of those limits a time reaches.
# Text is cast to the first of these types that fits all its values.
_ARROW_TYPES = (pa.int64(), pa.float64(), pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns"))
_TRIED_FIRST = 16  # Arrow is slow to fail on a whole column, so a type is tried on this many values first.


class _Range(NamedTuple):
    """The numbers from `low` up to, and without, `high`."""

    low: int
    high: int

    def holds(self, numbers: I64) -> Mask:
        return (numbers >= self.low) & (numbers < self.high)


def _dates_of(length: int, first_year: int = 1900) -> _Range:
    """The numbers of `length` digits that begin with a likely year."""
    return _Range(first_year * 10 ** (length - 4), 2100 * 10 ** (length - 4))


# A spreadsheet writes the days of 1982 to 2064 as these numbers. As dates they are refused, not read as seconds.
_SPREADSHEET_DAYS = _Range(30_000, 60_000)
# Dates as digits alone, by their length: down to the month, day, hour, minute, second and millisecond.
_DIGIT_DATES = {length: _dates_of(length) for length in (6, 8, 12, 14, 17)} | {10: _dates_of(10, first_year=1990)}
_TO_THE_HOUR = 10  # the length of a date such as 2024030112, which is also a Unix time in 2034


@dataclass(frozen=True)
class Window:
    """The times that a run keeps: since <= time < until, in microseconds. None leaves a side open."""

    since: int | None
    until: int | None
    order: str | None = None  # of the day and the month in 01/02/2024
    kept: bool = False  # whether the rows carry their times, for a live graph
    dated: bool | None = None  # whether the times are dates and not counts; None until their column has been seen
    has_counts: bool = False  # whether `since` and `until` were read as counts

    @property
    def calendar(self) -> bool:
        """Whether the times are dates, so that 20240131 is one too, and not counts. At first the bounds tell."""
        if self.dated is not None:
            return self.dated
        return not self.has_counts and any(
            bound is not None and abs(bound) >= LEAST_DATE for bound in (self.since, self.until)
        )

    def overlaps(self, earliest: int, latest: int) -> bool:
        """Whether some time from `earliest` to `latest` is inside."""
        return (self.since is None or latest >= self.since) and (self.until is None or earliest < self.until)

    def excludes(self, text: str) -> bool:
        """Whether `text`, the value of a partition, names a period that is wholly outside.

        The whole day or month counts, since the files may have a column of the same name with the exact times.
        """
        start = parse_time(text, self.calendar, self.order)
        if start == NO_TIME:
            return False
        length = _length_of_period(text, start) if self.calendar else 1
        return not self.overlaps(start, start + length - 1)

    def widened(self) -> Window:
        """This window with a day more on each side, which covers any time zone."""
        since = None if self.since is None else self.since - DAY
        until = None if self.until is None else self.until + DAY
        return replace(self, since=since, until=until, dated=self.calendar)

    def may_hold(self, least: object, most: object) -> bool:
        """Whether a column whose values run from `least` to `most` may have a time inside the window.

        The two come from the log of a lake table, which may have cut them to milliseconds.
        """
        # The bounds tell nothing unless the values have the same order as their times, which text need not have.
        if isinstance(least, int | float) and isinstance(most, int | float):
            is_ordered = same_unit(least, most)
        else:
            is_ordered = isinstance(least, date)
        earliest, latest = (parse_time(str(bound), self.calendar) for bound in (least, most))
        if not is_ordered or NO_TIME in (earliest, latest):
            return True
        return self.overlaps(earliest - MILLISECOND, latest + MILLISECOND)

    def select(self, column: pa.Array) -> tuple[I64, Mask, Mask]:
        """Return the times of a plain column, a mask of those inside the window, and a mask of the unreadable ones."""
        times = microseconds(column, self.calendar, self.order)
        bad = times == NO_TIME
        inside = ~bad
        if self.since is not None:
            inside &= times >= self.since
        if self.until is not None:
            inside &= times < self.until
        return times, inside, bad

    def bound(self, name: str, value: object) -> int:
        """Read `value` like the times of the rows, as a date or as a count.

        `name` is the argument that gave it, for the OptionError that a wrong value raises.
        """
        bound = _parse_bound(name, value, self.order, self.calendar)
        if bound >= LEAST_DATE and not self.calendar and not _is_number(value):
            raise OptionError(f"{name} {value!r} is a date, but the times of the rows are counts. Give such a count.")
        return bound


def window_of(reading: Reading, dated: bool | None = None) -> Window | None:
    """The window of `--since` and `--until`, or None if neither is given.

    `dated` says whether the rows' times are dates. Until that is known, bounds that are numbers are read by a guess,
    which serves to skip files.
    """
    if reading.since is None and reading.until is None:
        return None
    calendar = not _seem_to_be_counts(reading) if dated is None else dated
    since, until = (
        None if value is None else _parse_bound(name, value, reading.date_order, calendar)
        for name, value in (("--since", reading.since), ("--until", reading.until))
    )
    if since is not None and until is not None and since >= until:
        raise OptionError(f"--since ({reading.since}) must be before --until ({reading.until}), which is left out.")
    return Window(since, until, reading.date_order, dated=dated, has_counts=not calendar)


def has_written_bound(reading: Reading) -> bool:
    """Whether `--since` or `--until` is given as a date, and not as a number."""
    return any(bound is not None and not _is_number(bound) for bound in (reading.since, reading.until))


def _seem_to_be_counts(reading: Reading) -> bool:
    """Whether the options alone suggest that the bounds are counts."""
    if has_written_bound(reading):
        return False
    if reading.past is not None and reading.past.is_count:
        return True
    bounds = [str(bound) for bound in (reading.since, reading.until) if bound is not None]
    # Six digits are more often a block than a month, and compare rightly with months either way.
    return not any(len(bound) > len("YYYYMM") and are_dates([bound], str(reading.time)) for bound in bounds)


def are_dates(texts: Iterable[str], name: str = "") -> bool:
    """Whether a column of times holds dates, and not counts such as steps or blocks, by its name and some values.

    Numbers are dates if three quarters of the distinct ones can be. But under a name such as `slot` only a Unix time in
    milliseconds or finer is, and one from before 1990 is only under a name such as `timestamp`.
    """
    distinct = {text.strip(values.BLANKS) for text in texts}
    numbers = [text for text in distinct if _is_number(text)]
    if not numbers or sum(map(is_written_date, distinct)) >= len(numbers):
        return True
    words = names.words(name)
    is_named_as_time = bool(_TIME_WORDS.intersection(words))
    if names.COUNTERS.intersection(words) and not is_named_as_time:
        return all(abs(float(text.replace(",", "."))) >= _UNIT_LIMITS[0] for text in numbers)
    least = LEAST_DATE if is_named_as_time else _LIKELY_DATES.start
    return sum(parse_time(text) >= least for text in numbers) >= 0.75 * len(numbers)


def is_likely(time: int) -> bool:
    """Whether a time lies in the years in which transactions are to be expected."""
    return time in _LIKELY_DATES


def _is_number(value: object) -> bool:
    return _NUMBER.fullmatch(str(value).strip(values.BLANKS)) is not None


def length_warning(option: str, value: object, dated: bool) -> str | None:
    """Check that a length, such as that of --history, suits the times: dates need a unit, and counts have none.

    Counts may be seconds since some start. So a unit beside them gives only a warning, which is returned.
    """
    length = parse_duration(option, value, may_be_zero=True, may_be_count=not dated)
    if dated or length.is_count or not length.microseconds or length.unit == "s":
        return None
    return (
        f"The times are counts and not dates, so --{option} {value} was taken as {length.seconds:,.0f} of them, one "
        f"for each second. If they are not seconds, give the length as a plain number, as in --{option} 100"
    )


def spelled(time: int) -> str:
    """A time in ISO 8601, or as a number if it is beyond the calendar."""
    with suppress(OverflowError):
        return (EPOCH + timedelta(microseconds=time)).isoformat()
    return str(time)


def is_written_date(text: str) -> bool:
    """Whether `text` is a whole date such as `31 Jan 2024`, and no mere number. Its zone need not be known."""
    if len(re.findall(r"\d+|[A-Za-z]{3}", text)) < 3:  # A date has a day, a month and a year.
        return False
    return any(parse_time(text, order=order) != NO_TIME or _zone_fault(text, order) for order in DATE_ORDERS)


def why_unread(text: str, order: str | None) -> str:
    """Why `text` is no time, as the end of a sentence, and then the remedy, without a full stop."""
    if fault := _zone_fault(text, order or "dmy"):
        return f"{fault}. Write the zone as an offset, such as +05:30, or as a name, such as Asia/Kolkata"
    if order is None and orders_shown([text]) is not None:
        return "with the day or the month first. Pass --date-order dmy or mdy"
    return f"which is not a time. Write it as {FORMS}"


def parse_time(text: str, calendar: bool = True, order: str | None = None) -> int:
    """The time that `text` names, or NO_TIME."""
    text = text.strip(values.BLANKS)
    if re.fullmatch(r"[-+]?\d{1,18}|1\d{18}", text):  # These fit in 64 bits, and so are read exactly.
        return int(from_numbers(np.array([int(text)]), calendar)[0])
    if _NUMBER.fullmatch(text):
        return int(from_numbers(np.array([float(text.replace(",", "."))]), calendar)[0])
    local, zone = zones.split(dates.as_iso(text, order))
    with suppress(ValueError):
        moment = datetime.fromisoformat(local.upper())
        if not zone:
            return _from_datetime(moment)
        if known := zones.named(zone):
            return _from_datetime(moment.replace(tzinfo=known))
    return NO_TIME


def microseconds(column: pa.Array, calendar: bool, order: str | None = None) -> I64:
    """A plain column as times, with NO_TIME for what is none."""
    kind = column.type
    if pa.types.is_timestamp(kind):
        ticks = to_numpy(column, np.int64)
        rate = _TICKS_A_SECOND[kind.unit]
        times = ticks // (rate // SECOND) if rate > SECOND else ticks * (SECOND // rate)
    elif pa.types.is_date32(kind):
        times = to_numpy(column, np.int32).astype(np.int64) * DAY
    elif pa.types.is_date64(kind):
        times = to_numpy(column, np.int64) * MILLISECOND
    elif pa.types.is_decimal(kind):
        times = from_numbers(values.numbers(column.cast(pa.float64())), calendar)
    elif values.is_numeric(kind):
        times = from_numbers(values.numbers(column), calendar)
    elif values.is_text(kind):
        times = _from_text(column, calendar, order)
    else:
        times = np.full(len(column), NO_TIME)
    missing = values.nulls(column)
    return times if missing is None else np.where(missing, NO_TIME, times)


def same_unit(least: float, most: float) -> bool:
    """Whether all the numbers from `least` to `most` are read alike, so that as times they keep their order."""
    limits = list(_UNIT_LIMITS)  # the numbers at which the way of reading changes
    for span in (_SPREADSHEET_DAYS, *_DIGIT_DATES.values()):
        limits += [span.low, span.high]
    hours = _DIGIT_DATES[_TO_THE_HOUR]  # These are read as dates or as Unix times, depending on the other values.
    if least < 0 or hours.low <= least < hours.high:
        return False
    return not any(least < limit <= most for limit in limits)


def from_numbers(numbers: Array, calendar: bool) -> I64:
    """Read numbers as Unix times, each in the unit that its size shows, from seconds to nanoseconds.

    With `calendar`, 20240131 and 20240131093000 are dates, and a spreadsheet's day such as 45322 is NO_TIME.
    """
    size = np.abs(numbers.astype(np.float64))
    good = size < 2.0**63
    unit = np.searchsorted(np.array(_UNIT_LIMITS, np.float64), size, side="right")
    numbers = np.where(good, numbers, 0)
    whole = numbers.astype(np.int64)
    to_microseconds = np.array([SECOND, MILLISECOND, 1, 1])[unit]  # Nanoseconds are divided instead.
    times = np.where(unit == _UNIT_OF_NANOSECONDS, whole // 1000, whole * to_microseconds)
    if numbers.dtype.kind == "f":
        times += np.rint((numbers - whole) * to_microseconds).astype(np.int64)
    if calendar:
        good &= ~_SPREADSHEET_DAYS.holds(whole)
        _read_digit_dates(whole, times)
    return np.where(good, times, NO_TIME)


def _read_digit_dates(numbers: I64, times: I64) -> None:
    """Overwrite `times` where `numbers` has a date such as 20240131. A false one such as 20241345 gives NO_TIME."""
    if not len(numbers):
        return
    least, most = numbers.min(), numbers.max()
    for length, span in _DIGIT_DATES.items():
        if most < span.low or least >= span.high:
            continue
        in_span = span.holds(numbers)
        found = _from_digits(numbers[in_span], length)
        # Numbers of ten digits stay Unix times if most of them are no dates.
        are_unix_times = length == _TO_THE_HOUR and 2 * np.count_nonzero(found == NO_TIME) > len(found)
        if not are_unix_times:
            times[in_span] = found


def _from_digits(numbers: I64, length: int) -> I64:
    """Read numbers that are the first `length` digits of YYYYMMDDhhmmssSSS, with NO_TIME for an impossible date."""
    if length == 6:
        numbers = numbers * 100 + 1  # A month stands for its first day.
        length = 8
    # Zeros fill each number up to all 17 digits. Without the last three, `digits` is YYYYMMDDhhmmss.
    digits, millisecond = np.divmod(numbers * 10 ** (17 - length), 1000)
    year = digits // 10**10
    month, day, hour, minute, second = (digits // 10**power % 100 for power in (8, 6, 4, 2, 0))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    is_in_month = days.astype("datetime64[M]") == months
    good = (month >= 1) & (month <= 12) & is_in_month & (hour < 24) & (minute < 60) & (second <= 60)
    seconds = (hour * 60 + minute) * 60 + second
    return np.where(good, days.astype(np.int64) * DAY + seconds * SECOND + millisecond * MILLISECOND, NO_TIME)


def _parse_bound(name: str, value: object, order: str | None, calendar: bool) -> int:
    """The time in microseconds that the option `name` gives. A value that is no time raises OptionError."""
    if isinstance(value, datetime):
        return _from_datetime(value)
    is_readable = isinstance(value, str | Real | date | np.datetime64)
    time = parse_time(str(value), calendar, order) if is_readable else NO_TIME
    if time == NO_TIME:
        if _zone_fault(str(value), order):
            raise OptionError(f"{name} is {value!r}, {why_unread(str(value), order)}.")
        raise OptionError(f"{name} {value!r} is not a time. Use {FORMS}.")
    return time


def _length_of_period(text: str, start: int) -> int:
    """The microseconds in the month, day or hour that `text` names, which begins at `start`. An instant has 1."""
    if re.fullmatch(r"\d{4}[-/.]?\d\d", text):  # 2024-01
        first_day = np.datetime64(start, "us").astype("datetime64[M]")
        return int((first_day + np.timedelta64(1, "M")).astype("datetime64[us]").astype(np.int64)) - start
    if re.fullmatch(r"\d{4}-?\d\d-?\d\d[-T _]?\d\d", text):  # 2024-01-31T09
        return HOUR
    return DAY if start % DAY == 0 and ":" not in text else 1


def _zone_fault(text: str, order: str | None) -> str | None:
    """Why the zone at the end of `text` is not taken, as the end of a sentence. None if the zone is not at fault."""
    _, zone = zones.split(dates.as_iso(text.strip(values.BLANKS), order))
    return zones.fault(zone)


def _from_datetime(moment: datetime) -> int:
    """Microseconds since 1970. A time without a zone is taken to be in UTC."""
    zoned = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (zoned - EPOCH) // timedelta(microseconds=1)


def _from_text(column: pa.Array, calendar: bool, order: str | None) -> I64:
    """A column of text as times. Arrow reads the column if it can, and else Python parses each distinct value."""
    typed = _cast_by_arrow(column)
    if typed is None:
        typed = _cast_with_shared_zone(column)
    if typed is not None:
        return microseconds(typed, calendar)
    return values.map_distinct(column, lambda text: parse_time(text, calendar, order), NO_TIME, np.int64)


def _cast_by_arrow(column: pa.Array, kinds: Iterable[pa.DataType] = _ARROW_TYPES) -> pa.Array | None:
    """Cast text to the first of `kinds` in which Arrow can read all of it, or return None."""
    for kind in kinds:
        with suppress(pa.ArrowInvalid):
            column[:_TRIED_FIRST].cast(kind)
            return column.cast(kind)
    return None


def _cast_with_shared_zone(column: pa.Array) -> pa.Array | None:
    """Cast ISO times to timestamps, where they end in the same zone as the first. None if Arrow still cannot.

    An abbreviation such as ` CET` is replaced by its offset. A name such as `[Europe/Paris]` follows an offset, and is
    dropped.
    """
    first = values.value_at(column, 0)
    if not isinstance(first, str):
        return None
    ending = re.search(r"(?: (?P<abbreviation>[A-Z]{3,4})|\[[\w/]+\])$", first)
    if ending is None:
        return None
    offset = ""
    if ending["abbreviation"]:
        zone = zones.named(ending["abbreviation"])
        if zone is None:
            return None
        offset = f"{datetime(2000, 1, 1, tzinfo=zone):%z}"
    import pyarrow.compute as pc

    return _cast_by_arrow(pc.replace_substring(column, ending[0], offset), [pa.timestamp("us", "UTC")])
