"""A file as it was when it was listed: reading it, and noticing that it changed.

A listing notes each file's size, and as its `change_tag` an ETag, a generation or a time of change. `File.check`
compares both with what the file has now.
"""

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

from dupin_ray.base import memory, storage
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.base.ranges import RangeReader
from dupin_ray.base.storage import AccessError
from dupin_ray.read.files.columns import TableColumn

# By the name of a column, its least and its greatest value in one file. Only columns without nulls are given.
Ranges = Mapping[str, tuple[Any, Any]]
# A "vector" is a bitmap of the deleted rows, and "positions" are a Parquet file that lists them.
DeletesKind = Literal["delta vector", "iceberg vector", "iceberg positions"]

_CHANGE_TAG_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "Last-Modified")


def change_tag_of(info: Mapping[str, Any]) -> str:
    """Return the change tag of a remote file from its fsspec `info`, or "" if the store gives none."""
    return next((str(info[key]).strip('"') for key in _CHANGE_TAG_KEYS if info.get(key)), "")


@dataclass(frozen=True)
class Deletes:
    """Where a table keeps the positions of the rows that it has deleted from one of its files."""

    kind: DeletesKind
    key: str  # for Delta the vector's descriptor as JSON, and for Iceberg the data file's path as the table records it
    file: File | None  # None for a vector that the descriptor itself holds
    span: tuple[int, ...] = ()  # the offset and the length of an Iceberg vector in `file`, if the log has them


@dataclass(frozen=True)
class InLakeTable:
    """What the log of a Delta or Iceberg table says of one of its files."""

    columns: Sequence[TableColumn]  # those of the table, which the file may name or order otherwise, or lack
    partitions: Mapping[str, str]  # as text, with "" for a null
    partition_values: Mapping[str, pa.Scalar]  # those that are columns of the table, in their own types
    constants: Mapping[int, Any]  # by field id, the values of the partition columns that the file need not hold
    ranges: Ranges
    deletes: Sequence[Deletes]
    digest: str  # changes with the table's columns, and with the file's deletes and partitions

    def value_of_absent(self, column: TableColumn) -> Any:
        """Return what every row has in a column that the file does not hold."""
        return self.constants.get(column.field_id, column.default) if column.field_id else column.default


@dataclass(frozen=True)
class File:
    """A local file, and the base of the other kinds. Its `size` and `change_tag` are those that it was listed with."""

    label: str  # its name in messages, free of credentials
    path: str = field(repr=False)
    size: int
    change_tag: str = ""  # for a local file, its time of change in nanoseconds
    host: str = field(default_factory=platform.node)  # the machine that listed it
    lake_table: InLakeTable | None = field(default=None, repr=False, compare=False, kw_only=True)

    @property
    def stamp(self) -> tuple[str, int, str, str]:
        """A value that differs between two listings whenever the rows of the file may differ."""
        return self.path, self.size, self.change_tag, self.lake_table.digest if self.lake_table else ""

    def open(self) -> pa.NativeFile:
        """Open the file for reading at any offset."""
        return storage.retrying(lambda: pa.OSFile(self.path), self.label)

    def read(self, start: int, count: int) -> bytes:
        """Return up to `count` bytes from `start`."""
        with self.open() as stream:
            stream.seek(start)
            return stream.read(min(count, self.size - start))

    def holding_head(self, count: int) -> AbstractContextManager[None]:
        """Return a context within which reading the first `count` bytes again is cheap."""
        return nullcontext()

    def check(self) -> None:
        """Raise unless the file still has the size and the change tag that it was listed with."""
        listed_elsewhere = platform.node() != self.host
        advice = "Put the input where every node can read it: object storage, or a folder mounted on all of them."
        try:
            status = os.stat(self.path)
        except OSError:
            if listed_elsewhere:
                raise AccessError(f"{self.label} is a local path that {platform.node()} cannot see. {advice}") from None
            raise AccessError(
                f"{self.label} vanished after it was listed, or is a local path that a worker cannot see. {advice}"
            ) from None
        if (status.st_size, str(status.st_mtime_ns)) != (self.size, self.change_tag):
            if listed_elsewhere:
                raise AccessError(f"{self.label} changed, or is another file on {platform.node()}. {advice}")
            raise self._changed()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Return a context that turns whatever goes wrong in decoding the file into one message.

        If the file has changed since it was listed, that is reported instead, since a change explains any fault.
        """
        try:
            yield
        except InputError:
            self.check()
            raise
        except DupinError:
            raise
        except (OSError, EOFError, UnicodeDecodeError, pa.ArrowException) as error:
            # A request for terabytes comes from a damaged length, not from a lack of memory.
            if memory.is_shortage(error) and not re.search(r"size \d{13}", str(error)):
                raise
            self.check()
            # EINVAL comes from a seek to a damaged offset. Any other error number is a fault of the storage.
            if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:
                raise AccessError(f"{self.label} could not be read: {os.strerror(error.errno)}. Run again.") from None
            raise self.corrupt(str(error)) from None

    def corrupt(self, detail: str) -> InputError:
        """Return the error for content that cannot be decoded."""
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
        """Do nothing, since content that is held in memory cannot change."""


class Piece(NamedTuple):
    """A range of a remote file that has been asked for already."""

    start: int
    stop: int
    content: Callable[[], bytes]  # waits for the bytes to arrive, and returns them

    def read(self, start: int, stop: int) -> bytes:
        """Return the file's bytes from `start`, which lies in this piece, up to `stop` or to where the piece stops."""
        return self.content()[start - self.start : stop - self.start]


@dataclass(frozen=True)
class RemoteFile(File):
    """A file behind fsspec.

    A read is served from the pieces that `holding` was given. Any other range is one request, retried by itself.
    """

    root: str = field(default="", repr=False)  # the URL that it was listed under
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)
    _held: list[Piece] = field(default_factory=list, init=False, repr=False, compare=False)
    # This has one token for each fetch since the change tag was last compared. It is not a flag, since other threads
    # may fetch during a comparison, and their tokens must outlast it.
    _unchecked_fetches: set[object] = field(default_factory=set, init=False, repr=False, compare=False)

    def open(self) -> pa.NativeFile:
        return pa.PythonFile(RangeReader(self.read, self.size), mode="r")

    def read(self, start: int, count: int) -> bytes:
        stop = min(start + count, self.size)
        held = list(self._held)  # Another thread may change the list.
        parts = []
        while start < stop:
            piece = next((piece for piece in held if piece.start <= start < piece.stop), None)
            part = piece.read(start, stop) if piece else self.fetch(start, stop)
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

        def request() -> bytes:
            content = fs.cat_file(self.path, start=start, end=stop)
            if len(content) == self.size:  # A web server may ignore the range, and send the whole file.
                return content[start:stop]
            if len(content) != stop - start:
                self._compare_with_storage()
                raise ConnectionError("the reply was cut short")
            return content

        try:
            return storage.retrying(request, self.label, self.options)
        finally:
            self._unchecked_fetches.add(object())

    def check(self) -> None:
        """Raise if the file has changed since it was listed. Storage is asked only if there has been a new fetch."""
        if fetches := set(self._unchecked_fetches):
            self._compare_with_storage()
            self._unchecked_fetches.difference_update(fetches)

    def _compare_with_storage(self) -> None:
        """Ask storage what the file is now, and raise unless that is what was listed."""
        fs, _ = storage.filesystem(self.root, self.options)

        def current_info() -> Mapping[str, Any]:
            fs.invalidate_cache(self.path)
            try:
                return fs.info(self.path)
            except FileNotFoundError as error:
                if storage.is_transient(error):  # The true cause is a fault that another try may get past.
                    raise
            raise AccessError(f"{self.label} vanished after it was listed. Run again once nothing is moving it.")

        info = storage.retrying(current_info, self.label, self.options)
        if info["size"] != self.size or (self.change_tag and change_tag_of(info) != self.change_tag):
            raise self._changed()
