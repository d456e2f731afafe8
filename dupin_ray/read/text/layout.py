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
from dupin_ray.read.text.fields import ANY_COMMENT, CLEAR_COMMENT, SAMPLE_ROWS, Dialect, OpenQuote, records, sample

_PREAMBLE = re.compile(rb'(?:%s)?(?:"?sep=(.)"?[ \t,;]*(?:\r\n?|\n))?' % codecs.BOM_UTF8, re.IGNORECASE)
_ENOUGH = re.compile(rb"(?:(?:[#%%][^\r\n]*+|[\r\n])*+[^\r\n]++[\r\n]){%d}" % (2 * SAMPLE_ROWS))


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    start: int  # the offset of the first row
    names: list[str] | None
    rows: list[list[str]]  # the first of them
    titles: Sequence[str] = ()  # lines passed over that are not comments
    unsure: bool = False  # whether the first row could as well be a header


def sniff(head: bytes, reading: Reading, ends: int) -> Layout:
    """Work out the layout from the whole lines of `head`. A row has `ends` ids: two for an edge, one in a list."""
    start, declared, text = _opening(head)
    delimiter = delimiters.choose(text, declared, reading, ends)
    comment = ANY_COMMENT if _has_numeric_ids(text, delimiter) else CLEAR_COMMENT
    table, offsets = sample(text, delimiter, comment)
    if not table:
        return Layout(Dialect(delimiter, 0 if offsets[0] == len(text) else ends, comment), start, None, [])
    remarks = [line for line in text[: offsets[0]].splitlines() if comment.match(line)]

    top, names, unsure = headers.find(table, reading, ends)
    titles = [text[offset:].splitlines()[0].decode(errors="replace") for offset in offsets[:top]]
    rows = table[top + bool(names) :]
    if names and delimiter:  # a table, in which a line that starts with `#` and has all its fields is a row
        dialect = Dialect(delimiter, len(names), CLEAR_COMMENT if remarks else None, names)
        first = offsets[top + 1] if remarks else _next_record(text, delimiter, *offsets[top : top + 2])
        return Layout(dialect, start + first, names, rows, titles)

    width = len(names) if names else headers.usual_width(rows, ends)
    bare = delimiter in (None, b"\t") or bool(remarks)
    loose = bare and comment is ANY_COMMENT and all(field.isdigit() for row in rows for field in row[:ends])
    dialect = Dialect(delimiter, width, comment if bare else None, names or (), loose)
    first = offsets[top + bool(names)]
    if not names and remarks and reading.header is not False:
        names = headers.in_comment(remarks[-1], dialect, reading, ends)
    return Layout(dialect, start + first, names, rows, titles, unsure and not names)


def _opening(head: bytes) -> tuple[int, bytes | None, bytes]:
    """Where the text starts, the delimiter in Excel's `sep=;` line, and enough of the text to judge it by."""
    preamble = _PREAMBLE.match(head)
    assert preamble is not None
    text = head[preamble.end() :]
    enough = _ENOUGH.match(text)
    whole = enough and enough[0].count(b'"') % 2 == 0 and re.search(rb"\w", enough[0][-100:])
    return preamble.end(), preamble[1], enough[0] if enough and whole else text


def _has_numeric_ids(text: bytes, delimiter: bytes | None) -> bool:
    table = sample(text, delimiter, ANY_COMMENT)[0]
    return bool(table) and all(row[0].isdigit() for row in table[len(table) > 1 :])


def _next_record(text: bytes, delimiter: bytes, at: int, otherwise: int) -> int:
    with suppress(OpenQuote):
        for offset, _ in islice(records(text[at:], delimiter), 1, 2):
            return at + offset
    return otherwise
