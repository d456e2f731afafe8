"""The positions of the rows that a Delta or Iceberg table has deleted from a file, decoded where the file is read.

A table leaves its data files as they are, and keeps the positions of deleted rows apart. Delta keeps them in a
deletion vector. Iceberg keeps them in a Parquet file of positions, or as deletion vectors in a Puffin file. In both
formats a vector is a magic number and then a 64-bit Roaring bitmap, which `pyroaring` decodes.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.read.files.file import Deletes, File
from dupin_ray.read.files.lakes.delta import from_z85

CACHED_FILES = 8  # Decoded deletes are kept, since several splits, and several data files, may need the same.

_FRAME_BYTES = 8  # In a file, a vector has its length before it, and a checksum after it.
_VECTOR_MAGIC = bytes.fromhex("d1d33964")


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
    """Return the positions that one Delta vector deletes. It is in a file of vectors, or in the log itself."""
    descriptor = json.loads(deletes.key)
    size = descriptor["sizeInBytes"]
    if deletes.file:
        offset = descriptor.get("offset") or 1  # The file begins with a byte for the version of its format.
        vector = _read_vector(deletes.file, offset, size + _FRAME_BYTES)
    else:
        vector = from_z85(descriptor["pathOrInlineDv"])[:size]
    positions = _positions_in(vector, expected=descriptor["cardinality"])
    if (positions >= rows_in_file).any():
        raise ValueError(f"the vector deletes a row beyond the file's {rows_in_file}")
    return positions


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

    `pyiceberg` would read a whole Puffin file, and check nothing.
    """
    return _positions_in(_read_vector(file, *span))


def _read_vector(file: File, offset: int, length: int) -> bytes:
    """Read a vector from a file, where its own length comes before it and its CRC-32 after it. Check both."""
    framed = file.read(offset, length)
    file.check()
    size, vector, checksum = framed[:4], framed[4:-4], framed[-4:]
    if int.from_bytes(size, "big") != len(vector):
        raise ValueError(f"there is no deletion vector at offset {offset}")
    if int.from_bytes(checksum, "big") != zlib.crc32(vector):
        raise ValueError("the deletion vector fails its checksum")
    return vector


def _positions_in(vector: bytes, expected: int | None = None) -> I64:
    """Return the positions in a vector of either format. `expected` is how many the table's log says there are."""
    from pyroaring import BitMap64

    if not vector.startswith(_VECTOR_MAGIC):
        raise ValueError("the deletion vector is not a portable Roaring bitmap")
    bitmap = BitMap64.deserialize(vector.removeprefix(_VECTOR_MAGIC))
    if expected is not None and len(bitmap) != expected:
        raise ValueError(f"the vector deletes {len(bitmap)} rows, where the log says {expected}")
    return np.asarray(bitmap.to_array(), np.int64)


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
