"""The parts of a query: pieces of SQL that know their type and the columns that they read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

from dupin_ray.read.sql import cells
from dupin_ray.read.sql.batch import Batch, IfUnreadable, Operand, Query
from dupin_ray.read.sql.cells import As, Spelling

_TYPES = {
    As.PRESENCE: pa.bool_(),
    As.TEXT: pa.string(),
    As.NUMBER: pa.float64(),
    As.TIME: pa.timestamp("us"),
    As.TIME_OR_WORD: pa.timestamp("us"),
    As.FLAG: pa.bool_(),
}
_SQL_TYPES = {pa.float64(): "double", pa.timestamp("us"): "timestamp", pa.bool_(): "boolean"}


@dataclass(frozen=True)
class Term:
    """A piece of SQL that can stand anywhere without parentheses."""

    sql: str
    kind: pa.DataType  # as `cells.stored_type` gives it
    operands: tuple[Operand, ...] = ()
    column: str | None = None  # the column's name, if the term is just a column as it is stored

    @property
    def is_text(self) -> bool:
        return bool(self.kind == pa.string())

    @property
    def is_time(self) -> bool:
        """Whether it gives timestamps or dates."""
        return bool(pa.types.is_timestamp(self.kind) or pa.types.is_date(self.kind))


def operands_of(*terms: Term) -> tuple[Operand, ...]:
    """All that some terms read, each once."""
    return tuple(dict.fromkeys(operand for term in terms for operand in term.operands))


class Terms:
    """Makes terms over columns of these `types` and `spellings`. One operand has the same alias in all of them."""

    def __init__(self, types: Mapping[str, pa.DataType], spellings: Mapping[str, Spelling]) -> None:
        self._types = types
        self._spellings = spellings
        self._no_rows = Batch({name: pa.nulls(0, kind) for name, kind in types.items()}, spellings, rows=0)
        self._operands: dict[object, Operand] = {}
        self._aliases = 0

    def new_alias(self) -> str:
        """A name in quotes that nothing else in the query has."""
        self._aliases += 1
        return f'"#{self._aliases}"'

    def column(self, name: str) -> Term:
        """A column as it is stored."""
        operand = self._operand(name, As.STORED, "fails")
        return Term(operand.alias, self._types[name], (operand,), column=name)

    def typed(self, sql: str, *parts: Term) -> Term:
        """The term for `sql`, which is made of `parts`. DuckDB says what type it has, or raises EngineError."""
        operands = operands_of(*parts)
        kind = self._no_rows.evaluate_all(Query(sql, operands)).type
        return Term(f"({sql})", cells.stored_type(kind), operands)

    def read(self, term: Term, wanted: As, if_unreadable: IfUnreadable) -> Term:
        """The term's values as `wanted`. DuckDB evaluates it first, unless it is a column or has them so already."""
        kind = _TYPES[wanted]
        is_so_already = term.is_time if pa.types.is_timestamp(kind) else term.kind == kind
        if is_so_already and wanted is not As.PRESENCE:
            return term
        if if_unreadable == "fails if used" and wanted is As.TEXT:  # No cast to text could spring the trap.
            if_unreadable = "fails"
        operand = self._operand(term.column or Query(term.sql, term.operands), wanted, if_unreadable)
        if if_unreadable == "fails if used":
            return Term(f"coalesce({operand.alias}, cast({operand.trap} as {_SQL_TYPES[kind]}))", kind, (operand,))
        return Term(operand.alias, kind, (operand,))

    def spelling(self, term: Term) -> Spelling:
        """How the first column that a term reads is written."""
        names = (operand.origin for operand in term.operands if isinstance(operand.origin, str))
        return next((self._spellings[name] for name in names), Spelling())

    def _operand(self, origin: str | Query, read_as: As, if_unreadable: IfUnreadable) -> Operand:
        key = (origin, read_as, if_unreadable)
        if key not in self._operands:
            self._operands[key] = Operand(self.new_alias(), origin, read_as, if_unreadable)
        return self._operands[key]
