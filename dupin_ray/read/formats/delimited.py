"""Delimited text: CSV, TSV, and the edge lists of the SNAP and KONECT collections.

A record, which may span lines inside quotes, is a row unless it is empty, a comment, the header again, or broken by too
few or too many fields.

A fragment reads its span of the file in chunks of whole records, and makes one block of each. `regular.parse` reads a
chunk all at once if it can. Any other is read a record at a time. In `TextFragment`, `text` is a chunk, `at` is its
offset in the stream, and an `offset` is one within it.
"""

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
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import nulled
from dupin_ray.read.table.input_table import FIRST_ROWS, Block, Fragment, InputTable, Others, Request, Role, shown
from dupin_ray.read.text import lines, regular
from dupin_ray.read.text.fields import (
    CLEAR_COMMENT,
    SAMPLE_ROWS,
    Dialect,
    OpenQuote,
    SampleRows,
    records,
    sample,
    trimmed,
)
from dupin_ray.read.text.headers import MAX_TITLE_ROWS
from dupin_ray.read.text.layout import TextLayout, sniff

# These are the bytes of a space, a tab, the end-of-file character of DOS, a byte-order mark and a no-break space.
_BLANK_BYTES = b" \t\x1a\xef\xbb\xbf\xc2\xa0"


@dataclass(kw_only=True)
class Text(InputTable):
    """A file of delimited text."""

    stream: Stream
    layout: TextLayout

    def sample(self, column: int) -> Sequence[str]:
        return [row[column] for row in self.layout.rows if column < len(row)]

    def wider_sample(self, column: int) -> Sequence[str]:
        return [row[column] for row in self._wider_rows if column < len(row)]

    @cached_property
    def _wider_rows(self) -> SampleRows:
        """The first rows of the file, and then its last ones where they are cheap to reach."""
        dialect = self.layout.dialect
        rows = self.layout.rows
        if len(rows) < SAMPLE_ROWS - MAX_TITLE_ROWS - 1:  # The sample ended early, even allowing for titles and header.
            return rows
        with self.stream.file.guarded():
            head = self.stream.head()[self.layout.start :]
            tail = self.stream.tail()
        first = sample(head, dialect.delimiter, dialect.comment, FIRST_ROWS).rows
        last = sample(tail, dialect.delimiter, dialect.comment, len(tail)).rows
        head_reaches_end = bool(tail) and head.endswith(tail[-200:])
        if len(first) < FIRST_ROWS and head_reaches_end:
            return first
        return first[:-1] + last[-SAMPLE_ROWS:]  # The head may have cut its last row short.

    def decimal_mark(self) -> str:
        return "," if self.layout.dialect.delimiter == b";" else "."

    def estimate_rows(self) -> float:
        return self.stream.estimate_lines(self.layout.start)

    def fragments(self, request: Request) -> Sequence[Fragment]:
        spans = lines.spans(self.stream, self.layout.start, self.layout.dialect.delimiter)
        return [TextFragment(span, self.layout.dialect, request) for span in spans]


def open_text(stream: Stream, head: bytes, reading: Reading, ids_in_row: int) -> InputTable:
    """Work out the layout of delimited text from its `head`. A row has `ids_in_row` ids: two, or one in a list."""
    layout = sniff(head, reading, ids_in_row)
    label = stream.file.label
    text = Text(label=label, names=layout.names, width=layout.dialect.width, stream=stream, layout=layout)
    # KONECT opens the file of a bipartite graph with the comment `% bip`.
    text.bipartite = bool(re.match(rb"(\xef\xbb\xbf)?\s*%\s*bip\b", head))
    if layout.titles:
        passed = f"Passed over the title of {label}: {', '.join(map(shown, layout.titles))}."
        remarks = text.notes if layout.names else text.warnings
        remarks.append(passed)
    if layout.unsure and ids_in_row == 2:
        text.warnings.append(
            f"The first line of {label}, {shown(', '.join(layout.rows[0]))}, was read as a row. "
            "Pass --header if it names the columns, or --no-header if not."
        )
    return text


class _BrokenRecord(NamedTuple):
    """A record with too few or too many fields."""

    offset: int  # in its chunk
    field_count: int
    rows_before: int  # the good ones of its chunk


def _others_from(read_rows: Callable[[I64], list[pa.Array]]) -> Others:
    """Return a block's `others`, the function that gives any columns, by position, of some of its rows.

    `read_rows` returns every column of the rows at some indices. An empty cell becomes a null.
    """
    read_once = remembering(read_rows)

    def others(indices: I64, positions: Sequence[Any]) -> list[pa.Array]:
        columns = (read_once(indices)[position] for position in positions)
        return [nulled(column, np.diff(offsets_of(column)) == 0) for column in columns]

    return others


@dataclass(frozen=True)
class TextFragment:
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
        """Return the block of a regular chunk, whose requested `columns` have been parsed already."""
        count = len(next(iter(columns.values())))

        def read_rows(indices: I64) -> list[pa.Array]:
            """Return every column of some rows, by the cheapest of three ways that works."""
            chosen = chosen_lines(text, count, indices)
            if chosen is not None and (found := self._all_columns(chosen)):
                return found
            if found := self._all_columns(text):
                return [column.take(to_arrow(indices)) for column in found]
            every_record = [fields for _, fields in self._rows(text)]
            return self._as_columns([every_record[index] for index in indices])

        return Block(columns, partial(self._place, at, text), others=_others_from(read_rows))

    def _all_columns(self, text: bytes) -> list[pa.Array] | None:
        """Return every column of some lines as text, or None if they are not regular.

        The source and the target are also requested as such, since `regular.parse` tells an empty row by them.
        """
        wanted = {f"column:{i}": i for i in range(self.dialect.width)}
        ends = {role: i for role, i in self.request.columns.items() if role in ("source", "target")}
        columns = regular.parse(text, self.dialect, Request(wanted | ends))
        return None if columns is None else [columns[role] for role in wanted]

    def _as_columns(self, rows: Sequence[list[bytes]]) -> list[pa.Array]:
        """Turn rows of fields into every column of the file, with empty text where a row is short."""
        width = self.dialect.width
        return [values.strings([fields[i] if i < len(fields) else b"" for fields in rows]) for i in range(width)]

    def _place(self, at: int, text: bytes, index: int) -> str:
        """Name the line of the row `index` in a chunk that starts at the byte `at`."""
        offset, _ = next(islice(self._rows(text), index, None))
        return self.span.place(at + offset)

    def _rows(self, text: bytes) -> Iterator[tuple[int, list[bytes]]]:
        """Yield the offset and the fields of each record that is not empty, a comment or the header again."""
        dialect = self.dialect
        header = list(dialect.header)
        last_name = header[-1].encode() if header else b""
        for offset, fields in records(text, dialect.delimiter, dialect.comment):
            # The first field nearly always shows that a record is not empty, which saves joining them all.
            if not fields or not (fields[0].strip(_BLANK_BYTES) or b"".join(fields).strip(_BLANK_BYTES)):
                continue
            if len(fields) < dialect.width:
                if CLEAR_COMMENT.match(text, offset):
                    continue
                if dialect.loose and len(fields) == 1:  # It may have blanks where the others have tabs.
                    fields = fields[0].split()
            # The search for the last name spares nearly every row the whole comparison.
            if not (header and last_name in fields[-1] and trimmed(fields) == header):
                yield offset, fields

    def _by_record(self, at: int, text: bytes) -> Block:
        """Return the block of a chunk that is not regular. Broken records are left out of it, and counted."""
        width = self.dialect.width
        loose = self.dialect.loose  # whether a row may have more fields than the others
        wanted = list(self.request.columns.values())
        fields_needed = max(wanted) + 1
        if not loose:  # The request's `reach` is the least number of fields that a whole row has.
            fields_needed = max(fields_needed, self.request.reach)
        after_last_break = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        offsets: list[int] = []  # of each good row
        cells: list[bytes] = []  # the wanted fields, row after row
        broken = 0
        first = _BrokenRecord(0, 0, 0)  # the first of the broken records, once there is one
        for offset, fields in self._rows(text):
            count = len(fields)
            if count != width:
                if loose and count == 2 and "weight" in self.request.columns:
                    # An edge without its weight is kept, so that it is reported for its empty weight.
                    fields = fields + [b""] * width
                    count = width
                # A short last line without a line break was cut off, even if it has the fields that are needed.
                is_short = count < fields_needed or (count < width and offset >= after_last_break and not loose)
                if is_short or (count > width and not loose and self._overflows(fields)):
                    if not broken:
                        first = _BrokenRecord(offset, count, rows_before=len(offsets))
                    broken += 1
                    continue
            offsets.append(offset)
            cells += map(fields.__getitem__, wanted)

        def describe_first_broken() -> str:
            line = shown(text[first.offset : first.offset + 200].splitlines()[0])
            found = "1 field" if first.field_count == 1 else f"{first.field_count} fields"
            advice = "Quote a field that holds the delimiter" if first.field_count > width else "Complete the row"
            return f"{self.span.place(at + first.offset)}: {line} has {found}, not {width}. {advice}"

        def read_rows(indices: I64) -> list[pa.Array]:
            chosen = {offsets[index] for index in indices}
            return self._as_columns([fields for offset, fields in self._rows(text) if offset in chosen])

        return Block(
            columns={role: values.strings(cells[i :: len(wanted)]) for i, role in enumerate(self.request.columns)},
            place=lambda index: self.span.place(at + offsets[index]),
            broken=broken,
            first_broken=describe_first_broken,
            before_broken=first.rows_before,
            others=_others_from(read_rows),
        )

    def _overflows(self, fields: list[bytes]) -> bool:
        """Whether a record has text beyond its last column.

        Where blanks part the fields, that may be a comment, or a dict of attributes as NetworkX writes one.
        """
        extra = b"".join(fields[self.dialect.width :]).strip(_BLANK_BYTES)
        is_allowed = self.dialect.delimiter is None and (extra[:1] == b"#" or extra[-1:] == b"}")
        return bool(extra) and not is_allowed
