"""From a path, folder, glob or URL to the files that it stands for."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.read.files import walk
from dupin_ray.read.files.file import File, RemoteFile

_NOT_DATA = re.compile(
    r"(readme|license|licence)(\..*)?|thumbs\.db|desktop\.ini|~\$.*|.*(~|_\$folder\$)"
    r"|.*\.(md|rst|html?|pdf|png|jpe?g|py|sh|ya?ml|crc|md5|sha\d*|tmp|bak|inprogress|_copying_)",
    re.IGNORECASE,
)


@dataclass
class Listing:
    """The files of some sources, each once."""

    files: list[File] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _seen: set[tuple[str, str]] = field(default_factory=set)

    def add(self, url: str, options: Mapping[str, Any] | None) -> None:
        """List one source."""
        name = storage.redact(url, options)
        if not url:
            raise InputError("The path of the input is empty. Name a file, a folder, a glob or a URL.")
        if storage.protocol(url) == "file":
            found = storage.retrying(lambda: list(walk.local(url)), name)
        else:
            pinned = storage.pin_options(url, options)
            found = storage.retrying(lambda: list(walk.remote(url, pinned)), url, pinned)
        files = self._data_among(name, found)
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

    def _data_among(self, name: str, found: list[tuple[str, File]]) -> list[File]:
        """Leave out what lies beside the data. Each file comes with its path below the folder, or "" if named."""
        konect = any(below.startswith("out.") for below, _ in found) and any(
            below.startswith("meta.") for below, _ in found
        )
        files, others = [], []
        for below, file in found:
            steps = below.split("/")
            if "_delta_log" in steps or ".hoodie" in steps:
                raise InputError(
                    f"{name} is a Delta or Hudi table, whose folder also holds rows that were deleted. "
                    "Export it as Parquet, or name the live files with a glob."
                )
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


def partitions_of(file: File) -> dict[str, str]:
    """The hive columns in the path of a file."""
    pairs = (step.partition("=") for step in file.path.split("/")[:-1])
    return {
        unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }


def _real(file: File) -> str:
    return os.path.realpath(file.path)
