"""Leaving out the folders and files that lie outside the time window, without a look inside them."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Protocol
from urllib.parse import quote, unquote

from dupin_ray.read.files.file import Ranges
from dupin_ray.read.table import names
from dupin_ray.read.table.times import Window

_NULL = "__HIVE_DEFAULT_PARTITION__"


class Pruning(Protocol):
    """Judges folders by their hive partitions, such as `dt=2024-03-01`."""

    column: str  # the partition or column that holds the time
    window: Window
    excluded: int  # how many folders it has excluded so far

    def names_outside(self, folder: str) -> bool:
        """Whether the path of a folder gives the column a time outside the window."""

    def excludes(self, folder: str) -> bool:
        """Whether nothing in or below a folder can be inside the window."""

    def leap(self, folder: str) -> str:
        """A name after that of `folder`, such that its neighbours between the two are excluded, or else ""."""


def widened(pruning: Pruning) -> Pruning:
    """Return a pruning that keeps a day more on each side."""
    wider = copy.copy(pruning)
    wider.window = pruning.window.widened()
    wider.excluded = 0
    return wider


def is_outside(partitions: Mapping[str, str], ranges: Ranges, pruning: Pruning) -> bool:
    """Whether a file with these partitions, and these ranges in its table's log, has no row in the window."""
    columns = list(ranges)
    if found := names.named(columns, pruning.column):
        least, greatest = ranges[columns[found[0]]]
        return not pruning.window.may_hold(least, greatest)
    return pruning.names_outside(folder_of(partitions))


def partitions_in(folder: str) -> dict[str, str]:
    """Return the hive columns in the path of a folder, with "" for a null."""
    pairs = (step.partition("=") for step in folder.split("/"))
    return {unquote(key): "" if value == _NULL else unquote(value) for key, equals, value in pairs if key and equals}


def folder_of(partitions: Mapping[str, str]) -> str:
    """Return the relative path that has these hive columns."""
    return "/".join(f"{quote(key, safe='')}={quote(value, safe='') or _NULL}" for key, value in partitions.items())
