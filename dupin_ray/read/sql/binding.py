"""This module fits a parsed expression to the types of one table's columns, and so makes a query for DuckDB.

A file of text has no types. So where SQL would refuse a column's type, the column is read as what its place calls for:
in `cents / 100` as a number, and in `hour(paid_at)` as a time. DuckDB shows what fits, by trying it on no rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa
from sqlglot import exp

from dupin_ray.base.errors import InputError
from dupin_ray.read.parsing import values
from dupin_ray.read.sql import cells, syntax
from dupin_ray.read.sql.batch import IfUnreadable, Query
from dupin_ray.read.sql.cells import As, Spelling
from dupin_ray.read.sql.comparisons import Comparer
from dupin_ray.read.sql.constants import UnfitConstant
from dupin_ray.read.sql.engine import EngineError
from dupin_ray.read.sql.syntax import Comparison
from dupin_ray.read.sql.terms import Term, Terms, operands_of
from dupin_ray.read.table.input_table import shown

MAX_TRIALS = 100  # the most ways in which the arguments of one function are tried

_CONDITIONAL_CALLS = ("coalesce", "ifnull", "try")  # These need not evaluate an argument, or survive its failure.
_NO_EXPRESSIONS = (exp.Interval, exp.PropertyEQ, exp.Any, exp.All, exp.Slice, exp.Kwarg)  # They cannot stand alone.

# The name, the type as `cells.stored_type` gives it, and the spelling of each column that an expression reads.
Signature = tuple[tuple[str, pa.DataType, Spelling], ...]


def signature(types: Mapping[str, pa.DataType], spellings: Mapping[str, Spelling]) -> Signature:
    """All that a query depends on beside its SQL, in a form that can be hashed."""
    return tuple((name, cells.stored_type(kind), spellings[name]) for name, kind in types.items())


class Binder:
    """Makes the queries of one option, such as "--where". SQL that does not fit the columns raises InputError."""

    def __init__(self, option: str, columns: Signature) -> None:
        self._option = option
        self._terms = Terms({name: kind for name, kind, _ in columns}, {name: one for name, _, one in columns})

    def value(self, node: exp.Expr) -> tuple[Query, pa.DataType]:
        """Return the query for an expression, and the type of its values."""
        try:
            term = self._term(node, "fails")
            return self._checked(term), term.kind
        except EngineError as error:
            raise self._misfit(error) from None

    def condition(self, node: exp.Expr) -> Query:
        """The query for an expression that is to be true or false."""
        try:
            if isinstance(node, Comparison):
                return self._comparison(node)
            return self._checked(self._flag(node, "fails"))
        except EngineError as error:
            raise self._misfit(error) from None

    def _checked(self, term: Term) -> Query:
        """The query for a term. Raise EngineError if it is an aggregate, or makes several rows of one."""
        self._terms.typed(f"try({term.sql})", term)  # DuckDB takes neither inside `try`.
        return Query(term.sql, term.operands)

    def _comparison(self, node: Comparison) -> Query:
        """The query for a comparison that stands by itself, and not inside some other expression."""
        comparer = self._comparer(node, "fails", may_join=True)
        term = self._written(comparer, node)
        if comparer.lists:
            return Query(term.sql, term.operands, comparer.lists, fallible=self._checked(comparer.sides[0]).sql)
        null_tests = map(self._is_null, comparer.sides) if len(comparer.sides) == 2 else ()
        return replace(self._checked(term), null_tests=tuple(Query(test.sql, test.operands) for test in null_tests))

    def _is_null(self, term: Term) -> Term:
        """The term for `term is null`. A stored value that cannot be read is there all the same."""
        if term.column:
            term = self._terms.read(term, As.PRESENCE, "is null")
        return Term(f"({term.sql} is null)", pa.bool_(), term.operands)

    def _misfit(self, error: EngineError) -> InputError:
        return InputError(f"{self._option} does not fit the columns: {str(error)[:300]}. Correct it, or add a cast.")

    def _term(self, node: exp.Expr, if_unreadable: IfUnreadable) -> Term:
        node = node.unnest()
        if isinstance(node, exp.Column):
            return self._terms.column(syntax.name_of(node))
        if isinstance(node, Comparison):
            return self._written(self._comparer(node, if_unreadable, may_join=False), node)
        if isinstance(node, exp.Not):
            inner = self._flag(node.this, if_unreadable)
            return Term(f"(not {inner.sql})", pa.bool_(), inner.operands)
        if isinstance(node, exp.And | exp.Or):
            parts = [self._flag(part, "fails if used") for part in node.flatten()]
            joined = (" and " if isinstance(node, exp.And) else " or ").join(part.sql for part in parts)
            return Term(f"({joined})", pa.bool_(), operands_of(*parts))
        if isinstance(node, exp.Is) and isinstance(node.expression, exp.Null):
            return self._is_null(self._term(node.this, if_unreadable))
        return self._applied(node, if_unreadable)

    def _flag(self, node: exp.Expr, if_unreadable: IfUnreadable) -> Term:
        """The term for an expression that stands where a condition is needed."""
        term = self._term(node, if_unreadable)
        if isinstance(node.unnest(), exp.Null):
            return Term("cast(null as boolean)", pa.bool_())
        if not (term.is_text or term.kind == pa.bool_() or values.is_numeric(term.kind)):
            raise InputError(
                f"{self._option} needs true or false where it has {term.column or 'a result'!r}, of type {term.kind}. "
                "Compare it with something."
            )
        return self._terms.read(term, As.FLAG, if_unreadable)

    def _comparer(self, node: Comparison, if_unreadable: IfUnreadable, may_join: bool) -> Comparer:
        sides = [self._term(side, if_unreadable) for side in (node.this, node.expression) if side is not None]
        if node.constants or not all(pa.types.is_nested(side.kind) for side in sides):
            for side in sides:
                self._refuse_nested(side)
        return Comparer(self._terms, node.operator, sides, node.constants, if_unreadable, may_join)

    def _written(self, comparer: Comparer, node: Comparison) -> Term:
        if isinstance(node.expression, exp.Null):
            return Term("cast(null as boolean)", pa.bool_())
        try:
            return comparer.written()
        except UnfitConstant as unfit:
            side = comparer.sides[0].column or " and ".join(syntax.names_in(node))
            raise InputError(
                f"{self._option} compares {shown(str(unfit.constant))} with {side!r}, which holds {unfit.held}."
            ) from None

    def _refuse_nested(self, term: Term) -> None:
        if pa.types.is_nested(term.kind):
            raise InputError(
                f"{self._option} compares {term.column or 'a result'!r}, which holds several values ({term.kind}). "
                "Name one of its fields, or test it with `is null`."
            )

    def _applied(self, node: exp.Expr, if_unreadable: IfUnreadable) -> Term:
        """The term for a function, an operator, a cast or a `case`, with its arguments read in a way that fits it."""
        node = node.copy()
        is_call = isinstance(node, exp.Anonymous)
        if isinstance(node, exp.Case | exp.If) or (is_call and node.name.lower() in _CONDITIONAL_CALLS):
            if_unreadable = "fails if used"
        places, choices = [], []
        for argument in list(_arguments(node)):
            if isinstance(argument.parent, exp.If) and argument.arg_key == "this" and _is_test(argument.parent):
                choices.append([self._flag(argument, if_unreadable)])
            else:
                choices.append(self._readings(self._term(argument, if_unreadable), node, if_unreadable))
            places.append(argument.replace(exp.Var(this="")))

        first_error: EngineError | None = None
        for terms in itertools.islice(_trials(choices), MAX_TRIALS):
            for place, term in zip(places, terms, strict=True):
                place.set("this", f"({term.sql})")
            try:
                return self._terms.typed(syntax.written(node), *terms)
            except EngineError as error:
                first_error = first_error or error
        assert first_error is not None
        raise first_error

    def _readings(self, argument: Term, node: exp.Expr, if_unreadable: IfUnreadable) -> list[Term]:
        """The ways in which an argument of `node` may be read, from the most usual to the least."""
        read = self._terms.read
        if cells.is_wide_decimal(argument.kind) and not isinstance(node, exp.Cast):
            return [read(argument, As.NUMBER, if_unreadable), argument]
        if pa.types.is_signed_integer(argument.kind) and isinstance(node, exp.Anonymous) and node.name.lower() == "abs":
            # The size of a signed type's least value does not fit that type.
            return [Term(f"cast({argument.sql} as hugeint)", pa.decimal128(38, 0), argument.operands)]
        if pa.types.is_nested(argument.kind):
            return [argument]
        if argument.kind == pa.binary() and isinstance(node, exp.Like | exp.ILike):  # They need not be UTF-8.
            return [Term(f"decode({argument.sql}, 'replace')", pa.string(), argument.operands)]
        if not argument.is_text:
            return [argument, read(argument, As.TEXT, if_unreadable)]
        if isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.NUMERIC_TYPES):
            # DuckDB's own cast is exact, but knows no currencies, and would take the point in 1.234,50 for the mark.
            has_points = self._terms.spelling(argument).decimal_mark in ("", ".")
            if node.to.is_type(*exp.DataType.FLOAT_TYPES) or not has_points:
                return [read(argument, As.NUMBER, "is null" if isinstance(node, exp.TryCast) else if_unreadable)]
        return [argument, *(read(argument, wanted, if_unreadable) for wanted in (As.NUMBER, As.TIME, As.FLAG))]


def _arguments(node: exp.Expr) -> Iterator[exp.Expr]:
    """The largest parts of a node that are expressions by themselves, and that read a column or hold a comparison."""
    for child in node.iter_expressions():
        is_branch = isinstance(child, exp.If) and isinstance(node, exp.Case) and child.arg_key == "ifs"
        if isinstance(child, exp.Lambda):  # Its body reads its parameters, and so cannot be tried alone.
            yield from child.find_all(exp.Column)
        elif is_branch or isinstance(child, _NO_EXPRESSIONS) or isinstance(node, exp.Escape):
            yield from _arguments(child)
        elif child.find(exp.Column, Comparison):
            yield child


def _is_test(branch: exp.If) -> bool:
    """Whether what a branch begins with is a condition. In `case x when y`, it is a value."""
    return branch.arg_key != "ifs" or branch.parent is None or branch.parent.this is None


def _trials(choices: Sequence[Sequence[Term]]) -> Iterator[tuple[Term, ...]]:
    """Yield every way to take one of each of `choices`. Those that read all the text alike come first."""
    for place in range(max((len(choice) for choice in choices if choice[0].is_text), default=0)):
        yield tuple(choice[place] if choice[0].is_text else choice[0] for choice in choices)
    yield from itertools.product(*choices)
