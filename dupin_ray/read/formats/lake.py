"""A Parquet file of a Delta or Iceberg table, read as the table has it now.

Its columns get the table's names, order and types, those that it lacks are filled in, and deleted rows are left out.
A file that needs none of this is read as any other Parquet file is.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Mask, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.columns import TableColumn, field_id_of, inner_fields
from dupin_ray.read.files.file import Deletes, File, InTable
from dupin_ray.read.formats.deletes import deleted_positions
from dupin_ray.read.table import values
from dupin_ray.read.table.source import SURVEY_ROWS, Block, Part, Request, Role, Source

if TYPE_CHECKING:
    from dupin_ray.read.formats.parquet import Parquet, RowGroups

_ROW_COUNTER = "any"  # the role of a column that is read only to learn how many rows a block has


def as_table_rows(source: Source, file: File) -> Source:
    """Return the rows of an opened file as its table has them, if it belongs to one."""
    if file.table is None:
        return source
    from dupin_ray.read.formats.parquet import Parquet  # It is slow to import.

    if not isinstance(source, Parquet):
        raise file.corrupt("its table's log calls it Parquet, and it is not")
    if not source.width:
        return source
    readings = _readings_of(source, file.table)
    names = [".".join(reading.path) for reading in readings]
    is_unchanged = all(reading.stored_at == i and reading.is_as_stored for i, reading in enumerate(readings))
    if is_unchanged and names == source.names and not file.table.deletes:
        return source
    return TableParquet(
        label=source.label,
        names=names,
        width=len(names),
        count=source.count,
        partitions=source.partitions,
        stored=source,
        readings=readings,
        deletes=file.table.deletes,
    )


@dataclass(frozen=True)
class ColumnReading:
    """How one file gives a column of its table, or a field of a struct in it."""

    column: TableColumn
    path: values.Path  # in the table
    stored_at: int | None = None  # the number of the file's own column, or None if it has none
    stored_path: values.Path | None = None
    stored_type: pa.DataType | None = None
    constant: Any = None  # the value in every row, if the file has no such column

    @property
    def is_as_stored(self) -> bool:
        return self.stored_type is not None and _is_same(self.stored_type, self.column)

    @property
    def type(self) -> pa.DataType:
        if self.stored_type is None:
            return self.column.type
        if self.is_as_stored:
            return self.stored_type
        return _fitted(pa.nulls(0, self.stored_type), self.column).type if self.column.children else self.column.type

    def values_from(self, stored: pa.Array | None, count: int) -> pa.Array:
        """Return `count` values of the column, given those of the file's own column if it has one."""
        if stored is None:
            return values.plain(_repeated(self.constant, self.column.type, count))
        return stored if self.is_as_stored else values.plain(_fitted(values.plain(stored), self.column))


@dataclass(kw_only=True)
class TableParquet(Source):
    """A file whose columns differ from its table's, or that has deleted rows. Its `count` includes those."""

    stored: Parquet
    readings: Sequence[ColumnReading]
    deletes: Sequence[Deletes]

    def type_of(self, column: int) -> pa.DataType:
        return self.readings[column].type

    def first(self, column: int) -> pa.Array:
        reading = self.readings[column]
        count = min(self.count or 0, SURVEY_ROWS)
        stored = None if reading.stored_at is None else self.stored.first(reading.stored_at)
        first = reading.values_from(stored, count)
        if not self.deletes:
            return first
        is_kept = _is_kept(deleted_positions(self.deletes, self.label, self.count or 0), 0, len(first))
        return first.filter(to_arrow(is_kept)) if is_kept.any() else values.plain(super().first(column))

    def own_columns(self) -> Sequence[int]:
        return [column for column, reading in enumerate(self.readings) if len(reading.path) == 1]

    def address(self, column: int) -> ColumnReading:
        return self.readings[column]

    def greatest(self, column: int) -> float:
        stored_at = self.readings[column].stored_at
        return math.inf if stored_at is None else self.stored.greatest(stored_at)

    def parts(self, request: Request) -> Sequence[Part]:
        readings = {role: self.readings[column] for role, column in request.columns.items()}
        columns = {role: reading.stored_at for role, reading in readings.items() if reading.stored_at is not None}
        # A file's statistics bound its own values, which a cast may change.
        is_cast = any(not readings[role].is_as_stored for role in columns if role.startswith("where"))
        of_file = replace(request, columns=columns or {_ROW_COUNTER: 0}, where=None if is_cast else request.where)
        parts: Any = self.stored.parts(of_file)
        return [TableRowGroups(part, readings, self.deletes, self.label, self.count or 0) for part in parts]


@dataclass(frozen=True)
class TableRowGroups:
    """Some neighbouring row groups of such a file."""

    stored: RowGroups
    readings: Mapping[Role, ColumnReading]
    deletes: Sequence[Deletes]
    label: str  # the file's
    rows_in_file: int

    @property
    def size(self) -> int:
        return self.stored.size

    @property
    def rows(self) -> int:
        """How many rows the groups have, with those that are deleted."""
        return self.stored.rows

    @property
    def ranges(self) -> Iterable[tuple[int, int]]:
        return self.stored.ranges

    def blocks(self) -> Iterator[Block]:
        deleted = deleted_positions(self.deletes, self.label, self.rows_in_file)
        start = self.stored.first
        for block in self.stored.blocks():
            is_kept = _is_kept(deleted, start, block.rows)
            start += block.rows
            if is_kept.any():
                yield self._as_in_table(block if is_kept.all() else block.narrowed(is_kept))

    def _as_in_table(self, block: Block) -> Block:
        """Return a block of the file's own columns with the table's. Messages still count rows as the file does."""

        def others(indices: I64, addresses: Sequence[Any]) -> list[pa.Array]:
            readings: Sequence[ColumnReading] = addresses
            paths = list(dict.fromkeys(reading.stored_path for reading in readings if reading.stored_path))
            stored = dict(zip(paths, block.others(indices, paths), strict=True)) if paths else {}
            return [reading.values_from(stored.get(reading.stored_path or ()), len(indices)) for reading in readings]

        stored = block.columns
        columns = {role: reading.values_from(stored.get(role), block.rows) for role, reading in self.readings.items()}
        return replace(block, columns=columns, others=others)


def _is_kept(deleted: I64, start: int, count: int) -> Mask:
    """Return which of the `count` rows from `start` on are not deleted. `deleted` is sorted."""
    first, stop = np.searchsorted(deleted, [start, start + count])
    is_kept = np.ones(count, np.bool_)
    is_kept[deleted[first:stop] - start] = False
    return is_kept


def _readings_of(source: Parquet, table: InTable) -> list[ColumnReading]:
    """Find each column of the table in a file. As in any source, the fields of structs come after the columns."""
    numbers = {path: number for number, (path, _) in enumerate(source.fields)}
    types = dict(source.fields)
    with_ids = source.metadata.schema.to_arrow_schema()
    top = [field.with_type(types[(field.name,)]) for field in with_ids if (field.name,) in types]
    if all(field_id_of(field) is None for field in top):
        _refuse_unless_names_tell(source.label, {field.name for field in top}, table.columns)

    def readings_under(parent: ColumnReading | None, columns: Sequence[TableColumn]) -> list[ColumnReading]:
        """Find the fields of a struct, or without a `parent` the table's own columns, and all that is inside them."""
        fields = top if parent is None else inner_fields(parent.stored_type or pa.null())
        path_above = parent.path if parent else ()
        stored_above = (parent.stored_path or ()) if parent else ()
        level = []
        for column in columns:
            path, position = (*path_above, column.name), column.find_in(fields)
            if position is None:
                level.append(ColumnReading(column, path, constant=table.value_of_absent(column)))
            else:
                stored_path = (*stored_above, fields[position].name)
                level.append(ColumnReading(column, path, numbers[stored_path], stored_path, fields[position].type))
        structs = [reading for reading in level if pa.types.is_struct(reading.column.type)]
        return level + [inner for struct in structs for inner in readings_under(struct, struct.column.children)]

    # The index that pandas adds is no column, in a table as in a file.
    return readings_under(None, [column for column in table.columns if column.name != "__index_level_0__"])


def _refuse_unless_names_tell(label: str, stored_names: set[str], columns: Sequence[TableColumn]) -> None:
    """A file without field ids can be read only if each column is at most one of its names."""
    has_names = any(column.stored_names for column in columns)
    if not has_names or any(len(stored_names.intersection(column.stored_names)) > 1 for column in columns):
        raise InputError(
            f"{label} has no field ids, and its table has no name mapping that tells its columns apart. Set the "
            "table's schema.name-mapping.default, or export its current rows as Parquet."
        )


def _is_same(stored: pa.DataType, column: TableColumn) -> bool:
    """Whether values of a stored type are those of a column, apart from how Arrow lays them out."""
    if not column.children:
        return stored == pa.uuid() or _without_layout(stored) == _without_layout(column.type)
    fields = inner_fields(stored)
    if len(fields) != len(column.children):
        return False
    if pa.types.is_struct(column.type):
        names_agree = [field.name for field in fields] == [child.name for child in column.children]
        if not names_agree or any(child.find_in(fields) != i for i, child in enumerate(column.children)):
            return False
    return all(_is_same(field.type, child) for field, child in zip(fields, column.children, strict=True))


def _without_layout(kind: pa.DataType) -> pa.DataType:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if values.is_text(kind):
        return pa.string()
    return pa.binary() if kind in (pa.large_binary(), pa.binary_view()) else kind


def _fitted(stored: pa.Array, column: TableColumn) -> pa.Array:
    """Return stored values as a column has them: a type that was widened is cast, and inner fields are found anew."""
    if _is_same(stored.type, column):
        return stored
    if not column.children:
        # A table has no finer times than its own unit, so nothing is lost with them.
        return stored.cast(column.type, safe=not pa.types.is_timestamp(column.type))
    stored = pa.concat_arrays([stored])  # Arrow takes no mask with the offsets of a slice.
    missing = stored.is_null()
    if pa.types.is_struct(column.type):
        fields, children = inner_fields(stored.type), []
        for child in column.children:
            position = child.find_in(fields)
            if position is None:
                children.append(_repeated(child.default, child.type, len(stored)))
            else:
                children.append(_fitted(stored.field(position), child))
        return pa.StructArray.from_arrays(children, names=[child.name for child in column.children], mask=missing)
    if pa.types.is_map(column.type):
        key, item = column.children
        keys, items = _fitted(stored.keys, key), _fitted(stored.items, item)
        return pa.MapArray.from_arrays(stored.offsets, keys, items, mask=missing)
    (element,) = column.children
    return type(stored).from_arrays(stored.offsets, _fitted(stored.values, element), mask=missing)


def _repeated(value: object, kind: pa.DataType, count: int) -> pa.Array:
    if value is None:
        return pa.nulls(count, kind)
    one = pa.array([value.bytes if isinstance(value, UUID) else value], values.plain_type(kind)).cast(kind)
    return one.take(to_arrow(np.zeros(count, np.int64)))
