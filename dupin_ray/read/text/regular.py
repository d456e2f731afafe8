"""The fast ways through a chunk of text in which every record is a row: a kernel for plain numbers, and else Arrow.

`fields.records` defines how text is cut. Wherever a fast way might differ from it, as with a comment, a repeated header
or a stray quote, `parse` returns None and the caller reads the chunk a record at a time.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Array, to_arrow
from dupin_ray.read.parsing import values
from dupin_ray.read.table.input_table import Request, Role
from dupin_ray.read.text.fields import UNQUOTED, Dialect

Columns = dict[Role, pa.Array]

_TAB_PROBE = 100  # the first bytes of a chunk, which show whether its blanks are tabs
_UNIT_SEPARATOR = b"\x1f"  # It stands in for a delimiter of several bytes, which Arrow does not take.
_SPACE, _QUOTE, _LF, _CR = b' "\n\r'
_SCAN_BYTES = 1 << 17  # NumPy scans this many bytes at a time, so that its temporaries stay in the cache


def parse(text: bytes, dialect: Dialect, request: Request) -> Columns | None:
    """The column of each role in `request`, from a chunk of whole records. None if it must be read record by record."""
    if _may_have_comment(text, dialect) or _may_repeat_header(text, dialect):
        return None
    delimiter = dialect.delimiter
    if b'"' in text:
        if delimiter is None or len(delimiter) > 1 or not _strictly_quoted(text, delimiter):
            return None
        return _by_arrow(text, delimiter, dialect, request, quoted=True)
    if delimiter is None:
        blank = b"\t" if b"\t" in text[:_TAB_PROBE] else b" "
        if dialect.width == 2:  # Most edge lists have one blank a line, and need no tidying.
            columns = _by_kernel(text, blank, dialect.width, request.columns)
            if columns:
                return columns
        text = _single_blanks(text)
        delimiter = b" "
    elif len(delimiter) > 1:
        if _UNIT_SEPARATOR in text:
            return None
        text = text.replace(delimiter, _UNIT_SEPARATOR)
        delimiter = _UNIT_SEPARATOR
    columns = _by_kernel(text, delimiter, dialect.width, request.columns)
    return columns or _by_arrow(text, delimiter, dialect, request, quoted=False)


def _by_kernel(text: bytes, delimiter: bytes, width: int, wanted: Mapping[Role, int]) -> Columns | None:
    """The source and target columns as integers, or None if more is `wanted` or some id is not a plain number."""
    if wanted.keys() != {"source", "target"}:
        return None
    from dupin_ray.kernels.ingest import parsing

    most_rows = len(text) // len(b"1,2\n") + 1
    sources, targets = np.empty((2, most_rows), np.int64)
    codes = np.frombuffer(text, np.uint8)
    rows = parsing.parse_edges(codes, ord(delimiter), width, wanted["source"], wanted["target"], sources, targets)
    return None if rows < 0 else {"source": to_arrow(sources[:rows]), "target": to_arrow(targets[:rows])}


def _by_arrow(text: bytes, delimiter: bytes, dialect: Dialect, request: Request, quoted: bool) -> Columns | None:
    """The wanted columns as Arrow reads them, or None if it fails or may differ from `fields.records`.

    `delimiter` is one byte, and replaces the dialect's. `quoted` says whether the text has quotes.
    """
    from pyarrow import csv

    field_count = dialect.width
    if not quoted and (first_line := re.search(rb"[^\r\n]+", text)):
        field_count = max(field_count, first_line[0].count(delimiter) + 1)
    names = list(map(str, range(field_count)))
    wanted = {role: str(i) for role, i in request.columns.items()}
    as_text = dict.fromkeys(wanted.values(), pa.string())
    if not dialect.loose:  # Fields beyond the width must be empty, which the type null makes Arrow check.
        as_text |= dict.fromkeys(names[dialect.width :], pa.null())
    # Arrow first tries to read the weights as floats, and then as text. They must stay text if their column has another
    # role too, or if the decimal mark is "?", under which `1.234` is ambiguous.
    attempts = [as_text]
    weight_has_no_other_use = list(wanted.values()).count(wanted.get("weight", "")) == 1
    if weight_has_no_other_use and request.decimal_mark != "?":
        attempts.insert(0, as_text | {wanted["weight"]: pa.float64()})

    read_options = csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names)
    parse_options = csv.ParseOptions(
        delimiter=delimiter.decode(), quote_char='"' if quoted else False, newlines_in_values=quoted
    )
    convert_options = csv.ConvertOptions(include_columns=list(as_text), null_values=[""], check_utf8=False)
    convert_options.decimal_point = "," if request.decimal_mark == "," else "."
    for types in attempts:
        convert_options.column_types = types
        try:
            table = csv.read_csv(pa.BufferReader(text), read_options, parse_options, convert_options)
        except pa.ArrowInvalid:
            continue
        if quoted and delimiter in UNQUOTED and table.num_rows != len(text.splitlines()):
            return None  # The quotes around those line breaks may be ordinary characters.
        columns = {role: values.plain(table[name]) for role, name in wanted.items()}
        return None if _may_have_empty_row(columns) else columns
    return None


def _may_have_empty_row(columns: Columns) -> bool:
    """Whether some row is empty in all its id columns, or in all its text columns where no id is wanted.

    That may be an empty row such as `,,`, which is no fault, and which only the slow way passes over.
    """
    ids = columns.keys() & {"source", "target", "id"}
    texts = [role for role, column in columns.items() if values.is_text(column.type)]
    all_empty = np.ones(1, np.bool_)  # for each row, once broadcast, whether it is empty in every column so far
    for role in ids or texts:
        _, empty = values.trimmed(columns[role])
        if empty is None:
            return False
        all_empty = all_empty & empty
    return bool(all_empty.any())


def _may_have_comment(text: bytes, dialect: Dialect) -> bool:
    """Whether some line starts like a comment, even inside quotes."""
    if not dialect.comment or not any(byte in text for byte in (b"#", b"%", b"/")):
        return False
    return bool(dialect.comment.match(text) or re.search(rb"[\r\n](?:" + dialect.comment.pattern + rb")", text))


def _may_repeat_header(text: bytes, dialect: Dialect) -> bool:
    """Whether every name of the header occurs in the text, as it does where files were joined end to end."""
    names = sorted((name.encode() for name in dialect.header), key=len, reverse=True)
    # A search for one byte is many times faster than for a word, and settles it where the rows are numbers.
    has_every_byte = all(byte in text for byte in set(b"".join(names)))
    return bool(names) and has_every_byte and all(name in text for name in names)


def _single_blanks(text: bytes) -> bytes:
    """Leave one space between fields, and none at the ends of lines."""
    text = text.replace(b"\t", b" ")
    codes = np.frombuffer(text, np.uint8)
    if b" " not in (text[:1], text[-1:]) and not _has_space_beside_blank(codes):
        return text
    needless = codes == _SPACE
    is_gap = needless | (codes == _LF) | (codes == _CR)
    needless[:-1] &= is_gap[1:]  # This leaves the last space of a run, unless the run ends a line.
    codes = codes[~needless]
    # Now drop a space that begins a line.
    leading = codes == _SPACE
    leading[1:] &= (codes[:-1] == _LF) | (codes[:-1] == _CR)
    return (codes[~leading] if leading.any() else codes).tobytes()


def _has_space_beside_blank(codes: Array) -> bool:
    """Whether a space stands beside another or beside a line end, whose codes are lower than its own."""
    pieces = (codes[start : start + _SCAN_BYTES + 1] for start in range(0, len(codes), _SCAN_BYTES))
    return any((np.maximum(piece[1:], piece[:-1]) == _SPACE).any() for piece in pieces)


def _strictly_quoted(text: bytes, delimiter: bytes) -> bool:
    """Whether every quote opens a field, closes one or is doubled, as in RFC 4180."""
    if b"\\" in text and b'\\"' in text:  # The search for one byte is much the faster.
        return False
    codes = np.frombuffer(text, np.uint8)
    quotes = 0  # how many came before this piece of the text
    for start in range(0, len(codes), _SCAN_BYTES):
        places = np.flatnonzero(codes[start : start + _SCAN_BYTES] == _QUOTE)
        # Quotes open and close in turn. Look at the byte before each that opens, and after each that closes.
        first_opening = quotes % 2
        first_closing = 1 - first_opening
        places[first_opening::2] += start - 1
        places[first_closing::2] += start + 1
        # At either end of the text, clipping gives the quote itself, which passes.
        beside = codes.take(places, mode="clip")
        if not ((beside == ord(delimiter)) | (beside == _LF) | (beside == _CR) | (beside == _QUOTE)).all():
            return False
        quotes += len(places)
    return quotes % 2 == 0
