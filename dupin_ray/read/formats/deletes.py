"""The positions of the rows that a Delta or Iceberg table has deleted from a file, decoded where the file is read.

A table leaves its data files as they are, and keeps the positions of deleted rows apart. Delta keeps them in a
*deletion vector*, which is a bitmap. Iceberg keeps them in a Parquet file of positions, or as vectors in a Puffin file.
"""

from __future__ import annotations

import json
import struct
import tempfile
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.read.files.file import Deletes, File

CACHED_FILES = 8  # Decoded deletes are kept, since several splits, and several data files, may need the same.

_FRAME_BYTES = 8  # A Delta vector has its length before it, and a checksum after it.
_VECTOR_MAGIC = bytes.fromhex("d1d33964")
_VECTOR_HEAD = struct.Struct("<4sQ")  # that magic number, and how many bitmaps follow


def deleted_positions(all_deletes: Sequence[Deletes], data_label: str, rows_in_file: int) -> I64:
    """Return the positions of a data file's deleted rows, counted from 0 and sorted. One may occur twice.

    `rows_in_file` includes the deleted rows, and `data_label` names the data file in messages.
    """
    no_rows = np.empty(0, np.int64)
    positions = [no_rows]
    for deletes in all_deletes:
        with _explained(deletes, data_label):
            if deletes.file is None or deletes.kind == "delta vector":
                positions.append(_in_delta_vector(deletes, rows_in_file))
            elif deletes.kind == "iceberg positions":
                positions.append(_in_position_file(deletes.file).get(deletes.key, no_rows))
            else:
                positions += [_in_iceberg_vector(deletes.file, span) for span in _spans_of(deletes.file, deletes)]
    return np.sort(np.concatenate(positions))


@contextmanager
def _explained(deletes: Deletes, data_label: str) -> Iterator[None]:
    """Return a context that turns whatever a library raises in decoding `deletes` into one message."""
    try:
        with deletes.file.guarded() if deletes.file else nullcontext():
            yield
    except (DupinError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"{data_label} has deleted rows, and a worker lacks {error.name} to read them. Install the delta and "
            "iceberg extras on every node."
        ) from None
    except Exception as error:  # Each library has errors of its own.
        place = deletes.file.label if deletes.file else "its table's log"
        detail = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(
            f"The deleted rows of {data_label}, in {place}, cannot be read: {detail}. Copy it again."
        ) from None


@lru_cache(CACHED_FILES)
def _in_delta_vector(deletes: Deletes, rows_in_file: int) -> I64:
    """Return the positions that one Delta vector deletes.

    `deltalake` decodes the vectors only of a whole table. So it is given a local one, with this vector and no data.
    """
    from deltalake import DeltaTable

    vector = {name: value for name, value in json.loads(deletes.key).items() if value is not None}
    with tempfile.TemporaryDirectory() as folder:
        if deletes.file:
            framed = deletes.file.read(vector.get("offset", 1), vector["sizeInBytes"] + _FRAME_BYTES)
            deletes.file.check()
            # A file of vectors begins with a byte for the version of its format, so the vector is at offset 1. The
            # storage type "u" names the file by a UUID in the Z85 encoding, where twenty zeros are the nil UUID.
            Path(folder, f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(b"\x01" + framed)
            vector |= {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1}
        Path(folder, "_delta_log").mkdir()
        Path(folder, "_delta_log", f"{0:020}.json").write_text(_commit_with(vector, rows_in_file))
        masks = pa.table(DeltaTable(folder).deletion_vectors())["selection_vector"]
    is_kept = masks.combine_chunks().flatten().to_numpy(zero_copy_only=False)
    positions = np.flatnonzero(~is_kept)
    if len(positions) != vector["cardinality"]:
        raise ValueError(f"the vector deletes {len(positions)} rows, where the log says {vector['cardinality']}")
    return positions


def _commit_with(vector: Mapping[str, Any], rows_in_file: int) -> str:
    """Return the first commit of a Delta table whose one file has `rows_in_file` rows and this deletion vector."""
    features = ["deletionVectors"]
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features, "writerFeatures": features}
    schema = {"type": "struct", "fields": [{"name": "any", "type": "long", "nullable": True, "metadata": {}}]}
    metadata = {
        "id": "vector",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps(schema),
        "partitionColumns": [],
        "configuration": {},
    }
    add = {
        "path": "rows.parquet",
        "partitionValues": {},
        "size": 1,
        "modificationTime": 0,
        "dataChange": True,
        "stats": json.dumps({"numRecords": rows_in_file}),
        "deletionVector": vector,
    }
    return "\n".join(map(json.dumps, [{"protocol": protocol}, {"metaData": metadata}, {"add": add}]))


@lru_cache(CACHED_FILES)
def _in_position_file(file: File) -> dict[str, I64]:
    """Return the positions in one of Iceberg's delete files, by the recorded path of the data file."""
    import pyarrow.parquet as pq

    rows = pq.ParquetFile(pa.BufferReader(_content_of(file)), read_dictionary=["file_path"]).read(["file_path", "pos"])
    paths = rows["file_path"].unify_dictionaries().combine_chunks()
    # Each distinct path has a code. Sort the positions by that code, and cut them where it changes.
    codes = paths.indices.to_numpy()
    by_code = rows["pos"].to_numpy()[np.argsort(codes, kind="stable")]
    stops = np.cumsum(np.bincount(codes, minlength=len(paths.dictionary)))
    positions_by_path = np.split(by_code, stops)[:-1]  # The piece after the last stop is empty.
    return dict(zip(paths.dictionary.to_pylist(), positions_by_path, strict=True))


@lru_cache(CACHED_FILES)
def _in_iceberg_vector(file: File, span: tuple[int, ...]) -> I64:
    """Return the positions in the Iceberg vector that has this offset and length in a file.

    The vector is its length, a magic number, some bitmaps and a CRC-32. Each bitmap has the low 32 bits of some
    positions, after the high ones that they share. `pyiceberg` would read a whole Puffin file, and check nothing.
    """
    from pyroaring import BitMap

    framed = file.read(*span)
    file.check()
    length, body, checksum = framed[:4], framed[4:-4], framed[-4:]
    if int.from_bytes(length, "big") != len(body) or not body.startswith(_VECTOR_MAGIC):
        raise ValueError(f"there is no deletion vector at offset {span[0]}")
    if int.from_bytes(checksum, "big") != zlib.crc32(body):
        raise ValueError("the deletion vector fails its checksum")
    _magic, bitmap_count = _VECTOR_HEAD.unpack_from(body)
    rest = body[_VECTOR_HEAD.size :]
    positions = [np.empty(0, np.int64)]
    for _ in range(bitmap_count):
        high = int.from_bytes(rest[:4], "little")
        bitmap = BitMap.deserialize(rest[4:])
        positions.append(np.asarray(bitmap.to_array(), np.int64) + (high << 32))
        rest = rest[4 + len(bitmap.serialize()) :]
    return np.concatenate(positions)


def _spans_of(file: File, deletes: Deletes) -> list[tuple[int, ...]]:
    """Return where a data file's Iceberg vector is. If the manifest does not say, the Puffin file's footer does."""
    return [deletes.span] if deletes.span else _spans_in_footer(file).get(deletes.key, [])


@lru_cache(CACHED_FILES)
def _spans_in_footer(file: File) -> dict[str, list[tuple[int, ...]]]:
    """Return the offset and the length of each vector in a Puffin file, by the recorded path of its data file."""
    from pyiceberg.table.puffin import PuffinFile

    spans: dict[str, list[tuple[int, ...]]] = {}
    for blob in PuffinFile(_content_of(file)).footer.blobs:
        spans.setdefault(blob.properties["referenced-data-file"], []).append((blob.offset, blob.length))
    return spans


def _content_of(file: File) -> bytes:
    """Read a whole file, and raise if it has changed since it was listed."""
    content = file.read(0, file.size)
    file.check()
    return content
