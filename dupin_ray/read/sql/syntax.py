"""This module parses one expression of DuckDB's SQL, and refuses all that is more than a function of one row.

Every way to compare becomes a `Comparison`, so that the code which fits comparisons to types, and that which skips
files, each meet one form. In sqlglot's nodes, `this` is the first operand and `expression` the second.
"""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, ClassVar

import sqlglot
from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB

from dupin_ray.base.errors import OptionError
from dupin_ray.read.parsing import times
from dupin_ray.read.sql import engine, long_lists
from dupin_ray.read.sql.constants import Constant, is_date
from dupin_ray.read.table.bounds import Moment
from dupin_ray.read.table.input_table import shown

SAME = "is not distinct from"
DISTINCT = "is distinct from"

_OPERATORS: dict[type, str] = {
    exp.EQ: "=",
    exp.NEQ: "!=",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
    exp.Is: SAME,
    exp.NullSafeEQ: SAME,
    exp.NullSafeNEQ: DISTINCT,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}  # the operator with its two sides swapped
_BEYOND_ONE_ROW = (exp.Query, exp.Star, exp.Window, exp.Filter, exp.Placeholder, exp.PositionalColumn, exp.Unnest)
# A name in brackets, as in `[Financial Status]`, is told from a list or an index by what it holds and what it follows.
_QUOTED_OR_BRACKETED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|(?<![\w\])"'])\[(?!\s*-?[\d.]+\s*\])([^\[\]'",]+)\]""")
# DuckDB has these words in statements, which never come here. So they are free to be the names of columns.
_STATEMENT_WORDS = {"CONNECT", "DISCONNECT", "FORCE", "INSTALL", "ONLY", "PIVOT_WIDER", "POSITIONAL", "SUMMARIZE"}
_CALLS_WITH_KEYWORDS = ("CAST", "TRY_CAST", "EXTRACT", "POSITION", "SUBSTRING", "TRIM")


class _RowDialect(DuckDB):
    """DuckDB's SQL, in which every call is kept just as it was written, and a name may be in backticks."""

    class Tokenizer(DuckDB.Tokenizer):
        IDENTIFIERS: ClassVar = ['"', "`"]
        HEX_STRINGS: ClassVar = [("0x", ""), ("0X", "")]
        COMMANDS: ClassVar = set()
        KEYWORDS: ClassVar = {
            word: token for word, token in DuckDB.Tokenizer.KEYWORDS.items() if word not in _STATEMENT_WORDS
        }

    class Parser(DuckDB.Parser):  # type: ignore[misc, valid-type]
        FUNCTIONS: ClassVar[dict[str, Any]] = {}
        NO_PAREN_FUNCTIONS: ClassVar[dict[Any, Any]] = {}
        FUNCTION_PARSERS: ClassVar = {name: DuckDB.Parser.FUNCTION_PARSERS[name] for name in _CALLS_WITH_KEYWORDS}
        NO_PAREN_FUNCTION_PARSERS: ClassVar = {
            name: DuckDB.Parser.NO_PAREN_FUNCTION_PARSERS[name] for name in ("ANY", "CASE", "IF")
        }


class Comparison(exp.Expression, exp.Condition):
    """`this`, which reads a column, compared by an `operator` with another such `expression` or with `constants`.

    The constants are all of one kind. There are several only under "=", which then means `in`.
    """

    arg_types: ClassVar = {"this": True, "operator": True, "expression": False, "constants": False}

    @property
    def operator(self) -> str:
        return str(self.args["operator"])

    @property
    def constants(self) -> tuple[Constant, ...]:
        return tuple(self.args.get("constants") or ())


@dataclass(frozen=True)
class Sql:
    """An expression as the user gave it. It travels to the workers as text, and each process parses it once."""

    text: str
    option: str  # what messages call it: "--where", or the likes of "--column paid"

    @property
    def tree(self) -> exp.Expr:
        """The parsed expression, which is shared and must not be changed. Raise OptionError if there is none."""
        return _parsed(self)

    def check(self) -> None:
        """Raise OptionError unless it is one expression, whose functions all give the same answer every time."""
        for call in self.tree.find_all(exp.Anonymous):
            name, steady = call.name.lower(), engine.functions()
            if name not in steady:
                close = difflib.get_close_matches(name, [known for known in steady if steady[known]], n=1)
                advice = f"Did you mean {close[0]!r}?" if close else "It has DuckDB's functions of one row."
                raise OptionError(f"{self.option} has no function {shown(call.name)}. {advice}")
            if not steady[name]:
                raise OptionError(
                    f"{self.option} cannot call {call.name}, since its answer is not the same on every worker and "
                    "in every run. Write the value itself."
                )


def name_of(column: exp.Column) -> str:
    """The name of a column, with dots before the fields of a nested one."""
    return ".".join(part.name for part in column.parts)


def names_in(node: exp.Expr) -> tuple[str, ...]:
    """The columns that an expression reads, each once."""
    return tuple(dict.fromkeys(map(name_of, node.find_all(exp.Column, bfs=False))))


def written(node: exp.Expr) -> str:
    """A node as DuckDB takes it. It must have no `Comparison` left in it."""
    return node.sql("duckdb", comments=False, normalize_functions=False)


@lru_cache(maxsize=64)
def _parsed(sql: Sql) -> exp.Expr:
    text = _QUOTED_OR_BRACKETED.sub(lambda found: f'"{found[1]}"' if found[1] else found[0], sql.text)
    tree = _tree_of(long_lists.packed(text), sql)
    # A list that is in no comparison, as inside a lambda, must reach DuckDB as it was written.
    return _tree_of(text, sql) if any(map(long_lists.is_packed, tree.find_all(exp.Literal))) else tree


def _tree_of(text: str, sql: Sql) -> exp.Expr:
    """Parse `text`, which stands for `sql`."""
    quoted = f"{sql.option} {shown(sql.text)}"
    try:
        dialect = _RowDialect()
        tokens = dialect.tokenize(text.rstrip("; \n"))
        if not tokens or any(token.token_type == sqlglot.TokenType.SEMICOLON for token in tokens):
            raise OptionError(f"{quoted} must be one condition or expression, such as: status = 'paid' and fee > 9")
        (tree,) = dialect.parser().parse_into(exp.Condition, tokens, text)
        assert tree is not None
        if beyond := tree.find(*_BEYOND_ONE_ROW):
            raise OptionError(f"{sql.option} cannot take {shown(written(beyond))}. It reads one row and nothing else.")
        return _with_comparisons(_in_plain_forms(tree), sql.option)
    except sqlglot.errors.SqlglotError as error:
        details = error.errors if isinstance(error, sqlglot.errors.ParseError) else []
        problem = (
            f"cannot be read near {shown(details[0]['highlight'])}" if details else "has a quote that is not closed"
        )
        raise OptionError(
            f"{quoted} {problem}. Put text in single quotes, and in double quotes a column's name that has blanks or "
            "is a word of SQL."
        ) from None
    except RecursionError:
        raise OptionError(f"{sql.option} is nested too deeply. Write a long list of values with `in`.") from None


def _in_plain_forms(tree: exp.Expr) -> exp.Expr:
    """Write `0x10` as `16`, and a call such as `name.lower()` as `lower(name)`, from the leaves up."""
    root = exp.Paren(this=tree)
    for node in reversed(list(tree.walk())):
        if isinstance(node, exp.HexString):
            node.replace(exp.Literal.number(int(node.name, 16)))
        elif isinstance(node, exp.Dot) and isinstance(call := node.expression, exp.Anonymous):
            is_name = all(isinstance(part, exp.Dot | exp.Identifier) for part in node.this.walk())
            first = exp.column(".".join(part.name for part in node.this.find_all(exp.Identifier, bfs=False)))
            arguments = [first if is_name else node.this, *call.expressions]
            node.replace(exp.Anonymous(this=call.name, expressions=arguments))
    return root.this


def _with_comparisons(tree: exp.Expr, option: str) -> exp.Expr:
    """Turn each comparison that reads a column into one or more `Comparison`s, from the leaves up."""
    root = exp.Paren(this=tree)
    for node in reversed(list(tree.walk(prune=lambda node: isinstance(node, exp.Lambda)))):
        is_comparing = type(node) in _OPERATORS or isinstance(node, exp.Between | exp.In)
        if is_comparing and node.find(exp.Column) and not isinstance(node.expression, exp.Any | exp.All):
            rewritten = _rewritten(node, option)
            node.replace(exp.Not(this=rewritten) if node.args.get("negate") else rewritten)
    return root.this


def _rewritten(node: exp.Expr, option: str) -> exp.Expr:
    """A comparison, a `between` or an `in` as `Comparison`s, or as a copy of itself if it is none of their business."""
    value = node.this
    if isinstance(node, exp.Between):
        low, high = node.args["low"], node.args["high"]
        spans = [(low, high), (high, low)] if node.args.get("symmetric") else [(low, high)]
        limits = [[_compared(value, ">=", a, option), _compared(value, "<=", b, option)] for a, b in spans]
        return _joined(exp.Or, [_joined(exp.And, both) for both in limits])
    if not isinstance(node, exp.In):
        return _compared(value, _OPERATORS[type(node)], node.expression, option)
    if not node.expressions:  # It looks in a list or in a text, as `'a' in tags` does.
        return node.copy()
    parts = []
    reads_column = value.find(exp.Column) is not None
    constants_by_kind: dict[object, list[Constant]] = {}
    for item in node.expressions:
        only = _constant(item, option) if reads_column else None
        if only is None:
            parts.append(_compared(value, "=", item, option))
            continue
        for constant in long_lists.unpacked(item) if long_lists.is_packed(item) else [only]:
            constants_by_kind.setdefault((type(constant), is_date(constant)), []).append(constant)
    for constants in constants_by_kind.values():
        parts.append(Comparison(this=value.unnest().copy(), operator="=", constants=tuple(constants)))
    return _joined(exp.Or, parts)


def _compared(left: exp.Expr, operator: str, right: exp.Expr, option: str) -> exp.Expr:
    """`left operator right`, with a constant always on the right."""
    left, right = left.unnest().copy(), right.unnest().copy()
    if not left.find(exp.Column):
        left, operator, right = right, _MIRRORED.get(operator, operator), left
    if isinstance(right, exp.Null) and operator in (SAME, DISTINCT):
        same = _is_null(left)
    elif (constant := _constant(right, option)) is not None:
        return Comparison(this=left, operator=operator, constants=(constant,))
    elif operator not in (SAME, DISTINCT):
        return Comparison(this=left, operator=operator, expression=right)
    else:  # This is spelled out, so that a value need not be readable to differ from a null.
        both_null = _joined(exp.And, [_is_null(left), _is_null(right)])
        are_there: list[exp.Expr] = [exp.Not(this=_is_null(side)) for side in (left, right)]
        equal = _joined(exp.And, [*are_there, Comparison(this=left, operator="=", expression=right)])
        same = _joined(exp.Or, [both_null, equal])
    return same if operator == SAME else exp.Not(this=same)


def _is_null(value: exp.Expr) -> exp.Expr:
    return exp.Is(this=value.copy(), expression=exp.Null())


def _joined(connector: Any, parts: list[exp.Expr]) -> exp.Expr:
    """The parts joined by `exp.And` or `exp.Or`, in parentheses."""
    joined, *rest = parts
    for part in rest:
        joined = connector(this=joined, expression=part)
    return exp.Paren(this=joined)


def _constant(node: exp.Expr, option: str) -> Constant | None:
    """The value of a number, a text, `true`, `false` or the likes of `date '2024-01-31'`. None for anything else."""
    node = node.unnest()
    if isinstance(node, exp.Boolean):
        return bool(node.this)
    if isinstance(node, exp.Literal):
        if node.is_string:
            return node.name
        try:
            return Decimal(node.name)
        except ArithmeticError:
            raise OptionError(f"{option} has {shown(node.name)}, which is not a number.") from None
    if isinstance(node, exp.Neg):
        number = _constant(node.this, option)
        return number.copy_negate() if isinstance(number, Decimal) else None
    if isinstance(node, exp.Cast) and node.this.is_string and _is_point_in_time(node.to):
        time = times.parse_time(node.this.name)
        if time == times.NO_TIME:
            raise OptionError(f"{option} has {shown(node.this.name)}, which is not a time. Write it as {times.FORMS}.")
        return Moment(time)
    return None


def _is_point_in_time(kind: exp.DataType) -> bool:
    """Whether a type is that of dates or timestamps. One with nanoseconds is left out, since ours have none."""
    return kind.is_type(*exp.DataType.TEMPORAL_TYPES) and not kind.is_type("time", "timetz", "timestamp_ns")
