"""Which columns say how much a row was for, and when. A table of transactions needs them under any metric."""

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
class Meant:
    """A column that is stored at `address`, or else is the `partition` of that name."""

    title: str
    address: Hashable = None
    partition: str | None = None


@dataclass(frozen=True)
class Meanings:
    """The amount, currency and time of a source's rows, and how they are written."""

    amount: Meant | None
    no_amount: str | None  # why there is none, as a sentence
    decimal_mark: str  # the amount's decimal mark
    currency: Meant | None
    time: Meant | None
    dated: bool  # whether the times are dates, and not counts such as steps
    date_order: str | None


def meanings_of(chosen: Chosen, reading: Reading) -> Meanings:
    """Find them by the options, the columns' names and a sample."""
    source = chosen.source
    amount, no_amount = _amount(chosen, reading)
    taken = [column for role in chosen.ends if isinstance(column := chosen.columns[role], int)]
    in_path = [key for key in source.partitions if names.CURRENCIES.intersection(names.words(key)[-1:])]
    currencies: list[Column] = [*currency_columns(source, taken), *in_path]
    time = _time(chosen)
    if isinstance(time, str):
        some_times = [partition_time(source.partitions, time)]
    else:
        some_times = [] if time is None else list(source.survey(time))
    orders = times.orders_shown(some_times) or set()
    return Meanings(
        amount=_meant(source, amount),
        no_amount=no_amount,
        decimal_mark=reading.decimal or decimal_marks([(source, amount)], [])[0],
        currency=_meant(source, currencies[0] if currencies else None),
        time=_meant(source, time),
        dated=times.are_dates(some_times[:50]),
        date_order=reading.date_order or (orders.pop() if len(orders) == 1 else None),
    )


def _meant(source: Source, column: Column | None) -> Meant | None:
    if column is None:
        return None
    if isinstance(column, str):
        return Meant(column, partition=column)
    return Meant(source.name(column) or f"column{column}", source.address(column))


def _amount(chosen: Chosen, reading: Reading) -> tuple[Column | None, str | None]:
    """The column of amounts, or why there is none. A weight is one if it is named like money, or was asked for."""
    source, weight = chosen.source, chosen.columns.get("weight")

    def has_word(column: Column | None, words: frozenset[str]) -> bool:
        return column is not None and not words.isdisjoint(names.words(str(source.key(column))))

    money = names.AMOUNTS | names.SUMS
    if has_word(weight, money - {"weight"}):
        return weight, None
    # The weight is something else, or is only called `weight`. See what would be chosen without it.
    others = [column for role, column in chosen.columns.items() if role in chosen.ends or role in ("weight", "row_id")]
    ends = replace(reading, source=chosen.columns["source"], target=chosen.columns["target"], weight=None, time=None)
    unclear = False
    with suppress(InputError):
        choice = roles.choose(source, [*roles.ENDS, "weight"], ends, {}, taken=others)
        if has_word(other := choice.columns.get("weight"), money):
            return other, None
        unclear = choice.no_weight is not None
    if has_word(weight, money) or (reading.weight is not None and not has_word(weight, names.MEASURES)):
        return weight, None
    candidates = [source.title(i) for i in range(source.width) if i not in others and has_word(i, money)]
    if unclear and candidates:
        return None, f"The amount could be {' or '.join(candidates)}. Name it with --weight."
    return None, "No column is named as an amount. Name one with --weight."


def _time(chosen: Chosen) -> Column | None:
    """The run's time column, or else the only one that there is. A stored one goes before a partition."""
    if "time" in chosen.columns:
        return chosen.columns["time"]
    found = roles.time_columns(chosen.source, chosen.choice)
    found = [column for column in found if isinstance(column, int)] or found
    return found[0] if len(found) == 1 else None
