"""CSV, TSV, SNAP and KONECT. A chunk that is not regular is read a record at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.table import values
from dupin_ray.read.table.source import SURVEY_ROWS, Block, Part, Request, Source, shown
from dupin_ray.read.text import lines, regular
from dupin_ray.read.text.fields import CLEAR_COMMENT, SAMPLE_ROWS, Dialect, OpenQuote, Table, records, sample, trimmed
from dupin_ray.read.text.headers import MAX_TITLE_ROWS
from dupin_ray.read.text.layout import Layout, sniff

_BLANK_BYTES = b" \t\x1a\xef\xbb\xbf\xc2\xa0"


@dataclass(kw_only=True)
class Text(Source):
    """A file of delimited text."""

    stream: Stream
    layout: Layout

    def sample(self, column: int) -> Sequence[str]:
        return [row[column] for row in self.layout.rows if column < len(row)]

    def survey(self, column: int) -> Sequence[str]:
        return [row[column] for row in self._surveyed if column < len(row)]

    @cached_property
    def _surveyed(self) -> Table:
        dialect, rows = self.layout.dialect, self.layout.rows
        if len(rows) < SAMPLE_ROWS - MAX_TITLE_ROWS - 1:
            return rows
        with self.stream.file.guarded():
            head, tail = self.stream.head()[self.layout.start :], self.stream.tail()
        first, last = (
            sample(text, dialect.delimiter, dialect.comment, n)[0]
            for text, n in ((head, SURVEY_ROWS), (tail, len(tail)))
        )
        ended = len(first) < SURVEY_ROWS and head.endswith(tail[-200:]) and bool(tail)
        return first if ended else first[:-1] + last[-SAMPLE_ROWS:]

    def decimal_mark(self) -> str:
        return "," if self.layout.dialect.delimiter == b";" else "."

    def parts(self, request: Request) -> Sequence[Part]:
        spans = lines.spans(self.stream, self.layout.start, self.layout.dialect.delimiter)
        return [TextPart(span, self.layout.dialect, request) for span in spans]


def open_text(stream: Stream, head: bytes, reading: Reading, ends: int) -> Source:
    """Look at the head of delimited text."""
    layout, label = sniff(head, reading, ends), stream.file.label
    text = Text(label=label, names=layout.names, width=layout.dialect.width, stream=stream, layout=layout)
    text.bipartite = bool(re.match(rb"(\xef\xbb\xbf)?\s*%\s*bip\b", head))
    if layout.titles:
        passed = f"Passed over the title of {label}: {', '.join(map(shown, layout.titles))}."
        (text.notes if layout.names else text.warnings).append(passed)
    if layout.unsure and ends == 2:
        text.warnings.append(
            f"The first line of {label}, {shown(', '.join(layout.rows[0]))}, was read as a row. "
            "Pass --header if it names the columns, or --no-header if not."
        )
    return text


@dataclass(frozen=True)
class TextPart:
    """Some records of a file of delimited text."""

    span: lines.Span
    dialect: Dialect
    request: Request

    @property
    def size(self) -> int:
        return self.span.size

    @property
    def ranges(self) -> list[tuple[int, int]]:
        return self.span.ranges

    def blocks(self) -> Iterator[Block]:
        for at, text in self.span.chunks():
            try:
                columns = regular.parse(text, self.dialect, self.request)
                yield self._by_record(at, text) if columns is None else Block(columns, partial(self._place, at, text))
            except OpenQuote as error:
                raise InputError(
                    f"{self.span.stream.file.label}, {self.span.place(at + error.offset)}: the quote that opens "
                    f"{shown(text[error.offset : error.offset + 40])} is not closed at the end of a field within "
                    f"{lines.MAX_QUOTED >> 20} MiB. The file is truncated, or that quote must be closed or removed."
                ) from None

    def _place(self, at: int, text: bytes, index: int) -> str:
        return self.span.place(at + next(islice(self._rows(text), index, None))[0])

    def _rows(self, text: bytes) -> Iterator[tuple[int, list[bytes]]]:
        """The records that are not empty, comments or the header again."""
        dialect, header = self.dialect, list(self.dialect.header)
        last = "".join(header[-1:]).encode()
        for offset, fields in records(text, dialect.delimiter, dialect.comment):
            if not fields or not (fields[0].strip(_BLANK_BYTES) or b"".join(fields).strip(_BLANK_BYTES)):
                continue
            if len(fields) < dialect.width:
                if CLEAR_COMMENT.match(text, offset):
                    continue
                if dialect.loose and len(fields) == 1:
                    fields = fields[0].split()
            if not (header and last in fields[-1] and trimmed(fields) == header):
                yield offset, fields

    def _by_record(self, at: int, text: bytes) -> Block:
        width, loose = self.dialect.width, self.dialect.loose
        least = max(*self.request.columns.values(), 0 if loose else self.request.reach - 1) + 1
        unended = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1  # a short last line without an end was cut off
        offsets: list[int] = []
        wanted = list(self.request.columns.values())
        cells: list[bytes] = []
        broken, first = 0, (0, 0, 0)
        for offset, fields in self._rows(text):
            count = len(fields)
            if count != width:
                if loose and count == 2 and "weight" in self.request.columns:
                    fields, count = fields + [b""] * width, width  # the fault is the weight's
                short = count < least or (count < width and offset >= unended and not loose)
                if short or (count > width and not loose and self._overflows(fields)):
                    broken, first = broken + 1, first if broken else (offset, count, len(offsets))
                    continue
            offsets.append(offset)
            cells += map(fields.__getitem__, wanted)

        def fault() -> str:
            offset, count, _ = first
            line = shown(text[offset : offset + 200].splitlines()[0])
            advice = "Quote a field that holds the delimiter" if count > width else "Complete the row"
            return (
                f"{self.span.place(at + offset)}: {line} has {count} field{'s' * (count != 1)}, not {width}. {advice}"
            )

        columns = {role: values.strings(cells[i :: len(wanted)]) for i, role in enumerate(self.request.columns)}
        return Block(columns, lambda index: self.span.place(at + offsets[index]), broken, fault, first[2])

    def _overflows(self, fields: list[bytes]) -> bool:
        extra = b"".join(fields[self.dialect.width :]).strip(_BLANK_BYTES)
        return bool(extra) and not (self.dialect.delimiter is None and (extra[:1] == b"#" or extra[-1:] == b"}"))
