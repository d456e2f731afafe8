"""A test graph, as files that are yet to be written."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import pyarrow as pa

GROUP_ROWS = 1 << 20


@dataclass(frozen=True)
class Shape:
    files: Mapping[str, Callable[[], Iterable[pa.Table]]]  # by path, what makes the file's row groups
    schema: pa.Schema
    dictionaries: list[str] | bool  # the columns for which Parquet tries one
    truth: pa.Table  # the members of the planted rings
