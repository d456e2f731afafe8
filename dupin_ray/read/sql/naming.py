"""This module finds, in each source, the columns that some SQL names, and how their text is written.

A source is one file or table. A column is a position in it, or the key of a partition in its path.
"""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import pyarrow as pa

from dupin_ray.base.errors import ColumnError
from dupin_ray.read.choosing import roles
from dupin_ray.read.choosing.agreement import decimal_marks, text_sample
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.parsing import names, times
from dupin_ray.read.parsing.columns import texts
from dupin_ray.read.sql.cells import Spelling
from dupin_ray.read.table.input_table import Column, Source


def column_called(name: str, source: Source, known: Mapping[str, Column], option: str) -> Column:
    """The column that a name in the SQL of `option` means: one of `known`, a stored one, a partition or a position."""
    if key := key_called(list(known), name):
        return known[key]
    found = source.named(name)
    if len(found) > 1:
        raise ColumnError(
            f"{source.label} has {len(found)} columns called {name!r}. In {option}, call one by its position, "
            f"as column{found[0]}."
        )
    if found:
        return found[0]
    if key := key_called(list(source.partitions), name):
        return key
    position = re.fullmatch(r"(?:column)?(\d+)", name, re.IGNORECASE)
    if position and int(position[1]) < source.width:
        return int(position[1])
    raise no_column(name, source, option)


def no_column(name: str, source: Source, option: str) -> ColumnError:
    """The error for a name that is no column of the source, with a guess at what was meant."""
    if re.fullmatch(r"(?i)current_(date|time|timestamp)|localtime(stamp)?", name):
        advice = "The clock is not the same on every worker and in every run, so write the time itself."
    elif source.names is None:
        advice = "Without a header they are called column0, column1 and so on."
    elif close := difflib.get_close_matches(name, [*source.names, *source.partitions], n=1):
        advice = f"Did you mean {close[0]!r}?"
    else:
        advice = f"If it is a value, put it in single quotes: '{name}'."
    return ColumnError(f"{source.label} has no column {name!r} for {option}. {roles.listed(source)} {advice}")


def key_called(keys: list[str], name: str) -> str | None:
    """The key that is called `name`, exactly or else as `names.folded` compares. It is None unless just one is."""
    found = names.named(keys, name)
    return keys[found[0]] if len(found) == 1 else None


def types_of(source: Source, columns: Mapping[str, Column]) -> dict[str, pa.DataType]:
    """The stored type of each of the named columns."""
    in_path = path_values(source.partitions, source.partition_values)
    return {name: source.type_of(i) if isinstance(i, int) else in_path[i].type for name, i in columns.items()}


def path_values(partitions: Mapping[str, str], typed: Mapping[str, pa.Scalar]) -> dict[str, pa.Scalar]:
    """The value of each partition. It is text, unless a lake table gives it among the `typed` ones."""
    return {key: typed[key] if key in typed else texts([text])[0] for key, text in partitions.items()}


def add_late_keys(sources: Sequence[Source], earlier: Iterable[str], wanted: Callable[[list[str]], list[str]]) -> None:
    """Give each JSON Lines source the keys that SQL reads, and that its own sample does not show.

    JSON leaves out empty keys. So a file may have any key that another shows, or any of the `earlier` names, which a
    live graph's first rows had. `wanted` is given all those, and returns the ones that are read.
    """
    documents = [source for source in sources if isinstance(source, JsonLines) and source.names]
    seen = list(dict.fromkeys([*earlier, *(name for source in documents for name in source.names or ())]))
    for source, name in itertools.product(documents, wanted(seen)):
        if not names.named([*(source.names or ()), *source.partitions], name):
            source.add_key(name)


def spellings_of(
    columns: Sequence[tuple[Source, Column | None]], decimal_mark: str | None, date_order: str | None
) -> list[Spelling]:
    """How each of some sources writes one column. What one file's sample shows holds for the others.

    `decimal_mark` and `date_order` are those that are settled already, if any.
    """
    # Only a text file's sample is at hand. In any other, text shows its decimal mark when it is read.
    sampled = [(source, column if isinstance(source.stored_source, Text) else None) for source, column in columns]
    orders: set[str] = set()
    for source, column in sampled:
        orders.update(times.orders_shown(text_sample(source, column)) or ())
    order = date_order or (orders.pop() if len(orders) == 1 else None)

    spellings = []
    for (source, column), mark_shown in zip(columns, decimal_marks(sampled, warnings=[]), strict=True):
        if isinstance(column, str):
            spellings.append(Spelling(order=order, is_untyped=column not in source.partition_values))
        else:
            is_untyped = isinstance(source.stored_source, Text) and column not in source.made.values()
            spellings.append(Spelling(decimal_mark or mark_shown, order, is_untyped))
    return spellings
