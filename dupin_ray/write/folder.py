"""An output folder on any file system: its file names, and the few operations that writing and reading need."""

from __future__ import annotations

import contextlib
import copy
import json
import os
import posixpath
import re
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError, OutputError
from dupin_ray.base.scratch import BLOCK_BYTES, ScratchFile

T = TypeVar("T")
Url = str | os.PathLike[str]

MEMBERS = "members.parquet"
MEMBERS_CSV = "members.csv"
EDGES = "edges.parquet"
COUNTERPARTIES = "counterparties.parquet"
NEAREST = "nearest.parquet"
RINGS = "rings.parquet"
TRANSACTIONS = "transactions.parquet"
TRANSACTIONS_CSV = "transactions.csv"
REPORT = "report.html"
SUMMARY = "summary.json"
DATA_FILES = (MEMBERS, MEMBERS_CSV, RINGS, EDGES, COUNTERPARTIES, NEAREST, TRANSACTIONS, TRANSACTIONS_CSV, REPORT)
ACCOUNTS = "accounts"  # a folder
_ACCOUNTS_FILE = re.compile(rf"{ACCOUNTS}/part-\d+-\d+\.parquet")
WORK = ".dupin-ray"  # holds a write in progress; table readers pass over names that start with a dot


def is_data_file(name: str) -> bool:
    """Whether a result may have a file of this name beside its summary. No other is ever installed or removed."""
    return name in DATA_FILES or bool(_ACCOUNTS_FILE.fullmatch(name))


class Folder:
    """A folder, which need not exist yet. A method's `name` is relative to it, and "" is the folder itself.

    Every operation can be repeated, and is, while storage has a transient fault.
    """

    def __init__(self, url: Url, storage_options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(url, str | os.PathLike) or not os.fspath(url):
            raise OutputError(f"An output must be the path or URL of a folder, not {url!r}.")
        self.name = storage.redact(os.fspath(url), storage_options)  # for messages, without secrets
        self.options = storage_options
        self.local = storage.protocol(url) == "file"
        self.fs, path = storage.filesystem(url, storage_options)
        self.root: str = os.path.realpath(path) if self.local else path.rstrip("/")
        # Object stores have no folders, and asking them for one may create a bucket.
        self.has_folders = not self.fs.async_impl

    def child(self, name: str) -> Folder:
        """A folder inside this one, on the same connection."""
        inner = copy.copy(self)
        inner.name = posixpath.join(self.name, name)
        inner.root = self.path(name)
        return inner

    def path(self, name: str = "") -> str:
        """The path by which the file system knows `name`."""
        return posixpath.join(self.root, name) if name else self.root

    def get(self, name: str) -> bytes | None:
        """The content of a file, or None where there is none."""
        return self._unless_missing(lambda: self.fs.cat_file(self.path(name)), name)

    def download(self, name: str, size: int) -> ScratchFile | None:
        """Like `get`, for a file that should have `size` bytes, which may be more than memory holds."""

        def download() -> ScratchFile:
            if size <= BLOCK_BYTES:  # One request is enough.
                return ScratchFile(self.fs.cat_file(self.path(name)))
            content = ScratchFile()
            with self.fs.open(self.path(name), "rb") as file:
                shutil.copyfileobj(file, content, BLOCK_BYTES)
            return content

        return self._unless_missing(download, name)

    def get_json(self, name: str) -> dict[str, Any] | None:
        """The object in a JSON file, or None where the file is missing or is not whole."""
        try:
            value = json.loads(self.get(name) or b"")
        except ValueError:
            return None
        return value if isinstance(value, dict) else None

    def info(self, name: str = "") -> dict[str, Any] | None:
        """What fsspec knows of a file or folder, or None where there is none."""
        return self._unless_missing(lambda: self.fs.info(self.path(name)), name)

    def is_file(self, name: str = "") -> bool:
        return (self.info(name) or {}).get("type") == "file"

    def is_folder(self, name: str = "") -> bool:
        return (self.info(name) or {}).get("type") == "directory"

    def names(self, name: str = "") -> set[str]:
        """The names of what is directly inside the folder `name`. There are none if it is missing."""
        paths = self._unless_missing(lambda: self.fs.ls(self.path(name), detail=False), name) or ()
        here = self.path(name).strip("/")
        return {posixpath.basename(path.rstrip("/")) for path in paths if path.strip("/") != here}

    def names_with_accounts(self) -> set[str]:
        """As `names`, but with the files of a folder of accounts, such as `accounts/a`, in place of that folder."""
        names = self.names()
        if ACCOUNTS not in names or not self.is_folder(ACCOUNTS):
            return names
        return names - {ACCOUNTS} | {f"{ACCOUNTS}/{name}" for name in self.names(ACCOUNTS)}

    def put(self, name: str, data: bytes | ScratchFile, *, durable: bool = False) -> None:
        """Write a file. With `durable`, a local disk has it before this returns."""
        content = data if isinstance(data, ScratchFile) else ScratchFile(data)

        def put() -> None:
            self._make_folder_for(name)
            if content.size <= BLOCK_BYTES:  # One request is enough.
                self.fs.pipe_file(self.path(name), content.read_all())
            else:
                with self.fs.open(self.path(name), "wb") as file:
                    shutil.copyfileobj(content.reader(), file, BLOCK_BYTES)
            if durable and self.local:
                with open(self.path(name), "r+b") as file:
                    os.fsync(file.fileno())

        self._do(put, "")

    def put_whole(self, name: str, data: bytes) -> None:
        """Write a file so that no reader and no kill can leave or see a part of it, as an object store does anyway."""
        if not self.has_folders:
            self.put(name, data)
            return
        unfinished = f".{name}.next"
        self.put(unfinished, data, durable=True)
        self.move(unfinished, name)

    def copy(self, origin: str, destination: str) -> None:
        """Copy a file, inside the store if it can do that, and else through this process."""

        def copy() -> None:
            self._make_folder_for(destination)
            try:
                self.fs.cp_file(self.path(origin), self.path(destination))
            except NotImplementedError:
                with self.fs.open(self.path(origin), "rb") as old, self.fs.open(self.path(destination), "wb") as new:
                    shutil.copyfileobj(old, new, BLOCK_BYTES)

        self._do(copy, destination)

    def move(self, origin: str, destination: str) -> None:
        """Rename a file. That is one step only on a local disk."""

        def rename() -> None:
            self._make_folder_for(destination)
            os.replace(self.path(origin), self.path(destination))

        if self.local:
            self._do(rename, destination)
        else:
            self.copy(origin, destination)
            self.remove(origin)

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""
        self._unless_missing(lambda: self.fs.rm_file(self.path(name)), name)

    def missing_folders(self) -> list[str]:
        """The paths of the folders that a first write would create, innermost first."""
        missing = []
        path = self.root
        while self.has_folders and path.strip("/") and not self._do(partial(self.fs.exists, path), ""):
            missing.append(path)
            path = posixpath.dirname(path)
        return missing

    def remove_if_empty(self, *paths: str) -> None:
        """Remove in turn those of some folders that are empty. They are given by whole paths, not by names."""
        if not self.has_folders:
            return
        for path in paths:
            with contextlib.suppress(OSError):
                self.fs.rmdir(path)

    def _make_folder_for(self, name: str) -> None:
        if self.has_folders:
            self.fs.makedirs(posixpath.dirname(self.path(name)), exist_ok=True)

    def _unless_missing(self, action: Callable[[], T], name: str) -> T | None:
        """Like `_do`, but return None if the file is missing."""

        def attempt() -> T | None:
            try:
                return action()
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self._do(attempt, name)

    def _do(self, action: Callable[[], T], name: str) -> T:
        """Run an operation on the file `name`. Errors name that file, unless it is one that users never see."""
        is_seen = name and WORK not in name
        what = f"The output {posixpath.join(self.name, name) if is_seen else self.name}"
        try:
            return storage.retrying(action, what, self.options)
        except InputError as error:
            raise OutputError(str(error)) from None
