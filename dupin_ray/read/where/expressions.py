"""This module makes a condition of a pyarrow expression. Arrow evaluates it, by its own rules for nulls.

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

# The types that a column of text may be read as, from the most usual to the least.
_TEXT_READINGS = (pa.string(), pa.float64(), pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.bool_())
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

    def judge(self, operands: Operands) -> RowVerdict:
        """Say which rows pass, and which might if their unreadable values could be read."""
        columns = [to_arrow(np.zeros(operands.rows, np.bool_))]  # so that the table has rows even without a column
        unreadable = []
        for field in self.schema:
            cells = Cells.of(field.name, operands.columns[field.name], operands.spellings[field.name])
            column, readable, wanted = _read_as(cells, field.type)
            columns.append(column)
            rows = ~(readable | cells.missing)
            if rows.any():
                unreadable.append(Unreadable(field.name, wanted, rows))
        table = pa.Table.from_arrays(columns, ["", *self.schema.names])
        try:
            answers = ds.dataset(table).to_table({"passes": self.expression}, use_threads=False)["passes"]
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise InputError(f"where={self.expression} failed on a row: {error}. Correct one of them.") from None
        answers = answers.combine_chunks()
        passes = is_true(answers)
        if not unreadable:
            return RowVerdict(passes, may_pass=passes)
        # An unreadable value went in as a null, so the answer is null wherever it turns on one.
        undecided = is_null(answers) & np.logical_or.reduce([one.rows for one in unreadable])
        return RowVerdict(passes, passes | undecided, tuple(unreadable))

    def may_match(self, bounds: Mapping[str, Bounds], spellings: Mapping[str, Spelling]) -> bool:
        """Whether a row within the columns' bounds may pass. Arrow decides, as it would for a dataset's file."""
        known = pc.scalar(True)
        for field in self.schema:
            if field.name in bounds:
                known &= _guarantee(field, bounds[field.name], spellings[field.name])
        # The file of this dataset is never opened. Arrow leaves it out if `known` contradicts the expression.
        one_file = ds.FileSystemDataset.from_paths(
            ["unread"], self.schema, ds.IpcFileFormat(), pyarrow.fs.LocalFileSystem(), partitions=[known]
        )
        return any(True for _ in one_file.get_fragments(self.expression))


def mentions(expression: pc.Expression, name: str) -> bool:
    """Whether the expression may read the column `name`. A constant that spells it counts too."""
    return bool(name) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(expression)) is not None


def fitted(expression: pc.Expression, stored: Mapping[str, pa.DataType]) -> ArrowTest:
    """Make a condition of an expression, given the `stored` types of the columns that it mentions.

    Raise UnknownField if it reads another column, and InputError if no way to read the columns suits it.
    """
    stored = {name: _type_seen(kind) for name, kind in stored.items()}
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


def _type_seen(kind: pa.DataType) -> pa.DataType:
    """The type in which a column that is stored as `kind` reaches a condition."""
    kind = values.plain_type(kind)
    is_text = values.is_text(kind) or pa.types.is_fixed_size_binary(kind) or pa.types.is_null(kind)
    return pa.string() if is_text else kind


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


def _read_as(cells: Cells, kind: pa.DataType) -> tuple[pa.Array, Mask, str]:
    """Return the cells as type `kind`, which of them could be read so, and words for the type, such as "a time"."""
    if kind == pa.string():
        return cells.as_text().cast(kind), cells.usable, "text"
    if not values.is_text(cells.column.type) and kind != pa.float64():
        return cells.column.cast(kind), cells.usable, "text"
    if pa.types.is_timestamp(kind):
        read, readable = cells.as_times()
        wanted = "a time"
    elif pa.types.is_boolean(kind):
        read, readable = cells.as_flags()
        wanted = "true or false"
    else:
        read, readable = cells.as_numbers()
        wanted = "a number"
    return nulled(to_arrow(read), ~readable).cast(kind), readable, wanted


def _guarantee(field: pa.Field, bounds: Bounds, spelling: Spelling) -> pc.Expression:
    """An expression that is true of every row whose value in the column `field` is within the bounds."""
    column = pc.field(field.name)
    anything = pc.scalar(True)
    if bounds.least is None:  # Every value is null.
        return column.is_null()
    if isinstance(bounds.least, str) and bounds.least == bounds.most and not bounds.has_nulls:
        # There is one value, such as a partition's, which can be read just as a row's would be.
        cells = Cells.of(field.name, texts([bounds.least]), spelling)
        value, readable, _ = _read_as(cells, field.type)
        if cells.missing[0]:
            return column.is_null()
        return column == value[0] if readable[0] else anything
    # Bounds of another kind than the expression reads say nothing: the order of text is not that of its numbers.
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
    """A column's least or greatest value as an Arrow scalar of type `kind`."""
    if isinstance(bound, Moment):
        return pa.scalar(bound.microseconds, pa.timestamp("us", getattr(kind, "tz", None))).cast(kind)
    return pa.scalar(bound, kind)
