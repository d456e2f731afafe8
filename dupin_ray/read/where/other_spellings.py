"""This module warns of values that a condition misses only because they are spelled in another way, as `PAID` is."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable

import pyarrow as pa
from sqlglot import exp

from dupin_ray.read.choosing import clauses
from dupin_ray.read.parsing import names
from dupin_ray.read.sql import syntax
from dupin_ray.read.sql.syntax import DISTINCT, SAME, Comparison
from dupin_ray.read.table.input_table import shown


def texts_compared(tree: exp.Expr, name: str) -> set[str]:
    """The texts that a condition in SQL tests the column `name` for being equal to."""
    found: set[str] = set()
    for test in tree.find_all(Comparison):
        if _reads(test, name) and test.operator in ("=", "!=", SAME, DISTINCT):
            found.update(constant for constant in test.constants if isinstance(constant, str))
    return found


def patterns_compared(tree: exp.Expr, name: str) -> set[str]:
    """The patterns that it tests the column against with `like`."""
    likes = (test for test in tree.find_all(exp.Like) if _reads(test, name))
    return {test.expression.name for test in likes if test.expression.is_string}


def warning(name: str, seen: Iterable[str], texts: Collection[str], patterns: Collection[str]) -> str | None:
    """The warning of a value among those `seen` in the column `name` that differs only in its spelling, if any."""
    by_folded = {_folded(text): text for text in sorted(texts)}
    regexes = {pattern: _as_regex(pattern) for pattern in sorted(patterns)}
    for value in seen:
        if value in texts or any(re.fullmatch(regex, value) for regex in regexes.values()):
            continue
        found = f"Column {shown(name)} has {shown(value)} on some rows, which --where does not take for"
        if (text := by_folded.get(_folded(value))) is not None:
            both = clauses.one_of(name, [text, value], pa.string())
            return f"{found} {shown(text)}. If they mean the same, test lower({clauses.name(name)}), or write {both}"
        for pattern, regex in regexes.items():
            if re.fullmatch(regex, value, re.IGNORECASE):
                return f"{found} {shown(pattern)}. To ignore letter case, write ilike for like."
    return None


def _reads(test: exp.Expr, name: str) -> bool:
    """Whether a test is of the column itself, and not of some function of it."""
    return isinstance(test.this, exp.Column) and syntax.name_of(test.this) == name


def _folded(text: str) -> str:
    """A text without its letter case, the blanks around it, and the form of its accents and separators."""
    return names.folded(unicodedata.normalize("NFKC", text))


def _as_regex(pattern: str) -> str:
    return "(?s)" + "".join({"%": ".*", "_": "."}.get(character, re.escape(character)) for character in pattern)
