"""From a path, folder, glob, URL or table object to the files that it stands for.

In the folder of a lake table, such as Delta's or Iceberg's, the log says which files count. Loose files, outside any
such table, are listed as they lie.
"""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File, RemoteFile
from dupin_ray.read.files.lakes import handles
from dupin_ray.read.files.lakes.finding import LogMemory, TableFinder
from dupin_ray.read.files.lakes.sinks import RedshiftManifest
from dupin_ray.read.files.lakes.table import LoggedTable
from dupin_ray.read.files.pruning import Pruning, partitions_in, widened
from dupin_ray.read.files.store import FileStore
from dupin_ray.read.files.strays import strays_among
from dupin_ray.read.files.walk import Selection, is_hidden_path, walk

__all__ = ["Listing", "LogMemory", "partitions_in", "partitions_of"]

# This matches the end of a path in which a copy may differ: " (1)" or " copy", then a format, then a compression.
_ENDING_OF_COPY = re.compile(
    r"(?i)( ?\(\d+\)|[ _-]+copy)?(\.(csv|tsv|txt|jsonl?|parquet|arrow))?(\.(gz|bz2|xz|zst|lz4|zip|snappy))?$"
)


@dataclass
class Listing:
    """The files of some inputs, each once. The files of a table are those that its log names; others are walked.

    The caller gives the first three fields, calls `add` or `add_table` for each input, and reads the other fields.

    Files that no log gives a schema are listed for a day more on each side of the window. They may have a column that
    is named as their partition is, whose time zone puts some rows on the next day or the one before.
    """

    pruning: Pruning | None = None  # leaves out what lies outside the time window
    may_be_empty: bool = False  # whether an input without any file is allowed
    memory: LogMemory = field(default_factory=LogMemory)  # what earlier listings have read of the tables' logs
    files: list[File] = field(default_factory=list)
    outside: int = 0  # how many more files the logs of tables put outside the window
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary

    def __post_init__(self) -> None:
        self._folder_pruning = widened(self.pruning) if self.pruning else None
        self._finder = TableFinder(self.memory)
        self._seen: set[tuple[str, str]] = set()  # the protocol and the path of each file that has been added

    def add(self, url: str, options: Mapping[str, Any] | None) -> None:
        """List one path, folder, glob or URL."""
        if not url:
            raise InputError("The path of the input is empty. Name a file, a folder, a glob or a URL.")
        name = storage.redact(url, options)
        selection = Selection(FileStore(url, options))
        pruned_before = self.outside + self.unlisted
        loose: list[File] = []
        if named := self._finder.named(selection):  # The input is a table's log, and stands for the whole table.
            tables = [named]
            in_tables = self._files_of(named, selection=None)
        elif around := self._finder.around(selection):  # The input is a table's folder, or lies inside one.
            tables = [around]
            in_tables = self._files_of(around, selection)
        else:
            tables, loose = self._walk(name, selection)
            in_tables = [file for table in tables for file in self._files_of(table, selection)]
        has_pruned = self.outside + self.unlisted != pruned_before
        if not (in_tables or loose or has_pruned or self.may_be_empty):
            raise _nothing_in(name, selection, tables)
        self.warnings += _warnings_of_copies(loose)
        self._add_files(in_tables)  # They come first, since a table may name a file that also lies loose.
        self._add_files(loose)

    def add_table(self, handle: object, options: Mapping[str, Any] | None) -> str:
        """List a `DeltaTable` or a pyiceberg `Table`, and return its name for messages."""
        table = LoggedTable(handles.log_of(handle, options))
        if not table.log.look():
            raise storage.AccessError(f"{table.log.label} no longer has {table.log.kind}. Open the table again.")
        self._add_files(self._files_of(table, selection=None))
        return table.log.label

    @property
    def unlisted(self) -> int:
        """How many folders were not entered, since they lie outside the window."""
        return self._folder_pruning.excluded if self._folder_pruning else 0

    def _add_files(self, files: Sequence[File]) -> None:
        """Add files in the order of their paths, but for those that are here already."""
        for file in sorted(files, key=lambda file: file.path):
            if isinstance(file, RemoteFile):
                key = (storage.protocol(file.root).replace("s3a", "s3"), file.path)
            else:
                key = ("file", os.path.realpath(file.path))
            if key in self._seen:
                self.notes.append(f"{file.label} is named more than once, and read once.")
            else:
                self._seen.add(key)
                self.files.append(file)

    def _files_of(self, table: LoggedTable, selection: Selection | None) -> list[File]:
        """Return the selected files of a table, or all of them, and record which version of the table was read."""
        pruning = self.pruning if table.log.has_schema else self._folder_pruning
        listed = table.list_files(selection, pruning)
        self.outside += listed.outside
        if listed.facts not in self.facts.setdefault("tables", []):
            self.facts["tables"].append(listed.facts)
            self.notes.append(f"Took the files that are in {table.log.title}, at version {listed.facts['version']}.")
        if listed.gone:
            self.warnings.append(
                f"{table.log.title} names files that no longer exist: {_first_few(listed.gone)}. Their rows are left "
                "out, which is right if they were cleaned up on purpose."
            )
        return listed.files

    def _walk(self, name: str, selection: Selection) -> tuple[list[LoggedTable], list[File]]:
        """Return the tables below a selection, and its data files that belong to none. Messages call it `name`.

        Where Redshift has left a manifest of the files that it wrote, only the files in the manifest count.
        """
        store = selection.store
        walked = walk(selection, self._folder_pruning, self.may_be_empty)
        tables = self._finder.among(store, walked.log_folders)
        # The keys of `loose` are the paths below the selected folder.
        roots = tuple(f"{table.log.root}/" for table in tables)
        loose = {below: file for below, file in walked.files.items() if not file.path.startswith(roots)}
        # A file that was named by itself has the key "". If it is a manifest, it stands for the files that it lists.
        if "" in loose and (manifest := RedshiftManifest.read(loose[""], store)):
            return tables, self._files_in_manifest(manifest, store, walked={})
        manifests = [manifest for file in loose.values() if (manifest := RedshiftManifest.read(file, store))]
        by_path = {file.path: file for file in loose.values()}
        in_manifests = {
            file.path: file
            for manifest in manifests
            for file in self._files_in_manifest(manifest, store, by_path, selection)
        }
        prefixes = tuple(manifest.prefix for manifest in manifests)
        others = {below: file for below, file in loose.items() if not file.path.startswith(prefixes)}
        data = {file.path: file for file in self._data_among(name, others)}
        return tables, list((data | in_manifests).values())

    def _files_in_manifest(
        self,
        manifest: RedshiftManifest,
        store: FileStore,
        walked: Mapping[str, File],
        selection: Selection | None = None,
    ) -> list[File]:
        """Return the selected files of a manifest that are not pruned. All of them must exist.

        `walked` has, by path, the files that are known already and need not be looked up.
        """
        paths = [path for path in manifest.paths if selection is None or selection.holds(path)]
        if self._folder_pruning:
            paths = [path for path in paths if not self._folder_pruning.excludes(posixpath.dirname(path))]
        files = store.map(lambda path: walked.get(path) or store.look_up(path), paths)
        if lost := [path for path, file in zip(paths, files, strict=True) if not file]:
            raise storage.AccessError(
                f"{store.label(min(lost))} is in the manifest {manifest.file.label}, but does not exist. Copy all "
                "the files that it names."
            )
        self.notes.append(f"Took only the files that are in the manifest {manifest.file.label}.")
        return [file for file in files if file]

    def _data_among(self, name: str, files: Mapping[str, File]) -> list[File]:
        """Return the data files among `files`, which are keyed by their paths below the folder called `name`.

        Hidden files are left out silently. Documents, unfinished files and the like are also reported and counted.
        """
        visible = {below: file for below, file in files.items() if not is_hidden_path(below)}
        strays = strays_among(visible)
        if strays.certain:
            self.notes.append(f"Passed over in {name}, as not data or not finished: {_first_few(strays.certain)}.")
        if strays.likely:
            self.warnings.append(
                f"Passed over in {name}, as companions or unfinished copies of other files: "
                f"{_first_few(strays.likely)}. If one holds other rows, name it as an input too."
            )
        if passed_over := strays.certain | strays.likely:
            self.facts["files_passed_over"] = self.facts.get("files_passed_over", 0) + len(passed_over)
        return [file for below, file in visible.items() if below not in passed_over]


def partitions_of(file: File) -> dict[str, str]:
    """Return the partition columns of a file, by its table's log or else by its path."""
    return dict(file.lake_table.partitions) if file.lake_table else partitions_in(posixpath.dirname(file.path))


def _nothing_in(name: str, selection: Selection, tables: Sequence[LoggedTable]) -> InputError:
    """Return the error for the input `name`, which has no file. `tables` are those that were found for it."""
    if tables and not tables[0].log.read().files:
        return InputError(f"{name} has no rows: {tables[0].log.title} names no file.")
    if tables:
        return InputError(f"{name} has no file that {tables[0].log.title} calls live. Name the table's own folder.")
    what = "matches no file" if selection.is_glob else "holds no data file"
    return InputError(f"{name} {what}. Check the path; names that start with _ or . are passed over.")


def _first_few(paths: Collection[str]) -> str:
    """Name up to three paths for a message, and count the rest."""
    first = ", ".join(sorted(paths)[:3])
    return f"{first} and {len(paths) - 3} more" if len(paths) > 3 else first


def _warnings_of_copies(files: Sequence[File]) -> list[str]:
    """Return a warning for each file that is named like a copy of another, in another format or with `(1)`."""
    first_with_name: dict[str, File] = {}
    warnings = []
    for file in sorted(files, key=lambda file: file.path):
        twin = first_with_name.setdefault(_ENDING_OF_COPY.sub("", file.path), file)
        if twin is not file:
            warnings.append(
                f"{twin.label} and {file.label} may hold the same rows, and both were read. Leave one out with a glob."
            )
    return warnings
