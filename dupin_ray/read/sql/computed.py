"""This module holds the option `--column NAME=SQL`, which gives each table computed columns beside its stored ones.

A computed column comes after the stored ones, or takes the place of the one that has its name. In its SQL a name means
a stored column if there is one, and else a column that was computed before. So `a=b` and `b=a` swap two columns.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import pyarrow as pa

from dupin_ray.base.arrays import I64, Mask
from dupin_ray.base.errors import ColumnError
from dupin_ray.base.options import Reading
from dupin_ray.read.choosing.chooser import BatchPattern
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import repeated, taken, texts
from dupin_ray.read.sql import naming, syntax
from dupin_ray.read.sql.batch import Batch, Query
from dupin_ray.read.sql.binding import Binder, Signature, signature
from dupin_ray.read.sql.cells import Spelling
from dupin_ray.read.sql.syntax import Sql
from dupin_ray.read.table.input_table import FIRST_ROWS, Block, Column, Failure, Fragment, InputTable, Request, Role

REPLACED = "{}_original"  # what whole rows call a stored column whose place a computed one has taken


class ComputedAddress(NamedTuple):
    """What `Block.others` finds a computed column by."""

    name: str


@dataclass(frozen=True)
class Definition:
    """How one table's rows give a computed column. The mappings go by the names that its SQL uses."""

    name: str
    sql: Sql
    origins: Mapping[str, Column | ComputedAddress]  # A position is that among the stored columns.
    columns: Signature

    def query(self) -> tuple[Query, pa.DataType]:
        """Return the query that makes the column, and the column's type."""
        return _query(self.sql, self.columns)


@lru_cache(maxsize=256)
def _query(sql: Sql, columns: Signature) -> tuple[Query, pa.DataType]:
    return Binder(sql.option, columns).value(sql.tree)


@dataclass(frozen=True)
class Evaluator:
    """Makes the columns of one table, from batches of its stored ones. It can be pickled."""

    definitions: Sequence[Definition]
    partitions: Mapping[str, pa.Scalar]

    @property
    def inputs(self) -> list[int]:
        """The positions of the stored columns that it reads."""
        origins = (origin for definition in self.definitions for origin in definition.origins.values())
        return sorted({origin for origin in origins if isinstance(origin, int)})

    def evaluate(self, stored: Mapping[int, pa.Array], rows: int) -> tuple[dict[str, pa.Array], dict[str, Failure]]:
        """Return each computed column by its name, and for each that fails on some rows, which those are and why."""
        computed: dict[str, pa.Array] = {}
        failures: dict[str, Failure] = {}
        for definition in self.definitions:
            columns: dict[str, pa.Array] = {}
            failed_before: dict[str, Mask] = {}
            for name, kind, _ in definition.columns:
                origin = definition.origins[name]
                if isinstance(origin, ComputedAddress):
                    columns[name] = computed[origin.name]
                    if origin.name in failures:
                        failed_before[name] = failures[origin.name].rows
                elif isinstance(origin, str):
                    columns[name] = repeated(self.partitions[origin], rows)
                else:
                    columns[name] = _as_declared(stored[origin], kind)
            batch = Batch(columns, {name: spelling for name, _, spelling in definition.columns}, rows, failed_before)
            query, _ = definition.query()
            computed[definition.name], failed = batch.evaluate(query)
            if failed is not None:
                failures[definition.name] = Failure(failed, partial(_why_failed, batch, query, definition.sql.option))
        return computed, failures


def _as_declared(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """A column as text, if that is its table's type for it. A block of JSON may have numbers or flags instead."""
    is_typed = values.is_numeric(column.type) or pa.types.is_boolean(column.type)
    return column.cast(pa.string()) if kind == pa.string() and is_typed else column


def _why_failed(batch: Batch, query: Query, option: str, index: int) -> str:
    return batch.row(index).why_failed(query, option)


def _input_role(position: int) -> Role:
    """The role in which a stored column is read for SQL. Formats read it as they do for --where, with its nulls."""
    return f"where:input{position}"


@dataclass(frozen=True)
class ComputedFragment:
    """A fragment of a table whose blocks have computed columns."""

    stored: Any  # the `Fragment` of the stored table
    evaluator: Evaluator
    roles: Mapping[Role, str]  # the name of the computed column in each role that has one

    @property
    def size(self) -> int:
        return int(self.stored.size)

    @property
    def rows(self) -> int:
        """How many rows it has. Like `ranges`, this raises AttributeError if the stored fragment does not say."""
        return int(self.stored.rows)

    @property
    def ranges(self) -> Any:
        return self.stored.ranges

    def blocks(self) -> Iterator[Block]:
        for block in self.stored.blocks():
            columns = dict(block.columns)
            stored = {position: columns.pop(_input_role(position)) for position in self.evaluator.inputs}
            computed, failures = self.evaluator.evaluate(stored, block.rows)
            columns |= {role: computed[name] for role, name in self.roles.items()}
            yield replace(block, columns=columns, failures=failures, others=partial(_others, block, computed))


def _others(
    block: Block, computed: Mapping[str, pa.Array], indices: I64, addresses: Sequence[Hashable]
) -> list[pa.Array]:
    """`Block.others` for a block of stored columns, and the columns that were `computed` of it."""
    stored = [address for address in addresses if not isinstance(address, ComputedAddress)]
    found = iter(block.others(indices, stored) if stored else ())
    return [
        taken(computed[one.name], indices) if isinstance(one, ComputedAddress) else next(found) for one in addresses
    ]


@dataclass(kw_only=True)
class WithComputedColumns(InputTable):
    """A table with computed columns. The stored columns that they replace come last, beyond its `width`."""

    stored: InputTable
    evaluator: Evaluator
    layout: Sequence[int | Definition]  # for each position, a position in `stored`, or how the column is computed
    _first: dict[str, pa.Array] = field(default_factory=dict, repr=False)
    _wider_samples: dict[int, list[str]] = field(default_factory=dict, repr=False)

    @property
    def stored_table(self) -> InputTable:
        return self.stored

    @cached_property
    def computed(self) -> Mapping[str, int]:
        position_of = {one.name: i for i, one in enumerate(self.layout) if isinstance(one, Definition)}
        return {definition.name: position_of[definition.name] for definition in self.evaluator.definitions}

    @property
    def sql_inputs(self) -> Sequence[Column]:
        origins = (origin for definition in self.evaluator.definitions for origin in definition.origins.values())
        return list(dict.fromkeys(origin for origin in origins if not isinstance(origin, ComputedAddress)))

    def name(self, column: int) -> str:
        origin = self.layout[column]
        if isinstance(origin, Definition):
            return origin.name
        return self.stored.name(origin) if column < self.width else REPLACED.format(self.name(origin))

    def key(self, column: Column) -> str | int:
        return column if isinstance(column, str) else self.name(column) or self.stored.key(column)

    def type_of(self, column: int) -> pa.DataType:
        origin = self.layout[column]
        return origin.query()[1] if isinstance(origin, Definition) else self.stored.type_of(origin)

    def has_text(self, column: int) -> bool:
        origin = self.layout[column]
        return super().has_text(column) if isinstance(origin, Definition) else self.stored.has_text(origin)

    def sample(self, column: int) -> Sequence[str]:
        origin = self.layout[column]
        if not isinstance(origin, Definition):
            return self.stored.sample(origin)
        return super().sample(column)[: len(self.stored.sample(0)) if isinstance(self.stored, Text) else None]

    def wider_sample(self, column: int) -> Sequence[str]:
        origin = self.layout[column]
        if not isinstance(origin, Definition):
            return self.stored.wider_sample(origin)
        if column not in self._wider_samples:
            self._wider_samples[column] = values.spelled(self.first(column)) if self.sample(column) else []
        return self._wider_samples[column]

    def first(self, column: int) -> pa.Array:
        origin = self.layout[column]
        if not isinstance(origin, Definition):
            return self.stored.first(origin)
        if not self._first:
            stored = self._first_inputs()
            rows = min(map(len, stored.values()))
            self._first, _ = self.evaluator.evaluate({i: column[:rows] for i, column in stored.items()}, rows)
        return self._first[origin.name]

    def _first_inputs(self) -> dict[int, pa.Array]:
        """Some first values of each stored column that SQL reads, by the cheapest way that the format has."""
        inputs = self.evaluator.inputs or [0]
        if isinstance(self.stored, Text):
            return {i: texts(list(self.stored.wider_sample(i))) for i in inputs}
        if isinstance(self.stored, JsonLines):  # Its `first` reads a column as ids, which numbers may not be.
            for fragment in self.stored.fragments(Request({_input_role(i): i for i in inputs})):
                for block in fragment.blocks():
                    return {i: block.columns[_input_role(i)][:FIRST_ROWS] for i in inputs}
        return {i: self.stored.first(i)[:FIRST_ROWS] for i in inputs}

    def own_columns(self) -> Sequence[int]:
        replaced = [i for i in range(self.width, len(self.layout)) if self.layout[i] in self.stored.own_columns()]
        return [*sorted({*self.stored.own_columns(), *self.computed.values()}), *replaced]

    def address(self, column: int) -> Hashable:
        origin = self.layout[column]
        return ComputedAddress(origin.name) if isinstance(origin, Definition) else self.stored.address(origin)

    def detach(self, columns: Sequence[int]) -> None:
        self.stored.detach([i for i in {*columns, *self.evaluator.inputs} if i < self.stored.width])

    def greatest(self, column: int) -> float:
        origin = self.layout[column]
        return super().greatest(column) if isinstance(origin, Definition) else self.stored.greatest(origin)

    def decimal_mark(self) -> str:
        return self.stored.decimal_mark()

    def estimate_rows(self) -> float:
        return self.stored.estimate_rows()

    def fragments(self, request: Request) -> Sequence[Fragment]:
        origins = {role: self.layout[column] for role, column in request.columns.items()}
        computed = {role: origin.name for role, origin in origins.items() if isinstance(origin, Definition)}
        stored = {role: origin for role, origin in origins.items() if not isinstance(origin, Definition)}
        if not computed:
            return self.stored.fragments(replace(request, columns=stored))
        stored |= {_input_role(position): position for position in self.evaluator.inputs}
        fragments = self.stored.fragments(replace(request, columns=stored or {_input_role(0): 0}))
        return [ComputedFragment(fragment, self.evaluator, computed) for fragment in fragments]


class ComputedColumns:
    """The `--column` options of one run. It stays in the driver, and gives each table its computed columns."""

    def __init__(self, reading: Reading, batch: BatchPattern | None) -> None:
        self._reading = reading
        self._batch = batch or BatchPattern(window=None)
        self._sqls = {name: Sql(text, f"--column {name}") for name, text in (reading.columns or {}).items()}
        for sql in self._sqls.values():
            sql.check()
        self._names = {name: syntax.names_in(sql.tree) for name, sql in self._sqls.items()}  # those that each reads

    def find_late_keys(self, tables: Sequence[InputTable], earlier: Iterable[str]) -> None:
        """Give each JSON Lines table the keys that the SQL reads, and that only other tables show."""
        read = [name for names in self._names.values() for name in names]
        naming.add_late_keys(tables, earlier, lambda seen: [key for n in read if (key := naming.key_called(seen, n))])

    def extended(self, tables: Sequence[InputTable]) -> list[InputTable]:
        """Each table with its computed columns. Raise InputError if one lacks a column, or has it in an unfit type."""
        origins = [self._origins_in(table) if table.width else {} for table in tables]
        spellings: dict[tuple[str, str], list[Spelling]] = {}  # by a computed column and a name in its SQL
        for computed, names in self._names.items():
            for name in names:
                found = [own.get(computed, {}).get(name) for own in origins]
                stored = [None if isinstance(origin, ComputedAddress) else origin for origin in found]
                columns = list(zip(tables, stored, strict=True))
                spellings[computed, name] = naming.spellings_of(
                    columns, self._reading.decimal, self._reading.date_order
                )
        return [
            self._extend(table, origins[i], {key: each[i] for key, each in spellings.items()}) if origins[i] else table
            for i, table in enumerate(tables)
        ]

    def _known_in(self, table: InputTable) -> dict[str, Column]:
        """For rows without a header that are as wide as a live graph's first rows, where those had each name."""
        batch = self._batch
        computed = {role: int(column) for role, column in batch.columns.items() if role.startswith("computed:")}
        added = [role for role, position in computed.items() if position >= table.width]
        if table.names is not None or table.width + len(added) != batch.width:
            return {}
        return {name: batch.columns[role] for role, name in batch.names.items() if role not in added}

    def _origins_in(self, table: InputTable) -> dict[str, dict[str, Column | ComputedAddress]]:
        """For each computed column, what each name in its SQL means in a table.

        Pairs to remove from a live graph may be given as results have them. So they lack any column that they must.
        """
        known = {name: i for name, i in self._known_in(table).items() if isinstance(i, str) or i < table.width}
        origins: dict[str, dict[str, Column | ComputedAddress]] = {}
        for computed, sql in self._sqls.items():
            with suppress(ColumnError) if self._batch.removes else nullcontext():
                origins[computed] = {
                    name: _origin(name, table, known, list(origins), sql) for name in self._names[computed]
                }
        return origins

    def _extend(
        self,
        table: InputTable,
        origins: Mapping[str, Mapping[str, Column | ComputedAddress]],
        spellings: Mapping[tuple[str, str], Spelling],
    ) -> WithComputedColumns:
        definitions: dict[str, Definition] = {}
        for computed, own in origins.items():
            types = naming.types_of(table, {name: i for name, i in own.items() if not isinstance(i, ComputedAddress)})
            types |= {name: definitions[i.name].query()[1] for name, i in own.items() if isinstance(i, ComputedAddress)}
            columns = signature(types, {name: spellings[computed, name] for name in own})
            definitions[computed] = Definition(computed, self._sqls[computed], own, columns)
            definitions[computed].query()  # SQL that does not fit the columns is refused now, before any worker starts.

        layout: list[int | Definition] = list(range(table.width))
        known = self._known_in(table)
        replaced: list[int] = []
        for name, definition in definitions.items():
            namesakes = [known[name]] if name in known else table.named(name)
            if table.names is None and (numbered := re.fullmatch(r"column(\d+)", name)):
                namesakes = [int(numbered[1])]
            if len(namesakes) == 1 and isinstance(position := namesakes[0], int) and position < table.width:
                layout[position] = definition
                replaced.append(position)
            else:
                layout.append(definition)
        extended = WithComputedColumns(
            **{one.name: getattr(table, one.name) for one in fields(InputTable) if not one.name.startswith("_")},
            stored=table,
            evaluator=Evaluator(
                list(definitions.values()), naming.path_values(table.partitions, table.partition_values)
            ),
            layout=[*layout, *replaced],
        )
        extended.width = len(layout)
        if table.names is not None:
            extended.names = [extended.name(i) for i in range(len(layout))]
        return extended


def _origin(
    name: str, table: InputTable, known: Mapping[str, Column], computed: list[str], sql: Sql
) -> Column | ComputedAddress:
    """What a name in some SQL means: a column of the table, or else one of those that were `computed` before."""
    try:
        return naming.column_called(name, table, known, sql.option)
    except ColumnError:
        if earlier := naming.key_called(computed, name):
            return ComputedAddress(earlier)
        raise
