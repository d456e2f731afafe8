"""The fast ways through a chunk in which every line is a row: a kernel for plain numbers, and else Arrow."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import to_arrow
from dupin_ray.read.table import values
from dupin_ray.read.table.source import Request, Role
from dupin_ray.read.text.fields import UNQUOTED, Dialect

Columns = dict[Role, pa.Array]

_CACHED = 1 << 17  # NumPy scans this many bytes at a time, so that its temporaries stay in the cache


def parse(text: bytes, dialect: Dialect, request: Request) -> Columns | None:
    """The wanted columns of a chunk, or None if it must be read a record at a time."""
    if _may_have_comment(text, dialect) or _may_repeat_header(text, dialect):
        return None
    delimiter, quoted = dialect.delimiter, b'"' in text
    if quoted:
        strict = delimiter and len(delimiter) == 1 and not (b"\\" in text and b'\\"' in text)
        strict = strict and _strictly_quoted(text, delimiter or b"")
        return _by_arrow(text, delimiter, dialect, request, quoted) if delimiter and strict else None
    if delimiter is None:
        blank = b"\t" if b"\t" in text[:100] else b" "
        if dialect.width == 2 and (columns := _by_kernel(text, blank, 2, request.columns)):
            return columns
        text, delimiter = _single_blanks(text), b" "
    elif len(delimiter) > 1:
        if b"\x1f" in text:
            return None
        text, delimiter = text.replace(delimiter, b"\x1f"), b"\x1f"
    columns = _by_kernel(text, delimiter, dialect.width, request.columns)
    return columns or _by_arrow(text, delimiter, dialect, request, quoted)


def _by_kernel(text: bytes, delimiter: bytes, width: int, wanted: Mapping[Role, int]) -> Columns | None:
    if wanted.keys() != {"source", "target"}:
        return None
    from dupin_ray.kernels.ingest import parsing

    ends, codes = np.empty((2, len(text) // 4 + 1), np.int64), np.frombuffer(text, np.uint8)
    rows = parsing.parse_edges(codes, ord(delimiter), width, wanted["source"], wanted["target"], *ends)
    return None if rows < 0 else {"source": to_arrow(ends[0, :rows]), "target": to_arrow(ends[1, :rows])}


def _by_arrow(text: bytes, delimiter: bytes, dialect: Dialect, request: Request, quoted: bool) -> Columns | None:
    from pyarrow import csv

    count, wanted = dialect.width, {role: str(i) for role, i in request.columns.items()}
    if not quoted and (line := re.search(rb"[^\r\n]+", text)):
        count = max(count, line[0].count(delimiter) + 1)
    names = list(map(str, range(count)))
    kinds = dict.fromkeys(wanted.values(), pa.string())
    kinds |= dict.fromkeys(() if dialect.loose else names[dialect.width :], pa.null())
    reading = csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names)
    cutting = csv.ParseOptions(delimiter=delimiter.decode(), quote_char=quoted and '"', newlines_in_values=quoted)
    typing = csv.ConvertOptions(include_columns=list(kinds), null_values=[""], check_utf8=False)
    typing.decimal_point = "," if request.mark == "," else "."
    numeric = list(wanted.values()).count(wanted.get("weight", "")) == 1 and request.mark != "?"
    for types in [kinds | {wanted["weight"]: pa.float64()}, kinds] if numeric else [kinds]:
        typing.column_types = types
        try:
            table = csv.read_csv(pa.BufferReader(text), reading, cutting, typing)
        except pa.ArrowInvalid:
            continue
        if quoted and delimiter in UNQUOTED and table.num_rows != len(text.splitlines()):
            return None  # the quotes around those line breaks may be bare ones
        columns = {role: values.plain(table[name]) for role, name in wanted.items()}
        return None if _may_have_empty_row(columns) else columns
    return None


def _may_have_empty_row(columns: Columns) -> bool:
    """Whether a row has no id at all. If it is empty, that is no fault."""
    blank = np.ones(1, np.bool_)
    for role in columns.keys() & {"source", "target", "id"}:
        if (empty := values.trimmed(columns[role])[1]) is None:
            return False
        blank = blank & empty
    return bool(blank.any())


def _may_have_comment(text: bytes, dialect: Dialect) -> bool:
    if not dialect.comment or not any(mark in text for mark in (b"#", b"%", b"/")):
        return False
    return bool(dialect.comment.match(text) or re.search(rb"[\r\n](?:" + dialect.comment.pattern + rb")", text))


def _may_repeat_header(text: bytes, dialect: Dialect) -> bool:
    names = sorted((name.encode() for name in dialect.header), key=len, reverse=True)
    # A search for one byte is many times faster than for a word, and settles it where the rows are numbers.
    return bool(names) and all(byte in text for byte in set(b"".join(names))) and all(name in text for name in names)


def _single_blanks(text: bytes) -> bytes:
    """Leave one space between fields, and none at the ends of lines."""
    text = text.replace(b"\t", b" ")
    codes = np.frombuffer(text, np.uint8)
    pieces = (codes[start : start + _CACHED + 1] for start in range(0, len(codes), _CACHED))
    if b" " not in (text[:1], text[-1:]) and not any((np.maximum(p[1:], p[:-1]) == 32).any() for p in pieces):
        return text  # no space stands beside another, or beside a line end
    space = codes == 32
    gap = space | (codes == 10) | (codes == 13)
    space[:-1] &= gap[1:]  # all of a run but its last, and all of one that ends a line
    codes = codes[~space]
    leading = codes == 32
    leading[1:] &= (codes[:-1] == 10) | (codes[:-1] == 13)
    return (codes[~leading] if leading.any() else codes).tobytes()


def _strictly_quoted(text: bytes, delimiter: bytes) -> bool:
    """Whether every quote opens a field, closes one or is doubled, as in RFC 4180."""
    codes = np.frombuffer(text, np.uint8)
    quotes = 0
    for start in range(0, len(codes), _CACHED):
        found = np.flatnonzero(codes[start : start + _CACHED] == 34)
        found[quotes % 2 :: 2] += start - 1  # what comes before an opening quote
        found[1 - quotes % 2 :: 2] += start + 1  # and after a closing one
        beside = codes.take(found, mode="clip")
        if not ((beside == delimiter[0]) | (beside == 10) | (beside == 13) | (beside == 34)).all():
            return False
        quotes += len(found)
    return quotes % 2 == 0
