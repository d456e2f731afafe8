"""The log of a Delta table. `deltalake` replays a local copy of the last checkpoint and the commits since.

The terms are those of the Delta protocol. The folder `_delta_log` has a commit for each version of the table, named by
the version's number in 20 digits. Each line of a commit is an action, such as to add or to remove a data file. A
checkpoint sums up the actions up to one version. It may be in several parts, or keep its actions in sidecar files.
"""

from __future__ import annotations

import base64
import json
import re
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.columns import TableColumn, inner_fields, unmistakable
from dupin_ray.read.files.file import Ranges
from dupin_ray.read.files.lakes.log import (
    EXPORT,
    Compaction,
    LiveFiles,
    Log,
    LoggedDeletes,
    LoggedRows,
    LoggedValues,
    TableVersion,
)
from dupin_ray.read.files.store import FileStore

# A later listing starts this many commits back, since a checkpoint is written after its commit.
LISTED_AGAIN = 20

_COMMIT = re.compile(r"\d{20}\.json")
_CHECKPOINT = re.compile(r"\d{20}\.checkpoint(?:\.\d{10}\.(?P<parts>\d{10})|\.[0-9a-f-]{36})?\.(?:parquet|json)")
# A table names the features that a reader must know. One with any other than these is refused.
_KNOWN_FEATURES = {"deletionVectors", "columnMapping", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}
_KNOWN_FEATURE_FAMILIES = ("variant", "typeWidening")  # These also have names that end in "-preview".
# Z85 is the base 85 of `base64.b85decode` with another alphabet.
_Z85_TO_BASE85 = str.maketrans(
    "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
    "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
)


class _DamagedCheckpoint(Exception):
    """A checkpoint is empty or cut short, as one is whose writer has failed or is still at work."""


class DeltaLog(Log):
    """Reads the newest version of the table, or `version` if that is given."""

    format = "delta"
    kind = "the Delta log"

    def __init__(self, store: FileStore, root: str, version: int | None = None) -> None:
        super().__init__(store, root)
        self.also_writes: set[str] = set()  # the formats whose logs the table's writer derives from this one
        self._folder = f"{root}/_delta_log"
        self._asked_version = version
        self._start_afresh()

    def _start_afresh(self) -> None:
        """Forget all that was listed and read."""
        self._change_tags: dict[str, str] = {}  # by name, of the listed commits and checkpoints that may be needed
        self._contents: dict[str, bytes] = {}  # by name, of the log's files that have been fetched
        self._pinned_version = -1  # the version of the table to read, or -1 while no commit has been seen
        self._last: TableVersion | None = None  # what `read` returned last
        self._last_schema: object = None  # its columns and its partition columns

    def look(self) -> bool:
        """Pin the version to read. If the commit that was pinned before is unchanged, list only recent files."""
        newest_seen = _commit_name(self._pinned_version)
        if newest_seen in self._change_tags:
            listed = self._list_from(self._pinned_version - LISTED_AGAIN)
            if listed.get(newest_seen) == self._change_tags[newest_seen]:
                self._pin(listed)
                return True
        # This is the first look, or the table was made again, or its log was cleaned up past the last look.
        listed = self.store.names_in(self._folder)
        self._start_afresh()
        self._pin(listed)
        return bool(listed)

    def _list_from(self, version: int) -> dict[str, str]:
        """List the log's files from a version of the table on, and return their change tags by name."""
        return self.store.names_in(self._folder, after=f"{max(version, 0):020}")

    def _pin(self, listed: Mapping[str, str]) -> None:
        """Take in a listing of the log's folder, and settle the version to read."""
        self._change_tags |= _commits_and_checkpoints(listed)
        if self._asked_version is None:
            self._pinned_version = max(map(_version_in, self._change_tags), default=-1)
        else:
            self._pinned_version = self._asked_version

    def read(self) -> TableVersion:
        last = self._last
        version = self._pinned_version
        if last and last.facts["version"] == version:
            return last
        if version < 0:
            raise InputError(f"{self.label} has a Delta log without a commit. Copy the whole table.")
        self.require("deltalake")
        with self.guarded():
            with self._replayed(version) as table:
                self._refuse_unknown_features(table)
                metadata = table.metadata()
                columns = _columns_of(table)
                schema = (columns, metadata.partition_columns)
                # What was read before is of use only while the schema stays the same.
                earlier = last if schema == self._last_schema else None
                known = earlier.files if earlier else {}
                files = self._files_of(table, known)
            compactions = list(self._compactions(earlier.facts["version"], files | known)) if earlier else []
        derived = metadata.configuration.get("delta.universalFormat.enabledFormats", "")
        self.also_writes = set(derived.replace(",", " ").split())
        self._last = TableVersion({"version": version}, files, columns, compactions)
        self._last_schema = schema
        self._forget_all_but(self._fetch_needed_for(version))
        return self._last

    def _compactions(self, last_read: int, known: LiveFiles) -> Iterator[Compaction]:
        """Yield the commits after the version `last_read`, up to the pinned one, that move rows and change none.

        `known` has the files whose values need not be worked out again.
        """
        versions = range(last_read + 1, self._pinned_version + 1)
        self._fetch(map(_commit_name, versions))
        for version in versions:
            actions = _actions_in(self._contents[_commit_name(version)])
            changes = [action[kind] for action in actions for kind in ("add", "remove") if action.get(kind)]
            if changes and not any(change.get("dataChange", True) for change in changes):
                with self._replayed(version - 1) as before, self._replayed(version) as after:
                    yield Compaction.between(self._files_of(before, known), self._files_of(after, known))

    @contextmanager
    def _replayed(self, version: int) -> Iterator[Any]:
        """Open a `DeltaTable` at a version, on a copy of its log. It has no data, and no way to the store."""
        from deltalake import DeltaTable

        names = self._fetch_needed_for(version)
        with tempfile.TemporaryDirectory() as copy:
            Path(copy, "_delta_log", "_sidecars").mkdir(parents=True)
            for name in names:
                Path(copy, "_delta_log", name).write_bytes(self._contents[name])
            yield DeltaTable(copy, version=version)

    def _fetch_needed_for(self, version: int) -> list[str]:
        """Fetch the files that a replay of a version needs, and return their names.

        They are the last sound checkpoint up to that version, its sidecars and the commits since. A checkpoint only
        repeats what commits say, so a damaged one is passed over if they are still there.
        """
        checkpoint: list[str] = []
        sidecars: list[str] = []
        for parts in _checkpoints(name for name in self._change_tags if _version_in(name) <= version):
            try:
                sidecars = self._fetch_checkpoint(parts)
            except _DamagedCheckpoint:
                if self.store.look_up(f"{self._folder}/{_commit_name(max(_version_in(parts[0]) - 1, 0))}") is None:
                    raise
            else:
                checkpoint = parts
                break
        first = _version_in(checkpoint[0]) if checkpoint else 0
        commits = [_commit_name(number) for number in range(first, version + 1)]
        if checkpoint and commits[0] not in self._change_tags:  # A checkpoint does without its own commit.
            del commits[0]
        self._fetch(commits)
        return checkpoint + sidecars + commits

    def _fetch_checkpoint(self, parts: list[str]) -> list[str]:
        """Fetch a checkpoint and its sidecars, and return the names of those. Raise _DamagedCheckpoint if it is so."""
        self._fetch(parts)
        sidecars = [sidecar for name in parts for sidecar in self._sidecars_of(name)]
        self._fetch(sidecars)
        return sidecars

    def _fetch(self, names: Iterable[str]) -> None:
        """Read into `_contents` those of these files of the log that it lacks.

        A commit is fetched even if it was not listed, since a listing may miss one that is made meanwhile.
        """
        new = [name for name in names if name not in self._contents]
        contents = self.store.map(lambda name: self.content_of(f"{self._folder}/{name}"), new)
        self._contents.update(zip(new, contents, strict=True))

    def _forget_all_but(self, needed: list[str]) -> None:
        """Keep the contents and the change tags of only these files of the log."""
        self._contents = {name: self._contents[name] for name in needed}
        self._change_tags = {name: tag for name, tag in self._change_tags.items() if name in self._contents}

    def _sidecars_of(self, checkpoint: str) -> list[str]:
        """Return the paths of a fetched checkpoint's sidecars, below the log's folder.

        A sidecar that is given by more than its name is refused, since the library would follow a URL.
        """
        try:
            sidecars = _sidecars_in(checkpoint, self._contents[checkpoint])
        except (pa.ArrowException, OSError, ValueError) as error:
            raise _DamagedCheckpoint(f"its checkpoint {checkpoint} is damaged ({error})") from None
        paths = [unquote(sidecar["path"]) for sidecar in sidecars]
        for path in paths:
            if not re.fullmatch(r"\w[\w.-]*", path):
                raise InputError(
                    f"{self.label} is a Delta table whose checkpoint has the sidecar "
                    f"{self.store.label(self.store.locate(path, self.root))}, given by more than its name, which is "
                    f"not read. {EXPORT}"
                )
        return [f"_sidecars/{path}" for path in paths]

    def _refuse_unknown_features(self, table: Any) -> None:
        """Raise if a replayed table needs its reader to know a feature that this one does not."""
        features = set(table.protocol().reader_features or ()) - _KNOWN_FEATURES
        if unknown := sorted(name for name in features if not name.startswith(_KNOWN_FEATURE_FAMILIES)):
            raise InputError(f"{self.label} is a Delta table with {' and '.join(unknown)}, which is not read. {EXPORT}")

    def _files_of(self, table: Any, known: LiveFiles) -> LiveFiles:
        """Return the live files of a replayed table. The values of those in `known` are not worked out again."""
        actions = pa.table(table.get_add_actions(flatten=False))
        paths = actions["path"].to_pylist()
        has_vectors = "deletion_vector" in actions.column_names
        vectors = actions["deletion_vector"].to_pylist() if has_vectors else [None] * len(paths)
        live = [self._rows_of(path, vector) for path, vector in zip(paths, vectors, strict=True)]
        new = [i for i, rows in enumerate(live) if rows not in known]
        values = _values_of(actions.take(pa.array(new, pa.int64())), table)
        found = {live[i]: value for i, value in zip(new, values, strict=True)}
        return {rows: known.get(rows) or found[rows] for rows in live}

    def _rows_of(self, recorded: str, vector: Mapping[str, Any] | None) -> LoggedRows:
        """Return a data file, given its path as the log records it and the descriptor of any deletion vector."""
        path = self.store.locate(unquote(recorded), self.root)
        if not vector:
            return LoggedRows(path)
        deletes = LoggedDeletes(kind="delta vector", key=json.dumps(vector), path=self._path_of_vector(vector))
        return LoggedRows(path, (deletes,))

    def _path_of_vector(self, vector: Mapping[str, Any]) -> str | None:
        """Return the path of the file that holds a deletion vector, or None if the log itself holds it.

        Its storage type is "i" for inline, "p" for a path, or "u" for a folder and then a UUID in 20 characters of Z85.
        """
        place = vector["pathOrInlineDv"]
        if vector["storageType"] == "i":
            return None
        if vector["storageType"] == "p":
            return self.store.locate(unquote(place), self.root)
        folder, encoded = place[:-20], place[-20:]
        name = uuid.UUID(bytes=from_z85(encoded))
        return self.store.locate(f"./{folder}/deletion_vector_{name}.bin", self.root)


def from_z85(text: str) -> bytes:
    """Decode the Z85 in which the log writes UUIDs and inline deletion vectors."""
    return base64.b85decode(text.translate(_Z85_TO_BASE85))


def _commit_name(version: int) -> str:
    return f"{version:020}.json"


def _version_in(name: str) -> int:
    """Return the version of the table that a commit or a checkpoint is named after."""
    return int(name[:20])


def _commits_and_checkpoints(listed: Mapping[str, str]) -> dict[str, str]:
    """Return the commits and checkpoints in a listing, without the other files of the folder."""
    return {name: tag for name, tag in listed.items() if _COMMIT.fullmatch(name) or _CHECKPOINT.fullmatch(name)}


def _actions_in(content: bytes) -> list[dict[str, Any]]:
    return [json.loads(line) for line in content.splitlines() if line.strip()]


def _sidecars_in(checkpoint: str, content: bytes) -> list[dict[str, Any]]:
    """Return the actions of a checkpoint's file that name a sidecar."""
    import pyarrow.parquet as pq

    if checkpoint.endswith(".json"):
        actions = _actions_in(content)
        if not actions:
            raise ValueError("it is empty")
        return [action["sidecar"] for action in actions if action.get("sidecar")]
    file = pq.ParquetFile(pa.BufferReader(content))
    has_sidecars = "sidecar" in file.schema_arrow.names
    return file.read(["sidecar"])["sidecar"].drop_null().to_pylist() if has_sidecars else []


def _checkpoints(names: Iterable[str]) -> Iterator[list[str]]:
    """Yield the files of each checkpoint among `names` that has all its parts, the newest first."""
    # A checkpoint is known by its version, its number of parts, and its name if it is not in numbered parts.
    parts_of: dict[tuple[int, int, str], list[str]] = defaultdict(list)
    for name in names:
        if match := _CHECKPOINT.fullmatch(name):
            # One version may have several checkpoints, each in one file or in some number of parts.
            if match["parts"]:
                parts_of[_version_in(name), int(match["parts"]), ""].append(name)
            else:
                parts_of[_version_in(name), 1, name].append(name)
    for (_, count, _), parts in sorted(parts_of.items(), reverse=True):
        if len(parts) == count:
            yield sorted(parts)


def _columns_of(table: Any) -> tuple[TableColumn, ...]:
    """Return the columns that the files of a replayed table hold, which are all but the partitions.

    The table's mode of column mapping says how its files know a column: by its own name ("none"), by a physical name
    that no renaming changes ("name"), or by a field id ("id").
    """
    metadata = table.metadata()
    mode = metadata.configuration.get("delta.columnMapping.mode", "none").lower()

    def column_of(field: pa.Field) -> TableColumn:
        field_id = (field.metadata or {}).get(b"delta.columnMapping.id")
        return TableColumn(
            field.name,
            field.type,
            field_id=int(field_id) if mode == "id" and field_id else None,
            stored_names=(field.name if mode == "none" else _physical_name(field),),
            children=tuple(map(column_of, inner_fields(field.type))),
        )

    fields = pa.schema(table.schema().to_arrow())
    return tuple(column_of(field) for field in fields if field.name not in metadata.partition_columns)


def _physical_name(field: pa.Field) -> str:
    """Return the name that a column has in the files under column mapping."""
    return (field.metadata or {}).get(b"delta.columnMapping.physicalName", b"").decode() or field.name


def _values_of(actions: pa.Table, table: Any) -> list[LoggedValues]:
    """Return the partitions and the ranges of each file that `actions` adds to the replayed `table`."""
    keys = table.metadata().partition_columns
    columns = _columns_of(table)
    bounded = unmistakable([*keys, *(column.name for column in columns)])
    found = []
    for row, ranges in enumerate(_ranges_of(actions, [column for column in columns if column.name in bounded])):
        typed = {key: actions["partition"][row][key] for key in keys}
        partitions = {key: _as_text(value.as_py()) for key, value in typed.items()}
        found.append(LoggedValues(partitions, ranges, partition_values=typed))
    return found


def _ranges_of(actions: pa.Table, columns: Iterable[TableColumn]) -> Sequence[Ranges]:
    """Return, for each file that `actions` adds, the bounds of its integers, dates and times that have no nulls.

    Other bounds cannot be trusted: those of text are cut short, and those of floats leave out NaN.
    """
    statistics = actions.flatten()
    ranges: list[dict[str, tuple[Any, Any]]] = [{} for _ in range(len(actions))]
    for column in columns:
        names = [f"{statistic}.{column.stored_names[0]}" for statistic in ("min", "max", "null_count")]
        is_ordered = pa.types.is_integer(column.type) or pa.types.is_temporal(column.type)
        if not is_ordered or not all(statistics.column_names.count(name) == 1 for name in names):
            continue
        with suppress(OverflowError, ValueError):  # Python's dates end in the year 9999.
            minima, maxima, null_counts = (statistics[name].to_pylist() for name in names)
            for of_file, least, greatest, nulls in zip(ranges, minima, maxima, null_counts, strict=True):
                if nulls == 0 and least is not None and greatest is not None:
                    if isinstance(greatest, datetime):  # The log cuts times to milliseconds.
                        greatest += timedelta(milliseconds=1)
                    of_file[column.name] = (least, greatest)
    return ranges


def _as_text(value: object) -> str:
    """Spell the value of a partition as the name of a folder such as `dt=2024-03-01` does."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, datetime):  # The library gives it in UTC.
        return str(value.replace(tzinfo=None))
    return value.hex() if isinstance(value, bytes) else str(value)
