"""Checking whole columns of ids and weights. A clean column passes through without a copy or `pyarrow.compute`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, Array, Mask, offsets_of, starts_of, to_arrow, to_numpy
from dupin_ray.read.table.numbers import mark_shown, parse_number

BLANKS = " \t\r\n\v\f\x1a\x85\xa0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"

_FIRST_BYTES, _LAST_BYTES = np.zeros((2, 256), np.bool_)
_FIRST_BYTES[[blank.encode()[0] for blank in BLANKS]] = True
_LAST_BYTES[[blank.encode()[-1] for blank in BLANKS]] = True


def is_text(kind: pa.DataType) -> bool:
    """Whether `kind` is one of Arrow's string types."""
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_bytes(kind: pa.DataType) -> bool:
    """Whether `kind` is one of Arrow's binary types."""
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind)


def is_numeric(kind: pa.DataType) -> bool:
    """Whether `kind` holds integers, floats or decimals."""
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type of the values behind a dictionary or an extension."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    return plain_type(kind.value_type) if pa.types.is_dictionary(kind) else kind


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column as one array of its plain type."""
    if isinstance(column, pa.ChunkedArray):
        return plain(column.chunk(0) if column.num_chunks == 1 else column.combine_chunks())
    if isinstance(column.type, pa.BaseExtensionType):
        return plain(column.storage)
    if pa.types.is_dictionary(column.type):
        return plain(column.dictionary).take(column.indices)
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    if column.type == pa.binary_view() or pa.types.is_fixed_size_binary(column.type):
        return column.cast(pa.large_binary())
    return column


def strings(values: Sequence[bytes]) -> pa.Array:
    """Build a column of text, which is not checked to be UTF-8."""
    offsets = starts_of(np.fromiter(map(len, values), np.int64, len(values)))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(values))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers)


def numbers(column: pa.Array) -> Array:
    """View a column of integers or floats. Nulls hold anything."""
    kind = column.type
    letter = "f" if pa.types.is_floating(kind) else "u" if pa.types.is_unsigned_integer(kind) else "i"
    return to_numpy(column, f"{letter}{kind.byte_width}")


def nulls(column: pa.Array) -> Mask | None:
    """Which values are null, or None if none is."""
    if not column.null_count:
        return None
    if pa.types.is_null(column.type):
        return np.ones(len(column), np.bool_)
    valid = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return valid[column.offset : column.offset + len(column)] == 0


def either(*masks: Mask | None) -> Mask | None:
    """The union of some masks, or None if it is empty."""
    given = [mask for mask in masks if mask is not None and mask.any()]
    return np.logical_or.reduce(given) if given else None


def id_type(kind: pa.DataType) -> pa.DataType | None:
    """The type in which results give the ids of a column, or None if it cannot hold ids."""
    if kind == pa.uuid():
        return kind
    kind = plain_type(kind)
    if pa.types.is_integer(kind) or pa.types.is_null(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        return kind
    if pa.types.is_floating(kind):
        return pa.int64()
    if is_text(kind):
        return pa.string()
    return pa.binary() if is_bytes(kind) else None


def common_id_type(kinds: set[pa.DataType]) -> pa.DataType:
    """The narrowest type that holds the ids of all of `kinds`."""
    kinds = kinds - {pa.null()}
    if len(kinds) == 1:
        return next(iter(kinds))
    if pa.binary() in kinds or pa.uuid() in kinds:
        return pa.binary()
    if not kinds or not all(map(pa.types.is_integer, kinds)):
        return pa.string()
    if pa.uint64() not in kinds:
        return pa.int64()
    return pa.uint64() if all(map(pa.types.is_unsigned_integer, kinds)) else pa.string()


def ids(column: pa.Array) -> tuple[pa.Array, Mask | None]:
    """Return a plain column as Rows wants its ids, and which of them are unusable."""
    kind, missing = column.type, nulls(column)
    if kind in (pa.int64(), pa.uint64()):
        return column, missing
    if pa.types.is_integer(kind):
        return to_arrow(numbers(column).astype(np.int64)), missing
    if pa.types.is_floating(kind):
        # A float too large to tell neighbouring integers apart may have merged two ids already.
        values = numbers(column)
        whole = (np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1)) & (values == np.floor(values))
        return to_arrow(np.where(whole, values, 0).astype(np.int64)), either(missing, ~whole)
    if is_bytes(kind):
        return column, either(missing, np.diff(offsets_of(column)) == 0)
    if pa.types.is_null(kind):
        return to_arrow(np.zeros(len(column), np.int64)), missing
    return trimmed(column if is_text(kind) else column.cast(pa.string()))


def trimmed(column: pa.Array) -> tuple[pa.Array, Mask | None]:
    """Return text without surrounding blanks, and which values are null, empty or not UTF-8."""
    offsets = offsets_of(column)
    if offsets[0] == offsets[-1]:
        return column, either(np.ones(len(column), np.bool_))
    text = np.frombuffer(column.buffers()[2], np.uint8, offsets[-1])
    # As signed bytes, blanks and everything beyond ASCII are at most 32.
    if text[offsets[0] :].view(np.int8).min() <= 32:
        column = _without_invalid(column)
        first, last = text.take(offsets[:-1], mode="clip"), text.take(offsets[1:] - 1, mode="clip")
        if _FIRST_BYTES[first].any() or _LAST_BYTES[last].any():
            import pyarrow.compute as pc

            column = pc.utf8_trim(column, BLANKS)
        offsets = offsets_of(column)
    return column, either(nulls(column), offsets[1:] == offsets[:-1])


def weights(column: pa.Array, mark: str = ".") -> tuple[F64, Mask | None]:
    """Return a plain column as floats, and which of them are no weights. `mark` is the decimal mark of text."""
    kind = column.type
    if pa.types.is_decimal(kind):  # through text, which rounds correctly
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_boolean(kind):
        column = column.cast(pa.float64())
    elif is_text(kind):
        column = _parsed(_without_invalid(column), mark)
    elif not is_numeric(kind):
        return np.zeros(len(column)), either(np.ones(len(column), np.bool_))
    values = numbers(column).astype(np.float64, copy=False)
    if not len(values) or (values.min() >= 0 and values.max() < math.inf):
        return values, nulls(column)
    return values, either(nulls(column), ~((values >= 0) & (values < math.inf)))


def map_distinct(column: pa.Array, parse: Callable[[str], Any], missing: Any, dtype: type) -> Array:
    """Apply `parse` to text, once for each distinct value."""
    encoded = _without_invalid(column).dictionary_encode(null_encoding="encode")
    table: Array = np.array(
        [missing if text is None else parse(text) for text in encoded.dictionary.to_pylist()], dtype
    )
    return table[numbers(encoded.indices)]


def value_at(column: pa.Array, index: int) -> Any:
    """One value, for a message. Text that is not UTF-8 comes as bytes."""
    try:
        return column[index].as_py() if not pa.types.is_temporal(column.type) else str(column[index])
    except UnicodeDecodeError:
        return column[index].as_buffer().to_pybytes()


def _without_invalid(column: pa.Array) -> pa.Array:
    """Empty the values that are not UTF-8."""
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        raw = column.view(pa.large_binary() if column.type == pa.large_string() else pa.binary()).to_pylist()
        return strings([value if value and value.decode(errors="ignore").encode() == value else b"" for value in raw])
    return column


def _parsed(column: pa.Array, mark: str) -> pa.Array:
    if mark != ",":
        try:
            return column.cast(pa.float64())
        except pa.ArrowInvalid:
            mark = mark or mark_shown(column.unique().drop_null().to_pylist())[0] or ""
    return to_arrow(map_distinct(column, lambda text: parse_number(text.strip(BLANKS), mark), math.nan, np.float64))
