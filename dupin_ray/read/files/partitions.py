"""This module reads times from the partitions in a path, so that folders outside a window are never listed.

A partition is a folder's name of the form `key=value`, as Hive writes them. Times are in microseconds since 1970.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from dupin_ray.base.moments import DAY, HOUR, LEAST_DATE
from dupin_ray.read.files.listing import partitions_in
from dupin_ray.read.parsing import names, times
from dupin_ray.read.table.input_table import Column, InputTable

_UNITS = ("year", "month", "day", "hour")
_MOST_DAYS = (366, 31, 1)  # the most days that a year, a month and a day span
_HOUR_NAMES = ("hour", "hr", "hh")


def partition_time(partitions: Mapping[str, str], key: str) -> str:
    """The time, as text, that the partition `key` stands for.

    Under `year=2024/month=1/day=31`, each key stands for the start of the period that the path names down to that key.
    Under `dt=2024-01-31/hour=9`, the hour stands for that hour of that day. Any other key stands for its own value.
    """
    fields, depth = _date_fields(partitions, key)
    if depth and len(fields) == depth:
        return _start_of(fields)
    value = partitions[key]
    if names.folded(key) in _HOUR_NAMES and re.fullmatch(r"[01]?\d|2[0-3]", value):
        for other in partitions.values():
            day = times.parse_time(other)
            if day >= LEAST_DATE and day % DAY == 0:  # This partition is a date without a time of day.
                return times.spelled(day + int(value) * HOUR)
    return value


def with_whole_date(table: InputTable, column: Column) -> Column:
    """The column from which to read the time that `column` names.

    Iceberg stores `day` in a file as well as in its partitions. There it is only a number, so the partition is taken,
    whose time has the year and the month too.
    """
    key = table.key(column)
    if isinstance(key, str) and key in table.partition_values:
        is_part_of_date = partition_time(table.partitions, key) != table.partitions[key]
        return key if is_part_of_date else column
    return column


def is_count(text: str) -> bool:
    """Whether a time is a small number, such as a step or an hour without its day, and no date."""
    return 0 <= times.parse_time(text) < LEAST_DATE and re.fullmatch(r"[\d.,eE+]+", text.strip()) is not None


@dataclass
class TimePruning:
    """Excludes the folders whose partition `column` is outside `window`."""

    column: str
    window: times.Window
    excluded: int = 0  # how many folders `excludes` has ruled out

    def path_is_outside(self, folder: str) -> bool:
        """Whether the folder's path has the partition `column`, and gives it a time outside the window."""
        partitions = partitions_in(folder)
        keys = list(partitions)
        named = [partition_time(partitions, keys[i]) for i in names.named(keys, self.column)]
        # A count under a window of dates is a mistake, which planning reports once the files are opened.
        return any(self.window.excludes(time) and not (self.window.calendar and is_count(time)) for time in named)

    def excludes(self, folder: str) -> bool:
        """Whether no row in or below a folder can be inside the window. If so, add one to `excluded`.

        A folder such as `year=2020` is judged too, although the column, such as `day`, comes only further down.
        """
        outside = self.path_is_outside(folder)
        fields, depth = _date_fields(partitions_in(folder), self.column)
        if 0 < len(fields) < depth:  # The folder is above the column, as `year=2024` is above `day`.
            start = times.parse_time(_start_of(fields))
            if start != times.NO_TIME:
                stop = start + _MOST_DAYS[len(fields) - 1] * DAY
                # A day on each side allows for any time zone.
                outside |= not self.window.overlaps(start - DAY, stop + DAY)
        self.excluded += outside
        return outside

    def skip_to(self, folder: str) -> str:
        """The name of a later folder from which a listing may go on, or "" if there is nothing to skip.

        Folders such as `dt=2024-01-31` are listed in the order of their dates, so the listing can jump to two days
        before the window starts.
        """
        name = folder.rpartition("/")[2]
        dated = re.match(r"(?P<key>[^=]+)=\d{4}-\d\d-\d\d", name)
        if dated and names.named([dated["key"]], self.column) and self.window.since is not None:
            with contextlib.suppress(OverflowError):
                shortly_before = date(1970, 1, 1) + timedelta(days=self.window.since // DAY - 2)
                later = f"{dated['key']}={shortly_before}"
                return later if later > f"{name}/" else ""
        return ""


def _date_fields(partitions: Mapping[str, str], key: str) -> tuple[list[int], int]:
    """Return the numbers of the year, month and so on down to `key`, and how many there should be.

    The numbers stop at the first that the path lacks. So for the key `day`, `year=2024/month=1` gives ([2024, 1], 3).
    For a key that is not one of _UNITS the result is ([], 0).
    """
    by_unit = {_unit_named(name): value for name, value in partitions.items()}
    last_unit = _unit_named(key)
    depth = _UNITS.index(last_unit) + 1 if last_unit in _UNITS else 0
    values = (by_unit.get(unit, "") for unit in _UNITS[:depth])
    return [int(value) for value in itertools.takewhile(str.isdecimal, values)], depth


def _unit_named(key: str) -> str:
    """A key in the form in which _UNITS would have it: `Year` gives "year", and `hr` gives "hour"."""
    return "hour" if names.folded(key) in _HOUR_NAMES else names.folded(key)


def _start_of(fields: list[int]) -> str:
    """The first moment, in ISO 8601, of the period that `fields` name: a year, and maybe its month, day and hour."""
    first = {"month": 1, "day": 1, "hour": 0} | dict(zip(_UNITS, fields, strict=False))
    return "{year:04}-{month:02}-{day:02}T{hour:02}:00".format_map(first)
