"""Samples for guesses and warnings: a few of many files, and all the rows of a small table or some of a large one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import pyarrow as pa

from dupin_ray.base.errors import InputError
from dupin_ray.read.parsing import values
from dupin_ray.read.table.input_table import FIRST_ROWS, Column, InputTable, Request

T = TypeVar("T")

FEW = 100  # the values that show what kind of thing a column holds
# Reading the rows will say what is wrong with a table, so a sample need not.
_FAULTS = (InputError, pa.ArrowException, OSError, EOFError, ValueError)


@dataclass(frozen=True)
class Sampled:
    """Some rows of a table."""

    rows: list[tuple[str, ...]]  # A missing value is "".
    is_whole: bool  # whether these are all its rows


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[i * (len(items) - 1) // max(most - 1, 1)] for i in range(most)]


def sampled(table: InputTable, columns: Sequence[Column], most_bytes: int) -> Sampled:
    """Rows with the values of `columns`, each of which is a position or the key of a partition.

    The table is read whole if that takes at most `most_bytes`. Otherwise the rows are its first ones, and its last
    ones where those are cheap to reach.
    """
    stored = [column for column in dict.fromkeys(columns) if isinstance(column, int)]
    found = _all_values(table, stored, most_bytes) if stored else {}
    is_whole = found is not None
    if found is None:
        found = {column: _some_values(table, column) for column in stored}
    count = max(map(len, found.values()), default=1)
    padded = []  # the values of each column, all of one length
    for column in columns:
        known = [table.partitions[column]] * count if isinstance(column, str) else found[column]
        padding = [""] * (count - len(known))
        padded.append([*known, *padding])
    return Sampled(list(zip(*padded, strict=True)), is_whole)


def first_texts(table: InputTable, column: Column) -> Sequence[str]:
    """The first few values of a column, or the value of a partition. A typed time is spelled as in ISO 8601."""
    if isinstance(column, str):
        return [table.partitions[column]]
    if not pa.types.is_temporal(values.plain_type(table.type_of(column))):
        return table.sample(column)[:FEW]
    with suppress(*_FAULTS):
        return [text or "" for text in table.first(column)[:FEW].cast(pa.string()).to_pylist()]
    return []


def _all_values(table: InputTable, columns: Sequence[int], most_bytes: int) -> dict[int, Sequence[str]] | None:
    """Every value of each column as text. None if that takes more than `most_bytes`, or the table cannot be read."""
    with suppress(*_FAULTS):
        roles = {f"sample:{column}": column for column in columns}  # A request needs a distinct role for each column.
        fragments = table.fragments(Request(roles))
        if sum(fragment.size for fragment in fragments) <= most_bytes:
            blocks = [block.columns for fragment in fragments for block in fragment.blocks()]
            return {
                column: [value for block in blocks for value in _spelled(block[role])] for role, column in roles.items()
            }
    return None


def _some_values(table: InputTable, column: int) -> Sequence[str]:
    """The wider sample of a column as text. That omits typed times, so of those the first are read here."""
    if not pa.types.is_temporal(table.type_of(column)):
        return table.wider_sample(column)
    with suppress(*_FAULTS):
        return _spelled(table.first(column)[:FIRST_ROWS])
    return []


def _spelled(column: pa.Array) -> list[str]:
    """The values as text. A typed time is given as its stored integer, since times are only compared here."""
    column = values.plain(column)
    if pa.types.is_temporal(column.type):
        column = column.view(pa.int64() if column.type.bit_width == 64 else pa.int32())
    if values.is_text(column.type) and not column.null_count:  # This is the usual case, and several times faster.
        return [text.strip(values.BLANKS) for text in column.to_pylist()]
    return values.spelled(column)
