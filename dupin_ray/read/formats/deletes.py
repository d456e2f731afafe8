"""The positions of the rows that a Delta or Iceberg table has deleted from a file, decoded where the file is read.

A table leaves its data files as they are, and keeps the positions of deleted rows apart. Delta keeps them in a
*deletion vector*, which is a bitmap. Iceberg keeps them in a Parquet file of positions, or as vectors in a Puffin file.
"""

from __future__ import annotations

import json
import tempfile
import uuid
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
                for vector in _in_puffin_file(deletes.file):
                    if vector.referenced_data_file == deletes.key:
                        positions.append(vector.to_vector().to_numpy())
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
def _in_puffin_file(file: File) -> list[Any]:
    """Return the deletion vectors in a Puffin file, as `pyiceberg` decodes them. Each names its data file."""
    from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
    from pyiceberg.table.puffin import PuffinFile

    return deletion_vectors_from_puffin_file(PuffinFile(_content_of(file)))


def _content_of(file: File) -> bytes:
    """Read a whole file, and raise if it has changed since it was listed."""
    content = file.read(0, file.size)
    file.check()
    return content
