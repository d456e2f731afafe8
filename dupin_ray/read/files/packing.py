"""Telling how a file is compressed, and undoing it."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import pyarrow as pa

from dupin_ray.base.errors import DupinError
from dupin_ray.read.files.file import File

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
_FAULTS = (lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError, EOFError)


def compression_of(file: File, head: bytes) -> str | None:
    for name, magic in _MAGIC.items():
        if re.match(magic, head):
            return name
    for name, magic in _LIKELY.items():
        if re.match(magic, head, re.DOTALL):
            with suppress(*_FAULTS, OSError), file.open() as raw:
                piece = next(_pieces(raw, name, 1 << 16), b"")
                if piece and (name != "deflate" or len(piece) > 64 or zlib.decompress(head)):
                    return name
    return None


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
    if compression == "zip":
        archive = zipfile.ZipFile(raw)
        beside = r"(?i)(.*/)?([._]|readme|licen[sc]e)|.*/$"
        (name,) = (name for name in archive.namelist() if not re.match(beside, name))
        stream = archive.open(name)
    else:
        stream = pa.BufferedInputStream(raw, size) if compression else raw
    if compression in ("snappy", "lz4_raw"):
        yield from _hadoop_blocks(stream, compression)
    elif compression == "deflate":
        inflater = zlib.decompressobj()
        while data := inflater.unconsumed_tail or inflater.unused_data or stream.read(size):
            inflater = zlib.decompressobj() if inflater.eof else inflater
            yield inflater.decompress(data, size)
        yield inflater.flush()
        if not inflater.eof:
            raise EOFError("the deflate stream has no end")
    else:
        if compression == "xz":
            stream = lzma.LZMAFile(stream)  # noqa: SIM115
        elif compression not in (None, "zip"):
            stream = pa.CompressedInputStream(stream, compression)
        yield from iter(lambda: stream.read(size), b"")


def _hadoop_blocks(stream: pa.NativeFile, codec: str) -> Iterator[bytes]:
    """A block is its unpacked length and then chunks, each after its packed length."""
    while header := stream.read(4):
        left = int.from_bytes(header)
        while left > 0:
            chunk = stream.read(length := min(int.from_bytes(stream.read(4)), 1 << 26))
            if not 0 < length == len(chunk):
                raise EOFError(f"a {codec} block is cut short")
            size = left
            if codec == "snappy":  # it begins with its length, seven bits a byte
                last = next(i for i in count() if i + 1 == length or chunk[i] < 128)
                size = min(left, sum((byte & 127) << 7 * i for i, byte in enumerate(chunk[: last + 1])))
            yield pa.decompress(chunk, size, codec, asbytes=True)
            left -= size
