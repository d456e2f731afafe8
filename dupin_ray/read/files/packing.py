"""Telling how a file is compressed, and undoing it."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import pyarrow as pa

from dupin_ray.base.errors import DupinError
from dupin_ray.read.files.file import File

USUAL_PACKING = 4  # how many times its size a compressed file unpacks to, where that cannot be seen

# A signature is the pattern of the bytes that a compressed file begins with.
_SURE_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "deflate": rb"\x78[\x9c\xda]",
}
# Other files may begin with these bytes too, so a file must also unpack to count as compressed.
_DOUBTFUL_SIGNATURES = {
    "zip": rb"PK\x03\x04",
    "deflate": rb"\x78[\x01\x5e]",
    "snappy": rb"\0...\0",
    "lz4_raw": rb"\0...\0",
}
# This matches hidden files, readmes, licences and folders.
_NOT_DATA_IN_ZIP = re.compile(r"(.*/)?([._]|readme|licen[sc]e)|.*/$", re.IGNORECASE)
_MAX_CHUNK_BYTES = 1 << 26  # in a Hadoop block. A greater length is a damaged one.
_UNPACKING_ERRORS = (lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError, EOFError)


def compression_of(file: File, head: bytes) -> str | None:
    """Return how a file that begins with `head` is compressed, or None if it is not."""
    for name, signature in _SURE_SIGNATURES.items():
        if re.match(signature, head):
            return name
    for name, signature in _DOUBTFUL_SIGNATURES.items():
        if re.match(signature, head, re.DOTALL) and _unpacks_as(name, file, head):
            return name
    return None


def _unpacks_as(compression: str, file: File, head: bytes) -> bool:
    """Whether the start of a file, whose first bytes are `head`, unpacks to something under `compression`."""
    with suppress(*_UNPACKING_ERRORS, OSError), file.open() as raw:
        piece = next(_pieces(raw, compression, 1 << 16), b"")
        # Text can inflate to a few bytes by chance, so a short deflate stream must also have a proper end.
        is_doubtful = compression == "deflate" and len(piece) <= 64
        if piece and is_doubtful:
            return bool(zlib.decompress(head))
        return bool(piece)
    return False


def unpack(file: File, compression: str | None, size: int) -> Iterator[bytes]:
    """Yield the unpacked content of a file, about `size` bytes at a time."""
    with file.open() as raw:
        try:
            yield from _pieces(raw, compression, size)
        except DupinError:
            raise
        except _UNPACKING_ERRORS as error:
            raise file.corrupt(str(error)) from None


def _pieces(raw: pa.NativeFile, compression: str | None, size: int) -> Iterator[bytes]:
    """Return the unpacked bytes of `raw` in pieces of about `size`. The libraries' errors are passed on as they are."""
    if compression is None:
        return _read_through(raw, size)
    if compression == "zip":
        return _read_through(_only_member(raw), size)
    buffered = pa.BufferedInputStream(raw, size)
    if compression in ("snappy", "lz4_raw"):
        return _hadoop_blocks(buffered, compression)
    if compression == "deflate":
        return _inflated(buffered, size)
    if compression == "xz":
        return _read_through(lzma.LZMAFile(buffered), size)
    return _read_through(pa.CompressedInputStream(buffered, compression), size)


def _read_through(stream: Any, size: int) -> Iterator[bytes]:
    while piece := stream.read(size):
        yield piece


def _only_member(raw: pa.NativeFile) -> IO[bytes]:
    """Open the one data file of a zip archive. Any other number of them is a ValueError."""
    archive = zipfile.ZipFile(raw)
    (name,) = (name for name in archive.namelist() if not _NOT_DATA_IN_ZIP.match(name))
    return archive.open(name)


def _inflated(stream: pa.NativeFile, size: int) -> Iterator[bytes]:
    """Unpack zlib streams, of which one may follow another."""
    inflater = zlib.decompressobj()
    while data := inflater.unconsumed_tail or inflater.unused_data or stream.read(size):
        if inflater.eof:
            inflater = zlib.decompressobj()
        yield inflater.decompress(data, size)
    yield inflater.flush()
    if not inflater.eof:
        raise EOFError("the deflate stream has no end")


def _hadoop_blocks(stream: pa.NativeFile, codec: str) -> Iterator[bytes]:
    """Unpack the blocks in which Hadoop writes Snappy and LZ4, and yield a chunk at a time.

    A block is its unpacked length and then chunks, each after its packed length. A length is four bytes, big-endian.
    """
    while header := stream.read(4):
        left = int.from_bytes(header)  # how many unpacked bytes of the block are still to come
        while left > 0:
            packed_length = min(int.from_bytes(stream.read(4)), _MAX_CHUNK_BYTES)
            chunk = stream.read(packed_length)
            if not chunk or len(chunk) < packed_length:
                raise EOFError(f"a {codec} block is cut short")
            size = min(left, _snappy_length(chunk)) if codec == "snappy" else left
            yield pa.decompress(chunk, size, codec, asbytes=True)
            left -= size


def _snappy_length(chunk: bytes) -> int:
    """Return the unpacked length that a Snappy chunk begins with.

    It is written seven bits a byte, the lowest first. The high bit of a byte says that another follows.
    """
    length = 0
    for place, byte in enumerate(chunk):
        length += (byte & 127) << (7 * place)
        if byte < 128:
            break
    return length
