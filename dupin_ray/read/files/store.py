"""The file system, local or remote, that an input lies on: small reads, listings, and the files that a log names."""

from __future__ import annotations

import contextlib
import os
import posixpath
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File, HeldFile, RemoteFile, change_tag_of, local_file

T = TypeVar("T")
U = TypeVar("U")

_URL = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]*):(?://(?P<authority>[^/]*)|(?=/))(?P<path>.*)", re.DOTALL)
_SAME_SCHEME = {"s3a": "s3", "s3n": "s3", "gcs": "gs", "abfss": "abfs", "wasbs": "wasb", "local": "file"}
_DIRECTORY_BUCKETS = ("--x-s3", "--xa-s3")  # how the names of such buckets end, and those of their access points


@dataclass(frozen=True)
class Address:
    """A URL or a local path, taken apart so that two spellings of one place compare equal."""

    scheme: str
    host: str  # empty for this machine, and for object stores, all of whose buckets are one store
    path: str  # on a remote store it begins with the bucket or the host

    @staticmethod
    def of(url: str) -> Address:
        """Take apart a URL or a local path."""
        parts = _URL.fullmatch(url)
        if not parts:
            return Address("file", "", posixpath.normpath(url))
        scheme = _SAME_SCHEME.get(parts["scheme"].lower(), parts["scheme"].lower())
        authority = parts["authority"] or ""
        if scheme == "file":
            host = "" if authority == "localhost" else authority
            return Address(scheme, host, posixpath.normpath(parts["path"]))
        is_bucket = scheme in ("s3", "gs", "memory") and re.fullmatch(r"[\w.-]*", authority)
        _login, _, host = authority.rpartition("@")
        return Address(scheme, "" if is_bucket else host, authority + parts["path"])

    @property
    def is_relative(self) -> bool:
        return self.scheme == "file" and not self.host and not self.path.startswith("/")

    def shares_store_with(self, other: Address) -> bool:
        return (self.scheme, self.host) == (other.scheme, other.host)


class FileStore:
    """The file system that `url` lies on. Paths are those of `File.path`: absolute, or beginning with the bucket.

    No library of a table format is given credentials or a URL. All that they read comes through here.
    """

    def __init__(self, url: str, options: Mapping[str, Any] | None) -> None:
        self.url = url
        self.scheme = storage.protocol(url)
        self.is_local = self.scheme == "file"
        self.options = storage.with_endpoint(url, options)
        # In a chain of file systems, such as simplecache::s3://bucket, the last one is where the files lie.
        last_link = re.sub(r"^(\w+::)+", "", storage.redact(url))
        self.address = Address("file", "", "/") if self.is_local else Address.of(last_link)

    @cached_property
    def fs(self) -> Any:
        """The fsspec file system of a remote store. A local one does without fsspec, which is slow to import."""
        fs, _ = storage.filesystem(self.url, self.options)
        return fs

    @property
    def path(self) -> str:
        """The path that `url` itself has on the store."""
        if self.is_local:
            return os.path.abspath(storage.local_path(self.url))
        _, path = storage.filesystem(self.url, self.options)
        return path

    def lists_in_order(self, folder: str) -> bool:
        """Whether a folder is on plain S3, which can list a range of its names at no cost for the rest."""
        is_s3 = not self.is_local and "s3" in self.fs.protocol and not self.fs.version_aware
        return is_s3 and not self.is_in_directory_bucket(folder)

    def is_in_directory_bucket(self, path: str) -> bool:
        """Whether a path is in one of S3's directory buckets, which list only whole folders, and in no order."""
        bucket, _, _ = path.lstrip("/").partition("/")
        return self.address.scheme == "s3" and bucket.endswith(_DIRECTORY_BUCKETS)

    def label(self, path: str) -> str:
        """Return a path as messages give it."""
        return path if self.is_local else storage.redact(f"{self.scheme}://{path.lstrip('/')}", self.options)

    def locate(self, recorded: str, root: str, recorded_root: str | None = None) -> str:
        """Return the path of a file that the log of the table at `root` names, and refuse one on another store.

        `recorded` is the file's URL or path as the log has it, and `recorded_root` is where the log says that the table
        lies. What is under `recorded_root` is taken from under `root`, so that a table can be copied.
        """
        address = Address.of(recorded)
        home = Address.of(recorded_root or ".")
        home_path = home.path.rstrip("/")
        if recorded_root and address.shares_store_with(home) and f"{address.path}/".startswith(f"{home_path}/"):
            return root + address.path.removeprefix(home_path)
        if address.is_relative:  # It starts from the table, or from wherever the table's own relative path does.
            from_root = (
                posixpath.relpath(address.path, home.path) if recorded_root and home.is_relative else address.path
            )
            return posixpath.normpath(f"{root}/{from_root}")
        if not address.shares_store_with(self.address):
            raise InputError(
                f"The table {self.label(root)} names {storage.redact(recorded, self.options)}, which is on another "
                "store or host. Name the table on that store, or export its current rows as Parquet."
            )
        if address.scheme in ("file", "s3", "gs"):
            return address.path
        return self.fs._strip_protocol(recorded)

    def read(self, path: str) -> bytes | None:
        """Return the content of a small file, or None if there is no such file."""

        def read() -> bytes:
            if not self.is_local:
                return self.fs.cat_file(path)
            with open(path, "rb") as file:
                return file.read()

        return self._unless_missing(read, path)

    def look_up(self, path: str) -> File | None:
        """Return a file as it is now, or None if there is no such file."""

        def look_up() -> File | None:
            if self.is_local:
                return local_file(path, path, os.stat(path))
            info = self.fs.info(path)
            return None if info["type"] == "directory" else self.remote_file(path, info, self.label(path))

        return self._unless_missing(look_up, path)

    def files_under(self, folder: str, paths: Collection[str]) -> dict[str, File]:
        """Return, by path, those of `paths` that one listing of a remote folder, with its subfolders, shows."""
        infos = self._unless_missing(lambda: self.fs.find(folder, detail=True), folder) or {}
        return {path: self.remote_file(path, infos[path], self.label(path)) for path in paths if path in infos}

    def remote_file(self, path: str, info: Mapping[str, Any], label: str) -> File:
        """Return the file that an fsspec `info` describes.

        A file that workers could not read by ranges is read now, and held in memory.
        """
        if self.scheme == "memory" or info.get("size") is None:
            content = self.fs.cat_file(path)
            return HeldFile(label, path, len(content), content=content)
        return RemoteFile(label, path, info["size"], change_tag_of(info), root=self.url, options=self.options)

    def names_in(self, folder: str, prefix: str = "", after: str = "") -> dict[str, str]:
        """List the files directly in a folder whose names begin with `prefix` and sort after `after`.

        Return each file's change tag (its ETag or time of change) by its name. A missing folder has no files.
        """

        def is_wanted(name: str) -> bool:
            return name.startswith(prefix) and name > after

        def list_names() -> dict[str, str]:
            if self.is_local:
                return dict(_local_change_tags(folder, is_wanted))
            in_order = self.lists_in_order(folder)
            infos = self._s3_files(folder, prefix, after) if in_order else self.fs.ls(folder, detail=True)
            files = ((posixpath.basename(info["name"]), info) for info in infos if info["type"] != "directory")
            return {name: change_tag_of(info) for name, info in files if is_wanted(name)}

        return self._unless_missing(list_names, folder) or {}

    def map(self, action: Callable[[T], U], items: Collection[T]) -> list[U]:
        """Return `action` of each item. Requests to a remote store are made together."""
        if self.is_local or len(items) < 2:
            return [action(item) for item in items]
        with ThreadPoolExecutor(storage.CONNECTIONS) as pool:
            return list(pool.map(action, items))

    def _s3_files(self, folder: str, prefix: str, after: str) -> Iterator[dict[str, Any]]:
        """Yield an fsspec info for each file that `names_in` wants. S3 itself filters the names, a page at a time."""
        fs = self.fs
        bucket, key, _ = fs.split_path(f"{folder}/")
        resume = {"StartAfter": key + after} if after else {}
        while True:
            page = fs.call_s3(
                "list_objects_v2", Bucket=bucket, Prefix=key + prefix, Delimiter="/", **resume, **fs.req_kw
            )
            yield from (entry | {"name": entry["Key"], "type": "file"} for entry in page.get("Contents", ()))
            if not page.get("IsTruncated"):
                return
            resume = {"ContinuationToken": page["NextContinuationToken"]}

    def _unless_missing(self, action: Callable[[], T], path: str) -> T | None:
        """Return `action()`, or None if `path` does not exist. A transient fault of the store is tried again."""

        def attempt() -> T | None:
            try:
                return action()
            except (FileNotFoundError, NotADirectoryError) as error:
                if storage.is_transient(error):
                    raise
                return None

        return storage.retrying(attempt, self.label(path), self.options)


def _local_change_tags(folder: str, is_wanted: Callable[[str], bool]) -> Iterator[tuple[str, str]]:
    """Yield the name and the time of change of each wanted file directly in a local folder."""
    with os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):  # A writer has just renamed it.
                if is_wanted(entry.name) and entry.is_file():
                    yield entry.name, str(entry.stat().st_mtime_ns)
