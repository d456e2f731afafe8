"""This module has DuckDB evaluate a query on a batch of rows, and finds the rows on which it fails."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Mask, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.read.parsing import times, values
from dupin_ray.read.parsing.columns import is_true, nulled, texts
from dupin_ray.read.sql import cells, engine
from dupin_ray.read.sql.cells import As, Cells, Spelling
from dupin_ray.read.table.input_table import shown

# This says what an unreadable value does. It "fails" its row. Or it "fails if used", as in one branch of a `case`. Or
# it "is null", for a query that then reads it in another way.
IfUnreadable = Literal["fails", "fails if used", "is null"]


@dataclass(frozen=True)
class Operand:
    """A column as a query is given it."""

    alias: str  # its name in the query, in quotes
    origin: str | Query  # the name of a column of the batch, or another query, whose values it has
    read_as: As
    if_unreadable: IfUnreadable

    @property
    def trap(self) -> str:
        """For "fails if used", the name of a column of text that is null but for the unreadable rows."""
        return f'{self.alias[:-1]}!"'


@dataclass(frozen=True, eq=False)
class Query:
    """One expression in DuckDB's SQL, and what it reads."""

    sql: str
    operands: tuple[Operand, ...] = ()
    lists: Mapping[str, pa.Table] = field(default_factory=dict)  # the constants of each long `in`, by a name in quotes
    # DuckDB cannot catch a failure beside a subquery. So with `lists`, this is the part of `sql` that may fail.
    fallible: str | None = None
    # For a comparison, a test of each side for being null. It is then null too, even if the other side is unreadable.
    null_tests: tuple[Query, ...] = ()


@dataclass
class Batch:
    """Some rows, as the columns that an expression reads. Each mapping goes by the names that the expression uses."""

    columns: Mapping[str, pa.Array]
    spellings: Mapping[str, Spelling]
    rows: int  # which an expression that reads no column needs too
    failed: Mapping[str, Mask] = field(default_factory=dict)  # of a computed column: where its SQL failed
    _prepared: dict[tuple[str | Query, As], Cells] = field(default_factory=dict)

    def row(self, index: int) -> Batch:
        """A batch of one of these rows."""
        columns = {name: values.plain(column.slice(index, 1)) for name, column in self.columns.items()}
        return Batch(columns, self.spellings, 1, {name: mask[index : index + 1] for name, mask in self.failed.items()})

    def evaluate(self, query: Query) -> Cells:
        """The query's value for each row. It is unreadable where the query fails."""
        failed = self.known_failures(query)
        try:
            return self._evaluate_but(query, failed)
        except engine.EngineError:
            pass
        try:
            fails = f"try(({query.fallible or query.sql}) is null) is null"
            failed = values.either(failed, is_true(engine.select(fails, self._tables(query))))
            return self._evaluate_but(query, failed)
        except (
            engine.EngineError
        ) as error:  # It is of a kind that DuckDB does not lay to a row, such as a wrong pattern.
            raise InputError(f"The SQL of --where or --column cannot be evaluated: {error}. Correct it.") from None

    def evaluate_all(self, query: Query) -> pa.Array:
        """The query's value for each row, with a null for each unreadable operand. It may raise EngineError."""
        return engine.select(query.sql, self._tables(query))

    def known_failures(self, query: Query) -> Mask | None:
        """The rows on which the query fails because of an operand, which are known without evaluating it."""
        strict = [self._cells(operand) for operand in query.operands if operand.if_unreadable == "fails"]
        failed = values.either(*(one.unreadable for one in strict))
        if failed is not None:
            for test in query.null_tests:
                failed = failed & ~is_true(self.evaluate(test).values)
        origins = [operand.origin for operand in query.operands]
        return values.either(failed, *(self.failed.get(name) for name in origins if isinstance(name, str)))

    def why_failed(self, query: Query, option: str) -> str:
        """Say why the query fails on the batch's one row, and what to do. The last sentence has no full stop."""
        for operand in query.operands:
            if operand.if_unreadable == "is null" or self._cells(operand).unreadable is None:
                continue
            origin = operand.origin
            if isinstance(origin, str):
                value = values.value_at(self.columns[origin], 0)
                return why_unreadable(repr(origin), value, operand.read_as, self.spellings[origin], option)
            inner = self.evaluate(origin)
            if inner.unreadable is not None:
                return self.why_failed(origin, option)
            value = values.value_at(inner.values, 0)
            return why_unreadable("a function's result", value, operand.read_as, self._spelling_of(origin), option)
        try:
            self.evaluate_all(query)
        except engine.EngineError as error:
            problem = re.sub(r" when casting from source column .*", "", str(error))
            return f"{option} fails: {shown(problem)[1:-1]}. Correct the row or the SQL, leave it out in --where"
        return f"{option} reads a column that could not be made. Correct the row"

    def _evaluate_but(self, query: Query, failed: Mask | None) -> Cells:
        """Evaluate the query on all the rows but the `failed` ones."""
        if failed is None:
            return Cells(self.evaluate_all(query))
        tables = self._tables(query)
        tables[engine.ROWS] = tables[engine.ROWS].filter(to_arrow(~failed))
        places = nulled(to_arrow(np.cumsum(~failed) - 1), failed)  # of each row among those that are evaluated
        return Cells(engine.select(query.sql, tables).take(places), failed)

    def _tables(self, query: Query) -> dict[str, pa.Table]:
        """The tables that DuckDB is given for a query."""
        columns = {}
        for operand in query.operands:
            prepared = self._cells(operand)
            columns[operand.alias] = cells.for_duckdb(prepared.values)
            if operand.if_unreadable == "fails if used":
                readable = np.ones(self.rows, np.bool_) if prepared.unreadable is None else ~prepared.unreadable
                columns[operand.trap] = texts(["unreadable"]).take(
                    nulled(to_arrow(np.zeros(self.rows, np.int8)), readable)
                )
        columns = columns or {'"#"': to_arrow(np.zeros(self.rows, np.int8))}  # so that the table has rows
        table = pa.Table.from_arrays(list(columns.values()), [name.strip('"') for name in columns])
        return {engine.ROWS: table, **query.lists}

    def _cells(self, operand: Operand) -> Cells:
        """The prepared values of an operand. Each is prepared once."""
        origin, read_as = key = operand.origin, operand.read_as
        if key not in self._prepared:
            given = Cells(self.columns[origin]) if isinstance(origin, str) else self.evaluate(origin)
            prepared = cells.read(given.values, self._spelling_of(origin), read_as)
            self._prepared[key] = Cells(prepared.values, values.either(given.unreadable, prepared.unreadable))
        return self._prepared[key]

    def _spelling_of(self, origin: str | Query) -> Spelling:
        """How a column is written. The text that a query gives is written like the first column that it reads."""
        if isinstance(origin, str):
            return self.spellings[origin]
        first = self._spelling_of(origin.operands[0].origin) if origin.operands else Spelling()
        return Spelling(first.decimal_mark, first.order)


def why_unreadable(title: str, value: object, wanted: As, spelling: Spelling, option: str) -> str:
    """Say that a value cannot be read as `wanted`, and what to do. The last sentence has no full stop."""
    subject = f"{title}, which {option} reads, is {shown(value)}"
    if isinstance(value, bytes):
        return f"{subject}, which is not UTF-8. Name the file's encoding with --encoding"
    if wanted in (As.TIME, As.TIME_OR_WORD):
        return f"{subject}, {times.why_unread(str(value), spelling.order)}"
    other_remedy = ", name its decimal mark with --decimal" if re.search(r"\d[.,]\d", str(value)) else ""
    return f"{subject}, which is not {wanted.value}. Correct it{other_remedy}, leave it out in --where"
