"""Turning whole Arrow columns into amounts of money, with their currencies, and into weights.

A column must have been through `values.plain`, except for `read_money`. `numbers.py` reads a single text, and says what
`decimal_mark` is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I32, Mask
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import is_null, is_true
from dupin_ray.read.parsing.numbers import Amount, contradicts, currency_key, decimal_mark_shown, parse_amount

NO_CURRENCY = -1


class Currencies(NamedTuple):
    """The currency of each of some rows."""

    codes: I32  # for each row a place in `labels`, or NO_CURRENCY
    labels: list[str]  # such as "USD" or "€", each once. `currency_key` says which of them mean the same.


class Money(NamedTuple):
    """The amount and the currency of each of some rows."""

    amounts: F64  # signed and finite, or NaN
    currencies: Currencies


class Notation(NamedTuple):
    """How a table writes its amounts. It can be pickled."""

    decimal_mark: str = "."
    currency: str = ""  # of the rows that name none, as the name `amount_usd` gives it
    minor_unit: str = ""  # such as "cents", if the amounts count those


def read_money(amounts: pa.Array, currencies: pa.Array | None, notation: Notation) -> Money:
    """Read a column of amounts, beside its column of currencies if it has one. No value of any type raises.

    A row's currency is that in `currencies`, or else that in its amount, as in `$5`, or else that of `notation`. But
    where the first two contradict each other, the amount is believed.
    """
    floats, in_amounts = _floats(values.plain(amounts), notation.decimal_mark)
    found = _labelled([notation.currency], np.zeros(len(floats), np.int32))
    if in_amounts is not None:
        found = _first_known(in_amounts, found)
    if currencies is not None:
        in_column = _currencies_in(values.plain(currencies))
        found = _first_known(in_column if in_amounts is None else _uncontradicted(in_column, in_amounts), found)
    if notation.minor_unit:  # NO_CURRENCY is -1, and so picks the last label.
        labels = [f"{label} {notation.minor_unit}" for label in found.labels]
        found = _labelled([*labels, notation.minor_unit], found.codes)
    return Money(_finite(floats), found)


def signed_amounts(column: pa.Array, decimal_mark: str) -> F64:
    """A plain column as finite floats of either sign, with NaN for what is none."""
    floats, _ = _floats(column, decimal_mark)
    return _finite(floats)


def weights(
    column: pa.Array, decimal_mark: str = ".", absolute: bool = False, currency: str = ""
) -> tuple[F64, Mask | None]:
    """Return a plain column as floats, and the mask of the values that are null, negative, infinite or no number.

    With `absolute`, a negative value loses its sign instead. An amount that names a currency must name `currency`, or
    if that is "", the first one named.
    """
    floats, named = _floats(column, decimal_mark)
    if named is not None and named.labels:
        wanted = currency_key(currency or named.labels[0])
        is_foreign = np.array([*(currency_key(label) != wanted for label in named.labels), False])
        floats = np.where(is_foreign[named.codes], math.nan, floats)
    if absolute:
        floats = np.abs(floats)
    if not len(floats) or (floats.min() >= 0 and floats.max() < math.inf):
        return floats, None
    return floats, ~((floats >= 0) & (floats < math.inf))


def _floats(column: pa.Array, decimal_mark: str) -> tuple[F64, Currencies | None]:
    """Return a plain column as floats, with NaN for what is no number, and the currencies that its text names.

    A column of float64 without nulls is not copied.
    """
    kind = column.type
    named = None
    if values.is_text(kind):
        floats, named = _from_text(column, decimal_mark)
    elif pa.types.is_decimal(kind):
        floats = _from_decimals(column)
    elif pa.types.is_boolean(kind):
        floats = is_true(column).astype(np.float64)
    elif values.is_numeric(kind):
        floats = values.numbers(column).astype(np.float64, copy=False)
    else:
        floats = np.full(len(column), math.nan)
    if column.null_count:
        floats = np.where(is_null(column), math.nan, floats)
    return floats, named


def _finite(floats: F64) -> F64:
    infinite = np.isinf(floats)
    return np.where(infinite, math.nan, floats) if infinite.any() else floats


def _from_text(column: pa.Array, decimal_mark: str) -> tuple[F64, Currencies | None]:
    """Parse text by Arrow's cast if that takes every value, and else each distinct value by `parse_amount`."""
    if decimal_mark in (".", ""):
        with suppress(pa.ArrowInvalid):
            return values.numbers(column.cast(pa.float64())), None
    distinct, place_of_row = values.distinct_texts(column)
    texts = [(text or "").strip(values.BLANKS) for text in distinct]
    if decimal_mark not in (".", ","):
        proven, _ = decimal_mark_shown(texts)
        decimal_mark = proven or decimal_mark
    parsed: list[Amount] = [parse_amount(text, decimal_mark) for text in texts]
    floats = np.array([amount.value for amount in parsed], np.float64)
    return floats[place_of_row], _labelled([amount.currency for amount in parsed], place_of_row)


def _from_decimals(column: pa.Array) -> F64:
    """Decimals as the nearest floats, which Arrow's own cast does not give.

    One division of two exact floats is rounded correctly. Values too long for that go by way of text.
    """
    kind = column.type
    if pa.types.is_decimal128(kind) and kind.precision <= 18 and 0 <= kind.scale <= 18 and len(column):
        words = np.frombuffer(column.buffers()[1], np.int64, 2 * (column.offset + len(column)))
        unscaled = words[2 * column.offset :: 2]  # the low word of each value, which holds all of 18 digits
        if np.abs(unscaled).max() < 2**53:
            return np.asarray(unscaled / 10.0**kind.scale)
    return values.numbers(column.cast(pa.string()).cast(pa.float64()))


def _currencies_in(column: pa.Array) -> Currencies:
    """The values of a plain column of currencies, in upper case. An address such as `0x8a37` is in lower case."""
    if pa.types.is_fixed_size_binary(column.type):
        column = values.as_hex(column)
    if pa.types.is_nested(column.type):
        column = pa.nulls(len(column))
    if not values.is_text(column.type) and not values.is_bytes(column.type):
        column = column.cast(pa.string())
    distinct, place_of_row = values.distinct_texts(column)
    return _labelled([currency_label(text or "") for text in distinct], place_of_row)


def currency_label(text: str) -> str:
    """One spelling for a value of a column of currencies, or "" for a missing one."""
    text = text.strip(values.BLANKS)
    if text in values.NULL_SPELLINGS:
        return ""
    return text.lower() if text[:2] in ("0x", "0X") else text.upper()


def _labelled(labels: Sequence[str], place_of_row: I32) -> Currencies:
    """The currencies of rows that each have a place in `labels`. Those may repeat, and "" stands for none."""
    distinct = [label for label in dict.fromkeys(labels) if label]
    code_of = {"": NO_CURRENCY} | {label: code for code, label in enumerate(distinct)}
    codes = np.array([code_of[label] for label in labels], np.int32)
    return Currencies(codes[place_of_row], distinct)


def _uncontradicted(in_column: Currencies, in_amounts: Currencies) -> Currencies:
    """The currencies of a column, but none for a row whose amount names another."""
    codes = in_column.codes
    for code, named in enumerate(in_amounts.labels):
        is_wrong = np.array([*(contradicts(named, label) for label in in_column.labels), False])
        codes = np.where((in_amounts.codes == code) & is_wrong[codes], NO_CURRENCY, codes)
    return Currencies(codes, in_column.labels)


def _first_known(first: Currencies, second: Currencies) -> Currencies:
    """Each row's currency in `first`, or in `second` where `first` has none."""
    labels = [*first.labels, "", *second.labels]
    in_second = len(first.labels) + 1 + second.codes  # NO_CURRENCY is -1, and so falls on the "".
    return _labelled(labels, np.where(first.codes == NO_CURRENCY, in_second, first.codes))
