"""Warnings from a sample of the rows: values that can be read, but may not mean what they are taken for.

`Source.sample` gives the first values of a column as text. `Source.survey` adds more where they are cheap to reach,
with the last rows last. A column is a position in the file, or else the key of a partition in its path.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

from dupin_ray.read.table import names, stand_ins, values
from dupin_ray.read.table.choice import Choice
from dupin_ray.read.table.source import Column, Role, Source, shown

LONG_HEX = 32  # digits; a shorter id may be in base 36 or 62, in which letter case matters

_FRACTION = re.compile(r"\d+[.,]\d+([eE]\+\d+)?")
# A hexadecimal id has at least 16 digits and hyphens, or else begins with 0x.
_HEX = re.compile(r"(?:0[xX])?(?P<long>[0-9a-fA-F-]{16,})|0[xX](?P<short>[0-9a-fA-F]+)")
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого)\b.{0,20}", re.IGNORECASE
)


class ReadTable(Protocol):
    """A source that has rows, and what each of its columns is used for."""

    @property
    def source(self) -> Source: ...

    @property
    def choice(self) -> Choice: ...

    @property
    def targets(self) -> Sequence[Column]:
        """The target columns, of which there may be several."""

    @property
    def row_id(self) -> Column | None:
        """The column that --row-id names, if any."""

    @property
    def filtered(self) -> Collection[Column]:
        """The columns that --where reads."""


def doubtful_ids(tables: Sequence[ReadTable]) -> Iterator[str]:
    """Warn of totals rows, of stand-ins for a missing id, and of ids that are spelled in two ways."""
    ids: Counter[str] = Counter()
    for table in tables:
        id_columns = [table.source.survey(column) for column in _stored_ends(table).values()]
        ids_of_table = Counter(id_text for id_column in id_columns for id_text in id_column)
        yield from _totals_warning(table.source, id_columns, ids_of_table)
        ids += ids_of_table
    yield from _stand_in_warnings(tables, ids)
    yield from _hex_in_two_cases(ids)
    yield from _accents_in_two_forms(ids)


def fractions(table: ReadTable, surveyed: bool) -> str | None:
    """The warning for an id with a fraction, such as `1003.0`, or None if there is no such id.

    With `surveyed` the columns' surveys are searched, and else only their samples.
    """
    source = table.source
    for role, column in _stored_ends(table).items():
        if values.is_numeric(source.type_of(column)):  # Typed floats are read as integers, or are bad rows.
            continue
        ids = source.survey(column) if surveyed else source.sample(column)
        if example := next(filter(_FRACTION.fullmatch, ids), None):
            warning = stand_ins.float_warning(f"{source.label} has the {role}", example)
            return f"{warning}; if it is no id, name another column with --{role}."
    return None


def _stored_ends(table: ReadTable) -> dict[Role, int]:
    """The positions of the source and target columns. One that is a partition is left out."""
    columns = {role: table.choice.columns[role] for role in names.SIDES}
    return {role: column for role, column in columns.items() if isinstance(column, int)}


def _totals_warning(source: Source, id_columns: Sequence[Sequence[str]], counts: Counter[str]) -> Iterator[str]:
    """Warn, at most once, of an id such as `Grand total` that occurs only once or in the last row.

    `id_columns` has the surveyed values of the source and the target, and `counts` how often each id is among them.
    """
    last_row = {ids[-1] for ids in id_columns if ids}
    for id_text, count in counts.items():
        if _TOTAL.fullmatch(id_text) and (count == 1 or id_text in last_row):
            row = f"{source.label} has a row for {shown(id_text)}"
            yield f"{row}, which counts as an edge. If it is a total, remove it."
            return


def _stand_in_warnings(tables: Sequence[ReadTable], counts: Counter[str]) -> Iterator[str]:
    """Warn of each id, such as UNKNOWN, that stands in for a missing one. `counts` says how often each id was seen.

    An id that occurs once joins nothing, and a spelling of null such as `NULL` makes a bad row, which is reported
    elsewhere. Two more cases are left to `stand_ins.member_warnings`, which checks the rings. In a column that --where
    reads, the stand-in may be filtered out already. With several targets, the --where that the warning offers would
    drop the row's other edges too.
    """
    for id_text, count in counts.items():
        if count == 1 or id_text in values.NULL_SPELLINGS or not stand_ins.is_stand_in(id_text):
            continue
        keys = [
            table.source.key(column)
            for table in tables
            for column in _stored_ends(table).values()
            if len(table.targets) == 1 and column not in table.filtered and id_text in table.source.survey(column)
        ]
        if keys:
            yield stand_ins.stand_in_warning(id_text, list(dict.fromkeys(keys)))


def _hex_in_two_cases(ids: Collection[str]) -> Iterator[str]:
    """Warn of hexadecimal ids that come both in lower case and with capitals.

    Two spellings of one id seldom meet in a sample, so for long ids it is enough that over a tenth have each style.
    """
    digits_of: dict[str, str] = {}  # the digits of each hexadecimal id
    for id_text in ids:
        if match := _HEX.fullmatch(id_text):
            digits_of[id_text] = match["long"] or match["short"]
    in_lower_case = [id_text for id_text, digits in digits_of.items() if digits.islower()]
    with_capitals = [id_text for id_text, digits in digits_of.items() if digits != digits.lower()]
    in_two_spellings = [id_text for id_text, count in Counter(map(str.lower, digits_of)).items() if count > 1]
    has_both_styles = min(len(in_lower_case), len(with_capitals)) * 10 > len(digits_of)
    if in_two_spellings or (has_both_styles and min(map(len, digits_of)) >= LONG_HEX):
        example = (in_two_spellings or with_capitals)[0]
        yield (
            f"Hex ids such as {shown(example)} come in more than one letter case, and ids are compared "
            "as typed. Put them all in lower case."
        )


def _accents_in_two_forms(ids: Collection[str]) -> Iterator[str]:
    """Warn if some ids write `é` as one character (NFC), and others as `e` and a combining accent (NFD)."""
    decomposed = [id_text for id_text in ids if not unicodedata.is_normalized("NFC", id_text)]
    if decomposed and not all(unicodedata.is_normalized("NFD", id_text) for id_text in ids):
        yield (
            f"Ids such as {shown(decomposed[0])} have their accents composed in two Unicode forms, and ids are "
            "compared as typed. Normalise them all to NFC."
        )
