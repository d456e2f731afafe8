"""A result's tables as CSV that is safe to open in a spreadsheet: no cell of the input's text runs as a formula."""

import re

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import offsets_of
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.show.tables import as_text

BATCH_ROWS = 1 << 16  # This many transactions are read at a time.
_WRITE_ROWS = 1 << 13  # Arrow turns this many into text at a time.

# A spreadsheet runs a cell that starts with a tab, a line end or an operator, in ASCII or full width. An apostrophe in
# front prevents that. A cell that has apostrophes there already gets one more, so taking one off always gives it back.
_OPERATOR = "[\t\r\n]|\\s*[=+@\uff1d\uff0b\uff0d\uff20]"
# A minus sign is harmless in a plain negative number. Among ids that is an integer; a refund may have decimals.
_FORMULA_IN_ID = rf"^'*(?:{_OPERATOR}|\s*-(?:[0-9]*[^0-9]|$))"
_FORMULA_IN_CELL = rf"^'*(?:{_OPERATOR}|\s*-(?:[0-9.,]*[^0-9.,]|[.,]*$))"

# For each byte, whether a cell that starts with it can match. In UTF-8, the full-width operators start with 0xEF.
_MAY_START_FORMULA = np.zeros(256, bool)
_MAY_START_FORMULA[list(b"'\t\r\n\f =+-@\xef")] = True


def members_csv(members: pa.Table) -> ScratchFile:
    """Return the content of members.csv. `--names` may have added columns of any name and type."""
    import pyarrow.csv

    for place, name in enumerate(members.column_names):
        formula = _FORMULA_IN_ID if name in ("id", "column") else _FORMULA_IN_CELL
        members = members.set_column(place, name, _without_formulas(members[name], formula))
    header = ",".join(name if re.fullmatch(r"\w+", name) else _heading(name) for name in members.column_names)
    content = ScratchFile(f"{header}\n".encode())
    pyarrow.csv.write_csv(members, content, pyarrow.csv.WriteOptions(include_header=False))
    return content


def transactions_csv(parquet: ScratchFile) -> ScratchFile:
    """Convert the content of transactions.parquet to CSV, a batch at a time. The column names are made safe too."""
    import pyarrow.csv
    import pyarrow.parquet as pq

    file = pq.ParquetFile(parquet.reader(), pre_buffer=False)
    names = file.schema_arrow.names
    header = ",".join(map(_heading, names))
    content = ScratchFile(f"{header}\n".encode())
    for batch in file.iter_batches(BATCH_ROWS, use_threads=False):
        columns = [_without_formulas(pa.chunked_array([column]), _FORMULA_IN_CELL) for column in batch.columns]
        table = pa.Table.from_arrays(columns, names)
        pyarrow.csv.write_csv(table, content, pyarrow.csv.WriteOptions(include_header=False, batch_size=_WRITE_ROWS))
    return content


def _heading(name: str) -> str:
    """Make a column's name safe, put it in quotes, and double those inside it, as CSV does."""
    cell = re.sub(_FORMULA_IN_CELL, r"'\g<0>", name)
    return '"' + cell.replace('"', '""') + '"'


def _without_formulas(column: pa.ChunkedArray, formula: str) -> pa.ChunkedArray:
    """Return a column that Arrow can write as CSV, with an apostrophe before each cell that matches `formula`.

    Numbers, booleans and times stay as they are. Any other type becomes text.
    """
    if pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type):
        return column
    import pyarrow.compute as pc

    text = as_text(column)
    if any(_may_hold_formula(chunk) for chunk in text.chunks):
        return pc.replace_substring_regex(text, formula, r"'\0")
    return text


def _may_hold_formula(text: pa.Array) -> bool:
    """Whether any cell starts with a byte that a formula can. This spares most columns the far slower pattern."""
    offsets = offsets_of(text)
    starts = offsets[:-1][offsets[:-1] < offsets[1:]]  # An empty cell has no first byte.
    data = np.frombuffer(text.buffers()[2] or b"", np.uint8)
    return bool(_MAY_START_FORMULA[data[starts]].any())
