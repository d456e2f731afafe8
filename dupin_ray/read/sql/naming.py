"""This module finds, in each table, the columns that some SQL names, and how their text is written."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import pyarrow as pa

from dupin_ray.base.errors import ColumnError
from dupin_ray.read.choosing.agreement import decimal_marks, text_sample
from dupin_ray.read.choosing.choice import listed
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.parsing import names, times
from dupin_ray.read.parsing.columns import texts
from dupin_ray.read.sql.cells import Spelling
from dupin_ray.read.table.input_table import Column, InputTable


def column_called(name: str, table: InputTable, known: Mapping[str, Column], option: str) -> Column:
    """The column that a name in the SQL of `option` means: one of `known`, a stored one, a partition or a position."""
    if key := key_called(list(known), name):
        return known[key]
    found = table.named(name)
    if len(found) > 1:
        raise ColumnError(
            f"{table.label} has {len(found)} columns called {name!r}. In {option}, call one by its position, "
            f"as column{found[0]}."
        )
    if found:
        return found[0]
    if key := key_called(list(table.partitions), name):
        return key
    position = re.fullmatch(r"(?:column)?(\d+)", name, re.IGNORECASE)
    if position and int(position[1]) < table.width:
        return int(position[1])
    raise no_column(name, table, option)


def no_column(name: str, table: InputTable, option: str) -> ColumnError:
    """The error for a name that is no column of the table, with a guess at what was meant."""
    if re.fullmatch(r"(?i)current_(date|time|timestamp)|localtime(stamp)?", name):
        advice = "The clock is not the same on every worker and in every run, so write the time itself."
    elif table.names is None:
        advice = "Without a header they are called column0, column1 and so on."
    elif close := difflib.get_close_matches(name, [*table.names, *table.partitions], n=1):
        advice = f"Did you mean {close[0]!r}?"
    else:
        advice = f"If it is a value, put it in single quotes: '{name}'."
    return ColumnError(f"{table.label} has no column {name!r} for {option}. {listed(table)} {advice}")


def key_called(keys: list[str], name: str) -> str | None:
    """The key that is called `name`, exactly or else as `names.folded` compares. It is None unless just one is."""
    found = names.named(keys, name)
    return keys[found[0]] if len(found) == 1 else None


def types_of(table: InputTable, columns: Mapping[str, Column]) -> dict[str, pa.DataType]:
    """The stored type of each of the named columns."""
    in_path = path_values(table.partitions, table.partition_values)
    return {name: table.type_of(i) if isinstance(i, int) else in_path[i].type for name, i in columns.items()}


def path_values(partitions: Mapping[str, str], typed: Mapping[str, pa.Scalar]) -> dict[str, pa.Scalar]:
    """The value of each partition. It is text, unless a lake table gives it among the `typed` ones."""
    return {key: typed[key] if key in typed else texts([text])[0] for key, text in partitions.items()}


def add_late_keys(
    tables: Sequence[InputTable], earlier: Iterable[str], wanted: Callable[[list[str]], list[str]]
) -> None:
    """Give each JSON Lines table the keys that SQL reads, and that its own sample does not show.

    JSON leaves out empty keys. So a file may have any key that another shows, or any of the `earlier` names, which a
    live graph's first rows had. `wanted` is given all those, and returns the ones that are read.
    """
    documents = [table for table in tables if isinstance(table, JsonLines) and table.names]
    seen = list(dict.fromkeys([*earlier, *(name for table in documents for name in table.names or ())]))
    for table, name in itertools.product(documents, wanted(seen)):
        if not names.named([*(table.names or ()), *table.partitions], name):
            table.add_key(name)


def spellings_of(
    columns: Sequence[tuple[InputTable, Column | None]], decimal_mark: str | None, date_order: str | None
) -> list[Spelling]:
    """How each of some tables writes one column. What one file's sample shows holds for the others.

    `decimal_mark` and `date_order` are those that are settled already, if any.
    """
    # Only a text file's sample is at hand. In any other, text shows its decimal mark when it is read.
    sampled = [(table, column if isinstance(table.stored_table, Text) else None) for table, column in columns]
    orders: set[str] = set()
    for table, column in sampled:
        orders.update(times.orders_shown(text_sample(table, column)) or ())
    order = date_order or (orders.pop() if len(orders) == 1 else None)

    spellings = []
    for (table, column), mark_shown in zip(columns, decimal_marks(sampled, warnings=[]), strict=True):
        if isinstance(column, str):
            spellings.append(Spelling(order=order, is_untyped=column not in table.partition_values))
        else:
            is_untyped = isinstance(table.stored_table, Text) and column not in table.computed.values()
            spellings.append(Spelling(decimal_mark or mark_shown, order, is_untyped))
    return spellings
