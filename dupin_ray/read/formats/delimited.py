"""CSV, TSV, SNAP and KONECT. A chunk that is not regular is read a record at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, offsets_of, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.picking import chosen_lines, remembering
from dupin_ray.read.table import values
from dupin_ray.read.table.columns import nulled
from dupin_ray.read.table.source import SURVEY_ROWS, Block, Others, Part, Request, Role, Source, shown
from dupin_ray.read.text import lines, regular
from dupin_ray.read.text.fields import CLEAR_COMMENT, SAMPLE_ROWS, Dialect, OpenQuote, Table, records, sample, trimmed
from dupin_ray.read.text.headers import MAX_TITLE_ROWS
from dupin_ray.read.text.layout import TextLayout, sniff

_BLANK_BYTES = b" \t\x1a\xef\xbb\xbf\xc2\xa0"


@dataclass(kw_only=True)
class Text(Source):
    """A file of delimited text."""

    stream: Stream
    layout: TextLayout

    def sample(self, column: int) -> Sequence[str]:
        return [row[column] for row in self.layout.rows if column < len(row)]

    def survey(self, column: int) -> Sequence[str]:
        return [row[column] for row in self._surveyed if column < len(row)]

    @cached_property
    def _surveyed(self) -> Table:
        """The first rows of the file, and then its last ones where they are cheap to reach."""
        dialect, rows = self.layout.dialect, self.layout.rows
        if len(rows) < SAMPLE_ROWS - MAX_TITLE_ROWS - 1:  # The sample ended early, even allowing for titles and header.
            return rows
        with self.stream.file.guarded():
            head, tail = self.stream.head()[self.layout.start :], self.stream.tail()
        first = sample(head, dialect.delimiter, dialect.comment, SURVEY_ROWS).rows
        last = sample(tail, dialect.delimiter, dialect.comment, len(tail)).rows
        ended = len(first) < SURVEY_ROWS and head.endswith(tail[-200:]) and bool(tail)
        return first if ended else first[:-1] + last[-SAMPLE_ROWS:]

    def decimal_mark(self) -> str:
        return "," if self.layout.dialect.delimiter == b";" else "."

    def parts(self, request: Request) -> Sequence[Part]:
        spans = lines.spans(self.stream, self.layout.start, self.layout.dialect.delimiter)
        return [TextPart(span, self.layout.dialect, request) for span in spans]


def open_text(stream: Stream, head: bytes, reading: Reading, ids_in_row: int) -> Source:
    """Look at the head of delimited text."""
    layout, label = sniff(head, reading, ids_in_row), stream.file.label
    text = Text(label=label, names=layout.names, width=layout.dialect.width, stream=stream, layout=layout)
    text.bipartite = bool(re.match(rb"(\xef\xbb\xbf)?\s*%\s*bip\b", head))
    if layout.titles:
        passed = f"Passed over the title of {label}: {', '.join(map(shown, layout.titles))}."
        (text.notes if layout.names else text.warnings).append(passed)
    if layout.unsure and ids_in_row == 2:
        text.warnings.append(
            f"The first line of {label}, {shown(', '.join(layout.rows[0]))}, was read as a row. "
            "Pass --header if it names the columns, or --no-header if not."
        )
    return text


class _BrokenRecord(NamedTuple):
    offset: int  # in its chunk
    fields: int
    rows_before: int  # the good ones of its chunk


def _others_from(read_all: Callable[[I64], list[pa.Array]]) -> Others:
    """`Block.others`, given a way to read every column of some rows. An empty cell is a null."""
    read_once = remembering(read_all)

    def others(indices: I64, positions: Sequence[Any]) -> list[pa.Array]:
        columns = (read_once(indices)[position] for position in positions)
        return [nulled(column, np.diff(offsets_of(column)) == 0) for column in columns]

    return others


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
                yield self._by_record(at, text) if columns is None else self._regular_block(at, text, columns)
            except OpenQuote as error:
                raise InputError(
                    f"{self.span.stream.file.label}, {self.span.place(at + error.offset)}: the quote that opens "
                    f"{shown(text[error.offset : error.offset + 40])} is not closed at the end of a field within "
                    f"{lines.MAX_QUOTED >> 20} MiB. The file is truncated, or that quote must be closed or removed."
                ) from None

    def _regular_block(self, at: int, text: bytes, columns: Mapping[Role, pa.Array]) -> Block:
        """The block of a chunk that starts at the byte `at`, and in which every record is a row."""
        count = len(next(iter(columns.values())))

        def read_all(indices: I64) -> list[pa.Array]:
            if (some := chosen_lines(text, count, indices)) is not None and (found := self._all_columns(some)):
                return found
            if found := self._all_columns(text):
                return [column.take(to_arrow(indices)) for column in found]
            every_record = [fields for _, fields in self._rows(text)]
            return self._as_columns([every_record[index] for index in indices])

        return Block(columns, partial(self._place, at, text), others=_others_from(read_all))

    def _all_columns(self, text: bytes) -> list[pa.Array] | None:
        """Every column of some lines, if they are regular. The ends are asked for too, to tell empty rows by."""
        wanted = {f"column:{i}": i for i in range(self.dialect.width)}
        ends = {role: i for role, i in self.request.columns.items() if role in ("source", "target")}
        columns = regular.parse(text, self.dialect, Request(wanted | ends))
        return None if columns is None else [columns[role] for role in wanted]

    def _as_columns(self, rows: Sequence[list[bytes]]) -> list[pa.Array]:
        width = self.dialect.width
        return [values.strings([fields[i] if i < len(fields) else b"" for fields in rows]) for i in range(width)]

    def _place(self, at: int, text: bytes, index: int) -> str:
        """Name the line of the row `index` in a chunk that starts at the byte `at`."""
        offset, _ = next(islice(self._rows(text), index, None))
        return self.span.place(at + offset)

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
        """The block of a chunk that starts at the byte `at`, in which some records may be broken or no rows."""
        width, loose = self.dialect.width, self.dialect.loose
        wanted = list(self.request.columns.values())
        least = max(wanted) + 1 if loose else max(max(wanted) + 1, self.request.reach)  # fields that a row needs
        unended = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1  # a short last line without an end was cut off
        offsets: list[int] = []
        cells: list[bytes] = []  # row after row
        broken, first = 0, _BrokenRecord(0, 0, 0)
        for offset, fields in self._rows(text):
            count = len(fields)
            if count != width:
                if loose and count == 2 and "weight" in self.request.columns:
                    fields, count = fields + [b""] * width, width  # the fault is the weight's
                short = count < least or (count < width and offset >= unended and not loose)
                if short or (count > width and not loose and self._overflows(fields)):
                    if not broken:
                        first = _BrokenRecord(offset, count, rows_before=len(offsets))
                    broken += 1
                    continue
            offsets.append(offset)
            cells += map(fields.__getitem__, wanted)

        def fault() -> str:
            line = shown(text[first.offset : first.offset + 200].splitlines()[0])
            found = "1 field" if first.fields == 1 else f"{first.fields} fields"
            advice = "Quote a field that holds the delimiter" if first.fields > width else "Complete the row"
            return f"{self.span.place(at + first.offset)}: {line} has {found}, not {width}. {advice}"

        def read_all(indices: I64) -> list[pa.Array]:
            chosen = {offsets[index] for index in indices}
            return self._as_columns([fields for offset, fields in self._rows(text) if offset in chosen])

        return Block(
            columns={role: values.strings(cells[i :: len(wanted)]) for i, role in enumerate(self.request.columns)},
            place=lambda index: self.span.place(at + offsets[index]),
            broken=broken,
            first_broken=fault,
            before_broken=first.rows_before,
            others=_others_from(read_all),
        )

    def _overflows(self, fields: list[bytes]) -> bool:
        """Whether a record has text beyond its last column. Where blanks part fields, a comment or a dict is none."""
        extra = b"".join(fields[self.dialect.width :]).strip(_BLANK_BYTES)
        return bool(extra) and not (self.dialect.delimiter is None and (extra[:1] == b"#" or extra[-1:] == b"}"))
