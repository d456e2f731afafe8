"""Small operations on whole Arrow columns, which the readers share."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Mask, to_arrow
from dupin_ray.read.table import values


def nulled(column: pa.Array, missing: Mask | None) -> pa.Array:
    """The column with a null wherever `missing` is true."""
    if missing is None or not missing.any():
        return column
    rows = np.arange(len(column))
    validity = to_arrow(~missing).buffers()[1]
    return column.take(pa.Array.from_buffers(pa.int64(), len(rows), [validity, pa.py_buffer(rows)]))


def is_null(column: pa.Array) -> Mask:
    """Which values are null."""
    missing = values.nulls(column)
    return np.zeros(len(column), np.bool_) if missing is None else missing


def is_true(flags: pa.Array) -> Mask:
    """Which values of a boolean column are true. A null is not."""
    if not len(flags) or pa.types.is_null(flags.type):
        return np.zeros(len(flags), np.bool_)
    bits = np.unpackbits(np.frombuffer(flags.buffers()[1], np.uint8), bitorder="little")
    return bits[flags.offset : flags.offset + len(flags)].view(np.bool_) & ~is_null(flags)


def texts(items: list[str]) -> pa.Array:
    """A column of text. Unlike `pa.array`, this does not import pandas."""
    return values.strings([item.encode(errors="surrogatepass") for item in items])
