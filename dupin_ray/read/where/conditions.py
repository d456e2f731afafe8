"""This module has the conditions that `--where` tests rows by, with SQL's logic of nulls.

There is no `not` here: the parser moves each one down into the comparison below it. So a comparison with a null, which
SQL calls unknown, can simply fail. A value that cannot be read, such as `n/a` compared with 9, might have passed or
failed. If the whole condition turns on it, its row is a bad one.

A condition also says whether a file or a row group may hold a row that passes, from the *bounds* of its columns: their
least and greatest values. `Cells` are a column's values made ready for a test, and a `Spelling` says how a column's
text writes numbers and dates.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import Array, Mask, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.read.table import times, values
from dupin_ray.read.table.bounds import Bounds, Moment
from dupin_ray.read.table.columns import is_null, is_true, texts
from dupin_ray.read.where.cells import FUNCTIONS, Cells, Spelling, flag_of

Constant = Decimal | str | bool | Moment

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ARROW_FUNCTIONS = {
    "=": "equal",
    "!=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
EXACT_DIGITS = 15  # a float tells apart all numbers of so many digits


@dataclass(frozen=True)
class Unreadable:
    """The rows in which a column's value could not be read as what it is compared with."""

    name: str
    wanted: str  # "a number", "a time", "true or false" or "text"
    rows: Mask


@dataclass(frozen=True)
class RowVerdict:
    """What a condition says of each row."""

    passes: Mask
    may_pass: Mask  # those that pass, and those that would if their unreadable values were in their favour
    unreadable: tuple[Unreadable, ...] = ()

    def taken(self, places: Array) -> RowVerdict:
        """Turn a verdict on distinct values into one on rows, given the place of each row's value among them."""
        unreadable = tuple(Unreadable(one.name, one.wanted, one.rows[places]) for one in self.unreadable)
        passes = self.passes.take(places)
        may_pass = self.may_pass[places] if unreadable else passes
        return RowVerdict(passes, may_pass, unreadable)


@dataclass(frozen=True)
class Operands:
    """The columns that a condition reads, by the names that it gives them. Any may be a dictionary array."""

    columns: Mapping[str, pa.Array]
    spellings: Mapping[str, Spelling]
    rows: int  # how many rows there are, which a condition that reads no column needs too


class Condition(Protocol):
    """A test of rows. It can be pickled, and needs no SQL parser then."""

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that it reads, each once."""

    def judge(self, operands: Operands) -> RowVerdict:
        """Test each row."""

    def may_match(self, bounds: Mapping[str, Bounds], spellings: Mapping[str, Spelling]) -> bool:
        """False only if no row within these bounds can pass. A column without bounds may hold anything."""


@dataclass(frozen=True)
class Term:
    """A column, and the functions that are applied to it, the innermost first."""

    name: str
    functions: tuple[str, ...] = ()

    def cells(self, column: pa.Array, spelling: Spelling) -> Cells:
        """The values of `column` after the functions have been applied."""
        cells = Cells.of(self.name, column, spelling)
        for function in self.functions:
            cells = FUNCTIONS[function](cells)
        return cells


@dataclass(frozen=True)
class Junction:
    """An `and` of conditions if `every` is set, and else an `or`. An empty `and` is true, and an empty `or` false."""

    parts: tuple[Condition, ...]
    every: bool

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.names))

    def judge(self, operands: Operands) -> RowVerdict:
        verdicts = [part.judge(operands) for part in self.parts]
        join = operator.and_ if self.every else operator.or_
        start = np.full(operands.rows, self.every)
        return RowVerdict(
            passes=reduce(join, (verdict.passes for verdict in verdicts), start),
            may_pass=reduce(join, (verdict.may_pass for verdict in verdicts), start),
            unreadable=tuple(one for verdict in verdicts for one in verdict.unreadable),
        )

    def may_match(self, bounds: Mapping[str, Bounds], spellings: Mapping[str, Spelling]) -> bool:
        answers = (part.may_match(bounds, spellings) for part in self.parts)
        return all(answers) if self.every else any(answers)


ALWAYS = Junction((), every=True)
NEVER = Junction((), every=False)


@dataclass(frozen=True)
class ColumnTest:
    """A condition on one column. A subclass says how to test its cells, and what its bounds rule out."""

    term: Term

    @property
    def names(self) -> tuple[str, ...]:
        return (self.term.name,)

    def judge(self, operands: Operands) -> RowVerdict:
        column = operands.columns[self.term.name]
        spelling = operands.spellings[self.term.name]
        if not pa.types.is_dictionary(column.type):
            return self.test(self.term.cells(column, spelling))
        # Only the distinct values are tested, and after them a null, which stands for the rows without a value.
        distinct = values.plain(column.dictionary)
        places = values.numbers(column.indices)
        if column.null_count:
            places = np.where(is_null(column), len(distinct), places)
            distinct = pa.concat_arrays([distinct, pa.nulls(1, distinct.type)])
        return self.test(self.term.cells(distinct, spelling)).taken(places)

    def may_match(self, bounds: Mapping[str, Bounds], spellings: Mapping[str, Spelling]) -> bool:
        known = bounds.get(self.term.name)
        if known is None:
            return True
        spelling = spellings[self.term.name]
        if known.has_nulls and self._value_may_pass(pa.nulls(1), spelling):
            return True
        if known.least is None:  # Every value is null.
            return False
        if isinstance(known.least, str) and known.least == known.most:
            return self._value_may_pass(texts([known.least]), spelling)
        if self.term.functions:  # The bounds of a column are not those of `abs` or `lower` of it.
            return True
        return self.may_pass_between(known)

    def _value_may_pass(self, value: pa.Array, spelling: Spelling) -> bool:
        """Whether the one value in the array `value` passes, or is unreadable."""
        return bool(self.test(self.term.cells(value, spelling)).may_pass[0])

    def test(self, cells: Cells) -> RowVerdict:
        """Test each of the cells, to which the term's functions have been applied already."""
        raise NotImplementedError

    def may_pass_between(self, bounds: Bounds) -> bool:
        """Whether some value from the least to the greatest may pass."""
        return True


@dataclass(frozen=True)
class NullTest(ColumnTest):
    """`is null`, or `is not null`."""

    negated: bool

    def test(self, cells: Cells) -> RowVerdict:
        passes = ~cells.missing if self.negated else cells.missing
        return RowVerdict(passes, may_pass=passes)

    def may_pass_between(self, bounds: Bounds) -> bool:
        return self.negated or isinstance(bounds.least, float)  # bounds do not count a NaN as a null


@dataclass(frozen=True)
class PatternTest(ColumnTest):
    """`like` and `ilike`."""

    pattern: str  # as Arrow takes it, with a backslash before a literal %, _ or backslash
    any_case: bool
    negated: bool

    def test(self, cells: Cells) -> RowVerdict:
        matches = is_true(pc.match_like(cells.as_text(), self.pattern, ignore_case=self.any_case))
        return _verdict(cells, matches != self.negated, cells.usable, "text")


@dataclass(frozen=True)
class ValueTest(ColumnTest):
    """A comparison with a constant. Under = and != there may be several, all of one kind: that is `in` and `not in`."""

    operator: str
    constants: tuple[Constant, ...]

    def test(self, cells: Cells) -> RowVerdict:
        """Compare as times, flags, numbers or text: the first of these that the column or the constants call for."""
        kind = cells.column.type
        constant = self.constants[0]
        if cells.is_time or isinstance(constant, Moment):
            moments, readable = cells.as_times()
            return _verdict(cells, self._compare(moments, self._constant_times()), readable, "a time")
        if pa.types.is_boolean(kind) or isinstance(constant, bool):
            flags, readable = cells.as_flags()
            return _verdict(cells, self._compare(flags, self._constant_flags()), readable, "true or false")
        if self._constants_are_dates and not values.is_bytes(kind):
            return self._test_dates(cells)
        if values.is_numeric(kind) or isinstance(constant, Decimal):
            return self._test_numbers(cells)
        passes = self._compare_text(cells.as_text())
        is_ordering = self.operator not in ("=", "!=")
        if cells.spelling.is_untyped and is_ordering and _plain_decimal(str(constant)) is not None:
            # In a CSV file, 9 is below '12', as it would be in a column of integers.
            as_numbers = self._test_numbers(cells)
            is_number = as_numbers.passes == as_numbers.may_pass  # The two differ only for unreadable values.
            passes = np.where(is_number, as_numbers.passes, passes)
        return _verdict(cells, passes, cells.usable, "text")

    def may_pass_between(self, bounds: Bounds) -> bool:
        least: Any = bounds.least
        most: Any = bounds.most
        constants: Sequence[Any]
        if self._constants_are_dates or isinstance(self.constants[0], Moment) or isinstance(least, Moment):
            span = bounds.as_times()
            if span is None:
                return True
            least, most = span
            constants = self._constant_times()
        elif isinstance(least, bool):
            constants = self._constant_flags()
        elif isinstance(least, str) and isinstance(self.constants[0], str):
            constants = self.constants
        elif isinstance(least, int | float | Decimal):
            constants = self._constant_numbers()
        else:  # the order of text says nothing of the numbers that it spells
            return True
        if self.operator == "=":
            return any(least <= constant <= most for constant in constants)
        if self.operator == "!=":
            return least != most or least not in constants
        likeliest = least if self.operator in ("<", "<=") else most  # If this value fails, so do all the others.
        return holds(likeliest, self.operator, constants[0])

    @property
    def _constants_are_dates(self) -> bool:
        """Whether the constants are text such as '2024-01-31', with which a column is compared as times."""
        first = self.constants[0]
        return isinstance(first, str) and is_date(first)

    def _test_dates(self, cells: Cells) -> RowVerdict:
        """Compare a column that is not stored as times with constants such as '2024-01-31'."""
        moments, readable = cells.as_times()
        unread = cells.usable & ~readable
        if self.operator in ("=", "!=") and values.is_text(cells.column.type) and unread.any():
            # A word is plainly not this date. Digits may be a date in a form that is not understood.
            readable = readable | (unread & ~is_true(pc.match_substring_regex(cells.column, r"\d")))
        return _verdict(cells, self._compare(moments, self._constant_times()), readable, "a time")

    def _test_numbers(self, cells: Cells) -> RowVerdict:
        """Compare the cells with the constants as numbers: integers exactly, and floats in their own precision."""
        numbers, readable = cells.as_numbers()
        constants = self._constant_numbers()
        if numbers.dtype.kind in "iu":
            return _verdict(cells, self._compare_integers(numbers, constants), readable, "a number")
        with np.errstate(over="ignore"):
            rounded = np.array([float(constant) for constant in constants]).astype(numbers.dtype)
        passes = self._compare(numbers, rounded)
        has_long_constant = any(len(constant.as_tuple().digits) > EXACT_DIGITS for constant in constants)
        if has_long_constant and not pa.types.is_floating(cells.column.type):
            # Long numbers, such as ids, may differ and yet be equal as floats. Such ties are settled by their digits.
            ties = np.flatnonzero(np.isin(numbers, rounded) & readable)
            spellings = cells.as_text().take(to_arrow(ties))
            exact = values.map_distinct(spellings, lambda text: self._compare_exactly(text, constants), -1, np.int8)
            passes[ties[exact >= 0]] = exact[exact >= 0]
        return _verdict(cells, passes, readable, "a number")

    def _compare(self, column: Array, constants: Sequence[Any] | Array) -> Mask:
        """Apply the operator to each value. Unless there is exactly one constant, = is `in` and != is `not in`."""
        if len(constants) == 1:
            return np.asarray(_OPERATORS[self.operator](column, constants[0]))
        return np.isin(column, constants, invert=self.operator == "!=")

    def _compare_integers(self, column: Array, constants: Sequence[Decimal]) -> Mask:
        """Compare without floats, which would merge large integers."""
        limits = np.iinfo(column.dtype)
        if self.operator in ("=", "!="):
            whole = [int(one) for one in constants if limits.min <= one <= limits.max and one == int(one)]
            return self._compare(column, np.array(whole, column.dtype))
        # The constant is brought to just outside the type's range, and rounded so that no answer changes:
        # x < 2.5 is x < 3, and x <= 2.5 is x <= 2.
        bound = min(max(constants[0], Decimal(limits.min - 1)), Decimal(limits.max + 1))
        rounding = "ROUND_CEILING" if self.operator in ("<", ">=") else "ROUND_FLOOR"
        return self._compare(column, [int(bound.to_integral_value(rounding))])

    def _compare_exactly(self, text: str, constants: Sequence[Decimal]) -> int:
        """1 if the number in `text` passes and 0 if not, or -1 if it is not in plain digits."""
        number = _plain_decimal(text)
        if number is None:
            return -1
        if self.operator in ("=", "!="):
            return (number in constants) == (self.operator == "=")
        return holds(number, self.operator, constants[0])

    def _compare_text(self, column: pa.Array) -> Mask:
        """Apply the operator to each value of a column of text or bytes, with the constants as text."""
        constants = texts([str(constant) for constant in self.constants]).cast(column.type)
        if len(constants) == 1:
            return is_true(pc.call_function(_ARROW_FUNCTIONS[self.operator], [column, constants[0]]))
        return is_true(pc.is_in(column, constants)) == (self.operator == "=")

    def _constant_times(self) -> list[int]:
        def read(constant: Constant) -> int | None:
            time = constant.microseconds if isinstance(constant, Moment) else times.parse_time(str(constant))
            return None if time == times.NO_TIME else time

        return self._constants_as(read, f"times. Write it as {times.FORMS}")

    def _constant_flags(self) -> list[float]:
        def read(constant: Constant) -> float | None:
            flag = flag_of(str(constant))
            return None if np.isnan(flag) else flag

        return self._constants_as(read, "true or false. Compare it with one of those")

    def _constant_numbers(self) -> list[Decimal]:
        def read(constant: Constant) -> Decimal | None:
            return Decimal(constant) if isinstance(constant, bool | Decimal) else _plain_decimal(str(constant))

        return self._constants_as(read, "numbers. Compare it with a number")

    def _constants_as(self, read: Callable[[Constant], Any], held: str) -> list[Any]:
        """Convert the constants with `read`, and raise at one that it gives None for.

        `held` ends that message: it says what the column holds, and what to do.
        """
        found = [read(constant) for constant in self.constants]
        if None in found:
            unfit = self.constants[found.index(None)]
            raise InputError(f"--where compares {str(unfit)!r} with {self.term.name!r}, which holds {held}.")
        return found


@dataclass(frozen=True)
class PairTest:
    """A comparison of two columns.

    Two columns of text are equal only if they are spelled alike. For <, > and the like, two values are ordered as
    numbers if both are numbers, else as times if both are times, and else as text.
    """

    left: Term
    operator: str
    right: Term

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.left.name, self.right.name)))

    def judge(self, operands: Operands) -> RowVerdict:
        left = self.left.cells(operands.columns[self.left.name], operands.spellings[self.left.name])
        right = self.right.cells(operands.columns[self.right.name], operands.spellings[self.right.name])
        kinds = [cells.column.type for cells in (left, right)]
        if left.is_time or right.is_time:
            return self._compare(left, right, Cells.as_times, "a time")
        if any(map(pa.types.is_boolean, kinds)):
            return self._compare(left, right, Cells.as_flags, "true or false")
        if any(map(values.is_numeric, kinds)):
            return self._compare(left, right, Cells.as_numbers, "a number")
        spelled = [cells.as_text().cast(pa.large_binary()) for cells in (left, right)]
        passes = is_true(pc.call_function(_ARROW_FUNCTIONS[self.operator], spelled))
        if self.operator not in ("=", "!="):
            for read in (Cells.as_times, Cells.as_numbers):  # numbers come last, so they have the last word
                left_values, left_readable = read(left)
                right_values, right_readable = read(right)
                both_readable = left_readable & right_readable
                passes = np.where(both_readable, _OPERATORS[self.operator](left_values, right_values), passes)
        return _pair_verdict(passes, [(left, left.usable), (right, right.usable)], "text")

    def may_match(self, bounds: Mapping[str, Bounds], spellings: Mapping[str, Spelling]) -> bool:
        return True

    def _compare(
        self, left: Cells, right: Cells, read: Callable[[Cells], tuple[Array, Mask]], wanted: str
    ) -> RowVerdict:
        """Compare two columns as `read` converts them. `wanted` is what it makes of them, in words for a message."""
        left_values, left_readable = read(left)
        right_values, right_readable = read(right)
        passes = _OPERATORS[self.operator](left_values, right_values)
        return _pair_verdict(passes, [(left, left_readable), (right, right_readable)], wanted)


def is_date(text: str) -> bool:
    """Whether text is a date or a time in ISO 8601."""
    return bool(_ISO_DATE.match(text)) and times.parse_time(text) != times.NO_TIME


def holds(one: Any, comparison: str, other: Any) -> bool:
    """Whether `one` and `other`, two values of one kind, satisfy a comparison such as "<="."""
    return bool(_OPERATORS[comparison](one, other))


def _plain_decimal(text: str) -> Decimal | None:
    """The exact number in `text`, or None unless it is just digits with maybe a sign, a point and an exponent."""
    plain = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", text.strip())
    return Decimal(plain[0]) if plain else None


def _verdict(cells: Cells, passes: Mask, readable: Mask, wanted: str) -> RowVerdict:
    """The verdict of a test whose answer, `passes`, means something only for the `readable` cells.

    A missing value fails. Any other that is not readable may pass, and is reported as not being `wanted`.
    """
    passes = passes & readable
    unreadable = ~(readable | cells.missing)
    if not unreadable.any():
        return RowVerdict(passes, may_pass=passes)
    return RowVerdict(passes, passes | unreadable, (Unreadable(cells.name, wanted, unreadable),))


def _pair_verdict(passes: Mask, sides: Sequence[tuple[Cells, Mask]], wanted: str) -> RowVerdict:
    """The verdict of a comparison of two columns, each given with its readable rows. A null on either side fails."""
    left, right = (_verdict(cells, passes, readable, wanted) for cells, readable in sides)
    present = ~reduce(operator.or_, (cells.missing for cells, _ in sides))
    unreadable = left.unreadable + right.unreadable
    passes = left.passes & right.passes
    may_pass = passes
    for fault in unreadable:
        may_pass = may_pass | (fault.rows & present)
    return RowVerdict(passes, may_pass, unreadable)
