"""Dates and clock times as people and programs spell them, rewritten as ISO 8601.

For example, `Jan 31, 2024 9:30 PM` becomes `2024-01-31T21:30:00`. An `order` is that of --date-order: in `01/02/2024`,
"dmy" has the day first, and "mdy" the month.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = r"(?:[A-Za-z]+, |(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]* )?"
_MONTH = r"(?P<month>[A-Za-z]{3})[A-Za-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d\b)"

_WITH_MONTH_IN_WORDS = (
    re.compile(rf"{_WEEKDAY}(?P<day>\d\d?)[ /-]?{_MONTH}[ /-]?{_YEAR},?"),  # 31 Jan 2024
    re.compile(rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?),? (?!\d\d:){_YEAR},?"),  # Jan 31, 2024
)
# Java's Date and the `date` command write: Wed Jan 31 09:30:00 CET 2024
_YEAR_AFTER_CLOCK = re.compile(r"([A-Za-z]{3} [A-Za-z]{3}) +(\d\d?) (\d\d?:\d\d.*) (\d{4})")
# This matches 2024/1/31, and a month such as 2024-01.
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?(?![\d/.])")
_DOTTED = re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4}),?")  # 31.1.2024
# 1/2/2024, 1-2-24 and 01.02.24 do not show whether the day or the month is first. With dots, each field must have two
# digits, unlike a version such as 1.2.24.
_EITHER_ORDER = re.compile(
    r"\s*(?=\d\d?[/-]\d\d?[/-]|\d\d\.\d\d\.\d\d(?![\d.]))"
    r"(?P<first>\d\d?)(?P<separator>[/.-])(?P<second>\d\d?)[/.-](?P<year>\d{4}|\d\d)\b,?"
)
# This matches a clock time such as 9:30 PM or 21.30.05, after a date that has been rewritten as ISO 8601.
_CLOCK = re.compile(
    r"(?<=-\d\d)[ T:]+(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d))?(?P<fraction>[.,]\d+)?"
    r"(?:\s*(?P<am_or_pm>[AP])\.?M\b\.?)?",
    re.IGNORECASE,
)
_FIRST_OLD_YEAR = 69  # As in POSIX, 68 is 2068 and 69 is 1969.


def as_iso(text: str, order: str | None) -> str:
    """Rewrite the date and the clock time at the start of `text`. A zone after them is left as it is.

    `order` is "dmy" or "mdy". Without it, a date that could be read both ways is left as it is too.
    """
    if late_year := _YEAR_AFTER_CLOCK.fullmatch(text):
        month, day, clock, year = late_year.groups()
        text = f"{month} {day} {year} {clock}"
    return _CLOCK.sub(_iso_clock, _iso_date(text, order), count=1)


def orders_shown(texts: Iterable[str]) -> set[str] | None:
    """The orders that the dates among `texts` prove, as 13/02/2024 proves "dmy".

    The set is empty if dates need an order but none proves one. Returns None if no date needs an order.
    """
    dates = [date for text in texts if (date := _EITHER_ORDER.match(text))]
    if not dates:
        return None
    # 13/02/24 could also be a day of 2013. But days change more often than years do.
    year_is_last = len({date["first"] for date in dates}) > len({date["year"] for date in dates})
    orders = set()
    for date in dates:
        first, second = int(date["first"]), int(date["second"])
        first_is_no_year = year_is_last or len(date["year"]) == 4
        # No country puts the month first and writes dots.
        first_is_no_month = first > 12 or date["separator"] == "."
        if first <= 12 < second <= 31:
            orders.add("mdy")
        elif first_is_no_year and first_is_no_month and first <= 31 and second <= 12:
            orders.add("dmy")
    return orders


def _iso_date(text: str, order: str | None) -> str:
    """Rewrite the date at the start of `text` as YYYY-MM-DD, if it has a known form. The rest is left as it is."""
    if date := _YEAR_FIRST.match(text) or _DOTTED.match(text):
        month, day = date["month"], date["day"] or "1"
    elif date := _with_month_in_words(text):
        month, day = str(_MONTHS.index(date["month"].lower()) + 1), date["day"]
    elif order and (date := _EITHER_ORDER.match(text)):
        month, day = date.group("first", "second") if order == "mdy" else date.group("second", "first")
    else:
        return text
    year = date["year"]
    if len(year) == 2:
        year = ("20" if int(year) < _FIRST_OLD_YEAR else "19") + year
    return f"{year}-{month:0>2}-{day:0>2}{text[date.end() :]}"


def _with_month_in_words(text: str) -> re.Match[str] | None:
    """Match a date such as `31 Jan 2024` at the start of `text`, with the groups `day`, `month` and `year`."""
    for form in _WITH_MONTH_IN_WORDS:
        date = form.match(text)
        if date and date["month"].lower() in _MONTHS:
            return date
    return None


def _iso_clock(clock: re.Match[str]) -> str:
    """Rewrite a match of `_CLOCK`, such as ` 9:30 PM`, as `T21:30:00`."""
    hour = int(clock["hour"])
    if clock["am_or_pm"] and hour <= 12:
        hour = hour % 12 + (12 if clock["am_or_pm"].upper() == "P" else 0)
    return f"T{hour:02}:{clock['minute']}:{clock['second'] or '00'}{clock['fraction'] or ''}"
