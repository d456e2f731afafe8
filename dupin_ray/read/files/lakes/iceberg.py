"""The current snapshot of an Iceberg table. `pyiceberg` decodes the metadata and the manifests that we fetch.

The terms are those of the Iceberg specification. A metadata file has the table's schemas and its snapshots. A snapshot
points to a list of manifests, and each entry of a manifest describes one data file or one file of deletes. If the table
was copied, a file is no longer at the path that these have recorded. The arguments `metadata`, `snapshot`, `spec` and
(for a data file) `file` are objects of `pyiceberg`, typed `Any` since that is imported only when needed.
"""

from __future__ import annotations

import json
import posixpath
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

import pyarrow as pa

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.columns import TableColumn, field_id_of, inner_fields, unmistakable
from dupin_ray.read.files.file import Ranges
from dupin_ray.read.files.lakes.iceberg_manifests import (
    DATA,
    EQUALITY_DELETES,
    DeleteIndex,
    Entry,
    entries_in,
    manifests_in,
)
from dupin_ray.read.files.lakes.iceberg_metadata import MetadataFile, MetadataFolder, parse_metadata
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
from dupin_ray.read.files.store import Address, FileStore

_PARTITION_TYPES = ("string", "int", "long", "date")  # the types that lose nothing as the text of a partition


class IcebergLog(Log):
    """Reads the metadata file that the table's folder shows to be current, or else the one that is `named`."""

    format = "iceberg"
    kind = "the Iceberg snapshot"

    def __init__(self, store: FileStore, root: str, named: MetadataFile | None = None) -> None:
        super().__init__(store, root)
        self._named = named
        self._folder = MetadataFolder(store, root)
        self._last: TableVersion | None = None  # what `read` returned last
        self._last_file: MetadataFile | None = None  # the metadata file that it came from
        self._manifests: dict[str, list[Entry]] = {}  # the live entries of each manifest, by its recorded path

    @staticmethod
    def at_metadata(store: FileStore, path: str, file: MetadataFile | None = None) -> IcebergLog:
        """Return the log of the table whose metadata file is at `path`. Pass `file` if it has been read."""
        folder, name = posixpath.split(path)
        root = posixpath.dirname(folder)
        if file is None:
            content = store.read(path)
            if content is None:
                raise storage.AccessError(f"{store.label(path)} does not exist. Check the path.")
            with IcebergLog(store, root).guarded():
                file = parse_metadata(name, content)
        location = file.content.get("location", "")
        recorded_folder = (file.content.get("properties") or {}).get("write.metadata.path") or f"{location}/metadata"
        is_in_its_table = Address.of(recorded_folder).path.rstrip("/") == Address.of(f"{location}/metadata").path
        if not (is_in_its_table and posixpath.basename(folder) == "metadata"):
            root = store.locate(location, root).rstrip("/")  # The file's own place does not show where the table is.
        return IcebergLog(store, root, named=file)

    def look(self) -> bool:
        return self._named is not None or self._folder.look()

    def read(self) -> TableVersion:
        with self.guarded():
            file = self._named or self._folder.current()
            if self._last is None or file is not self._last_file:
                self._last = self._read(file)
                self._last_file = file
        return self._last

    def _read(self, file: MetadataFile) -> TableVersion:
        """Return the table at the current snapshot of a metadata file. Its "version" is the id of that snapshot."""
        self.require("pyiceberg")
        from pyiceberg.table.metadata import TableMetadataUtil

        metadata = file.parsed or TableMetadataUtil.parse_raw(json.dumps(file.content))
        columns = _columns_of(metadata)
        snapshot = metadata.current_snapshot()
        # What was read before is of use only while the columns stay the same.
        last = self._last if self._last and self._last.columns == columns else None
        known = last.files if last else {}
        compactions = list(self._compactions(metadata, last.facts["version"], known)) if last else []
        manifests = self._manifests_of(snapshot, metadata)
        self._manifests = manifests  # Those of earlier snapshots are let go.
        facts = {"version": snapshot.snapshot_id if snapshot else None, "metadata": file.name}
        return TableVersion(facts, self._files_in(manifests, metadata, known), columns, compactions)

    def _compactions(self, metadata: Any, last_read: int | None, known: LiveFiles) -> Iterator[Compaction]:
        """Yield the snapshots since the one with the id `last_read` that change no row, the oldest first.

        `known` has the files whose values need not be worked out again.
        """
        by_id = {snapshot.snapshot_id: snapshot for snapshot in metadata.snapshots}
        since: list[Any] = []  # the snapshots after `last_read`, the newest first
        snapshot_id = metadata.current_snapshot_id
        while snapshot_id != last_read:
            if snapshot_id not in by_id:  # The table was rolled back, or the snapshots between have expired.
                return
            since.append(by_id.pop(snapshot_id))
            snapshot_id = since[-1].parent_snapshot_id
        for snapshot in reversed(since):
            parent = metadata.snapshot_by_id(snapshot.parent_snapshot_id)
            if parent and snapshot.summary and snapshot.summary.operation.value == "replace":
                with suppress(InputError):  # The snapshot before it need not be readable any more.
                    before = self._files_in(self._manifests_of(parent, metadata), metadata, known)
                    after = self._files_in(self._manifests_of(snapshot, metadata), metadata, known)
                    yield Compaction.between(before, after)

    def _manifests_of(self, snapshot: Any, metadata: Any) -> dict[str, list[Entry]]:
        """Return the live entries of a snapshot's manifests, by recorded path. Only new manifests are fetched."""
        if snapshot is None:
            return {}
        list_path = self._locate(snapshot.manifest_list, metadata)
        manifests = manifests_in(self.content_of(list_path))
        new = [manifest for manifest in manifests if manifest.manifest_path not in self._manifests]
        paths = [self._locate(manifest.manifest_path, metadata) for manifest in new]
        for manifest, content in zip(new, self.store.map(self.content_of, paths), strict=True):
            self._manifests[manifest.manifest_path] = entries_in(manifest, content)
        return {manifest.manifest_path: self._manifests[manifest.manifest_path] for manifest in manifests}

    def _files_in(self, manifests: Mapping[str, list[Entry]], metadata: Any, known: LiveFiles) -> LiveFiles:
        """Return the data files in the entries of some manifests, each with the delete files that apply to it.

        The values of those in `known` are not worked out again.
        """
        entries = [entry for of_manifest in manifests.values() for entry in of_manifest]
        specs = metadata.specs()
        index = DeleteIndex(entries, specs)
        fields = {field.field_id: field for field in metadata.schema().fields}
        bounded = unmistakable([field.name for field in fields.values()])
        types = {column.field_id: column.type for column in _columns_of(metadata)}
        files: LiveFiles = {}
        for entry in entries:
            file = entry.file
            if file.content == DATA:
                rows = self._rows_of(entry, index.deletes_of(entry), metadata)
                if rows in files:
                    raise InputError(f"{self.store.label(rows.path)} is in {self.title} twice. {EXPORT}")
                files[rows] = known.get(rows) or _values_of(file, specs[file.spec_id], fields, types, bounded)
        return files

    def _rows_of(self, data: Entry, applying: Sequence[Entry], metadata: Any) -> LoggedRows:
        """Return a data file with its deletes, which name it by its recorded path wherever it lies now."""
        for entry in (data, *applying):
            self._refuse_unless_readable(entry.file)
        deletes = {
            LoggedDeletes(
                kind="iceberg vector" if entry.is_vector else "iceberg positions",
                key=data.file.file_path,
                path=self._locate(entry.file.file_path, metadata),
                span=entry.span or (),
            )
            for entry in applying
        }
        return LoggedRows(self._locate(data.file.file_path, metadata), tuple(sorted(deletes)))

    def _refuse_unless_readable(self, file: Any) -> None:
        """Raise if a file of a manifest deletes rows by their values, or is in another format than those we read."""
        if file.content == EQUALITY_DELETES:
            raise InputError(
                f"{self.label} is an Iceberg table with equality deletes, such as {storage.redact(file.file_path)}, "
                "which are not read. Compact it, as Spark's rewrite_data_files does, or export its current rows as "
                "Parquet."
            )
        if file.file_format.value not in ("PARQUET", "PUFFIN"):
            raise InputError(
                f"{self.label} is an Iceberg table with {file.file_format.value} files, such as "
                f"{storage.redact(file.file_path)}, which are not read. {EXPORT}"
            )

    def _locate(self, recorded: str, metadata: Any) -> str:
        """Return where the file with a recorded path now lies on the store."""
        return self.store.locate(recorded, self.root, metadata.location)


def _columns_of(metadata: Any) -> tuple[TableColumn, ...]:
    """Return the columns of the current schema."""
    from pyiceberg.io.pyarrow import schema_to_pyarrow

    schema, mapping = metadata.schema(), metadata.name_mapping()
    mapped_names = dict(_mapped_names(mapping.root)) if mapping else {}

    def column_of(field: pa.Field) -> TableColumn:
        field_id = field_id_of(field)
        # A file without field ids needs the table's name mapping, unless the columns have never changed.
        own_name = (field.name,) if not mapping and len(metadata.schemas) == 1 else ()
        return TableColumn(
            field.name,
            field.type,
            field_id=field_id,
            stored_names=mapped_names.get(field_id, own_name),
            heeds_case=bool(mapping),
            default=schema.find_field(field_id).initial_default,
            children=tuple(map(column_of, inner_fields(field.type))),
        )

    fields: Any = schema_to_pyarrow(schema)
    return tuple(map(column_of, fields))


def _mapped_names(mapped: Sequence[Any]) -> Iterator[tuple[int | None, tuple[str, ...]]]:
    """Yield the id and the names of each field of a name mapping, and of the fields nested in it.

    A name mapping says what files without field ids may call each column. A name that was used again stays with its
    first field, as in `pyiceberg`.
    """
    taken: set[str] = set()
    for field in mapped:
        yield field.field_id, tuple(name for name in field.names if name not in taken)
        taken.update(field.names)
        yield from _mapped_names(field.fields)


def _values_of(
    file: Any, spec: Any, fields: Mapping[int, Any], types: Mapping[Any, pa.DataType], bounded: set[str]
) -> LoggedValues:
    """Return what a manifest says of a data file. `fields` and `types` are of the current columns, by field id.

    `spec` says how the file was partitioned. Each partition is a transform of one column: "identity" is its value
    itself, "void" is always null, and the others derive a value, such as the day of a time. Only the columns
    with the names `bounded` get ranges.
    """
    partitions: dict[str, str] = {}
    typed: dict[str, pa.Scalar] = {}
    constants: dict[int, Any] = {}
    column_names = {field.name for field in fields.values()}
    for position, partition in enumerate(spec.fields):
        value = file.partition[position]
        column = fields.get(partition.source_id)  # None if it has been dropped
        transform = str(partition.transform)
        if transform == "identity":
            constants[partition.source_id] = value
        if column is None or transform == "void":
            continue
        text = "" if value is None else partition.transform.to_human_string(column.field_type, value)
        if transform == "identity" and str(column.field_type) in _PARTITION_TYPES:
            partitions[column.name] = text
            typed[column.name] = pa.scalar(value, types[column.field_id])
        elif transform != "identity" and partition.name not in column_names:
            partitions[partition.name] = text
    ranges = _ranges_of(file, [field for field in fields.values() if field.name in bounded])
    return LoggedValues(partitions, ranges, constants, typed)


def _ranges_of(file: Any, fields: Iterable[Any]) -> Ranges:
    """Return the bounds of a data file's integers, dates and times that have no nulls.

    Other bounds cannot be trusted: those of text are cut short, and those of floats leave out NaN.
    """
    ranges = {}
    for field in fields:
        if (file.null_value_counts or {}).get(field.field_id) == 0:
            least = _decoded_bound((file.lower_bounds or {}).get(field.field_id), str(field.field_type))
            greatest = _decoded_bound((file.upper_bounds or {}).get(field.field_id), str(field.field_type))
            if least is not None and greatest is not None:
                ranges[field.name] = (least, greatest)
    return ranges


def _decoded_bound(encoded: bytes | None, kind: str) -> int | date | None:
    """Decode a bound of a column whose type is now `kind`, or return None if it is missing or of no use.

    The bound has the width of the type that the column had when the file was written, which may have been narrower.
    """
    if not encoded:
        return None
    number = int.from_bytes(encoded, "little", signed=True)
    with suppress(OverflowError):  # Python's dates end in the year 9999.
        if kind == "date":
            return date(1970, 1, 1) + timedelta(days=number)
        if kind in ("timestamp", "timestamptz") and len(encoded) == 8:
            zone = UTC if kind == "timestamptz" else None
            return datetime(1970, 1, 1, tzinfo=zone) + timedelta(microseconds=number)
    return number if kind in ("int", "long") else None
