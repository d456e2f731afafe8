"""A result's tables as Parquet, and columns as text. Arrow's larger modules are imported only when needed."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import offsets_of, starts_of, to_arrow
from dupin_ray.base.record import Ring
from dupin_ray.base.scratch import ScratchFile

_COMPANIONS = b"dupin-ray.files"  # The key in a Parquet footer under which the files of its result are listed.

# rings.parquet always has all of these, so that the runs of a schedule can be read as one table.
RING_COLUMNS = {
    "ring": pa.int32(),
    "case": pa.string(),
    "opened": pa.string(),
    "change": pa.string(),
    "reason": pa.string(),
    "explanation": pa.string(),
    "size": pa.int64(),
    "components": pa.int64(),
    "known": pa.int64(),
    "rows": pa.int64(),
    "amount": pa.float64(),
    "currency": pa.string(),
    "first": pa.string(),
    "last": pa.string(),
    "remark": pa.string(),
    "surprise": pa.float64(),
    "edges": pa.int64(),
    "expected_edges": pa.float64(),
    "density": pa.float64(),
    "upper_bound": pa.float64(),
    "converged": pa.bool_(),
    "rounds": pa.int64(),
    "trims": pa.int64(),
    "passes": pa.int64(),
    "verdict": pa.string(),
}


def of_rings(rings: Sequence[Ring]) -> pa.Table:
    """Return the table of rings.parquet, which has a row for each ring."""
    columns = [_arrow_array([getattr(ring, name) for ring in rings], kind) for name, kind in RING_COLUMNS.items()]
    return pa.Table.from_batches([pa.RecordBatch.from_arrays(columns, list(RING_COLUMNS))])


def _arrow_array(values: list[Any], kind: pa.DataType) -> pa.Array:
    """Return what `pa.array(values, kind)` does, for the types in RING_COLUMNS. None becomes null.

    `pa.array` itself would import pandas if it is installed, which takes longer than a small run.
    """
    is_valid = np.array([value is not None for value in values], bool)
    _, validity = to_arrow(is_valid).buffers()
    if kind == pa.string():
        texts = [(value or "").encode(errors="replace") for value in values]
        offsets = starts_of(np.array([len(text) for text in texts], np.int64)).astype(np.int32)
        buffers = [pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    else:
        dtypes = {pa.bool_(): bool, pa.int32(): np.int32, pa.int64(): np.int64, pa.float64(): np.float64}
        numbers = np.array([value or 0 for value in values], dtypes[kind])
        _, data = to_arrow(numbers).buffers()
        buffers = [data]
    return pa.Array.from_buffers(kind, len(values), [validity, *buffers])


def to_parquet(table: pa.Table, companions: Sequence[str]) -> ScratchFile:
    """Return `table` as a Parquet file.

    Its footer lists `companions`, the names of the files written with it, which tells those from the user's own.
    """
    import pyarrow.parquet as pq

    content = ScratchFile()
    with pq.ParquetWriter(content, table.schema) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_COMPANIONS: " ".join(companions)})
    return content


def from_parquet(content: ScratchFile) -> pa.Table:
    """Read a whole Parquet file into memory, without the metadata of its footer."""
    import pyarrow.parquet as pq

    whole = pa.BufferReader(content.read_all())
    return pq.ParquetFile(whole).read().replace_schema_metadata()


def written_with(data: bytes) -> list[str]:
    """Return the names that `to_parquet` listed in the footer of the file `data`, or none if it is any other file."""
    import pyarrow.parquet as pq

    try:
        footer = pq.read_metadata(pa.BufferReader(data)).metadata or {}
    except (pa.ArrowException, OSError):
        return []
    return list(footer.get(_COMPANIONS, b"").decode().split())


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Turn a column of any type into text: bytes in hexadecimal after `0x`, a UUID as usual, and a list as JSON."""
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_dictionary(kind):
        return as_text(column.cast(kind.value_type))
    if isinstance(kind, pa.BaseExtensionType):
        text = as_text(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type))
        if kind.extension_name == "arrow.uuid":  # Its 32 digits lose the `0x` and gain their hyphens.
            return pc.replace_substring_regex(text, "^0x(.{8})(.{4})(.{4})(.{4})", r"\1-\2-\3-\4-")
        return text
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind):
        digits = pa.chunked_array([_hex(chunk) for chunk in column.cast(pa.large_binary()).chunks], pa.large_string())
        return pc.binary_replace_slice(digits, start=0, stop=0, replacement="0x")
    try:
        return column.cast(pa.large_string())
    except pa.ArrowNotImplementedError:  # Arrow cannot spell lists, structs, maps and intervals.
        texts = [None if value is None else _as_json(value) for value in column.to_pylist()]
        return pa.chunked_array([texts], pa.large_string())


def _as_json(value: object) -> str:
    """Return `value` as JSON. Bytes in it become hexadecimal, and other types that JSON lacks become text."""

    def spell(inner: object) -> str:
        return f"0x{inner.hex()}" if isinstance(inner, bytes) else str(inner)

    return json.dumps(value, ensure_ascii=False, default=spell)


def _hex(values: pa.Array) -> pa.Array:
    """Turn a large binary array into text with two hexadecimal digits for each byte. Nulls stay null."""
    validity = values.is_valid().buffers()[1]
    offsets = 2 * offsets_of(values)
    digits = memoryview(values.buffers()[2] or b"").hex().encode()
    return pa.Array.from_buffers(
        pa.large_string(), len(values), [validity, pa.py_buffer(offsets), pa.py_buffer(digits)]
    )
