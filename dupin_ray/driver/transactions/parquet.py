"""The content of transactions.parquet, written from the spool a batch at a time."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from dupin_ray.base.scratch import ScratchFile
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.show import tables


def as_parquet(spool: Spool, input_schema: pa.Schema) -> ScratchFile:
    """`ring`, and then the input's columns. One of a type that Parquet lacks, such as an interval, becomes text."""
    names = ["ring", *_beside_ring(input_schema.names)]
    kinds = [pa.int32(), *(kind if _parquet_has(kind) else pa.large_string() for kind in input_schema.types)]
    schema = pa.schema(zip(names, kinds, strict=True))
    content = ScratchFile()
    with pq.ParquetWriter(content, schema) as writer:
        for table in spool.by_ring():
            columns = [
                column if column.type == kind else tables.as_text(column)
                for column, kind in zip(table.columns, kinds, strict=True)
            ]
            writer.write_table(pa.Table.from_arrays(columns, schema=schema))
    return content


def _parquet_has(kind: pa.DataType) -> bool:
    try:
        pq.ParquetWriter(pa.BufferOutputStream(), pa.schema([("column", kind)])).close()
    except pa.ArrowNotImplementedError:
        return False
    return True


def _beside_ring(names: Sequence[str]) -> list[str]:
    """The input's column names, with `ring` as `input_ring`. If that is taken, it moves on to `input_input_ring`.

    Letter case is ignored, as SQL ignores it.
    """
    present = {name.casefold() for name in names}
    displaced, name = set(), "ring"
    while name in present:
        displaced.add(name)
        name = f"input_{name}"
    return [f"input_{name}" if name.casefold() in displaced else name for name in names]
