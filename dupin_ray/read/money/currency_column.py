"""Finding the currency that belongs to a column of amounts: in that column's own name, or in another column.

A table may have several amounts, each with its currency, as `Amount Paid` has `Payment Currency`. They are paired by
the words that qualify their names, here `paid` and `payment`.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from statistics import median

import pyarrow as pa

from dupin_ray.read.choosing import evidence
from dupin_ray.read.choosing.choice import MAX_LISTED
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.numbers import CURRENCY_CODES, parse_number
from dupin_ray.read.table.input_table import Column, InputTable

_SHARED_STEM = 4  # letters that two forms of a word have in common, as `billing` and `billed` do

# These codes are also plain words or names, as in `amount_all`.
_PLAIN_WORDS = names.word_set("ALL BOB CUP GEL MAD MOP PEN RON SOS TOP TRY")
# A column is named as a currency if one of these is its last word, or is followed only by the likes of `code`.
_CURRENCIES = names.CURRENCIES | names.word_set("crncy währung waehrung devise moneda divisa moeda waluta")
_ASSETS = names.word_set("token coin mint denom ticker contract")  # The column must show that it holds such things.
_TOKENS = names.word_set("token coin ticker denom")  # Under such a name alone, a few recurring words show it.
# Currencies and their units as people call them, each with its label.
_SPOKEN = dict.fromkeys(("dollar", "dollars"), "$") | dict.fromkeys(("euro", "euros"), "EUR") | {"yen": "JPY"}
_SIGNS = frozenset("$€£¥₹")
_GLUED = re.compile(r"(amount|amt|value|total|price)(\w+)|(\w+?)(amount|amt|value|total|price)")
_SPELLINGS = names.word_set("code cd iso alpha num numeric id name address addr")
_ASSET_ADDRESS = re.compile(r"0x[0-9a-fA-F]{40}|[1-9A-HJ-NP-Za-km-z]{32,44}")
# The words of each set qualify the same side of an exchange.
_PAYING = names.word_set("paid pay payment payer sent send sending sender source src from sell sold debit out")
_RECEIVING = names.word_set("received receive receiving receiver recipient payee target dest destination to buy bought")
# An amount with such a qualifier is another one converted, and so is not in that one's currency.
_CONVERTED = names.word_set(
    "converted base home local settlement settled billing billed reporting normalized fx fiat native equivalent"
)
_RATE_SPREAD = 1.2  # The rate of one currency varies by less than this factor in a sample.
_UNQUALIFYING = _CURRENCIES | _ASSETS | _SPELLINGS | names.AMOUNTS


def words_of(table: InputTable, column: Column) -> list[str]:
    """The words of a column's name. A currency or a unit is a word of its own, as in `USDValue` and `amountcents`."""
    name = column if isinstance(column, str) else table.name(column)
    words: list[str] = []
    for word in names.words(re.sub(r"(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", name)):
        glued = _GLUED.fullmatch(word)
        parts = [part for part in glued.groups() if part] if glued else []
        words += parts if names.UNITS.intersection(parts) else [word]
    return words


def in_name(table: InputTable, amount: Column) -> str:
    """The currency that the name of a column of amounts gives, as `amount_usd` and `Price (€)` do, or else ""."""
    name = str(table.key(amount))
    for code in map(str.upper, reversed(words_of(table, amount))):
        stands_out = code in name and not name.isupper()
        if code in CURRENCY_CODES and (code not in _PLAIN_WORDS or stands_out):
            return code
        if code.lower() in _SPOKEN:
            return _SPOKEN[code.lower()]
    sign = re.search(r"[€£¥₹]|\$(?!\w)", name)
    return sign[0] if sign else ""


def candidates(table: InputTable, amount: Column, taken: Collection[Column]) -> list[Column]:
    """The columns that may hold the currency of `amount`, the likeliest first. Several are equally well named.

    None of them is among `taken`. There is none if the amount's own name gives its currency.
    """
    if in_name(table, amount):
        return []
    stored = [i for i in range(table.width) if not pa.types.is_nested(table.type_of(i))]
    columns: list[Column] = [*stored, *table.path_columns()]
    free = [column for column in columns if column != amount and column not in taken]
    found = [column for column in free if _is_named_as_currency(table, column)]
    found = found or [column for column in free[:MAX_LISTED] if _holds_currencies(table, column)]
    if not found:
        return []

    other_amounts = [column for column in free if column not in found and _is_named_as_amount(table, column)]
    matches = {column: _shared_qualifiers(table, column, amount) for column in found}
    if most := max(matches.values()):
        found = [column for column in found if matches[column] == most]
    else:
        found = [column for column in found if not _belongs_elsewhere(table, column, amount, other_amounts)]
    if len(found) > 1:
        found = [column for column in found if any(_sample(table, column))] or found
        if not most and (paired := _paired_with(table, amount, found)):
            return paired
        fewest = min(len(_qualifiers(table, column)) for column in found)
        found = [column for column in found if len(_qualifiers(table, column)) == fewest]
    return sorted(found, key=lambda column: _misfit(table, column, amount))


def differ(table: InputTable, one: Column, other: Column) -> bool:
    """Whether the samples of two columns name a currency each, and not the same one, in some row."""
    pairs = zip(_sample(table, one), _sample(table, other), strict=False)
    return any(first != second and {first, second} <= CURRENCY_CODES for first, second in pairs)


def _paired_with(table: InputTable, amount: Column, currencies: Sequence[Column]) -> list[Column]:
    """The currency beside `amount`, if each of `currencies` follows a column of numbers, or each comes before one."""
    for step in (1, -1):
        beside = [column - step for column in currencies if isinstance(column, int)]
        numeric = [i for i in beside if 0 <= i < table.width and evidence.holds_numbers(table, i)]
        if isinstance(amount, int) and amount in numeric and len(numeric) == len(currencies):
            return [amount + step]
    return []


def _sample(table: InputTable, column: Column) -> list[str]:
    sample = [table.partitions[column]] if isinstance(column, str) else table.sample(column)
    return [value.upper() for value in sample]


def _is_named_as_currency(table: InputTable, column: Column) -> bool:
    """Whether a column is named like `currency`, `iso_currency_code` or `currencycode`, and not `currency_rate`."""
    words = [re.sub(r"(?<=currency)(code|id)$", "", word) for word in words_of(table, column)]
    words = [word for word in words if word not in _SPELLINGS and not word.isdigit()]
    is_converted_amount = "in" in words or (bool(words) and words[0] in names.AMOUNTS and _holds_money(table, column))
    return bool(words) and words[-1] in _CURRENCIES and not is_converted_amount


def _holds_money(table: InputTable, column: Column) -> bool:
    return isinstance(column, int) and evidence.holds_fractions(table, column)


def _holds_currencies(table: InputTable, column: Column) -> bool:
    """Whether a column's sample is all currencies, or it is named like `token` and holds crypto assets."""
    is_named_as_asset = not _ASSETS.isdisjoint(words_of(table, column))
    if isinstance(column, int) and not table.has_text(column):
        return is_named_as_asset and pa.types.is_fixed_size_binary(table.type_of(column))
    sample = [table.partitions[column]] if isinstance(column, str) else table.sample(column)
    given = set(sample) - {""}
    codes = {value.upper() for value in given}
    if is_named_as_asset and given:
        is_token = set(words_of(table, column)) - _SPELLINGS <= _TOKENS
        are_words = 2 * len(given) <= len(sample) and all(value.replace(" ", "").isalpha() for value in given)
        return bool(codes & CURRENCY_CODES) or (is_token and are_words) or all(map(_ASSET_ADDRESS.fullmatch, given))
    known = CURRENCY_CODES | _SIGNS | {word.upper() for word in (*_SPOKEN, "cents")}
    return codes <= known and bool(codes - _PLAIN_WORDS - {"$"})  # A lone `$` may be a class of price.


def _is_named_as_amount(table: InputTable, column: Column) -> bool:
    money = names.AMOUNTS | names.SUMS | names.OTHER_MONEY | names.OTHER_NUMBERS
    return not money.isdisjoint(words_of(table, column))


def _qualifiers(table: InputTable, column: Column) -> set[str]:
    return set(words_of(table, column)) - _UNQUALIFYING


def _shared_qualifiers(table: InputTable, currency: Column, amount: Column) -> int:
    """How many qualifiers of the column `currency` have a like one in the name of `amount`."""

    def are_alike(one: str, other: str) -> bool:
        is_same_side = {one, other} <= _PAYING or {one, other} <= _RECEIVING
        return is_same_side or one[:_SHARED_STEM] == other[:_SHARED_STEM]

    of_amount = _qualifiers(table, amount)
    return sum(any(are_alike(word, other) for other in of_amount) for word in _qualifiers(table, currency))


def _belongs_elsewhere(table: InputTable, currency: Column, amount: Column, other_amounts: Collection[Column]) -> bool:
    """Whether a currency that shares no qualifier with `amount` is that of one of the `other_amounts`."""
    if any(_shared_qualifiers(table, currency, other) for other in other_amounts):
        return True
    originals = [other for other in other_amounts if _qualifiers(table, other) <= names.ROWS]
    if originals and _qualifiers(table, amount) & _CONVERTED:
        return True
    is_qualified = not _qualifiers(table, amount) <= names.ROWS
    return is_qualified and any(_is_converted(table, amount, original, currency) for original in originals)


def _is_converted(table: InputTable, amount: Column, original: Column, currency: Column) -> bool:
    """Whether the sample shows `amount` to be `original` at a steady rate for each currency, and the rates differ."""
    rates = defaultdict(list)
    for label, *texts in zip(*(_sample(table, column) for column in (currency, amount, original)), strict=False):
        converted, given = (abs(parse_number(text)) for text in texts)
        if converted > 0 and given > 0:
            rates[label].append(converted / given)
    are_steady = all(max(seen) < _RATE_SPREAD * min(seen) for seen in rates.values())
    typical = [median(seen) for seen in rates.values() if len(seen) > 1]
    return are_steady and len(typical) > 1 and max(typical) > _RATE_SPREAD * min(typical)


def _misfit(table: InputTable, currency: Column, amount: Column) -> tuple[bool, bool, bool]:
    """A sort key for currencies that are equally well named. The payer's is best, and then the one after the amount."""
    is_received = bool(_qualifiers(table, currency) & _RECEIVING)
    follows = isinstance(amount, int) and currency == amount + 1
    return is_received, not follows, isinstance(currency, str)
