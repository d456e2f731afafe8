"""This module reads a split again, to give some of its rows with all their columns.

The run's own rules choose the good rows, and the caller chooses among those by their ends. Only then are the other
columns decoded, and only in the blocks that have a chosen row. `places` are always ascending indices of rows in a
block.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.read.files.partitions import partition_time
from dupin_ray.read.formats.objects import InMemory
from dupin_ray.read.parsing import times, values
from dupin_ray.read.parsing.amounts import Money, read_money
from dupin_ray.read.parsing.columns import is_utf8, nulled, texts, without_views
from dupin_ray.read.splits.row_split import RowSplit
from dupin_ray.read.splits.rules import Provenance
from dupin_ray.read.splits.transaction_columns import ColumnLocation, TransactionColumns, find_transaction_columns
from dupin_ray.read.table.input_table import Block, Column, Fragment, InputTable
from dupin_ray.read.table.rows import Rows, Split


@dataclass(frozen=True)
class WholeBlock:
    """A block's good edges, and the other columns of its rows. It can be used only until the next block is read."""

    split: WholeSplit
    block: Block
    edges: Rows
    row_of_edge: I64  # for each edge, its place in the block
    first_row: int  # how many raw rows the split has before the block

    def table(self, places: I64) -> pa.Table:
        return self.split.table(self.block, places)

    def times(self, places: I64) -> I64:
        return self.split.times(self.block, places)

    def money(self, places: I64) -> Money:
        return self.split.money(self.block, places)


class WholeColumn(NamedTuple):
    """A column of the input as a table of whole rows has it."""

    name: str  # which no other column has
    column: Column  # its position in the table, or the key of a partition in the path
    kind: pa.DataType


@dataclass(frozen=True)
class WholeSplit(RowSplit):
    """A split that can give all its columns. It is made in the driver, and can be pickled."""

    schema: pa.Schema  # of the tables that it gives, which is the same for all the splits of a reading
    stored: dict[str, Hashable]  # by name in the schema, the address by which `Block.others` finds a stored column
    transaction_columns: TransactionColumns  # which columns are the amount, the currency and the time

    @classmethod
    def of(cls, split: Split, schema: pa.Schema) -> WholeSplit:
        """Widen a split of a plan. `schema` is what `whole_schema` gives for some splits that include it."""
        assert isinstance(split, RowSplit) and split.rules.provenance is not None
        provenance = split.rules.provenance
        table = provenance.chosen.table
        stored = {name: table.address(i) for name, i, _ in _columns_of(table) if isinstance(i, int)}
        return cls(
            _with_all_columns(split.fragment, table), split.rules, schema, stored, _transaction_columns(provenance)
        )

    @property
    def dated(self) -> bool:
        """Whether the times are dates, and not counts."""
        return self.rules.window.calendar if self.rules.window else self.transaction_columns.dated

    def whole_blocks(self) -> Iterator[WholeBlock]:
        """Yield the blocks that have a good edge."""
        first_row = 0
        for block, (edges, row_of_edge) in self.checked_blocks():
            if len(edges.source):
                places = np.arange(len(edges.source)) if row_of_edge is None else row_of_edge
                yield WholeBlock(self, block, edges, places, first_row)
            first_row += block.rows

    def table(self, block: Block, places: I64) -> pa.Table:
        """The rows at `places` of a block, in the common schema. A column that this table lacks is all null."""
        present = {name: address for name, address in self.stored.items() if address is not None}
        found = dict(zip(present, block.others(places, list(present.values())), strict=True))
        for key, value in self.rules.partitions.items():
            if key not in self.stored and value:
                found[key] = _repeated(value, len(places))
        columns = [_cast(found.get(field.name, pa.nulls(len(places))), field.type) for field in self.schema]
        return pa.Table.from_arrays(columns, schema=self.schema)

    def times(self, block: Block, places: I64) -> I64:
        """The times of the rows at `places` in microseconds. One without a time has `times.NO_TIME`."""
        location = self.transaction_columns.time
        if location is None:
            return np.full(len(places), times.NO_TIME)
        if location.partition is None:
            column = self._column_at(block, places, location)
        else:
            column = _repeated(partition_time(self.rules.partitions, location.partition), len(places))
        if self.rules.window:
            moments, _inside, _bad = self.rules.window.select(column)
            return moments
        return times.microseconds(column, self.transaction_columns.dated, self.transaction_columns.date_order)

    def money(self, block: Block, places: I64) -> Money:
        """The amounts and the currencies of the rows at `places`."""
        amount, currency = self.transaction_columns.amount, self.transaction_columns.currency
        amounts = pa.nulls(len(places)) if amount is None else self._column_at(block, places, amount)
        currencies = None if currency is None else self._column_at(block, places, currency)
        return read_money(amounts, currencies, self.transaction_columns.money.notation)

    def _column_at(self, block: Block, places: I64, location: ColumnLocation) -> pa.Array:
        """One column's values in the rows at `places`. They are null if the table stores none."""
        if location.partition is not None:
            return _repeated(self.rules.partitions[location.partition], len(places))
        if location.address is None:
            return pa.nulls(len(places))
        (column,) = block.others(places, [location.address])
        return values.plain(column)


def whole_schema(splits: Iterable[Split]) -> pa.Schema:
    """One schema for all the columns of these splits, matched by name. It opens no file."""
    provenances = dict.fromkeys(
        split.rules.provenance for split in splits if isinstance(split, RowSplit) and split.rules.provenance
    )
    # These have the types that each name has in the tables. Names that are only in paths go last in the schema.
    stored: dict[str, list[pa.DataType]] = {}
    in_paths: dict[str, list[pa.DataType]] = {}
    for provenance in provenances:
        for name, column, kind in _columns_of(provenance.chosen.table):
            kinds_by_name = stored if isinstance(column, int) else in_paths
            kinds_by_name.setdefault(name, []).append(kind)
    for name, kinds in in_paths.items():
        stored.setdefault(name, []).extend(kinds)
    return pa.schema([(name, _common_type(kinds)) for name, kinds in stored.items()])


def _with_all_columns(fragment: Any, table: InputTable) -> Fragment:
    """A fragment whose blocks can give every column. A slice in memory holds only the run's columns so far."""
    stored = table.stored_table
    if not isinstance(stored, InMemory):
        return fragment
    if table.computed:
        return replace(fragment, stored=stored.with_all_columns(fragment.stored))
    return stored.with_all_columns(fragment)


def _repeated(text: str, count: int) -> pa.Array:
    return pa.repeat(texts([text])[0], count)


def _transaction_columns(provenance: Provenance) -> TransactionColumns:
    """The amount, currency and time columns of a table, which are found once and then kept in `provenance`."""
    if provenance.transaction_columns is None:
        provenance.transaction_columns = find_transaction_columns(
            provenance.chosen, provenance.reading, provenance.money()
        )
    return provenance.transaction_columns


def _columns_of(table: InputTable) -> list[WholeColumn]:
    """A table's stored columns, and then the partitions in its path that no stored column is named as.

    A name that is taken already gets a number, as in `amount_1`.
    """
    found: dict[str, WholeColumn] = {}
    for i in table.own_columns():
        name = first_choice = table.name(i) or f"column{i}"
        copies = 0
        while name in found:
            copies += 1
            name = f"{first_choice}_{copies}"
        found[name] = WholeColumn(name, i, _decoded_type(table.type_of(i)))
    partitions = [WholeColumn(key, key, pa.string()) for key in table.partitions if key not in found]
    return [*found.values(), *partitions]


def _decoded_type(kind: pa.DataType) -> pa.DataType:
    """The type of a stored column in the schema: never an encoded one, and one for all text or all bytes."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return _decoded_type(kind.value_type)
    if values.is_text(kind) or kind == pa.struct([]):  # an object of JSON has no fixed fields, and comes as text
        return pa.string()
    return pa.binary() if kind in (pa.large_binary(), pa.binary_view()) else without_views(kind)


def _common_type(kinds: Sequence[pa.DataType]) -> pa.DataType:
    """The type that holds all of `kinds`, which is text if no other does."""
    if all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    if pa.uint64() in kinds and any(map(pa.types.is_signed_integer, kinds)):
        return pa.string()
    try:
        schemas = [pa.schema([("column", kind)]) for kind in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.string()


def _cast(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """A column in the schema's type. Text that is not UTF-8 has its stray bytes written as escapes."""
    if pa.types.is_null(column.type):
        return pa.nulls(len(column), kind)
    if column.type != kind:
        column = values.plain(column)
    if kind != pa.string():
        return column.cast(kind, safe=False) if column.type != kind else column
    if pa.types.is_fixed_size_binary(column.type):
        column = values.as_hex(column)
    if pa.types.is_nested(column.type):
        return nulled(texts([str(item) for item in column.to_pylist()]), values.nulls(column)).cast(kind)
    if values.is_text(column.type) and not is_utf8(column):
        raw = column.cast(pa.large_binary()).to_pylist()
        mended = texts([(item or b"").decode(errors="backslashreplace") for item in raw])
        column = nulled(mended, values.nulls(column))
    return column.cast(kind)
