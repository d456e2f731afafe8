"""Logs that only list the files which a job has finished: Spark's streaming sink, and Redshift's manifest.

They hold whole URLs and do not say where their folder was. It may have been copied since, so a file is known by its
partitions (the folders named like `dt=2024-01-31`) and its name alone.
"""

from __future__ import annotations

import json
import posixpath
import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import unquote

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File
from dupin_ray.read.files.lakes.log import Log, LoggedRows, LoggedValues, TableVersion
from dupin_ray.read.files.store import FileStore

_BATCH = re.compile(r"(?P<number>\d+)(?P<compact>\.compact)?")


class SparkLog(Log):
    """The folder `_spark_metadata`. It has a file for each batch that the stream has written, named by its number.

    Such a file gives an action, "add" or "delete", for each of some data files. Now and then one ends in `.compact`,
    and sums up all before it. The version of the table is the number of its last batch.
    """

    format = "spark"
    kind = "Spark's _spark_metadata"
    has_schema = False
    outlives_files = True  # Spark never deletes data, so old partitions are removed behind its back.

    def __init__(self, store: FileStore, root: str) -> None:
        super().__init__(store, root)
        self._folder = f"{root}/_spark_metadata"
        # These are the names of the batches to read, in order, each with its change tag (ETag or time of change).
        self._batches: dict[str, str] = {}
        # For the name and the change tag of each batch that was read last, this has the action on each data file's URL.
        self._actions_by_batch: dict[tuple[str, str], dict[str, str]] = {}
        self._last: TableVersion | None = None  # what `read` returned last

    def look(self) -> bool:
        listed = self.store.names_in(self._folder)
        names = sorted(filter(_BATCH.fullmatch, listed), key=lambda name: (_number_of(name), name))
        last_compact = max((i for i, name in enumerate(names) if name.endswith(".compact")), default=0)
        self._batches = {name: listed[name] for name in names[last_compact:]}
        return bool(names)

    def read(self) -> TableVersion:
        batches = list(self._batches.items())
        if self._last and batches == list(self._actions_by_batch):
            return self._last
        self._refuse_gaps()
        with self.guarded():
            new = [batch for batch in batches if batch not in self._actions_by_batch]
            new_actions = self.store.map(self._actions_in, [name for name, _ in new])
        known = self._actions_by_batch | dict(zip(new, new_actions, strict=True))
        last_actions = {url: action for batch in batches for url, action in known[batch].items()}
        urls = [url for url, action in last_actions.items() if action != "delete"]
        files = {LoggedRows(path): LoggedValues(partitions={}) for path in _paths_of(urls, self.store, self.root)}
        self._actions_by_batch = {batch: known[batch] for batch in batches}
        self._last = TableVersion({"version": max(map(_number_of, self._batches))}, files)
        return self._last

    def _refuse_gaps(self) -> None:
        """Raise if the log lacks a batch, since it would then call that batch's files unfinished."""
        names = list(self._batches)
        first = _number_of(names[0]) if names[0].endswith(".compact") else 0
        if lost := set(range(first, _number_of(names[-1]))) - set(map(_number_of, names)):
            raise InputError(
                f"{self.title} lacks batch {min(lost)}, so it does not tell which files are finished. Restore that, "
                "or move _spark_metadata away to read every file."
            )

    def _actions_in(self, name: str) -> dict[str, str]:
        """Read the file of one batch, and return its action on each data file, by URL."""
        _format_version, *lines = self.content_of(f"{self._folder}/{name}").splitlines()
        entries = (json.loads(line) for line in lines if line.strip())
        return {unquote(entry["path"]): entry.get("action", "add") for entry in entries}


@dataclass(frozen=True)
class RedshiftManifest:
    """The list of files that an `UNLOAD` wrote."""

    file: File  # the manifest itself
    paths: set[str]  # of the files that it lists, as they would lie under its own folder
    prefix: str  # The manifest speaks only for the files whose paths begin so.

    @staticmethod
    def read(file: File, store: FileStore) -> RedshiftManifest | None:
        """Read a file as a manifest, or return None if its name or its first bytes are not those of one."""
        if not file.path.endswith("manifest") or not re.match(rb'\s*\{.*"entries"\s*:', file.read(0, 4096), re.DOTALL):
            return None
        try:
            urls = [entry["url"] for entry in json.loads(file.read(0, file.size))["entries"]]
        except (ValueError, LookupError, TypeError) as error:
            raise file.corrupt(f"it is not a whole manifest ({error})") from None
        paths = _paths_of(urls, store, posixpath.dirname(file.path))
        return RedshiftManifest(file, set(paths), prefix=file.path.removesuffix("manifest").removesuffix("."))


def _number_of(batch: str) -> int:
    return int(batch.removesuffix(".compact"))


def _paths_of(urls: Iterable[str], store: FileStore, root: str) -> list[str]:
    """Return where the files that were written to `urls` now lie under `root`.

    The folder that they were written to may itself be named like a partition, as in `out/run=7/dt=2024-01-31/a`. So
    the last file is looked for with fewer and fewer of its leading partitions, and all files drop as many as it did.
    """
    tails = [_partitions_and_name(url) for url in urls]
    above_root = 0  # how many of the leading partitions belong to the folder that was written to
    last = tails[-1] if tails else []
    if len(last) > 1:
        depths = (depth for depth in range(len(last)) if store.look_up("/".join([root, *last[depth:]])))
        above_root = next(depths, 0)
    return ["/".join([root, *tail[above_root:]]) for tail in tails]


def _partitions_and_name(url: str) -> list[str]:
    """Return the last steps of a URL: the partitions that stand directly above the file, and then its name."""
    *folders, name = url.split("/")
    steps = [name]
    while folders and "=" in folders[-1]:
        steps.insert(0, folders.pop())
    return steps
