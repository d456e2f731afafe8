"""The time window, and times of every kind as microseconds since 1970 in UTC."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from numbers import Real

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Array, Mask, to_numpy
from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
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
    re.compile(r"(?:[A-Za-z]+, )?(?P<d>\d\d?)[ -](?P<m>[A-Za-z]{3})[A-Za-z]*\.?[ -](?P<y>\d{4}),?"),
    re.compile(r"(?:[A-Za-z]+, )?(?P<m>[A-Za-z]{3})[A-Za-z]*\.? (?P<d>\d\d?),? (?P<y>\d{4}),?"),
)
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d\d?)(?:[-/.](?P<d>\d\d?))?(?![\d/.])")
_DOTTED = re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})")


@dataclass(frozen=True)
class Window:
    """since <= time < until, in microseconds."""

    since: int | None
    until: int | None

    @property
    def calendar(self) -> bool:
        """Whether the bounds are dates, so that 20240131 is one too, rather than small counts of seconds."""
        return any(bound is not None and abs(bound) >= 10**14 for bound in (self.since, self.until))

    def overlaps(self, earliest: int, latest: int) -> bool:
        """Whether some time from `earliest` to `latest` is inside."""
        return (self.since is None or latest >= self.since) and (self.until is None or earliest < self.until)

    def excludes(self, text: str) -> bool:
        """Whether `text` is a time, and outside."""
        return (time := parse_time(text, self.calendar)) != NO_TIME and not self.overlaps(time, time)

    def select(self, column: pa.Array) -> tuple[Mask, Mask]:
        """Which times of a plain column are inside, and which are no times."""
        times = microseconds(column, self.calendar)
        bad = times == NO_TIME
        inside = ~bad
        if self.since is not None:
            inside &= times >= self.since
        if self.until is not None:
            inside &= times < self.until
        return inside, bad


def window_of(reading: Reading) -> Window | None:
    """The window of `--since` and `--until`, or None if neither is given."""
    if reading.since is None and reading.until is None:
        return None
    since, until = _bound("since", reading.since), _bound("until", reading.until)
    if since is not None and until is not None and since >= until:
        raise OptionError(f"--since ({reading.since}) must be before --until ({reading.until}), which is left out.")
    return Window(since, until)


def parse_time(text: str, calendar: bool = True) -> int:
    """The time that `text` names, or NO_TIME."""
    text = text.strip(values.BLANKS)
    if re.fullmatch(r"[-+]?\d{1,18}|1\d{18}", text):
        return int(from_numbers(np.array([int(text)]), calendar)[0])
    if re.fullmatch(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", text):
        return int(from_numbers(np.array([float(text.replace(",", "."))]), calendar)[0])
    if day := _YEAR_FIRST.match(text) or _DOTTED.match(text):
        text = f"{day['y']}-{day['m']:0>2}-{day['d'] or 1:0>2}{text[day.end() :]}"
    elif (day := _SPELLED[0].match(text) or _SPELLED[1].match(text)) and day["m"].lower() in _MONTHS:
        text = f"{day['y']}-{_MONTHS.index(day['m'].lower()) + 1:02}-{day['d']:0>2}{text[day.end() :]}"
    text = re.sub(r"\s*(UTC|GMT|Z)$", "Z", text.upper())
    text = re.sub(r"(?<=\d)\s+(?=[-+]\d)", "", re.sub(r"[ T]+(\d:)", r"T0\1", text))
    with suppress(ValueError):
        return _from_datetime(datetime.fromisoformat(text))
    return NO_TIME


def microseconds(column: pa.Array, calendar: bool) -> I64:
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
        times = _from_text(column, calendar)
    else:
        times = np.full(len(column), NO_TIME)
    missing = values.nulls(column)
    return times if missing is None else np.where(missing, NO_TIME, times)


def same_unit(least: float, most: float) -> bool:
    """Whether all the Unix times from `least` to `most` are read alike, so that they keep their order."""
    edges = (*_SERIALS, 19000101, 21000101, 19000101 * 10**6, 21000101 * 10**6, *_UNIT_LIMITS)
    return least >= 0 and not any(least < edge <= most for edge in edges)


def _bound(name: str, value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, datetime):
        return _from_datetime(value)
    known = isinstance(value, str | Real | date | np.datetime64)
    if not known or (time := parse_time(str(value))) == NO_TIME:
        raise OptionError(f"--{name} {value!r} is not a time. Use {FORMS}.")
    return time


def _from_datetime(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // timedelta(microseconds=1)


def _from_text(column: pa.Array, calendar: bool) -> I64:
    # Arrow is slow to fail on a whole column, so each type is tried on a few values first.
    for kind in (pa.int64(), pa.float64(), pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns")):
        with suppress(pa.ArrowInvalid):
            column[:16].cast(kind)
            return microseconds(column.cast(kind), calendar)
    return values.map_distinct(column, lambda text: parse_time(text, calendar), NO_TIME, np.int64)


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
    for scale in (1, 10**6) if calendar else ():
        compact = (whole >= 19000101 * scale) & (whole < 21000101 * scale)
        if compact.any():
            times[compact] = _from_digits(whole[compact] * (10**6 // scale))
    return np.where(good, times, NO_TIME)


def _from_digits(digits: I64) -> I64:
    month, day, hour, minute, second = (digits // 10**power % 100 for power in (8, 6, 4, 2, 0))
    months = ((digits // 10**10 - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    good = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months) & (hour < 24) & (minute < 60)
    return np.where(good, days.astype(np.int64) * DAY + ((hour * 60 + minute) * 60 + second) * 10**6, NO_TIME)
