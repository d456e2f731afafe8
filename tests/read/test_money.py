"""Which column is the amount, which currency it is in, and how a batch of amounts is read."""

import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from support.reading import AMOUNTS, EDGES, pasted

import dupin_ray as dr
from dupin_ray.base.options import Reading
from dupin_ray.read.money.amount_column import find_money
from dupin_ray.read.parsing.amounts import Notation, read_money
from dupin_ray.read.parsing.numbers import parse_amount
from dupin_ray.read.plan.planning import plan

TOKENS = ["0x" + "a" * 40, "0x" + "b" * 40]


def triangle(columns):
    """Three payments in a circle. A column that is given as one value has it in every row."""
    filled = {name: values if isinstance(values, list) else [values] * 3 for name, values in columns.items()}
    return pa.table({"payer": ["ann", "bo", "cy"], "payee": ["bo", "cy", "ann"], **filled})


def money_of(columns, **options):
    reading = Reading(**options)
    (chosen,) = plan(triangle(columns), reading, "ignore").pinned.chosen
    money = find_money(chosen, reading)
    return [None if column is None else chosen.table.key(column) for column in (money.amount, money.currency)], money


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
        ({"amount": 9.5, "coin": "PEPE"}, "amount", "coin"),
        ({"amount": 9.5, "token_type": "VISA"}, "amount", None),
        ({"amount": 9.5, "sign": ["$", "€", "€"]}, "amount", "sign"),
        ({"amount": 9.5, "currency": "JPY", "amountusd": 9.5}, "amountusd", None),
        ({"Betrag": 9.5, "Währung": "JPY", "Betrag in Euro": 9.5}, "Betrag in Euro", None),
        ({"Sent": 9.5, "Currency": "USD", "Got": 9.5, "Currency.1": "JPY"}, "Got", "Currency.1"),
        ({"Currency": "USD", "Sent": 9.5, "Currency.1": "JPY", "Got": 9.5}, "Sent", "Currency"),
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
        ({"amount": "$5", "currency": "CAD"}, {}, 15, "CAD", None),
        ({"amount": "$5", "currency": "JPY"}, {}, 15, "$", None),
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


def payments(columns):
    """The twelve payments as text. Each column is a function of a payment's amount and of whether its row is odd."""
    made = {name: [str(cell(w, i % 2)) for i, w in enumerate(AMOUNTS)] for name, cell in columns.items()}
    return pa.table({"payer": [u for u, _ in EDGES], "payee": [v for _, v in EDGES], **made})


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Paid In": lambda w, odd: w * odd, "Paid Out": lambda w, odd: -w * (not odd)}, {"weight": "Paid In"}),
        ({"debit": lambda w, odd: f"${w}" if odd else "-", "credit": lambda w, odd: "-" if odd else w}, {}),
        ({"debit": lambda w, odd: 0, "credit": lambda w, odd: w}, {}),
        ({"amount_cents": lambda w, odd: int(100 * w)}, {}),
        ({"amount": lambda w, odd: int(100 * w), "currency": lambda w, odd: "usd"}, {}),
        ({"amount_minor": lambda w, odd: int(1000 * w), "currency": lambda w, odd: "KWD"}, {}),
        ({"value": lambda w, odd: int(w * 10 ** (2 + odd)), "tokenDecimal": lambda w, odd: 2 + odd}, {}),
    ],
)
def test_the_advice_on_money_gives_the_right_sum(columns, options):
    options = {"metric": "dw", "transactions": True, "skip_bad_rows": True, **options}
    (warning,) = [one for one in dr.detect(payments(columns), **options).warnings if not one.startswith("Skipped")]
    result = dr.detect(payments(columns), **options, **pasted(warning))
    assert (result.rings[0].amount, result.warnings) == (pytest.approx(535.75), [])


def test_an_amount_at_a_steady_rate_for_each_currency_is_in_none_of_them():
    columns = {"amount": lambda w, odd: w * (150 if odd else 0.9), "currency": lambda w, odd: "JPY" if odd else "EUR"}
    table = payments(columns | {"book_value": lambda w, odd: w})
    result = dr.detect(table, metric="dw", weight="book_value", transactions=True)
    assert (result.rings[0].amount, result.rings[0].currency, result.warnings) == (535.75, None, [])


@pytest.mark.parametrize(
    ("text", "value", "currency"),
    [
        *((text, -5, "") for text in ("5.00 DR", "5.00D", "5,00 S", "5 (Dr)", "Debit 5", "\u20135", "5-")),
        *((text, 5, "") for text in ("5.00 C", "5,00 H", "5+", "5.-", "5/-")),
        ("$(5.00)", -5, "$"),
        ("(5.00) USD", -5, "USD"),
        ("5,00- EUR", -5, "EUR"),
        ("5,- €", 5, "€"),
        ("\u200e$5", 5, "$"),
        ("$ -", 0, "$"),
        *((text, math.nan, "") for text in ("12C", "-", "5-6", "(5", "2024-03-")),
    ],
)
def test_the_forms_of_an_amount(text, value, currency):
    assert parse_amount(text) == (pytest.approx(value, nan_ok=True), currency)
