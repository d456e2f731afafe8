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

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "deflate": rb"\x78[\x9c\xda]",
}
# These have no mark, or one that text can begin with, so they must also unpack.
_LIKELY = {"zip": rb"PK\x03\x04", "deflate": rb"\x78[\x01\x5e]", "snappy": rb"\0...\0", "lz4_raw": rb"\0...\0"}
_NOT_DATA_IN_ZIP = re.compile(r"(.*/)?([._]|readme|licen[sc]e)|.*/$", re.IGNORECASE)
_MAX_CHUNK_BYTES = 1 << 26  # A greater length is a damaged one.
_FAULTS = (lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError, EOFError)


def compression_of(file: File, head: bytes) -> str | None:
    """Return how a file that begins with `head` is compressed, or None if it is not."""
    for name, magic in _MAGIC.items():
        if re.match(magic, head):
            return name
    for name, magic in _LIKELY.items():
        if re.match(magic, head, re.DOTALL) and _unpacks_as(name, file, head):
            return name
    return None


def _unpacks_as(compression: str, file: File, head: bytes) -> bool:
    with suppress(*_FAULTS, OSError), file.open() as raw:
        piece = next(_pieces(raw, compression, 1 << 16), b"")
        # Text can inflate to a few bytes by chance, so a short deflate stream must also have a proper end.
        is_doubtful = compression == "deflate" and len(piece) <= 64
        return bool(piece and (not is_doubtful or zlib.decompress(head)))
    return False


def unpack(file: File, compression: str | None, size: int) -> Iterator[bytes]:
    """Yield the content of a file, about `size` bytes at a time."""
    with file.open() as raw:
        try:
            yield from _pieces(raw, compression, size)
        except DupinError:
            raise
        except _FAULTS as error:
            raise file.corrupt(str(error)) from None


def _pieces(raw: pa.NativeFile, compression: str | None, size: int) -> Iterator[bytes]:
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
    """A block is its unpacked length and then chunks, each after its packed length."""
    while header := stream.read(4):
        left = int.from_bytes(header)
        while left > 0:
            packed_length = min(int.from_bytes(stream.read(4)), _MAX_CHUNK_BYTES)
            chunk = stream.read(packed_length)
            if not chunk or len(chunk) < packed_length:
                raise EOFError(f"a {codec} block is cut short")
            size = min(left, _snappy_length(chunk)) if codec == "snappy" else left
            yield pa.decompress(chunk, size, codec, asbytes=True)
            left -= size


def _snappy_length(chunk: bytes) -> int:
    """A chunk begins with its unpacked length, seven bits a byte. The high bit says that another byte follows."""
    length = 0
    for place, byte in enumerate(chunk):
        length += (byte & 127) << (7 * place)
        if byte < 128:
            break
    return length
