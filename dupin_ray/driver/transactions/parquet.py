"""The content of transactions.parquet, written a batch at a time from the spool, which holds the rings' rows."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from dupin_ray.base.arrays import to_arrow
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.read.parsing.columns import texts
from dupin_ray.show import tables
from dupin_ray.worker.transactions.membership import DIRECTIONS


def as_parquet(spool: Spool, input_schema: pa.Schema, *, with_direction: bool) -> ScratchFile:
    """A temporary Parquet file with the column `ring`, the input's columns, and if it is asked for `direction`.

    A column of a type that Parquet lacks, such as an interval, becomes text.
    """
    names = ["ring", *_names_without_ring(input_schema.names)]
    kinds = [pa.int32(), *(kind if _parquet_has(kind) else pa.large_string() for kind in input_schema.types)]
    if with_direction:
        names.append(_free_name("direction", names))
        kinds.append(pa.string())
    directions = texts(list(DIRECTIONS)).cast(pa.string())
    schema = pa.schema(zip(names, kinds, strict=True))
    content = ScratchFile()
    with pq.ParquetWriter(content, schema) as writer:
        for edges, rows in spool.by_ring():
            table = rows.add_column(0, "ring", to_arrow(edges["ring"] + 1))
            if with_direction:
                table = table.append_column("direction", directions.take(to_arrow(edges["direction"])))
            columns = [
                column if column.type == kind else tables.as_text(column)
                for column, kind in zip(table.columns, kinds, strict=True)
            ]
            writer.write_table(pa.Table.from_arrays(columns, schema=schema))
    return content


def _parquet_has(kind: pa.DataType) -> bool:
    """Whether Parquet can store a column of this type."""
    try:
        pq.ParquetWriter(pa.BufferOutputStream(), pa.schema([("column", kind)])).close()
    except pa.ArrowNotImplementedError:
        return False
    return True


def _free_name(name: str, taken: Sequence[str]) -> str:
    """`name`, or if the input has it `ring_` and that name, and so on. Letter case is ignored."""
    while name in {other.casefold() for other in taken}:
        name = f"ring_{name}"
    return name


def _names_without_ring(names: Sequence[str]) -> list[str]:
    """The input's column names, changed to leave the name `ring` free.

    `ring` becomes `input_ring`. If the input has that name too, it becomes `input_input_ring`, and so on.
    Letter case is ignored, as SQL ignores it.
    """
    present = {name.casefold() for name in names}
    displaced = set()
    name = "ring"
    while name in present:
        displaced.add(name)
        name = f"input_{name}"
    return [f"input_{name}" if name.casefold() in displaced else name for name in names]
