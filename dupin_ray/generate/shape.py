"""A test graph, as files that are yet to be written."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import pyarrow as pa

GROUP_ROWS = 1 << 20  # the most rows in a row group of Parquet


@dataclass(frozen=True)
class Shape:
    """What a generator returns. Its functions may be called on any thread, and again after a failed write."""

    files: Mapping[str, Callable[[], Iterable[pa.Table]]]  # by path in the folder, what makes the file's tables
    schema: pa.Schema
    dictionaries: list[str] | bool  # the columns for which Parquet tries dictionary encoding, or True for all
    truth: pa.Table  # the members of the planted rings
