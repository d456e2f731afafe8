"""Cutting text into records and fields, one record at a time. This defines a row; Arrow only reads it faster.

As in CSV, a record may span lines inside quotes. A delimiter of None is any run of blanks. Offsets count bytes from the
start of the text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dupin_ray.read.parsing.values import BLANKS

SampleRows = list[list[str]]  # rows, each a list of trimmed fields

SAMPLE_ROWS = 200
# ANY_COMMENT matches a line that starts with #, % or //. CLEAR_COMMENT wants a blank after that, or %%, since `#tag`
# may be an id.
ANY_COMMENT = re.compile(rb"[ \t]*(?:[#%]|//)")
CLEAR_COMMENT = re.compile(rb"[ \t]*(?:[#%]+|//)(?:\s|$)|%%")
UNQUOTED = (b"\t", b"\x01", b"|")  # the delimiters of Hive, Redshift and others that do not quote
LINE_END = re.compile(rb"\r\n?|\n")
QUOTED_REST = re.compile(rb'(?:[^"]++|"")*+"')  # the rest of a quoted field, with its closing quote

_OPENING_QUOTE = re.compile(rb' *"')
# This is like QUOTED_REST, for a field that has \" in place of "", as Spark and MySQL write it.
_ESCAPED_REST = re.compile(rb'(?:[^"\\]++|\\.)*+"', re.DOTALL)
_WORD = re.compile(rb'"((?:[^"]|"")*+)"(?!\S)|(\S+)')  # a field between blanks: (quoted, bare)


@dataclass(frozen=True)
class Dialect:
    """How the rows of one file are written."""

    delimiter: bytes | None  # None for runs of blanks
    width: int  # the fields of a row
    comment: re.Pattern[bytes] | None = None  # matches the start of a line that is a comment
    header: Sequence[str] = ()  # the header's fields, which recur in files that were joined end to end
    loose: bool = False  # whether a row may have more fields than the others, and blanks for tabs


class FirstRows(NamedTuple):
    """The first records of a text that are not empty."""

    rows: SampleRows
    offsets: list[int]  # where each row begins, and as one more item, where the rest of the text begins


class OpenQuote(Exception):
    """A quote opens at `offset` and swallows the lines after it."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


def records(
    text: bytes, delimiter: bytes | None, comment: re.Pattern[bytes] | None = None
) -> Iterator[tuple[int, list[bytes]]]:
    """Yield the offset and the fields of each record, except comments. A quote that is left open raises OpenQuote."""
    at = 0
    resume = 0  # The lines before this offset belong to a record that has been yielded.
    lines = text.splitlines(keepends=True)
    for i, line in enumerate(lines):
        if at >= resume and not (comment and comment.match(line)):
            if b'"' not in line or (delimiter and delimiter in UNQUOTED and _has_bare_quote(lines, i, delimiter)):
                yield at, line.rstrip(b"\r\n").split(delimiter)
            elif delimiter is None:
                yield at, [bare or quoted.replace(b'""', b'"') for quoted, bare in _WORD.findall(line)]
            else:
                fields, resume = _quoted_record(text, at, delimiter)
                yield at, fields
        at += len(line)


def sample(
    text: bytes, delimiter: bytes | None, comment: re.Pattern[bytes] | None, count: int = SAMPLE_ROWS
) -> FirstRows:
    """The first `count` records that are not empty, as trimmed text."""
    rows: SampleRows = []
    offsets: list[int] = []
    try:
        for offset, fields in records(text, delimiter, comment):
            if len(rows) == count:
                return FirstRows(rows, [*offsets, offset])
            row = trimmed(fields)
            if any(row):
                rows.append(row)
                offsets.append(offset)
    except OpenQuote as error:  # The head may end inside a field. If the file does, the reader will say so.
        return FirstRows(rows, [*offsets, line_start(text, error.offset)])
    return FirstRows(rows, [*offsets, len(text)])


def line_start(text: bytes, offset: int, least: int = 0) -> int:
    """Where the line that holds `offset` begins, looking no further back than `least`."""
    return max(least, text.rfind(b"\n", least, offset) + 1, text.rfind(b"\r", least, offset) + 1)


def trimmed(fields: list[bytes]) -> list[str]:
    """The fields as text, without surrounding blanks."""
    return [field.decode(errors="replace").strip(BLANKS) for field in fields]


def filled(row: list[str]) -> int:
    """How many fields of a row are not empty."""
    return sum(map(bool, row))


def without_first(table: SampleRows) -> SampleRows:
    """The rows below the first, which may be a header. A lone row is kept."""
    return table[1:] or table


def _has_bare_quote(lines: list[bytes], i: int, delimiter: bytes) -> bool:
    """Whether line `i` leaves a quote open that is only a character, as in `7|"best shop|9.50`.

    The line is taken for a whole row if it has as many delimiters as the next line. The last line is compared with the
    one before it.
    """
    line = lines[i]
    neighbour = lines[i + 1] if i + 1 < len(lines) else lines[i - 1]
    if line is neighbour or line.count(delimiter) != neighbour.count(delimiter):
        return False
    try:
        _quoted_record(line, 0, delimiter)
    except OpenQuote:
        return True
    return False


def _quoted_record(text: bytes, at: int, delimiter: bytes) -> tuple[list[bytes], int]:
    """Return the fields of the record at the offset `at`, and the offset after the first byte of its line end.

    A quote counts only at the start of a field. One that is left open raises OpenQuote.
    """
    field_end = re.compile(re.escape(delimiter) + rb"|[\r\n]|\Z")
    after_closing = re.compile(rb"[ \t\x1a]*?(?=" + field_end.pattern + rb")")
    fields = []
    while True:
        start = at
        value = None  # It stays None for a field that is taken as it stands.
        if opening := _OPENING_QUOTE.match(text, at):
            value, at = _quoted_field(text, opening, after_closing)
        terminator = field_end.search(text, at)
        assert terminator is not None
        fields.append(text[start : terminator.start()] if value is None else value)
        at = terminator.end()
        if terminator[0] != delimiter:
            return fields, at


def _quoted_field(text: bytes, opening: re.Match[bytes], after_closing: re.Pattern[bytes]) -> tuple[bytes | None, int]:
    """Return the value of the field whose quote `opening` matched, and the offset after its closing quote.

    `after_closing` matches what must follow a closing quote. A quote inside is doubled or follows a backslash. The
    value is None if the field goes on after the closing quote, as in `"best" shop`, and is then taken as it stands.
    """
    # `doubled` and `escaped` are the rest of the field, with its closing quote, under each of the two conventions.
    doubled = QUOTED_REST.match(text, opening.end())
    is_closed = doubled is not None and after_closing.match(text, doubled.end()) is not None
    if doubled is None or b'\\"' in doubled[0]:
        escaped = _ESCAPED_REST.match(text, opening.end())
        if escaped and after_closing.match(text, escaped.end()):
            # `"C:\"` ends where it seems to, if taking the backslash as an escape would swallow the next line.
            swallows_line = is_closed and LINE_END.search(escaped[0])
            if not swallows_line:
                return re.sub(rb'\\(["\\])', rb"\1", escaped[0][:-1]), escaped.end()
    if doubled and is_closed:
        return doubled[0][:-1].replace(b'""', b'"'), doubled.end()
    if doubled is None or LINE_END.search(doubled[0]):
        raise OpenQuote(opening.start())
    return None, doubled.end()
