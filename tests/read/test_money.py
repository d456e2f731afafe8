"""Which column is the amount, which currency it is in, and how a batch of amounts is read."""

import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import dupin_ray as dr
from dupin_ray.base.options import Reading
from dupin_ray.read.money import find_money
from dupin_ray.read.planning import plan
from dupin_ray.read.table.amounts import Notation, read_money

TOKENS = ["0x" + "a" * 40, "0x" + "b" * 40]


def triangle(columns):
    """Three payments in a circle. A column that is given as one value has it in every row."""
    filled = {name: values if isinstance(values, list) else [values] * 3 for name, values in columns.items()}
    return pa.table({"payer": ["ann", "bo", "cy"], "payee": ["bo", "cy", "ann"], **filled})


def money_of(columns, **options):
    reading = Reading(**options)
    (chosen,) = plan(triangle(columns), reading, "ignore").pinned.chosen
    money = find_money(chosen, reading)
    return [None if column is None else chosen.source.key(column) for column in (money.amount, money.currency)], money


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ({"Betrag": 9.5, "Tip Amount": 1.5}, {"weight": "Betrag"}, "Betrag"),
        ({"Kwota": 9.5, "Tip Amount": 1.5}, {"weight": "Kwota"}, "Kwota"),
        ({"TokenValue": 950, "USDValueDayOfTx": 9.5}, {"weight": "USDValueDayOfTx"}, "USDValueDayOfTx"),
        ({"Kwota": "9,50 zł", "amount": 1.5}, {"weight": "Kwota"}, "Kwota"),
        ({"risk": 0.5, "amount": 9.5}, {"weight": "risk"}, "amount"),
        ({"total_count": 3, "amount": 9.5}, {"weight": "total_count"}, "amount"),
        ({"weight": 3, "amount": 9.5}, {}, "amount"),
        ({"Fee amount": 0.5, "Amount (after fees)": 9.5}, {}, "Amount (after fees)"),
        ({"weight": 3}, {}, "weight"),
        ({"rating": 3}, {"weight": "rating"}, None),
        ({"amount": 3, "x": 9.5}, {"weight": "amount", "amount": "x"}, "x"),
    ],
)
def test_the_amount_is_the_one_asked_for_or_a_weight_that_is_money(columns, options, expected):
    (amount, _), _ = money_of(columns, **options)
    assert amount == expected


EXCHANGE = {"Amount Received": 1400.5, "Receiving Currency": "JPY", "Amount Paid": 9.5, "Payment Currency": "USD"}
CARD = {"amount": 9.5, "currency": "CHF", "billing_amount": 9.9}


@pytest.mark.parametrize(
    ("columns", "amount", "expected"),
    [
        (EXCHANGE, "Amount Paid", "Payment Currency"),
        (EXCHANGE, "Amount Received", "Receiving Currency"),
        (CARD, "amount", "currency"),
        (CARD, "billing_amount", None),
        (CARD | {"billed_ccy": "EUR"}, "billing_amount", "billed_ccy"),
        (CARD | {"billed_ccy": "EUR"}, "amount", "currency"),
        ({"amount": 9.5, "fee": 0.5, "fee_currency": "BTC"}, "amount", None),
        ({"amount": 9.5, "symbol": "WETH", "amount_usd": 9.5}, "amount_usd", None),
        ({"amount": 9.5, "unofficial_currency_code": "", "iso_currency_code": "USD"}, "amount", "iso_currency_code"),
        ({"amount": 9.5, "currency_rate": 1.1}, "amount", None),
        ({"amount": 9.5, "country": "USA", "Munt": ["EUR", "sek", ""]}, "amount", "Munt"),
        ({"value": 95, "token_address": TOKENS[0]}, "value", "token_address"),
        ({"amount": 9.5, "card_token": "tok_1"}, "amount", None),
    ],
)
def test_the_currency_is_the_one_that_belongs_to_the_amount(columns, amount, expected):
    found, _ = money_of(columns, amount=amount)
    assert found == [amount, expected]


@pytest.mark.parametrize(
    ("columns", "options", "amount", "currency", "warned"),
    [
        (EXCHANGE, {"weight": "Amount Paid"}, 28.5, "USD", None),
        ({"amount": 1, "symbol": ["A", "B", "C"], "amount_usd": 2}, {"amount": "amount_usd"}, 6, "USD", None),
        ({"amount": ["5", "5 USD", "$7"], "currency": ["usd", "", ""]}, {}, 17, "USD", None),
        ({"a": 5, "b": "pts", "currency": "EUR"}, {"amount": "a", "currency": "b"}, 15, "PTS", None),
        ({"amount": ["120.50 CR", "80.00 DR", "Cr. 1"]}, {"absolute": True}, 41.5, None, None),
        ({"amount_cents": 950, "currency": "usd"}, {}, 2850, "USD cents", "amount_cents::double / 100"),
        ({"debit": [0, 8.5, 0], "credit": [2.5, 0, 4]}, {}, 8.5, None, "'credit' is not"),
        ({"amount": [0, 8.5, 0], "free": [1, 0, 1]}, {}, 8.5, None, None),
        ({"amount": 1, "to_currency": "USD", "from_currency": "GBP"}, {}, 3, "GBP", "--currency"),
        ({"value": 1, "token_address": [*TOKENS, TOKENS[0]]}, {}, None, None, "currencies in 'token_address'"),
    ],
)
def test_money_is_summed_and_labelled_rightly_or_warned_of(columns, options, amount, currency, warned):
    result = dr.detect(triangle(columns), metric="dw", transactions=True, **options)
    (ring,) = result.rings
    assert (ring.amount, ring.currency) == (amount, currency)
    assert [warned in warning for warning in result.warnings] == ([True] if warned else [])


def test_the_amount_is_the_weight_unless_there_is_another():
    assert dr.detect(triangle({"gross": 2, "net": 1}), metric="dw", amount="net").rings[0].density == 1
    assert dr.detect(triangle({"weight": 2, "net": 1}), metric="dw", amount="net").rings[0].density == 2
    with pytest.raises(dr.InputError, match="no column 'paid' for --amount"):
        dr.detect(triangle({"net": 1}), amount="paid")


def test_a_live_graph_finds_the_money_in_each_batch_and_removes_pairs_without_it():
    rows = triangle({"a": 5, "b": "EUR"})
    with dr.load(rows, amount="a", currency="b") as graph:
        graph.add(rows.select(["b", "a", "payee", "payer"]))
        graph.remove(pa.table({"payer": ["cy"], "payee": ["ann"]}))
        (ring,) = graph.detect(transactions=True).rings
    assert (ring.amount, ring.currency) == (20, "EUR")


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([1.5, math.inf, None]), [1.5, math.nan, math.nan]),
        (pa.array([Decimal("0.10"), None, Decimal("-3.00")]), [0.1, math.nan, -3]),
        (pa.array(["(5.00)", "n/a", None]).dictionary_encode(), [-5, math.nan, math.nan]),
        (pa.array([b"\xff", b"1,200.50", b""]).view(pa.string()), [math.nan, 1200.5, math.nan]),
        (pa.array([[1], [2], None]), [math.nan] * 3),
    ],
)
def test_no_value_in_a_batch_raises(column, expected):
    amounts, (codes, labels) = read_money(column, pa.array([840, None, 978]), Notation(currency="CHF"))
    np.testing.assert_array_equal(amounts, expected)
    assert [labels[code] for code in codes] == ["840", "CHF", "978"]
    assert len(read_money(column, column, Notation()).currencies.codes) == 3
