"""Cutting text into spans and chunks of whole records, quoted line breaks included.

One reader takes one `Span` of a file, and reads it a chunk at a time. The text is cut only where a record starts.
Offsets and limits count bytes.

A reader that starts in the middle of a file cannot know whether it is inside quotes. So it follows both possibilities
until they agree, or until one needs a quoted field that is badly closed or longer than MAX_QUOTED. The readers on the
two sides of a cut make the same search, and so meet exactly. If a field really is that long, the reader before the cut
ends on an open quote, which is an error: rows are never lost or repeated silently.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.packing import USUAL_PACKING
from dupin_ray.read.files.streams import PIECE_BYTES, Stream
from dupin_ray.read.text.fields import LINE_END, QUOTED_REST, OpenQuote, line_start, records

SPLIT_BYTES = 1 << 24  # the size of a span, at most, where a file can be entered midway
MAX_LINE = 1 << 26
MAX_QUOTED = 1 << 20  # the length of a quoted field, after its first line break
MAX_COUNTED = 1 << 28  # beyond this offset in a split file, a place is given in bytes: counting lines takes too long

_NEAR = 1 << 16  # how far before the end of a chunk the search for a cut begins


@dataclass(frozen=True)
class Span:
    """The records of a stream that begin from about `start` to about `stop`."""

    stream: Stream
    start: int
    stop: int | None  # None for the end of the stream
    first_record: int  # where the first record of the stream begins
    delimiter: bytes | None  # None where no record can span lines

    @property
    def size(self) -> int:
        """Roughly its decoded length."""
        if self.stream.compression:
            return self.stream.file.size * USUAL_PACKING
        stop = self.stream.file.size if self.stop is None else self.stop
        return max(1, stop - self.start)

    @property
    def ranges(self) -> list[tuple[int, int]]:
        """The (start, stop) of the bytes that the span reads as a rule, with those that settle where it stops."""
        start = self.start - 1 if self.stream.seekable else 0
        stop = self.stream.file.size if self.stop is None else self.stop + self._look_ahead
        return [(start, stop)]

    @property
    def _look_ahead(self) -> int:
        """How many bytes after a cut are enough, as a rule, to tell where the next record starts."""
        return _NEAR + MAX_QUOTED if self.delimiter else _NEAR

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """Yield whole records, some megabytes at a time, each chunk with its offset."""
        at = self.start if self.start == self.first_record else self._cut_from(self.start)
        stop = None if self.stop is None else self._cut_from(self.stop)
        text = b""  # what has been read and not yet yielded, which begins with a record at the offset `at`
        for piece in self.stream.pieces(at, stop, PIECE_BYTES):
            cut = self._last_cut(text, piece) if len(text) > MAX_QUOTED else 0
            if cut:
                yield at, self._checked(at, text[:cut])
                at += cut
                text = text[cut:]
            elif len(text) > MAX_LINE:
                raise too_long(self.stream.file.label, self.place(at))
            text += piece
        if text:
            yield at, self._checked(at, text)

    def place(self, offset: int) -> str:
        """Name the line that holds `offset` for a message, as in "line 7". This reads the stream from its start."""
        if self.stream.seekable and offset > MAX_COUNTED:
            return f"the line at byte {offset}"
        line = 1
        left = offset  # the bytes that are still to be counted
        last_byte = b""
        for piece in self.stream.pieces():
            before = piece[:left]
            line += before.count(b"\n") + before.count(b"\r") - before.count(b"\r\n")
            if last_byte == b"\r" and before.startswith(b"\n"):  # One line end lies across two pieces.
                line -= 1
            last_byte = before[-1:]
            left -= len(piece)
            if left <= 0:
                break
        return f"line {line}"

    def _last_cut(self, text: bytes, following: bytes) -> int:
        """The offset of a record that starts late in `text`, or 0 if none is found but the one at its start.

        `following` is the text after it.
        """
        last_line = text.rfind(b"\n") + 1 or text.rfind(b"\r") + 1  # the offset after the last line end, or 0
        if self.delimiter is None or not last_line or b'"' not in text:
            return last_line
        search_start = max(0, last_line - _NEAR)
        cut = next_record(text[search_start:] + following[: MAX_QUOTED + _NEAR], self.delimiter, final=False)
        if cut is not None and search_start + cut <= len(text):
            return search_start + cut
        # The search near the end gave no cut inside `text`, so read its records from the start.
        last = 0
        with suppress(OpenQuote):
            for offset, _ in records(text[:last_line], self.delimiter):
                last = offset
        return last

    def _cut_from(self, offset: int) -> int:
        """The start of the first record from `offset` on, or of one soon after."""
        # The text is read from one byte earlier, so that a line which starts just at `offset` is found.
        for size in (self._look_ahead, 8 * MAX_QUOTED):
            text = self.stream.file.read(offset - 1, size)
            cut = next_record(text, self.delimiter, final=len(text) < size)
            if cut is not None:
                return offset - 1 + cut
        # A very long line, or fields such as "," that read well both ways: only the text before them can tell.
        for at, text in replace(self, start=self.first_record, stop=None).chunks():
            if at + len(text) <= offset:
                continue
            with suppress(OpenQuote):
                for start, _ in records(text, self.delimiter):
                    if at + start >= offset:
                        return at + start
        return self.stream.file.size

    def _checked(self, at: int, text: bytes) -> bytes:
        """Return `text`, the chunk at the offset `at`, or raise if it holds a zero byte."""
        zero = text.find(b"\0")
        if zero >= 0:
            raise self.stream.file.corrupt(f"{self.place(at + zero)} holds a zero byte, which text does not")
        return text


def too_long(label: str, place: str) -> InputError:
    """The error for a line beyond the limit."""
    return InputError(
        f"{label}, {place}: the line is longer than the limit of {MAX_LINE >> 20} MiB. Put each row on its own line."
    )


def spans(stream: Stream, start: int, delimiter: bytes | None) -> list[Span]:
    """Cut the records from `start` on into spans of equal size, or one if the stream cannot be entered midway."""
    length = stream.file.size - start
    needed = -(-length // SPLIT_BYTES)  # rounded up
    count = max(1, needed) if stream.seekable else 1
    starts = [start + length * i // count for i in range(count)]
    stops: list[int | None] = [*starts[1:], None]
    return [
        Span(stream, span_start, span_stop, first_record=start, delimiter=delimiter)
        for span_start, span_stop in zip(starts, stops, strict=True)
    ]


def next_record(text: bytes, delimiter: bytes | None, final: bool) -> int | None:
    """The offset of an early record in `text`, which starts anywhere. None if it takes more text to be sure.

    `final` says that no more text follows. Two possibilities are followed line by line: that the first whole line
    starts outside quotes (0), and that it starts inside (1). The answer is a line that both start outside, or the first
    record of the one possibility that is left when the other fails. If both fail, it is the line that they have
    reached.
    """
    at = _next_line(text, 0, final)
    if at is None or delimiter is None:
        return at
    opening_quote = re.compile(rb"(?:^|" + re.escape(delimiter) + rb') *"')
    field_end = re.compile(rb"[ \t\x1a]*(?:" + re.escape(delimiter) + rb"|[\r\n]|\Z)")
    inside = [False, True]  # whether each possibility is inside quotes at `at`, the start of a line
    first_records = {0: at}  # for each possibility, the first line that it has started outside quotes
    closed_at = 0  # the offset after the quoted field that was last found to be well closed
    while any(inside):
        if not final and len(text) < at + MAX_QUOTED:
            return None
        quote = text.find(b'"', at, at + MAX_QUOTED)
        if at >= closed_at:  # A possibility that is inside quotes needs a proper closing quote soon, or it fails.
            closing = QUOTED_REST.match(text, quote, at + MAX_QUOTED) if quote >= 0 else None
            if closing is None or not field_end.match(text, closing.end()):
                return at if all(inside) else first_records[inside.index(False)]
            closed_at = closing.end()
        # Lines without a quote change nothing, so go straight to the line with the next one.
        line = line_start(text, quote, least=at)
        at = _next_line(text, quote, final)
        if at is None:
            return None
        for possibility in range(len(inside)):
            inside[possibility] = _ends_inside(text[line:at], inside[possibility], opening_quote)
            if not inside[possibility]:
                first_records.setdefault(possibility, at)
    return at


def _next_line(text: bytes, at: int, final: bool) -> int | None:
    """The start of the line after the one that holds `at`, or None if that takes more text."""
    line_end = LINE_END.search(text, at)
    if line_end and line_end.end() < len(text):  # A last \r may be half of \r\n.
        return line_end.end()
    return len(text) if final else None


def _ends_inside(line: bytes, inside: bool, opening_quote: re.Pattern[bytes]) -> bool:
    """Whether a line ends inside quotes, if it starts `inside` or not. `opening_quote` finds a field's first quote."""
    at = 0
    while True:
        up_to_quote = QUOTED_REST.match(line, at) if inside else opening_quote.search(line, at)
        if up_to_quote is None:
            return inside
        at = up_to_quote.end()
        inside = not inside
