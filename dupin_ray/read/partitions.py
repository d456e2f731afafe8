"""What the hive partitions in a path say of the times below it, so that what is outside a window is never listed."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from dupin_ray.base.moments import LEAST_DATE
from dupin_ray.read.files.listing import partitions_in
from dupin_ray.read.table import names, times

_CALENDAR = ("year", "month", "day", "hour")
_MOST_DAYS = (366, 31, 1)  # that a year, a month and a day span
_HOUR_NAMES = ("hour", "hr", "hh")
_HOUR = times.DAY // 24


def partition_time(partitions: Mapping[str, str], key: str) -> str:
    """The time that the partition `key` stands for.

    Under `year=2024/month=1/day=31`, each key stands for the date down to it. Under `dt=2024-01-31/hour=9`, the hour
    stands for that hour of that day.
    """
    steps, depth = _calendar(partitions, key)
    if depth and len(steps) == depth:
        return _start_of(steps)
    value = partitions[key]
    if names.folded(key) in _HOUR_NAMES and re.fullmatch(r"[01]?\d|2[0-3]", value):
        for other in partitions.values():
            if (day := times.parse_time(other)) >= LEAST_DATE and day % times.DAY == 0:
                return times.spelled(day + int(value) * _HOUR)
    return value


def is_count(text: str) -> bool:
    """Whether a time is a small number, such as a step or an hour without its day, and no date."""
    return 0 <= times.parse_time(text) < LEAST_DATE and re.fullmatch(r"[\d.,eE+]+", text.strip()) is not None


@dataclass
class TimePruning:
    """Excludes the folders whose partition `column` is outside `window`."""

    column: str
    window: times.Window
    excluded: int = 0

    def names_outside(self, folder: str) -> bool:
        """Whether the column is in the path, with a time outside the window."""
        partitions = partitions_in(folder)
        keys = list(partitions)
        named = [partition_time(partitions, keys[i]) for i in names.named(keys, self.column)]
        # A count under a window of dates is a mistake, which planning reports once the files are opened.
        return any(self.window.excludes(time) and not (self.window.calendar and is_count(time)) for time in named)

    def excludes(self, folder: str) -> bool:
        """Whether no row below a folder can be inside. A year or a month above the column counts too."""
        outside = self.names_outside(folder)
        steps, depth = _calendar(partitions_in(folder), self.column)
        if 0 < len(steps) < depth and (start := times.parse_time(_start_of(steps))) != times.NO_TIME:
            end = start + _MOST_DAYS[len(steps) - 1] * times.DAY
            outside |= not self.window.overlaps(start - times.DAY, end + times.DAY)  # with a day to spare for its zone
        self.excluded += outside
        return outside

    def leap(self, folder: str) -> str:
        """The name of a later folder to go on listing from, or "". Dates as YYYY-MM-DD are listed in their order."""
        name = folder.rpartition("/")[2]
        dated = re.match(r"(?P<key>[^=]+)=\d{4}-\d\d-\d\d", name)
        if dated and names.named([dated["key"]], self.column) and self.window.since is not None:
            with contextlib.suppress(OverflowError):
                shortly_before = date(1970, 1, 1) + timedelta(days=self.window.since // times.DAY - 2)
                later = f"{dated['key']}={shortly_before}"
                return later if later > f"{name}/" else ""
        return ""


def _calendar(partitions: Mapping[str, str], key: str) -> tuple[list[int], int]:
    """The year, month and so on down to `key`, as far as the path has them, and how many there would be in all."""
    by_step = {_step_named(name): value for name, value in partitions.items()}
    depth = _CALENDAR.index(_step_named(key)) + 1 if _step_named(key) in _CALENDAR else 0
    values = (by_step.get(step, "") for step in _CALENDAR[:depth])
    return [int(value) for value in itertools.takewhile(str.isdecimal, values)], depth


def _step_named(key: str) -> str:
    return "hour" if names.folded(key) in _HOUR_NAMES else names.folded(key)


def _start_of(steps: list[int]) -> str:
    """The first moment of a year, a month, a day or an hour."""
    first = {"month": 1, "day": 1, "hour": 0} | dict(zip(_CALENDAR, steps, strict=False))
    return "{year:04}-{month:02}-{day:02}T{hour:02}:00".format_map(first)
