"""This module makes a condition of a pyarrow expression. Arrow evaluates it, by its own rules for nulls.

An expression does not say which columns it reads, or as what. Both are found by trying it on an empty table: a column
of text is read as numbers, times or flags if the expression fits only then.
"""

from __future__ import annotations

import itertools
import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.fs

from dupin_ray.base.arrays import Mask, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import is_null, is_true
from dupin_ray.read.sql import cells
from dupin_ray.read.sql.batch import Batch, why_unreadable
from dupin_ray.read.sql.cells import As, Cells
from dupin_ray.read.table.bounds import Moment
from dupin_ray.read.where.conditions import Known, RowVerdict

# The types that a column of text may be read as, from the most usual to the least.
_READINGS = {
    pa.string(): As.STORED,
    pa.float64(): As.NUMBER,
    pa.timestamp("us"): As.TIME,
    pa.timestamp("us", "UTC"): As.TIME,
    pa.bool_(): As.FLAG,
}
_TEXT_READINGS = tuple(_READINGS)
MAX_CASES = 64  # the most combinations of a range, a null and a NaN in each column that are tried for one row group
MAX_TRIALS = 4000  # the most combinations of types that an expression is tried on


class UnknownField(Exception):
    """The expression reads a column that is not there."""

    def __init__(self, name: str) -> None:
        self.name = name


@dataclass(frozen=True)
class ArrowTest:
    """A condition made of an expression. `schema` has the columns that it reads, in the types that it needs."""

    expression: pc.Expression
    schema: pa.Schema

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.schema.names)

    def judge(self, batch: Batch) -> RowVerdict:
        """Say which rows pass, and which might if their unreadable values could be read."""
        prepared = {field.name: _read_as(batch, field) for field in self.schema}
        columns = [one.values for one in prepared.values()]
        filler = to_arrow(np.zeros(batch.rows, np.bool_))  # so that the table has rows even without a column
        table = pa.Table.from_arrays([filler, *columns], ["", *prepared])
        try:
            answers = ds.dataset(table).to_table({"passes": self.expression}, use_threads=False)["passes"]
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise InputError(f"where={self.expression} failed on a row: {error}. Correct one of them.") from None
        answers = answers.combine_chunks()
        unreadable = values.either(*(one.unreadable for one in prepared.values()), *batch.failed.values())
        # An unreadable value went in as a null, so the answer is null wherever it turns on one.
        return RowVerdict(is_true(answers), None if unreadable is None else is_null(answers) & unreadable)

    def why_undecided(self, row: Batch) -> str:
        field = next(field for field in self.schema if _read_as(row, field).unreadable is not None)
        value = values.value_at(row.columns[field.name], 0)
        wanted = _READINGS.get(field.type, As.TEXT)
        return why_unreadable(repr(field.name), value, wanted, row.spellings[field.name], "--where")

    def may_match(self, pieces: Sequence[Known]) -> Mask:
        return np.array([self._may_match(piece) for piece in pieces], np.bool_)

    def _may_match(self, piece: Known) -> bool:
        """Whether a row within the columns' bounds may pass. Arrow decides, as it would for a dataset's file."""
        cases = [_cases(field, piece) for field in self.schema]
        if math.prod(map(len, cases)) > MAX_CASES:
            return True
        known = [reduce(operator.and_, one_of_each, pc.scalar(True)) for one_of_each in itertools.product(*cases)]
        # The files of this dataset are never opened. Arrow leaves one out if what is known of it contradicts.
        files = ds.FileSystemDataset.from_paths(
            ["unread"] * len(known), self.schema, ds.IpcFileFormat(), pyarrow.fs.LocalFileSystem(), partitions=known
        )
        return any(True for _ in files.get_fragments(self.expression))


def mentions(expression: pc.Expression, name: str) -> bool:
    """Whether the expression may read the column `name`. A constant that spells it counts too."""
    return bool(name) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(expression)) is not None


def texts_compared(expression: pc.Expression, name: str) -> set[str]:
    """The texts that the expression tests the column `name` for being equal to, as far as its printed form shows."""
    column = re.escape(name)
    test = rf'\({column} [=!]= ("[^"]*")\)|is_in\({column}, {{value_set=\w*string:\[([^\]]*)\]'
    tests = re.findall(test, str(expression))
    return {text for one, several in tests for text in re.findall(r'"([^"]*)"', one or several)}


def fitted(expression: pc.Expression, stored: Mapping[str, pa.DataType]) -> ArrowTest:
    """Make a condition of an expression, given the `stored` types of the columns that it mentions.

    Raise UnknownField if it reads another column, and InputError if no way to read the columns suits it.
    """
    stored = {name: cells.stored_type(kind) for name, kind in stored.items()}
    misfits = []
    for types in itertools.islice(_typings(stored), MAX_TRIALS):
        misfit = _misfit(expression, types)
        if misfit is None:
            break
        if unknown := re.match(r"No match for .*?FieldRef\.\w+\(([^()]*)\)", misfit):
            raise UnknownField(unknown[1])
        misfits.append(misfit)
    if misfit is not None:
        raise InputError(f"where={expression} does not fit the types of the columns: {misfits[0]}.")
    # Drop each column without which the expression still fits, since it is only mentioned, and not read.
    for name in list(types):
        others = {other: kind for other, kind in types.items() if other != name}
        if _misfit(expression, others) is None:
            types = others
    return ArrowTest(expression, pa.schema(types))


def _typings(stored: Mapping[str, pa.DataType]) -> Iterator[dict[str, pa.DataType]]:
    """Yield the columns' types for every way to read the columns of text, with the more usual readings first.

    Arrow cannot compare a narrow decimal with an integer, so each way is also given with floats for decimals.
    """
    as_floats = {name: pa.float64() for name, kind in stored.items() if pa.types.is_decimal(kind)}
    text_columns = [name for name, kind in stored.items() if kind == pa.string()]
    # Each round allows one more reading, and yields only the combinations that use it.
    for count in range(1, len(_TEXT_READINGS) + 1):
        for readings in itertools.product(_TEXT_READINGS[:count], repeat=len(text_columns)):
            if count == 1 or _TEXT_READINGS[count - 1] in readings:
                types = {**stored, **dict(zip(text_columns, readings, strict=True))}
                yield types
                if as_floats:
                    yield types | as_floats


def _misfit(expression: pc.Expression, types: Mapping[str, pa.DataType]) -> str | None:
    """Say why the expression is no condition on columns of these types, or return None if it is one."""
    try:
        scanner = ds.dataset(pa.schema(types).empty_table()).scanner({"passes": expression}, use_threads=False)
    except pa.ArrowException as error:
        return str(error).splitlines()[0]
    kind = scanner.projected_schema.field(0).type
    return None if pa.types.is_boolean(kind) else f"it gives {kind}, not true or false"


def _read_as(batch: Batch, field: pa.Field) -> Cells:
    """A column of a batch in the type of `field`. As in Arrow, a NaN is a number."""
    column = values.plain(batch.columns[field.name])
    is_converted = values.is_text(column.type) or (field.type == pa.float64() and column.type != field.type)
    wanted = _READINGS.get(field.type, As.STORED) if is_converted else As.STORED
    prepared = cells.read(column, batch.spellings[field.name], wanted, keeps_nan=True)
    return Cells(prepared.values.cast(field.type), prepared.unreadable)


def _cases(field: pa.Field, piece: Known) -> list[pc.Expression]:
    """Some expressions of the column `field`, one of which is true of each row of a piece."""
    bounds, column = piece.bounds.get(field.name), pc.field(field.name)
    anything = [pc.scalar(True)]
    if (only := piece.only_value(field.name)) is not None:  # It can be read just as a row's value would be.
        value, unreadable = _read_as(Batch({field.name: pa.repeat(only, 1)}, piece.spellings, rows=1), field)
        if unreadable is not None:
            return anything
        return [column.is_null() if value.null_count else column == value[0]]
    if bounds is None:
        return anything
    if bounds.least is None:  # Every value is null.
        return [column.is_null()]
    # Bounds of another kind than the expression reads say nothing: the order of text is not that of its numbers.
    if isinstance(bounds.least, float | Decimal) and not pa.types.is_floating(field.type):
        return anything
    if isinstance(bounds.least, str) != (field.type == pa.string()):
        return anything
    try:
        least, most = (_scalar(bound, field.type) for bound in (bounds.least, bounds.most))
    except (pa.ArrowException, OverflowError, TypeError):
        return anything
    is_one_value = least == most and not isinstance(bounds.least, float)  # To `isin`, -0.0 and 0.0 are two.
    cases = [column == least if is_one_value else (column >= least) & (column <= most)]
    if bounds.has_nulls:
        cases.append(column.is_null())
    if isinstance(bounds.least, float):  # Bounds leave out NaN.
        cases.append(column == pa.scalar(math.nan, field.type))
    return cases


def _scalar(bound: Any, kind: pa.DataType) -> pa.Scalar:
    """A column's least or greatest value as an Arrow scalar of type `kind`."""
    if isinstance(bound, Moment):
        return pa.scalar(bound.microseconds, pa.timestamp("us", getattr(kind, "tz", None))).cast(kind)
    return pa.scalar(bound, kind)
