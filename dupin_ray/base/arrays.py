"""Short names for the types of NumPy arrays, conversions to and from Arrow, and helpers for cutting arrays up.

The conversions work on the buffers. Arrow's own `pa.array` and `Array.to_numpy` import pandas when it is installed,
which takes longer than a whole small run.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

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
Columns = TypeVar("Columns", bound=tuple[Any, ...])


def to_arrow(values: Array) -> pa.Array:
    """Return numbers or booleans as an Arrow array without nulls. Contiguous numbers are not copied."""
    if values.dtype == np.bool_:
        bits = np.packbits(values, bitorder="little")
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, pa.py_buffer(bits)])
    values = np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def to_numpy(values: pa.Array, dtype: npt.DTypeLike) -> Array:
    """View an Arrow array of fixed-width values without nulls as `dtype`."""
    if not len(values):
        return np.empty(0, dtype)
    data = values.buffers()[1]  # The first buffer says which values are null.
    return np.frombuffer(data, dtype, values.offset + len(values))[values.offset :]


def offsets_of(column: pa.Array) -> Array:
    """View the n + 1 offsets of a text or binary array: value i is the bytes offsets[i]:offsets[i + 1] of its data."""
    if not len(column):
        return np.zeros(1, np.int64)
    dtype = np.int64 if column.type in (pa.large_string(), pa.large_binary()) else np.int32
    offsets = column.buffers()[1]
    return np.frombuffer(offsets, dtype, column.offset + len(column) + 1)[column.offset :]


def ids_as_bytes(ids: pa.Array) -> pa.Array:
    """Ids of any plain type as bytes, so that the integer 7 and the text `7` are equal, as they are in a graph."""
    return (ids.cast(pa.large_string()) if pa.types.is_integer(ids.type) else ids).cast(pa.large_binary())


def starts_of(lengths: Array) -> I64:
    """Return where each of n pieces starts when they lie one after another, and then their total: n + 1 values."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=starts[1:])
    return starts


def concatenated(parts: Sequence[Columns]) -> Columns:
    """Join named tuples of arrays, field by field. A field that is None in the first stays None."""
    joined = (None if arrays[0] is None else np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    kind: Any = type(parts[0])
    return kind._make(joined)


def places_in_groups(groups: Array) -> I64:
    """For each of some sorted values, how many equal ones come before it."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def pieces(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of `size` items. The last may be shorter."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
