"""A file as it was when it was listed: reading it, and noticing that it changed."""

from __future__ import annotations

import errno
import os
import platform
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, NamedTuple

import pyarrow as pa

from dupin_ray.base import storage
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.base.ranges import RangeReader
from dupin_ray.base.storage import AccessError
from dupin_ray.read.files.columns import TableColumn

Ranges = Mapping[str, tuple[Any, Any]]  # the least and the greatest value of some columns that have no nulls
DeletesKind = Literal["delta vector", "iceberg vector", "iceberg positions"]

_VERSION_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "Last-Modified")


def version_of(info: Mapping[str, Any]) -> str:
    """What marks the content of a remote file in its fsspec `info`."""
    return next((str(info[key]).strip('"') for key in _VERSION_KEYS if info.get(key)), "")


@dataclass(frozen=True)
class Deletes:
    """Where a table keeps the positions of the rows that it has deleted from one of its files."""

    kind: DeletesKind
    key: str  # for Delta the vector's descriptor as JSON, and for Iceberg the data file's path as the table records it
    file: File | None  # None for a vector that the descriptor itself holds


@dataclass(frozen=True)
class InTable:
    """What the log of a Delta or Iceberg table says of one of its files."""

    columns: Sequence[TableColumn]  # those of the table, which the file may name or order otherwise, or lack
    partitions: Mapping[str, str]  # as text, with "" for a null
    constants: Mapping[int, Any]  # by field id, the values of the partition columns that the file need not hold
    ranges: Ranges
    deletes: Sequence[Deletes]
    version: str  # changes with the columns and the deletes

    def value_of_absent(self, column: TableColumn) -> Any:
        """Return what every row has in a column that the file does not hold."""
        return self.constants.get(column.field_id, column.default) if column.field_id else column.default


@dataclass(frozen=True)
class File:
    """A local file, and the base of the other kinds. `version` marks its content, and `host` is who listed it."""

    label: str  # its name in messages, free of credentials
    path: str = field(repr=False)
    size: int
    version: str = ""
    host: str = field(default_factory=platform.node)
    table: InTable | None = field(default=None, repr=False, compare=False, kw_only=True)

    @property
    def stamp(self) -> tuple[str, int, str, str]:
        """A value that differs between two listings whenever the rows of the file may differ."""
        return self.path, self.size, self.version, self.table.version if self.table else ""

    def open(self) -> pa.NativeFile:
        """Open it for reading at any offset."""
        return storage.retrying(lambda: pa.OSFile(self.path), self.label)

    def read(self, start: int, count: int) -> bytes:
        """Return up to `count` bytes from `start`."""
        with self.open() as stream:
            stream.seek(start)
            return stream.read(min(count, self.size - start))

    def holding_head(self, count: int) -> AbstractContextManager[None]:
        """Within the block, reading the first `count` bytes again is cheap."""
        return nullcontext()

    def check(self) -> None:
        """Raise unless it is still what was listed."""
        elsewhere = platform.node() != self.host
        share = "Put the input where every node can read it: object storage, or a folder mounted on all of them."
        try:
            status = os.stat(self.path)
        except OSError:
            if elsewhere:
                raise AccessError(f"{self.label} is a local path that {platform.node()} cannot see. {share}") from None
            raise AccessError(
                f"{self.label} vanished after it was listed, or is a local path that a worker cannot see. {share}"
            ) from None
        if (status.st_size, str(status.st_mtime_ns)) != (self.size, self.version):
            if elsewhere:
                raise AccessError(f"{self.label} changed, or is another file on {platform.node()}. {share}")
            raise self._changed()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn whatever goes wrong in decoding it into one message. A change explains any fault, so it comes first."""
        try:
            yield
        except InputError:
            self.check()
            raise
        except DupinError:
            raise
        except (OSError, EOFError, UnicodeDecodeError, pa.ArrowException) as error:
            # A request for terabytes comes from a damaged length, not from a lack of memory.
            if isinstance(error, MemoryError) and not re.search(r"size \d{13}", str(error)):
                raise
            self.check()
            if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:  # not a damaged offset
                raise AccessError(f"{self.label} could not be read: {os.strerror(error.errno)}. Run again.") from None
            raise self.corrupt(str(error)) from None

    def corrupt(self, detail: str) -> InputError:
        """The error for content that cannot be decoded."""
        detail = " ".join(detail.split()).rstrip(".")
        return InputError(f"{self.label} is truncated or corrupt: {detail}. Copy or export it again.")

    def _changed(self) -> InputError:
        return AccessError(f"{self.label} changed after it was listed. Run again once nothing is writing to it.")


def local_file(label: str, path: str, status: os.stat_result) -> File:
    """Return the file at an absolute path, pinned as `status` shows it."""
    return File(label, path, status.st_size, str(status.st_mtime_ns))


@dataclass(frozen=True)
class HeldFile(File):
    """The content of a pipe, or of anything else that can be read only once or only by this process."""

    content: bytes = field(default=b"", repr=False)

    def open(self) -> pa.NativeFile:
        return pa.BufferReader(self.content)

    def check(self) -> None:
        """It cannot change."""


class Piece(NamedTuple):
    """A range of a remote file that has been asked for already."""

    start: int
    stop: int
    content: Callable[[], bytes]  # waits for it


@dataclass(frozen=True)
class RemoteFile(File):
    """A file behind fsspec. Each range that is not held is one request, retried by itself."""

    root: str = field(default="", repr=False)  # the URL that it was listed under
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)
    _held: list[Piece] = field(default_factory=list, init=False, repr=False, compare=False)
    # This has one token for each fetch since the version was last compared. Threads add to it while one checks.
    _unchecked: set[object] = field(default_factory=set, init=False, repr=False, compare=False)

    def open(self) -> pa.NativeFile:
        return pa.PythonFile(RangeReader(self.read, self.size), mode="r")

    def read(self, start: int, count: int) -> bytes:
        stop = min(start + count, self.size)
        held = list(self._held)  # Another thread may change the list.
        parts = []
        while start < stop:
            piece = next((piece for piece in held if piece.start <= start < piece.stop), None)
            part = piece.content()[start - piece.start : stop - piece.start] if piece else self.fetch(start, stop)
            parts.append(part)
            start += len(part)
        return b"".join(parts)

    def holding_head(self, count: int) -> AbstractContextManager[None]:
        stop = min(count, self.size)
        return self.holding([Piece(0, stop, cache(lambda: self.fetch(0, stop)))])

    @contextmanager
    def holding(self, pieces: Sequence[Piece]) -> Iterator[None]:
        """Serve reads from `pieces` while the block runs."""
        self._held.extend(pieces)
        try:
            yield
        finally:
            for piece in pieces:
                self._held.remove(piece)

    def fetch(self, start: int, stop: int) -> bytes:
        """Ask storage for a range that lies inside the file."""
        fs, _ = storage.filesystem(self.root, self.options)

        def fetch() -> bytes:
            content = fs.cat_file(self.path, start=start, end=stop)
            if len(content) == self.size:  # a web server may ignore the range
                return content[start:stop]
            if len(content) != stop - start:
                self._compare()
                raise ConnectionError("the reply was cut short")
            return content

        try:
            return storage.retrying(fetch, self.label, self.options)
        finally:
            self._unchecked.add(object())

    def check(self) -> None:
        """Raise unless all that was fetched is of the version that was listed."""
        if fetches := set(self._unchecked):
            self._compare()
            self._unchecked.difference_update(fetches)

    def _compare(self) -> None:
        """Ask storage what the file is now, and raise unless that is what was listed."""
        fs, _ = storage.filesystem(self.root, self.options)

        def look() -> Mapping[str, Any]:
            fs.invalidate_cache(self.path)
            try:
                return fs.info(self.path)
            except FileNotFoundError as error:
                if storage.is_passing(error):
                    raise
            raise AccessError(f"{self.label} vanished after it was listed. Run again once nothing is moving it.")

        info = storage.retrying(look, self.label, self.options)
        if info["size"] != self.size or (self.version and version_of(info) != self.version):
            raise self._changed()
