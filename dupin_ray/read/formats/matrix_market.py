"""Matrix Market coordinate files. Each stored entry is a row, and the size line says how many there must be."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.delimited import Text, TextPart
from dupin_ray.read.table.source import Block, Part, Request, Source
from dupin_ray.read.text.fields import ANY_COMMENT, Dialect
from dupin_ray.read.text.layout import TextLayout
from dupin_ray.read.text.lines import Span

BANNER = re.compile(rb"(?:\xef\xbb\xbf)?\s*%%?MatrixMarket\b([^\r\n]*)", re.IGNORECASE)
_SIZE = re.compile(
    rb"(?:\s*%[^\r\n]*+)*+"  # comments
    rb"\s*(?P<rows>\d+)[ \t]+(?P<columns>\d+)[ \t]+(?P<entries>\d+)[ \t]*(?:[\r\n]|\Z)"
)


@dataclass(kw_only=True)
class MatrixMarket(Text):
    """A Matrix Market file. It is one part, so that its entries can be counted."""

    entries: int

    def parts(self, request: Request) -> Sequence[Part]:
        span = Span(self.stream, start=self.layout.start, stop=None, first_record=self.layout.start, delimiter=None)
        return [CountedPart(TextPart(span, self.layout.dialect, request), self.entries)]


@dataclass(frozen=True)
class CountedPart:
    """Text with a known number of rows."""

    text: TextPart
    entries: int

    @property
    def size(self) -> int:
        return self.text.size

    @property
    def ranges(self) -> list[tuple[int, int]]:
        return self.text.ranges

    def blocks(self) -> Iterator[Block]:
        count = 0
        for block in self.text.blocks():
            count += block.broken + block.rows
            yield block
        if count != self.entries:
            raise self.text.span.stream.file.corrupt(f"its size line gives {self.entries} entries, but it has {count}")


def open_matrix(stream: Stream, head: bytes) -> Source:
    """Read the banner and the size line."""
    banner = BANNER.match(head)
    assert banner is not None
    words = banner[1].lower().split()
    if b"coordinate" not in words or b"complex" in words:
        raise InputError(
            f"{stream.file.label} is a dense or complex Matrix Market file. Save it in coordinate format, with real, "
            "integer or pattern entries."
        )
    if not (size := _SIZE.match(head, banner.end())):
        raise stream.file.corrupt("no size line (rows, columns, entries) follows its banner")
    width = 2 if b"pattern" in words else 3
    layout = TextLayout(Dialect(None, width, ANY_COMMENT, loose=True), start=size.end(), names=None, rows=[])
    return MatrixMarket(
        label=stream.file.label,
        names=None,
        width=width,
        bipartite=int(size["rows"]) != int(size["columns"]),
        stream=stream,
        layout=layout,
        entries=int(size["entries"]),
    )
