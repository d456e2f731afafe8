"""Telling a header from a row, and from a title above it such as `Statement for March`.

The guesses see the first records of a file, each as a list of fields. Throughout, `ids_in_row` is the number of ids
that a row has: two for an edge, and one in a list of vertices. The guesses look for those ids in a row's first fields.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dupin_ray.base.options import Reading
from dupin_ray.read.parsing import names as known
from dupin_ray.read.parsing.numbers import is_number
from dupin_ray.read.parsing.times import is_written_date
from dupin_ray.read.text.fields import Dialect, SampleRows, filled, sample

MAX_TITLE_ROWS = 30

# A first row whose id fields are made of these words is a header, as are those that begin with one of _SHORT_PAIRS.
_VOCABULARY = known.word_set(
    """account acct address amount asin beneficiary benign buyer card client count creditor customer date debtor
    dest destination device dst email end follower followee from head id ids item itemid key label left merchant
    movie name no node nodes number orig origin originator payee payer prior product rating receiver recipient
    reviewer right score seller sender shop side source src start store tail target time timestamp to type user
    userid username value vertex wallet weight"""
)
_SHORT_PAIRS = {("u", "v"), ("i", "j"), ("v1", "v2"), ("row", "col")}
_DIGIT_OR_AT = re.compile(r"[\d@]")  # Ids often have one of these, and names seldom do.


class Header(NamedTuple):
    """What stands above the rows."""

    title_rows: int  # how many records are titles
    names: list[str] | None  # the fields of the header that follows them, if there is one
    is_unsure: bool = False  # whether "no header" is only a guess


def find(table: SampleRows, reading: Reading, ids_in_row: int) -> Header:
    """Find the header among the first records of a file."""
    if reading.header is False:
        return Header(title_rows=0, names=None)
    for i, row in enumerate(table[:MAX_TITLE_ROWS]):
        if is_named(row, reading, ids_in_row) and not _is_among_rows(table, i, reading, ids_in_row):
            return Header(title_rows=i, names=row)
    title_rows = _count_title_rows(table, ids_in_row)
    has_header = reading.header or _looks_like_header(table[title_rows:], ids_in_row)
    if has_header:
        return Header(title_rows=title_rows, names=table[title_rows])
    # Without a header, a line of words at the top may be a broken row. It is a title only if all the ids are numbers.
    if title_rows and all(field.isdigit() for row in table[title_rows:] for field in row[:ids_in_row]):
        return Header(title_rows=title_rows, names=None)
    return Header(title_rows=0, names=None, is_unsure=has_header is None and not title_rows)


def in_comment(line: bytes, dialect: Dialect, reading: Reading, ids_in_row: int) -> list[str] | None:
    """The column names in `line`, the last comment above the rows, as in `# FromNodeId ToNodeId`, or None."""
    for text in (line.lstrip(b"#%/ \t"), line):
        for row in sample(text, dialect.delimiter, None).rows:
            if len(row) == dialect.width and is_named(row, reading, ids_in_row):
                return row
    return None


def usual_width(rows: SampleRows, ids_in_row: int) -> int:
    """The commonest number of fields in `rows`. A number that is too small for the ids wins only if all are."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (width >= ids_in_row, counts[width]), default=ids_in_row)


def is_named(fields: Sequence[str], reading: Reading, ids_in_row: int) -> bool:
    """Whether `fields` is a header that names the columns of the ids, as the options do or by convention.

    `source,target` is one. `sender,receiver` counts here only in a row of four or more fields.
    """
    if ids_in_row == 1:
        return any(known.folded(field) in known.ID_NAMES for field in fields)
    found = [name for name in known.asked(reading) if known.named(fields, name)]
    if found and len(fields) > 1 and set(known.asked_ends(reading)) <= set(found):
        return True
    if _names_ends(fields, known.DIRECTIONS):
        return not _is_period(fields)
    return len(fields) > 3 and _names_ends(fields, known.SENDERS_AND_RECEIVERS)


def _names_ends(fields: Sequence[str], hints: known.EndWords) -> bool:
    """Whether one field is named by a word of `hints.source`, and one by a word of `hints.target`.

    Only the word that begins a field counts, since a memo may hold "from" and "to" anywhere.
    """
    either = hints.source | hints.target
    starts = [field for field in fields if either.intersection(known.words(field)[:1])]
    return all(known.ends(starts, side) for side in hints)


def _is_period(fields: Sequence[str]) -> bool:
    """Whether this is a statement's title such as `From,01-03-2024,To,09-03-2024`, in two fields or in four."""
    period = re.search(r"\bfrom\b[\s:]*(?P<start>\S.*?)\s+to\b", " ".join(fields), re.IGNORECASE)
    return period is not None and is_written_date(period["start"])


def _is_among_rows(table: SampleRows, i: int, reading: Reading, ids_in_row: int) -> bool:
    """Whether row `i` only seems to hold names: ids such as `src_1` and `dst_7` follow it, or rows stand above it."""
    below = table[i + 1 : i + 4]
    if below and all(row != table[i] and is_named(row, reading, ids_in_row) for row in below):
        return True
    # Three or more rows above, all with as many filled fields as this one, are too regular for a title.
    is_like_those_above = i > 2 and len(set(map(filled, table[: i + 1]))) == 1
    return is_like_those_above or _has_recurring_id(table, ids_in_row, top_rows=i)


def _count_title_rows(table: SampleRows, ids_in_row: int) -> int:
    """How many rows at the top are titles: they begin with words, and are not shaped like the rows further down."""
    lower = table[len(table) // 2 :]
    [(usually_filled, _)] = Counter(map(filled, lower)).most_common(1)
    width = usual_width(lower, ids_in_row)
    for i, row in enumerate(table[:MAX_TITLE_ROWS]):
        is_sparse = filled(row) < min(ids_in_row, usually_filled)
        is_uneven = len(row) != width and filled(row) != usually_filled
        is_caption = _is_caption(row) and filled(row) < usually_filled
        is_title = (is_sparse or is_uneven or is_caption) and any(map(str.isalpha, row[0]))
        if not is_title:
            return i
    return 0


def _is_caption(row: Sequence[str]) -> bool:
    """Whether a row is like `Account:,Example Ltd`. A spreadsheet pads it to the width of the table."""
    return re.match(r"[^\d:]+:( |$)", row[0]) is not None


def _has_recurring_id(table: SampleRows, ids_in_row: int, top_rows: int = 1) -> bool:
    """Whether an id of the first `top_rows` rows comes again further down, which names and titles do not."""
    later = {field for row in table[top_rows:] if row != table[0] for field in row[:ids_in_row]} - {""}
    rows = [row for row in table[:top_rows] if len(row) >= ids_in_row and not _is_caption(row)]
    return any(field in later for row in rows for field in row[:ids_in_row])


def _looks_like_header(table: SampleRows, ids_in_row: int) -> bool | None:
    """Whether the first row is a header, though not with the usual names. None if nothing tells."""
    first = table[0]
    rest = [row for row in table[1:] if row != first]
    if any(map(is_number, first)) or _has_recurring_id(table, ids_in_row):
        return False
    if _has_header_words(first, ids_in_row) and not (rest and _has_header_words_but_for_digits(rest[0], ids_in_row)):
        return True
    shapes = {_shape(row[0]) for row in rest}
    id_shapes = {shape for shape in shapes if "0" in shape}  # those of ids with digits, such as `acct_17`
    # In a list of vertices, an odd first value is taken for an id. A header that is read as an id costs nothing, but an
    # id that is read as a header is lost.
    start = 1 if ids_in_row == 1 else 0
    for i in range(start, len(first)):
        below = [row[i] for row in rest if i < len(row) and row[i]]
        if not below or not first[i]:
            continue
        # A word above numbers is a name, unless its row begins with an id like those below.
        is_above_numbers = sum(map(is_number, below)) >= 0.9 * len(below)
        if is_above_numbers and _shape(first[0]) not in id_shapes:
            return True
        # So is a plain word above ids such as `u17` or `ann@example.com`, unless the row's other id is like those.
        if i < ids_in_row and not _DIGIT_OR_AT.search(first[i]) and all(map(_DIGIT_OR_AT.search, below)):
            return not any(map(_DIGIT_OR_AT.search, first[:ids_in_row]))
    if any(map(_DIGIT_OR_AT.search, first)):
        return False
    return None


def _has_header_words(fields: Sequence[str], ids_in_row: int) -> bool:
    """Whether a row reads like a header: `follower,followee`, `node1,node2`, `u,v`, or any ids and then `weight`."""
    allowed = _VOCABULARY | {"a", "b", "1", "2"} if ids_in_row == 2 else _VOCABULARY

    def is_known(field: str) -> bool:
        words = set(known.words(field))
        return bool(words & _VOCABULARY) and words <= allowed

    fields = [field for field in fields if field]
    is_short_pair = tuple(field.casefold() for field in fields[:2]) in _SHORT_PAIRS
    has_weight = any(known.folded(field) in known.WEIGHTS for field in fields[ids_in_row:])
    return is_short_pair or has_weight or all(map(is_known, fields[:ids_in_row]))


def _has_header_words_but_for_digits(row: Sequence[str], ids_in_row: int) -> bool:
    """Whether a row such as `user3,item7` reads like a header without its digits. Then `user1` above it is an id."""
    without_digits = [re.sub(r"\d+", "", field) for field in row]
    return any(without_digits[:ids_in_row]) and _has_header_words(without_digits, ids_in_row)


def _shape(field: str) -> str:
    """A field with each run of digits as `0`, so that `acct_17` and `acct_4` have one shape."""
    return re.sub(r"\d+", "0", field)
