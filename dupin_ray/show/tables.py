"""A result's tables as Parquet and as CSV. Arrow's larger modules are imported only when a table is written."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

_MARK = b"dupin-ray.files"

# What a spreadsheet would run: an operator first, in ASCII or full width, unless the cell is just a negative integer.
# Apostrophes ahead of one are matched too, so that taking one off always gives the id back.
_FORMULA = r"^'*(?:[\t\r\n]|\s*[=+@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]|\s*-(?:[0-9]*[^0-9]|$))"


def to_parquet(table: pa.Table, companions: Sequence[str]) -> bytes:
    """The table unaltered. Its footer names the files written with it, which tells them from the user's own."""
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_MARK: " ".join(companions)})
    return bytes(sink.getvalue())


def from_parquet(data: bytes) -> pa.Table:
    import pyarrow.parquet as pq

    return pq.ParquetFile(pa.BufferReader(data)).read().replace_schema_metadata()


def written_with(data: bytes) -> list[str]:
    """The files that were written together with this Parquet file, or none if it is not ours."""
    import pyarrow.parquet as pq

    try:
        footer = pq.read_metadata(pa.BufferReader(data)).metadata or {}
    except (pa.ArrowException, OSError):
        return []
    return list(footer.get(_MARK, b"").decode().split())


def to_csv(members: pa.Table) -> bytes:
    """The members for a spreadsheet: an id that it would run as a formula gets an apostrophe in front."""
    import pyarrow.csv

    ids = members["id"]
    if not pa.types.is_integer(ids.type):
        import pyarrow.compute as pc

        safe = pc.replace_substring_regex(as_text(ids), _FORMULA, r"'\0")
        members = members.set_column(members.schema.get_field_index("id"), "id", safe)
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(members, sink, pyarrow.csv.WriteOptions(quoting_header="none"))
    return bytes(sink.getvalue())


def as_text(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Ids of any type as they are shown: bytes in hexadecimal after `0x`, and a UUID in its usual form."""
    import pyarrow.compute as pc

    kind = ids.type
    if pa.types.is_dictionary(kind):
        return as_text(ids.cast(kind.value_type))
    if isinstance(kind, pa.BaseExtensionType):
        text = as_text(pa.chunked_array([chunk.storage for chunk in ids.chunks], kind.storage_type))
        if kind.extension_name == "arrow.uuid":
            return pc.replace_substring_regex(text, "^0x(.{8})(.{4})(.{4})(.{4})", r"\1-\2-\3-\4-")
        return text
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind):
        digits = pa.chunked_array([_hex(chunk) for chunk in ids.cast(pa.large_binary()).chunks], pa.large_string())
        return pc.binary_replace_slice(digits, 0, 0, "0x")
    return ids.cast(pa.large_string())


def _hex(ids: pa.Array) -> pa.Array:
    _, offsets, data = ids.buffers()
    ends = 2 * np.frombuffer(offsets, np.int64)[ids.offset : ids.offset + len(ids) + 1]
    digits = memoryview(data or b"").hex().encode()
    return pa.Array.from_buffers(pa.large_string(), len(ids), [None, pa.py_buffer(ends), pa.py_buffer(digits)])
