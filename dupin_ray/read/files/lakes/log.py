"""What the reader of a table's log provides: the files that make the table at one version."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dupin_ray.base import storage
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.read.files.columns import TableColumn
from dupin_ray.read.files.file import DeletesKind, Ranges
from dupin_ray.read.files.store import FileStore

EXPORT = "Export its current rows as Parquet, or pass them as an Arrow table."


class LoggedDeletes(NamedTuple):
    """A `Deletes` whose file has not been looked up yet."""

    kind: DeletesKind
    key: str
    path: str | None


class LoggedRows(NamedTuple):
    """The rows of one file, less those that are deleted. Files never change, so equal values mean equal rows."""

    path: str
    deletes: tuple[LoggedDeletes, ...] = ()


@dataclass(frozen=True)
class LoggedValues:
    """What a log knows of the values in a file. The fields are those of `InTable`."""

    partitions: Mapping[str, str]
    ranges: Ranges = field(default_factory=dict)
    constants: Mapping[int, Any] = field(default_factory=dict)


LiveFiles = dict[LoggedRows, LoggedValues]


@dataclass(frozen=True)
class Compaction:
    """A commit that moved rows from some files to others, and neither added nor deleted any."""

    removed: LiveFiles
    added: set[LoggedRows]

    @staticmethod
    def between(before: LiveFiles, after: LiveFiles) -> Compaction:
        removed = {rows: values for rows, values in before.items() if rows not in after}
        return Compaction(removed, added=after.keys() - before.keys())


@dataclass(frozen=True)
class TableVersion:
    """A table as one commit left it."""

    facts: Mapping[str, Any]  # for the summary: `version`, and what else names it
    files: LiveFiles
    columns: Sequence[TableColumn] | None = None  # None where the log has no schema
    compactions: Sequence[Compaction] = ()  # since the version that was read before, the oldest first


class Log:
    """The log of the table whose folder is `root`. It keeps what it has read, and later reads only what is new."""

    format: str  # as the summary calls it
    kind: str  # as messages call it
    has_schema = True
    outlives_files = False  # whether it goes on naming files that were cleaned up in the ordinary way

    def __init__(self, store: FileStore, root: str) -> None:
        self.store = store
        self.root = root
        self.label = store.label(root)

    @property
    def title(self) -> str:
        return f"{self.kind} of {self.label}"

    def look(self) -> bool:
        """List the log, which pins the version to read, and return whether there is one."""
        raise NotImplementedError

    def read(self) -> TableVersion:
        """Return the version that `look` pinned. While that stays the same, so does the object."""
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
        """Turn whatever a library raises into one message, which holds no secret."""
        try:
            yield
        except (DupinError, MemoryError):
            raise
        except Exception as error:  # Each library has errors of its own.
            detail = storage.redact(" ".join(str(error).split()), self.store.options)[:300].rstrip(".")
            raise InputError(f"{self.label}: {self.kind} cannot be read: {detail}. {EXPORT}") from None
