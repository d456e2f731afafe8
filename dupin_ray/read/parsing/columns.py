"""Small operations on whole Arrow columns, which the readers share."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Mask, to_arrow
from dupin_ray.read.parsing import values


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


def repeated(value: pa.Scalar, count: int) -> pa.Array:
    """A column with one value in every row. Text is a dictionary array, so that it is looked at only once."""
    if value.is_valid and values.is_text(value.type):
        return pa.DictionaryArray.from_arrays(to_arrow(np.zeros(count, np.int8)), pa.repeat(value, 1))
    return pa.repeat(value, count)


def empty_cells(column: pa.Array, faults: Mask) -> Mask:
    """Which of the `faults` that `values.ids` found in a column are missing values, and not wrong ones."""
    column = values.plain(column)
    if pa.types.is_floating(column.type):
        return faults & (is_null(column) | np.isnan(values.numbers(column)))
    if pa.types.is_decimal(column.type):
        return faults & is_null(column)
    if not values.is_text(column.type):
        return faults
    empty = faults.copy()
    empty[faults] = ~not_utf8(column.filter(to_arrow(faults)))  # Such text is wrong, and not missing.
    return empty


def not_utf8(text: pa.Array) -> Mask:
    """Which values of a column of text are not what it claims to hold."""
    if is_utf8(text):
        return np.zeros(len(text), np.bool_)
    return np.array([isinstance(values.value_at(text, i), bytes) for i in range(len(text))], np.bool_)


def is_utf8(column: pa.Array) -> bool:
    """Whether a column of text is what it claims to be. The readers of text files do not check it."""
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
