"""CSV, TSV, SNAP and KONECT. A kernel or Arrow parses a regular chunk; any other is read a record at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import U8, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.kernels import parsing
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.table import values
from dupin_ray.read.table.source import Block, Part, Request, Role, Source, shown
from dupin_ray.read.text import lines
from dupin_ray.read.text.dialect import CLEAR_COMMENT, Dialect, Layout, sniff
from dupin_ray.read.text.fields import OpenQuote, records

_BLANK_BYTES = b" \t\x1a\xef\xbb\xbf\xc2\xa0"
_CACHED = 1 << 17  # NumPy scans this many bytes at a time, so that its temporaries stay in the cache


@dataclass(kw_only=True)
class Text(Source):
    """A file of delimited text."""

    stream: Stream
    layout: Layout

    def sample(self, column: int) -> Sequence[str]:
        return [row[column] for row in self.layout.rows if column < len(row)]

    def decimal_mark(self) -> str:
        return "," if self.layout.dialect.delimiter == b";" else "."

    def parts(self, request: Request) -> Sequence[Part]:
        dialect = self.layout.dialect
        spans = lines.spans(self.stream, self.layout.start, dialect.delimiter)
        return [TextPart(span, dialect, request) for span in spans]


def open_text(stream: Stream, head: bytes, reading: Reading, ends: int) -> Source:
    """Look at the head of delimited text."""
    layout, label = sniff(head, reading, ends), stream.file.label
    bipartite = bool(re.match(rb"(\xef\xbb\xbf)?\s*%\s*bip\b", head))
    text = Text(
        label=label, names=layout.names, width=layout.dialect.width, bipartite=bipartite, stream=stream, layout=layout
    )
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

    def blocks(self) -> Iterator[Block]:
        for at, text in self.span.chunks():
            try:
                columns = self._by_kernel(text) or self._by_arrow(text)
                yield self._by_record(at, text) if columns is None else Block(columns, partial(self._place, at, text))
            except OpenQuote as error:
                raise InputError(
                    f"{self.span.stream.file.label}, {self.span.place(at + error.offset)}: the quote that opens "
                    f"{shown(text[error.offset : error.offset + 40])} is not closed at the end of a field within "
                    f"{lines.MAX_QUOTED >> 20} MiB. The file is truncated, or that quote must be closed or removed."
                ) from None

    def _place(self, at: int, text: bytes, index: int) -> str:
        offset, _ = next(islice(self._rows(text), index, None))
        return self.span.place(at + offset)

    def _rows(self, text: bytes) -> Iterator[tuple[int, list[bytes]]]:
        """The records that are not empty, comments or the header again."""
        dialect = self.dialect
        for offset, fields in records(text, dialect.delimiter, dialect.comment):
            if not fields or not (fields[0].strip(_BLANK_BYTES) or b"".join(fields).strip(_BLANK_BYTES)):
                continue
            if len(fields) < dialect.width:
                if CLEAR_COMMENT.match(text, offset):
                    continue
                if dialect.loose and len(fields) == 1:
                    fields = fields[0].split()
            if not (dialect.header and dialect.header[-1] in fields[-1] and self._is_header(fields)):
                yield offset, fields

    def _is_header(self, fields: list[bytes]) -> bool:
        return [field.strip(_BLANK_BYTES) for field in fields] == [n.strip(_BLANK_BYTES) for n in self.dialect.header]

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

    def _by_kernel(self, text: bytes) -> dict[Role, pa.Array] | None:
        """Parse a chunk of which only the ids are wanted, if they are all plain numbers. Return None for any other."""
        dialect, wanted = self.dialect, self.request.columns
        delimiter = dialect.delimiter or (b"\t" if b"\t" in text[:100] else b" ")
        if wanted.keys() != {"source", "target"} or len(delimiter) > 1 or not text.endswith(b"\n") or b'"' in text:
            return None
        # A comment, the header again or a run of blanks could hide in a field that is passed over.
        if (dialect.comment and _has_comment(text, dialect.comment)) or self._may_repeat_header(text):
            return None
        if dialect.delimiter is None and dialect.width > 2:
            text, delimiter = _single_blanks(text), b" "
        sources, targets = np.empty((2, len(text) // 4 + 1), np.int64)
        codes, ends = np.frombuffer(text, np.uint8), (wanted["source"], wanted["target"])
        rows = parsing.parse_edges(codes, ord(delimiter), dialect.width, *ends, sources, targets)
        return None if rows < 0 else {"source": to_arrow(sources[:rows]), "target": to_arrow(targets[:rows])}

    def _by_arrow(self, text: bytes) -> dict[Role, pa.Array] | None:
        """Parse a chunk in which every line is a row with the same number of fields. Return None for any other."""
        dialect, delimiter, quoted = self.dialect, self.dialect.delimiter, b'"' in text
        if (dialect.comment and _has_comment(text, dialect.comment)) or self._may_repeat_header(text):
            return None
        if delimiter is None and not quoted:
            text, delimiter = _single_blanks(text), b" "
        elif delimiter and len(delimiter) > 1 and not quoted and b"\x1f" not in text:
            text, delimiter = text.replace(delimiter, b"\x1f"), b"\x1f"
        if delimiter is None or len(delimiter) > 1 or (quoted and not _strictly_quoted(text, delimiter)):
            return None
        count = dialect.width
        if not quoted and (line := re.search(rb"[^\r\n]+", text)):
            count = max(count, line[0].count(delimiter) + 1)
        wanted = self.request.columns
        kinds = dict.fromkeys(wanted.values(), pa.string())
        if not dialect.loose:
            kinds |= dict.fromkeys(range(dialect.width, count), pa.null())
        table = None
        if "weight" in wanted and list(wanted.values()).count(wanted["weight"]) == 1:
            table = _parse(
                text, delimiter, count, kinds | {wanted["weight"]: pa.float64()}, self.request.mark or ".", quoted
            )
        if table is None and (table := _parse(text, delimiter, count, kinds, ".", quoted)) is None:
            return None
        columns = {role: values.plain(table[str(i)]) for role, i in wanted.items()}
        # A row without any id may be an empty row, which is no fault.
        blank = None
        for role in columns.keys() & {"source", "target", "id"}:
            if (empty := values.trimmed(columns[role])[1]) is None:
                return columns
            blank = empty if blank is None else blank & empty
        return None if blank is None or blank.any() else columns

    def _may_repeat_header(self, text: bytes) -> bool:
        names = self.dialect.header
        # A search for one byte is many times faster than for a word, and settles it where the rows are numbers.
        if not names or not all(byte in text for byte in set(b"".join(names))):
            return False
        return all(name in text for name in sorted(names, key=len, reverse=True))


def _parse(
    text: bytes, delimiter: bytes, count: int, kinds: dict[int, pa.DataType], mark: str, quoted: bool
) -> pa.Table | None:
    from pyarrow import csv

    names = [str(i) for i in range(count)]
    try:
        return csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter.decode(), quote_char=quoted and '"', newlines_in_values=quoted),
            csv.ConvertOptions(
                column_types={str(i): kind for i, kind in kinds.items()},
                include_columns=[str(i) for i in kinds],
                null_values=[""],
                check_utf8=False,
                decimal_point=mark,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _has_comment(text: bytes, comment: re.Pattern[bytes]) -> bool:
    if not any(mark in text for mark in (b"#", b"%", b"/")):
        return False
    return bool(comment.match(text) or re.search(rb"[\r\n](?:" + comment.pattern + rb")", text))


def _single_blanks(text: bytes) -> bytes:
    """Leave one space between fields, and none at the ends of lines."""
    if b"\t" in text:
        text = text.replace(b"\t", b" ")
    codes = np.frombuffer(text, np.uint8)
    if not (text.startswith(b" ") or text.endswith(b" ") or any(map(_has_spare_blank, _slices(codes)))):
        return text
    space = codes == 32
    gap = space | (codes == 10) | (codes == 13)
    space[:-1] &= gap[1:]  # all of a run but its last, and all of one that ends a line
    if space.any():
        codes = codes[~space]
        text = codes.tobytes()
    leading = codes == 32
    leading[1:] &= (codes[:-1] == 10) | (codes[:-1] == 13)
    return codes[~leading].tobytes() if leading.any() else text


def _has_spare_blank(codes: U8) -> bool:
    """Whether a space stands beside another, or beside a line end."""
    return bool((np.maximum(codes[1:], codes[:-1]) == 32).any())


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


def _slices(codes: U8) -> Iterator[U8]:
    """Pieces that overlap by a byte."""
    return (codes[start : start + _CACHED + 1] for start in range(0, len(codes), _CACHED))
