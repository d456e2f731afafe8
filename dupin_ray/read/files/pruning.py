"""Leaving out the folders and files that lie outside the time window, without a look inside them.

A folder is judged by its Hive partitions: a name such as `dt=2024-03-01` gives every row below it that value in the
column `dt`.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Protocol
from urllib.parse import quote, unquote

from dupin_ray.base.moments import LEAST_DATE
from dupin_ray.read.files.file import Ranges
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.times import Window, parse_time

_NULL = "__HIVE_DEFAULT_PARTITION__"  # how the name of a folder spells a null


class Pruning(Protocol):
    """Judges folders by their hive partitions. `TimePruning` in `partitions.py` implements it."""

    column: str  # the partition or column that holds the time
    window: Window
    excluded: int  # how many folders it has excluded so far

    def path_is_outside(self, folder: str) -> bool:
        """Whether the path of a folder gives the column a time outside the window."""

    def excludes(self, folder: str) -> bool:
        """Whether nothing in or below a folder can be inside the window. Each yes is counted in `excluded`."""

    def skip_to(self, folder: str) -> str:
        """Return a later name from which a sorted listing may go on after `folder`, or "" if there is none.

        The partitions beside `folder` whose names sort between the two all lie outside the window.
        """


def widened(pruning: Pruning) -> Pruning:
    """Return a pruning that keeps a day more on each side."""
    wider = copy.copy(pruning)
    wider.window = pruning.window.widened()
    wider.excluded = 0
    return wider


def is_outside(partitions: Mapping[str, str], ranges: Ranges, pruning: Pruning) -> bool:
    """Whether a file is sure to have no row in the window.

    If its table's log gives the time column one of the `ranges`, that range decides. Otherwise the `partitions` do.
    They also decide for a column such as `day`, whose integers are only a part of a date.
    """
    columns = list(ranges)
    if positions := names.named(columns, pruning.column):
        least, greatest = ranges[columns[positions[0]]]
        # A count under a window of dates is such a part, or else a mistake that planning reports.
        is_count = isinstance(greatest, int) and 0 <= parse_time(str(greatest)) < LEAST_DATE
        if not (is_count and pruning.window.calendar):
            return not pruning.window.may_hold(least, greatest)
    return pruning.path_is_outside(folder_of(partitions))


def partitions_in(folder: str) -> dict[str, str]:
    """Return the hive columns in the path of a folder, with "" for a null."""
    partitions = {}
    for step in folder.split("/"):
        key, equals, value = step.partition("=")
        if key and equals:
            partitions[unquote(key)] = "" if value == _NULL else unquote(value)
    return partitions


def folder_of(partitions: Mapping[str, str]) -> str:
    """Return the relative path that has these hive columns."""
    return "/".join(f"{quote(key, safe='')}={quote(value, safe='') or _NULL}" for key, value in partitions.items())
