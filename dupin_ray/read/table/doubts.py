"""Warnings from a sample of the rows: values that can be read, but may not mean what they are taken for."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

import pyarrow as pa

from dupin_ray.read.table import clauses, names, stand_ins, values
from dupin_ray.read.table.choice import Choice
from dupin_ray.read.table.numbers import currency_of
from dupin_ray.read.table.source import Column, Role, Source, shown

SEVERAL_CURRENCIES = "There are several currencies"
LONG_HEX = 32  # digits; a shorter id may be in base 36 or 62, in which letter case matters

_FRACTION = re.compile(r"\d+[.,]\d+([eE]\+\d+)?")
_HEX = re.compile(r"(?:0[xX])?([0-9a-fA-F-]{16,})|0[xX]([0-9a-fA-F]+)")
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
    def targets(self) -> Sequence[Column]: ...

    @property
    def row_id(self) -> Column | None: ...

    @property
    def filtered(self) -> Collection[Column]:
        """The columns that --where reads."""


def doubtful_ids(tables: Sequence[ReadTable]) -> Iterator[str]:
    """Warn of totals rows, of stand-ins for a missing id, and of ids that are spelled in two ways."""
    ids: Counter[str] = Counter()
    for table in tables:
        ends = [table.source.survey(column) for column in _stored_ends(table).values()]
        own = Counter(one for end in ends for one in end)
        yield from _totals(table.source, ends, own)
        ids += own
    yield from _stand_ins(tables, ids)
    yield from _hex_in_two_cases(ids)
    yield from _accents_in_two_forms(ids)


def fractions(table: ReadTable, surveyed: bool) -> str | None:
    """The warning for an id with a fraction, such as `1003.0`, among the first rows, or those of the survey."""
    source = table.source
    for role, column in _stored_ends(table).items():
        if values.is_numeric(source.type_of(column)):  # Typed floats are read as integers, or are bad rows.
            continue
        ids = source.survey(column) if surveyed else source.sample(column)
        if one := next(filter(_FRACTION.fullmatch, ids), None):
            found = stand_ins.float_warning(f"{source.label} has the {role}", one)
            return f"{found}; if it is no id, name another column with --{role}."
    return None


def mixed_currencies(tables: Sequence[ReadTable]) -> Iterator[str]:
    """Warn of weights that name several currencies, themselves or in a column that --where does not read."""
    in_weights: set[str] = set()
    in_columns: dict[str, Counter[str]] = defaultdict(Counter)
    for table in tables:
        source, weight = table.source, table.choice.columns["weight"]
        columns = currency_columns(source, table.choice.columns.values())
        if not isinstance(weight, int) or any(column in table.filtered for column in columns):
            continue
        if source.has_text(weight):
            in_weights.update(filter(None, map(currency_of, source.survey(weight))))
        for column in columns:
            in_columns[source.name(column)].update(filter(None, source.survey(column)))
    if len(in_weights) > 1:
        yield several_currencies("the weights", in_weights)
    for name, counts in in_columns.items():
        if len(found := set(map(str.upper, counts))) > 1:
            [(commonest, _)] = counts.most_common(1)
            option = clauses.option(clauses.one_of(name, [commonest], pa.string()))
            yield f"{several_currencies(shown(name), found)} Or keep one, with {option}"


def currency_columns(source: Source, taken: Collection[Column]) -> list[int]:
    """The columns, other than `taken`, that are named as a currency."""
    named = (i for i in range(source.width) if names.last_word(source.name(i)) in names.CURRENCIES)
    return [i for i in named if i not in taken and not pa.types.is_nested(source.type_of(i))]


def several_currencies(where: str, found: Collection[str]) -> str:
    some = ", ".join(map(shown, sorted(found)[:4]))
    return f"{SEVERAL_CURRENCIES} in {where} ({some}), summed as one. Convert the amounts first."


def _stored_ends(table: ReadTable) -> dict[Role, int]:
    """The ends that are columns of the file, and not partitions."""
    return {role: column for role in names.SIDES if isinstance(column := table.choice.columns[role], int)}


def _totals(source: Source, ends: Sequence[Sequence[str]], counts: Counter[str]) -> Iterator[str]:
    last_row = {end[-1] for end in ends if end}
    for one, count in counts.items():
        if _TOTAL.fullmatch(one) and (count == 1 or one in last_row):
            yield f"{source.label} has a row for {shown(one)}, which counts as an edge. If it is a total, remove it."
            return


def _stand_ins(tables: Sequence[ReadTable], counts: Counter[str]) -> Iterator[str]:
    """Warn of each id, such as UNKNOWN, that stands in for a missing one.

    One that occurs once joins nothing, and the marks of null make bad rows, which are told elsewhere.
    An end that --where reads may have lost its stand-in already, and with several targets --where would lose too much.
    Those cases are left to the check of the rings' members.
    """
    for one, count in counts.items():
        if count == 1 or one in values.NULL_SPELLINGS or not stand_ins.is_stand_in(one):
            continue
        keys = [
            table.source.key(column)
            for table in tables
            for column in _stored_ends(table).values()
            if len(table.targets) == 1 and column not in table.filtered and one in table.source.survey(column)
        ]
        if keys:
            yield stand_ins.stand_in_warning(one, list(dict.fromkeys(keys)))


def _hex_in_two_cases(ids: Collection[str]) -> Iterator[str]:
    """Warn of hexadecimal ids that come both in lower case and with capitals.

    Two spellings of one id seldom meet in a sample, so for long ids it is enough that over a tenth have each style.
    """
    digits = {one: match[1] or match[2] for one in ids if (match := _HEX.fullmatch(one))}
    lower = [one for one, text in digits.items() if text.islower()]
    upper = [one for one, text in digits.items() if text != text.lower()]
    twins = [one for one, count in Counter(map(str.lower, digits)).items() if count > 1]
    has_both_styles = min(len(lower), len(upper)) * 10 > len(digits) and min(map(len, digits)) >= LONG_HEX
    if twins or has_both_styles:
        yield (
            f"Hex ids such as {shown((twins or upper)[0])} come in more than one letter case, and ids are compared "
            "as typed. Put them all in lower case."
        )


def _accents_in_two_forms(ids: Collection[str]) -> Iterator[str]:
    decomposed = [one for one in ids if not unicodedata.is_normalized("NFC", one)]
    if decomposed and not all(unicodedata.is_normalized("NFD", one) for one in ids):
        yield (
            f"Ids such as {shown(decomposed[0])} have their accents composed in two Unicode forms, and ids are "
            "compared as typed. Normalise them all to NFC."
        )
