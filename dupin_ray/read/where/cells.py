"""This module shows a column as a condition of `--where` sees it.

The column's missing values are known, and it can be read as text, numbers, times or flags (true or false).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import Array, Mask, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.read.table import times, values
from dupin_ray.read.table.amounts import signed_amounts
from dupin_ray.read.table.columns import empty_cells, is_null, nulled

_TRUE_WORDS = ("true", "t", "yes", "y", "1")
_FALSE_WORDS = ("false", "f", "no", "n", "0")
FLAGS = dict.fromkeys(_TRUE_WORDS, 1.0) | dict.fromkeys(_FALSE_WORDS, 0.0)


@dataclass(frozen=True)
class Spelling:
    """How a column's text is written."""

    decimal_mark: str = ""  # as `numbers.parse_number` takes it
    order: str | None = None  # of the day and the month in 01/02/2024
    is_untyped: bool = False  # as in CSV or a path, where all is text, and an empty cell or \N stands for null


@dataclass(frozen=True)
class Cells:
    """The values of a column, with a flag for each in `missing` and in `usable`.

    A value that is neither is unreadable, like text that is not UTF-8. `column` is never a dictionary array.
    """

    name: str  # as the condition calls the column
    column: pa.Array
    spelling: Spelling
    missing: Mask
    usable: Mask

    @classmethod
    def of(cls, name: str, column: pa.Array, spelling: Spelling) -> Cells:
        """Find the missing values of a column, and trim it if it is untyped text. A NaN is missing, as in pandas."""
        column = values.plain(column)
        missing = is_null(column)
        if pa.types.is_floating(column.type):
            missing = missing | np.isnan(values.numbers(column))
        elif pa.types.is_fixed_size_binary(column.type):
            column = values.as_hex(column)
        elif pa.types.is_null(column.type):
            column = column.cast(pa.string())
        elif spelling.is_untyped and values.is_text(column.type):
            # Such text is trimmed and checked just as ids are. A fault is an empty cell, or text that is not UTF-8.
            trimmed, faults = values.ids(column)
            if faults is not None:
                return cls(name, nulled(trimmed, faults), spelling, missing=empty_cells(column, faults), usable=~faults)
            column = trimmed
        return cls(name, column, spelling, missing, usable=~missing)

    @property
    def is_time(self) -> bool:
        """Whether the column is stored as timestamps or dates."""
        return bool(pa.types.is_timestamp(self.column.type) or pa.types.is_date(self.column.type))

    def as_text(self) -> pa.Array:
        """The values as text. A column of bytes stays as it is."""
        if values.is_text(self.column.type) or values.is_bytes(self.column.type):
            return self.column
        self._refuse_nested()
        return self.column.cast(pa.string())

    def as_numbers(self) -> tuple[Array, Mask]:
        """The values, and which of them are numbers. Text is read the way amounts are."""
        self._refuse_nested()
        if pa.types.is_integer(self.column.type) or pa.types.is_floating(self.column.type):
            return values.numbers(self.column), self.usable
        numbers = signed_amounts(self.column, self.spelling.decimal_mark)
        return numbers, self.usable & ~np.isnan(numbers)

    def as_times(self) -> tuple[Array, Mask]:
        """The values in microseconds, and which of them are times."""
        self._refuse_nested()
        moments = times.microseconds(self.column, calendar=True, order=self.spelling.order)
        return moments, self.usable & (moments != times.NO_TIME)

    def as_flags(self) -> tuple[Array, Mask]:
        """The values as 1 for true and 0 for false, and which of them could be read.

        Text must be one of FLAGS, and a number must be 0 or 1.
        """
        if not values.is_text(self.column.type):
            numbers, readable = self.as_numbers()
            return numbers, readable & ((numbers == 0) | (numbers == 1))
        flags = values.map_distinct(self.column, flag_of, math.nan, np.float64)
        return flags, self.usable & ~np.isnan(flags)

    def _refuse_nested(self) -> None:
        """Raise if the column holds lists, structs or maps, which cannot be compared."""
        if pa.types.is_nested(self.column.type):
            raise InputError(
                f"--where compares {self.name!r}, which holds several values ({self.column.type}). "
                "Name one of its fields, or test it with `is null`."
            )


def flag_of(text: str) -> float:
    """1 for text that says true, 0 for text that says false, and else NaN."""
    return FLAGS.get(text.strip(values.BLANKS).casefold(), math.nan)


def _on_text(function: Callable[[pa.Array], pa.Array]) -> Callable[[Cells], Cells]:
    """Turn an Arrow function of text into a function of cells, which refuses a column of bytes."""

    def apply(cells: Cells) -> Cells:
        if values.is_bytes(cells.column.type):
            raise InputError(f"--where takes {cells.name!r} for text, but it holds bytes. Compare it as it is.")
        return replace(cells, column=function(cells.as_text()))

    return apply


def _absolute(cells: Cells) -> Cells:
    """SQL's `abs`. A value that is no number becomes unreadable."""
    numbers, readable = cells.as_numbers()
    sizes = np.abs(numbers)
    if sizes.dtype.kind == "i":  # The size of a signed type's least value fits only the unsigned type.
        sizes = sizes.view(f"u{sizes.itemsize}")
    return replace(cells, column=to_arrow(sizes), usable=readable)


# The functions that `--where` may apply to a column.
FUNCTIONS: dict[str, Callable[[Cells], Cells]] = {
    "abs": _absolute,
    "length": _on_text(pc.utf8_length),
    "lower": _on_text(pc.utf8_lower),
    "trim": _on_text(pc.utf8_trim_whitespace),
    "upper": _on_text(pc.utf8_upper),
}
