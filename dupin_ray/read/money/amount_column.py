"""Finding the columns of a table that hold its amounts of money and their currency, with a warning where unsure.

The amount is what the rings' transactions add up, under any metric. The weight is what a metric such as `dw` adds up.
They are often one column.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import pyarrow as pa

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.base.warning_kinds import Kind
from dupin_ray.read.choosing import clauses, evidence, roles
from dupin_ray.read.choosing.agreement import decimal_marks, text_sample
from dupin_ray.read.choosing.choice import ENDS, MAX_LISTED, alternatives
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.money import currency_column, minor_units
from dupin_ray.read.parsing import names, values
from dupin_ray.read.parsing.amounts import Notation, currency_label
from dupin_ray.read.parsing.numbers import currency_of, distinct_currencies, is_number, parse_number
from dupin_ray.read.table.input_table import Column, InputTable, shown

_MONEY = (names.AMOUNTS | names.SUMS | names.OTHER_MONEY) - {"weight"}
_PARTS_OF_A_PAYMENT = names.word_set("fee fees tax tip discount refund commission shipping")
_LEAST_COVER = 0.8  # the share of rows in which one of some columns must have the money, if it is split among them
_MOST_OVERLAP = 0.1  # the share of rows in which several of them may have it


@dataclass(frozen=True)
class MoneyColumns:
    """Where a table has its money. `amounts.read_money` reads a batch of the two columns with `notation`."""

    amount: Column | None
    currency: Column | None = None
    notation: Notation = Notation()  # noqa: RUF009 (it is a tuple)
    no_amount: str | None = None  # why there is no amount, as a sentence
    warnings: tuple[str, ...] = ()  # for a run that uses the amounts


def find_money(chosen: Chosen, reading: Reading) -> MoneyColumns:
    """Find a table's amount and its currency, by the options, the columns' names and a sample."""
    table = chosen.table
    amount, no_amount = _amount(chosen, reading)
    if amount is None:
        return MoneyColumns(None, no_amount=no_amount)
    currencies = _currency_candidates(chosen, amount)
    currency = currencies[0] if currencies else None
    notation = Notation(
        decimal_mark=reading.decimal or decimal_marks([(table, amount)], warnings=[])[0],
        currency=currency_column.in_name(table, amount),
        minor_unit=minor_units.in_name(table, amount),
    )
    warnings = [*_split_amounts(chosen, amount), *_unclear_currency(table, amount, currencies)]
    if amount not in table.computed.values() and (division := minor_units.division(table, amount, currency)):
        warnings.append(_unit_warning(table, amount, division))
    return MoneyColumns(amount, currency, notation, warnings=tuple(warnings))


def currency_of_weight(chosen: Chosen) -> Column | None:
    """The column that has the currency of a table's weights, if there is one."""
    return next(iter(_currency_candidates(chosen, chosen.columns["weight"])), None)


def weight_warnings(all_chosen: Sequence[Chosen]) -> Iterator[str]:
    """Warn of weights that are only a part of the money, or are in several units or currencies.

    Currencies that --where reads are left to the user.
    """
    first = all_chosen[0]
    yield from _split_amounts(first, first.columns["weight"])
    division = minor_units.by_exponent(first.table, first.columns["weight"])
    if division and division.varies:
        yield _unit_warning(first.table, first.columns["weight"], division)
    in_weights: set[str] = set()  # the currencies in weights such as `$5.00`
    in_columns: dict[str | int, Counter[str]] = defaultdict(Counter)  # for each column, the rows in each currency
    for chosen in all_chosen:
        table, weight = chosen.table, chosen.columns["weight"]
        currency = currency_of_weight(chosen)
        if currency in chosen.filtered:
            continue
        if isinstance(weight, int) and table.has_text(weight):
            in_weights.update(filter(None, map(currency_of, table.wider_sample(weight))))
        if currency is not None:
            found = [table.partitions[currency]] if isinstance(currency, str) else table.wider_sample(currency)
            in_columns[table.key(currency)].update(filter(currency_label, found))
    if len(in_weights) > 1:
        yield several_currencies("the weights", in_weights)
    for key, counts in in_columns.items():
        currencies = distinct_currencies(map(currency_label, counts))
        if len(currencies) > 1:
            [(commonest, _)] = counts.most_common(1)
            spellings = [text for text in counts if currency_label(text) == currency_label(commonest)]
            option = clauses.where_option(clauses.one_of(key, spellings, pa.string()))
            where = shown(key) if isinstance(key, str) else f"column {key}"
            yield several_currencies(where, currencies, option)


def several_currencies(where: str, found: Collection[str], option: str = "") -> str:
    """The warning that the currencies `found` are summed as one.

    `where` is a column's name, or "the weights". `option` is the --where that keeps one currency, if that is known.
    """
    some = ", ".join(map(shown, sorted(found)[:4]))
    text = f"There are several currencies in {where} ({some}), summed as one. Convert the amounts first."
    return Kind.SEVERAL_CURRENCIES.warning(f"{text} Or keep one, with {option}" if option else text)


def _amount(chosen: Chosen, reading: Reading) -> tuple[Column | None, str | None]:
    """Return the column of amounts and None, or else None and a sentence on why there is no such column.

    It is that of --amount, or else the weight if that is money, or else another column that is named as the money of
    the whole row. After those comes a weight that --weight asked for or that is called `weight`, and last a part of the
    money, such as `tip_amount`.
    """
    if "amount" in chosen.columns:
        return chosen.columns["amount"], None
    table = chosen.table
    weight = chosen.columns.get("weight")
    if weight is not None and _is_money(table, weight):
        return weight, None

    # The weight is something else, or is only called `weight`. See what would be chosen without it.
    taken = [column for role, column in chosen.columns.items() if role in (*chosen.ends, "weight", "row_id")]
    ends = {end: chosen.columns[end] for end in ENDS}
    ends_only = replace(reading, source=ends["source"], target=ends["target"], weight=None, time=None)
    taken += [i for i in names.named(table.names or (), "weight") if i not in taken]
    other = None
    with suppress(InputError):
        other = roles.choose(table, [*ENDS, "weight"], ends_only, {}, taken=taken).columns.get("weight")
    if other is not None and not _is_money(table, other):
        other = None
    if other is not None and not _words(table, other) & _PARTS_OF_A_PAYMENT:
        return other, None
    if weight is not None and not _words(table, weight) & names.MEASURES:
        is_asked_for = reading.weight is not None
        if is_asked_for or "weight" in _words(table, weight):
            return weight, None
    if other is not None:
        return other, None

    named = [i for i in range(table.width) if i not in taken and table.words(i) & _MONEY][:MAX_LISTED]
    if named and (chosen.choice.no_weight or len(named) > 1):
        return None, f"The amount could be {alternatives(table, named)}. Name it with --amount."
    return None, "No column is named as an amount. Name one with --amount."


def _words(table: InputTable, column: Column) -> set[str]:
    return set(currency_column.words_of(table, column))


def _is_money(table: InputTable, column: Column) -> bool:
    """Whether a column is named as money and not as a measure such as `total_count`, or its values name a currency."""
    words = _words(table, column)
    is_named = bool(words & (_MONEY | _PARTS_OF_A_PAYMENT) or minor_units.in_name(table, column))
    if (is_named or currency_column.in_name(table, column)) and not words & names.MEASURES:
        return True
    return any(map(currency_of, text_sample(table, column)[:50]))


def _currency_candidates(chosen: Chosen, column: Column) -> list[Column]:
    """The columns that may hold the currency of `column`, the likeliest first. --currency is that of the amount."""
    columns = chosen.columns
    if "currency" in columns and columns.get("amount", column) == column:
        return [columns["currency"]]
    taken = [columns[role] for role in (*chosen.ends, "row_id", "time") if role in columns]
    return currency_column.candidates(chosen.table, column, taken)


def _unclear_currency(table: InputTable, amount: Column, candidates: Sequence[Column]) -> Iterator[str]:
    """Warn if the amount's currency could as well be in another column, which says otherwise."""
    for rival in candidates[1:]:
        if currency_column.differ(table, candidates[0], rival):
            yield (
                f"The currency of {table.title(amount)} was taken from {table.title(candidates[0])}, and "
                f"{table.title(rival)} differs from it. Name the right one with --currency."
            )
            return


def _unit_warning(table: InputTable, column: Column, division: minor_units.Division) -> str:
    """The warning that a column counts minor units, with the options that give whole ones."""
    sql = f"{clauses.name(table.key(column))}::double / {division.divisor}"
    options = clauses.column_option(table.key(column), sql)
    if minor_units.in_name(table, column):  # The whole units need another name.
        name = "money"
        while table.named(name) or name in table.partitions:
            name += "_"
        options = f"{clauses.column_option(name, sql)} --amount {name}"
    return (
        f"The amounts in {table.title(column)} seem to count {division.unit}, and so do their sums. "
        f"For whole units, pass {options}"
    )


def _split_amounts(chosen: Chosen, column: Column) -> Iterator[str]:
    """Warn if a column is empty or zero just where others have the money, as `debit` is beside `credit`."""
    table = chosen.table
    if isinstance(column, str) or column in chosen.filtered:
        return
    others = _sharing_money(chosen, column)
    if not others:
        return
    titles = " or ".join(map(table.title, others))
    problem = f"{table.title(column)} is empty or 0 just where {titles} is not, and only the first is read"
    if len({currency_column.in_name(table, i) for i in (column, *others)} - {""}) > 1:
        remedy = "They differ in currency, so convert and add them with --column."
    else:
        sql = " + ".join(_size_in_sql(table, i) for i in (column, *others))
        remedy = f"To count all, pass {clauses.column_option(table.key(column), sql)}"
    yield Kind.SPLIT_AMOUNTS.warning(f"The money seems to be in several columns: {problem}. {remedy}")


def _size_in_sql(table: InputTable, column: int) -> str:
    """SQL for the size of a column's amounts, which is 0 where there is none."""
    name = clauses.name(table.key(column))
    given = f"nullif(trim({name}), '-')" if "-" in table.sample(column) else name
    return f"abs(coalesce({given}::double, 0))"


def _sharing_money(chosen: Chosen, column: int) -> list[int]:
    """The columns that have numbers where `column` has none, and seldom elsewhere, if together they fill most rows."""
    table = chosen.table
    filled = _nonzero(table.sample(column))
    is_empty = not any(filled)
    sharing = []
    for other in range(min(table.width, MAX_LISTED)):
        if all(filled):
            break
        if other in chosen.columns.values() or other == column or not _may_share_money(table, other):
            continue
        # Any numbers would fill a column that has none, so there the name must tell.
        if is_empty and (not _is_money(table, other) or _words(table, other) & _PARTS_OF_A_PAYMENT):
            continue
        rows = list(zip(filled, _nonzero(table.sample(other)), strict=False))
        shared, added = rows.count((True, True)), rows.count((False, True))
        if shared <= _MOST_OVERLAP * len(rows) and 2 * shared < min(added, sum(filled) or added):
            sharing.append(other)
            filled = [mine or theirs for mine, theirs in rows]
    return sharing if sum(filled) >= _LEAST_COVER * len(filled) else []


def _may_share_money(table: InputTable, column: int) -> bool:
    """Whether a column holds numbers that may be money, unlike a flag or the code of a failure."""
    given = set(table.sample(column)) - {"", "-", *values.NULL_SPELLINGS}
    are_numbers = 2 * sum(map(is_number, given)) > len(given)
    is_named_so = _is_money(table, column) and not _words(table, column) & (names.KEYS | names.LABELS | {"balance"})
    return are_numbers and not given <= {"0", "1"} and (is_named_so or not evidence.against_weight(table, column))


def _nonzero(texts: Iterable[str]) -> list[bool]:
    """Which texts are a number other than 0, with either decimal mark."""
    return [any(0 < abs(parse_number(text, mark)) < math.inf for mark in ".,") for text in texts]
