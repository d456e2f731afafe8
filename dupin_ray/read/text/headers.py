"""Telling a header from a title and from a row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from dupin_ray.base.options import Reading
from dupin_ray.read.table import names as known
from dupin_ray.read.table.numbers import is_number
from dupin_ray.read.text.fields import Dialect, Table, filled, sample

MAX_TITLE_ROWS = 30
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


def find(table: Table, reading: Reading, ends: int) -> tuple[int, list[str] | None, bool]:
    """The number of title rows, the names if a header follows them, and whether "no header" is only a guess."""
    if reading.header is False:
        return 0, None, False
    for i, row in enumerate(table[:MAX_TITLE_ROWS]):
        if is_named(row, reading, ends) and not _is_among_rows(table, i, reading, ends):
            return i, row, False
    top = _title_rows(table, ends)
    if verdict := reading.header or _looks_like_header(table[top:], ends):
        return top, table[top], False
    # Above bare rows, only numbers for ids show that a line of words is no broken row.
    if top and all(field.isdigit() for row in table[top:] for field in row[:ends]):
        return top, None, False
    return 0, None, verdict is None and not top


def in_comment(line: bytes, dialect: Dialect, reading: Reading, ends: int) -> list[str] | None:
    """The names in a last comment such as SNAP's `# FromNodeId ToNodeId`."""
    rows = (row for text in (line.lstrip(b"#%/ \t"), line) for row in sample(text, dialect.delimiter, None)[0])
    return next((row for row in rows if len(row) == dialect.width and is_named(row, reading, ends)), None)


def usual_width(rows: Table, ends: int) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (width >= ends, counts[width]), default=ends)


def is_named(fields: Sequence[str], reading: Reading, ends: int) -> bool:
    """Whether these are the names of the ids' columns, by the options or by convention."""
    if ends == 1:
        return any(known.folded(field) in known.ID_NAMES for field in fields)
    asked = known.asked(reading)
    found = [name for name in asked if known.named(fields, name)]
    if found and len(fields) > 1 and all(end in found for end in (reading.source, reading.target) if end in asked):
        return True
    return any(_names_ends(fields, marks) for marks in known.PAIRS[: 1 + (len(fields) > 3)])


def _names_ends(fields: Sequence[str], marks: tuple[frozenset[str], ...]) -> bool:
    # Only the words that begin a field, as a memo may hold "from" and "to" anywhere.
    starts = [field if set(known.words(field)[:1]) & (marks[0] | marks[1]) else "" for field in fields]
    return all(known.ends(starts, side) for side in marks)


def _is_among_rows(table: Table, i: int, reading: Reading, ends: int) -> bool:
    """Whether row `i` only seems to hold names: ids such as `src_1` and `dst_7` follow it, or rows stand above it."""
    below = table[i + 1 : i + 4]
    like_next = bool(below) and all(row != table[i] and is_named(row, reading, ends) for row in below)
    return like_next or (i > 2 and len(set(map(filled, table[: i + 1]))) == 1) or _recurs(table, ends, among=i)


def _title_rows(table: Table, ends: int) -> int:
    """How many rows at the top are words, and not shaped like the rows further down."""
    lower = table[len(table) // 2 :]
    usual, width = Counter(map(filled, lower)).most_common(1)[0][0], usual_width(lower, ends)
    for i, row in enumerate(table[:MAX_TITLE_ROWS]):
        odd = filled(row) < min(ends, usual) or (len(row) != width and filled(row) != usual)
        if not (odd and any(map(str.isalpha, row[0]))):
            return i
    return 0


def _recurs(table: Table, ends: int, among: int = 1) -> bool:
    """Whether an id of the first `among` rows comes again further down, which names and titles do not."""
    later = {field for row in table[among:] if row != table[0] for field in row[:ends]} - {""}
    return any(len(row) >= ends and field in later for row in table[:among] for field in row[:ends])


def _looks_like_header(table: Table, ends: int) -> bool | None:
    """Whether the first row is a header, though not with the usual names. None if nothing tells."""
    first, rest = table[0], [row for row in table[1:] if row != table[0]]
    if any(map(is_number, first)) or _recurs(table, ends):
        return False
    uncounted = [re.sub(r"\d+", "", field) for row in rest[:1] for field in row]  # `user3` is as much a name as `user1`
    if _has_header_words(first, ends) and not (any(uncounted[:ends]) and _has_header_words(uncounted, ends)):
        return True
    coded = {shape for row in rest if "0" in (shape := _shape(row[0]))}  # of ids such as `acct_17`
    # A lone odd id at the top of a list is an id: taking a header for one costs nothing, and the reverse does.
    for i in range(ends == 1, len(first)):
        below = [row[i] for row in rest if i < len(row) and row[i]]
        if not below or not first[i]:
            continue
        if 10 * sum(map(is_number, below)) >= 9 * len(below) and _shape(first[0]) not in coded:
            return True
        if not re.search(r"[\d@]", first[i]) and all(re.search(r"[\d@]", value) for value in below) and i < ends:
            return not any(re.search(r"[\d@]", field) for field in first[:ends])
    return False if any(re.search(r"[\d@]", field) for field in first) else None


def _has_header_words(fields: Sequence[str], ends: int) -> bool:
    def is_known(field: str) -> bool:
        words = known.words(field)
        return bool(_VOCABULARY.intersection(words)) and all(
            word in _VOCABULARY or (ends == 2 and word in ("a", "b", "1", "2")) for word in words
        )

    fields = [field for field in fields if field]
    pair = tuple(field.casefold() for field in fields[:2]) in _PAIRS
    weighted = any(known.folded(field) in known.WEIGHTS for field in fields[ends:])
    return pair or weighted or all(map(is_known, fields[:ends]))


def _shape(field: str) -> str:
    return re.sub(r"\d+", "0", field)
