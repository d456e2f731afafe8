"""What the hive partitions in a path say of the times below it, so that what is outside a window is never listed."""

from __future__ import annotations

import contextlib
import itertools
import re
from dataclasses import dataclass
from datetime import date, timedelta

from dupin_ray.read.files.listing import partitions_in
from dupin_ray.read.table import names, times

_CALENDAR = ("year", "month", "day", "hour")
_DAYS = (366, 31, 1)  # the most that each of those spans


def partition_time(partitions: dict[str, str], key: str) -> str:
    """The time in a path. Under `year=2024/month=1/day=31`, each of those keys stands for the date down to it."""
    steps, depth = _calendar(partitions, key)
    return _start_of(steps) if depth and len(steps) == depth else partitions[key]


@dataclass
class TimePruning:
    """Excludes the folders whose partition `column` is outside `window`."""

    column: str
    window: times.Window
    excluded: int = 0

    def names_outside(self, folder: str) -> bool:
        """Whether the column is in the path, with a time outside the window."""
        keys = list(partitions := partitions_in(folder))
        return any(self.window.excludes(partition_time(partitions, keys[i])) for i in names.named(keys, self.column))

    def excludes(self, folder: str) -> bool:
        """A year or a month above the column counts too, with a day to spare for its time zone."""
        outside = self.names_outside(folder)
        steps, depth = _calendar(partitions_in(folder), self.column)
        if 0 < len(steps) < depth and (start := times.parse_time(_start_of(steps))) != times.NO_TIME:
            outside |= not self.window.overlaps(start - times.DAY, start + (_DAYS[len(steps) - 1] + 1) * times.DAY)
        self.excluded += outside
        return outside

    def leap(self, folder: str) -> str:
        """Dates that are written YYYY-MM-DD are listed in order, so go on from shortly before the window."""
        name = folder.rpartition("/")[2]
        dated = re.match(r"([^=]+)=\d{4}-\d\d-\d\d", name)
        if dated and names.named([dated[1]], self.column) and self.window.since is not None:
            with contextlib.suppress(OverflowError):
                target = f"{dated[1]}={date(1970, 1, 1) + timedelta(self.window.since // times.DAY - 2)}"
                return target if target > f"{name}/" else ""
        return ""


def _calendar(partitions: dict[str, str], key: str) -> tuple[list[int], int]:
    """The year, month and so on down to `key`, as far as the path has them, and how many there would be in all."""
    parts = {names.folded(name): value for name, value in partitions.items()}
    depth = _CALENDAR.index(names.folded(key)) + 1 if names.folded(key) in _CALENDAR else 0
    values = (parts.get(step, "") for step in _CALENDAR[:depth])
    return list(map(int, itertools.takewhile(str.isdecimal, values))), depth


def _start_of(steps: list[int]) -> str:
    year, month, day, hour = steps + [1, 1, 1, 0][len(steps) :]
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:00"
