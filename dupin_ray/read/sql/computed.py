"""This module holds the option `--column NAME=SQL`, which gives each source some *made* columns beside its stored ones.

A made column comes after the stored ones, or takes the place of the one that has its name. In its SQL a name means a
stored column if there is one, and else a column that was made before. So `a=b` and `b=a` swap two columns.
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
from dupin_ray.read.table.input_table import SURVEY_ROWS, Block, Column, Failure, Part, Request, Role, Source

REPLACED = "{}_original"  # what whole rows call a stored column whose place a made one has taken


class MadeAddress(NamedTuple):
    """What `Block.others` finds a made column by."""

    name: str


@dataclass(frozen=True)
class Recipe:
    """How one source's rows give a made column. The mappings go by the names that its SQL uses."""

    name: str
    sql: Sql
    origins: Mapping[str, Column | MadeAddress]  # A position is that among the stored columns.
    columns: Signature

    def query(self) -> tuple[Query, pa.DataType]:
        """Return the query that makes the column, and the column's type."""
        return _query(self.sql, self.columns)


@lru_cache(maxsize=256)
def _query(sql: Sql, columns: Signature) -> tuple[Query, pa.DataType]:
    return Binder(sql.option, columns).value(sql.tree)


@dataclass(frozen=True)
class Maker:
    """Makes the columns of one source, from batches of its stored ones. It can be pickled."""

    recipes: Sequence[Recipe]
    partitions: Mapping[str, pa.Scalar]

    @property
    def inputs(self) -> list[int]:
        """The positions of the stored columns that it reads."""
        origins = (origin for recipe in self.recipes for origin in recipe.origins.values())
        return sorted({origin for origin in origins if isinstance(origin, int)})

    def make(self, stored: Mapping[int, pa.Array], rows: int) -> tuple[dict[str, pa.Array], dict[str, Failure]]:
        """Return each made column by its name, and for each that fails on some rows, which those are and why."""
        made: dict[str, pa.Array] = {}
        failures: dict[str, Failure] = {}
        for recipe in self.recipes:
            columns: dict[str, pa.Array] = {}
            failed_before: dict[str, Mask] = {}
            for name, kind, _ in recipe.columns:
                origin = recipe.origins[name]
                if isinstance(origin, MadeAddress):
                    columns[name] = made[origin.name]
                    if origin.name in failures:
                        failed_before[name] = failures[origin.name].rows
                elif isinstance(origin, str):
                    columns[name] = repeated(self.partitions[origin], rows)
                else:
                    columns[name] = _as_declared(stored[origin], kind)
            batch = Batch(columns, {name: spelling for name, _, spelling in recipe.columns}, rows, failed_before)
            query, _ = recipe.query()
            made[recipe.name], failed = batch.evaluate(query)
            if failed is not None:
                failures[recipe.name] = Failure(failed, partial(_why_failed, batch, query, recipe.sql.option))
        return made, failures


def _as_declared(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """A column as text, if that is its source's type for it. A block of JSON may have numbers or flags instead."""
    is_typed = values.is_numeric(column.type) or pa.types.is_boolean(column.type)
    return column.cast(pa.string()) if kind == pa.string() and is_typed else column


def _why_failed(batch: Batch, query: Query, option: str, index: int) -> str:
    return batch.row(index).why_failed(query, option)


def _input_role(position: int) -> Role:
    """The role in which a stored column is read for SQL. Formats read it as they do for --where, with its nulls."""
    return f"where:input{position}"


@dataclass(frozen=True)
class MadePart:
    """A part of a source whose blocks have made columns."""

    stored: Any  # the `Part` of the stored source
    maker: Maker
    roles: Mapping[Role, str]  # the name of the made column in each role that has one

    @property
    def size(self) -> int:
        return int(self.stored.size)

    @property
    def rows(self) -> int:
        """How many rows it has. Like `ranges`, this raises AttributeError if the stored part does not say."""
        return int(self.stored.rows)

    @property
    def ranges(self) -> Any:
        return self.stored.ranges

    def blocks(self) -> Iterator[Block]:
        for block in self.stored.blocks():
            columns = dict(block.columns)
            stored = {position: columns.pop(_input_role(position)) for position in self.maker.inputs}
            made, failures = self.maker.make(stored, block.rows)
            columns |= {role: made[name] for role, name in self.roles.items()}
            yield replace(block, columns=columns, failures=failures, others=partial(_others, block, made))


def _others(block: Block, made: Mapping[str, pa.Array], indices: I64, addresses: Sequence[Hashable]) -> list[pa.Array]:
    """`Block.others` for a block of stored columns, and the columns that were `made` of it."""
    stored = [address for address in addresses if not isinstance(address, MadeAddress)]
    found = iter(block.others(indices, stored) if stored else ())
    return [taken(made[one.name], indices) if isinstance(one, MadeAddress) else next(found) for one in addresses]


@dataclass(kw_only=True)
class WithMadeColumns(Source):
    """A source with made columns. The stored columns that they replace come last, beyond its `width`."""

    stored: Source
    maker: Maker
    layout: Sequence[int | Recipe]  # for each position, a position in `stored`, or how the column is made
    _first: dict[str, pa.Array] = field(default_factory=dict, repr=False)
    _surveys: dict[int, list[str]] = field(default_factory=dict, repr=False)

    @property
    def stored_source(self) -> Source:
        return self.stored

    @cached_property
    def made(self) -> Mapping[str, int]:
        position_of = {one.name: i for i, one in enumerate(self.layout) if isinstance(one, Recipe)}
        return {recipe.name: position_of[recipe.name] for recipe in self.maker.recipes}

    @property
    def sql_inputs(self) -> Sequence[Column]:
        origins = (origin for recipe in self.maker.recipes for origin in recipe.origins.values())
        return list(dict.fromkeys(origin for origin in origins if not isinstance(origin, MadeAddress)))

    def name(self, column: int) -> str:
        origin = self.layout[column]
        if isinstance(origin, Recipe):
            return origin.name
        return self.stored.name(origin) if column < self.width else REPLACED.format(self.name(origin))

    def key(self, column: Column) -> str | int:
        return column if isinstance(column, str) else self.name(column) or self.stored.key(column)

    def type_of(self, column: int) -> pa.DataType:
        origin = self.layout[column]
        return origin.query()[1] if isinstance(origin, Recipe) else self.stored.type_of(origin)

    def has_text(self, column: int) -> bool:
        origin = self.layout[column]
        return super().has_text(column) if isinstance(origin, Recipe) else self.stored.has_text(origin)

    def sample(self, column: int) -> Sequence[str]:
        origin = self.layout[column]
        if not isinstance(origin, Recipe):
            return self.stored.sample(origin)
        return super().sample(column)[: len(self.stored.sample(0)) if isinstance(self.stored, Text) else None]

    def survey(self, column: int) -> Sequence[str]:
        origin = self.layout[column]
        if not isinstance(origin, Recipe):
            return self.stored.survey(origin)
        if column not in self._surveys:
            self._surveys[column] = values.spelled(self.first(column)) if self.sample(column) else []
        return self._surveys[column]

    def first(self, column: int) -> pa.Array:
        origin = self.layout[column]
        if not isinstance(origin, Recipe):
            return self.stored.first(origin)
        if not self._first:
            stored = self._first_inputs()
            rows = min(map(len, stored.values()))
            self._first, _ = self.maker.make({i: column[:rows] for i, column in stored.items()}, rows)
        return self._first[origin.name]

    def _first_inputs(self) -> dict[int, pa.Array]:
        """Some first values of each stored column that SQL reads, by the cheapest way that the format has."""
        inputs = self.maker.inputs or [0]
        if isinstance(self.stored, Text):
            return {i: texts(list(self.stored.survey(i))) for i in inputs}
        if isinstance(self.stored, JsonLines):  # Its `first` reads a column as ids, which numbers may not be.
            for part in self.stored.parts(Request({_input_role(i): i for i in inputs})):
                for block in part.blocks():
                    return {i: block.columns[_input_role(i)][:SURVEY_ROWS] for i in inputs}
        return {i: self.stored.first(i)[:SURVEY_ROWS] for i in inputs}

    def own_columns(self) -> Sequence[int]:
        replaced = [i for i in range(self.width, len(self.layout)) if self.layout[i] in self.stored.own_columns()]
        return [*sorted({*self.stored.own_columns(), *self.made.values()}), *replaced]

    def address(self, column: int) -> Hashable:
        origin = self.layout[column]
        return MadeAddress(origin.name) if isinstance(origin, Recipe) else self.stored.address(origin)

    def detach(self, columns: Sequence[int]) -> None:
        self.stored.detach([i for i in {*columns, *self.maker.inputs} if i < self.stored.width])

    def greatest(self, column: int) -> float:
        origin = self.layout[column]
        return super().greatest(column) if isinstance(origin, Recipe) else self.stored.greatest(origin)

    def decimal_mark(self) -> str:
        return self.stored.decimal_mark()

    def estimate_rows(self) -> float:
        return self.stored.estimate_rows()

    def parts(self, request: Request) -> Sequence[Part]:
        origins = {role: self.layout[column] for role, column in request.columns.items()}
        made = {role: origin.name for role, origin in origins.items() if isinstance(origin, Recipe)}
        stored = {role: origin for role, origin in origins.items() if not isinstance(origin, Recipe)}
        if not made:
            return self.stored.parts(replace(request, columns=stored))
        stored |= {_input_role(position): position for position in self.maker.inputs}
        parts = self.stored.parts(replace(request, columns=stored or {_input_role(0): 0}))
        return [MadePart(part, self.maker, made) for part in parts]


class MadeColumns:
    """The `--column` options of one run. It stays in the driver, and gives each source its made columns."""

    def __init__(self, reading: Reading, batch: BatchPattern | None) -> None:
        self._reading = reading
        self._batch = batch or BatchPattern(window=None)
        self._sqls = {name: Sql(text, f"--column {name}") for name, text in (reading.columns or {}).items()}
        for sql in self._sqls.values():
            sql.check()
        self._names = {name: syntax.names_in(sql.tree) for name, sql in self._sqls.items()}  # those that each reads

    def find_late_keys(self, sources: Sequence[Source], earlier: Iterable[str]) -> None:
        """Give each JSON Lines source the keys that the SQL reads, and that only other sources show."""
        read = [name for names in self._names.values() for name in names]
        naming.add_late_keys(sources, earlier, lambda seen: [key for n in read if (key := naming.key_called(seen, n))])

    def extended(self, sources: Sequence[Source]) -> list[Source]:
        """Each source with its made columns. Raise InputError if one lacks a column, or has it in an unfit type."""
        origins = [self._origins_in(source) if source.width else {} for source in sources]
        spellings: dict[tuple[str, str], list[Spelling]] = {}  # by a made column and a name in its SQL
        for made, names in self._names.items():
            for name in names:
                found = [own.get(made, {}).get(name) for own in origins]
                stored = [None if isinstance(origin, MadeAddress) else origin for origin in found]
                columns = list(zip(sources, stored, strict=True))
                spellings[made, name] = naming.spellings_of(columns, self._reading.decimal, self._reading.date_order)
        return [
            self._extend(source, origins[i], {key: each[i] for key, each in spellings.items()})
            if origins[i]
            else source
            for i, source in enumerate(sources)
        ]

    def _known_in(self, source: Source) -> dict[str, Column]:
        """For rows without a header that are as wide as a live graph's first rows, where those had each name."""
        batch = self._batch
        made = {role: int(column) for role, column in batch.columns.items() if role.startswith("made:")}
        added = [role for role, position in made.items() if position >= source.width]
        if source.names is not None or source.width + len(added) != batch.width:
            return {}
        return {name: batch.columns[role] for role, name in batch.names.items() if role not in added}

    def _origins_in(self, source: Source) -> dict[str, dict[str, Column | MadeAddress]]:
        """For each made column, what each name in its SQL means in a source.

        Pairs to remove from a live graph may be given as results have them. So they lack any column that they must.
        """
        known = {name: i for name, i in self._known_in(source).items() if isinstance(i, str) or i < source.width}
        origins: dict[str, dict[str, Column | MadeAddress]] = {}
        for made, sql in self._sqls.items():
            with suppress(ColumnError) if self._batch.removes else nullcontext():
                origins[made] = {name: _origin(name, source, known, list(origins), sql) for name in self._names[made]}
        return origins

    def _extend(
        self,
        source: Source,
        origins: Mapping[str, Mapping[str, Column | MadeAddress]],
        spellings: Mapping[tuple[str, str], Spelling],
    ) -> WithMadeColumns:
        recipes: dict[str, Recipe] = {}
        for made, own in origins.items():
            types = naming.types_of(source, {name: i for name, i in own.items() if not isinstance(i, MadeAddress)})
            types |= {name: recipes[i.name].query()[1] for name, i in own.items() if isinstance(i, MadeAddress)}
            columns = signature(types, {name: spellings[made, name] for name in own})
            recipes[made] = Recipe(made, self._sqls[made], own, columns)
            recipes[made].query()  # SQL that does not fit the columns is refused now, before any worker starts.

        layout: list[int | Recipe] = list(range(source.width))
        known = self._known_in(source)
        replaced: list[int] = []
        for name, recipe in recipes.items():
            namesakes = [known[name]] if name in known else source.named(name)
            if source.names is None and (numbered := re.fullmatch(r"column(\d+)", name)):
                namesakes = [int(numbered[1])]
            if len(namesakes) == 1 and isinstance(position := namesakes[0], int) and position < source.width:
                layout[position] = recipe
                replaced.append(position)
            else:
                layout.append(recipe)
        extended = WithMadeColumns(
            **{one.name: getattr(source, one.name) for one in fields(Source) if not one.name.startswith("_")},
            stored=source,
            maker=Maker(list(recipes.values()), naming.path_values(source.partitions, source.partition_values)),
            layout=[*layout, *replaced],
        )
        extended.width = len(layout)
        if source.names is not None:
            extended.names = [extended.name(i) for i in range(len(layout))]
        return extended


def _origin(name: str, source: Source, known: Mapping[str, Column], made: list[str], sql: Sql) -> Column | MadeAddress:
    """What a name in some SQL means: a column of the source, or else one of those that were `made` before."""
    try:
        return naming.column_called(name, source, known, sql.option)
    except ColumnError:
        if earlier := naming.key_called(made, name):
            return MadeAddress(earlier)
        raise
