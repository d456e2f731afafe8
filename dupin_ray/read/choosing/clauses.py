"""Writing the `--where` or `--column` that a warning offers, so that it can be pasted into a shell as it stands.

A column is given by its name, or by its position if the file has no header.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from itertools import groupby

import pyarrow as pa

from dupin_ray.read.parsing import values

# Names that SQL would take for its own words, among those that a column is likely to have.
_RESERVED = re.compile(
    r"(?i)from|to|in|is|or|and|not|on|as|by|end|null|like|case|when|then|else|user|order|group|table|left|right|select"
    r"|where|index|values?|true|false|delete|update|insert|default|limit|all|any|join|into|with|start|row|rows|key"
)


def where_option(clause: str) -> str:
    """The option `--where` with a clause."""
    return f"--where {quoted(clause)}"


def column_option(column: str | int, sql: str) -> str:
    """The option `--column` that makes a column of `sql`, or replaces the one that is called so."""
    called = column if isinstance(column, str) else name(column)
    return f"--column {quoted(f'{called}={sql}')}"


def quoted(sql: str) -> str:
    """Some SQL as one argument for a POSIX shell. Double quotes are used where they are safe."""
    if re.search(r"[$`!]", sql):
        return shlex.quote(sql)
    return '"{}"'.format(re.sub(r'"|\\(?=["\\]|$)', r"\\\g<0>", sql))


def name(column: str | int) -> str:
    """A column as a clause calls it: `amount`, `"from"` for a name that needs quotes, or `column2` for a position."""
    if isinstance(column, int):
        return f"column{column}"
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", column) and not _RESERVED.fullmatch(column):
        return column
    return '"{}"'.format(column.replace('"', '""'))


def other_than(column: str | int, value: str, in_lower_case: bool = False) -> str:
    """The clause that leaves out the rows where `column` holds the text `value`."""
    compared = f"lower({name(column)})" if in_lower_case else name(column)
    return f"{compared} <> {_literal(value, pa.string())}"


def one_of(column: str | int, kept: Sequence[str], kind: pa.DataType) -> str:
    """The clause that keeps the values `kept` of a column of type `kind`. An empty value stands for null."""
    literals = [_literal(value, kind) for value in kept if value]
    tests = []
    if len(literals) == 1:
        tests.append(f"{name(column)} = {literals[0]}")
    elif literals:
        tests.append(f"{name(column)} in ({', '.join(literals)})")
    if "" in kept:
        tests.append(f"{name(column)} is null")
    return " or ".join(tests)


def none_of(column: str | int, dropped: Sequence[str], kind: pa.DataType) -> str:
    """The clause that leaves out the values `dropped` of a column of type `kind`, and its nulls."""
    literals = [_literal(value, kind) for value in dropped if value or values.is_text(kind)]
    if not literals:
        return f"{name(column)} is not null"
    return f"{name(column)} not in ({', '.join(literals)})"  # which is never true of a null


def _literal(value: str, kind: pa.DataType) -> str:
    """A value as SQL writes it for a column of type `kind`: bare for a number or a boolean, and else in quotes."""
    if pa.types.is_boolean(kind) or values.is_numeric(kind):
        return value.lower()
    # A character that a terminal would not show as it is, is given by its code.
    pieces = []
    for is_printable, run in groupby(value, str.isprintable):
        text = "".join(run)
        pieces += ["'{}'".format(text.replace("'", "''"))] if is_printable else [f"chr({ord(one)})" for one in text]
    return " || ".join(pieces) or "''"
