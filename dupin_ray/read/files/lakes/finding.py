"""Finding the lake table that a path belongs to, and choosing among the logs in its folder.

A log lies in a folder directly below the table's root, and that folder's name tells the format. A `Selection` has the
paths that one input names, all of which lie at or below its `top`.
"""

from __future__ import annotations

import posixpath
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.lakes.delta import DeltaLog
from dupin_ray.read.files.lakes.iceberg import IcebergLog
from dupin_ray.read.files.lakes.iceberg_metadata import METADATA_NAME
from dupin_ray.read.files.lakes.log import EXPORT, Log, TableVersion
from dupin_ray.read.files.lakes.sinks import SparkLog
from dupin_ray.read.files.lakes.table import LoggedTable
from dupin_ray.read.files.store import FileStore
from dupin_ray.read.files.strays import has_data_ending
from dupin_ray.read.files.walk import LOG_FOLDERS, Selection, folders_above


class HudiLog(Log):
    """The log of a Hudi table. It is only recognised, so that the table can be refused."""

    format = "hudi"
    kind = "the Hudi timeline"

    def look(self) -> bool:
        return bool(self.store.names_in(f"{self.root}/.hoodie"))

    def read(self) -> TableVersion:
        raise InputError(f"{self.label} is a Hudi table, whose folder also holds old versions of rows. {EXPORT}")


# The keys must be the names in LOG_FOLDERS.
_LOG_CLASS_BY_FOLDER: dict[str, type[Log]] = {
    "_delta_log": DeltaLog,
    "metadata": IcebergLog,
    "_spark_metadata": SparkLog,
    ".hoodie": HudiLog,
}


class _LogPlace(NamedTuple):
    """Where a log lies, in a form that is the same for every spelling of its store."""

    scheme: str
    host: str
    path: str  # of a folder with a name in LOG_FOLDERS, or of a metadata file


@dataclass
class LogMemory:
    """The tables that earlier listings have found. With it, a listing reads only what is new in their logs."""

    tables: dict[_LogPlace, LoggedTable] = field(default_factory=dict)

    def forget_files(self) -> None:
        """Have the next listing show the files that the tables have now, rather than those before a compaction."""
        for table in self.tables.values():
            table.forget_files()


class TableFinder:
    """Finds tables for one listing. It looks at each log once, so all inputs see the same version of a table."""

    def __init__(self, memory: LogMemory) -> None:
        self._memory = memory
        self._looked: dict[_LogPlace, LoggedTable | None] = {}  # None where there was no log

    def named(self, selection: Selection) -> LoggedTable | None:
        """Return the table whose `_delta_log` or Iceberg metadata file is itself the input."""
        store, name = selection.store, posixpath.basename(selection.path)
        if selection.is_glob or store.scheme in ("http", "https"):
            return None
        if name == "_delta_log":
            return self._look(store, selection.path, is_listed=True)
        if not METADATA_NAME.fullmatch(name):
            return None
        place = _place_of(store, selection.path)
        if place not in self._memory.tables:
            self._memory.tables[place] = LoggedTable(IcebergLog.at_metadata(store, selection.path))
        return self._memory.tables[place]

    def around(self, selection: Selection) -> LoggedTable | None:
        """Return the nearest table whose folder holds all of a selection."""
        store = selection.store
        if store.scheme in ("http", "https") or not selection.top:
            return None
        roots = [selection.top, *folders_above(selection.top)]  # the nearest first
        candidates = {root: self._logs_to_try(selection, root) for root in roots}
        folders = [folder for log_folders in candidates.values() for folder in log_folders]
        tables_or_none = store.map(lambda folder: self._look(store, folder), folders)
        found = dict(zip(folders, tables_or_none, strict=True))
        for log_folders in candidates.values():
            tables = [table for folder in log_folders if (table := found[folder])]
            if tables:
                return _governing(tables)
        return None

    def among(self, store: FileStore, log_folders: Collection[str]) -> list[LoggedTable]:
        """Return the tables whose logs are in these folders, which a walk has seen: one table for each root."""
        by_root: dict[str, list[LoggedTable]] = {}
        for table in store.map(lambda folder: self._look(store, folder, is_listed=True), sorted(log_folders)):
            if table:
                by_root.setdefault(table.log.root, []).append(table)
        return [_governing(tables) for tables in by_root.values()]

    def _logs_to_try(self, selection: Selection, root: str) -> list[str]:
        """Return the folders in `root` that may hold a table's log, leaving out those not worth a request.

        `root` is the top of the selection or a folder above it. Above it, `metadata` is tried only if the next step
        down is named as something in an Iceberg table would be.
        """
        folders = [f"{root}/{name}" for name in LOG_FOLDERS]
        if root == selection.top:
            # If what seems to be a remote file is a folder after all, the walk will show its log.
            seems_file = not selection.store.is_local and not selection.is_glob and has_data_ending(root)
            is_known = any(_place_of(selection.store, folder) in self._memory.tables for folder in folders)
            return [] if seems_file and not is_known else folders
        step, _, _ = selection.top.removeprefix(f"{root}/").partition("/")
        may_be_of_iceberg = step in ("data", "metadata") or "=" in step or has_data_ending(step)
        return [folder for folder in folders if may_be_of_iceberg or not folder.endswith("/metadata")]

    def _look(self, store: FileStore, folder: str, is_listed: bool = False) -> LoggedTable | None:
        """Return the table whose log is in a folder, with its version pinned, or None if there is no log.

        `is_listed` says that the folder is known to exist, so that it is an error if it cannot be listed.
        """
        place = _place_of(store, folder)
        if place in self._looked:
            return self._looked[place]
        root, name = posixpath.split(folder)
        known = self._memory.tables.get(place)
        table = known or LoggedTable(_LOG_CLASS_BY_FOLDER[name](store, root))
        try:
            has_log = table.log.look()
        except InputError:
            if known or is_listed:
                raise
            return None  # A reader need not be allowed to list the folders above its data.
        if has_log:
            self._memory.tables[place] = table
        else:
            self._memory.tables.pop(place, None)
        self._looked[place] = table if has_log else None
        return self._looked[place]


def _place_of(store: FileStore, path: str) -> _LogPlace:
    return _LogPlace(store.address.scheme, store.address.host, path)


def _governing(tables: Iterable[LoggedTable]) -> LoggedTable:
    """Return the one to read of several tables with the same root, or raise if their logs disagree.

    Spark's streaming log yields to any other, since a conversion to a table leaves it behind. A log that Delta's
    UniForm derives from Delta's own yields to that. A Hudi log that remains is chosen, so that reading refuses it.
    """
    by_format = {table.log.format: table for table in tables}
    if len(by_format) > 1:
        by_format.pop("spark", None)
    delta = by_format.get("delta")
    if delta and len(by_format) > 1:
        assert isinstance(delta.log, DeltaLog)
        delta.log.read()  # This sets `also_writes`.
        by_format = {name: table for name, table in by_format.items() if name not in delta.log.also_writes}
    if "hudi" in by_format:
        return by_format["hudi"]
    if delta and "iceberg" in by_format and not _agree(delta.log.read(), by_format["iceberg"].log.read()):
        label = delta.log.label
        raise InputError(
            f"{label} has both a Delta log and Iceberg metadata, and they differ. Name the one to read: "
            f"{label}/_delta_log, or the current metadata.json in {label}/metadata."
        )
    return delta or next(iter(by_format.values()))


def _agree(delta: TableVersion, iceberg: TableVersion) -> bool:
    """Whether two logs give the same files, and the same names to their columns."""
    partitions = {key for values in delta.files.values() for key in values.partitions}
    delta_names = {column.name for column in delta.columns or ()} | partitions
    iceberg_names = {column.name for column in iceberg.columns or ()}
    return delta.files.keys() == iceberg.files.keys() and delta_names == iceberg_names
