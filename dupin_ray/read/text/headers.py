"""Telling a header from a row."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dupin_ray.base.options import Reading
from dupin_ray.read.table import columns
from dupin_ray.read.table.numbers import is_number

Table = Sequence[Sequence[str]]

ID_NAMES = ("id", "ids", "vertex", "vertex_id", "node", "node_id", "account", "account_id")
SIDES = ("source", "target")

_VOCABULARY = frozenset(
    re.findall(
        r"\w+",
        """account acct address amount asin beneficiary benign buyer card client count creditor customer date debtor
        dest destination device dst email end follower followee from head id ids item itemid key label left merchant
        movie name no node nodes number orig origin originator payee payer prior product rating receiver recipient
        reviewer right score seller sender shop side source src start store tail target time timestamp to type user
        userid username value vertex wallet weight""",
    )
)
_PAIRS = {("u", "v"), ("i", "j"), ("v1", "v2"), ("row", "col")}


def is_named(fields: Sequence[str], reading: Reading, ends: int) -> bool:
    """Whether these are the names of the ids' columns, by the options or by convention."""
    if ends == 1:
        return any(columns.folded(field) in ID_NAMES for field in fields)
    asked = columns.names_asked(reading)
    found = [name for name in asked if columns.named(fields, name)]
    if found and len(fields) > 1 and all(end in found for end in (reading.source, reading.target) if end in asked):
        return True
    return all(columns.candidates(fields, role) for role in columns.ENDS)


def is_like_next(table: Table, reading: Reading, ends: int) -> bool:
    """Whether the first row only seems to hold names, because ids such as `src_1` and `dst_7` do."""
    following = table[1:4]
    return bool(following) and all(row != table[0] and is_named(row, reading, ends) for row in following)


def recurs(table: Table, ends: int, among: int = 1) -> bool:
    """Whether an id of the first `among` rows comes again further down, which names and titles do not."""
    later = {field for row in table[among:] if row != table[0] for field in row[:ends]} - {""}
    return any(len(row) >= ends and field in later for row in table[:among] for field in row[:ends])


def looks_like_header(table: Table, ends: int) -> bool | None:
    """Whether the first row is a header, though not with the usual names. None if nothing tells."""
    first, rest = table[0], [row for row in table[1:] if row != table[0]]
    if any(map(is_number, first)) or recurs(table, ends):
        return False
    uncounted = [re.sub(r"\d+", "", field) for row in rest[:1] for field in row]  # `user3` is as much a name as `user1`
    if _has_header_words(first, ends) and not (any(uncounted[:ends]) and _has_header_words(uncounted, ends)):
        return True
    # A lone odd id at the top of a list is an id: taking a header for one costs nothing, and the reverse does.
    for i in range(ends == 1, len(first)):
        below = [row[i] for row in rest if i < len(row) and row[i]]
        if not below or not first[i]:
            continue
        if 10 * sum(map(is_number, below)) >= 9 * len(below) and _shape(first[0]) not in _coded_shapes(rest):
            return True
        if not re.search(r"[\d@]", first[i]) and all(re.search(r"[\d@]", value) for value in below) and i < ends:
            return not any(re.search(r"[\d@]", field) for field in first[:ends])
    return False if any(re.search(r"[\d@]", field) for field in first) else None


def is_spaced_list(table: Table) -> bool:
    """Whether blanks part each id of a list from a weight or a side, rather than lie inside the ids."""
    rows = table[len(table) > 1 :]
    rests = [field for row in rows for field in row[1:]]
    fit = sum(is_number(field) or field.casefold() in SIDES for field in rests)
    return bool(rests) and all(len(row) <= 3 for row in rows) and 2 * len(rests) > len(rows) and 2 * fit > len(rests)


def _has_header_words(fields: Sequence[str], ends: int) -> bool:
    def known(field: str) -> bool:
        words = columns.words(field)
        return bool(_VOCABULARY.intersection(words)) and all(
            word in _VOCABULARY or (ends == 2 and word in ("a", "b", "1", "2")) for word in words
        )

    fields = [field for field in fields if field]
    pair = tuple(field.casefold() for field in fields[:2]) in _PAIRS
    return (
        pair
        or all(map(known, fields[:ends]))
        or any(columns.folded(field) in columns.WEIGHTS for field in fields[ends:])
    )


def _shape(field: str) -> str:
    return re.sub(r"\d+", "0", field)


def _coded_shapes(rows: Table) -> set[str]:
    """The shapes of first fields such as `acct_17`."""
    return {shape for row in rows if "0" in (shape := _shape(row[0]))}
