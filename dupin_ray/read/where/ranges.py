"""This module says whether a column's bounds rule out a test of `--where`, so that a file or row group can be skipped.

A footer or a lake table's log gives the column's least and greatest value. These tell only of a test that compares the
column itself with constants, or asks whether it is null. No row is judged here.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from sqlglot import exp

from dupin_ray.read.sql import constants as constant_values
from dupin_ray.read.sql.constants import Constant, UnfitConstant
from dupin_ray.read.sql.syntax import DISTINCT, SAME, Comparison
from dupin_ray.read.table.bounds import Bounds, Moment

_OPPOSITE = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<", SAME: DISTINCT, DISTINCT: SAME}
_ORDERINGS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def may_pass_within(test: exp.Expr, negated: bool, bounds: Bounds) -> bool:
    """False only if no value within `bounds` makes a test of one column true, or with `negated`, makes it false."""
    may_be_null = bounds.has_nulls or bounds.least is None or isinstance(bounds.least, float)  # A NaN is a null.
    constants: Sequence[Constant]
    if isinstance(test, exp.Column):
        comparison, constants = "=", (True,)
    elif not isinstance(test.this, exp.Column):
        return True
    elif isinstance(test, exp.Is):
        return bounds.least is not None if negated else may_be_null
    elif isinstance(test, Comparison) and test.constants:
        comparison, constants = test.operator, test.constants
    else:
        return not (isinstance(test, exp.Like | exp.ILike) and bounds.least is None)

    if negated:
        comparison = _OPPOSITE[comparison]
    if comparison == DISTINCT and may_be_null:
        return True
    if bounds.least is None:  # Every value is null.
        return False
    try:
        return _may_compare({SAME: "=", DISTINCT: "!="}.get(comparison, comparison), constants, bounds)
    except UnfitConstant:  # It is refused once a file is opened.
        return True


def _may_compare(comparison: str, constants: Sequence[Constant], bounds: Bounds) -> bool:
    """Whether a value within the bounds may compare so with the constants. With several, "=" is `in`."""
    least: Any = bounds.least
    most: Any = bounds.most
    wanted: Sequence[Any]
    if constant_values.is_date(constants[0]) or isinstance(least, Moment):
        span = bounds.as_times()
        if span is None or constant_values.has_nanoseconds(constants):
            return True
        least, most = span
        wanted = constant_values.as_times(constants)
    elif isinstance(least, bool):
        wanted = constant_values.as_flags(constants)
    elif isinstance(least, str) and isinstance(constants[0], str):
        wanted = constants
    elif isinstance(least, int | float | Decimal):
        wanted = constant_values.as_numbers(constants)
    else:  # The order of text says nothing of the numbers that it spells.
        return True
    if comparison == "=":
        return any(least <= constant <= most for constant in wanted)
    if comparison == "!=":
        return least != most or least not in wanted
    likeliest = least if comparison in ("<", "<=") else most  # If this value fails, so do all the others.
    return _ORDERINGS[comparison](likeliest, wanted[0])
