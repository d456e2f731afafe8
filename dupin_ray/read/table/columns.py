"""Small operations on whole Arrow columns, which the readers share."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, Mask, to_arrow
from dupin_ray.read.table import values
from dupin_ray.read.table.numbers import decimal_mark_shown, parse_number


def nulled(column: pa.Array, missing: Mask | None) -> pa.Array:
    """The column with a null wherever `missing` is true."""
    if missing is None or not missing.any():
        return column
    rows = np.arange(len(column))
    validity = to_arrow(~missing).buffers()[1]
    rows_or_null = pa.Array.from_buffers(pa.int64(), len(rows), [validity, pa.py_buffer(rows)])
    return column.take(rows_or_null)


def taken(column: pa.Array | pa.ChunkedArray, indices: I64) -> pa.Array:
    """Some rows of a column, as one array."""
    column = values.without_runs(column)
    if pa.types.is_dictionary(column.type) and isinstance(column, pa.ChunkedArray):
        column = column.unify_dictionaries()
    if (kind := without_views(column.type)) != column.type:
        column = column.cast(kind)
    rows = column.take(to_arrow(indices))
    return rows.combine_chunks() if isinstance(rows, pa.ChunkedArray) else rows


def without_views(kind: pa.DataType) -> pa.DataType:
    """A type with ordinary text and bytes in place of their views, from which Arrow cannot take rows."""
    if kind in (pa.string_view(), pa.binary_view()):
        return pa.large_string() if kind == pa.string_view() else pa.large_binary()
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(without_views(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        items = kind.value_field.with_type(without_views(kind.value_type))
        return pa.list_(items) if pa.types.is_list(kind) else pa.large_list(items)
    return kind


def is_null(column: pa.Array) -> Mask:
    """Which values are null."""
    missing = values.nulls(column)
    return np.zeros(len(column), np.bool_) if missing is None else missing


def is_true(flags: pa.Array) -> Mask:
    """Which values of a boolean column are true. A null is not."""
    if not len(flags) or pa.types.is_null(flags.type):
        return np.zeros(len(flags), np.bool_)
    bits = np.unpackbits(np.frombuffer(flags.buffers()[1], np.uint8), bitorder="little")
    return bits[flags.offset : flags.offset + len(flags)].view(np.bool_) & ~is_null(flags)


def texts(items: list[str]) -> pa.Array:
    """A column of text. Unlike `pa.array`, this does not import pandas."""
    return values.strings([item.encode(errors="surrogatepass") for item in items])


def empty_cells(column: pa.Array, faults: Mask) -> Mask:
    """Which of the `faults` that `values.ids` found in a column are missing values, and not wrong ones."""
    column = values.plain(column)
    if pa.types.is_floating(column.type):
        return faults & (is_null(column) | np.isnan(values.numbers(column)))
    if pa.types.is_decimal(column.type):
        return faults & is_null(column)
    if not values.is_text(column.type):
        return faults
    suspects = column.filter(to_arrow(faults))
    if is_utf8(suspects):
        return faults
    empty = faults.copy()  # Text that is not UTF-8 is wrong, and `value_at` gives it as bytes.
    empty[faults] = [not isinstance(values.value_at(suspects, i), bytes) for i in range(len(suspects))]
    return empty


def is_utf8(column: pa.Array) -> bool:
    """Whether a column of text is what it claims to be. The readers of text files do not check it."""
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def signed_amounts(column: pa.Array, decimal_mark: str) -> F64:
    """A plain column as finite floats of either sign, with NaN for what is none. Only text needs `decimal_mark`."""
    kind = column.type
    if values.is_text(kind):
        amounts = _parsed_amounts(column, decimal_mark)
    elif pa.types.is_decimal(kind):
        amounts = _from_decimals(column)
    elif pa.types.is_boolean(kind):
        amounts = is_true(column).astype(np.float64)
    elif values.is_numeric(kind):
        amounts = values.numbers(column).astype(np.float64, copy=False)
    else:
        return np.full(len(column), math.nan)
    unusable = is_null(column) | np.isinf(amounts)
    return np.where(unusable, math.nan, amounts) if unusable.any() else amounts


def _parsed_amounts(column: pa.Array, decimal_mark: str) -> F64:
    """Parse text by Arrow's cast if that takes every value, and else each distinct value by `parse_number`."""
    if decimal_mark in (".", ""):
        with suppress(pa.ArrowInvalid):
            return values.numbers(column.cast(pa.float64()))
    if decimal_mark not in (".", ",") and is_utf8(column):
        decimal_mark = decimal_mark_shown(column.unique().drop_null().to_pylist())[0] or decimal_mark
    return values.map_distinct(
        column, lambda text: parse_number(text.strip(values.BLANKS), decimal_mark), math.nan, np.float64
    )


def _from_decimals(column: pa.Array) -> F64:
    """Decimals as the nearest floats, which Arrow's own cast does not give.

    One division of two exact floats is rounded correctly. Values too long for that go by way of text.
    """
    kind = column.type
    if pa.types.is_decimal128(kind) and kind.precision <= 18 and 0 <= kind.scale <= 18 and len(column):
        words = np.frombuffer(column.buffers()[1], np.int64, 2 * (column.offset + len(column)))
        unscaled = words[2 * column.offset :: 2]  # the low word of each value, which holds all of 18 digits
        if np.abs(unscaled).max() < 2**53:
            return np.asarray(unscaled / 10.0**kind.scale)
    return values.numbers(column.cast(pa.string()).cast(pa.float64()))
