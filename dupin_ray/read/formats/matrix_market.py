"""Matrix Market coordinate files. Each stored entry is a row, and the size line says how many there must be.

A file has a banner such as `%%MatrixMarket matrix coordinate real general`, comments, and a size line with the matrix's
height, width and number of entries. Each line after that is an entry: two indices and, unless the banner says
"pattern", a value.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.delimited import Text, TextFragment
from dupin_ray.read.table.input_table import Block, Fragment, InputTable, Request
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
    """A Matrix Market file. It is one fragment, so that its entries can be counted."""

    entries: int  # as the size line gives it

    def fragments(self, request: Request) -> Sequence[Fragment]:
        span = Span(self.stream, start=self.layout.start, stop=None, first_record=self.layout.start, delimiter=None)
        return [CountedFragment(TextFragment(span, self.layout.dialect, request), self.entries)]


@dataclass(frozen=True)
class CountedFragment:
    """A fragment of delimited text that raises at its end unless it had exactly `entries` rows, good or broken."""

    text: TextFragment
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


def open_matrix(stream: Stream, head: bytes) -> InputTable:
    """Read the banner and the size line of a file whose `head` matches BANNER."""
    banner = BANNER.match(head)
    assert banner is not None
    words = banner[1].lower().split()
    if b"coordinate" not in words or b"complex" in words:
        raise InputError(
            f"{stream.file.label} is a dense or complex Matrix Market file. Save it in coordinate format, with real, "
            "integer or pattern entries."
        )
    size = _SIZE.match(head, banner.end())
    if not size:
        raise stream.file.corrupt("no size line (rows, columns, entries) follows its banner")
    width = 2 if b"pattern" in words else 3
    dialect = Dialect(delimiter=None, width=width, comment=ANY_COMMENT, loose=True)
    layout = TextLayout(dialect, start=size.end(), names=None, rows=[])
    return MatrixMarket(
        label=stream.file.label,
        names=None,
        width=width,
        bipartite=int(size["rows"]) != int(size["columns"]),
        stream=stream,
        layout=layout,
        entries=int(size["entries"]),
    )
