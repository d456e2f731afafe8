"""The files under a path, folder, glob or URL. Each comes with its path below the folder, or "" if it was named."""

from __future__ import annotations

import contextlib
import fnmatch
import glob
import os
import re
import stat
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dupin_ray.base import storage
from dupin_ray.read.files.file import File, HeldFile, RemoteFile, version_of
from dupin_ray.read.files.pruning import Pruning

MAGIC = re.compile(r"[*?\[]")
FIRST_PAGE = 100  # names, which are enough to show how the partitions of a folder are called


def is_hidden(folder: str) -> bool:
    return folder.startswith(".") or (folder.startswith("_") and "=" not in folder)


def is_hidden_path(below: str) -> bool:
    """Whether a file is hidden, or lies in a hidden folder."""
    *folders, name = below.split("/")
    return name.startswith(("_", ".")) or any(map(is_hidden, folders))


def _fixed_part(pattern: str) -> str:
    """The folders of a glob before its first wildcard."""
    return MAGIC.split(pattern)[0].rpartition("/")[0]


def local(url: str) -> Iterator[tuple[str, File]]:
    path = os.path.expanduser(re.sub(r"^(file|local)://", "", url, flags=re.IGNORECASE))
    if os.path.lexists(path) or not MAGIC.search(path):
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
            if entry.name in ("_delta_log", ".hoodie") or not is_hidden(entry.name):
                yield from _walk(entry.path, above | {real})
        elif not entry.name.startswith(("_", ".")):
            yield entry.path


def remote(
    url: str, options: Mapping[str, Any], pruning: Pruning | None = None, or_none: bool = False
) -> Iterator[tuple[str, File]]:
    """With `or_none`, a folder need not exist if its bucket does, since object stores have no empty folders."""
    fs, path = storage.filesystem(url, options)
    scheme = storage.protocol(url)
    fs.invalidate_cache()
    root = path.rstrip("/")
    if scheme in ("http", "https"):
        infos = {path: fs.info(path)}
        root = path
    elif MAGIC.search(path) and not fs.exists(path):
        root, infos = _fixed_part(path), {}
        if pruning and root:
            infos = _descend(fs, root, path.rstrip("/"), pruning)
        else:
            for match, info in fs.glob(path, detail=True).items():
                infos.update(fs.find(match, detail=True) if info["type"] == "directory" else {match: info})
    elif or_none and not fs.exists(path):
        fs.ls(root.lstrip("/").partition("/")[0], detail=False)
        infos = {}
    elif (info := fs.info(path))["type"] == "directory" or path.endswith("/"):
        infos = _descend(fs, root, "**", pruning) if pruning else fs.find(path, detail=True)
    else:
        infos = {root: info}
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


def _descend(fs: Any, root: str, pattern: str, pruning: Pruning) -> dict[str, Any]:
    """The files that match a glob or lie in a folder that does. The folders of one depth are listed together."""
    from fsspec.utils import glob_translate

    matches, fixed_steps = re.compile(glob_translate(pattern)).match, pattern.partition("**")[0].split("/")[:-1]
    files: dict[str, Any] = {}
    level = {root: False}  # whether the folder, or one above it, matches
    with ThreadPoolExecutor(storage.CONNECTIONS) as pool:
        while level:
            above, level = level, {}
            for folder, entries in zip(
                above, pool.map(lambda one: list(_entries(fs, one, pruning)), above), strict=True
            ):
                for info in entries:
                    path = info["name"].removesuffix("/") if info["type"] == "directory" else info["name"]
                    wanted = above[folder] or bool(matches(path))
                    if info["type"] != "directory":
                        files |= {path: info} if wanted else {}
                    elif path != folder and not pruning.excludes(path):
                        deeper = "**" in pattern or path.count("/") < len(fixed_steps)
                        if wanted or (deeper and all(map(fnmatch.fnmatchcase, path.split("/"), fixed_steps))):
                            level[path] = wanted
    return files


def _entries(fs: Any, folder: str, pruning: Pruning) -> Iterator[dict[str, Any]]:
    """What is directly in a folder. S3 lists in order from any name on, so there excluded years are leapt over."""
    if "s3" not in fs.protocol or fs.version_aware:
        with contextlib.suppress(FileNotFoundError):
            yield from fs.ls(folder, detail=True)
        return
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
        elif last in folders and (name := pruning.leap(last[:-1])):
            place = {"StartAfter": prefix + name}
        else:
            place = {"ContinuationToken": page["NextContinuationToken"]}
