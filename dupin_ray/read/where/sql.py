"""This module turns the SQL of `--where` into a condition. sqlglot only parses it, and `conditions.py` tests rows.

Conditions have no `not`. So the functions here pass `negated` down the tree, and then return the condition under which
the SQL is false. Where SQL's answer is unknown, because of a null, a row passes neither way. In sqlglot's nodes, `this`
is the first operand and `expression` the second.
"""

from __future__ import annotations

import re
from dataclasses import replace
from decimal import Decimal, InvalidOperation

import sqlglot
from sqlglot import exp

from dupin_ray.base.errors import OptionError
from dupin_ray.read.table import times
from dupin_ray.read.table.bounds import Moment
from dupin_ray.read.where.cells import FUNCTIONS
from dupin_ray.read.where.conditions import (
    ALWAYS,
    NEVER,
    Condition,
    Constant,
    Junction,
    NullTest,
    PairTest,
    PatternTest,
    Term,
    ValueTest,
    holds,
    is_date,
)

DIALECT = "sqlite"  # which takes a name in double quotes, backticks or brackets, and gives a backslash no meaning
SYNTAX = "It takes comparisons, in, between, like, ilike, is null, and, or and not, as in: status = 'paid' and fee > 9"

_COMPARISONS: dict[type, str] = {exp.EQ: "=", exp.NEQ: "!=", exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">="}
_OPPOSITE = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}  # the operator under a `not`
_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}  # with its two sides swapped

Operand = Term | Constant | None  # A Term is a column with any functions on it, and None is SQL's null.


def parse(text: str) -> Condition:
    """The condition that `text` spells. Raise OptionError if it is no SQL, or SQL that is not supported."""
    try:
        statements = [one for one in sqlglot.parse(text, read=DIALECT) if one is not None]
        if len(statements) != 1:
            raise OptionError(f"--where must be one condition, not {text!r}. {SYNTAX}")
        return _condition(statements[0], negated=False)
    except sqlglot.errors.SqlglotError as error:
        details = error.errors if isinstance(error, sqlglot.errors.ParseError) else []
        found = details[0]["highlight"] if details else None
        problem = f"cannot be read near {found!r}" if found else "has a quote that is not closed"
        raise OptionError(
            f"--where {text!r} {problem}. Put text in single quotes, and in double quotes a column's name that has "
            f"blanks or is a word of SQL. {SYNTAX}"
        ) from None
    except _UnknownFunction as call:
        raise OptionError(f"--where has no function {call.as_typed(text)!r}. It has {', '.join(FUNCTIONS)}.") from None
    except RecursionError:
        raise OptionError("--where is nested too deeply. Write a long list of values with `in`.") from None


def _condition(node: exp.Expr, negated: bool) -> Condition:
    """The condition under which `node` is true, or with `negated` the one under which it is false."""
    negated ^= bool(node.args.get("negate"))  # sqlglot may keep a `not`, as of `not like`, as a flag.
    if isinstance(node, exp.Paren):
        return _condition(node.this, negated)
    if isinstance(node, exp.Not):
        return _condition(node.this, not negated)
    if isinstance(node, exp.And | exp.Or):
        parts = tuple(_condition(part, negated) for part in node.flatten())
        # Negation turns an `and` into an `or` of the negated parts, and the other way round.
        return Junction(parts, every=isinstance(node, exp.And) != negated)
    if type(node) in _COMPARISONS:
        return _comparison(_operand(node.this), _COMPARISONS[type(node)], _operand(node.expression), negated)
    if isinstance(node, exp.Between) and not node.args.get("symmetric"):
        value, low, high = (_operand(node.args[key]) for key in ("this", "low", "high"))
        limits = (_comparison(value, ">=", low, negated), _comparison(value, "<=", high, negated))
        return Junction(limits, every=not negated)
    if isinstance(node, exp.In) and node.expressions:
        return _membership(_operand(node.this), [_operand(item) for item in node.expressions], negated)
    if isinstance(node, exp.Like | exp.ILike):
        return _pattern(node, escape=None, negated=negated)
    if isinstance(node, exp.Escape) and isinstance(node.this, exp.Like | exp.ILike):
        like = node.this
        negated ^= bool(like.args.get("negate"))
        return _pattern(like, escape=node.expression.name, negated=negated)
    if isinstance(node, exp.Is | exp.NullSafeEQ | exp.NullSafeNEQ):
        negated ^= isinstance(node, exp.NullSafeNEQ)
        return _null_safe_equality(_operand(node.this), _operand(node.expression), negated)
    if isinstance(node, exp.Column | exp.Boolean | exp.Null | exp.Func):  # a column of flags by itself
        return _comparison(_operand(node), "=", True, negated)
    raise _unsupported(node)


def _comparison(left: Operand, operator: str, right: Operand, negated: bool) -> Condition:
    """The condition `left operator right`. One with a null never holds, and one of two constants is settled now."""
    operator = _OPPOSITE[operator] if negated else operator
    if left is None or right is None:
        return NEVER
    if isinstance(left, Term):
        return PairTest(left, operator, right) if isinstance(right, Term) else ValueTest(left, operator, (right,))
    if isinstance(right, Term):
        return ValueTest(right, _MIRRORED[operator], (left,))
    if type(left) is not type(right):
        raise OptionError(f"--where compares {str(left)!r} with {str(right)!r}, and neither is a column.")
    return ALWAYS if holds(left, operator, right) else NEVER


def _membership(value: Operand, items: list[Operand], negated: bool) -> Condition:
    """`value in (items)`. The constants of one kind are looked up together."""
    parts: list[Condition] = []
    constants_by_kind: dict[object, list[Constant]] = {}
    for item in items:
        if isinstance(value, Term) and isinstance(item, Constant):
            spells_date = isinstance(item, str) and is_date(item)
            constants_by_kind.setdefault((type(item), spells_date), []).append(item)
        else:
            parts.append(_comparison(value, "=", item, negated))
    if isinstance(value, Term):
        operator = "!=" if negated else "="
        parts += [ValueTest(value, operator, tuple(constants)) for constants in constants_by_kind.values()]
    return Junction(tuple(parts), every=negated)


def _null_safe_equality(left: Operand, right: Operand, negated: bool) -> Condition:
    """`is` and `is not distinct from`, under which a null equals a null and differs from any value."""
    if negated:
        only_left = Junction((_is_null(left, negated=True), _is_null(right, negated=False)), every=True)
        only_right = Junction((_is_null(left, negated=False), _is_null(right, negated=True)), every=True)
        return Junction((_comparison(left, "!=", right, negated=False), only_left, only_right), every=False)
    both_null = Junction((_is_null(left, negated=False), _is_null(right, negated=False)), every=True)
    return Junction((_comparison(left, "=", right, negated=False), both_null), every=False)


def _is_null(operand: Operand, negated: bool) -> Condition:
    """The condition `operand is null`, or with `negated`, `operand is not null`."""
    if isinstance(operand, Term):
        return NullTest(operand, negated)
    return ALWAYS if (operand is None) != negated else NEVER


def _pattern(node: exp.Like | exp.ILike, escape: str | None, negated: bool) -> Condition:
    """The condition of a `like` or `ilike`. `escape` is the character of its `escape` clause, if it has one."""
    value, pattern = _operand(node.this), _operand(node.expression)
    if not isinstance(value, Term) or not isinstance(pattern, str) or (escape is not None and len(escape) != 1):
        raise OptionError(f"--where has {node.sql()!r}, but `like` takes a column and a pattern, as in: name like 'a%'")

    def for_arrow(found: re.Match[str]) -> str:
        character = found[0][-1]
        return f"\\{character}" if character in "%_\\" else character

    # A character after SQL's `escape` stands for itself, and so does a backslash. Arrow's escape is the backslash.
    literals = rf"{re.escape(escape)}.|\\" if escape else r"\\"
    arrow_pattern = re.sub(literals, for_arrow, pattern)
    return PatternTest(value, arrow_pattern, any_case=isinstance(node, exp.ILike), negated=negated)


def _operand(node: exp.Expr) -> Operand:
    """The column, constant or null that one side of a comparison stands for."""
    if isinstance(node, exp.Paren):
        return _operand(node.this)
    if isinstance(node, exp.Column) and isinstance(node.this, exp.Identifier):
        return Term(".".join(part.name for part in node.parts))
    if isinstance(node, exp.Null):
        return None
    if isinstance(node, exp.Boolean):
        return bool(node.this)
    if isinstance(node, exp.Literal):
        return node.name if node.is_string else _number(node)
    if isinstance(node, exp.Neg):
        number = _operand(node.this)
        if isinstance(number, Decimal):
            return number.copy_negate()
    if isinstance(node, exp.Cast) and node.this.is_string and node.to.is_type(*exp.DataType.TEMPORAL_TYPES):
        time = times.parse_time(node.this.name)
        if time == times.NO_TIME:
            raise OptionError(f"--where has {node.this.name!r}, which is not a time. Write it as {times.FORMS}.")
        return Moment(time)
    if isinstance(node, exp.Func) and not isinstance(node, exp.Connector):
        return _call(node)
    raise _unsupported(node)


def _number(node: exp.Literal) -> Decimal:
    try:
        return Decimal(node.name)
    except InvalidOperation:
        raise _unsupported(node) from None


def _call(node: exp.Func) -> Term:
    """The term for a call of one of FUNCTIONS on a column, such as `lower(name)`."""
    name = (node.name if isinstance(node, exp.Anonymous) else node.sql_name()).lower()
    if name not in FUNCTIONS:
        # sqlglot gives many functions a name of its own, and notes where the one that was typed stands.
        raise _UnknownFunction(name, node.meta.get("start"), node.meta.get("end"))
    argument = _operand(node.this) if len(list(node.iter_expressions())) == 1 else None
    if not isinstance(argument, Term) or node.args.get("position"):  # as in `trim(leading from x)`
        raise OptionError(f"--where has {node.sql()!r}, but {name} takes one column.")
    return replace(argument, functions=(*argument.functions, name))


class _UnknownFunction(Exception):
    """A call of a function that is not among FUNCTIONS, and the places of its name's first and last letters."""

    def __init__(self, name: str, first: int | None, last: int | None) -> None:
        self.name = name
        self.first, self.last = first, last

    def as_typed(self, text: str) -> str:
        """The function's name as the user wrote it in `text`, the whole of the SQL."""
        if self.first is None or self.last is None:
            return self.name
        return text[self.first : self.last + 1]


def _unsupported(node: exp.Expr) -> OptionError:
    """The error for a piece of SQL that --where does not take."""
    if isinstance(node, exp.Alias):
        return OptionError(f"--where has {node.alias!r} out of place. Put a name with blanks in quotes. {SYNTAX}")
    return OptionError(f"--where cannot take {node.sql()!r}. {SYNTAX}")
