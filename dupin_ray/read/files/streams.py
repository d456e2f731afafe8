"""The bytes of a file, decompressed and turned into UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import pyarrow as pa

from dupin_ray.base.errors import InputError, OptionError
from dupin_ray.read.files.file import File, HeldFile
from dupin_ray.read.files.packing import USUAL_PACKING, compression_of, unpack

HEAD_BYTES = 1 << 18  # The head of a file is its first bytes, from which its format is told.
PIECE_BYTES = 1 << 22

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}"  # three high bytes in a row
    rb"|[\x81\x8d\x8f\x90\x9d]"  # a byte that Windows-1252 does not have
    rb"|[A-Za-z][\xa3\xa5\xb3\xb9\xbf][a-z]"  # inside a word, one of its symbols that is a letter in Windows-1250
)


@dataclass(frozen=True)
class Stream:
    """A file and how to decode it. Offsets count the decoded bytes."""

    file: File
    compression: str | None = None
    encoding: str = "utf-8"

    @property
    def seekable(self) -> bool:
        """Whether offsets are those of the file itself, so that reading can begin anywhere."""
        return self.compression is None and self.encoding == "utf-8"

    def pieces(self, start: int = 0, stop: int | None = None, size: int = PIECE_BYTES) -> Iterator[bytes]:
        """Yield the bytes from `start` on, about `size` at a time. Only a seekable stream heeds `stop`."""
        if self.seekable:
            stop = self.file.size if stop is None else stop
            for at in range(start, stop, size):
                yield self.file.read(at, min(size, stop - at))
            return
        for piece in self._transcoded(unpack(self.file, self.compression, size)):
            if start < len(piece):
                yield piece[start:]
            start = max(0, start - len(piece))

    def head(self, size: int = HEAD_BYTES) -> bytes:
        """Return the first `size` bytes, or all there are."""
        head = b""
        for piece in self.pieces(size=size):
            head += piece
            if len(head) >= size:
                break
        return head[:size]

    def tail(self, size: int = 1 << 14) -> bytes:
        """Return the whole lines in the last `size` bytes, or nothing if a large file must be decoded to reach them."""
        if self.seekable:
            text = self.file.read(max(0, self.file.size - size), size)
        elif self.file.size <= HEAD_BYTES:
            text = b"".join(self.pieces())[-size:]
        else:
            return b""
        if len(text) < size:  # It is the whole file.
            return text
        return b"".join(text.splitlines(keepends=True)[1:])  # The first line may have lost its start.

    def estimate_lines(self, start: int) -> float:
        """Estimate the lines from the offset `start` on, by those in the head.

        JSON objects that have no line breaks between them count as a line each.
        """
        head = self.head()
        body = head[start:]
        lines = max(len(body.splitlines()), body.count(b"}{") + 1)
        if len(head) < HEAD_BYTES:  # The head is the whole file.
            return lines
        return lines * self._estimate_size() / max(1, len(body))

    def _estimate_size(self) -> float:
        """Estimate the decoded bytes, by how much the start of the file grows."""
        if self.seekable:
            return self.file.size
        start = self.file.read(0, 4 * HEAD_BYTES)
        start_only = replace(self, file=HeldFile(label="", path="", size=len(start), content=start))
        unpacked_bytes = 0
        with suppress(InputError, OSError):  # Unpacking fails where the start is cut off.
            for piece in start_only.pieces(size=1 << 16):
                unpacked_bytes += len(piece)
        ratio = unpacked_bytes / len(start) or USUAL_PACKING
        return ratio * self.file.size

    def open(self) -> pa.NativeFile:
        """Open the decoded bytes for reading at any offset. A stream that is not seekable is decoded into memory."""
        return self.file.open() if self.seekable else pa.BufferReader(b"".join(self.pieces()))

    def _transcoded(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """Yield pieces of text in the stream's encoding as UTF-8."""
        if self.encoding == "utf-8":
            yield from pieces
            return
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for piece in pieces:
                yield decoder.decode(piece).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise InputError(
                f"{self.file.label} is cut short or is not {self.encoding} text: {error}. "
                "Name its encoding with --encoding, or save it as UTF-8."
            ) from None


def unpacked(file: File) -> tuple[Stream, bytes]:
    """Tell the compression of a file by its content. Return the stream and its decompressed head."""
    head = file.read(0, HEAD_BYTES)
    stream = Stream(file, compression_of(file, head))
    if stream.compression:
        head = stream.head()
    return stream, head


def decoded(stream: Stream, head: bytes, encoding: str | None) -> tuple[Stream, bytes, list[str]]:
    """Settle the encoding of text. Return the stream, its head in UTF-8, and a warning if that took a guess.

    A byte-order mark comes first, then the `encoding` that the user named, then what the bytes of `head` look like.
    """
    warnings = []
    name = next((name for byte_order_mark, name in _BYTE_ORDER_MARKS if head.startswith(byte_order_mark)), None)
    if name is None and encoding is not None:
        name = codec_named(encoding)
        if name == "utf-16":  # Without a byte-order mark, this name leaves the order of the bytes open.
            name = _utf16_by_zeros(head) or "utf-16-le"
    name = name or _utf16_by_zeros(head)
    if name is None and b"\0" not in head and not is_utf8(head):
        name = "cp1252"
        _refuse_unless_western(stream.file, head)
        warnings.append(
            f"{stream.file.label} is not UTF-8, and was read as Windows-1252. If ids look wrong, pass --encoding."
        )
    if name not in (None, "utf-8"):
        stream = replace(stream, encoding=name)
        head = stream.head()
    return stream, head, warnings


def codec_named(encoding: str) -> str:
    """Return the standard name of the text encoding that the user named."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise OptionError(f"--encoding {encoding!r} is not known. Try utf-8, utf-16, cp1252 or shift_jis.") from None
    return codecs.lookup(encoding).name.removesuffix("-sig")


def is_utf8(head: bytes) -> bool:
    """Whether text is UTF-8, allowing for a cut at its end and for stray bytes among many good characters."""
    if head.isascii():
        return True
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head, final=len(head) < HEAD_BYTES)
    # Each bad byte has become U+FFFD. Those that the text had already do not count.
    stray = text.count("\ufffd") - head.count("\ufffd".encode())
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return 4 * stray <= beyond_ascii


def _utf16_by_zeros(head: bytes) -> str | None:
    """Return "utf-16-le" or "utf-16-be" if text without a byte-order mark looks like that, or else None.

    In UTF-16 each ASCII character has a zero byte. So there are many, nearly all at odd or nearly all at even offsets.
    """
    start = head[:4096]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    has_many_zeros = max(even_zeros, odd_zeros) * 16 > len(start)
    is_one_sided = min(even_zeros, odd_zeros) * 8 < max(even_zeros, odd_zeros)
    if has_many_zeros and is_one_sided:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _refuse_unless_western(file: File, head: bytes) -> None:
    """Raise if text that is not UTF-8 does not look like Windows-1252 either.

    Western text has its accents one or two at a time. Other scripts have whole words of high bytes.
    """
    foreign = _NOT_WESTERN.search(head)
    if foreign:
        line = len(head[: foreign.end()].splitlines())
        raise InputError(
            f"{file.label}, line {line}: the bytes {foreign[0]!r} are not UTF-8. Name the encoding with --encoding "
            "(such as cp1250, cp1251, shift_jis or gbk), or save the file as UTF-8."
        )
