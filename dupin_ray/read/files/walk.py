"""The files under a path, folder, glob or URL. Each comes with its path below the folder, or "" if it was named."""

from __future__ import annotations

import glob
import os
import re
import stat
from collections.abc import Iterator, Mapping
from typing import Any

from dupin_ray.base import storage
from dupin_ray.read.files.file import File, HeldFile, RemoteFile, version_of

MAGIC = re.compile(r"[*?\[]")


def is_hidden(folder: str) -> bool:
    return folder.startswith(".") or (folder.startswith("_") and "=" not in folder)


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


def remote(url: str, options: Mapping[str, Any]) -> Iterator[tuple[str, File]]:
    fs, path = storage.filesystem(url, options)
    scheme = storage.protocol(url)
    fs.invalidate_cache()
    root = path.rstrip("/")
    if scheme in ("http", "https"):
        infos = {path: fs.info(path)}
        root = path
    elif MAGIC.search(path) and not fs.exists(path):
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
