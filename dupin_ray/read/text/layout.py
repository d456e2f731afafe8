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
    names: list[str] | None  # the header, or None if there is none
    rows: list[list[str]]  # the first rows, each as a list of trimmed fields
    titles: Sequence[str] = ()  # lines passed over that are not comments
    unsure: bool = False  # whether the first row could as well be a header


def sniff(head: bytes, reading: Reading, ids_in_row: int) -> TextLayout:
    """Work out the layout from `head`, which holds the first whole lines of a file.

    A row has `ids_in_row` ids: two for an edge, and one in a list of vertices.
    """
    preamble = _PREAMBLE.match(head)
    assert preamble is not None
    start = preamble.end()
    text = _enough_of(head[start:])
    delimiter = delimiters.choose(text, preamble["delimiter"], reading, ids_in_row)
    # Where ids are numbers, a line such as `#tag` cannot be a row.
    comment = ANY_COMMENT if _has_numeric_ids(text, delimiter) else CLEAR_COMMENT
    table, offsets = sample(text, delimiter, comment)
    if not table:
        is_empty = offsets[0] == len(text)  # Otherwise its first quote is left open, which the reader will say.
        width = 0 if is_empty else ids_in_row
        return TextLayout(Dialect(delimiter, width, comment), start, names=None, rows=[])
    top_comments = [line for line in text[: offsets[0]].splitlines() if comment.match(line)]

    header = headers.find(table, reading, ids_in_row)
    names = header.names
    title_rows = header.title_rows
    titles = [text[offset:].splitlines()[0].decode(errors="replace") for offset in offsets[:title_rows]]
    first_row = title_rows + 1 if names else title_rows
    rows = table[first_row:]
    first_offset = offsets[first_row]
    if names and delimiter:
        # In a table that opens with its header, a line that starts with `#` and has all its fields is a row.
        if not top_comments:
            first_offset = _next_record(text, delimiter, offsets[title_rows], otherwise=first_offset)
        dialect = Dialect(delimiter, len(names), CLEAR_COMMENT if top_comments else None, header=names)
        return TextLayout(dialect, start + first_offset, names, rows, titles)

    # What is left has no header, or has blanks between its fields, as an edge list does.
    width = len(names) if names else headers.usual_width(rows, ids_in_row)
    has_comments = delimiter in (None, b"\t") or bool(top_comments)
    is_numeric = comment is ANY_COMMENT and all(field.isdigit() for row in rows for field in row[:ids_in_row])
    dialect = Dialect(
        delimiter, width, comment if has_comments else None, header=names or (), loose=has_comments and is_numeric
    )
    if not names and top_comments and reading.header is not False:
        names = headers.in_comment(top_comments[-1], dialect, reading, ids_in_row)
    return TextLayout(dialect, start + first_offset, names, rows, titles, unsure=header.is_unsure and not names)


def _enough_of(text: bytes) -> bytes:
    """The first few hundred lines of `text`, or all of it if those end inside quotes or among rows like `,,,`."""
    lines = _ENOUGH.match(text)
    if lines is None:
        return text
    enough = lines[0]
    is_outside_quotes = enough.count(b'"') % 2 == 0
    ends_among_values = re.search(rb"\w", enough[-100:])
    return enough if is_outside_quotes and ends_among_values else text


def _has_numeric_ids(text: bytes, delimiter: bytes | None) -> bool:
    """Whether the first field of every sampled row is a number. The top row may be a header, and is passed over."""
    table = sample(text, delimiter, ANY_COMMENT).rows
    return bool(table) and all(first.isdigit() for first, *_ in without_first(table))


def _next_record(text: bytes, delimiter: bytes, at: int, otherwise: int) -> int:
    """The offset of the record after the one at `at`, even if it looks like a comment. `otherwise` if there is none."""
    with suppress(OpenQuote):
        second_record = islice(records(text[at:], delimiter), 1, 2)
        for offset, _ in second_record:
            return at + offset
    return otherwise
