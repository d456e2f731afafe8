"""Telling that amounts count a minor unit, such as cents or a token's smallest part, and what to divide them by."""

from __future__ import annotations

from statistics import median
from typing import NamedTuple

from dupin_ray.read.choosing import clauses, evidence
from dupin_ray.read.money import currency_column
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.numbers import CURRENCY_CODES
from dupin_ray.read.table.input_table import Column, InputTable

# Each has how many of it make one of its currency.
_PER_WHOLE = dict.fromkeys(("cents", "cent", "pence", "pennies", "paise", "kobo", "centavos", "minor"), "100") | {
    "milliunits": "1000",
    "micros": "1e6",
    "drops": "1e6",
    "sats": "1e8",
    "satoshi": "1e8",
    "satoshis": "1e8",
    "lamports": "1e9",
    "gwei": "1e9",
    "msat": "1e11",
    "wei": "1e18",
}
# The currencies whose minor unit is not a hundredth, by ISO 4217.
_NOT_HUNDREDTHS = {
    1: names.word_set("BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF"),
    1000: names.word_set("BHD IQD JOD KWD LYD OMR TND"),
}
_EXPONENTS = names.word_set("decimals decimal exponent scale precision tokendecimal")  # as the last word of a name
_MOST_PLACES = 36
_LEAST_TYPICAL_CENTS = 500  # A median below this may as well be in whole units.


class Division(NamedTuple):
    """How a column's amounts become whole units."""

    unit: str  # what they count, as a message says it
    divisor: str  # in SQL
    varies: bool = False  # whether the sample shows that a column of exponents has several


def in_name(table: InputTable, amount: Column) -> str:
    """The minor unit that a column's name gives, as `amount_cents` does, or else ""."""
    unit = next((word for word in currency_column.words_of(table, amount) if word in _PER_WHOLE), "")
    return "minor units" if unit == "minor" else unit


def division(table: InputTable, amount: Column, currency: Column | None) -> Division | None:
    """The division that a column's name, a column of exponents or the values call for, if any does."""
    if found := by_exponent(table, amount):
        return found
    if unit := in_name(table, amount):
        divisor = _PER_WHOLE[unit.removesuffix(" units")]
        return Division(unit, _hundredths(table, currency) if divisor == "100" else divisor)
    if _is_from_payment_api(table, amount, currency):
        return Division("cents, being whole numbers beside a currency in lower case", _hundredths(table, currency))
    return None


def by_exponent(table: InputTable, amount: Column) -> Division | None:
    """The division of whole numbers beside a column such as `decimals`, which says where their point belongs."""
    if amount in table.computed.values() or not _whole_numbers(table, amount):
        return None
    for column in range(table.width):
        if column != amount and names.last_word(table.name(column)) in _EXPONENTS:
            places = set(_whole_numbers(table, column))
            if any(places) and max(places) <= _MOST_PLACES:
                divisor = f"pow(10, abs({clauses.name(table.key(column))}::double))"
                return Division(f"the units that {table.title(column)} gives", divisor, varies=len(places) > 1)
    return None


def _hundredths(table: InputTable, currency: Column | None) -> str:
    """SQL for how many minor units make a whole one. That is 100, unless the sample has a currency such as JPY."""
    if not isinstance(currency, int):
        return "100"
    seen = {code.upper() for code in table.wider_sample(currency)}
    column = clauses.name(table.key(currency))
    branches = [
        f"when upper({column}) in ({', '.join(map(repr, sorted(codes & seen)))}) then {count}"
        for count, codes in _NOT_HUNDREDTHS.items()
        if codes & seen
    ]
    return f"case {' '.join(branches)} else 100 end" if branches else "100"


def _is_from_payment_api(table: InputTable, amount: Column, currency: Column | None) -> bool:
    """Whether the sample is as Stripe's API gives it: large whole numbers, beside codes such as `usd`."""
    amounts = _whole_numbers(table, amount)
    if not isinstance(currency, int) or len(amounts) < evidence.MIN_FOR_PATTERN:
        return False
    codes = set(table.sample(currency)) - {""}
    are_lower_case = all(code.islower() and code.upper() in CURRENCY_CODES for code in codes)
    have_cents = any(code.upper() not in _NOT_HUNDREDTHS[1] for code in codes)
    return are_lower_case and have_cents and median(amounts) >= _LEAST_TYPICAL_CENTS


def _whole_numbers(table: InputTable, column: Column) -> list[float]:
    """The sizes of a column's sampled values, or none unless they are all whole numbers in plain digits."""
    texts = [] if isinstance(column, str) else [text.removeprefix("-") for text in table.sample(column) if text]
    return list(map(float, texts)) if all(map(str.isdecimal, texts)) else []
