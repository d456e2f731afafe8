"""What parts the fields of a text. None stands for any run of blanks."""

from __future__ import annotations

import re
from collections import Counter

from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.table.names import SIDES
from dupin_ray.read.table.numbers import is_number
from dupin_ray.read.text.fields import ANY_COMMENT, CLEAR_COMMENT, Table, filled, sample
from dupin_ray.read.text.headers import MAX_TITLE_ROWS, is_named

_USUAL = (b"\t", b";", b"|", b",", b"::", b"\x01")
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " ", "whitespace": " "}
_SPACED = re.compile(r"\d+ \d+ (\d+,\d+|\{.*\})|[^\s,;|]+ [^\s,;|]+ \{.*\}")  # a decimal comma, or NetworkX's dict


def named(option: str) -> bytes | None:
    """The delimiter that the user named."""
    text = _NAMED.get(option.lower(), option) if isinstance(option, str) else ""
    text = re.sub(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|[0-7]{1,3})|^\^([A-Z])$", _unescaped, text)
    if not text or set(text) & set('"\r\n\0'):
        raise OptionError(f"--delimiter {option!r} cannot part fields. Give a character, or `tab` or `space`.")
    return None if text == " " else text.encode()


def _unescaped(escape: re.Match[str]) -> str:
    return chr(ord(escape[2]) - 64) if escape[2] else escape[0].encode().decode("unicode_escape")


def choose(text: bytes, declared: bytes | None, reading: Reading, ends: int) -> bytes | None:
    """The user's delimiter, else the file's own, else the one that shows a header or the most even rows."""
    if reading.delimiter is not None:
        return named(reading.delimiter)
    if declared:
        return declared.strip(b" ") or None

    def headed(table: Table) -> bool:
        return any(len(row) > 1 and is_named(row, reading, ends) for row in table[:MAX_TITLE_ROWS])

    blanks = _look(text, None)
    tables = {delimiter: _look(text, delimiter) for delimiter in _USUAL if delimiter in text}
    merits = {
        delimiter: (headed(table), _evenness(table), not all(re.search(r"\S,\S", row[0]) for row in table))
        for delimiter, table in tables.items()
        if headed(table) or 2 * sum(len(row) > 1 for row in table) >= len(table)
    }
    if not merits:  # a list may have blanks inside its ids, and then no delimiter at all
        return None if ends == 2 or _is_spaced_list(blanks) else b"\t"
    best = max(merits, key=merits.__getitem__)
    if best == b"\t":
        return None if _tabs_are_blanks(text, tables[best], blanks) else best
    spaced = all(_SPACED.fullmatch(" ".join(row)) for row in blanks[len(blanks) > 1 :])
    return None if not merits[best][0] and (spaced or (headed(blanks[:1]) and len(tables[best][0]) == 1)) else best


def _look(text: bytes, delimiter: bytes | None) -> Table:
    return sample(text, delimiter, ANY_COMMENT, 100)[0] or sample(text, delimiter, CLEAR_COMMENT, 100)[0]


def _evenness(table: Table) -> float:
    return max(Counter(len(row) for row in table if len(row) > 1).values(), default=0) / max(1, len(table))


def _tabs_are_blanks(text: bytes, tabs: Table, blanks: Table) -> bool:
    """Whether runs of tabs align the columns, or tabs and spaces are mixed, as in KONECT."""
    if text.startswith(b"%") and any(re.fullmatch(r"\d+ +\d+", row[0]) for row in tabs):
        return True
    same_words = list(map(filled, tabs)) == list(map(filled, blanks))
    return _evenness(blanks) == 1 and (any("" in r[: filled(r)] for r in tabs) if same_words else _evenness(tabs) < 1)


def _is_spaced_list(table: Table) -> bool:
    """Whether blanks part each id of a list from a weight or a side, rather than lie inside the ids."""
    rows = table[len(table) > 1 :]
    rests = [field for row in rows for field in row[1:]]
    fit = sum(is_number(field) or field.casefold() in SIDES for field in rests)
    return all(len(row) <= 3 for row in rows) and 2 * len(rests) > len(rows) and 2 * fit > len(rests)
