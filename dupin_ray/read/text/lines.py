"""Cutting text into ranges and chunks of whole records, quoted line breaks included.

A reader that starts in the middle of a file cannot know whether it is inside quotes. So it follows both
possibilities until they agree, or until one needs a quoted field that is badly closed or longer than MAX_QUOTED. The
readers on the two sides of a cut do the same sum, and so meet exactly. If a field really is that long, the reader
before the cut ends on an open quote, which is an error: rows are never lost or repeated silently.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import PIECE_BYTES, Stream
from dupin_ray.read.text.fields import LINE_END, QUOTED_REST, OpenQuote, records

SPLIT_BYTES = 1 << 24
MAX_LINE = 1 << 26
MAX_QUOTED = 1 << 20  # of a quoted field, after its first line break
MAX_COUNTED = 1 << 28  # beyond this offset in a split file, a place is given in bytes: counting lines takes too long

_NEAR = 1 << 16  # how far before the end of a chunk the search for a cut begins


@dataclass(frozen=True)
class Span:
    """The records of a stream that begin from about `start` to about `stop`."""

    stream: Stream
    start: int
    stop: int | None  # None for the end of the stream
    origin: int  # where the first record of the stream begins
    delimiter: bytes | None  # None where no record can span lines

    @property
    def size(self) -> int:
        """Roughly its decoded length."""
        stop = self.stream.file.size if self.stop is None else self.stop
        return self.stream.file.size * 4 if self.stream.compression else max(1, stop - self.start)

    @property
    def ranges(self) -> list[tuple[int, int]]:
        """The bytes of the file that it reads as a rule, with those that settle where it ends."""
        stop = self.stream.file.size if self.stop is None else self.stop + _NEAR + MAX_QUOTED * bool(self.delimiter)
        return [(self.start - 1 if self.stream.seekable else 0, stop)]

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """Yield whole records, some megabytes at a time, each chunk with its offset."""
        at = self.start if self.start == self.origin else self._cut(self.start)
        text = b""
        for piece in self.stream.pieces(at, None if self.stop is None else self._cut(self.stop), PIECE_BYTES):
            if len(text) > MAX_QUOTED and (end := self._last_cut(text, piece)):
                yield at, self._checked(at, text[:end])
                at, text = at + end, text[end:]
            elif len(text) > MAX_LINE:
                raise too_long(self.stream.file.label, self.place(at))
            text += piece
        if text:
            yield at, self._checked(at, text)

    def place(self, offset: int) -> str:
        """Name the line that holds `offset`."""
        if self.stream.seekable and offset > MAX_COUNTED:
            return f"the line at byte {offset}"
        line, last = 1, b""
        for piece in self.stream.pieces():
            piece, offset = piece[:offset], offset - len(piece)
            line += piece.count(b"\n") + piece.count(b"\r") - piece.count(b"\r\n") - (last + piece[:1] == b"\r\n")
            last = piece[-1:]
            if offset <= 0:
                break
        return f"line {line}"

    def _last_cut(self, text: bytes, following: bytes) -> int | None:
        """A record's start late in `text`, which itself begins with one."""
        end = text.rfind(b"\n") + 1 or text.rfind(b"\r") + 1
        if self.delimiter is None or not end or b'"' not in text:
            return end
        middle = max(0, end - _NEAR)
        cut = next_record(text[middle:] + following[: MAX_QUOTED + _NEAR], self.delimiter, final=False)
        if cut is not None and middle + cut <= len(text):
            return middle + cut
        last = 0
        with suppress(OpenQuote):
            for offset, _ in records(text[:end], self.delimiter):
                last = offset
        return last

    def _cut(self, offset: int) -> int:
        """The start of the first record from `offset` on, or of one soon after."""
        for size in (_NEAR + MAX_QUOTED * bool(self.delimiter), 8 * MAX_QUOTED):
            text = self.stream.file.read(offset - 1, size)
            if (cut := next_record(text, self.delimiter, final=len(text) < size)) is not None:
                return offset - 1 + cut
        # A very long line, or fields such as "," that read well both ways: only the text before them can tell.
        for at, text in replace(self, start=self.origin, stop=None).chunks():
            with suppress(OpenQuote):
                starts = (at + start for start, _ in records(text, self.delimiter)) if at + len(text) > offset else ()
                for start in starts:
                    if start >= offset:
                        return start
        return self.stream.file.size

    def _checked(self, at: int, text: bytes) -> bytes:
        if (zero := text.find(b"\0")) >= 0:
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
    count = max(1, -(-length // SPLIT_BYTES)) if stream.seekable else 1
    starts = [start + length * i // count for i in range(count)]
    stops: list[int | None] = [*starts[1:], None]
    return [Span(stream, a, b, start, delimiter) for a, b in zip(starts, stops, strict=True)]


def next_record(text: bytes, delimiter: bytes | None, final: bool) -> int | None:
    """The offset of an early record in `text`, which starts anywhere. None if it takes more text to be sure."""
    at = _next_line(text, 0, final)
    if at is None or delimiter is None:
        return at
    opener = re.compile(rb"(?:^|" + re.escape(delimiter) + rb') *"')
    field_end = re.compile(rb"[ \t\x1a]*(?:" + re.escape(delimiter) + rb"|[\r\n]|\Z)")
    inside, starts, closes = [False, True], {0: at}, 0
    while any(inside):
        if not final and len(text) < at + MAX_QUOTED:
            return None
        quote = text.find(b'"', at, at + MAX_QUOTED)
        if at >= closes:
            closing = QUOTED_REST.match(text, quote, at + MAX_QUOTED) if quote >= 0 else None
            if closing is None or not field_end.match(text, closing.end()):
                return at if all(inside) else starts[inside.index(False)]
            closes = closing.end()
        line = max(at, text.rfind(b"\n", at, quote) + 1, text.rfind(b"\r", at, quote) + 1)
        if (at := _next_line(text, quote, final)) is None:
            return None
        for case in (0, 1):
            inside[case] = _ends_inside(text[line:at], inside[case], opener)
            if not inside[case]:
                starts.setdefault(case, at)
    return at


def _next_line(text: bytes, at: int, final: bool) -> int | None:
    end = LINE_END.search(text, at)
    if end and end.end() < len(text):
        return end.end()
    return len(text) if final else None


def _ends_inside(line: bytes, inside: bool, opener: re.Pattern[bytes]) -> bool:
    at = 0
    while match := QUOTED_REST.match(line, at) if inside else opener.search(line, at):
        at, inside = match.end(), not inside
    return inside
