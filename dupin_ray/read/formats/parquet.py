"""Parquet. A part is a run of row groups, and groups outside the time window are in none."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import PIECE_BYTES, Stream
from dupin_ray.read.table import times, values
from dupin_ray.read.table.source import BATCH_ROWS, SURVEY_ROWS, Block, Part, Request, Role, Source, counting_from

SPLIT_ROWS = 1 << 20
MAX_SPLITS = 512  # of one file, since each split reads the footer again
CODED_BYTES = 4  # a value of text that is written out takes more, with its length
FOOTER_BYTES = 1 << 16  # the least that Arrow reads at the end of a file


@dataclass(kw_only=True)
class Parquet(Source):
    """A Parquet file."""

    stream: Stream
    fields: Sequence[tuple[values.Path, pa.DataType]]
    metadata: pq.FileMetaData

    def type_of(self, column: int) -> pa.DataType:
        return self.fields[column][1]

    def first(self, column: int) -> pa.Array:
        path = self.fields[column][0]
        with self.stream.open() as handle:
            file = _open(handle, metadata=self.metadata, buffer_size=1 << 16)
            batches = file.iter_batches(SURVEY_ROWS, columns=[".".join(path)], use_threads=False)
            return next((_column(batch, path) for batch in batches), pa.nulls(0))

    def greatest(self, column: int) -> float:
        leaf = self._leaves().index(self.name(column))
        found = [self.metadata.row_group(i).column(leaf).statistics for i in range(self.metadata.num_row_groups)]
        return max(one.max if one and one.has_min_max else math.inf for one in found)

    def _leaves(self) -> list[str]:
        return [self.metadata.schema.column(i).path for i in range(self.metadata.num_columns)]

    def parts(self, request: Request) -> Sequence[Part]:
        names, paths = {role: self.fields[column][0] for role, column in request.columns.items()}, self._leaves()
        for name in map(".".join, names.values()):
            if paths.count(name) > 1:
                raise InputError(f"{self.label} has several columns called {name!r}. Rename one of them.")
        leaves = {role: paths.index(name) for role, path in names.items() if (name := ".".join(path)) in paths}
        most = max(SPLIT_ROWS, (self.count or 0) // (MAX_SPLITS if self.stream.seekable else 1))
        ends = (role for role in leaves if role in ("source", "target") and len(names[role]) == 1)
        spelled = [role for role in ends if values.is_text(values.plain_type(self.type_of(request.columns[role])))]
        parts: list[RowGroups] = []
        first, end = 0, self.stream.file.size
        footer = (end - max(self.metadata.serialized_size + 8, FOOTER_BYTES), end)
        for index in range(self.metadata.num_row_groups):
            group = self.metadata.row_group(index)
            skipped = (
                request.window and "time" in leaves and not _may_overlap(group.column(leaves["time"]), request.window)
            )
            if group.num_rows and not skipped:
                size = sum(max(group.column(i).total_uncompressed_size, 8 * group.num_rows) for i in leaves.values())
                coded = tuple(role for role in spelled if _is_coded(group.column(leaves[role])))
                chunks = (footer, *(_range_of(group.column(i)) for i in leaves.values()))
                part = RowGroups(
                    self.stream, names, range(index, index + 1), first, group.num_rows, size, chunks, coded
                )
                if parts and parts[-1].groups.stop == index and parts[-1].rows + part.rows <= most:
                    part = parts.pop().joined(part)
                parts.append(part)
            first += group.num_rows
        return parts


def open_parquet(stream: Stream) -> Source:
    """Read the footer."""
    with stream.open() as handle:
        try:
            file = _open(handle)
        except pa.ArrowNotImplementedError as error:
            raise InputError(
                f"{stream.file.label} has a column that Arrow cannot read, such as a 128-bit integer: {error}. "
                "Write it as text or as a decimal, or pass the frame itself in Python."
            ) from None
        schema, metadata = file.schema_arrow, file.metadata
    # pandas adds a frame's unnamed index. Two levels of it are the ends of a grouped frame.
    index = [field for field in schema if field.name.startswith("__index_level_")]
    fields = values.columns_of([*(index if len(index) > 1 else ()), *(field for field in schema if field not in index)])
    count = sum(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))  # some writers give no total
    names, width = [".".join(path) for path, _ in fields], len(fields) if count else 0
    return Parquet(
        label=stream.file.label, names=names, width=width, count=count, stream=stream, fields=fields, metadata=metadata
    )


def _open(handle: pa.NativeFile, **options: Any) -> pq.ParquetFile:
    # In nanoseconds, Spark's and Hive's 9999-12-31 would wrap round to 1816.
    return pq.ParquetFile(handle, pre_buffer=False, coerce_int96_timestamp_unit="us", **options)


def _is_coded(chunk: Any) -> bool:
    """Whether it is all codes. A writer gives up a dictionary that grows large, and Arrow would hash the rest."""
    return chunk.has_dictionary_page and chunk.total_uncompressed_size < CODED_BYTES * chunk.num_values


def _range_of(chunk: Any) -> tuple[int, int]:
    start = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
    return start, start + chunk.total_compressed_size


def _column(batch: pa.RecordBatch, path: values.Path) -> pa.Array:
    return values.plain(values.leaf(batch[path[0]], path[1:]))


@dataclass(frozen=True)
class RowGroups:
    """Some neighbouring row groups."""

    stream: Stream
    names: Mapping[Role, values.Path]
    groups: range
    first: int  # the number of rows before them
    rows: int
    size: int
    chunks: tuple[tuple[int, int], ...]  # where the footer is, and each column of each group
    coded: tuple[Role, ...]  # the ends that are read as dictionaries

    @property
    def ranges(self) -> Iterable[tuple[int, int]]:
        return self.chunks if self.stream.seekable else [(0, self.stream.file.size)]

    def joined(self, after: RowGroups) -> RowGroups:
        """These groups and those that follow them."""
        groups = range(self.groups.start, after.groups.stop)
        coded = tuple(role for role in self.coded if role in after.coded)
        rows, size = self.rows + after.rows, self.size + after.size
        return RowGroups(self.stream, self.names, groups, self.first, rows, size, self.chunks + after.chunks[1:], coded)

    def blocks(self) -> Iterator[Block]:
        at = self.first
        with self.stream.open() as handle:
            coded = [self.names[role][0] for role in self.coded]
            file = _open(handle, buffer_size=PIECE_BYTES, page_checksum_verification=True, read_dictionary=coded)
            names = list(dict.fromkeys(map(".".join, self.names.values())))
            for batch in file.iter_batches(BATCH_ROWS, list(self.groups), names, use_threads=False):
                columns = {role: _column(batch, path) for role, path in self.names.items() if role not in self.coded}
                yield Block({role: batch[self.names[role][0]] for role in self.coded} | columns, counting_from(at))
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
