"""Finding the tables that some files belong to, so that only the files which their logs call live are read."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from dupin_ray.base import storage
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.read.files import logs, walk
from dupin_ray.read.files.file import File

_LOGS = {
    "_delta_log": ("the Delta log", logs.delta),
    "metadata": ("the Iceberg snapshot", logs.iceberg),
    "_spark_metadata": ("Spark's _spark_metadata", logs.spark),
    ".hoodie": ("the Hudi timeline", logs.hudi),
}
_ICEBERG = re.compile(r"(.*)/(metadata/[^/*?]*metadata\.json(?:\.gz)?)")


@dataclass(frozen=True)
class Table:
    root: str  # its folder, as the paths of files begin
    log: str  # as messages call it
    live: logs.Live
    prefix: str = ""  # the log speaks only for the files whose paths below the root begin so


def folder_named(url: str) -> str:
    """The folder of the table whose Iceberg metadata `url` names, and else `url`."""
    match = _ICEBERG.fullmatch(url)
    return match[1] if match else url


def is_manifest(file: File) -> bool:
    return file.path.endswith("manifest") and bool(re.match(rb'\s*\{.*"entries"\s*:', file.read(0, 4096), re.DOTALL))


def tables(url: str, options: Mapping[str, Any] | None, found: Sequence[tuple[str, File]]) -> Iterator[Table]:
    """The tables that hold any of the files found at `url`. A table's root may lie above `url`."""
    for _, file in found:
        if is_manifest(file):
            root, name = posixpath.split(file.path)
            live = _parsed(partial(logs.redshift, file.read(0, file.size)), file.label, options)
            yield Table(root, f"the manifest {file.label}", live, name.removesuffix("manifest").removesuffix("."))
    if storage.protocol(url) in ("http", "https"):
        return
    store = _Store(url, options)
    places = _places(url, found)
    with ThreadPoolExecutor(1 if store.local else 16) as pool:
        there = list(pool.map(lambda place: store.has_log(*place), places))
    named = _ICEBERG.fullmatch(url)
    for root, mark in (place for place, is_there in zip(places, there, strict=True) if is_there):
        label = root if store.local else f"{storage.protocol(url)}://{root.lstrip('/')}"
        folder = logs.Folder(label, partial(store.list, root), partial(store.read, root))
        log, read = _LOGS[mark]
        yield Table(
            root, f"{log} of {label}", _parsed(partial(read, folder, named and named[2]), f"{label}: {log}", options)
        )


def _places(url: str, found: Sequence[tuple[str, File]]) -> list[tuple[str, str]]:
    """Each folder above a file, with the name that a log would have in it."""
    folders = {posixpath.dirname(file.path) for _, file in found}
    listed = storage.protocol(url) != "file" and not walk.MAGIC.search(url)
    top = min((file.path.removesuffix(below).rstrip("/") for below, file in found), default="")
    places: set[tuple[str, str]] = set()
    for folder in folders:
        child = ""
        while folder.strip("/"):
            above, name = posixpath.split(folder)
            if listed and f"{folder}/".startswith(f"{top}/"):  # the listing has shown all that is here
                marks = [child] if child in _LOGS else []
            else:
                marks = [m for m in _LOGS if "=" not in name and (m != "metadata" or child in ("data", "metadata"))]
            places.update((folder, mark) for mark in marks)
            folder, child = above, name
    return sorted(places)


def _parsed(read: Any, label: str, options: Mapping[str, Any] | None) -> logs.Live:
    try:
        return read()
    except DupinError:
        raise
    except Exception as error:  # each library has errors of its own
        detail = storage.redact(" ".join(str(error).split())[:300], options)
    raise InputError(f"{label} cannot be read: {detail}. Export the table's current rows as Parquet.")


class _Store:
    """Small reads beside the data. A local path needs no fsspec, which is slow to import."""

    def __init__(self, url: str, options: Mapping[str, Any] | None) -> None:
        self.local = storage.protocol(url) == "file"
        self._fs: Any = None if self.local else storage.filesystem(url, options)[0]
        self._retrying = partial(storage.retrying, what=url, storage_options=options)

    def has_log(self, root: str, mark: str) -> bool:
        try:
            paths = self.list(root, mark)
        except InputError:  # a reader need not be allowed to list the folders above its data
            return False
        return any(mark != "metadata" or "metadata.json" in path for path in paths)

    def list(self, root: str, below: str) -> list[str]:
        top = f"{root}/{below}"
        if self.local:
            paths = [f"{folder}/{name}" for folder, _, names in os.walk(top) for name in names]
        else:
            paths = self._retrying(lambda: self._fs.find(top))
        return [path.removeprefix(f"{root}/") for path in paths if path != top]

    def read(self, root: str, path: str) -> bytes:
        if not self.local:
            return self._retrying(lambda: self._fs.cat_file(f"{root}/{path}"))
        with open(f"{root}/{path}", "rb") as file:
            return file.read()
