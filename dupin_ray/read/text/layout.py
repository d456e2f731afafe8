"""How a file of delimited text is laid out, from its head: the delimiter, then the comments, then the header."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from dupin_ray.base.options import Reading
from dupin_ray.read.text import delimiters, headers
from dupin_ray.read.text.fields import (
    ANY_COMMENT,
    CLEAR_COMMENT,
    SAMPLE_ROWS,
    Dialect,
    OpenQuote,
    records,
    sample,
    without_first,
)

# A byte-order mark and Excel's line `sep=;` may come before the text.
_PREAMBLE = re.compile(rb'(?:%s)?(?:"?sep=(?P<delimiter>.)"?[ \t,;]*(?:\r\n?|\n))?' % codecs.BOM_UTF8, re.IGNORECASE)
# This matches twice as many lines as a sample has rows, not counting comments and empty lines.
_ENOUGH = re.compile(rb"(?:(?:[#%%][^\r\n]*+|[\r\n])*+[^\r\n]++[\r\n]){%d}" % (2 * SAMPLE_ROWS))


@dataclass(frozen=True)
class TextLayout:
    """What the head of a file shows: how its rows are written, where they start, and what stands above them."""

    dialect: Dialect
    start: int  # the offset of the first row
    names: list[str] | None
    rows: list[list[str]]  # the first of them
    titles: Sequence[str] = ()  # lines passed over that are not comments
    unsure: bool = False  # whether the first row could as well be a header


def sniff(head: bytes, reading: Reading, ids_in_row: int) -> TextLayout:
    """Work out the layout from the whole lines of `head`. A row has `ids_in_row` ids: two for an edge, one in a list."""
    preamble = _PREAMBLE.match(head)
    assert preamble is not None
    start = preamble.end()
    text = _enough_of(head[start:])
    delimiter = delimiters.choose(text, preamble["delimiter"], reading, ids_in_row)
    comment = ANY_COMMENT if _has_numeric_ids(text, delimiter) else CLEAR_COMMENT
    table, offsets = sample(text, delimiter, comment)
    if not table:
        is_empty = offsets[0] == len(text)  # Otherwise its first quote is left open, which the reader will say.
        return TextLayout(Dialect(delimiter, 0 if is_empty else ids_in_row, comment), start, names=None, rows=[])
    remarks = [line for line in text[: offsets[0]].splitlines() if comment.match(line)]

    header = headers.find(table, reading, ids_in_row)
    names, top = header.names, header.title_rows
    titles = [text[offset:].splitlines()[0].decode(errors="replace") for offset in offsets[:top]]
    first_row = top + 1 if names else top
    rows, first_offset = table[first_row:], offsets[first_row]
    if names and delimiter:
        # In a table that opens with its header, a line that starts with `#` and has all its fields is a row.
        if not remarks:
            first_offset = _next_record(text, delimiter, offsets[top], otherwise=first_offset)
        dialect = Dialect(delimiter, len(names), CLEAR_COMMENT if remarks else None, header=names)
        return TextLayout(dialect, start + first_offset, names, rows, titles)

    width = len(names) if names else headers.usual_width(rows, ids_in_row)
    has_comments = delimiter in (None, b"\t") or bool(remarks)
    is_numeric = comment is ANY_COMMENT and all(field.isdigit() for row in rows for field in row[:ids_in_row])
    dialect = Dialect(
        delimiter, width, comment if has_comments else None, header=names or (), loose=has_comments and is_numeric
    )
    if not names and remarks and reading.header is not False:
        names = headers.in_comment(remarks[-1], dialect, reading, ids_in_row)
    return TextLayout(dialect, start + first_offset, names, rows, titles, unsure=header.is_unsure and not names)


def _enough_of(text: bytes) -> bytes:
    """The first few hundred lines, unless they end inside quotes or among empty rows."""
    lines = _ENOUGH.match(text)
    if lines is None:
        return text
    is_outside_quotes = lines[0].count(b'"') % 2 == 0
    return lines[0] if is_outside_quotes and re.search(rb"\w", lines[0][-100:]) else text


def _has_numeric_ids(text: bytes, delimiter: bytes | None) -> bool:
    table = sample(text, delimiter, ANY_COMMENT).rows
    return bool(table) and all(first.isdigit() for first, *_ in without_first(table))


def _next_record(text: bytes, delimiter: bytes, at: int, otherwise: int) -> int:
    """The offset of the record after the one at `at`, even if it looks like a comment."""
    with suppress(OpenQuote):
        for offset, _ in islice(records(text[at:], delimiter), 1, 2):
            return at + offset
    return otherwise
