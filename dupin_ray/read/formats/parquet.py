"""Parquet. A part is a run of row groups, and groups that the window or --where rules out are in none."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dupin_ray.base.arrays import I64, starts_of
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import PIECE_BYTES, Stream
from dupin_ray.read.formats.picking import RowCursor, remembering
from dupin_ray.read.table import times, values
from dupin_ray.read.table.bounds import Bounds, Moment, float_bounds
from dupin_ray.read.table.columns import taken
from dupin_ray.read.table.source import BATCH_ROWS, SURVEY_ROWS, Block, Part, Request, Role, Source, counting_from

SPLIT_ROWS = 1 << 20
MAX_SPLITS = 512  # of one file, since each split reads the footer again
CODED_BYTES = 4  # a value of text that is written out takes more, with its length
FOOTER_BYTES = 1 << 16  # the least that Arrow reads at the end of a file
CODED_ROLES = ("source", "target", "where")  # whose readers work on a dictionary, and not on every row
_TICKS = {"milli": 10**3, "micro": 10**6, "nano": 10**9}


@dataclass(kw_only=True)
class Parquet(Source):
    """A Parquet file."""

    stream: Stream
    fields: Sequence[tuple[values.Path, pa.DataType]]
    metadata: pq.FileMetaData

    def type_of(self, column: int) -> pa.DataType:
        return self.fields[column][1]

    def first(self, column: int) -> pa.Array:
        path = self.address(column)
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

    def own_columns(self) -> Sequence[int]:
        return [i for i, (path, _) in enumerate(self.fields) if len(path) == 1]

    def address(self, column: int) -> values.Path:
        path, _ = self.fields[column]
        return path

    def parts(self, request: Request) -> Sequence[Part]:
        paths = {role: self.address(column) for role, column in request.columns.items()}
        leaves = self._leaves_of(paths)
        may_be_coded = [
            role
            for role in leaves
            if role.partition(":")[0] in CODED_ROLES and len(paths[role]) == 1 and self.has_text(request.columns[role])
        ]
        most_rows = max(SPLIT_ROWS, (self.count or 0) // (MAX_SPLITS if self.stream.seekable else 1))
        end = self.stream.file.size
        footer = (end - max(self.metadata.serialized_size + 8, FOOTER_BYTES), end)
        parts: list[RowGroups] = []
        rows_before = 0
        for index in range(self.metadata.num_row_groups):
            group = self.metadata.row_group(index)
            chunks = {role: group.column(leaf) for role, leaf in leaves.items()}
            if group.num_rows and self._may_be_wanted(chunks, request):
                distinct = {leaves[role]: chunk for role, chunk in chunks.items()}.values()
                part = RowGroups(
                    stream=self.stream,
                    paths=paths,
                    groups=range(index, index + 1),
                    first=rows_before,
                    rows=group.num_rows,
                    size=sum(max(chunk.total_uncompressed_size, 8 * group.num_rows) for chunk in distinct),
                    footer=footer,
                    chunks=tuple(map(_range_of, distinct)),
                    coded=tuple(role for role in may_be_coded if _is_coded(chunks[role])),
                )
                if parts and parts[-1].groups.stop == index and parts[-1].rows + part.rows <= most_rows:
                    part = parts.pop().joined(part)
                parts.append(part)
            rows_before += group.num_rows
        return parts

    def _leaves_of(self, paths: Mapping[Role, values.Path]) -> dict[Role, int]:
        """The number by which each row group knows a column. A struct or a list has none."""
        leaves = self._leaves()
        names = {role: ".".join(path) for role, path in paths.items()}
        for name in names.values():
            if leaves.count(name) > 1:
                raise InputError(f"{self.label} has several columns called {name!r}. Rename one of them.")
        return {role: leaves.index(name) for role, name in names.items() if name in leaves}

    def _may_be_wanted(self, chunks: Mapping[Role, Any], request: Request) -> bool:
        """Whether the statistics of a row group's columns allow a row that the window and --where keep."""
        if request.window and "time" in chunks and not _may_overlap(chunks["time"], request.window):
            return False
        if request.where is None:
            return True
        read_by_where = [role for role in chunks if role.startswith("where:")]
        found = {role: _bounds_of(chunks[role], self.type_of(request.columns[role])) for role in read_by_where}
        return request.where.may_match({role: bounds for role, bounds in found.items() if bounds})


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
    """Whether a column chunk is so small for its rows that it must be dictionary codes throughout.

    A writer gives up a dictionary that grows large. To read such a chunk as a dictionary, Arrow would hash the rest.
    """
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
    paths: Mapping[Role, values.Path]
    groups: range
    first: int  # the number of rows before them
    rows: int
    size: int
    footer: tuple[int, int]  # where in the file it starts and stops
    chunks: tuple[tuple[int, int], ...]  # likewise for each requested column of each group
    coded: tuple[Role, ...]  # the columns that are read as dictionaries

    @property
    def ranges(self) -> Iterable[tuple[int, int]]:
        return (self.footer, *self.chunks) if self.stream.seekable else [(0, self.stream.file.size)]

    def joined(self, after: RowGroups) -> RowGroups:
        """These groups and those that follow them."""
        return replace(
            self,
            groups=range(self.groups.start, after.groups.stop),
            rows=self.rows + after.rows,
            size=self.size + after.size,
            chunks=self.chunks + after.chunks,
            coded=tuple(role for role in self.coded if role in after.coded),
        )

    def blocks(self) -> Iterator[Block]:
        done = 0
        with self.stream.open() as handle:
            coded = [self.paths[role][0] for role in self.coded]
            file = _open(handle, buffer_size=PIECE_BYTES, page_checksum_verification=True, read_dictionary=coded)
            names = list(dict.fromkeys(map(".".join, self.paths.values())))
            rest = _UnrequestedColumns(file, self.groups, requested=names)
            for batch in file.iter_batches(BATCH_ROWS, list(self.groups), names, use_threads=False):
                columns = {
                    role: batch[path[0]] if role in self.coded else _column(batch, path)
                    for role, path in self.paths.items()
                }
                yield Block(columns, counting_from(self.first + done), others=partial(rest.others, batch, done))
                done += batch.num_rows
        if done != self.rows:
            raise self.stream.file.corrupt(f"its footer promises {self.rows} rows where there are {done}")


class _UnrequestedColumns:
    """The other columns of some row groups. A group is decoded only as far as the last row that is asked of it."""

    def __init__(self, file: pq.ParquetFile, groups: range, requested: Sequence[str]) -> None:
        self._file, self._groups, self._requested = file, groups, requested
        self._cursors: dict[int, RowCursor] = {}  # that of the latest group, by its place in `groups`
        self._take = remembering(self._read)

    def others(self, batch: pa.RecordBatch, first: int, indices: I64, paths: Sequence[Any]) -> list[pa.Array]:
        """`Block.others` for a batch of the requested columns, which has `first` rows of these groups before it."""
        found = []
        for name, *inside in paths:
            if name in self._requested:
                found.append(taken(values.leaf(batch[name], inside), indices))
            else:
                found.append(values.leaf(self._take(first + indices)[name], inside).combine_chunks())
        return found

    def _read(self, rows: I64) -> pa.Table:
        starts = starts_of(np.array([self._file.metadata.row_group(group).num_rows for group in self._groups]))
        places = np.searchsorted(starts, rows, side="right") - 1  # of each row's group
        return pa.concat_tables(
            self._cursor(place).take(rows[places == place] - starts[place]) for place in np.unique(places).tolist()
        )

    def _cursor(self, place: int) -> RowCursor:
        if place not in self._cursors:
            names = [name for name in self._file.schema_arrow.names if name not in self._requested]
            if len(set(names)) < len(names):
                twice = next(name for name in names if names.count(name) > 1)
                raise pa.ArrowInvalid(f"it has several columns called {twice!r}")
            batches = self._file.iter_batches(BATCH_ROWS, [self._groups[place]], names, use_threads=False)
            self._cursors = {place: RowCursor(pa.Table.from_batches([batch]) for batch in batches)}
        return self._cursors[place]


def _bounds_of(chunk: Any, kind: pa.DataType) -> Bounds | None:
    """What the statistics of a column chunk say of its values, whose type in Arrow is `kind`."""
    statistics = chunk.statistics
    if statistics is None:
        return None
    if statistics.has_null_count and statistics.null_count == chunk.num_values:
        return Bounds(None, None, has_nulls=True)
    if not statistics.has_min_max:
        return None
    has_nulls = not statistics.has_null_count or statistics.null_count > 0
    if span := _time_span(statistics):
        earliest, latest = span
        return Bounds(Moment(earliest), Moment(latest), has_nulls)
    kind = values.plain_type(kind)
    if pa.types.is_float32(kind) or pa.types.is_float64(kind):
        return float_bounds(statistics.min, statistics.max, has_nulls)
    if values.is_text(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
        with suppress(UnicodeDecodeError):  # a writer may cut long text in the middle of a character
            if not isinstance(statistics.min, bytes):
                return Bounds(statistics.min, statistics.max, has_nulls)
    return None


def _time_span(statistics: Any) -> tuple[int, int] | None:
    """The least and the greatest value in microseconds, if the column has the type of a time or of a date."""
    least, most, kind = statistics.min_raw, statistics.max_raw, statistics.logical_type
    if kind.type == "TIMESTAMP":
        per_second = next(ticks for unit, ticks in _TICKS.items() if unit in kind.to_json())
        return least * 10**6 // per_second, most * 10**6 // per_second
    return (least * times.DAY, most * times.DAY) if kind.type == "DATE" else None


def _may_overlap(chunk: Any, window: times.Window) -> bool:
    """Whether the statistics of a column chunk allow a time inside the window, or a missing time."""
    statistics = chunk.statistics
    if statistics is None or not statistics.has_min_max or statistics.null_count:
        return True
    least, most, kind = statistics.min_raw, statistics.max_raw, statistics.logical_type.type
    span = _time_span(statistics)
    if kind == "STRING":
        span = Bounds(least.decode(errors="replace"), most.decode(errors="replace")).as_times()
    elif kind in ("NONE", "INT") and type(least) in (int, float) and 0 <= most < 2**63 and times.same_unit(least, most):
        earliest, latest = times.from_numbers(np.array([least, most]), window.calendar).tolist()
        span = None if times.NO_TIME in (earliest, latest) else (earliest, latest)
    return span is None or window.overlaps(*span)
