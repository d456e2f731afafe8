"""The files under a path, folder, glob or URL, and the folders among them that may hold the log of a table.

A path is followed a step at a time, from one slash to the next. A `Pruning` says which folders lie outside the time
window, and those are not entered.
"""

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

FIRST_PAGE_NAMES = 100  # of an S3 listing. They are enough to show how the partitions of a folder are called.
# Delta, Iceberg, Spark's streaming sink and Hudi keep their logs in folders with these names.
LOG_FOLDERS = ("_delta_log", "metadata", "_spark_metadata", ".hoodie")

_WILDCARD = re.compile(r"[*?\[]")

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
        """Whether `path` is selected: the URL names or matches it, or a folder above it."""
        if not self.is_glob:
            return f"{path}/".startswith(f"{self.path.rstrip('/')}/")
        return any(self.matches(above) for above in [path, *folders_above(path)])

    @cached_property
    def matches(self) -> Callable[[str], object]:
        """A function that tells whether the glob matches a path itself, whatever the folders above it do."""
        from fsspec.utils import glob_translate

        # As in a shell, `**` inside a name is only a `*`. fsspec would raise at it.
        steps = (step if step == "**" else re.sub(r"\*+", "*", step) for step in self.path.split("/"))
        return re.compile(glob_translate("/".join(steps))).match

    def _is_glob(self) -> bool:
        """Whether the URL is a glob. A path with a wildcard is not a glob if a file or folder has that very name."""
        store = self.store
        if store.is_local:
            return bool(_WILDCARD.search(store.url)) and not os.path.lexists(self.path)
        if store.scheme in ("http", "https") or not _WILDCARD.search(self.path):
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
    folders = ("/".join(steps[:depth]) for depth in range(len(steps) - 1, 0, -1))
    return [folder for folder in folders if folder]


def is_hidden_path(below: str) -> bool:
    """Whether a file is hidden, or lies in a hidden folder. `below` is its path below the folder that is listed."""
    *folders, name = below.split("/")
    return name.startswith(("_", ".")) or any(map(_is_hidden_folder, folders))


def _is_hidden_folder(name: str) -> bool:
    """Whether a name begins with a dot or an underscore. A partition such as `_day=1` is not hidden."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _fixed_part(pattern: str) -> str:
    """Return the path of the folders of a glob before its first wildcard."""
    folder, _, _ = _before_wildcard(pattern).rpartition("/")
    return folder


def _before_wildcard(pattern: str) -> str:
    return _WILDCARD.split(pattern)[0]


def _walk_local(selection: Selection, pruning: Pruning | None) -> Walked:
    """List a selection on this machine. The files' labels keep the path as the user typed it."""
    typed = storage.local_path(selection.store.url)
    walked = Walked()
    if selection.is_glob:
        top = _fixed_part(typed)
        matches = glob.glob(typed, recursive=True)
        walked.log_folders = _local_logs_above(matches, selection.top)
    else:
        top = typed
        matches = [typed]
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
    """Return the log folders that lie in `top`, or in any folder on the way from there to a glob's `matches`.

    A glob may match the files of a table and not its log.
    """
    parents = {os.path.dirname(os.path.abspath(match)) for match in matches}
    folders = {folder for parent in parents for folder in [parent, *folders_above(parent)] if len(folder) >= len(top)}
    candidates = (f"{folder}/{name}" for folder in folders for name in LOG_FOLDERS)
    return set(filter(os.path.isdir, candidates))


def _paths_in(folder: str, above: frozenset[str], pruning: Pruning | None, log_folders: set[str]) -> Iterator[str]:
    """Yield the paths of the visible files under a local folder, and add the log folders on the way to `log_folders`.

    `above` has the real paths of the folders through which the walk came here.
    """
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
    """Return the file at a local path. `is_named` says that the user named it, and not a folder or a glob.

    A pipe or a device is read whole if it is named. One that is not gives None, as does a file that has vanished.
    """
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
    """List a selection on a remote store."""
    store = selection.store
    walked = Walked()
    for path, info in _remote_infos(selection, pruning, may_be_empty, walked.log_folders).items():
        is_folder_placeholder = path.endswith("/") and path != store.path
        if info["type"] == "directory" or is_folder_placeholder:
            continue
        below = path.removeprefix(selection.top).lstrip("/")
        label = store.label(path) if below else storage.redact(store.url, store.options)
        walked.files[below] = store.remote_file(path, info, label)
    return walked


def _remote_infos(
    selection: Selection, pruning: Pruning | None, may_be_empty: bool, log_folders: set[str]
) -> dict[str, Info]:
    """Return the info of all that is selected, by path, and add the log folders that are seen to `log_folders`."""
    store, top = selection.store, selection.top
    fs, path = store.fs, store.path
    if store.scheme in ("http", "https"):
        return {path: fs.info(path)}
    fs.invalidate_cache()
    if not selection.is_glob:
        if may_be_empty and not fs.exists(path):  # Object stores have no empty folders.
            bucket, _, _ = top.lstrip("/").partition("/")
            fs.ls(bucket, detail=False)  # This raises if the bucket is missing too.
            return {}
        info = fs.info(path)
        if info["type"] != "directory" and not path.endswith("/"):
            return {top: info}
    # Going folder by folder pays where some can be left out, and is the only way where the bucket is a wildcard.
    # Otherwise one listing of all that is below `top` takes fewer requests.
    if pruning or (selection.is_glob and (not top or "**" not in selection.path)):
        return _descend(selection, pruning, log_folders)
    infos = fs.find(top, detail=True, **_name_filter(selection))
    parents = {posixpath.dirname(found) for found in infos}
    folders = {folder for parent in parents for folder in [parent, *folders_above(parent)]}
    log_folders.update(folder for folder in folders if posixpath.basename(folder) in LOG_FOLDERS)
    return {found: info for found, info in infos.items() if selection.holds(found)}


def _descend(selection: Selection, pruning: Pruning | None, log_folders: set[str]) -> dict[str, Info]:
    """Return the info of the selected files, by path, and add the log folders that are seen to `log_folders`.

    Only the folders that may hold something selected are listed. Those of one depth are listed together.
    """
    store = selection.store
    files: dict[str, Info] = {}
    folders = [selection.top]
    while folders:
        listings = store.map(lambda folder: _entries(selection, folder, pruning), folders)
        listed = set(folders)  # A listing may show the folder itself, which must not be entered again.
        folders = []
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
    # Each step before any `**` matches exactly one folder. The last step is left out, since nothing follows it.
    folder_steps = pattern.partition("**")[0].split("/")[:-1]
    goes_deeper = "**" in pattern or folder.count("/") < len(folder_steps)
    return goes_deeper and all(map(fnmatch.fnmatchcase, folder.split("/"), folder_steps))


def _name_filter(selection: Selection) -> dict[str, str]:
    """Return the options of `fs.find` that narrow a listing of `selection.top`, or none if it cannot be narrowed.

    For the glob `logs/day-*`, an object store can list only the names that begin with `day-`.
    """
    stem = posixpath.basename(_before_wildcard(selection.path))
    store = selection.store
    can_narrow = store.fs.async_impl and not store.is_in_directory_bucket(selection.top)
    return {"prefix": stem} if selection.is_glob and stem and can_narrow else {}


def _entries(selection: Selection, folder: str, pruning: Pruning | None) -> list[Info]:
    """Return what is directly in a folder, or at least the part of that which may be selected."""
    store = selection.store
    if pruning and folder and store.lists_in_order(folder):
        return list(_s3_entries(store.fs, folder, pruning))
    with contextlib.suppress(FileNotFoundError):
        name_filter = _name_filter(selection) if folder and folder == selection.top else {}
        if name_filter:
            return list(store.fs.find(folder, maxdepth=1, withdirs=True, detail=True, **name_filter).values())
        return store.fs.ls(folder, detail=True)
    return []


def _s3_entries(fs: Any, folder: str, pruning: Pruning) -> Iterator[Info]:
    """Yield the folders and files directly in an S3 folder, but perhaps not the partitions that `pruning` excludes.

    S3 lists a folder in order from any name on. So after each page, the listing may leap over years of partitions.
    """
    bucket, prefix, _ = fs.split_path(f"{folder}/")
    paging: dict[str, Any] = {"MaxKeys": FIRST_PAGE_NAMES}  # the options that ask for the next page
    while True:
        page = fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, Delimiter="/", **paging, **fs.req_kw)
        folders = [f"{bucket}/{entry['Prefix']}" for entry in page.get("CommonPrefixes", ())]
        files = [entry | {"name": f"{bucket}/{entry['Key']}"} for entry in page.get("Contents", ())]
        yield from ({"name": name, "type": "directory"} for name in folders)
        yield from (file | {"type": "file", "size": file["Size"]} for file in files)
        last = max([*folders, *(file["name"] for file in files)], default="")
        if not page.get("IsTruncated"):
            return
        later_name = pruning.skip_to(last.removesuffix("/")) if last in folders else ""
        if later_name:
            paging = {"StartAfter": prefix + later_name}
        else:
            paging = {"ContinuationToken": page["NextContinuationToken"]}
