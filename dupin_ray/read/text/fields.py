"""Cutting text into records and fields, one record at a time. This defines a row; Arrow only reads it faster."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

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
    delimiter: bytes | None  # None for runs of blanks
    width: int
    comment: re.Pattern[bytes] | None = None
    header: Sequence[str] = ()  # files that were joined end to end repeat it
    loose: bool = False  # whether a row may have more fields than the others, and blanks for tabs


class OpenQuote(Exception):
    """A quote opens at `offset` and swallows the lines after it."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


def records(
    text: bytes, delimiter: bytes | None, comment: re.Pattern[bytes] | None = None
) -> Iterator[tuple[int, list[bytes]]]:
    """Yield the offset and the fields of each record but the comments. A delimiter of None is any run of blanks."""
    at = resume = 0
    lines = text.splitlines(keepends=True)
    for i, line in enumerate(lines):
        if at >= resume and not (comment and comment.match(line)):
            if b'"' not in line:
                yield at, line.rstrip(b"\r\n").split(delimiter)
            elif delimiter is None:
                yield at, [bare or quoted.replace(b'""', b'"') for quoted, bare in _WORD.findall(line)]
            elif delimiter in UNQUOTED and _has_bare_quote(
                line, lines[i + 1 if i + 1 < len(lines) else i - 1], delimiter
            ):
                yield at, line.rstrip(b"\r\n").split(delimiter)
            else:
                fields, resume = _quoted_record(text, at, delimiter)
                yield at, fields
        at += len(line)


def sample(
    text: bytes, delimiter: bytes | None, comment: re.Pattern[bytes] | None, count: int = SAMPLE_ROWS
) -> tuple[Table, list[int]]:
    """The first records that are not empty, and the offset of each and of their end."""
    table: Table = []
    offsets: list[int] = []
    try:
        for offset, fields in records(text, delimiter, comment):
            if len(table) == count:
                return table, [*offsets, offset]
            if any(row := trimmed(fields)):
                table.append(row)
                offsets.append(offset)
    except OpenQuote as error:  # the head may end inside a field; if the file does, the reader will say so
        return table, [*offsets, max(text.rfind(b"\n", 0, error.offset), text.rfind(b"\r", 0, error.offset)) + 1]
    return table, [*offsets, len(text)]


def trimmed(fields: list[bytes]) -> list[str]:
    return [field.decode(errors="replace").strip(BLANKS) for field in fields]


def filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _has_bare_quote(line: bytes, neighbour: bytes, delimiter: bytes) -> bool:
    """Whether a quote is left open on a line that is a whole row, since it has as many fields as its neighbour."""
    if line.count(delimiter) != neighbour.count(delimiter) or line is neighbour:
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
            rest, escaped = QUOTED_REST.match(text, opener.end()), None
            well_closed = rest and closed.match(text, rest.end())
            if not rest or b'\\"' in rest[0]:
                escaped = _ESCAPED_REST.match(text, opener.end())
            if escaped and closed.match(text, escaped.end()) and not (well_closed and LINE_END.search(escaped[0])):
                value, at = re.sub(rb'\\(["\\])', rb"\1", escaped[0][:-1]), escaped.end()
            elif rest and well_closed:
                value, at = rest[0][:-1].replace(b'""', b'"'), rest.end()
            elif not rest or LINE_END.search(rest[0]):
                raise OpenQuote(start)
            else:
                at = rest.end()
        end = field_end.search(text, at)
        assert end is not None
        fields.append(text[start : end.start()] if value is None else value)
        at = end.end()
        if end[0] != delimiter:
            return fields, at
