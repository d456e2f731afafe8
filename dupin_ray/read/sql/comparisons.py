"""This module writes a comparison for DuckDB, with each side read as what it is compared with.

Two sides are compared as times, flags, numbers or text: as the first of these that either of them is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pyarrow as pa

from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import texts
from dupin_ray.read.sql import constants as constant_values
from dupin_ray.read.sql.batch import IfUnreadable
from dupin_ray.read.sql.cells import MAX_DECIMAL_DIGITS, As, is_wide_decimal
from dupin_ray.read.sql.constants import Constant
from dupin_ray.read.sql.terms import Term, Terms, operands_of

EXACT_DIGITS = 15  # A float tells apart all numbers of so many digits.
LONG_LIST = 50  # DuckDB takes longer to parse a list of more constants than to join a batch with them.
MAX_NANOSECONDS = 2**63 - 1
WIDE_SCALE = 18  # the places after the point to which a decimal that is too wide for DuckDB is compared exactly
_ORDERINGS = ("<", "<=", ">", ">=")


@dataclass
class Comparer:
    """Writes one comparison. It has one side and some `constants`, or else two sides."""

    terms: Terms
    operator: str
    sides: Sequence[Term]
    constants: Sequence[Constant]
    if_unreadable: IfUnreadable
    may_join: bool  # whether a long list of constants may be given as a table
    lists: dict[str, pa.Table] = field(default_factory=dict)  # those tables, once it is written

    def written(self) -> Term:
        """The comparison as a term. Raise UnfitConstant at a constant that does not suit its side."""
        sides, kinds = self.sides, [side.kind for side in self.sides]
        first = self.constants[0] if self.constants else None
        has_date = first is not None and constant_values.is_date(first)
        if any(side.is_time for side in sides) or (has_date and not isinstance(first, str)):
            return self._as_times(As.TIME)
        if pa.bool_() in kinds or isinstance(first, bool):
            flags = constant_values.as_flags(self.constants)
            return self._compare(self._read(As.FLAG), [str(flag) for flag in flags], "boolean")
        if has_date and kinds != [pa.binary()]:
            return self._as_times(As.TIME if self.operator in _ORDERINGS else As.TIME_OR_WORD)
        if any(map(values.is_numeric, kinds)) or isinstance(first, Decimal):
            return self._as_numbers(self.if_unreadable)
        if pa.binary() in kinds:
            return self._as_bytes()
        if all(side.is_text for side in sides):
            return self._as_text()
        if any(map(pa.types.is_time, kinds)):  # One side is a time of day.
            sides = [Term(f"cast({side.sql} as time)", side.kind, side.operands) for side in sides]
        return self._compare(sides, list(map(str, self.constants)), None)

    def _as_times(self, wanted: As) -> Term:
        if constant_values.has_nanoseconds(self.constants):
            return self._compare(self._read(wanted), list(map(str, self.constants)), "timestamp_ns")
        microseconds = constant_values.as_times(self.constants)
        sides = self._read(wanted)
        if any(abs(time) > MAX_NANOSECONDS // 1000 for time in microseconds):
            # DuckDB would convert the constant to a column's nanoseconds, which do not reach the likes of 9999-12-31.
            sides = [Term(f"cast({side.sql} as timestamp)", pa.timestamp("us"), side.operands) for side in sides]
        return self._compare(sides, list(map(str, np.array(microseconds, "datetime64[us]"))), "timestamp")

    def _as_bytes(self) -> Term:
        """Compare bytes, for which text stands as its UTF-8."""
        sides = [
            Term(f"encode({side.sql})", pa.binary(), side.operands) if side.is_text else side for side in self.sides
        ]
        escaped = ["".join(f"\\x{byte:02X}" for byte in str(one).encode()) for one in self.constants]
        return self._compare(sides, escaped, "blob")

    def _as_text(self) -> Term:
        """Compare text. But in an ordering of two columns, or in a file without types, 9 is below 12."""
        compared = self._compare(self.sides, list(map(str, self.constants)), "varchar")
        if self.operator not in _ORDERINGS:
            return compared
        if not self.constants:
            as_times = self._compare(self._read(As.TIME, "is null"), [], None)
            return _first_known(self._as_numbers("is null"), as_times, compared)
        is_untyped = self.terms.spelling(self.sides[0]).is_untyped
        if is_untyped and constant_values.number_in(self.constants[0]) is not None:
            return _first_known(self._as_numbers("is null"), compared)
        return compared

    def _as_numbers(self, if_unreadable: IfUnreadable) -> Term:
        """Compare numbers. Text is read as a float, and exactly too where floats might merge long ids."""
        numbers = constant_values.as_numbers(self.constants)
        spelled = [format(number, "f") if abs(number.adjusted()) < 100 else str(number) for number in numbers]
        kinds = [side.kind for side in self.sides]
        if all(map(_is_native_number, kinds)):
            return self._compare(self.sides, spelled, _type_beside(kinds[0], numbers))
        floats = [
            side if _is_native_number(side.kind) else self.terms.read(side, As.NUMBER, if_unreadable)
            for side in self.sides
        ]
        inexact = self._compare(floats, spelled, "double")
        are_short = bool(numbers) and all(len(number.as_tuple().digits) <= EXACT_DIGITS for number in numbers)
        can_be_exact = all(
            kind == pa.string() or pa.types.is_integer(kind) or pa.types.is_decimal(kind) for kind in kinds
        )
        if not can_be_exact or (are_short and kinds == [pa.string()]):
            return inexact
        return self._exactly(numbers, spelled, inexact)

    def _exactly(self, numbers: Sequence[Decimal], spelled: Sequence[str], otherwise: Term) -> Term:
        """Compare without floats in the rows whose text is in plain digits, and by `otherwise` in the rest."""
        scales = [side.kind.scale for side in self.sides if pa.types.is_decimal(side.kind)]
        scale = max([0, *(min(one, WIDE_SCALE) for one in scales), *map(_scale_of, numbers)])
        if scale == 0:
            exact_type, digits = "bignum", r"-?\d+"
        elif _whole_digits(numbers) + scale <= MAX_DECIMAL_DIGITS:
            exact_type = f"decimal({MAX_DECIMAL_DIGITS}, {scale})"
            digits = rf"-?\d{{1,{MAX_DECIMAL_DIGITS - scale}}}(\.\d{{0,{scale}}}0*)?"
        else:
            return otherwise
        are_plain, exact = [], []
        for side in self.sides:
            has_points = self.terms.spelling(side).decimal_mark in ("", ".") or not side.is_text
            pattern = digits if has_points else digits.partition("(")[0]
            are_plain.append(f"regexp_full_match(cast({side.sql} as varchar), '{pattern}')")
            exact.append(Term(f"try_cast({side.sql} as {exact_type})", side.kind, side.operands))
        compared = self._compare(exact, spelled, exact_type)
        sql = f"case when {' and '.join(are_plain)} then {compared.sql} else {otherwise.sql} end"
        return Term(f"({sql})", pa.bool_(), operands_of(otherwise, compared))

    def _read(self, wanted: As, if_unreadable: IfUnreadable | None = None) -> list[Term]:
        return [self.terms.read(side, wanted, if_unreadable or self.if_unreadable) for side in self.sides]

    def _compare(self, sides: Sequence[Term], spelled: Sequence[str], sql_type: str | None) -> Term:
        """Compare the first side with the second, or else with the constants `spelled`.

        Those are cast to `sql_type`. Without one, DuckDB reads them as the first side's type.
        """
        left = sides[0].sql
        if not spelled:
            sql = f"{left} {self.operator} {sides[1].sql}"
        elif len(spelled) > LONG_LIST and self.may_join and sql_type:
            name = self.terms.new_alias()
            self.lists[name] = pa.Table.from_arrays([texts(list(spelled))], ["item"])
            sql = f"{left} in (select cast(item as {sql_type}) from {name})"
        else:
            quoted = ["'{}'".format(text.replace("'", "''")) for text in spelled]
            literals = quoted if sql_type in (None, "varchar") else [f"cast({one} as {sql_type})" for one in quoted]
            sql = f"{left} in ({', '.join(literals)})" if len(literals) > 1 else f"{left} {self.operator} {literals[0]}"
        return Term(f"({sql})", pa.bool_(), operands_of(*sides))


def _first_known(*comparisons: Term) -> Term:
    """In each row, the first of some comparisons that is not null."""
    return Term(f"coalesce({', '.join(one.sql for one in comparisons)})", pa.bool_(), operands_of(*comparisons))


def _is_native_number(kind: pa.DataType) -> bool:
    """Whether DuckDB is given a column of this type as numbers."""
    return values.is_numeric(kind) and not is_wide_decimal(kind)


def _type_beside(kind: pa.DataType, numbers: Sequence[Decimal]) -> str:
    """The type in which constants are compared with a column: the column's own for floats, and else an exact one."""
    whole_digits = _whole_digits(numbers)
    if pa.types.is_floating(kind):
        return "float" if kind.bit_width <= 32 and whole_digits <= MAX_DECIMAL_DIGITS else "double"
    scale = max(map(_scale_of, numbers), default=0)
    if pa.types.is_integer(kind) and scale == 0 and whole_digits <= 18:
        return "bigint"
    # DuckDB casts both sides to one decimal, which must hold the longer of each part.
    own_whole_digits, own_scale = (kind.precision - kind.scale, kind.scale) if pa.types.is_decimal(kind) else (20, 0)
    if scale > own_scale:
        whole_digits = max(whole_digits, min(own_whole_digits, 20))
    if whole_digits + max(scale, own_scale) > MAX_DECIMAL_DIGITS:
        return "double"
    return f"decimal({whole_digits + scale}, {scale})"


def _whole_digits(numbers: Sequence[Decimal]) -> int:
    """The most digits that one of the numbers has before its point, and at least 1."""
    return max([1, *(number.adjusted() + 1 for number in numbers)])


def _scale_of(number: Decimal) -> int:
    """How many digits a number has after its point."""
    return max(0, -int(number.as_tuple().exponent))
