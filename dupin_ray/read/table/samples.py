"""Rows of a few columns as text, for the checks that give warnings: all those of a small source, and else a sample."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from dupin_ray.base.errors import InputError
from dupin_ray.read.table import values
from dupin_ray.read.table.source import SURVEY_ROWS, Column, Request, Source

# Reading the rows will say what is wrong with a source, so a sample need not.
_FAULTS = (InputError, pa.ArrowException, OSError, EOFError, ValueError)


@dataclass(frozen=True)
class Sampled:
    """Some rows of a source."""

    rows: list[tuple[str, ...]]  # A missing value is "".
    is_whole: bool


def sampled(source: Source, columns: Sequence[Column], most_bytes: int) -> Sampled:
    """The values of `columns`, which may be partitions. The source is read whole if that takes at most `most_bytes`."""
    stored = [column for column in dict.fromkeys(columns) if isinstance(column, int)]
    found = _whole(source, stored, most_bytes) if stored else {}
    is_whole = found is not None
    if found is None:
        found = {column: _first_and_last(source, column) for column in stored}
    count = max(map(len, found.values()), default=1)
    filled = []
    for column in columns:
        known = [source.partitions[column]] * count if isinstance(column, str) else found[column]
        filled.append([*known, *[""] * (count - len(known))])
    return Sampled(list(zip(*filled, strict=True)), is_whole)


def _whole(source: Source, columns: Sequence[int], most_bytes: int) -> dict[int, Sequence[str]] | None:
    with suppress(*_FAULTS):
        slots = {f"sample:{column}": column for column in columns}
        parts = source.parts(Request(slots))
        if sum(part.size for part in parts) <= most_bytes:
            blocks = [block.columns for part in parts for block in part.blocks()]
            return {
                column: [value for block in blocks for value in _spelled(block[slot])] for slot, column in slots.items()
            }
    return None


def _first_and_last(source: Source, column: int) -> Sequence[str]:
    if not pa.types.is_temporal(source.type_of(column)):
        return source.survey(column)
    with suppress(*_FAULTS):
        return _spelled(source.first(column)[:SURVEY_ROWS])
    return []


def _spelled(column: pa.Array) -> list[str]:
    """The values as text. Typed times are only compared with each other here, so their ticks will do."""
    column = values.plain(column)
    if pa.types.is_temporal(column.type):
        column = column.view(pa.int64() if column.type.bit_width == 64 else pa.int32())
    if values.is_text(column.type) and not column.null_count:  # This is the usual case, and several times faster.
        return [text.strip(values.BLANKS) for text in column.to_pylist()]
    return values.spelled(column)
