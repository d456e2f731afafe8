"""What the log of a table says: its live files, by their paths below it, and the range of their columns' values."""

from __future__ import annotations

import importlib
import io
import json
import re
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from dupin_ray.base.errors import InputError

Ranges = dict[str, tuple[Any, Any]]  # the least and greatest value of the columns that have no nulls
Live = dict[str, Ranges]

_EXPORT = "Export its current rows as Parquet, or pass them as an Arrow table"
_HARMLESS = {"deletionVectors", "columnMapping", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "typeWidening"}


@dataclass(frozen=True)
class Folder:
    """The folder of a table. Its log is read through these functions, so no library needs the credentials."""

    label: str
    list: Callable[[str], list[str]]  # the paths of the files under a subfolder
    read: Callable[[str], bytes]


def delta(folder: Folder, _: str | None) -> Live:
    deltalake = _extra("deltalake", "delta", f"{folder.label} is a Delta table")
    paths = [path for path in folder.list("_delta_log") if not path.endswith(".crc")]
    first = json.loads(folder.read(last))["version"] if (last := "_delta_log/_last_checkpoint") in paths else 0
    with tempfile.TemporaryDirectory() as copy:
        for path in paths:
            if not (version := re.match(r"_delta_log/(\d{20})\.", path)) or int(version[1]) >= first:
                Path(copy, path).parent.mkdir(parents=True, exist_ok=True)
                Path(copy, path).write_bytes(folder.read(path))
        table = deltalake.DeltaTable(copy)
        features = set(table.protocol().reader_features or ())
        unread = sorted(name for name in features - _HARMLESS if not name.startswith("variant"))
        if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            unread.append("column mapping")
        if "deletionVectors" in features and _has_deletion_vectors(table):
            unread.append("deletion vectors")
        if unread:
            raise InputError(
                f"{folder.label} is a Delta table with {' and '.join(unread)}, which are not read. {_EXPORT}."
            )
        added = pa.table(table.get_add_actions(flatten=True))
    timed = [
        f.name[4:] for f in added.schema if f.name.startswith("min.") and f"max.{f.name[4:]}" in added.schema.names
    ]
    return {
        unquote(row["path"]): {c: (row[f"min.{c}"], row[f"max.{c}"]) for c in timed if row.get(f"null_count.{c}") == 0}
        for row in added.to_pylist()
    }


def _has_deletion_vectors(table: Any) -> bool:
    try:
        return bool(pa.table(table.deletion_vectors()).num_rows)
    except Exception:  # the vectors are beside the data, and only the log was copied
        return True


def iceberg(folder: Folder, named: str | None) -> Live:
    _extra("pyiceberg", "iceberg", f"{folder.label} is an Iceberg table")
    from pyiceberg.conversions import from_bytes
    from pyiceberg.serializers import Compressor, FromByteStream
    from pyiceberg.utils.datetime import days_to_date, micros_to_timestamp

    path = named or _newest_metadata(folder)
    content: Any = io.BytesIO(folder.read(path))
    table = FromByteStream.table_metadata(content, compression=Compressor.get_compressor(path))

    def below(url: str) -> str:
        return re.sub(r"^\w+:/*|^/", "", url).removeprefix(re.sub(r"^\w+:/*|^/|/$", "", table.location) + "/")

    files: Any = SimpleNamespace(
        new_input=lambda url: SimpleNamespace(location=url, open=lambda **_: io.BytesIO(folder.read(below(url))))
    )
    snapshot = table.current_snapshot()
    manifests = snapshot.manifests(files) if snapshot else []
    live = [entry.data_file for manifest in manifests for entry in manifest.fetch_manifest_entry(files)]
    if any(file.content != 0 for file in live):
        raise InputError(
            f"{folder.label} is an Iceberg table with delete files or deletion vectors, which are not read. {_EXPORT}."
        )
    # Files name their columns as they were called when they were written.
    history = {
        (i, name)
        for schema in table.schemas
        for name in schema.column_names
        for i in [schema.find_field(name).field_id]
    }
    if not len(history) == len(dict(history)) == len({name for _, name in history}):
        raise InputError(f"{folder.label} is an Iceberg table with renamed columns, which are not read. {_EXPORT}.")
    units: dict[str, Any] = {"date": days_to_date, "int": int, "long": int}
    units |= dict.fromkeys(("timestamp", "timestamptz"), micros_to_timestamp)

    def ranges(file: Any) -> Ranges:
        found = {}
        column: Any
        for column in table.schema().fields:
            i, kind = column.field_id, column.field_type
            bounds: list[Any] = [(side or {}).get(i) for side in (file.lower_bounds, file.upper_bounds)]
            if str(kind) in units and all(bounds) and (file.null_value_counts or {}).get(i) == 0:
                least, most = (units[str(kind)](from_bytes(kind, bound)) for bound in bounds)
                found[column.name] = (least, most)
        return found

    return {below(file.file_path): ranges(file) for file in live}


def _newest_metadata(folder: Folder) -> str:
    paths = folder.list("metadata")
    versions = {path: int(m[1]) for path in paths if (m := re.match(r"metadata/v?(\d+)\b.*metadata\.json", path))}
    hint = folder.read("metadata/version-hint.text").strip() if "metadata/version-hint.text" in paths else b""
    version = int(hint) if hint.isdigit() else max(versions.values(), default=0)
    if len(newest := [path for path in versions if versions[path] == version]) != 1:
        raise InputError(
            f"{folder.label} is an Iceberg table with {len(newest)} metadata files of version {version}. "
            "Name the metadata.json that its catalog points to."
        )
    return newest[0]


def spark(folder: Folder, _: str | None) -> Live:
    paths = folder.list("_spark_metadata")
    batches = sorted((int(m[1]), path) for path in paths if (m := re.fullmatch(r".*/(\d+)(\.compact)?", path)))
    first = max((number for number, path in batches if path.endswith("compact")), default=0)
    lines = (line for number, path in batches if number >= first for line in folder.read(path).splitlines()[1:])
    actions = {unquote(entry["path"]): entry.get("action") for entry in map(json.loads, filter(None, lines))}
    return _by_name(path for path, action in actions.items() if action != "delete")


def redshift(manifest: bytes) -> Live:
    return _by_name(entry["url"] for entry in json.loads(manifest)["entries"])


def hudi(folder: Folder, _: str | None) -> Live:
    raise InputError(f"{folder.label} is a Hudi table, whose folder also holds old versions of rows. {_EXPORT}.")


def _by_name(urls: Iterable[str]) -> Live:
    """These logs hold whole URLs, and the folder may have been copied since: keep the partitions and the name."""
    return {re.sub(r"^.*?/((?:[^/]*=[^/]*/)*[^/]*)$", r"\1", url): {} for url in urls}


def _extra(package: str, extra: str, what: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(
            f"{what}, which needs the {extra} extra. Run `pip install {package}`, or `pip install '.[{extra}]'` in "
            "the checkout."
        ) from None
