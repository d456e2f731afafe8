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
from dupin_ray.read.files import lakes, logs, walk
from dupin_ray.read.files.file import File, RemoteFile

Found = list[tuple[str, File]]

_COPY = re.compile(
    r"(?i)( ?\(\d+\)|[ _-]+copy)?(\.(csv|tsv|txt|jsonl?|parquet|arrow))?(\.(gz|bz2|xz|zst|lz4|zip|snappy))?$"
)
_NOT_DATA = re.compile(
    r"(readme|license|licence)(\..*)?|thumbs\.db|desktop\.ini|~\$.*|.*(~|_\$folder\$)"
    r"|.*\.(md|rst|html?|pdf|png|jpe?g|py|sh|ya?ml|crc|md5|sha\d*|tmp|bak|inprogress|_copying_)",
    re.IGNORECASE,
)


@dataclass
class Listing:
    """The files of some sources, each once."""

    pruning: walk.Pruning | None = None
    files: list[File] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    ranges: dict[str, logs.Ranges] = field(default_factory=dict)  # what the log of a table says of a file, by path
    may_be_empty: bool = False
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
        self.ranges |= live
        ruled = tuple(f"{table.root}/{table.prefix}" for table in tables)
        return [(below, file) for below, file in found if file.path in live or not file.path.startswith(ruled)]

    def _data_among(self, name: str, found: Found) -> list[File]:
        """Leave out what lies beside the data. Each file comes with its path below the folder, or "" if named."""
        konect = any(below.startswith("out.") for below, _ in found) and any(
            below.startswith("meta.") for below, _ in found
        )
        files, others = [], []
        for below, file in found:
            steps = below.split("/")
            if any(walk.is_hidden(step) for step in steps[:-1]) or steps[-1].startswith(("_", ".")):
                continue
            if _NOT_DATA.fullmatch(steps[-1]) or (konect and below.startswith(("meta.", "ent.", "rel."))):
                others.append(below)
            else:
                files.append(file)
        if others:
            more = f" and {len(others) - 3} more" if len(others) > 3 else ""
            self.notes.append(f"Passed over in {name}, as not data: {', '.join(sorted(others)[:3])}{more}.")
        return files


def _walk(url: str, options: Mapping[str, Any] | None, pruning: walk.Pruning | None, or_none: bool = False) -> Found:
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


def _real(file: File) -> str:
    return os.path.realpath(file.path)
