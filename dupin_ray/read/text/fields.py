"""Cutting text into records and fields, one record at a time. This defines a row; Arrow only reads it faster."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dupin_ray.read.table.values import BLANKS

Table = list[list[str]]

SAMPLE_ROWS = 200
ANY_COMMENT = re.compile(rb"[ \t]*(?:[#%]|//)")
CLEAR_COMMENT = re.compile(rb"[ \t]*(?:[#%]+|//)(?:\s|$)|%%")  # unlike `#tag`, which may be an id
UNQUOTED = (b"\t", b"\x01", b"|")  # the delimiters of Hive, Redshift and others that do not quote
LINE_END = re.compile(rb"\r\n?|\n")
QUOTED_REST = re.compile(rb'(?:[^"]++|"")*+"')  # what follows an opening quote

_OPENER = re.compile(rb' *"')
_ESCAPED_REST = re.compile(rb'(?:[^"\\]++|\\.)*+"', re.DOTALL)  # as Spark and MySQL write it
_WORD = re.compile(rb'"((?:[^"]|"")*+)"(?!\S)|(\S+)')


@dataclass(frozen=True)
class Dialect:
    """How the rows of one file are written."""

    delimiter: bytes | None  # None for runs of blanks
    width: int
    comment: re.Pattern[bytes] | None = None
    header: Sequence[str] = ()  # files that were joined end to end repeat it
    loose: bool = False  # whether a row may have more fields than the others, and blanks for tabs


class FirstRows(NamedTuple):
    """The first records of a text that are not empty."""

    rows: Table
    offsets: list[int]  # where each begins, and then where the text after them does


class OpenQuote(Exception):
    """A quote opens at `offset` and swallows the lines after it."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


def records(
    text: bytes, delimiter: bytes | None, comment: re.Pattern[bytes] | None = None
) -> Iterator[tuple[int, list[bytes]]]:
    """Yield the offset and the fields of each record but the comments. A delimiter of None is any run of blanks."""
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
    rows: Table = []
    offsets: list[int] = []
    try:
        for offset, fields in records(text, delimiter, comment):
            if len(rows) == count:
                return FirstRows(rows, [*offsets, offset])
            if any(row := trimmed(fields)):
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


def without_first(table: Table) -> Table:
    """The rows below the first, which may be a header. A lone row is kept."""
    return table[1:] or table


def _has_bare_quote(lines: list[bytes], i: int, delimiter: bytes) -> bool:
    """Whether a quote is left open on line `i`, which is a whole row since it has as many fields as its neighbour."""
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
    """The fields of the record at `at`, and its end. A quote counts only at the start of a field."""
    field_end = re.compile(re.escape(delimiter) + rb"|[\r\n]|\Z")
    closed = re.compile(rb"[ \t\x1a]*?(?=" + field_end.pattern + rb")")
    fields = []
    while True:
        start, value = at, None
        if opener := _OPENER.match(text, at):
            value, at = _quoted_field(text, opener, closed)
        end = field_end.search(text, at)
        assert end is not None
        fields.append(text[start : end.start()] if value is None else value)
        at = end.end()
        if end[0] != delimiter:
            return fields, at


def _quoted_field(text: bytes, opener: re.Match[bytes], closed: re.Pattern[bytes]) -> tuple[bytes | None, int]:
    """The value that `opener` begins, and the offset after its closing quote, which `closed` must follow.

    A quote inside is doubled or follows a backslash. The value is None if the field goes on after the closing quote,
    as in `"best" shop`, and is then taken as it stands.
    """
    doubled = QUOTED_REST.match(text, opener.end())
    is_closed = doubled is not None and closed.match(text, doubled.end()) is not None
    if doubled is None or b'\\"' in doubled[0]:
        escaped = _ESCAPED_REST.match(text, opener.end())
        # `"C:\"` ends where it seems to, if the other reading would swallow the next line.
        if escaped and closed.match(text, escaped.end()) and not (is_closed and LINE_END.search(escaped[0])):
            return re.sub(rb'\\(["\\])', rb"\1", escaped[0][:-1]), escaped.end()
    if doubled and is_closed:
        return doubled[0][:-1].replace(b'""', b'"'), doubled.end()
    if doubled is None or LINE_END.search(doubled[0]):
        raise OpenQuote(opener.start())
    return None, doubled.end()
