"""Parquet. A fragment is a run of row groups, and groups that the window or --where rules out are in none.

The terms are Parquet's own. A row group has a column chunk for each leaf of the schema, and the footer says where each
chunk lies, with statistics of its values. A chunk may hold only codes into a dictionary. A `path` is a column's name,
followed by those of any struct fields that lead into it.
"""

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
from dupin_ray.base.moments import DAY
from dupin_ray.read.files.streams import PIECE_BYTES, Stream
from dupin_ray.read.formats.picking import RowCursor, remembering
from dupin_ray.read.parsing import times, values
from dupin_ray.read.parsing.columns import taken
from dupin_ray.read.table.bounds import Bounds, Moment, float_bounds
from dupin_ray.read.table.input_table import (
    BATCH_ROWS,
    FIRST_ROWS,
    Block,
    Fragment,
    InputTable,
    Request,
    Role,
    counting_from,
)

SPLIT_ROWS = 1 << 20  # Row groups are joined up to this many rows, or more in a very large file.
MAX_SPLITS = 512  # of one file, since each split reads the footer again
CODED_BYTES = 4  # A chunk with fewer bytes a value is coded, since plain text takes this many for its length.
FOOTER_BYTES = 1 << 16  # the least that Arrow reads at the end of a file
CODED_ROLES = ("source", "target", "where")  # whose readers work on a dictionary, and not on every row
_TRAILER_BYTES = 8  # The footer is followed by its length and by "PAR1".
_LEAST_VALUE_BYTES = 8  # A value counts as this much work, however small it is in the file.
_TICKS_PER_SECOND = {"milli": 10**3, "micro": 10**6, "nano": 10**9}


@dataclass(kw_only=True)
class Parquet(InputTable):
    """A Parquet file."""

    stream: Stream
    fields: Sequence[tuple[values.Path, pa.DataType]]  # the path and type of each column, and then of structs' fields
    metadata: pq.FileMetaData  # the footer

    def type_of(self, column: int) -> pa.DataType:
        _, kind = self.fields[column]
        return kind

    def first(self, column: int) -> pa.Array:
        path = self.address(column)
        with self.stream.open() as handle:
            file = _open(handle, metadata=self.metadata, buffer_size=1 << 16)
            batches = file.iter_batches(FIRST_ROWS, columns=[".".join(path)], use_threads=False)
            return next((_plain_column(batch, path) for batch in batches), pa.nulls(0))

    def greatest(self, column: int) -> float:
        leaf = self._leaf_names().index(self.name(column))
        by_group = [self.metadata.row_group(i).column(leaf).statistics for i in range(self.metadata.num_row_groups)]
        return max(statistics.max if statistics and statistics.has_min_max else math.inf for statistics in by_group)

    def _leaf_names(self) -> list[str]:
        """Return the dotted path of each leaf, in the order of a row group's chunks."""
        return [self.metadata.schema.column(i).path for i in range(self.metadata.num_columns)]

    def own_columns(self) -> Sequence[int]:
        return [i for i, (path, _) in enumerate(self.fields) if len(path) == 1]

    def address(self, column: int) -> values.Path:
        path, _ = self.fields[column]
        return path

    def fragments(self, request: Request) -> Sequence[Fragment]:
        """Make a fragment of each row group that may have wanted rows, and join neighbours while they stay small."""
        paths = {role: self.address(column) for role, column in request.columns.items()}
        leaves = self._leaf_numbers(paths)
        may_be_coded = [
            role
            for role in leaves
            if role.partition(":")[0] in CODED_ROLES and len(paths[role]) == 1 and self.has_text(request.columns[role])
        ]
        most_splits = MAX_SPLITS if self.stream.seekable else 1
        most_rows = max(SPLIT_ROWS, (self.count or 0) // most_splits)
        footer = self._footer_range()
        fragments: list[RowGroups] = []
        rows_before = 0
        for index in range(self.metadata.num_row_groups):
            group = self.metadata.row_group(index)
            chunks = {role: group.column(leaf) for role, leaf in leaves.items()}
            if group.num_rows and self._may_be_wanted(chunks, request):
                # Several roles may read one leaf, whose chunk counts once.
                distinct = {leaves[role]: chunk for role, chunk in chunks.items()}.values()
                fragment = RowGroups(
                    stream=self.stream,
                    paths=paths,
                    groups=range(index, index + 1),
                    rows_before=rows_before,
                    rows=group.num_rows,
                    size=sum(
                        max(chunk.total_uncompressed_size, _LEAST_VALUE_BYTES * group.num_rows) for chunk in distinct
                    ),
                    footer=footer,
                    chunks=tuple(map(_byte_range_of, distinct)),
                    coded=tuple(role for role in may_be_coded if _is_coded(chunks[role])),
                )
                follows_last = bool(fragments) and fragments[-1].groups.stop == index
                if follows_last and fragments[-1].rows + fragment.rows <= most_rows:
                    fragment = fragments.pop().joined(fragment)
                fragments.append(fragment)
            rows_before += group.num_rows
        return fragments

    def _footer_range(self) -> tuple[int, int]:
        """Return the range of bytes that Arrow reads to open the file. In a small file its start is negative."""
        file_size = self.stream.file.size
        footer_size = max(self.metadata.serialized_size + _TRAILER_BYTES, FOOTER_BYTES)
        return file_size - footer_size, file_size

    def _leaf_numbers(self, paths: Mapping[Role, values.Path]) -> dict[Role, int]:
        """Return the number of each role's leaf. A role that reads a whole struct or a list is left out."""
        leaves = self._leaf_names()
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


def open_parquet(stream: Stream) -> InputTable:
    """Read the footer of a Parquet file. A file without rows gets the width 0, as any empty table has."""
    with stream.open() as handle:
        try:
            file = _open(handle)
        except pa.ArrowNotImplementedError as error:
            raise InputError(
                f"{stream.file.label} has a column that Arrow cannot read, such as a 128-bit integer: {error}. "
                "Write it as text or as a decimal, or pass the frame itself in Python."
            ) from None
        schema, metadata = file.schema_arrow, file.metadata
    # pandas writes a frame's unnamed index as columns. One level only numbers the rows, and is left out. Several are
    # the keys of a grouped frame, which are the ends of its edges, so they come first.
    index = [field for field in schema if field.name.startswith("__index_level_")]
    group_keys = index if len(index) > 1 else []
    fields = values.columns_of(group_keys + [field for field in schema if field not in index])
    count = sum(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))  # Some writers give no total.
    names = [".".join(path) for path, _ in fields]
    width = len(fields) if count else 0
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


def _byte_range_of(chunk: Any) -> tuple[int, int]:
    """Return where a column chunk starts and stops in the file. It starts with its dictionary, if it has one."""
    start = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
    return start, start + chunk.total_compressed_size


def _plain_column(batch: pa.RecordBatch, path: values.Path) -> pa.Array:
    """Return the column or field at `path`, with any dictionary or extension type undone."""
    return values.plain(values.leaf(batch[path[0]], path[1:]))


@dataclass(frozen=True)
class RowGroups:
    """Some neighbouring row groups."""

    stream: Stream
    paths: Mapping[Role, values.Path]  # of the requested columns
    groups: range  # their numbers in the file
    rows_before: int  # in the file
    rows: int
    size: int  # roughly the work of reading them, in bytes
    footer: tuple[int, int]  # where in the file it starts and stops
    chunks: tuple[tuple[int, int], ...]  # likewise for each requested column of each group
    coded: tuple[Role, ...]  # the columns that are read as dictionaries

    @property
    def ranges(self) -> Iterable[tuple[int, int]]:
        """The ranges of the file's bytes that are read, so that those of a remote file can be fetched ahead."""
        return (self.footer, *self.chunks) if self.stream.seekable else [(0, self.stream.file.size)]

    def joined(self, after: RowGroups) -> RowGroups:
        """Return one fragment with these groups and those of `after`, which must follow them directly."""
        return replace(
            self,
            groups=range(self.groups.start, after.groups.stop),
            rows=self.rows + after.rows,
            size=self.size + after.size,
            chunks=self.chunks + after.chunks,
            coded=tuple(role for role in self.coded if role in after.coded),
        )

    def blocks(self) -> Iterator[Block]:
        done = 0  # how many rows have been yielded
        with self.stream.open() as handle:
            coded = [self.paths[role][0] for role in self.coded]
            file = _open(handle, buffer_size=PIECE_BYTES, page_checksum_verification=True, read_dictionary=coded)
            names = list(dict.fromkeys(map(".".join, self.paths.values())))
            rest = _UnrequestedColumns(file, self.groups, requested=names)
            for batch in file.iter_batches(BATCH_ROWS, list(self.groups), names, use_threads=False):
                columns = {
                    role: batch[path[0]] if role in self.coded else _plain_column(batch, path)
                    for role, path in self.paths.items()
                }
                yield Block(columns, counting_from(self.rows_before + done), others=partial(rest.others, batch, done))
                done += batch.num_rows
        if done != self.rows:
            raise self.stream.file.corrupt(f"its footer promises {self.rows} rows where there are {done}")


class _UnrequestedColumns:
    """Reads, on demand, the columns of some row groups that were not requested.

    Rows must be asked for in order. A group is decoded only as far as the last row that is asked of it.
    """

    def __init__(self, file: pq.ParquetFile, groups: range, requested: Sequence[str]) -> None:
        self._file = file
        self._groups = groups
        self._requested = requested  # the dotted names of the columns that the blocks have already
        self._cursors: dict[int, RowCursor] = {}  # that of the latest group, by its place in `groups`
        self._take = remembering(self._read)

    def others(self, batch: pa.RecordBatch, first: int, indices: I64, paths: Sequence[Any]) -> list[pa.Array]:
        """Return the columns at `paths` for the rows at `indices` of a batch. This serves as `Block.others`.

        `batch` has the requested columns, and `first` rows of these groups come before it.
        """
        found = []
        for name, *inside in paths:
            if name in self._requested:
                found.append(taken(values.leaf(batch[name], inside), indices))
            else:
                found.append(values.leaf(self._take(first + indices)[name], inside).combine_chunks())
        return found

    def _read(self, rows: I64) -> pa.Table:
        """Return the unrequested columns of some ascending rows, counted from the start of the first group."""
        starts = starts_of(np.array([self._file.metadata.row_group(group).num_rows for group in self._groups]))
        places = np.searchsorted(starts, rows, side="right") - 1  # the place of each row's group in `_groups`
        return pa.concat_tables(
            self._cursor(place).take(rows[places == place] - starts[place]) for place in np.unique(places).tolist()
        )

    def _cursor(self, place: int) -> RowCursor:
        """Return the cursor over the group at a place in `_groups`. Making one lets go of the one before."""
        if place not in self._cursors:
            names = [name for name in self._file.schema_arrow.names if name not in self._requested]
            if len(set(names)) < len(names):
                twice = next(name for name in names if names.count(name) > 1)
                raise pa.ArrowInvalid(f"it has several columns called {twice!r}")
            batches = self._file.iter_batches(BATCH_ROWS, [self._groups[place]], names, use_threads=False)
            self._cursors = {place: RowCursor(pa.Table.from_batches([batch]) for batch in batches)}
        return self._cursors[place]


def _bounds_of(chunk: Any, kind: pa.DataType) -> Bounds | None:
    """Return the bounds that the statistics of a chunk put on its values, if any. Their type in Arrow is `kind`."""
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
        with suppress(UnicodeDecodeError):  # A writer may cut long text in the middle of a character.
            if not isinstance(statistics.min, bytes):
                return Bounds(statistics.min, statistics.max, has_nulls)
    return None


def _time_span(statistics: Any) -> tuple[int, int] | None:
    """Return a chunk's least and greatest value in microseconds, or None unless its type is a time or a date."""
    least, greatest = statistics.min_raw, statistics.max_raw
    kind = statistics.logical_type
    if kind.type == "TIMESTAMP":
        per_second = next(ticks for unit, ticks in _TICKS_PER_SECOND.items() if unit in kind.to_json())
        return least * 10**6 // per_second, -(-greatest * 10**6 // per_second)  # Nanoseconds round outwards.
    return (least * DAY, greatest * DAY) if kind.type == "DATE" else None


def _may_overlap(chunk: Any, window: times.Window) -> bool:
    """Whether the statistics of a column chunk allow a time inside the window, or a missing time."""
    statistics = chunk.statistics
    if statistics is None or not statistics.has_min_max or statistics.null_count:
        return True
    least, greatest = statistics.min_raw, statistics.max_raw
    kind = statistics.logical_type.type
    is_number = kind in ("NONE", "INT") and type(least) in (int, float)
    span = _time_span(statistics)
    if kind == "STRING":
        span = Bounds(least.decode(errors="replace"), greatest.decode(errors="replace")).as_times()
    elif is_number and 0 <= greatest < 2**63 and times.same_unit(least, greatest):
        # The size of a number tells its unit, so the two bound the times only if they have the same.
        earliest, latest = times.from_numbers(np.array([least, greatest]), window.calendar).tolist()
        span = None if times.NO_TIME in (earliest, latest) else (earliest, latest)
    return span is None or window.overlaps(*span)
