"""From a path, folder, glob or URL to the files that it stands for."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.read.files import lakes, walk
from dupin_ray.read.files.file import File, RemoteFile
from dupin_ray.read.files.pruning import Pruning
from dupin_ray.read.files.strays import strays_among

Found = list[tuple[str, File]]

_COPY = re.compile(
    r"(?i)( ?\(\d+\)|[ _-]+copy)?(\.(csv|tsv|txt|jsonl?|parquet|arrow))?(\.(gz|bz2|xz|zst|lz4|zip|snappy))?$"
)


class LogMemory:
    """What earlier listings have read of the logs of tables."""

    def forget_files(self) -> None:
        """Show the tables' files as they are now."""


@dataclass
class Listing:
    """The files of some sources, each once."""

    pruning: Pruning | None = None
    files: list[File] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary
    may_be_empty: bool = False
    memory: LogMemory = field(default_factory=LogMemory)
    _seen: set[tuple[str, str]] = field(default_factory=set)

    def add(self, url: str, options: Mapping[str, Any] | None) -> None:
        """List one source."""
        name = storage.redact(url, options)
        if not url:
            raise InputError("The path of the input is empty. Name a file, a folder, a glob or a URL.")
        excluded = self.pruning.excluded if self.pruning else 0
        found = _walk(lakes.folder_named(url), options, self.pruning, self.may_be_empty)
        tables = list(lakes.tables(url, options, found))
        if len(found) == 1 and lakes.is_manifest(found[0][1]):
            found = _walk(posixpath.dirname(url) or ".", options, self.pruning)
            found = [(below, file) for below, file in found if below in tables[0].live]
            url = posixpath.dirname(url)
        found = self._live_among(found, tables, whole=not walk.MAGIC.search(url))
        files = self._data_among(name, found)
        self.warnings += _copies(files)
        if not files and (self.may_be_empty or (self.pruning and self.pruning.excluded > excluded)):
            return
        if not files and tables:
            raise InputError(f"{name} has no file that {tables[0].log} calls live. Name the table's own folder.")
        if not files:
            what = "matches no file" if walk.MAGIC.search(url) else "holds no data file"
            raise InputError(f"{name} {what}. Check the path; names that start with _ or . are passed over.")
        for file in sorted(files, key=lambda file: file.path):
            key = (file.root.split("/")[0], file.path) if isinstance(file, RemoteFile) else ("", _real(file))
            if key in self._seen:
                self.notes.append(f"{file.label} is named more than once, and read once.")
            else:
                self._seen.add(key)
                self.files.append(file)

    def _live_among(self, found: Found, tables: list[lakes.Table], whole: bool) -> Found:
        """Leave out the files of tables that no log calls live. In a `whole` folder, every live file must be there."""
        if not tables:
            return found
        live = {f"{table.root}/{path}": ranges for table in tables for path, ranges in table.live.items()}
        paths = {file.path for _, file in found}
        tops = tuple({file.path.removesuffix(below) for below, file in found if below and whole})
        for table in tables:
            lost = [path for path in table.live if (at := f"{table.root}/{path}").startswith(tops) and at not in paths]
            if self.pruning:
                lost = [path for path in lost if not self.pruning.excludes(posixpath.dirname(f"{table.root}/{path}"))]
            if lost:
                raise InputError(
                    f"{storage.redact(lost[0])} is in {table.log}, but not in that folder. Copy the whole table, or "
                    "export its rows as Parquet."
                )
            self.notes.append(f"Took only the files that are in {table.log}.")
        ruled = tuple(f"{table.root}/{table.prefix}" for table in tables)
        return [(below, file) for below, file in found if file.path in live or not file.path.startswith(ruled)]

    def _data_among(self, name: str, found: Found) -> list[File]:
        """Leave out what lies beside the data. Each file comes with its path below the folder, or "" if named."""
        visible = {below: file for below, file in found if not walk.is_hidden_path(below)}
        strays = strays_among(visible)
        if strays.certain:
            self.notes.append(f"Passed over in {name}, as not data or not finished: {_some(strays.certain)}.")
        if strays.likely:
            self.warnings.append(
                f"Passed over in {name}, as companions or unfinished copies of other files: {_some(strays.likely)}. "
                "If one holds other rows, name it as an input too."
            )
        if passed_over := strays.certain | strays.likely:
            self.facts["files_passed_over"] = self.facts.get("files_passed_over", 0) + len(passed_over)
        return [file for below, file in visible.items() if below not in passed_over]


def _some(paths: set[str]) -> str:
    first = ", ".join(sorted(paths)[:3])
    return f"{first} and {len(paths) - 3} more" if len(paths) > 3 else first


def _walk(url: str, options: Mapping[str, Any] | None, pruning: Pruning | None, or_none: bool = False) -> Found:
    if storage.protocol(url) == "file":
        return storage.retrying(lambda: list(walk.local(url)), storage.redact(url, options))
    pinned = storage.pin_options(url, options)
    return storage.retrying(lambda: list(walk.remote(url, pinned, pruning, or_none)), url, pinned)


def _copies(files: list[File]) -> list[str]:
    """Warn of files whose names differ only as those of a copy do: in compression, in format, or by `(1)`."""
    first: dict[str, File] = {}
    return [
        f"{twin.label} and {file.label} may hold the same rows, and both were read. Leave one out with a glob."
        for file in sorted(files, key=lambda file: file.path)
        if (twin := first.setdefault(_COPY.sub("", file.path), file)) is not file
    ]


def partitions_in(folder: str) -> dict[str, str]:
    """The hive columns in the path of a folder."""
    pairs = (step.partition("=") for step in folder.split("/"))
    return {
        unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }


def partitions_of(file: File) -> dict[str, str]:
    """The partition columns of a file, by its table's log or else by its path."""
    return dict(file.table.partitions) if file.table else partitions_in(posixpath.dirname(file.path))


def _real(file: File) -> str:
    return os.path.realpath(file.path)
