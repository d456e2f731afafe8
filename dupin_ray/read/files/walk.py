"""The files under a path, folder, glob or URL, and the folders among them that may hold the log of a table."""

from __future__ import annotations

import contextlib
import fnmatch
import glob
import os
import posixpath
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dupin_ray.base import storage
from dupin_ray.read.files.file import File, HeldFile, local_file
from dupin_ray.read.files.pruning import Pruning
from dupin_ray.read.files.store import FileStore

FIRST_PAGE = 100  # names, which are enough to show how the partitions of a folder are called
LOG_FOLDERS = ("_delta_log", "metadata", "_spark_metadata", ".hoodie")

_MAGIC = re.compile(r"[*?\[]")

Info = dict[str, Any]  # what fsspec says of a file or a folder


class Selection:
    """The paths that the URL of `store` stands for: one file, all that is in a folder, or what a glob matches."""

    def __init__(self, store: FileStore) -> None:
        self.store = store
        self.path = store.path.rstrip("/") or "/"
        self.is_glob = self._is_glob()
        # All that is selected lies at or below `top`.
        self.top = _fixed_part(self.path) if self.is_glob else self.path

    def holds(self, path: str) -> bool:
        """Whether `path`, or a folder above it, is named."""
        if not self.is_glob:
            return f"{path}/".startswith(f"{self.path.rstrip('/')}/")
        return any(self.matches(above) for above in [path, *folders_above(path)])

    @cached_property
    def matches(self) -> Callable[[str], object]:
        """Tells whether the glob matches a path itself."""
        from fsspec.utils import glob_translate

        return re.compile(glob_translate(self.path)).match

    def _is_glob(self) -> bool:
        """A name with a wildcard in it is no glob if there is such a file."""
        store = self.store
        if store.is_local:
            return bool(_MAGIC.search(store.url)) and not os.path.lexists(self.path)
        if store.scheme in ("http", "https") or not _MAGIC.search(self.path):
            return False
        return not storage.retrying(lambda: store.fs.exists(self.path), store.url, store.options)


@dataclass
class Walked:
    """What a walk has found."""

    files: dict[str, File] = field(default_factory=dict)  # by the path below the folder, or "" for a named file
    log_folders: set[str] = field(default_factory=set)  # the paths of folders with a name in LOG_FOLDERS


def walk(selection: Selection, pruning: Pruning | None, may_be_empty: bool = False) -> Walked:
    """List a selection. With `may_be_empty`, a remote folder need not exist if its bucket does."""
    store = selection.store

    def attempt() -> Walked:
        return _walk_local(selection, pruning) if store.is_local else _walk_remote(selection, pruning, may_be_empty)

    return storage.retrying(attempt, store.url, store.options)


def folders_above(path: str) -> list[str]:
    """Return the folders that hold a path, the nearest first, without the root of the file system."""
    steps = path.split("/")
    return [folder for end in range(len(steps) - 1, 0, -1) if (folder := "/".join(steps[:end]))]


def is_hidden_path(below: str) -> bool:
    """Whether a file is hidden, or lies in a hidden folder."""
    *folders, name = below.split("/")
    return name.startswith(("_", ".")) or any(map(_is_hidden_folder, folders))


def _is_hidden_folder(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _fixed_part(pattern: str) -> str:
    """The folders of a glob before its first wildcard."""
    return _MAGIC.split(pattern)[0].rpartition("/")[0]


def _walk_local(selection: Selection, pruning: Pruning | None) -> Walked:
    """List a selection on this machine. The files' labels keep the path as the user typed it."""
    typed = storage.local_path(selection.store.url)
    top = _fixed_part(typed) if selection.is_glob else typed
    matches = glob.glob(typed, recursive=True) if selection.is_glob else [typed]
    walked = Walked(log_folders=_local_logs_above(matches, selection.top) if selection.is_glob else set())
    paths: set[str] = set()
    for match in matches:
        if os.path.isdir(match):
            paths.update(_paths_in(match, frozenset(), pruning, walked.log_folders))
        else:
            paths.add(match)
    for path in paths:
        below = "" if path == top else os.path.relpath(path, top or ".")
        if file := _local_file(path, is_named=not below):
            walked.files[below] = file
    return walked


def _local_logs_above(matches: Iterable[str], top: str) -> set[str]:
    """A glob may match the files of a table and not its log, so look beside each folder on the way to them."""
    parents = {os.path.dirname(os.path.abspath(match)) for match in matches}
    folders = {folder for parent in parents for folder in [parent, *folders_above(parent)] if len(folder) >= len(top)}
    return {log for folder in folders for name in LOG_FOLDERS if os.path.isdir(log := f"{folder}/{name}")}


def _paths_in(folder: str, above: frozenset[str], pruning: Pruning | None, log_folders: set[str]) -> Iterator[str]:
    """Yield the visible files under a local folder, and add to `log_folders`. `above` has its parents' real paths."""
    real = os.path.realpath(folder)
    if real in above:  # It is a link back to a parent.
        return
    try:
        entries = list(os.scandir(folder))
    except FileNotFoundError:  # A writer has just removed it.
        return
    for entry in entries:
        if not entry.is_dir():
            if not is_hidden_path(entry.name):
                yield entry.path
            continue
        path = os.path.abspath(entry.path)
        if entry.name in LOG_FOLDERS:
            log_folders.add(path)
        if not _is_hidden_folder(entry.name) and not (pruning and pruning.excludes(path)):
            yield from _paths_in(entry.path, above | {real}, pruning, log_folders)


def _local_file(path: str, is_named: bool) -> File | None:
    """Return None for what a folder no longer holds, and for a pipe or a device that was not named."""
    label = path.encode(errors="replace").decode()
    try:
        status = os.stat(path)
    except FileNotFoundError:
        if is_named:
            raise
        if os.path.lexists(path):
            raise storage.AccessError(f"{label} is a link to a file that does not exist. Mend or remove it.") from None
        return None
    if stat.S_ISREG(status.st_mode):
        # /dev/stdin names another file in a worker, even when it is a plain file here.
        place = os.path.realpath(path) if path.startswith("/dev/") else os.path.abspath(path)
        return local_file(label, place, status)
    if not is_named:
        return None
    with open(path, "rb") as pipe:
        content = pipe.read()
    return HeldFile(label, path, len(content), content=content)


def _walk_remote(selection: Selection, pruning: Pruning | None, may_be_empty: bool) -> Walked:
    store, walked = selection.store, Walked()
    for path, info in _remote_infos(selection, pruning, may_be_empty, walked.log_folders).items():
        if info["type"] == "directory" or (path.endswith("/") and path != store.path):
            continue
        below = path.removeprefix(selection.top).lstrip("/")
        label = store.label(path) if below else storage.redact(store.url, store.options)
        walked.files[below] = store.remote_file(path, info, label)
    return walked


def _remote_infos(
    selection: Selection, pruning: Pruning | None, may_be_empty: bool, log_folders: set[str]
) -> dict[str, Info]:
    """Return what is selected, by path, and add to `log_folders`."""
    store, top = selection.store, selection.top
    fs, path = store.fs, store.path
    if store.scheme in ("http", "https"):
        return {path: fs.info(path)}
    fs.invalidate_cache()
    if not selection.is_glob:
        if may_be_empty and not fs.exists(path):  # Object stores have no empty folders.
            fs.ls(top.lstrip("/").partition("/")[0], detail=False)
            return {}
        if (info := fs.info(path))["type"] != "directory" and not path.endswith("/"):
            return {top: info}
    if pruning or (selection.is_glob and (not top or "**" not in selection.path)):
        return _descend(selection, pruning, log_folders)
    infos = fs.find(top, detail=True, **_name_filter(selection))
    parents = {posixpath.dirname(found) for found in infos}
    folders = {folder for parent in parents for folder in [parent, *folders_above(parent)]}
    log_folders.update(folder for folder in folders if posixpath.basename(folder) in LOG_FOLDERS)
    return {found: info for found, info in infos.items() if selection.holds(found)}


def _descend(selection: Selection, pruning: Pruning | None, log_folders: set[str]) -> dict[str, Info]:
    """List only the folders that may hold something selected. Those of one depth are listed together."""
    store = selection.store
    files: dict[str, Info] = {}
    folders = [selection.top]
    while folders:
        listings = store.map(lambda folder: _entries(selection, folder, pruning), folders)
        listed, folders = set(folders), []
        for info in (info for listing in listings for info in listing):
            if info["type"] != "directory":
                if selection.holds(info["name"]):
                    files[info["name"]] = info
                continue
            path = info["name"].removesuffix("/")
            name = posixpath.basename(path)
            if name in LOG_FOLDERS:
                log_folders.add(path)
            if path in listed or _is_hidden_folder(name) or (pruning and pruning.excludes(path)):
                continue
            if selection.holds(path) or _leads_to_match(path, selection.path):
                folders.append(path)
    return files


def _leads_to_match(folder: str, pattern: str) -> bool:
    """Whether a glob may match something below a folder."""
    fixed_steps = pattern.partition("**")[0].split("/")[:-1]
    goes_deeper = "**" in pattern or folder.count("/") < len(fixed_steps)
    return goes_deeper and all(map(fnmatch.fnmatchcase, folder.split("/"), fixed_steps))


def _name_filter(selection: Selection) -> dict[str, str]:
    """Return the option with which an object store lists only the names that begin as a glob's first step does."""
    stem = _MAGIC.split(selection.path)[0].rpartition("/")[2]
    return {"prefix": stem} if selection.is_glob and stem and selection.store.fs.async_impl else {}


def _entries(selection: Selection, folder: str, pruning: Pruning | None) -> list[Info]:
    """Return what is directly in a folder, or at least the part of that which may be selected."""
    store = selection.store
    if pruning and folder and store.is_s3:
        return list(_s3_entries(store.fs, folder, pruning))
    with contextlib.suppress(FileNotFoundError):
        if folder and folder == selection.top and (name_filter := _name_filter(selection)):
            return list(store.fs.find(folder, maxdepth=1, withdirs=True, detail=True, **name_filter).values())
        return store.fs.ls(folder, detail=True)
    return []


def _s3_entries(fs: Any, folder: str, pruning: Pruning) -> Iterator[Info]:
    """S3 lists a folder in order from any name on, so excluded years are leapt over."""
    bucket, prefix, _ = fs.split_path(f"{folder}/")
    place: dict[str, Any] = {"MaxKeys": FIRST_PAGE}
    while place:
        page = fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, Delimiter="/", **place, **fs.req_kw)
        folders = [f"{bucket}/{entry['Prefix']}" for entry in page.get("CommonPrefixes", ())]
        files = [entry | {"name": f"{bucket}/{entry['Key']}"} for entry in page.get("Contents", ())]
        yield from ({"name": name, "type": "directory"} for name in folders)
        yield from (file | {"type": "file", "size": file["Size"]} for file in files)
        last = max([*folders, *(file["name"] for file in files)], default="")
        if not page.get("IsTruncated"):
            place = {}
        elif last in folders and (name := pruning.leap(last.removesuffix("/"))):
            place = {"StartAfter": prefix + name}
        else:
            place = {"ContinuationToken": page["NextContinuationToken"]}
