"""How a file of delimited text is laid out, from its head: the delimiter, comments, a title and the header."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.table.values import BLANKS
from dupin_ray.read.text import headers
from dupin_ray.read.text.fields import OpenQuote, records

SAMPLE_ROWS = 200
MAX_TITLE_ROWS = 30

ANY_COMMENT = re.compile(rb"[ \t]*(?:[#%]|//)")
CLEAR_COMMENT = re.compile(rb"[ \t]*(?:[#%]+|//)(?:\s|$)|%%")  # unlike `#tag`, which may be an id
_ENOUGH = re.compile(rb"(?:(?:[#%%][^\r\n]*+|[\r\n])*+[^\r\n]++[\r\n]){%d}" % (2 * SAMPLE_ROWS))
_DELIMITERS = (b"\t", b";", b"|", b",", b"::", b"\x01")
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " ", "whitespace": " "}


@dataclass(frozen=True)
class Dialect:
    """What it takes to read the rows."""

    delimiter: bytes | None  # None for runs of blanks
    width: int
    comment: re.Pattern[bytes] | None = None
    header: tuple[bytes, ...] = ()  # files that were joined end to end repeat it
    loose: bool = False  # whether a row may have more fields than the others, and blanks for tabs


@dataclass(frozen=True)
class Layout:
    """What the head of a file showed."""

    dialect: Dialect
    start: int  # the offset of the first row
    names: list[str] | None
    rows: list[list[str]]  # the first of them
    titles: Sequence[str] = ()  # lines passed over that are not comments
    unsure: bool = False  # whether the first row could as well be a header


@dataclass(frozen=True)
class _Record:
    offset: int
    fields: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.fields))


def delimiter_named(option: str) -> bytes | None:
    """The delimiter that the user named. A blank stands for any run of blanks."""
    text = _NAMED.get(option.lower(), option) if isinstance(option, str) else ""
    if not text or set(text) & set('"\r\n'):
        raise OptionError(f"--delimiter {option!r} cannot part fields. Give a character, or `tab` or `space`.")
    return None if text == " " else text.encode()


def sniff(head: bytes, reading: Reading, ends: int) -> Layout:
    """Work out the layout from the whole lines of `head`. A row has `ends` ids: two for an edge, one in a list."""
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    declared = re.compile(rb'"?sep=(.)"?[ \t,;]*(?:\r\n?|\n)', re.IGNORECASE).match(head, start)
    start = declared.end() if declared else start
    text = head[start:]
    enough = _ENOUGH.match(text)
    if enough and enough[0].count(b'"') % 2 == 0 and re.search(rb"\w", enough[0][-100:]):
        text = enough[0]
    if reading.delimiter is not None:
        delimiter = delimiter_named(reading.delimiter)
    else:
        delimiter = declared[1].strip(b" ") or None if declared else _guess_delimiter(text, reading, ends)

    unmarked = _sample(text, delimiter, ANY_COMMENT)[0]
    numeric = bool(unmarked) and all(row.fields[0].isdigit() for row in unmarked[len(unmarked) > 1 :])
    comment = ANY_COMMENT if numeric else CLEAR_COMMENT
    rows, end = _sample(text, delimiter, comment)
    if not rows:
        return Layout(Dialect(delimiter, 0 if end == len(text) else ends, comment), start, None, [])
    above = [line for line in text[: rows[0].offset].splitlines() if comment.match(line)]

    first, names, unsure = _find_header(rows, reading, ends)
    titles, body = rows[:first], rows[first + (names is not None) :]
    header = tuple(name.encode() for name in names or ())
    width = len(names) if names else _usual_width(body, ends)
    if names is None and above and reading.header is not False:
        names = _commented_header(above[-1], delimiter, width, reading, ends)
        unsure = unsure and names is None
    bare = delimiter is None or (not header and (bool(above) or delimiter == b"\t"))
    loose = bare and numeric and all(field.isdigit() for row in body for field in row.fields[:ends])
    offset = body[0].offset if body else end
    if header and not (bare or above):
        # In a table, a line that starts with `#` and has all its fields is a row.
        top = rows[first].offset
        with suppress(OpenQuote):
            offset = top + next(islice(records(text[top:], delimiter), 1, None), (offset - top, []))[0]
    if header and not bare:
        comment = CLEAR_COMMENT
    dialect = Dialect(delimiter, width, comment if bare or above else None, header, loose)
    lines = [text[row.offset :].splitlines()[0].decode(errors="replace") for row in titles]
    return Layout(dialect, start + offset, names, [row.fields for row in body], lines, unsure)


def _sample(
    text: bytes, delimiter: bytes | None, comment: re.Pattern[bytes], count: int = SAMPLE_ROWS
) -> tuple[list[_Record], int]:
    """The first records that are not empty, and the offset at which they end."""
    rows: list[_Record] = []
    try:
        for offset, fields in records(text, delimiter, comment):
            if len(rows) == count:
                return rows, offset
            row = _Record(offset, [field.decode(errors="replace").strip(BLANKS) for field in fields])
            if row.filled:
                rows.append(row)
    except OpenQuote as error:  # the head may end inside a field; if the file does, the reader will say so
        return rows, max(text.rfind(b"\n", 0, error.offset), text.rfind(b"\r", 0, error.offset)) + 1
    return rows, len(text)


def _usual_width(rows: Sequence[_Record], ends: int) -> int:
    counts = Counter(len(row.fields) for row in rows)
    return max(counts, key=lambda width: (width >= ends, counts[width]), default=ends)


def _guess_delimiter(text: bytes, reading: Reading, ends: int) -> bytes | None:
    def look(delimiter: bytes | None) -> list[_Record]:
        return _sample(text, delimiter, ANY_COMMENT, 100)[0] or _sample(text, delimiter, CLEAR_COMMENT, 100)[0]

    def evenness(rows: list[_Record]) -> float:
        counts = Counter(len(row.fields) for row in rows if len(row.fields) > 1)
        return max(counts.values(), default=0) / max(1, len(rows))

    def merit(delimiter: bytes) -> tuple[bool, float, bool]:
        rows = samples[delimiter]
        holds_columns = all(re.search(r"\S,\S", row.fields[0]) for row in rows)
        return has_header(rows), evenness(rows), not holds_columns

    def has_header(rows: list[_Record]) -> bool:
        return any(len(row.fields) > 1 and headers.is_named(row.fields, reading, ends) for row in rows[:MAX_TITLE_ROWS])

    samples = {delimiter: look(delimiter) for delimiter in _DELIMITERS if delimiter in text}
    samples = {
        delimiter: rows
        for delimiter, rows in samples.items()
        if has_header(rows) or 2 * sum(len(row.fields) > 1 for row in rows) >= len(rows)
    }
    blanks = look(None)
    if not samples:
        # A list may have blanks inside its ids, and then no delimiter at all.
        return None if ends == 2 or headers.is_spaced_list([row.fields for row in blanks]) else b"\t"
    best = max(samples, key=merit)
    rows = samples[best]
    if best == b"\t":
        same_words = len(rows) == len(blanks) and all(a.filled == b.filled for a, b in zip(rows, blanks, strict=True))
        aligned = same_words and any("" in row.fields[: row.filled] for row in rows) and evenness(blanks) == 1
        mixed = evenness(rows) < evenness(blanks) == 1 and not same_words
        konect = text.startswith(b"%") and any(re.fullmatch(r"\d+ +\d+", row.fields[0]) for row in rows)
        return None if aligned or mixed or konect else best
    lines = (" ".join(row.fields) for row in blanks[len(blanks) > 1 :])
    if not has_header(rows) and all(
        re.fullmatch(r"\d+ \d+ (\d+,\d+|\{.*\})|[^\s,;|]+ [^\s,;|]+ \{.*\}", line) for line in lines
    ):
        return None
    return None if not has_header(rows) and has_header(blanks[:1]) and len(rows[0].fields) == 1 else best


def _find_header(rows: list[_Record], reading: Reading, ends: int) -> tuple[int, list[str] | None, bool]:
    """The number of title rows, the names if a header follows them, and whether "no header" is only a guess."""
    if reading.header is False:
        return 0, None, False
    table = [row.fields for row in rows]
    for i, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if headers.is_named(row.fields, reading, ends) and not headers.is_like_next(table[i:], reading, ends):
            data_above = i > 2 and all(above.filled == row.filled for above in rows[:i])
            if not data_above and not headers.recurs(table, ends, among=i):
                return i, row.fields, False
    usual = Counter(row.filled for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
    width = _usual_width(rows[len(rows) // 2 :], ends)

    def is_title(row: _Record) -> bool:
        odd = row.filled < min(ends, usual) or (len(row.fields) != width and row.filled != usual)
        return odd and any(map(str.isalpha, row.fields[0]))

    first = next((i for i, row in enumerate(rows[:MAX_TITLE_ROWS]) if not is_title(row)), 0)
    verdict = reading.header or headers.looks_like_header(table[first:], ends)
    if verdict:
        return first, table[first], False
    # Above bare rows, only numbers for ids show that a line of words is no broken row.
    if first and all(field.isdigit() for row in table[first:] for field in row[:ends]):
        return first, None, False
    return 0, None, verdict is None and not first


def _commented_header(
    line: bytes, delimiter: bytes | None, width: int, reading: Reading, ends: int
) -> list[str] | None:
    """The names in a last comment such as SNAP's `# FromNodeId ToNodeId`."""
    for text in (line.lstrip(b"#%/ \t"), line):
        with suppress(OpenQuote):
            for _, fields in islice(records(text, delimiter), 1):
                names = [field.decode(errors="replace").strip(BLANKS) for field in fields]
                if len(names) == width and headers.is_named(names, reading, ends):
                    return names
    return None
