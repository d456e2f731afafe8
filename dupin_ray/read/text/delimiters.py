"""Choosing the delimiter that parts the fields of a text. None stands for any run of blanks.

Each usual delimiter that the text contains is tried on its first rows. The one that cuts best is taken, unless blanks
explain the rows better.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.parsing.names import SIDES
from dupin_ray.read.parsing.numbers import is_number
from dupin_ray.read.text.fields import ANY_COMMENT, CLEAR_COMMENT, SampleRows, filled, sample, without_first
from dupin_ray.read.text.headers import MAX_TITLE_ROWS, is_named

_USUAL = (b"\t", b";", b"|", b",", b"::", b"\x01")
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " ", "whitespace": " "}
# This matches a character that the user spelled as \x01, \u0001, \001 or ^A.
_ESCAPE = re.compile(r"\\(?:x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|[0-7]{1,3})|^\^(?P<control>[A-Z])$")
# Blanks part these rows although they have commas, which are those of a decimal number or of NetworkX's dict.
_SPACED = re.compile(r"\d+ \d+ (\d+,\d+|\{.*\})|[^\s,;|]+ [^\s,;|]+ \{.*\}")
_TRIAL_ROWS = 100


class _Merit(NamedTuple):
    """How well a delimiter cuts the first rows. The fields are compared in this order."""

    shows_header: bool  # whether a row at the top has the names of the ids' columns
    evenness: float  # the share of the rows that have the commonest number of fields
    leaves_no_commas: bool  # whether some row has no comma inside its first field


def named(option: str) -> bytes | None:
    """The delimiter that the value of --delimiter stands for, such as `;`, `tab` or `^A`. None is for `space`."""
    text = _NAMED.get(option.lower(), option) if isinstance(option, str) else ""
    text = _ESCAPE.sub(_unescaped, text)
    if not text or set(text) & set('"\r\n\0'):
        raise OptionError(f"--delimiter {option!r} cannot part fields. Give a character, or `tab` or `space`.")
    return None if text == " " else text.encode()


def choose(text: bytes, declared: bytes | None, reading: Reading, ids_in_row: int) -> bytes | None:
    """The user's delimiter, else the one `declared` by a first line such as `sep=;`, else the one that cuts best.

    `text` is the head of the file. A row has `ids_in_row` ids: two for an edge, and one in a list of vertices.
    """
    if reading.delimiter is not None:
        return named(reading.delimiter)
    if declared:  # A space stands for any run of blanks.
        return declared.strip(b" ") or None

    def shows_header(table: SampleRows) -> bool:
        return any(len(row) > 1 and is_named(row, reading, ids_in_row) for row in table[:MAX_TITLE_ROWS])

    by_blanks = _cut(text, None)
    tables = {delimiter: _cut(text, delimiter) for delimiter in _USUAL if delimiter in text}
    merits = {}
    for delimiter, table in tables.items():
        leaves_no_commas = not all(re.search(r"\S,\S", first) for first, *_ in table)
        merit = _Merit(shows_header(table), _evenness(table), leaves_no_commas)
        cuts_most_rows = 2 * sum(len(row) > 1 for row in table) >= len(table)
        if merit.shows_header or cuts_most_rows:
            merits[delimiter] = merit
    if not merits:
        if ids_in_row == 2 or _is_spaced_list(by_blanks):
            return None
        # A list of vertices may have blanks inside its ids. A tab, which it lacks, then keeps each line whole.
        return b"\t"
    best = max(merits, key=merits.__getitem__)
    if best == b"\t":
        return None if _tabs_are_blanks(text, tables[best], by_blanks) else best
    if merits[best].shows_header:
        return best
    rows_are_spaced = all(_SPACED.fullmatch(" ".join(row)) for row in without_first(by_blanks))
    header_is_spaced = shows_header(by_blanks[:1]) and len(tables[best][0]) == 1
    return None if rows_are_spaced or header_is_spaced else best


def _unescaped(escape: re.Match[str]) -> str:
    """The character that a match of `_ESCAPE` stands for."""
    if escape["control"]:
        return chr(ord(escape["control"]) - ord("A") + 1)
    return escape[0].encode().decode("unicode_escape")


def _cut(text: bytes, delimiter: bytes | None) -> SampleRows:
    """The first rows as `delimiter` cuts them. If every line starts like a comment, those like `#tag` are rows."""
    return (
        sample(text, delimiter, ANY_COMMENT, _TRIAL_ROWS).rows
        or sample(text, delimiter, CLEAR_COMMENT, _TRIAL_ROWS).rows
    )


def _evenness(table: SampleRows) -> float:
    """The share of the rows that have the commonest number of fields above one."""
    widths = Counter(len(row) for row in table if len(row) > 1)
    return max(widths.values(), default=0) / max(1, len(table))


def _tabs_are_blanks(text: bytes, by_tabs: SampleRows, by_blanks: SampleRows) -> bool:
    """Whether a text with tabs should be cut at any run of blanks, given its first rows as cut both ways.

    That is so if runs of tabs align the columns, or if tabs and spaces are mixed, as in the KONECT collection's files.
    """
    if text.startswith(b"%") and any(re.fullmatch(r"\d+ +\d+", first) for first, *_ in by_tabs):
        return True
    if _evenness(by_blanks) < 1:
        return False
    fill_as_many_fields = list(map(filled, by_tabs)) == list(map(filled, by_blanks))
    if fill_as_many_fields:
        # An empty field before a filled one comes from a run of tabs.
        return any("" in row[: filled(row)] for row in by_tabs)
    return _evenness(by_tabs) < 1


def _is_spaced_list(table: SampleRows) -> bool:
    """Whether blanks part each id of a list from a weight or a side, rather than lie inside the ids."""
    rows = without_first(table)
    if any(len(row) > 3 for row in rows):  # A row has at most an id, a weight and a side.
        return False
    after_ids = [field for row in rows for field in row[1:]]
    fit = sum(is_number(field) or field.casefold() in SIDES for field in after_ids)
    return 2 * len(after_ids) > len(rows) and 2 * fit > len(after_ids)
