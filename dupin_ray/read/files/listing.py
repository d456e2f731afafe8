"""From a path, folder, glob or URL to the files that it stands for."""

from __future__ import annotations

import glob
import os
import re
import stat
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File, HeldFile, RemoteFile, version_of

_MAGIC = re.compile(r"[*?\[]")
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
            found = storage.retrying(lambda: list(_local(url)), name)
        else:
            pinned = storage.pin_options(url, options)
            found = storage.retrying(lambda: list(_remote(url, pinned)), url, pinned)
        files = self._data_among(name, found)
        if not files:
            what = "matches no file" if _MAGIC.search(url) else "holds no data file"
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
            if any(_is_hidden(step) for step in steps[:-1]) or steps[-1].startswith(("_", ".")):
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


def _is_hidden(folder: str) -> bool:
    return folder.startswith(".") or (folder.startswith("_") and "=" not in folder)


def _real(file: File) -> str:
    return os.path.realpath(file.path)


def _fixed_part(pattern: str) -> str:
    """The folders of a glob before its first wildcard."""
    return _MAGIC.split(pattern)[0].rpartition("/")[0]


def _local(url: str) -> Iterator[tuple[str, File]]:
    path = os.path.expanduser(re.sub(r"^(file|local)://", "", url, flags=re.IGNORECASE))
    if os.path.lexists(path) or not _MAGIC.search(path):
        root, matches = path, [path]
    else:
        root, matches = _fixed_part(path), glob.glob(path, recursive=True)
    paths: set[str] = set()
    for match in matches:
        paths.update(_walk(match, frozenset()) if os.path.isdir(match) else [match])
    for found in paths:
        status = os.stat(found)
        below = "" if found == root else os.path.relpath(found, root or ".")
        label = found.encode(errors="replace").decode()
        if stat.S_ISREG(status.st_mode):
            # /dev/stdin names another file in a worker, even when it is a plain file here.
            place = os.path.realpath(found) if found.startswith("/dev/") else os.path.abspath(found)
            yield below, File(label, place, status.st_size, str(status.st_mtime_ns))
        elif not below:
            with open(found, "rb") as pipe:
                content = pipe.read()
            yield below, HeldFile(label, found, len(content), content=content)


def _walk(folder: str, above: frozenset[str]) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real in above:  # a link back to a parent
        return
    for entry in list(os.scandir(folder)):
        if entry.is_dir():
            if entry.name in ("_delta_log", ".hoodie") or not _is_hidden(entry.name):
                yield from _walk(entry.path, above | {real})
        elif not entry.name.startswith(("_", ".")):
            yield entry.path


def _remote(url: str, options: Mapping[str, Any]) -> Iterator[tuple[str, File]]:
    fs, path = storage.filesystem(url, options)
    scheme = storage.protocol(url)
    fs.invalidate_cache()
    root = path.rstrip("/")
    if scheme in ("http", "https"):
        infos = {path: fs.info(path)}
        root = path
    elif _MAGIC.search(path) and not fs.exists(path):
        root, infos = _fixed_part(path), {}
        for match, info in fs.glob(path, detail=True).items():
            infos.update(fs.find(match, detail=True) if info["type"] == "directory" else {match: info})
    else:
        info = fs.info(path)
        infos = fs.find(path, detail=True) if info["type"] == "directory" or path.endswith("/") else {root: info}
    for found, info in infos.items():
        if info["type"] == "directory" or (found.endswith("/") and found != root):
            continue
        below = found.removeprefix(root).lstrip("/")
        label = storage.redact(f"{scheme}://{found.lstrip('/')}" if below else url, options)
        if scheme == "memory" or info.get("size") is None:
            content = fs.cat_file(found)
            yield below, HeldFile(label, found, len(content), content=content)
        else:
            yield below, RemoteFile(label, found, info["size"], version_of(info), root=url, options=options)
