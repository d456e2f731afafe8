"""A pyarrow expression as a condition. Arrow evaluates it, by its own rules for nulls.

An expression does not say which columns it reads, or as what. Both are found by trying it on an empty table: a column
of text is read as numbers, times or flags if the expression fits only then.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.fs

from dupin_ray.base.arrays import Mask, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.read.table import values
from dupin_ray.read.table.bounds import Bounds, Moment
from dupin_ray.read.table.columns import is_null, is_true, nulled, texts
from dupin_ray.read.where.cells import Cells, Spelling
from dupin_ray.read.where.conditions import Operands, RowVerdict, Unreadable

_READINGS = (pa.string(), pa.float64(), pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.bool_())  # of text
MAX_TRIALS = 4000


class UnknownField(Exception):
    """The expression reads a column that is not there."""

    def __init__(self, name: str) -> None:
        self.name = name


@dataclass(frozen=True)
class ArrowTest:
    """An expression, and the columns that it reads, in the types that it needs."""

    expression: pc.Expression
    schema: pa.Schema

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.schema.names)

    def judge(self, operands: Operands) -> RowVerdict:
        columns = [to_arrow(np.zeros(operands.rows, np.bool_))]  # so that the table has rows even without a column
        unreadable = []
        for field in self.schema:
            cells = Cells.of(field.name, operands.columns[field.name], operands.spellings[field.name])
            column, readable, wanted = _read_as(cells, field.type)
            columns.append(column)
            if (rows := ~(readable | cells.missing)).any():
                unreadable.append(Unreadable(field.name, wanted, rows))
        table = pa.Table.from_arrays(columns, ["", *self.schema.names])
        try:
            answers = ds.dataset(table).to_table({"passes": self.expression}, use_threads=False)["passes"]
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise InputError(f"where={self.expression} failed on a row: {error}. Correct one of them.") from None
        answers = answers.combine_chunks()
        passes = is_true(answers)
        if not unreadable:
            return RowVerdict(passes, passes)
        # An unreadable value went in as a null, so the answer is null wherever it turns on one.
        undecided = is_null(answers) & np.logical_or.reduce([one.rows for one in unreadable])
        return RowVerdict(passes, passes | undecided, tuple(unreadable))

    def may_match(self, bounds: Mapping[str, Bounds], spellings: Mapping[str, Spelling]) -> bool:
        """Arrow decides, as it would for a file of a dataset that is known to lie within the bounds."""
        known = pc.scalar(True)
        for field in self.schema:
            if field.name in bounds:
                known &= _guarantee(field, bounds[field.name], spellings[field.name])
        one_file = ds.FileSystemDataset.from_paths(
            ["unread"], self.schema, ds.IpcFileFormat(), pyarrow.fs.LocalFileSystem(), partitions=[known]
        )
        return any(True for _ in one_file.get_fragments(self.expression))


def mentions(expression: pc.Expression, name: str) -> bool:
    """Whether the expression may read the column `name`. A constant that spells it counts too."""
    return bool(name) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(expression)) is not None


def fitted(expression: pc.Expression, stored: Mapping[str, pa.DataType]) -> ArrowTest:
    """Fit an expression to the `stored` types of the columns that it mentions."""
    stored = {name: _as_handed(kind) for name, kind in stored.items()}
    faults = []
    for types in itertools.islice(_typings(stored), MAX_TRIALS):
        if (fault := _fault(expression, types)) is None:
            break
        if unknown := re.match(r"No match for .*?FieldRef\.\w+\(([^()]*)\)", fault):
            raise UnknownField(unknown[1])
        faults.append(fault)
    if fault is not None:
        raise InputError(f"where={expression} does not fit the types of the columns: {faults[0]}.")
    for name in list(types):
        others = {other: kind for other, kind in types.items() if other != name}
        if _fault(expression, others) is None:
            types = others
    return ArrowTest(expression, pa.schema(types))


def _as_handed(kind: pa.DataType) -> pa.DataType:
    """The type in which a column that is stored as `kind` reaches a condition."""
    kind = values.plain_type(kind)
    is_text = values.is_text(kind) or pa.types.is_fixed_size_binary(kind) or pa.types.is_null(kind)
    return pa.string() if is_text else kind


def _typings(stored: Mapping[str, pa.DataType]) -> Iterator[dict[str, pa.DataType]]:
    """Every way to read the columns of text, with the more usual readings first.

    Arrow cannot compare a narrow decimal with an integer, so each way is also given with floats for decimals.
    """
    as_floats = {name: pa.float64() for name, kind in stored.items() if pa.types.is_decimal(kind)}
    spelled = [name for name, kind in stored.items() if kind == pa.string()]
    for count in range(1, len(_READINGS) + 1):
        for readings in itertools.product(_READINGS[:count], repeat=len(spelled)):
            if count == 1 or _READINGS[count - 1] in readings:
                types = {**stored, **dict(zip(spelled, readings, strict=True))}
                yield types
                if as_floats:
                    yield types | as_floats


def _fault(expression: pc.Expression, types: Mapping[str, pa.DataType]) -> str | None:
    """Why the expression is no condition on columns of these types, if it is not."""
    try:
        scanner = ds.dataset(pa.schema(types).empty_table()).scanner({"passes": expression}, use_threads=False)
    except pa.ArrowException as error:
        return str(error).splitlines()[0]
    kind = scanner.projected_schema.field(0).type
    return None if pa.types.is_boolean(kind) else f"it gives {kind}, not true or false"


def _read_as(cells: Cells, kind: pa.DataType) -> tuple[pa.Array, Mask, str]:
    """The cells in a type, which of them could be read so, and what the others are not."""
    if kind == pa.string():
        return cells.as_text().cast(kind), cells.usable, "text"
    if not values.is_text(cells.column.type) and kind != pa.float64():
        return cells.column.cast(kind), cells.usable, "text"
    if pa.types.is_timestamp(kind):
        (read, readable), wanted = cells.as_times(), "a time"
    elif pa.types.is_boolean(kind):
        (read, readable), wanted = cells.as_flags(), "true or false"
    else:
        (read, readable), wanted = cells.as_numbers(), "a number"
    return nulled(to_arrow(read), ~readable).cast(kind), readable, wanted


def _guarantee(field: pa.Field, bounds: Bounds, spelling: Spelling) -> pc.Expression:
    """An expression that is true of every row within the bounds."""
    column, anything = pc.field(field.name), pc.scalar(True)
    if bounds.least is None:
        return column.is_null()
    if isinstance(bounds.least, str) and bounds.least == bounds.most and not bounds.has_nulls:
        cells = Cells.of(field.name, texts([bounds.least]), spelling)
        value, readable, _ = _read_as(cells, field.type)
        if cells.missing[0]:
            return column.is_null()
        return column == value[0] if readable[0] else anything
    if isinstance(bounds.least, float | Decimal) and not pa.types.is_floating(field.type):
        return anything
    if isinstance(bounds.least, str) != (field.type == pa.string()):
        return anything
    try:
        least, most = (_scalar(bound, field.type) for bound in (bounds.least, bounds.most))
    except (pa.ArrowException, OverflowError, TypeError):
        return anything
    if bounds.has_nulls:
        return ((column >= least) | column.is_null()) & ((column <= most) | column.is_null())
    return column == least if least == most else (column >= least) & (column <= most)


def _scalar(bound: Any, kind: pa.DataType) -> pa.Scalar:
    if isinstance(bound, Moment):
        return pa.scalar(bound.microseconds, pa.timestamp("us", getattr(kind, "tz", None))).cast(kind)
    return pa.scalar(bound, kind)
