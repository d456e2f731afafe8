"""Turns what a table's log says into files that can be read, and remembers them from one listing to the next.

The log gives each live file of a version as a `LoggedRows`, which is a path with its deletes, and the `LoggedValues`
that it knows of the file's partitions and ranges. A compaction only moves rows from some files to others.
"""

from __future__ import annotations

import hashlib
import posixpath
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dupin_ray.read.files.file import Deletes, File, InLakeTable
from dupin_ray.read.files.lakes.log import Compaction, LiveFiles, Log, LoggedRows, LoggedValues, TableVersion
from dupin_ray.read.files.pruning import Pruning, folder_of, is_outside, partitions_in
from dupin_ray.read.files.walk import Selection
from dupin_ray.read.parsing.times import Window

# Remote files are looked up one by one. But if they are more than FEW_FILES, and more than LISTED_SHARE of the
# table's files, the table's whole folder is listed instead.
FEW_FILES = 16
LISTED_SHARE = 0.05


@dataclass
class TableFiles:
    """The part of a table that was asked for."""

    facts: dict[str, Any]  # for the summary
    files: list[File] = field(default_factory=list)
    outside: int = 0  # how many more files it has outside the window
    gone: list[str] = field(default_factory=list)  # the labels of files that the log names, but that no longer exist


class LoggedTable:
    """A table, which may be listed again and again.

    A compaction changes no row, so whoever has read the old files need not read the new ones. The old files therefore
    go on being listed, as placeholders for the new, until a later commit changes one of those.
    """

    def __init__(self, log: Log) -> None:
        self.log = log
        self.forget_files()

    def forget_files(self) -> None:
        """Make the next listing like a first one, which shows the table's own files and looks each of them up."""
        self._table_version: TableVersion | None = None  # the one that was listed last
        self._schema_digest = ""  # a digest of the table's columns, which goes into each file's `InLakeTable.digest`
        # In each of these, `removed` has the same rows inside the window as `added`, all of which is live.
        self._placeholders: list[Compaction] = []
        self._files: dict[LoggedRows, File | None] = {}  # those that were looked up; None for one that is gone
        self._window: Window | None = None  # that of the last listing
        self._outside: set[LoggedRows] = set()  # the files that are known to lie outside that window

    def list_files(self, selection: Selection | None, pruning: Pruning | None) -> TableFiles:
        """Return the files that are selected and may have rows in the window, at the version that `log.look` pinned.

        Without a `selection` all files are selected, and without a `pruning` the window is all time.
        """
        window = pruning.window if pruning else None
        if not _lies_within(window, self._window):
            self.forget_files()
        self._window = window
        version = self.log.read()
        self._advance(version)
        shown = self._with_placeholders(version)
        inside = self._inside_window(shown, pruning)
        wanted = inside
        if selection and not selection.holds(self.log.root):
            wanted = {rows: values for rows, values in inside.items() if self._is_selected(rows, values, selection)}

        self._files = {rows: file for rows, file in self._files.items() if rows in inside}
        new = {rows: values for rows, values in wanted.items() if rows not in self._files}
        lost = self._look_up(new, version)
        if any(rows not in version.files for rows in lost):  # A placeholder was cleaned up before it could be read.
            self.forget_files()
            return self.list_files(selection, pruning)
        if lost and not self.log.outlives_files:
            raise self.log.missing(min(lost.values()))
        self._files |= dict.fromkeys(lost)
        return TableFiles(
            facts={"path": self.log.label, "format": self.log.format, **version.facts},
            files=[file for rows in wanted if (file := self._files[rows])],
            outside=len(shown) - len(inside),
            gone=sorted(self.log.store.label(rows.path) for rows in wanted if not self._files[rows]),
        )

    def _advance(self, version: TableVersion) -> None:
        """Move on to a version of the table: note the compactions that led to it, and drop the stale placeholders.

        Stand-ins hold while all the files that they stand for are live, and none of themselves is. If the table's
        columns have changed, all that was known of its files is dropped.
        """
        if version is self._table_version:
            return
        if self._table_version is None or version.columns != self._table_version.columns:
            self._placeholders.clear()
            self._files.clear()
            self._outside.clear()
            self._schema_digest = _digest(version.columns or ())
        else:
            for compaction in version.compactions:
                self._add_placeholders(compaction)
        live = version.files.keys()
        self._placeholders = [
            kept for kept in self._placeholders if kept.added <= live and live.isdisjoint(kept.removed)
        ]
        self._table_version = version

    def _add_placeholders(self, compaction: Compaction) -> None:
        """Let the files that a compaction removed stand in for those that it added.

        If it removed files that earlier compactions had added, it is merged with those compactions. So a placeholder is
        always a file from before the first of them.
        """
        removed = dict(compaction.removed)
        added = set(compaction.added)
        unrelated = []
        for earlier in self._placeholders:
            if consumed := earlier.added & compaction.removed.keys():
                removed = {rows: values for rows, values in removed.items() if rows not in consumed} | earlier.removed
                added |= earlier.added - consumed
            else:
                unrelated.append(earlier)
        self._placeholders = [*unrelated, Compaction(removed, added)]

    def _with_placeholders(self, version: TableVersion) -> LiveFiles:
        """Return the live files, with placeholders in place of those that compactions wrote.

        Stand-ins that are known to lie outside the window are forgotten on the way.
        """
        shown = dict(version.files)
        for compaction in self._placeholders:
            for rows in self._outside & compaction.removed.keys():  # It will never be needed again.
                del compaction.removed[rows]
            for rows in compaction.added:
                del shown[rows]
            shown |= compaction.removed
        self._placeholders = [kept for kept in self._placeholders if kept.added or kept.removed]
        return shown

    def _inside_window(self, files: LiveFiles, pruning: Pruning | None) -> LiveFiles:
        """Return the files that may have rows in the window, and remember the others in `_outside`.

        A file that was outside is not judged again, since `list_files` forgets them all when the window widens.
        """
        self._outside &= files.keys()
        if pruning:
            for rows in files.keys() - self._outside:
                if is_outside(self._partitions_of(rows, files[rows]), files[rows].ranges, pruning):
                    self._outside.add(rows)
        return {rows: values for rows, values in files.items() if rows not in self._outside}

    def _partitions_of(self, rows: LoggedRows, values: LoggedValues) -> dict[str, str]:
        """Return a file's partitions. Below the root of a table with a schema, only the log says what they are."""
        if self._table_version is None or self._table_version.columns is None:
            return partitions_in(posixpath.dirname(rows.path))
        names = {column.name for column in self._table_version.columns}
        above = {key: value for key, value in partitions_in(self.log.root).items() if key not in names}
        return above | dict(values.partitions)

    def _is_selected(self, rows: LoggedRows, values: LoggedValues, selection: Selection) -> bool:
        """Whether a file is selected by its path, or by the path that its partitions would give it, as in `dt=1/a`.

        The second finds the files of a partition when their writer has put them under a random prefix.
        """
        hive_path = posixpath.join(self.log.root, folder_of(values.partitions), posixpath.basename(rows.path))
        is_in_root = rows.path.startswith(f"{self.log.root}/")
        may_go_by_partition = bool(values.partitions) and is_in_root and not selection.is_glob
        return selection.holds(rows.path) or (may_go_by_partition and selection.holds(hive_path))

    def _look_up(self, new: LiveFiles, version: TableVersion) -> dict[LoggedRows, str]:
        """Look up new files and their delete files, and keep in `_files` those of which none is missing.

        Return the others, each with the first of its paths that does not exist.
        """
        found = self._files_at({path for rows in new for path in _paths_of(rows)}, len(version.files))
        lost = {}
        for rows, values in new.items():
            if absent := [path for path in _paths_of(rows) if path not in found]:
                lost[rows] = absent[0]
            elif version.columns is None:
                self._files[rows] = found[rows.path]
            else:
                in_table = InLakeTable(
                    columns=version.columns,
                    partitions=self._partitions_of(rows, values),
                    partition_values=values.partition_values,
                    constants=values.constants,
                    ranges=values.ranges,
                    deletes=[Deletes(kind, key, found.get(path or ""), span) for kind, key, path, span in rows.deletes],
                    digest=_digest([self._schema_digest, rows.deletes, values.partitions]),
                )
                self._files[rows] = replace(found[rows.path], lake_table=in_table)
        return lost

    def _files_at(self, paths: Collection[str], files_in_table: int) -> dict[str, File]:
        """Return, by path, the files at those of `paths` that exist. They are listed if that saves requests."""
        store = self.log.store
        is_worth_listing = not store.is_local and len(paths) > max(FEW_FILES, LISTED_SHARE * files_in_table)
        found = store.files_under(self.log.root, paths) if is_worth_listing else {}
        rest = [path for path in paths if path not in found]
        looked_up = store.map(store.look_up, rest)
        return found | {path: file for path, file in zip(rest, looked_up, strict=True) if file}


def _paths_of(rows: LoggedRows) -> list[str]:
    """Return the path of a data file, and then those of its delete files."""
    return [rows.path, *(deletes.path for deletes in rows.deletes if deletes.path)]


def _digest(parts: Sequence[object]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _lies_within(window: Window | None, wider: Window | None) -> bool:
    """Whether all that is outside `wider` is outside `window` too. None stands for all time."""
    if wider is None or window is None:
        return wider is None
    starts_within = wider.since is None or (window.since is not None and window.since >= wider.since)
    stops_within = wider.until is None or (window.until is not None and window.until <= wider.until)
    return starts_within and stops_within
