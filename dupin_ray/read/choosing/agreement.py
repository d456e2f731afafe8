"""This module settles what all the tables of one input must agree on.

That is whether the graph has two sides, how times and amounts are written, and the type of the ids. Times are either
dates or plain counts, such as the steps of a simulation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from dupin_ray.base.errors import InputError, OptionError
from dupin_ray.base.moments import DAY, LEAST_DATE
from dupin_ray.base.options import Reading
from dupin_ray.read.choosing.choice import ENDS, listed
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.choosing.time_parts import SpreadTime, spread_time
from dupin_ray.read.files.partitions import is_count, partition_time
from dupin_ray.read.parsing import names, times, values
from dupin_ray.read.parsing.numbers import decimal_mark_shown, parse_number
from dupin_ray.read.table.input_table import Column, InputTable, Request, shown
from dupin_ray.read.table.samples import spread

SURVEYED = 8  # files whose first and last rows show how times are written
MAX_DATE_BLOCKS = 64  # read in search of a date that shows whether the day or the month comes first
TIMES_PER_FILE = 50  # of a file's sample, that help to tell dates from counts
TIMES_IN_ALL = 400  # that are used to tell dates from counts


class StoredColumn(NamedTuple):
    """A column that a table holds itself, as opposed to a partition in its path."""

    table: InputTable
    column: int


def check_sides_and_headers(chosen: Sequence[Chosen], reading: Reading) -> None:
    """Raise if only some tables declare two sides, or if a header contradicts the files that have none."""
    label_by_bipartite = {one.table.bipartite: one.table.label for one in chosen}
    if len(label_by_bipartite) > 1 and not reading.bipartite:
        two_sided, one_sided = label_by_bipartite[True], label_by_bipartite[False]
        raise InputError(f"{two_sided} declares two sides and {one_sided} does not. Pass --bipartite if both have.")
    headerless = next((one for one in chosen if one.table.names is None), None)
    if headerless is None:
        return
    for one in chosen:
        has_other_ends = any(one.columns[role] != headerless.columns[role] for role in ENDS)
        if one.table.width == headerless.table.width and has_other_ends:
            raise InputError(
                f"{headerless.table.label} has no header, and that of {one.table.label} puts the source and target "
                "elsewhere than first. Give --source and --target as positions from 0."
            )


def settled_window(window: times.Window, chosen: Sequence[Chosen], reading: Reading) -> times.Window:
    """Return the window with what samples of the times show: whether they are dates, and if the day comes first.

    Raise if the window is in dates and the times are counts, or only a part of a date.
    """
    stored = [StoredColumn(one.table, column) for one in chosen if isinstance(column := one.columns["time"], int)]
    inherited = window.dated is not None  # A live graph's first rows have settled it already.
    surveyed = spread(stored, SURVEYED)
    samples = [[value for value in table.wider_sample(column) if value] for table, column in surveyed]
    if window.calendar:
        if chosen and (parts := spread_time_of(chosen[0], chosen[0].columns["time"])) and parts.lacks_date:
            raise OptionError(parts.advice)
        for (table, column), sample in zip(surveyed, samples, strict=True):
            _refuse_counts(table, column, sample, inherited)
        for one in spread(chosen, SURVEYED):
            _refuse_counts(one.table, one.columns["time"], _time_in_path(one), inherited)
    if not inherited:
        window = _with_kind_of_times(window, chosen, reading)

    if window.order:
        return window
    orders_by_sample = [orders for orders in map(times.orders_shown, samples) if orders is not None]
    if not orders_by_sample:  # No date is written like 01/02/2024.
        return window
    orders = set().union(*orders_by_sample) or _orders_further_on(stored)
    return replace(window, order=orders.pop()) if len(orders) == 1 else window


def _with_kind_of_times(window: times.Window, chosen: Sequence[Chosen], reading: Reading) -> times.Window:
    """Settle whether the times are dates or counts, and read any bounds that are numbers in the same way."""
    is_bounded = window.since is not None or window.until is not None
    is_in_dates = window.calendar and times.has_written_bound(reading)
    if is_in_dates or (is_bounded and not chosen):
        return replace(window, dated=window.calendar)
    dated = holds_dates([(one.table, one.columns["time"]) for one in chosen])
    return replace(times.window_of(reading, dated) or window, dated=dated, kept=window.kept)


def holds_dates(columns: Sequence[tuple[InputTable, Column]]) -> bool:
    """Whether the time columns of some tables hold dates, and not counts."""
    found: list[str] = []
    for table, column in spread([(table, i) for table, i in columns if isinstance(i, int)], SURVEYED):
        found += spread(table.wider_sample(column), TIMES_PER_FILE)
    found += [partition_time(table.partitions, key) for table, key in columns if isinstance(key, str)]
    name = next((str(table.key(column)) for table, column in columns), "")
    return times.are_dates(spread(found, TIMES_IN_ALL), name)


def spread_time_of(one: Chosen, time: Column) -> SpreadTime | None:
    """What the column `time` lacks that other columns of the table have, such as the time of day."""
    taken = [column for role, column in one.columns.items() if role in (*one.ends, "row_id")]
    return spread_time(one.table, time, taken)


def time_warnings(window: times.Window, chosen: Sequence[Chosen], reading: Reading) -> Iterator[str]:
    """Warn of a length in a wrong unit, of a part of the time that the `window` needs, and of unlikely Unix times."""
    if not chosen:
        return
    if reading.history is not None and (warning := times.length_warning("history", reading.history, window.calendar)):
        yield warning
    parts = spread_time_of(chosen[0], chosen[0].columns["time"])
    needs_hours = window.kept or any(bound % DAY for bound in (window.since, window.until) if bound is not None)
    if parts and not parts.lacks_date and (needs_hours or parts.lacks_zone):
        yield parts.advice
    table, column = chosen[0].table, chosen[0].columns["time"]
    bounds = [bound for bound in (window.since, window.until) if bound is not None]
    if window.calendar and isinstance(column, int) and all(map(times.is_likely, bounds)):
        numbers = [text for text in spread(table.wider_sample(column), TIMES_PER_FILE) if text.isdecimal()]
        moments = [times.parse_time(text) for text in numbers]
        if moments and min(moments) >= LEAST_DATE and not any(map(times.is_likely, moments)):
            yield (
                f"The time ({table.title(column)}) holds numbers such as {numbers[0]}, which was read as "
                f"{times.spelled(moments[0])}. If they are no Unix times, convert them with --column."
            )


def _time_in_path(one: Chosen) -> list[str]:
    """A list of the table's one time if its time column is a partition, and else an empty list."""
    key = one.columns["time"]
    return [partition_time(one.table.partitions, key)] if isinstance(key, str) else []


def _refuse_counts(table: InputTable, column: Column, sample: Sequence[str], inherited: bool) -> None:
    """Raise if the `sample` of a time column holds counts, such as steps, where dates are expected.

    `inherited` says that a live graph's first rows, and not the window's bounds, are the reason to expect dates.
    """
    first = sample[:TIMES_PER_FILE]
    # Large numbers may be dates after all, unless both their name and their values are against it.
    are_large_counts = not times.are_dates(first, str(table.key(column))) and not times.are_dates(first)
    is_named_as_count = bool(names.COUNTERS.intersection(names.words(str(table.key(column)))))
    if not first or not (all(map(is_count, first)) or (is_named_as_count and are_large_counts)):
        return
    counts = f"{table.label}: the time ({table.title(column)}) holds counts such as {sample[0]}"
    if inherited:
        raise OptionError(f"{counts}, but the graph's times are dates. Give it dates too.")
    raise OptionError(
        f"{counts}, but the window is in dates. Give --since and --until as such counts, or name another column "
        "with --time."
    )


def _orders_further_on(stored: Sequence[StoredColumn]) -> set[str]:
    """Read on past the samples until a date proves "dmy" or "mdy". The set is empty if none does."""
    fragments = (fragment for table, column in stored for fragment in table.fragments(Request({"time": column})))
    for block in islice((block for fragment in fragments for block in fragment.blocks()), MAX_DATE_BLOCKS):
        if orders := times.orders_shown(values.spelled(block.columns["time"].unique())):
            return orders
    return set()


def text_sample(table: InputTable, column: Column | None) -> Sequence[str]:
    """The first values of a column that is stored as text. There are none for any other column, or for None."""
    return table.sample(column) if isinstance(column, int) and table.has_text(column) else ()


def decimal_marks(weights: Sequence[tuple[InputTable, Column | None]], warnings: list[str]) -> list[str]:
    """The decimal mark of each of the columns `weights`, in the form that `parse_number` takes.

    It is "." or "," if the column's sample proves it, or else if the samples of like tables agree on it. Tables are
    alike if their formats suggest the same decimal mark. Failing that, a sample with a value such as `1,234` takes what
    its format suggests, and may add to `warnings`. For any other column it is unknown, and each value must show its
    own: that is "", or "?" in a format that suggests a comma.
    """
    # For each column: the decimal mark that its sample proves, or else a value that could be read both ways.
    findings = [decimal_mark_shown(text_sample(table, column)) for table, column in weights]
    proven_by_suggested: dict[str, set[str]] = {".": set(), ",": set()}
    for (table, _), (decimal_mark, _) in zip(weights, findings, strict=True):
        if decimal_mark:
            proven_by_suggested[table.decimal_mark()].add(decimal_mark)

    settled = []
    for (table, _), (decimal_mark, ambiguous) in zip(weights, findings, strict=True):
        suggested = table.decimal_mark()
        if decimal_mark is None and len(proven_by_suggested[suggested]) == 1:
            (decimal_mark,) = proven_by_suggested[suggested]
        if decimal_mark is None and ambiguous:
            decimal_mark = suggested
            if suggested not in ambiguous:  # Its dot or comma is then taken to part thousands.
                number = parse_number(ambiguous, decimal_mark)
                warnings.append(
                    f"{table.label}: the weight {shown(ambiguous)} was read as {number:g}. "
                    "If it has three decimals, name the mark with --decimal."
                )
        unknown = "?" if suggested == "," else ""
        settled.append(decimal_mark or unknown)
    return settled


def id_type_of(chosen: Sequence[Chosen]) -> tuple[pa.DataType, bool]:
    """Return the type of the ids in results, and whether ids of fixed-width bytes must be spelled as text.

    They must where other columns have their ids as text or UUIDs. Raise if a column of ends or row ids cannot hold ids.
    """
    for one in chosen:
        if one.row_id is not None:
            _stored_id_type(one.table, one.row_id, "row-id")  # This is only a check.
        for column in one.shared.values():
            _stored_id_type(one.table, column, "shared")
    ends: list[tuple[InputTable, Column]] = []
    stored: list[pa.DataType] = []  # the type of each of `ends`
    for one in chosen:
        for role in one.ends:
            flag = role.partition(":")[0]  # The role "target:1" is named with --target.
            ends.append((one.table, one.columns[role]))
            stored.append(_stored_id_type(one.table, one.columns[role], flag))
    kinds = set(map(values.id_type, stored))
    if any(map(pa.types.is_fixed_size_binary, stored)):
        others = {values.id_type(kind) for kind in stored if not pa.types.is_fixed_size_binary(kind)}
        if others & {pa.string(), pa.uuid()}:
            return values.common_id_type(others | {pa.string()}), True
    common = values.common_id_type(kinds)
    if common == pa.string() and kinds and all(map(pa.types.is_integer, kinds)):
        # Signed and unsigned integers meet. They can stay integers if no unsigned one is too large for a sign.
        unsigned = (end for end, kind in zip(ends, stored, strict=True) if values.id_type(kind) == pa.uint64())
        if all(table.greatest(int(column)) < 2**63 for table, column in unsigned):
            return pa.int64(), False
    return common, False


def _stored_id_type(table: InputTable, column: Column, flag: str) -> pa.DataType:
    """The type of the column that the option `--flag` stands for. Raise unless that type can hold ids."""
    kind = pa.string() if isinstance(column, str) else table.type_of(column)
    if values.id_type(kind) is None:
        raise InputError(
            f"{table.label}: the {flag.replace('-', ' ')} ({table.title(column)}) has type {kind}, but ids are "
            f"integers, text or bytes. {listed(table)} Name another column with --{flag}."
        )
    return kind
