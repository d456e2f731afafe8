"""This module finds the columns that give a row's amount, currency and time.

A table of the rings' transactions needs them even under a metric that reads no weights, and in a run without a window.
A column is a position in the source, or the key of a partition in its path.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.agreement import decimal_marks
from dupin_ray.read.choosing import Chosen
from dupin_ray.read.partitions import partition_time
from dupin_ray.read.table import names, roles, times
from dupin_ray.read.table.doubts import currency_columns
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

    amount: ColumnLocation | None
    no_amount: str | None  # why there is none, as a sentence
    decimal_mark: str  # of the amounts
    currency: ColumnLocation | None
    time: ColumnLocation | None
    dated: bool  # whether the times are dates, and not counts such as steps
    date_order: str | None  # "dmy" or "mdy", if it is known


def meanings_of(chosen: Chosen, reading: Reading) -> Meanings:
    """Find a source's amount, currency and time columns, by the options, the columns' names and a sample."""
    source = chosen.source
    amount, no_amount = _amount(chosen, reading)
    currency = _currency(chosen)
    time = _time(chosen)
    if isinstance(time, str):
        some_times = [partition_time(source.partitions, time)]
    else:
        some_times = [] if time is None else list(source.survey(time))
    orders = times.orders_shown(some_times) or set()
    order_shown = orders.pop() if len(orders) == 1 else None
    return Meanings(
        amount=_location(source, amount),
        no_amount=no_amount,
        decimal_mark=reading.decimal or decimal_marks([(source, amount)], warnings=[])[0],
        currency=_location(source, currency),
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


def _amount(chosen: Chosen, reading: Reading) -> tuple[Column | None, str | None]:
    """Return the column of amounts and None, or else None and a sentence on why there is no such column.

    The run's weight column is preferred if it is named like money. Next comes another column that is named so, and last
    a weight column that is just called `weight`, or that --weight asked for.
    """
    source = chosen.source
    weight = chosen.columns.get("weight")

    def has_word(column: Column | None, words: frozenset[str]) -> bool:
        return column is not None and not words.isdisjoint(names.words(str(source.key(column))))

    money = names.AMOUNTS | names.SUMS
    if has_word(weight, money - {"weight"}):
        return weight, None
    # The weight is something else, or is only called `weight`. See what would be chosen without it.
    taken = [column for role, column in chosen.columns.items() if role in chosen.ends or role in ("weight", "row_id")]
    ends_only = replace(
        reading, source=chosen.columns["source"], target=chosen.columns["target"], weight=None, time=None
    )
    unclear = False
    with suppress(InputError):
        choice = roles.choose(source, [*roles.ENDS, "weight"], ends_only, {}, taken=taken)
        second_choice = choice.columns.get("weight")
        if has_word(second_choice, money):
            return second_choice, None
        unclear = choice.no_weight is not None
    # No other column is clearly the amount. The weight will do, unless it is a measure such as a rating or a count.
    is_asked_for = reading.weight is not None
    if has_word(weight, money) or (is_asked_for and not has_word(weight, names.MEASURES)):
        return weight, None
    candidates = [source.title(i) for i in range(source.width) if i not in taken and has_word(i, money)]
    if unclear and candidates:
        return None, f"The amount could be {' or '.join(candidates)}. Name it with --weight."
    return None, "No column is named as an amount. Name one with --weight."


def _currency(chosen: Chosen) -> Column | None:
    """The first column that is named as a currency and is no end of the edges, or else the first such partition."""
    source = chosen.source
    ends = [chosen.columns[role] for role in chosen.ends]
    in_path = [key for key in source.partitions if names.last_word(key) in names.CURRENCIES]
    found: list[Column] = [*currency_columns(source, ends), *in_path]
    return found[0] if found else None


def _time(chosen: Chosen) -> Column | None:
    """The run's time column, or else the source's only one. Partitions count only if no time is stored."""
    if "time" in chosen.columns:
        return chosen.columns["time"]
    found = roles.time_columns(chosen.source, chosen.choice)
    stored = [column for column in found if isinstance(column, int)]
    candidates = stored or found
    return candidates[0] if len(candidates) == 1 else None
