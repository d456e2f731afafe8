"""Delta and Iceberg tables for tests: what the libraries cannot write is written here, as the specifications say."""

import base64
import json
import struct
import uuid
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable
from pyiceberg import manifest as manifests
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.table.snapshots import Operation, Snapshot, Summary
from pyiceberg.table.update import AddSnapshotUpdate, SetSnapshotRefUpdate
from pyiceberg.typedef import Record
from pyroaring import BitMap

from support.s3_server import KEY, REGION, SECRET

WITH_VECTORS = {"delta.enableDeletionVectors": "true"}
WITH_MAPPING = {"delta.columnMapping.mode": "name"}

_BASE85_TO_Z85 = bytes.maketrans(
    b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
    b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
)


def delta_settings(endpoint):
    login = {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_REGION": REGION}
    return login | {"AWS_ENDPOINT_URL": endpoint.url, "AWS_ALLOW_HTTP": "true"}


def catalog_at(warehouse, endpoint=None):
    """A catalog with the namespace `db`, whose tables lie in a local folder or at a URL of `endpoint`."""
    settings = {"warehouse": warehouse.as_uri() if isinstance(warehouse, Path) else warehouse}
    if endpoint:
        settings |= {"s3.endpoint": endpoint.url, "s3.region": REGION, "py-io-impl": "pyiceberg.io.fsspec.FsspecFileIO"}
        settings |= {"s3.access-key-id": KEY, "s3.secret-access-key": SECRET}
    catalog = SqlCatalog("lake", uri="sqlite:///:memory:", **settings)
    catalog.create_namespace("db")
    return catalog


def commit_delta(folder, *actions):
    version = max(int(path.stem) for path in folder.glob("_delta_log/" + "?" * 20 + ".json")) + 1
    (folder / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def delta_actions(folder, kind):
    """The actions of one kind in the commits of a table, the oldest first."""
    lines = [line for path in sorted(folder.glob("_delta_log/*.json")) for line in path.read_text().splitlines()]
    return [action[kind] for action in map(json.loads, lines) if kind in action]


def _bitmap(positions):
    """The 64-bit roaring bitmap that both formats use, after its magic number."""
    return struct.pack("<IQI", 1681511377, 1, 0) + BitMap(positions).serialize()


def _framed(bitmap):
    return struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))


def _z85(content):
    return base64.b85encode(content, pad=True).translate(_BASE85_TO_Z85).decode()


def delete_by_vector(folder, path, positions, storage="u"):
    """Give a live file a deletion vector in place of any that it has. Return the vector's file, if it has one."""
    live = pa.table(DeltaTable(folder).get_add_actions(flatten=False)).to_pylist()
    (old_vector,) = (action.get("deletion_vector") for action in live if action["path"] == path)
    added = [action for action in delta_actions(folder, "add") if action["path"] == path][-1]
    bitmap, name = _bitmap(positions), uuid.uuid4()
    vector = {"storageType": storage, "sizeInBytes": len(bitmap), "cardinality": len(positions)}
    file = None
    if storage == "i":
        vector["pathOrInlineDv"] = _z85(bitmap)
    else:
        file = folder / "ab" / f"deletion_vector_{name}.bin"
        file.parent.mkdir(exist_ok=True)
        another = _framed(_bitmap([0]))  # One file may hold the vectors of several data files.
        file.write_bytes(b"\x01" + another + _framed(bitmap))
        vector["offset"] = 1 + len(another)
        vector["pathOrInlineDv"] = "ab" + _z85(name.bytes) if storage == "u" else file.as_uri()
    removed = {"path": path, "dataChange": True, "deletionTimestamp": 0, "deletionVector": old_vector}
    commit_delta(folder, {"remove": removed}, {"add": added | {"deletionVector": vector, "dataChange": True}})
    return file


class _DeleteManifestWriter(manifests.ManifestWriterV2):
    def content(self):
        return manifests.ManifestContent.DELETES

    @property
    def _meta(self):
        return super()._meta | {"content": "deletes"}

    def _with_partition(self, format_version):
        return super()._with_partition(3)  # Only format 3 has the fields that locate a vector.


def commit_iceberg(table, file, operation=Operation.DELETE, keep=True, more=(), sequence_of_rows=None):
    """Commit a snapshot that adds one file, beside those that the table has or, without `keep`, in their place.

    `more` are further delete files. A compaction gives its file the `sequence_of_rows` of the snapshot that it read.
    """
    parent, snapshot_id = table.current_snapshot(), table.metadata.new_snapshot_id()
    sequence, folder = table.metadata.next_sequence_number(), f"{table.location()}/metadata"
    writer_class = manifests.ManifestWriterV2 if file.content == 0 else _DeleteManifestWriter
    output = table.io.new_output(f"{folder}/{uuid.uuid4()}-m0.avro")
    with writer_class(table.specs()[file.spec_id], table.schema(), output, snapshot_id, "deflate") as writer:
        for one in (file, *more):
            numbers = {"snapshot_id": snapshot_id, "sequence_number": sequence_of_rows}
            writer.add_entry(manifests.ManifestEntry.from_args(status=1, data_file=one, **numbers))
    listed = [writer.to_manifest_file(), *(parent.manifests(table.io) if keep else [])]
    output = table.io.new_output(f"{folder}/snap-{snapshot_id}.avro")
    with manifests.write_manifest_list(2, output, snapshot_id, parent.snapshot_id, sequence, "deflate") as writer:
        writer.add_manifests(listed)
    totals = dict.fromkeys(("data-files", "delete-files", "records", "files-size"), "0")
    totals |= dict.fromkeys(("position-deletes", "equality-deletes"), "0")
    snapshot = Snapshot(
        snapshot_id=snapshot_id,
        parent_snapshot_id=parent.snapshot_id,
        sequence_number=sequence,
        manifest_list=output.location,
        summary=Summary(operation, **{f"total-{name}": count for name, count in totals.items()}),
        schema_id=table.schema().schema_id,
    )
    head = SetSnapshotRefUpdate(ref_name="main", type="branch", snapshot_id=snapshot_id)
    table._do_commit((AddSnapshotUpdate(snapshot=snapshot), head), ())


def put_file(table, content, kind, file_format="PARQUET", beside=None, **fields):
    """Store bytes or a table in the table's folder, and describe them. `beside` is a file of the same partition."""
    if isinstance(content, pa.Table):
        pq.write_table(content, sink := pa.BufferOutputStream())
        content = sink.getvalue().to_pybytes()
    path = f"{table.location()}/data/{uuid.uuid4()}.{file_format.lower()}"
    with table.io.new_output(path).create() as stream:
        stream.write(content)
    file = manifests.DataFile.from_args(
        2 if kind == 0 else 3,
        content=manifests.DataFileContent(kind),
        file_path=path,
        file_format=manifests.FileFormat(file_format),
        partition=beside.partition if beside else Record(),
        record_count=1,
        file_size_in_bytes=len(content),
        **fields,
    )
    file.spec_id = beside.spec_id if beside else 0
    return file


def data_files(table):
    return [task.file for task in table.scan().plan_files()]


def delete_by_position(table, positions_by_file, as_vectors=False):
    """Delete rows of some data files of one partition, by one delete file or one Puffin file of vectors."""
    beside = next(iter(positions_by_file))
    if as_vectors:
        content, blobs = b"PFA1", []
        for file, positions in positions_by_file.items():
            blob = _framed(_bitmap(positions))
            properties = {"referenced-data-file": file.file_path, "cardinality": str(len(positions))}
            place = {"offset": len(content), "length": len(blob), "properties": properties}
            blobs.append({"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "sequence-number": -1} | place)
            content += blob
        footer = json.dumps({"blobs": blobs}).encode()
        content += b"PFA1" + footer + struct.pack("<I", len(footer)) + bytes(4) + b"PFA1"
        delete_file = put_file(table, content, kind=1, file_format="PUFFIN", beside=beside)
    else:
        rows = [{"file_path": file.file_path, "pos": pos} for file, some in positions_by_file.items() for pos in some]
        delete_file = put_file(table, pa.Table.from_pylist(rows), kind=1, beside=beside)
    commit_iceberg(table, delete_file)
    return delete_file


def delete_by_located_vectors(table, positions_by_file):
    """Delete rows as format 3 does, by one entry for each vector. Return their file, which has no Puffin footer."""
    blobs = {file: _framed(_bitmap(positions)) for file, positions in positions_by_file.items()}
    entries, offset = [], 0
    for file, blob in blobs.items():
        place = {"referenced_data_file": file.file_path, "content_offset": offset, "content_size_in_bytes": len(blob)}
        entries.append(put_file(table, b"".join(blobs.values()), 1, "PUFFIN", beside=file, **place))
        entries[-1][1] = entries[0].file_path
        offset += len(blob)
    commit_iceberg(table, entries[0], more=entries[1:])
    return Path(entries[0].file_path.removeprefix("file://"))


def as_format_3(table, new_fields=None):
    """Raise a local table to format 3, which pyiceberg cannot write, and return it as its catalog then loads it.

    `new_fields` has the fields to add, by the name of the struct that gets them, or by "" for the table itself.
    """
    path = Path(table.metadata_location.removeprefix("file://"))
    metadata = json.loads(path.read_text()) | {"format-version": 3, "next-row-id": 0, "last-column-id": 999}
    schema = json.loads(table.schema().model_dump_json()) | {"schema-id": 99}
    structs = {"": schema} | {field["name"]: field["type"] for field in schema["fields"]}
    for name, fields in (new_fields or {}).items():
        structs[name]["fields"] += fields
    path.write_text(json.dumps(metadata | {"schemas": [*metadata["schemas"], schema], "current-schema-id": 99}))
    return table.catalog.load_table(table.name())


def compact_iceberg(table):
    """Rewrite an unpartitioned table as one file, as Spark's rewrite_data_files does."""
    rows = table.scan().to_arrow().cast(table.schema().as_arrow())
    commit_iceberg(table, put_file(table, rows, kind=0), Operation.REPLACE, keep=False)
