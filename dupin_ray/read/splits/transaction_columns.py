"""This module finds the columns that give a row's amount, currency and time.

A table of the rings' transactions needs them even under a metric that reads no weights, and in a run without a window.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from dupin_ray.base.options import Reading
from dupin_ray.read.choosing import clauses, time_column
from dupin_ray.read.choosing.agreement import holds_dates, spread_time_of
from dupin_ray.read.choosing.choice import alternatives
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.files.partitions import partition_time
from dupin_ray.read.money.amount_column import MoneyColumns
from dupin_ray.read.parsing import names, times, values
from dupin_ray.read.table.input_table import Column, InputTable, shown

JUDGED_TIMES = 50
_DAY_NUMBER = re.compile(r"[34]\d{4}(?:[.,]\d+)?")  # as a spreadsheet counts the days from 1982 to 2036


@dataclass(frozen=True)
class ColumnLocation:
    """Where a worker finds a column's values: in the table at `address`, or in the path under `partition`."""

    title: str  # its name, or `column3` and the like where it has none
    address: Hashable = None  # what `Block.others` finds it by; None if the table stores no values for it
    partition: str | None = None  # its key, if its value comes from the path


@dataclass(frozen=True)
class TransactionColumns:
    """The amount, currency and time of a table's rows, and how they are written."""

    money: MoneyColumns
    amount: ColumnLocation | None
    currency: ColumnLocation | None
    time: ColumnLocation | None
    dated: bool  # whether the times are dates, and not counts such as steps
    date_order: str | None  # "dmy" or "mdy", if it is known
    time_warning: str | None  # of a time that is not read, or not whole


def find_transaction_columns(chosen: Chosen, reading: Reading, money: MoneyColumns) -> TransactionColumns:
    """Locate a table's `money`, and find its time column by the options, the columns' names and a sample."""
    table = chosen.table
    candidates = _time_columns(chosen)
    time = candidates[0] if len(candidates) == 1 else None
    if isinstance(time, str):
        some_times = [partition_time(table.partitions, time)]
    else:
        some_times = [] if time is None else list(table.wider_sample(time))
    orders = times.orders_shown(some_times) or set()
    order_shown = orders.pop() if len(orders) == 1 else None
    dated = time is None or holds_dates([(table, time)])
    date_order = reading.date_order or order_shown
    time_warning = _time_warning(chosen, candidates)
    if time is not None and not time_warning:
        given = [text for text in some_times[:JUDGED_TIMES] if text and text not in values.NULL_SPELLINGS]
        time_warning = _unread(table, time, given, date_order) if dated else _day_numbers(table, time, given)
    return TransactionColumns(
        money=money,
        amount=_location(table, money.amount),
        currency=_location(table, money.currency),
        time=_location(table, time),
        dated=dated,
        date_order=date_order,
        time_warning=time_warning,
    )


def _location(table: InputTable, column: Column | None) -> ColumnLocation | None:
    if column is None:
        return None
    if isinstance(column, str):
        return ColumnLocation(column, partition=column)
    return ColumnLocation(table.name(column) or f"column{column}", table.address(column))


def _time_columns(chosen: Chosen) -> list[Column]:
    """The run's time column, or else all that may be the time. Partitions count only if no time is stored."""
    if "time" in chosen.columns:
        return [chosen.columns["time"]]
    found = time_column.distinct_times(chosen.table, chosen.choice)
    stored: list[Column] = [column for column in found if isinstance(column, int)]
    return stored or found


def _time_warning(chosen: Chosen, candidates: Sequence[Column]) -> str | None:
    """Say what the one column of `candidates` lacks, or that none of several was taken for the time."""
    parts = spread_time_of(chosen, candidates[0]) if candidates else None
    if len(candidates) < 2:
        return parts.advice if parts else None
    unclear = f"The transactions have no times, since those could be in {alternatives(chosen.table, candidates)}."
    if parts:
        return f"{unclear} {parts.remedy}"
    return f"{unclear} Say which, as in --time {shlex.quote(str(chosen.table.key(candidates[0])))}"


def _unread(table: InputTable, time: Column, sample: Sequence[str], date_order: str | None) -> str | None:
    """Say why, if most of a column's sample cannot be read as dates."""
    unread = [text for text in sample if times.parse_time(text, order=date_order) == times.NO_TIME]
    if 2 * len(unread) <= len(sample):
        return None
    why = times.why_unread(unread[0], date_order)
    return f"The transactions lack times, since {table.title(time)} has the likes of {shown(unread[0])}, {why}."


def _day_numbers(table: InputTable, time: Column, sample: Sequence[str]) -> str | None:
    """Say how to make dates of a column that is named as a time, and whose counts look like a spreadsheet's days."""
    key = table.key(time)
    if not sample or names.last_word(str(key)) not in names.TIMES or not all(map(_DAY_NUMBER.fullmatch, sample)):
        return None
    sql = f"timestamp '1899-12-30' + to_seconds(round({clauses.name(key)}::double * 86400))"
    return (
        f"The times in {table.title(time)} were taken as plain counts. "
        f"If they are a spreadsheet's day numbers, pass {clauses.column_option(key, sql)}"
    )
