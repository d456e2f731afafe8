"""Names for the array types, and views between NumPy and Arrow."""

from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa

Array = npt.NDArray[Any]
Mask = npt.NDArray[np.bool_]
U8 = npt.NDArray[np.uint8]
U16 = npt.NDArray[np.uint16]
U32 = npt.NDArray[np.uint32]
U64 = npt.NDArray[np.uint64]
I32 = npt.NDArray[np.int32]
I64 = npt.NDArray[np.int64]
F32 = npt.NDArray[np.float32]
F64 = npt.NDArray[np.float64]


# pa.array and to_numpy import pandas when it is installed, which takes longer than a whole small run.
def to_arrow(values: Array) -> pa.Array:
    """View numbers as an Arrow array."""
    if values.dtype == np.bool_:
        return pa.Array.from_buffers(
            pa.bool_(), len(values), [None, pa.py_buffer(np.packbits(values, bitorder="little"))]
        )
    values = np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def to_numpy(values: pa.Array, dtype: npt.DTypeLike) -> Array:
    """View an Arrow array of fixed-width values without nulls as `dtype`."""
    if not len(values):
        return np.empty(0, dtype)
    return np.frombuffer(values.buffers()[1], dtype, values.offset + len(values))[values.offset :]


def offsets_of(column: pa.Array) -> Array:
    """View where each value of a text or binary array starts in its data, and last where they all end."""
    if not len(column):
        return np.zeros(1, np.int64)
    dtype = np.int64 if column.type in (pa.large_string(), pa.large_binary()) else np.int32
    return np.frombuffer(column.buffers()[1], dtype, column.offset + len(column) + 1)[column.offset :]


def starts_of(lengths: Array) -> I64:
    """Where each of a row of pieces starts, and last where they all end."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=starts[1:])
    return starts


def pieces(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
