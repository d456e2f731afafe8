"""Reading a split again, for some of its rows with all their columns.

The run's own rules choose the good rows, and the caller chooses among those by their ends. Only then are the other
columns decoded, and only in the blocks that have a chosen row.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import F64, I64, Mask, offsets_of
from dupin_ray.read.formats.objects import InMemory, Slice
from dupin_ray.read.meanings import Meanings, meanings_of
from dupin_ray.read.partitions import partition_time
from dupin_ray.read.rules import Provenance
from dupin_ray.read.splits import RowSplit
from dupin_ray.read.table import times, values
from dupin_ray.read.table.columns import is_utf8, nulled, signed_amounts, texts, without_views
from dupin_ray.read.table.numbers import currency_of
from dupin_ray.read.table.rows import Rows, Split
from dupin_ray.read.table.source import Block, Column, Source

Choose = Callable[[pa.Array, pa.Array], Mask]  # is given the sources and targets of some edges, as `Rows` has them


@dataclass(frozen=True)
class WholeRows:
    """The chosen rows of one block. The last three arrays have an entry for each row of `table`."""

    table: pa.Table  # each row once, in the input's order
    edges: Rows  # the chosen edges
    row_of_edge: I64  # for each edge, its row in `table`
    time: I64 | None  # in microseconds, or `times.NO_TIME`; None without a time column
    amount: F64 | None  # signed, or NaN; None without an amount column
    currency: pa.Array  # text in upper case, or null where no currency is named


class WholeColumn(NamedTuple):
    """A column of the input as a table of whole rows has it."""

    name: str  # which no other column has
    column: Column
    kind: pa.DataType


@dataclass(frozen=True)
class WholeSplit(RowSplit):
    """A split that can give all its columns. It is made in the driver, and can be pickled."""

    schema: pa.Schema
    stored: dict[str, Hashable]  # the address of each column that is in the source, by its name in the schema
    meanings: Meanings

    @classmethod
    def of(cls, split: Split, schema: pa.Schema) -> WholeSplit:
        """Widen a split of a plan. `schema` is what `whole_schema` gives for some splits that include it."""
        assert isinstance(split, RowSplit) and split.rules.provenance is not None
        provenance, part = split.rules.provenance, split.part
        source = provenance.chosen.source
        stored = {name: source.address(i) for name, i, _ in _columns_of(source) if isinstance(i, int)}
        if isinstance(source, InMemory) and isinstance(part, Slice):
            part = source.widened(part)
        return cls(part, split.rules, schema, stored, _meanings(provenance))

    @property
    def amount_column(self) -> str | None:
        return self.meanings.amount.title if self.meanings.amount else None

    @property
    def time_column(self) -> str | None:
        return self.meanings.time.title if self.meanings.time else None

    @property
    def no_amount(self) -> str | None:
        """Why there is no amount column, if there is none."""
        return self.meanings.no_amount

    def rows(self, choose: Choose) -> Iterator[WholeRows]:
        """Yield the rows that have an edge that `choose` wants."""
        for block, (edges, row_of_edge) in self.checked_blocks():
            if not len(edges.source) or not len(wanted := np.flatnonzero(choose(edges.source, edges.target))):
                continue
            places = wanted if row_of_edge is None else row_of_edge[wanted]
            if edges.first_edge is None:
                rows_of_edges = np.arange(len(places))
            else:
                places, rows_of_edges = np.unique(places, return_inverse=True)
            amount, currency = self._money(block, places)
            table = self._table(block, places)
            yield WholeRows(table, edges.part(wanted), rows_of_edges, self._times(block, places), amount, currency)

    def _table(self, block: Block, places: I64) -> pa.Table:
        """The rows at `places` of a block, in the common schema. A column that this source lacks is all null."""
        present = {name: address for name, address in self.stored.items() if address is not None}
        found = dict(zip(present, block.others(places, list(present.values())), strict=True))
        for key, value in self.rules.partitions.items():
            if key not in self.stored and value:
                found[key] = pa.repeat(texts([value])[0], len(places))
        columns = [_cast(found.get(field.name, pa.nulls(len(places))), field.type) for field in self.schema]
        return pa.Table.from_arrays(columns, schema=self.schema)

    def _times(self, block: Block, places: I64) -> I64 | None:
        if (meant := self.meanings.time) is None:
            return None
        if meant.partition is None:
            column = self._values(block, places, meant.address, None)
        else:
            column = pa.repeat(texts([partition_time(self.rules.partitions, meant.partition)])[0], len(places))
        if self.rules.window:
            moments, _inside, _bad = self.rules.window.select(column)
            return moments
        return times.microseconds(column, self.meanings.dated, self.meanings.date_order)

    def _money(self, block: Block, places: I64) -> tuple[F64 | None, pa.Array]:
        """The rows' amounts, and their currencies: by a column of those, or else by a sign such as $ in the amount."""
        currency = pa.nulls(len(places), pa.string())
        if (meant := self.meanings.amount) is None:
            return None, currency
        amounts = self._values(block, places, meant.address, meant.partition)
        if values.is_text(amounts.type):
            currency = _map_text(amounts, currency_of, only=r"[^\d\s.,+-]")
        if (unit := self.meanings.currency) is not None:
            units = _cast(self._values(block, places, unit.address, unit.partition), pa.string())
            currency = pc.coalesce(_map_text(units, lambda text: text.strip().upper(), only=r"\S"), currency)
        return signed_amounts(amounts, self.meanings.decimal_mark), currency

    def _values(self, block: Block, places: I64, address: Hashable, partition: str | None) -> pa.Array:
        if partition is not None:
            return pa.repeat(texts([self.rules.partitions[partition]])[0], len(places))
        return pa.nulls(len(places)) if address is None else values.plain(block.others(places, [address])[0])


def whole_schema(splits: Iterable[Split]) -> pa.Schema:
    """One schema for all the columns of these splits, matched by name. It opens no file."""
    provenances = {
        split.rules.provenance: None for split in splits if isinstance(split, RowSplit) and split.rules.provenance
    }
    stored: dict[str, list[pa.DataType]] = {}
    in_paths: dict[str, list[pa.DataType]] = {}
    for provenance in provenances:
        for name, column, kind in _columns_of(provenance.chosen.source):
            (stored if isinstance(column, int) else in_paths).setdefault(name, []).append(kind)
    for name, kinds in in_paths.items():
        stored.setdefault(name, []).extend(kinds)
    return pa.schema([(name, _common_type(kinds)) for name, kinds in stored.items()])


def _meanings(provenance: Provenance) -> Meanings:
    if provenance.meanings is None:
        provenance.meanings = meanings_of(provenance.chosen, provenance.reading)
    return provenance.meanings


def _columns_of(source: Source) -> list[WholeColumn]:
    """A source's own columns, and then those of its partitions that no column hides."""
    found: dict[str, WholeColumn] = {}
    for i in source.own_columns():
        name = first_choice = source.name(i) or f"column{i}"
        copies = 0
        while name in found:
            copies += 1
            name = f"{first_choice}_{copies}"
        found[name] = WholeColumn(name, i, _decoded_type(source.type_of(i)))
    partitions = [WholeColumn(key, key, pa.string()) for key in source.partitions if key not in found]
    return [*found.values(), *partitions]


def _decoded_type(kind: pa.DataType) -> pa.DataType:
    """One type for the many ways to lay out text or bytes, and none that is a dictionary."""
    if pa.types.is_dictionary(kind):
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


def _map_text(column: pa.Array, spell: Callable[[str], str], only: str) -> pa.Array:
    """Apply `spell` once to each distinct text in which the pattern `only` is found. The rest, and "", become null."""
    column = _cast(column, pa.string())
    distinct = column.filter(pc.match_substring_regex(column, only)).unique()
    spelled = texts([spell(text) for text in distinct.to_pylist()])
    spelled = nulled(spelled, np.diff(offsets_of(spelled)) == 0).cast(pa.string())
    return spelled.take(pc.index_in(column, distinct))
