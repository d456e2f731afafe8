"""The time window, and times of every kind as microseconds since 1970 in UTC."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from numbers import Real

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Array, Mask, to_numpy
from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import DATE_ORDERS, Reading
from dupin_ray.read.table import values

NO_TIME = -(2**63)
DAY = 86_400_000_000
FORMS = "ISO 8601 (2024-01-31 or 2024-01-31T09:30:00+01:00) or Unix time"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIT_LIMITS = (10**11, 10**14, 10**17)  # Unix times below these are in seconds, milliseconds and microseconds
_SERIALS = (30_000, 60_000)  # a spreadsheet's day numbers for 1982 to 2064, which are not seconds into 1970
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPELLED = (
    re.compile(r"(?:[A-Za-z]+, )?(?P<d>\d\d?)[ /-]?(?P<m>[A-Za-z]{3})[A-Za-z]*\.?[ /-]?(?P<y>\d{4}|\d\d\b),?"),
    re.compile(r"(?:[A-Za-z]+, )?(?P<m>[A-Za-z]{3})[A-Za-z]*\.? (?P<d>\d\d?),? (?P<y>\d{4}),?"),
)
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d\d?)(?:[-/.](?P<d>\d\d?))?(?![\d/.])")
_DOTTED = re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})")
_SLASHED = re.compile(r"\s*(\d\d?)[/-](\d\d?)[/-](\d{4}|\d\d)\b,?")
_CLOCK = re.compile(r"(?<=-\d\d)[ T:]+(\d\d?)[:.](\d\d)(?:[:.](\d\d))?([.,]\d+)?\s*(?:([AP])\.?M\b\.?)?")
_HOURS = (1990 * 10**6, 2100 * 10**6)  # 2024030112 is also a Unix time, in 2034
# Dates as digits alone, down to the hour, month, day, minute and second: what pads them to 14 digits, and their range.
_DIGITS = [(10**4, *_HOURS), *((10**n, 1900 * 10 ** (10 - n), 2100 * 10 ** (10 - n)) for n in (8, 6, 2, 0))]


@dataclass(frozen=True)
class Window:
    """since <= time < until, in microseconds."""

    since: int | None
    until: int | None
    order: str | None = None  # of the day and the month in 01/02/2024
    kept: bool = False  # whether the rows carry their times, for a live graph
    dated: bool | None = None  # `calendar`, where the times have shown it
    latest: int | None = None  # a time after this is a bad one

    @property
    def calendar(self) -> bool:
        """Whether the bounds are dates, so that 20240131 is one too, rather than small counts of seconds."""
        if self.dated is not None:
            return self.dated
        return any(bound is not None and abs(bound) >= 10**14 for bound in (self.since, self.until))

    def overlaps(self, earliest: int, latest: int) -> bool:
        """Whether some time from `earliest` to `latest` is inside."""
        return (self.since is None or latest >= self.since) and (self.until is None or earliest < self.until)

    def excludes(self, text: str) -> bool:
        """Whether `text` is a time, and outside."""
        return (time := parse_time(text, self.calendar, self.order)) != NO_TIME and not self.overlaps(time, time)

    def may_hold(self, least: object, most: object) -> bool:
        """Whether a column with these bounds, which a log may have cut to milliseconds, may have a time inside."""
        if isinstance(least, int | float) and isinstance(most, int | float):
            ordered = same_unit(least, most)
        else:
            ordered = isinstance(least, date)
        earliest, latest = (parse_time(str(bound), self.calendar) for bound in (least, most))
        return not ordered or NO_TIME in (earliest, latest) or self.overlaps(earliest - 1000, latest + 1000)

    def select(self, column: pa.Array) -> tuple[I64, Mask, Mask]:
        """The times of a plain column, which of them are inside, and which are bad."""
        times = microseconds(column, self.calendar, self.order)
        bad = times == NO_TIME if self.latest is None else (times == NO_TIME) | (times > self.latest)
        inside = ~bad
        if self.since is not None:
            inside &= times >= self.since
        if self.until is not None:
            inside &= times < self.until
        return times, inside, bad

    def bound(self, name: str, value: object) -> int:
        """The time that an argument names, read like the times of the rows."""
        is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(value)) is not None
        if not self.calendar and is_number and (time := parse_time(str(value), False)) != NO_TIME:
            return time
        if (bound := _bound(name, value, self.order)) is None:
            raise OptionError(f"{name} None is not a time. Use {FORMS}.")
        if not self.calendar and bound >= 10**14:
            raise OptionError(f"{name} {value!r} is a date, but the times of the rows are counts. Give such a count.")
        return bound


def are_dates(texts: Iterable[str]) -> bool:
    """Whether times are dates, Unix times among them, rather than counts such as steps or blocks."""
    dates = [parse_time(text) >= 10**14 for text in texts if parse_time(text, False) != NO_TIME]
    return 4 * sum(dates) >= 3 * len(dates)


def spelled(time: int) -> str:
    with suppress(OverflowError):
        return (_EPOCH + timedelta(microseconds=time)).isoformat()
    return str(time)


def window_of(reading: Reading) -> Window | None:
    """The window of `--since` and `--until`, or None if neither is given."""
    if reading.since is None and reading.until is None:
        return None
    since, until = (_bound(f"--{name}", getattr(reading, name), reading.date_order) for name in ("since", "until"))
    if since is not None and until is not None and since >= until:
        raise OptionError(f"--since ({reading.since}) must be before --until ({reading.until}), which is left out.")
    return Window(since, until, reading.date_order)


def orders_shown(texts: Iterable[str]) -> set[str] | None:
    """The orders that dates such as 13/02/2024 prove, or None if there is no date of that form."""
    dates = [(int(date[1]), int(date[2]), date[3]) for text in texts if (date := _SLASHED.match(text))]
    proofs = {"dmy" if a > 12 else "mdy" for a, b, year in dates if min(a, b) <= 12 < max(a, b) < 32 and len(year) == 4}
    return proofs if dates else None


def is_spelled(text: str) -> bool:
    """Whether `text` is a whole date, and no mere number."""
    return len(re.findall(r"\d+|[A-Za-z]{3}", text)) > 2 and any(
        parse_time(text, True, o) != NO_TIME for o in DATE_ORDERS
    )


def parse_time(text: str, calendar: bool = True, order: str | None = None) -> int:
    """The time that `text` names, or NO_TIME."""
    text = text.strip(values.BLANKS)
    if re.fullmatch(r"[-+]?\d{1,18}|1\d{18}", text):
        return int(from_numbers(np.array([int(text)]), calendar)[0])
    if re.fullmatch(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", text):
        return int(from_numbers(np.array([float(text.replace(",", "."))]), calendar)[0])
    text = _CLOCK.sub(_iso_clock, _iso_date(text, order).upper(), count=1)
    text = re.sub(r"\s*(UTC|GMT|Z)$", "Z", text)
    text = re.sub(r"(?<=\d)\s*(?:UTC|GMT)?(?=[-+]\d)", "", text)
    with suppress(ValueError):
        return _from_datetime(datetime.fromisoformat(text))
    return NO_TIME


def _iso_date(text: str, order: str | None) -> str:
    if date := _YEAR_FIRST.match(text) or _DOTTED.match(text):
        year, month, day = date["y"], date["m"], date["d"] or "1"
    elif (date := _SPELLED[0].match(text) or _SPELLED[1].match(text)) and date["m"].lower() in _MONTHS:
        year, month, day = date["y"], str(_MONTHS.index(date["m"].lower()) + 1), date["d"]
    elif order and (date := _SLASHED.match(text)):
        year, month, day = date[3], date[order.index("m") + 1], date[order.index("d") + 1]
    else:
        return text
    century = "" if len(year) == 4 else "20" if year < "69" else "19"
    return f"{century}{year}-{month:0>2}-{day:0>2}{text[date.end() :]}"


def _iso_clock(clock: re.Match[str]) -> str:
    hour = int(clock[1]) % 12 + 12 * (clock[5] == "P") if clock[5] and int(clock[1]) <= 12 else int(clock[1])
    return f"T{hour:02}:{clock[2]}:{clock[3] or '00'}{clock[4] or ''}"


def microseconds(column: pa.Array, calendar: bool, order: str | None = None) -> I64:
    """A plain column as times, with NO_TIME for what is none."""
    kind = column.type
    if pa.types.is_timestamp(kind):
        ticks, rate = to_numpy(column, np.int64), _TICKS[kind.unit]
        times = ticks // 1000 if rate > 10**6 else ticks * (10**6 // rate)
    elif pa.types.is_date32(kind):
        times = to_numpy(column, np.int32).astype(np.int64) * DAY
    elif pa.types.is_date64(kind):
        times = to_numpy(column, np.int64) * 1000
    elif values.is_numeric(kind):
        times = from_numbers(
            values.numbers(column.cast(pa.float64()) if pa.types.is_decimal(kind) else column), calendar
        )
    elif values.is_text(kind):
        times = _from_text(column, calendar, order)
    else:
        times = np.full(len(column), NO_TIME)
    missing = values.nulls(column)
    return times if missing is None else np.where(missing, NO_TIME, times)


def same_unit(least: float, most: float) -> bool:
    """Whether all the Unix times from `least` to `most` are read alike, so that they keep their order."""
    edges = (*_SERIALS, *(edge for _, *span in _DIGITS for edge in span), *_UNIT_LIMITS)
    return least >= 0 and not any(least < edge <= most for edge in edges) and not _HOURS[0] <= least < _HOURS[1]


def _bound(name: str, value: object, order: str | None) -> int | None:
    if value is None:
        return None
    if isinstance(value, datetime):
        return _from_datetime(value)
    if re.fullmatch(r"\d{6}(\.0)?", str(value)):  # a count, such as a block, even if it spells a month
        return int(float(str(value))) * 10**6
    known = isinstance(value, str | Real | date | np.datetime64)
    if not known or (time := parse_time(str(value), True, order)) == NO_TIME:
        raise OptionError(f"{name} {value!r} is not a time. Use {FORMS}.")
    return time


def _from_datetime(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // timedelta(microseconds=1)


def _from_text(column: pa.Array, calendar: bool, order: str | None) -> I64:
    # Arrow is slow to fail on a whole column, so each type is tried on a few values first.
    for kind in (pa.int64(), pa.float64(), pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns")):
        with suppress(pa.ArrowInvalid):
            column[:16].cast(kind)
            return microseconds(column.cast(kind), calendar)
    return values.map_distinct(column, lambda text: parse_time(text, calendar, order), NO_TIME, np.int64)


def from_numbers(numbers: Array, calendar: bool) -> I64:
    """Unix times in the unit that their size shows, and dates written as 20240131 or 20240131093000."""
    size = np.abs(numbers.astype(np.float64))
    good = size < 2.0**63
    unit = np.searchsorted(np.array(_UNIT_LIMITS, np.float64), size, side="right")
    numbers = np.where(good, numbers, 0)
    whole = numbers.astype(np.int64)
    factor = np.array([10**6, 10**3, 1, 1])[unit]
    times = np.where(unit == 3, whole // 1000, whole * factor)
    if numbers.dtype.kind == "f":
        times += np.rint((numbers - whole) * factor).astype(np.int64)
    if calendar:
        good &= (whole < _SERIALS[0]) | (whole >= _SERIALS[1])
    for scale, low, high in _DIGITS if calendar else ():
        if (compact := (whole >= low) & (whole < high)).any():
            dates = _from_digits(whole[compact] * scale + 10**6 * (scale > 10**6))
            if low != _HOURS[0] or 2 * (dates != NO_TIME).sum() >= len(dates):
                times[compact] = dates
    return np.where(good, times, NO_TIME)


def _from_digits(digits: I64) -> I64:
    month, day, hour, minute, second = (digits // 10**power % 100 for power in (8, 6, 4, 2, 0))
    months = ((digits // 10**10 - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    good = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months) & (hour < 24) & (minute < 60)
    return np.where(good, days.astype(np.int64) * DAY + ((hour * 60 + minute) * 60 + second) * 10**6, NO_TIME)
