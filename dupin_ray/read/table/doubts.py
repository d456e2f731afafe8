"""Warnings from a sample of the rows: values that can be read, but may not mean what they are taken for."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import pyarrow as pa

from dupin_ray.read.table import names
from dupin_ray.read.table.numbers import currency_of
from dupin_ray.read.table.roles import ENDS
from dupin_ray.read.table.source import Column, Role, Source, shown

SEVERAL_CURRENCIES = "There are several currencies"

_FRACTION = re.compile(r"\d+[.,]\d+([eE]\+\d+)?")
_HEX = re.compile(r"(?:0[xX])?([0-9a-fA-F-]{16,})|0[xX]([0-9a-fA-F]+)")
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого)\b.{0,20}", re.IGNORECASE
)
_NULLS = frozenset(("null", "none", "nan", "na", "n/a", "#n/a", "nil", "undefined", "unknown", "(null)", "-", "?"))


def doubts(chosen: Sequence[tuple[Source, Mapping[Role, Column]]]) -> Iterator[str]:
    """What the first and last rows of some sources warn of."""
    ids: Counter[str] = Counter()
    units: dict[str, set[str]] = {}
    for source, columns in chosen:
        stored = {role: i for role, i in columns.items() if isinstance(i, int)}
        ends = {role: source.survey(stored[role]) for role in ENDS if role in stored}
        own = Counter(value for column in ends.values() for value in column)
        ids += own
        yield from _fractions(source, ends)
        if "weight" in stored:
            yield from _totals(source, ends, own)
            units.setdefault("the weights", set()).update(map(currency_of, source.survey(stored["weight"])))
            for i in currency_columns(source, stored.values()):
                units.setdefault(source.title(i), set()).update(map(str.upper, source.survey(i)))
    for where, found in units.items():
        if len(found := found - {""}) > 1:
            yield several_currencies(where, found)
    for value, count in ids.items():
        if count > 1 and value.casefold() in _NULLS:
            yield f"{shown(value)} is taken as one id. If it marks a missing one, empty it and pass --skip-bad-rows."
    yield from _spellings(list(ids))


def currency_columns(source: Source, taken: Collection[int]) -> list[int]:
    named = (i for i in range(source.width) if names.CURRENCIES.intersection(names.words(source.name(i))[-1:]))
    return [i for i in named if i not in taken and not pa.types.is_nested(source.type_of(i))]


def several_currencies(where: str, found: Collection[str]) -> str:
    some = ", ".join(map(shown, sorted(found)[:4]))
    return f"{SEVERAL_CURRENCIES} in {where} ({some}), summed as one. Convert the amounts first."


def _fractions(source: Source, ends: Mapping[Role, Sequence[str]]) -> Iterator[str]:
    for role, column in ends.items():
        if value := next(filter(_FRACTION.fullmatch, column), None):
            yield (
                f"{source.label} has the {role} {shown(value)}, and ids are compared as typed. If it is an integer "
                f"saved as a float, export it again; if it is no id, name another column with --{role}."
            )
            return


def _totals(source: Source, ends: Mapping[Role, Sequence[str]], counts: Counter[str]) -> Iterator[str]:
    for value, count in counts.items():
        if _TOTAL.fullmatch(value) and (count == 1 or any(value in column[-1:] for column in ends.values())):
            yield f"{source.label} has a row for {shown(value)}, which counts as an edge. If it is a total, remove it."
            return


def _spellings(ids: Sequence[str]) -> Iterator[str]:
    """Two spellings of one id seldom meet in a sample, so two styles of spelling are enough."""
    digits = {one: match[1] or match[2] for one in ids if (match := _HEX.fullmatch(one))}
    lower = [one for one, text in digits.items() if text.islower()]
    upper = [one for one, text in digits.items() if text != text.lower()]
    twins = [one for one, count in Counter(map(str.lower, digits)).items() if count > 1]
    mixed = min(len(lower), len(upper)) * 10 > len(digits) and min(map(len, digits)) >= 32
    if twins or mixed:
        yield (
            f"Hex ids such as {shown((twins or upper)[0])} come in more than one letter case, and ids are compared "
            "as typed. Put them all in lower case."
        )
    apart = [one for one in ids if not unicodedata.is_normalized("NFC", one)]
    if apart and not all(unicodedata.is_normalized("NFD", one) for one in ids):
        yield (
            f"Ids such as {shown(apart[0])} have their accents composed in two Unicode forms, and ids are compared "
            "as typed. Normalise them all to NFC."
        )
