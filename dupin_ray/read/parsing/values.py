"""Checking and converting whole Arrow columns of ids.

Most functions want a plain array, without chunks, dictionary, extension or views, which `plain` makes of any column. A
check returns a mask that is true for each value at fault, or None if there is no fault. A clean column passes through
without a copy, and without importing `pyarrow.compute`.
"""

from __future__ import annotations

import binascii
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Array, Mask, offsets_of, starts_of, to_arrow, to_numpy

Path = tuple[str, ...]  # the name of a column, and then those of the fields that lead into it

BLANKS = " \t\r\n\v\f\x1a\x85\xa0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"

NULL_SPELLINGS = ("\\N", "\\\\N", "NULL", "NaN", "<NA>")  # what databases and frames write for a missing value

# The words for true and false in a column of text, in lower case.
TRUE_WORDS = frozenset(("true", "t", "yes", "y", "1"))
FALSE_WORDS = frozenset(("false", "f", "no", "n", "0"))
BOOLEANS = dict.fromkeys(TRUE_WORDS, True) | dict.fromkeys(FALSE_WORDS, False)
_LONGEST_NULL_SPELLING = max(map(len, NULL_SPELLINGS))
_UUID_FORM = b"........-....-....-....-............"

# These say of each byte whether one of BLANKS can begin with it in UTF-8, and whether one can end with it.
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
    """The type of the values behind a dictionary, an encoding in runs or an extension."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    return kind


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column as one array, without chunks, dictionary, runs, extension or views. UUIDs become text."""
    if isinstance(column, pa.ChunkedArray):
        return plain(column.chunk(0) if column.num_chunks == 1 else column.combine_chunks())
    if column.type == pa.uuid():
        return as_hex(column.storage)
    if isinstance(column.type, pa.BaseExtensionType):
        return plain(column.storage)
    if pa.types.is_dictionary(column.type):
        return plain(column.dictionary).take(column.indices)
    if pa.types.is_run_end_encoded(column.type):
        return plain(without_runs(column))
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    if column.type == pa.binary_view():
        return column.cast(pa.large_binary())
    return column


def without_runs(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """A column with a value for each row, where it is run-end encoded. Arrow cannot take rows from such a column."""
    if not pa.types.is_run_end_encoded(column.type):
        return column
    import pyarrow.compute as pc

    return pc.run_end_decode(column)


def as_hex(column: pa.Array) -> pa.Array:
    """Spell bytes of one width as text: 16 as a UUID, and any other number in hexadecimal after `0x`."""
    count = len(column)
    width = column.type.byte_width
    _, buffer = column.buffers()
    start = column.offset * width
    data = memoryview(buffer or b"").cast("B")[start : start + count * width]
    digits = np.frombuffer(binascii.hexlify(data), np.uint8).reshape(count, 2 * width)
    # Each row of `text` starts as the form, and each run of dots in it takes the next digits.
    form = _UUID_FORM if width == 16 else b"0x" + b".." * width
    text = np.tile(np.frombuffer(form, np.uint8), (count, 1))
    used = 0
    for dots in re.finditer(rb"\.+", form):
        length = dots.end() - dots.start()
        text[:, dots.start() : dots.end()] = digits[:, used : used + length]
        used += length
    valid = None
    if (missing := nulls(column)) is not None:
        _, valid = to_arrow(~missing).buffers()
    offsets = np.arange(count + 1) * len(form)
    return pa.Array.from_buffers(pa.large_string(), count, [valid, pa.py_buffer(offsets), pa.py_buffer(text)])


def spelled(column: pa.Array) -> list[str]:
    """The values of a short plain column as trimmed text, with "" for a null, `7` for 7.0 and hex digits for bytes."""
    return [_spelled_value(value) for value in column.to_pylist()]


def _spelled_value(value: object) -> str:
    if isinstance(value, str):
        return value.strip(BLANKS)
    if isinstance(value, bytes):
        return value.hex()
    return "" if value is None else str(value).removesuffix(".0")


def columns_of(fields: Iterable[pa.Field], above: Path = ()) -> list[tuple[Path, pa.DataType]]:
    """The path and type of each of `fields`, and after them those inside its structs. `above` leads to `fields`."""
    top = [((*above, field.name), field.type) for field in fields]
    nested = []
    for path, kind in top:
        if pa.types.is_struct(kind):
            nested += columns_of(kind, path)
    return top + nested


def leaf(column: pa.Array | pa.ChunkedArray, path: Sequence[str]) -> pa.Array | pa.ChunkedArray:
    """The field that `path` leads to in a column of structs."""
    for name in path:
        column = column.flatten()[column.type.get_field_index(name)]
    return column


def strings(values: Sequence[bytes]) -> pa.Array:
    """Build a column of text, which is not checked to be UTF-8."""
    offsets = starts_of(np.fromiter(map(len, values), np.int64, len(values)))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(values))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers)


def numbers(column: pa.Array) -> Array:
    """A NumPy view of a column of integers or floats. At a null it holds an arbitrary value."""
    kind = column.type
    if pa.types.is_floating(kind):
        return to_numpy(column, f"f{kind.byte_width}")
    letter = "u" if pa.types.is_unsigned_integer(kind) else "i"
    return to_numpy(column, f"{letter}{kind.byte_width}")


def nulls(column: pa.Array) -> Mask | None:
    """Which values are null, or None if none is."""
    if not column.null_count:
        return None
    if pa.types.is_null(column.type):
        return np.ones(len(column), np.bool_)
    bitmap, *_ = column.buffers()
    valid = np.unpackbits(np.frombuffer(bitmap, np.uint8), bitorder="little")
    return valid[column.offset : column.offset + len(column)] == 0


def either(*masks: Mask | None) -> Mask | None:
    """The union of some masks, or None if that is false everywhere. A None among `masks` counts as all false."""
    given = [mask for mask in masks if mask is not None and mask.any()]
    return np.logical_or.reduce(given) if given else None


def id_type(kind: pa.DataType) -> pa.DataType | None:
    """The type in which results give the ids of a column, or None if it cannot hold ids."""
    if kind == pa.uuid():
        return kind
    kind = plain_type(kind)
    if pa.types.is_integer(kind) or pa.types.is_null(kind) or pa.types.is_decimal(kind):
        return kind
    if pa.types.is_floating(kind):
        return pa.int64()
    if is_text(kind):
        return pa.string()
    return pa.binary() if is_bytes(kind) else None


def common_id_type(kinds: set[pa.DataType]) -> pa.DataType:
    """One type for the ids of columns of the types `kinds`: their own if they agree, else integers, text or bytes."""
    kinds = kinds - {pa.null()}
    if len(kinds) == 1:
        return next(iter(kinds))
    if pa.binary() in kinds:
        return pa.binary()
    if not kinds or not all(map(pa.types.is_integer, kinds)):
        return pa.string()
    if pa.uint64() not in kinds:
        return pa.int64()
    return pa.uint64() if all(map(pa.types.is_unsigned_integer, kinds)) else pa.string()


def ids(column: pa.Array) -> tuple[pa.Array, Mask | None]:
    """Convert a plain column, or a dictionary array, to ids. Returns them, and the mask of the unusable ones.

    The ids are 64-bit integers, trimmed text or bytes, as `Rows` wants them. An id is unusable if it is null, empty,
    not UTF-8, a spelling of null such as `NULL`, or a float or decimal that is not exactly an integer.
    """
    kind = column.type
    missing = nulls(column)
    if pa.types.is_dictionary(kind):  # Only its distinct values are checked, unless a row is at fault.
        distinct, unusable = ids(plain(column.dictionary))
        if missing is None and unusable is None:
            return pa.DictionaryArray.from_arrays(column.indices, distinct), None
        return ids(plain(column))
    if kind in (pa.int64(), pa.uint64()):
        return column, missing
    if pa.types.is_integer(kind):
        return to_arrow(numbers(column).astype(np.int64)), missing
    if pa.types.is_floating(kind):
        integers, inexact = _floats_as_integers(numbers(column))
        return to_arrow(integers), either(missing, inexact)
    if pa.types.is_decimal(kind) and kind.scale:
        text = _whole_decimals_as_text(column)
        return text, nulls(text)
    if is_bytes(kind):
        column = column.cast(pa.large_binary()) if pa.types.is_fixed_size_binary(kind) else column
        return column, either(missing, np.diff(offsets_of(column)) == 0)
    if pa.types.is_null(kind):
        return to_arrow(np.zeros(len(column), np.int64)), missing
    column, missing = trimmed(column if is_text(kind) else column.cast(pa.string()))
    return column, either(missing, _is_spelled_null(column))


def _floats_as_integers(floats: Array) -> tuple[Array, Mask]:
    """Return floats as int64, and the mask of those that are not exact integers, which become 0.

    A float so large that the next integer would round to it is not exact, since it may stand for two ids.
    """
    exact_below = 2.0 ** (np.finfo(floats.dtype).nmant + 1)
    exact = (np.abs(floats) < exact_below) & (floats == np.floor(floats))
    return np.where(exact, floats, 0).astype(np.int64), ~exact


def _whole_decimals_as_text(column: pa.Array) -> pa.Array:
    """Spell 7.00 as `7`. A decimal with a fraction becomes null."""
    import pyarrow.compute as pc

    whole = column.cast(pa.decimal256(76, 0), safe=False)
    is_whole = pc.equal(whole.cast(column.type, safe=False), column)
    return pc.if_else(is_whole, whole.cast(pa.string()), None)


def _bytes_of(column: pa.Array, offsets: Array) -> Array:
    """View the bytes of a column of text, which `offsets` index."""
    _, _, data = column.buffers()
    return np.frombuffer(data, np.uint8, offsets[-1])


def _is_spelled_null(column: pa.Array) -> Mask | None:
    """Which values of a column of text are among NULL_SPELLINGS. None if a quick look shows that none is."""
    offsets = offsets_of(column)
    lengths = np.diff(offsets)
    if offsets[0] == offsets[-1] or lengths.min() > _LONGEST_NULL_SPELLING:
        return None
    text = _bytes_of(column, offsets)
    if text[offsets[0] :].max() < ord("N"):  # Every spelling of null has an N.
        return None
    short = np.flatnonzero(lengths <= _LONGEST_NULL_SPELLING)
    found = np.zeros(len(column), np.bool_)
    for spelling in map(str.encode, NULL_SPELLINGS):
        # Take the rows of the right length, and narrow them down one byte at a time.
        rows = short[lengths[short] == len(spelling)]
        for i, byte in enumerate(spelling):
            rows = rows[text[offsets[rows] + i] == byte]
        found[rows] = True
    return found


def trimmed(column: pa.Array) -> tuple[pa.Array, Mask | None]:
    """Return text without surrounding blanks, and which values are null, empty or not UTF-8."""
    offsets = offsets_of(column)
    if offsets[0] == offsets[-1]:  # Every value is empty.
        return column, either(np.ones(len(column), np.bool_))
    text = _bytes_of(column, offsets)
    # As signed bytes, blanks and everything beyond ASCII are at most 32.
    if text[offsets[0] :].view(np.int8).min() <= 32:
        column = _without_invalid(column)
        first = text.take(offsets[:-1], mode="clip")  # the first byte of each value
        last = text.take(offsets[1:] - 1, mode="clip")
        if _FIRST_BYTES[first].any() or _LAST_BYTES[last].any():
            import pyarrow.compute as pc

            column = pc.utf8_trim(column, BLANKS)
        offsets = offsets_of(column)
    return column, either(nulls(column), offsets[1:] == offsets[:-1])


def map_distinct(column: pa.Array, parse: Callable[[str], Any], missing: Any, dtype: type) -> Array:
    """An array of `dtype` with `parse` of each value of a column of text, and `missing` for each null.

    `parse` is called once for each distinct value.
    """
    distinct, place_of_row = distinct_texts(column)
    table: Array = np.array([missing if text is None else parse(text) for text in distinct], dtype)
    return table[place_of_row]


def distinct_texts(column: pa.Array) -> tuple[list[str | None], Array]:
    """Return the distinct values of a column of text, in the order first seen, and each row's place among them."""
    encoded = column.dictionary_encode(null_encoding="encode")
    distinct = encoded.dictionary.cast(pa.large_binary()).to_pylist()
    return [None if value is None else _decoded(value) for value in distinct], numbers(encoded.indices)


def _decoded(value: bytes) -> str:
    """The value as text. One that is not UTF-8 becomes a character that no parser takes for a value or for a blank."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return "\N{REPLACEMENT CHARACTER}"


def value_at(column: pa.Array, index: int) -> Any:
    """One value, for a message. Text that is not UTF-8 comes as bytes."""
    try:
        return column[index].as_py() if not pa.types.is_temporal(column.type) else str(column[index])
    except UnicodeDecodeError:
        return column[index].as_buffer().to_pybytes()


def _without_invalid(column: pa.Array) -> pa.Array:
    """The column itself if it is all UTF-8. Otherwise a copy in which invalid values and nulls are empty."""
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        as_bytes = pa.large_binary() if column.type == pa.large_string() else pa.binary()
        raw = column.view(as_bytes).to_pylist()
        # Decoding drops the bytes that are not UTF-8, so only a valid value comes back the same.
        return strings([value if value and value.decode(errors="ignore").encode() == value else b"" for value in raw])
    return column
