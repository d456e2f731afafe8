"""This module has the condition of a `--where` in SQL. DuckDB evaluates it, on columns that are prepared for it.

A condition joins tests such as `amount >= 9` by `and`, `or` and `not`. A test may fail on a row, as that one does on
`n/a`. It might then have been true or false. If the whole condition turns on which, the row is a bad one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from sqlglot import exp

from dupin_ray.base.arrays import Mask
from dupin_ray.base.errors import InputError
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import is_true, texts
from dupin_ray.read.sql import syntax
from dupin_ray.read.sql.batch import Batch, Query
from dupin_ray.read.sql.binding import Binder, Signature, signature
from dupin_ray.read.sql.cells import Spelling
from dupin_ray.read.sql.engine import EngineError
from dupin_ray.read.sql.syntax import Sql
from dupin_ray.read.table.bounds import Bounds
from dupin_ray.read.where.ranges import may_pass_within

Row = tuple[pa.Scalar, ...]  # a value for each column that a test reads


class RowVerdict(NamedTuple):
    """What a condition says of each row."""

    passes: Mask
    undecided: Mask | None = None  # those that would pass if the tests that fail on them were in their favour

    @property
    def may_pass(self) -> Mask:
        return self.passes if self.undecided is None else self.passes | self.undecided


class Known(NamedTuple):
    """What is known of a file or a row group before it is read. All go by the condition's names for columns."""

    constants: Mapping[str, pa.Scalar]  # the values of its partitions
    bounds: Mapping[str, Bounds]  # A column that is in neither may hold anything.
    spellings: Mapping[str, Spelling]

    def only_value(self, name: str) -> pa.Scalar | None:
        """The value of a partition, or the text that the bounds show every row to have. Otherwise None."""
        bounds = self.bounds.get(name)
        if bounds and isinstance(bounds.least, str) and bounds.least == bounds.most and not bounds.has_nulls:
            return texts([bounds.least])[0]
        return self.constants.get(name)


class Condition(Protocol):
    """A test of rows, in SQL or as a pyarrow expression. It can be pickled."""

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that it reads, each once."""

    def judge(self, batch: Batch) -> RowVerdict:
        """Test each row. Raise InputError if the condition does not fit the columns' types."""

    def why_undecided(self, row: Batch) -> str:
        """Say why a batch's one row neither passes nor fails, and what to do. The last sentence has no full stop."""

    def may_match(self, pieces: Sequence[Known]) -> Mask:
        """For each of some files or row groups, false only if none of its rows can pass."""


class Test(NamedTuple):
    """A part of a condition that is no `and`, `or` or `not`."""

    node: exp.Expr
    names: tuple[str, ...]  # the columns that it reads
    negated: bool  # whether an odd number of `not`s stand above it, so that a row needs it to be false


class Junction(NamedTuple):
    """An `and` of some parts if `every` is set, and else an `or`. The parts have any `not` above them applied."""

    parts: tuple[Junction | int, ...]  # A number is the place of a test among those of the condition.
    every: bool

    def fold(self, holds: Callable[[int], Any]) -> Any:
        """Join the masks that `holds` gives for the tests."""
        masks = [holds(part) if isinstance(part, int) else part.fold(holds) for part in self.parts]
        return np.logical_and.reduce(masks) if self.every else np.logical_or.reduce(masks)

    def written(self, tests: Sequence[str]) -> str:
        """The junction in SQL, given that of each test."""
        parts = (tests[part] if isinstance(part, int) else part.written(tests) for part in self.parts)
        return "({})".format((" and " if self.every else " or ").join(parts))


@dataclass(frozen=True)
class SqlCondition:
    """The condition that some SQL spells."""

    sql: Sql
    # For the place of a test and the signature of its columns, whether each of some values of theirs may pass it.
    _answers: dict[object, dict[Row, bool]] = field(default_factory=dict, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return SqlCondition, (self.sql,)

    @property
    def names(self) -> tuple[str, ...]:
        _, tests = _structure(self.sql)
        return tuple(dict.fromkeys(name for test in tests for name in test.names))

    def judge(self, batch: Batch) -> RowVerdict:
        whole, queries = _queries(self.sql, _signature_of(batch))
        if all(batch.known_failures(query) is None for query in queries):
            with suppress(EngineError):
                return RowVerdict(is_true(batch.evaluate_all(whole)))
        # Some test fails on some row. So each is evaluated by itself, to see where the condition turns on that.
        junction, _ = _structure(self.sql)
        verdicts = [_verdict(batch, query) for query in queries]
        passes = junction.fold(lambda place: verdicts[place].passes)
        may_pass = junction.fold(lambda place: verdicts[place].may_pass)
        return RowVerdict(passes, values.either(may_pass & ~passes))

    def why_undecided(self, row: Batch) -> str:
        _, queries = _queries(self.sql, _signature_of(row))
        failing = next(query for query in queries if row.evaluate(query).unreadable is not None)
        return row.why_failed(failing, self.sql.option)

    def may_match(self, pieces: Sequence[Known]) -> Mask:
        junction, _ = _structure(self.sql)
        may_match: Mask = junction.fold(lambda place: self._may_pass(place, pieces))
        return may_match

    def _may_pass(self, place: int, pieces: Sequence[Known]) -> Mask:
        """For each piece, whether a row of it may pass the test at `place`."""
        _, tests = _structure(self.sql)
        test = tests[place]
        may_pass = np.ones(len(pieces), np.bool_)
        # A piece whose columns each hold one value, as partitions do, stands for one row. DuckDB judges those together.
        rows_by_signature: dict[Signature, dict[int, Row]] = {}
        for i, piece in enumerate(pieces):
            row = tuple(value for name in test.names if (value := piece.only_value(name)) is not None)
            if len(row) == len(test.names):
                types = {name: value.type for name, value in zip(test.names, row, strict=True)}
                rows_by_signature.setdefault(signature(types, piece.spellings), {})[i] = row
            elif len(test.names) == 1 and test.names[0] in piece.bounds:
                may_pass[i] = may_pass_within(test.node, test.negated, piece.bounds[test.names[0]])
        for columns, rows in rows_by_signature.items():
            answers = self._answers.setdefault((place, columns), {})
            if new_rows := list(set(rows.values()) - answers.keys()):
                answers.update(zip(new_rows, _may_pass_rows(self.sql, place, columns, new_rows), strict=True))
            may_pass[list(rows)] = [answers[row] for row in rows.values()]
        return may_pass


@lru_cache(maxsize=64)
def _structure(sql: Sql) -> tuple[Junction, list[Test]]:
    """Return a condition as a junction, and its tests. Each `not` is moved down to the tests, by De Morgan's laws."""
    tests: list[Test] = []

    def part_of(node: exp.Expr, negated: bool) -> Junction | int:
        node = node.unnest()
        if isinstance(node, exp.Not):
            return part_of(node.this, not negated)
        if isinstance(node, exp.And | exp.Or):
            parts = tuple(part_of(part, negated) for part in node.flatten())
            return Junction(parts, every=isinstance(node, exp.And) != negated)
        tests.append(Test(node, syntax.names_in(node), negated))
        return len(tests) - 1

    return Junction((part_of(sql.tree, negated=False),), every=True), tests


@lru_cache(maxsize=64)
def _queries(sql: Sql, columns: Signature) -> tuple[Query, list[Query]]:
    """Return the query for a whole condition, and that for each of its tests, on columns of these types."""
    junction, tests = _structure(sql)
    binder = Binder(sql.option, columns)
    queries = [_query_of(test, binder) for test in tests]
    operands = tuple(dict.fromkeys(operand for query in queries for operand in query.operands))
    lists = {name: table for query in queries for name, table in query.lists.items()}
    return Query(junction.written([query.sql for query in queries]), operands, lists), queries


def _query_of(test: Test, binder: Binder) -> Query:
    query = binder.condition(test.node)
    return replace(query, sql=f"(not {query.sql})") if test.negated else query


def _signature_of(batch: Batch) -> Signature:
    return signature({name: column.type for name, column in batch.columns.items()}, batch.spellings)


def _verdict(batch: Batch, query: Query) -> RowVerdict:
    """What one test says of each row."""
    answers, failed = batch.evaluate(query)
    return RowVerdict(is_true(answers), failed)


@lru_cache(maxsize=256)
def _query_alone(sql: Sql, place: int, columns: Signature) -> Query:
    """The query for the test at `place`, where only the columns that it reads are known."""
    _, tests = _structure(sql)
    return _query_of(tests[place], Binder(sql.option, columns))


def _may_pass_rows(sql: Sql, place: int, columns: Signature, rows: Sequence[Row]) -> list[bool]:
    """Whether each of some rows may pass the test at `place`, which reads these `columns`."""
    try:
        query = _query_alone(sql, place, columns)
    except InputError:  # The file may store a column of the partition's name, in a type that fits.
        return [True] * len(rows)
    arrays = {name: _column_of([row[i] for row in rows]) for i, (name, _, _) in enumerate(columns)}
    batch = Batch(arrays, {name: spelling for name, _, spelling in columns}, len(rows))
    return list(_verdict(batch, query).may_pass)


def _column_of(scalars: Sequence[pa.Scalar]) -> pa.Array:
    """Some values as a column. Unlike `pa.array`, this does not import pandas."""
    return pa.concat_arrays([pa.repeat(scalar, 1).cast(scalars[0].type) for scalar in scalars])
