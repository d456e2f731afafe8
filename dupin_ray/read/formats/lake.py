"""A Parquet file of a Delta or Iceberg table, read as the table has it now.

The columns that the file stores get the table's names, order and types, those that it lacks are filled in, and deleted
rows are left out. A file that needs none of this is read as any other Parquet file is. A `path` is a column's name,
followed by those of any struct fields that lead into it.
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
from dupin_ray.read.files.file import Deletes, File, InLakeTable
from dupin_ray.read.formats.deletes import deleted_positions
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import nulled
from dupin_ray.read.table.input_table import FIRST_ROWS, Block, Fragment, InputTable, Request, Role

if TYPE_CHECKING:
    from dupin_ray.read.formats.parquet import Parquet, RowGroups

_ROW_COUNTER = "any"  # the role of a column that is read only to learn how many rows a block has


def as_in_lake_table(table: InputTable, file: File) -> InputTable:
    """Return the rows of an opened file as its table has them, if it belongs to one."""
    if file.lake_table is None:
        return table
    from dupin_ray.read.formats.parquet import Parquet  # It is slow to import.

    if not isinstance(table, Parquet):
        raise file.corrupt("its table's log calls it Parquet, and it is not")
    if not table.width:
        return table
    origins = _origins_of(table, file.lake_table)
    names = [".".join(origin.path) for origin in origins]
    is_unchanged = all(origin.stored_at == i and origin.is_as_stored for i, origin in enumerate(origins))
    if is_unchanged and names == table.names and not file.lake_table.deletes:
        return table
    return LakeParquet(
        label=table.label,
        names=names,
        width=len(names),
        count=table.count,
        partitions=table.partitions,
        partition_values=table.partition_values,
        stored=table,
        origins=origins,
        deletes=file.lake_table.deletes,
    )


@dataclass(frozen=True)
class ColumnOrigin:
    """Where, in one file, the values of a column of the table come from. A field of a struct counts as a column."""

    column: TableColumn
    path: values.Path  # in the table
    # These two locate the file's own column. If it has none, they may locate the struct around a `constant`.
    stored_at: int | None = None
    stored_path: values.Path | None = None
    stored_type: pa.DataType | None = None  # None if the file has no such column
    constant: Any = None  # the value in every row, if the file has no such column, unless the struct around it is null

    @property
    def is_as_stored(self) -> bool:
        """Whether the file has the column, with values that need no converting."""
        return self.stored_type is not None and _is_same_type(self.stored_type, self.column)

    @property
    def type(self) -> pa.DataType:
        """The type that the column is read in."""
        if self.stored_type is None:
            return self.column.type
        if self.is_as_stored:
            return self.stored_type
        if not self.column.children:
            return self.column.type
        # Inner fields that need no converting keep their stored types, so convert an empty array to see the outcome.
        return _converted(pa.nulls(0, self.stored_type), self.column).type

    def values_from(self, stored: pa.Array | None, count: int) -> pa.Array:
        """Return `count` values of the column, given those at `stored_path` if there is one."""
        if stored is None:
            return values.plain(_filled(self.column, self.constant, count))
        if self.stored_type is None:
            return nulled(self.values_from(None, len(stored)), values.nulls(values.plain(stored)))
        return stored if self.is_as_stored else values.plain(_converted(values.plain(stored), self.column))


@dataclass(kw_only=True)
class LakeParquet(InputTable):
    """A file whose columns differ from its table's, or that has deleted rows. Its `count` includes such rows."""

    stored: Parquet
    origins: Sequence[ColumnOrigin]  # of each column
    deletes: Sequence[Deletes]

    def type_of(self, column: int) -> pa.DataType:
        return self.origins[column].type

    def first(self, column: int) -> pa.Array:
        origin = self.origins[column]
        count = min(self.count or 0, FIRST_ROWS)
        stored = None if origin.stored_at is None else self.stored.first(origin.stored_at)
        first = origin.values_from(stored, count)
        if not self.deletes:
            return first
        is_kept = _is_kept(deleted_positions(self.deletes, self.label, self.count or 0), start=0, count=len(first))
        if is_kept.any():
            return first.filter(to_arrow(is_kept))
        return values.plain(super().first(column))  # All of those are deleted, so read on to the first that are not.

    def own_columns(self) -> Sequence[int]:
        return [column for column, origin in enumerate(self.origins) if len(origin.path) == 1]

    def address(self, column: int) -> ColumnOrigin:
        return self.origins[column]

    def greatest(self, column: int) -> float:
        origin = self.origins[column]
        is_stored = origin.stored_at is not None and origin.stored_type is not None
        return self.stored.greatest(origin.stored_at or 0) if is_stored else math.inf

    def fragments(self, request: Request) -> Sequence[Fragment]:
        origins = {role: self.origins[column] for role, column in request.columns.items()}
        columns = {role: origin.stored_at for role, origin in origins.items() if origin.stored_at is not None}
        # A file's statistics bound its own values, which a cast may change.
        is_cast = any(not origins[role].is_as_stored for role in columns if role.startswith("where"))
        stored_request = replace(
            request, columns=columns or {_ROW_COUNTER: 0}, where=None if is_cast else request.where
        )
        fragments: Any = self.stored.fragments(stored_request)
        return [LakeRowGroups(fragment, origins, self.deletes, self.label, self.count or 0) for fragment in fragments]


@dataclass(frozen=True)
class LakeRowGroups:
    """Some neighbouring row groups of a `LakeParquet`."""

    stored: RowGroups
    origins: Mapping[Role, ColumnOrigin]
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
        start = self.stored.rows_before
        for block in self.stored.blocks():
            is_kept = _is_kept(deleted, start, block.rows)
            start += block.rows
            if is_kept.any():
                yield self._as_in_table(block if is_kept.all() else block.narrowed(is_kept))

    def _as_in_table(self, block: Block) -> Block:
        """Turn a block of the file's own columns into one of the table's. Messages count rows as the file does."""

        def others(indices: I64, addresses: Sequence[Any]) -> list[pa.Array]:
            origins: Sequence[ColumnOrigin] = addresses
            paths = list(dict.fromkeys(origin.stored_path for origin in origins if origin.stored_path))
            stored = dict(zip(paths, block.others(indices, paths), strict=True)) if paths else {}
            return [origin.values_from(stored.get(origin.stored_path or ()), len(indices)) for origin in origins]

        stored = block.columns
        columns = {role: origin.values_from(stored.get(role), block.rows) for role, origin in self.origins.items()}
        return replace(block, columns=columns, others=others)


def _is_kept(deleted: I64, start: int, count: int) -> Mask:
    """Return which of the `count` rows from `start` on are not deleted. `deleted` is sorted."""
    first, stop = np.searchsorted(deleted, [start, start + count])
    is_kept = np.ones(count, np.bool_)
    is_kept[deleted[first:stop] - start] = False
    return is_kept


def _origins_of(table: Parquet, lake_table: InLakeTable) -> list[ColumnOrigin]:
    """Find each column of the lake table in a file. As always, the fields of structs come after the columns."""
    stored_at = {path: position for position, (path, _) in enumerate(table.fields)}
    types = dict(table.fields)
    # Only Parquet's own schema is sure to have the field ids, and only the table has the types that are read.
    with_ids = table.metadata.schema.to_arrow_schema()
    top = [field.with_type(types[(field.name,)]) for field in with_ids if (field.name,) in types]
    if all(field_id_of(field) is None for field in top):
        _refuse_unless_names_tell(table.label, {field.name for field in top}, lake_table.columns)

    def origins_under(parent: ColumnOrigin | None, columns: Sequence[TableColumn]) -> list[ColumnOrigin]:
        """Find the fields of a struct, or without a `parent` the table's own columns, and all that is inside them."""
        fields = top if parent is None else inner_fields(parent.stored_type or pa.null())
        path_above = parent.path if parent else ()
        stored_above = (parent.stored_path or ()) if parent else ()
        level = []
        for column in columns:
            path = (*path_above, column.name)
            position = column.find_in(fields)
            if position is None:
                level.append(_absent(column, path, parent, lake_table))
            else:
                stored_path = (*stored_above, fields[position].name)
                level.append(ColumnOrigin(column, path, stored_at[stored_path], stored_path, fields[position].type))
        structs = [origin for origin in level if pa.types.is_struct(origin.column.type)]
        return level + [inner for struct in structs for inner in origins_under(struct, struct.column.children)]

    # The index that pandas adds is no column, in a table as in a file.
    return origins_under(None, [column for column in lake_table.columns if column.name != "__index_level_0__"])


def _absent(
    column: TableColumn, path: values.Path, parent: ColumnOrigin | None, lake_table: InLakeTable
) -> ColumnOrigin:
    """The origin of a column that a file lacks. A field of the struct `parent` is null wherever that is."""
    constant = lake_table.value_of_absent(column)
    if parent is None:
        return ColumnOrigin(column, path, constant=constant)
    parent_is_null = parent.stored_type is None and parent.constant is None
    if constant is None or parent_is_null:
        return ColumnOrigin(column, path)
    return ColumnOrigin(column, path, parent.stored_at, parent.stored_path, constant=constant)


def _refuse_unless_names_tell(label: str, stored_names: set[str], columns: Sequence[TableColumn]) -> None:
    """Raise unless the columns of a file without field ids, which are `stored_names`, can be told by their names.

    The table must say what such files call its columns, and no column may match two names in this file.
    """
    has_names = any(column.stored_names for column in columns)
    if not has_names or any(len(stored_names.intersection(column.stored_names)) > 1 for column in columns):
        raise InputError(
            f"{label} has no field ids, and its table has no name mapping that tells its columns apart. Set the "
            "table's schema.name-mapping.default, or export its current rows as Parquet."
        )


def _is_same_type(stored: pa.DataType, column: TableColumn) -> bool:
    """Whether values of a stored type are those of a column, apart from how Arrow lays them out.

    Stored UUIDs always count as such, whatever type the table gives the column.
    """
    if not column.children:
        return stored == pa.uuid() or _without_layout(stored) == _without_layout(column.type)
    fields = inner_fields(stored)
    if len(fields) != len(column.children):
        return False
    if pa.types.is_struct(column.type):
        names_agree = [field.name for field in fields] == [child.name for child in column.children]
        if not names_agree or any(child.find_in(fields) != i for i, child in enumerate(column.children)):
            return False
    return all(_is_same_type(field.type, child) for field, child in zip(fields, column.children, strict=True))


def _without_layout(kind: pa.DataType) -> pa.DataType:
    """Return one type for all the layouts of the same values: as a dictionary, with large offsets, or as views."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if values.is_text(kind):
        return pa.string()
    return pa.binary() if kind in (pa.large_binary(), pa.binary_view()) else kind


def _converted(stored: pa.Array, column: TableColumn) -> pa.Array:
    """Return stored values as a column has them: a type that was widened is cast, and inner fields are found anew."""
    if _is_same_type(stored.type, column):
        return stored
    if not column.children:
        # A table has no finer times than its own unit, so nothing is lost with them.
        return stored.cast(column.type, safe=not pa.types.is_timestamp(column.type))
    stored = pa.concat_arrays([stored])  # Arrow takes no mask with the offsets of a slice.
    missing = stored.is_null()
    if pa.types.is_struct(column.type):
        fields = inner_fields(stored.type)
        children = []
        for child in column.children:
            position = child.find_in(fields)
            if position is None:
                children.append(_filled(child, child.default, len(stored)))
            else:
                children.append(_converted(stored.field(position), child))
        return pa.StructArray.from_arrays(children, names=[child.name for child in column.children], mask=missing)
    if pa.types.is_map(column.type):
        key, item = column.children
        keys, items = _converted(stored.keys, key), _converted(stored.items, item)
        return pa.MapArray.from_arrays(stored.offsets, keys, items, mask=missing)
    (element,) = column.children
    return type(stored).from_arrays(stored.offsets, _converted(stored.values, element), mask=missing)


def _filled(column: TableColumn, value: object, count: int) -> pa.Array:
    """Return an array of a column's type that has `value` `count` times. A struct has its fields' own defaults."""
    kind = column.type
    if value is None:
        return pa.nulls(count, kind)
    if pa.types.is_struct(kind):
        children = [_filled(child, child.default, count) for child in column.children]
        return pa.StructArray.from_arrays(children, names=[child.name for child in column.children])
    one = pa.array([value.bytes if isinstance(value, UUID) else value], values.plain_type(kind)).cast(kind)
    return one.take(to_arrow(np.zeros(count, np.int64)))
