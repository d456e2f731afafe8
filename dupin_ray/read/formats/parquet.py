"""Parquet. A part is a run of row groups, and groups outside the time window are in none."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import PIECE_BYTES, Stream
from dupin_ray.read.table import times, values
from dupin_ray.read.table.source import BATCH_ROWS, Block, Part, Request, Role, Source, counting_from

SPLIT_ROWS = 1 << 20
MAX_SPLITS = 512  # of one file, since each split reads the footer again


@dataclass(kw_only=True)
class Parquet(Source):
    """A Parquet file."""

    stream: Stream
    schema: pa.Schema
    metadata: pq.FileMetaData

    def type_of(self, column: int) -> pa.DataType:
        return self.schema.field(column).type

    def parts(self, request: Request) -> Sequence[Part]:
        names = {role: self.schema.names[column] for role, column in request.columns.items()}
        for name in names.values():
            if self.schema.names.count(name) > 1:
                raise InputError(f"{self.label} has several columns called {name!r}. Rename one of them.")
        paths = [self.metadata.schema.column(i).path for i in range(self.metadata.num_columns)]
        leaves = {role: paths.index(name) for role, name in names.items() if name in paths}
        most = max(SPLIT_ROWS, self.metadata.num_rows // MAX_SPLITS) if self.stream.seekable else self.metadata.num_rows
        parts: list[RowGroups] = []
        first = 0
        for index in range(self.metadata.num_row_groups):
            group = self.metadata.row_group(index)
            skipped = (
                request.window and "time" in leaves and not _may_overlap(group.column(leaves["time"]), request.window)
            )
            if group.num_rows and not skipped:
                size = sum(max(group.column(i).total_uncompressed_size, 8 * group.num_rows) for i in leaves.values())
                part = RowGroups(self.stream, names, range(index, index + 1), first, group.num_rows, size)
                if parts and parts[-1].groups.stop == index and parts[-1].rows + part.rows <= most:
                    part = parts.pop().joined(part)
                parts.append(part)
            first += group.num_rows
        return parts


def open_parquet(stream: Stream) -> Source:
    """Read the footer."""
    with stream.open() as handle:
        file = pq.ParquetFile(handle)
        schema, metadata = file.schema_arrow, file.metadata
    names = list(schema.names)
    while names and names[-1].startswith("__index_level_"):  # what pandas adds
        names.pop()
    width = len(names) if metadata.num_rows else 0
    return Parquet(label=stream.file.label, names=names, width=width, stream=stream, schema=schema, metadata=metadata)


@dataclass(frozen=True)
class RowGroups:
    """Some neighbouring row groups."""

    stream: Stream
    names: Mapping[Role, str]
    groups: range
    first: int  # the number of rows before them
    rows: int
    size: int

    def joined(self, after: RowGroups) -> RowGroups:
        """These groups and those that follow them."""
        groups = range(self.groups.start, after.groups.stop)
        return RowGroups(self.stream, self.names, groups, self.first, self.rows + after.rows, self.size + after.size)

    def blocks(self) -> Iterator[Block]:
        at = self.first
        with self.stream.open() as handle:
            file = pq.ParquetFile(handle, buffer_size=PIECE_BYTES, pre_buffer=False, page_checksum_verification=True)
            names = list(dict.fromkeys(self.names.values()))
            for batch in file.iter_batches(BATCH_ROWS, list(self.groups), names, use_threads=False):
                yield Block({role: values.plain(batch[name]) for role, name in self.names.items()}, counting_from(at))
                at += batch.num_rows
        if at != self.first + self.rows:
            raise self.stream.file.corrupt(f"its footer promises {self.rows} rows where there are {at - self.first}")


def _may_overlap(chunk: Any, window: times.Window) -> bool:
    """Whether the statistics of a column chunk allow a time inside the window, or a missing time."""
    statistics = chunk.statistics
    if statistics is None or not statistics.has_min_max or statistics.null_count:
        return True
    least, most, kind = statistics.min_raw, statistics.max_raw, statistics.logical_type
    if kind.type == "TIMESTAMP":
        rate = next(
            rate for unit, rate in (("milli", 10**3), ("micro", 10**6), ("nano", 10**9)) if unit in kind.to_json()
        )
        return window.overlaps(least * 10**6 // rate, most * 10**6 // rate)
    if kind.type == "DATE":
        return window.overlaps(least * times.DAY, most * times.DAY)
    if kind.type == "STRING" and all(re.match(rb"\d{4}-\d\d-\d\d", text) for text in (least, most)):
        # Text is ordered by its local date, which a zone moves by less than a day.
        earliest, latest = (times.parse_time(text[:10].decode()) for text in (least, most))
        return times.NO_TIME in (earliest, latest) or window.overlaps(earliest - times.DAY, latest + 2 * times.DAY)
    if (
        kind.type in ("NONE", "INT")
        and type(least) in (int, float)
        and 0 <= most < 2**63
        and times.same_unit(least, most)
    ):
        earliest, latest = times.from_numbers(np.array([least, most]), window.calendar).tolist()
        return times.NO_TIME in (earliest, latest) or window.overlaps(earliest, latest)
    return True
