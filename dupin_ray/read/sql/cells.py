"""This module prepares a column for an expression: it finds the missing values, and reads text as what it stands for.

A null, or a way of writing one, is missing. That differs from an unreadable value, which is there but is not what the
expression needs, as `n/a` is no number.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import Array, Mask, to_arrow
from dupin_ray.read.parsing import times, values
from dupin_ray.read.parsing.amounts import signed_amounts
from dupin_ray.read.parsing.columns import empty_cells, is_null, is_true, not_utf8, nulled

MAX_DECIMAL_DIGITS = 38  # of DuckDB's decimals

_NO_SUCH_TIME = -(2**62)  # what a word counts as, where it is tested for being equal to a date


class As(Enum):
    """What a column is read as. The value is how a message calls it."""

    STORED = "readable"  # in its own type
    PRESENCE = "there"  # Only its nulls matter.
    TEXT = "text"
    NUMBER = "a number"
    TIME = "a time"
    TIME_OR_WORD = "a date or a time"  # A value without a digit is readable, and equals no time.
    FLAG = "true or false"


@dataclass(frozen=True)
class Spelling:
    """How a column's text is written."""

    decimal_mark: str = ""  # as `numbers.parse_number` takes it
    order: str | None = None  # of the day and the month in 01/02/2024
    is_untyped: bool = False  # as in CSV or a path, where all is text, and an empty cell or \N stands for null


class Cells(NamedTuple):
    """A prepared column."""

    values: pa.Array  # null where a value is missing or unreadable. Text may be a dictionary array.
    unreadable: Mask | None = None  # None if no value is

    @property
    def missing(self) -> Mask:
        nulls = is_null(self.values)
        return nulls if self.unreadable is None else nulls & ~self.unreadable


def stored_type(kind: pa.DataType) -> pa.DataType:
    """The type that a column of type `kind` has once it is read `As.STORED`, but for the layout of text and bytes."""
    kind = values.plain_type(kind)
    is_object = kind == pa.struct([])  # An object of JSON has no fixed fields, and comes as text.
    if values.is_text(kind) or pa.types.is_fixed_size_binary(kind) or pa.types.is_null(kind) or is_object:
        return pa.string()
    return pa.binary() if values.is_bytes(kind) else kind


def read(column: pa.Array, spelling: Spelling, wanted: As, keeps_nan: bool = False) -> Cells:
    """Read a column as `wanted`. A NaN is missing, as in pandas, unless it `keeps_nan`."""
    if pa.types.is_dictionary(column.type):
        return _read_distinct(column, spelling, wanted, keeps_nan)
    cells = _stored(values.plain(column), spelling, keeps_nan)
    if wanted is As.STORED:
        return cells
    if wanted is As.PRESENCE:
        return Cells(nulled(to_arrow(np.ones(len(column), np.bool_)), cells.missing))
    converted, failed = _converted(cells.values, spelling, wanted)
    unreadable = values.either(cells.unreadable, failed & ~is_null(cells.values))
    return Cells(nulled(converted, failed | is_null(cells.values)), unreadable)


def for_duckdb(column: pa.Array) -> pa.Array:
    """A prepared column in a type that DuckDB takes. A decimal that is too wide for it becomes text."""
    kind = column.type
    if pa.types.is_float16(kind):
        return column.cast(pa.float32())
    if is_wide_decimal(kind):
        return column.cast(pa.string())
    if pa.types.is_decimal(kind) and not pa.types.is_decimal128(kind):
        return column.cast(pa.decimal128(kind.precision, kind.scale))
    return column


def is_wide_decimal(kind: pa.DataType) -> bool:
    """Whether `kind` is a decimal that DuckDB has no type for, such as BigQuery's BIGNUMERIC."""
    return bool(pa.types.is_decimal(kind) and not 0 <= kind.scale <= kind.precision <= MAX_DECIMAL_DIGITS)


def _read_distinct(column: pa.Array, spelling: Spelling, wanted: As, keeps_nan: bool) -> Cells:
    """Read a dictionary array, by reading each of its distinct values once."""
    distinct = read(values.plain(column.dictionary), spelling, wanted, keeps_nan)
    if values.is_text(distinct.values.type) and not distinct.values.null_count:
        return Cells(pa.DictionaryArray.from_arrays(column.indices, distinct.values, safe=False))
    unreadable = None
    if distinct.unreadable is not None:
        unreadable = values.either(is_true(to_arrow(distinct.unreadable).take(column.indices)))
    return Cells(distinct.values.take(column.indices), unreadable)


def _stored(column: pa.Array, spelling: Spelling, keeps_nan: bool) -> Cells:
    """A plain column with a null for each missing value. Untyped text is trimmed, and fixed bytes become hex."""
    kind = column.type
    if pa.types.is_floating(kind) and not keeps_nan:
        return Cells(nulled(column, np.isnan(values.numbers(column))))
    if pa.types.is_fixed_size_binary(kind):
        return Cells(values.as_hex(column))
    if pa.types.is_null(kind):
        return Cells(column.cast(pa.string()))
    if not values.is_text(kind):
        return Cells(column)
    if not spelling.is_untyped:
        invalid = not_utf8(column)
        return Cells(nulled(column, invalid), values.either(invalid))
    # Such text is trimmed and checked just as ids are. A fault is an empty cell, or text that is not UTF-8.
    trimmed, faults = values.ids(column)
    if faults is None:
        return Cells(trimmed)
    return Cells(nulled(trimmed, faults), values.either(faults & ~empty_cells(column, faults)))


def _converted(column: pa.Array, spelling: Spelling, wanted: As) -> tuple[pa.Array, Mask]:
    """Return the values of a plain column as `wanted`, and which of them are no such thing."""
    if wanted is As.TEXT:
        if not values.is_bytes(column.type):
            return column.cast(pa.large_string()), np.zeros(len(column), np.bool_)
        text = column.cast(pa.large_binary()).view(pa.large_string())
        return text, not_utf8(text)
    if wanted is As.NUMBER:
        numbers = signed_amounts(column, spelling.decimal_mark)
        return to_arrow(numbers), np.isnan(numbers)
    if wanted is As.FLAG:
        flags = _flags(column)
        return to_arrow(flags == 1), (flags != 0) & (flags != 1)
    moments = times.microseconds(column, calendar=True, order=spelling.order)
    if wanted is As.TIME_OR_WORD and values.is_text(column.type) and (moments == times.NO_TIME).any():
        # A word is plainly not the date. Digits may be a date in a form that is not understood.
        moments = np.where(is_true(pc.match_substring_regex(column, r"\d")), moments, _NO_SUCH_TIME)
    return to_arrow(moments).view(pa.timestamp("us")), moments == times.NO_TIME


def _flags(column: pa.Array) -> Array:
    """A column as floats, which are 1 for true and 0 for false. Text must be in BOOLEANS, and a number 0 or 1."""
    if not values.is_text(column.type):
        return signed_amounts(column, ".")
    return values.map_distinct(
        column, lambda text: values.BOOLEANS.get(text.strip(values.BLANKS).casefold(), math.nan), math.nan, np.float64
    )
