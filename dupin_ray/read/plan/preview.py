"""This module looks at a few tables of a plan, for the range of their times and for why they gave no row."""

from __future__ import annotations

from itertools import islice

import numpy as np

from dupin_ray.base.arrays import I64
from dupin_ray.base.moments import SECOND
from dupin_ray.read.choosing.agreement import holds_dates
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.choosing.time_column import distinct_times
from dupin_ray.read.files.partitions import partition_time
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.parsing import times, values
from dupin_ray.read.plan.planning import PinnedInput
from dupin_ray.read.table.input_table import Column, InputTable, Request
from dupin_ray.read.table.samples import spread

TABLES = 6  # At most this many are looked at.
BLOCKS_OF_TIMES = (
    8  # This many are read from the first and the last fragment of a binary file, for the range of its times.
)


def time_columns(chosen: Chosen) -> list[Column]:
    """Return the column that was picked for the time, or else all that might hold it, the likeliest first."""
    if "time" in chosen.columns:
        return [chosen.columns["time"]]
    return distinct_times(chosen.table, chosen.choice)


def time_range(pinned: PinnedInput) -> tuple[str, str] | None:
    """Return the earliest and the latest of the times that a few of the tables show, or None if they show none."""
    return _spelled_range(_sampled_times(pinned), _is_dated(pinned))


def why_no_rows(pinned: PinnedInput) -> str:
    """Say why an input gave no row, and what to check. The text has no last full stop."""
    window, inputs = pinned.window, pinned.inputs
    has_rows = any(len(one.table.first(0)) for one in spread(pinned.chosen, TABLES))
    if not has_rows and not inputs.has_passed_over:
        return "no row was found. Check the path"
    sampled = _sampled_times(pinned) if window else np.empty(0, np.int64)
    seen = _spelled_range(sampled, _is_dated(pinned))
    if window and seen and not any(window.overlaps(time, time) for time in np.unique(sampled).tolist()):
        first = pinned.chosen[0]
        title = first.table.title(first.columns["time"])
        return (
            f"no row is inside the window, and the sampled times in {title} run from {seen[0]} to {seen[1]}. "
            "Check --since and --until. Numbers are read as Unix time, so convert any others with --column"
        )
    if pinned.reading.where is not None:
        return "--where left no row. Check it" + (", and --since and --until" if window else "")
    if window:
        return "no row was found inside the window. Check --since and --until"
    return "no row was found. Check the path"


def _is_dated(pinned: PinnedInput) -> bool:
    """Whether the times are dates, and not counts such as the steps of a simulation."""
    if pinned.window:
        return pinned.window.calendar
    found = ((one.table, time_columns(one)) for one in spread(pinned.chosen, TABLES))
    return holds_dates([(table, columns[0]) for table, columns in found if columns])


def _sampled_times(pinned: PinnedInput) -> I64:
    """Return the readable times that a few of the tables show, in microseconds."""
    found = [np.empty(0, np.int64)]
    dated = _is_dated(pinned)
    for chosen in spread(pinned.chosen, TABLES):
        if columns := time_columns(chosen):
            found += _times_in(chosen.table, columns[0], dated, pinned.reading.date_order)
    sampled = np.concatenate(found)
    return sampled[sampled != times.NO_TIME]


def _spelled_range(moments: I64, dated: bool) -> tuple[str, str] | None:
    if not len(moments):
        return None
    first = int(moments.min()) // SECOND
    last = int(moments.max()) // SECOND
    if not dated:
        return str(first), str(last)
    return f"{np.datetime64(first, 's')}Z", f"{np.datetime64(last, 's')}Z"


def _times_in(table: InputTable, column: Column, dated: bool, date_order: str | None) -> list[I64]:
    """Return some of the times in a table's `column`, in microseconds, as one array or more.

    A column that is given by name is a partition, with one time. Any other gives those of early and late rows.
    """
    texts = [partition_time(table.partitions, column)] if isinstance(column, str) else list(table.wider_sample(column))
    pieces = [values.strings([text.encode(errors="replace") for text in texts])]
    is_binary = not isinstance(table.stored_table, Text | JsonLines)
    if isinstance(column, int) and is_binary:
        # `wider_sample` does not give times that are stored with a type of their own, so those must be read.
        first_and_last = spread(table.fragments(Request({"time": column})), 2)
        for fragment in first_and_last:
            pieces += [block.columns["time"] for block in islice(fragment.blocks(), BLOCKS_OF_TIMES)]
    order = date_order or min(times.orders_shown(texts) or (), default="")
    return [times.microseconds(piece, dated, order) for piece in pieces]
