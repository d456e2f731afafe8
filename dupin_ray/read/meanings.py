"""This module finds the columns that give a row's amount, currency and time.

A table of the rings' transactions needs them even under a metric that reads no weights, and in a run without a window.
A column is a position in the source, or the key of a partition in its path.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from dupin_ray.base.options import Reading
from dupin_ray.read.choosing import Chosen
from dupin_ray.read.money import MoneyColumns
from dupin_ray.read.partitions import partition_time
from dupin_ray.read.table import roles, times
from dupin_ray.read.table.source import Column, Source


@dataclass(frozen=True)
class ColumnLocation:
    """Where a worker finds a column's values: in the source at `address`, or in the path under `partition`."""

    title: str  # its name, or `column3` and the like where it has none
    address: Hashable = None  # what `Block.others` finds it by; None if the source stores no values for it
    partition: str | None = None  # its key, if its value comes from the path


@dataclass(frozen=True)
class Meanings:
    """The amount, currency and time of a source's rows, and how they are written."""

    money: MoneyColumns
    amount: ColumnLocation | None
    currency: ColumnLocation | None
    time: ColumnLocation | None
    dated: bool  # whether the times are dates, and not counts such as steps
    date_order: str | None  # "dmy" or "mdy", if it is known


def meanings_of(chosen: Chosen, reading: Reading, money: MoneyColumns) -> Meanings:
    """Locate a source's `money`, and find its time column by the options, the columns' names and a sample."""
    source = chosen.source
    time = _time(chosen)
    if isinstance(time, str):
        some_times = [partition_time(source.partitions, time)]
    else:
        some_times = [] if time is None else list(source.survey(time))
    orders = times.orders_shown(some_times) or set()
    order_shown = orders.pop() if len(orders) == 1 else None
    return Meanings(
        money=money,
        amount=_location(source, money.amount),
        currency=_location(source, money.currency),
        time=_location(source, time),
        dated=times.are_dates(some_times[:50]),
        date_order=reading.date_order or order_shown,
    )


def _location(source: Source, column: Column | None) -> ColumnLocation | None:
    if column is None:
        return None
    if isinstance(column, str):
        return ColumnLocation(column, partition=column)
    return ColumnLocation(source.name(column) or f"column{column}", source.address(column))


def _time(chosen: Chosen) -> Column | None:
    """The run's time column, or else the source's only one. Partitions count only if no time is stored."""
    if "time" in chosen.columns:
        return chosen.columns["time"]
    found = roles.time_columns(chosen.source, chosen.choice)
    stored = [column for column in found if isinstance(column, int)]
    candidates = stored or found
    return candidates[0] if len(candidates) == 1 else None
