"""What the reader of a lake table's log provides: the live files, which make the table at one version.

The table's folder may hold other files too, which are old or unfinished.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from dupin_ray.base import storage
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.read.files.columns import TableColumn
from dupin_ray.read.files.file import DeletesKind, Ranges
from dupin_ray.read.files.store import FileStore

# This is the advice that ends a message about a table that cannot be read.
EXPORT = "Export its current rows as Parquet, or pass them as an Arrow table."


class LoggedDeletes(NamedTuple):
    """Where the positions of a data file's deleted rows are kept. It becomes a `Deletes` once `path` is looked up."""

    kind: DeletesKind
    key: str  # for Delta the vector's descriptor as JSON, and for Iceberg the data file's path as the table records it
    path: str | None  # of the file that holds the positions, or None if the descriptor itself does
    span: tuple[int, ...] = ()  # the offset and the length of an Iceberg vector in that file, if the log has them


class LoggedRows(NamedTuple):
    """The rows of one file, less those that are deleted. Files never change, so equal values mean equal rows."""

    path: str
    deletes: tuple[LoggedDeletes, ...] = ()


@dataclass(frozen=True)
class LoggedValues:
    """What a log knows of the values in a file. The fields go into the file's `InLakeTable`."""

    partitions: Mapping[str, str]  # the value of each partition column as text, with "" for a null
    ranges: Ranges = field(default_factory=dict)  # the least and the greatest value of some columns without nulls
    constants: Mapping[int, Any] = field(default_factory=dict)  # by field id, values that the file need not hold
    partition_values: Mapping[str, pa.Scalar] = field(default_factory=dict)  # of the partitions that are columns


LiveFiles = dict[LoggedRows, LoggedValues]


@dataclass(frozen=True)
class Compaction:
    """A commit that moved rows from some files to others, and neither added nor deleted any."""

    removed: LiveFiles
    added: set[LoggedRows]

    @staticmethod
    def between(before: LiveFiles, after: LiveFiles) -> Compaction:
        """Return the compaction that turned the live files `before` into those `after`."""
        removed = {rows: values for rows, values in before.items() if rows not in after}
        return Compaction(removed, added=after.keys() - before.keys())


@dataclass(frozen=True)
class TableVersion:
    """A table as one commit left it."""

    facts: Mapping[str, Any]  # for the summary: its number or id as "version", and what else names it
    files: LiveFiles
    columns: Sequence[TableColumn] | None = None  # None where the log has no schema
    compactions: Sequence[Compaction] = ()  # since the version that was read before, the oldest first


class Log:
    """The log of the table whose folder is `root`. It keeps what it has read, and later reads only what is new."""

    format: str  # as the summary calls it
    kind: str  # as messages call it
    has_schema = True  # whether it gives the table's columns, and not only its files
    outlives_files = False  # whether it goes on naming files that were cleaned up in the ordinary way

    def __init__(self, store: FileStore, root: str) -> None:
        self.store = store
        self.root = root
        self.label = store.label(root)

    @property
    def title(self) -> str:
        """The log as messages call it, such as "the Delta log of s3://bucket/table"."""
        return f"{self.kind} of {self.label}"

    def look(self) -> bool:
        """List the log's folder, which pins the version of the table to read. Return whether there is a log."""
        raise NotImplementedError

    def read(self) -> TableVersion:
        """Return the table at the version that `look` pinned. While that stays the same, so does the object."""
        raise NotImplementedError

    def content_of(self, path: str) -> bytes:
        """Read a file that the log cannot do without."""
        content = self.store.read(path)
        if content is None:
            raise self.missing(path)
        return content

    def missing(self, path: str) -> InputError:
        """Return the error for a file that the log names, and the store does not have."""
        return storage.AccessError(
            f"{self.store.label(path)} is in {self.title}, but does not exist. Copy the whole table, or run again "
            "if it was being cleaned up."
        )

    def require(self, package: str) -> None:
        """Import the library of the format, or say how to install it."""
        try:
            importlib.import_module(package)
        except ImportError:
            raise InputError(
                f"{self.label} has {self.kind}, which needs the {self.format} extra. Run `pip install {package}`, or "
                f"`pip install '.[{self.format}]'` in the checkout."
            ) from None

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Return a context that turns whatever a library raises into one message, which holds no secret."""
        try:
            yield
        except (DupinError, MemoryError):
            raise
        except Exception as error:  # Each library has errors of its own.
            detail = storage.redact(" ".join(str(error).split()), self.store.options)[:300].rstrip(".")
            raise InputError(f"{self.label}: {self.kind} cannot be read: {detail}. {EXPORT}") from None
