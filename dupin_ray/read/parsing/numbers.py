"""Amounts as people write them: with decimal commas, thousands separators, and the signs or codes of currencies.

`$1,234.50`, `1.234,50 EUR`, `(5.00)` and `5.00 DR` are all amounts. The currency is cut off first, which leaves the
bare number: a sign, digits, separators and perhaps an exponent.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

# The codes of ISO 4217, and those of the commonest crypto assets.
CURRENCY_CODES = frozenset(
    re.findall(
        r"\w+",
        """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF
        CHF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD
        HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD
        MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG
        QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS
        UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG ZWL BTC ETH SOL XRP USDC USDT
        BNB DAI LTC WBTC WETH""",
    )
)
_LOCAL_NAME = r"(?i:[KTU]shs?|Rs|Rp|RM|RMB|kr|zł|Kč|Ft|lei|TL|Fr|Tk|F?CFA)\.?|R|S/\.?"
_SYMBOL = r"(?:[A-Z]{1,2}|Mex)?\$|(?:GH|CN|JP)?[€£¥₹₩₽₺₿₦₱฿₫₴₪₵₸৳円元￥]"
_CURRENCY = rf"{_SYMBOL}|{_LOCAL_NAME}|(?P<code>[A-Za-z]{{3,4}})"
# Both forms have the same groups. `before` is the sign in `-$5`, and is always empty in the second form.
_CURRENCY_FIRST = re.compile(rf"(?P<before>[-+]?)\s*(?P<currency>{_CURRENCY})\s*(?P<number>[-+(]?\s*[\d.,].*|-)")
_CURRENCY_LAST = re.compile(rf"(?P<before>)(?P<number>.*[\d.,)+-])\s*(?P<currency>{_CURRENCY})")
# This gives the code of a currency that is written in another way, which can mean no other.
_CODE_OF = {"US$": "USD", "KSH": "KES", "KSHS": "KES"}
# A sign is taken for the same currency as the code that it most often stands for.
_SIGN_OF = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
# These are all the currencies that such a sign may stand for. The code of a dollar ends in D.
_CODES_OF_SIGN = {
    "$": "[A-Z]{2}D|USD.|ARS|BRL|CLP|COP|CUP|DOP|MXN|UYU",
    "€": "EUR",
    "£": "[A-Z]{2}P",
    "¥": "JPY|CN[YH]",
    "₹": "INR",
}
# A bank's statement marks a debit, which is negative, or a credit. A letter alone is such a mark only after cents.
_MARK = r"DR|DB|CR|debit|credit"
_DEBIT_OR_CREDIT = re.compile(
    rf"(?i)(?P<first>{_MARK})\.?\s+(?P<after>.+)"
    rf"|(?P<before>.*[^a-z(])\(?(?P<last>{_MARK}|(?<=[.,]\d\d)[DCSH]|(?<=[.,]\d\d )[DCSH])\.?\)?"
)
_CREDITS = ("C", "H")  # how the mark of a credit begins. H is German, for Haben.
# Other dashes become the minus sign, and the marks for the direction of writing go.
_PLAIN_SIGNS = str.maketrans("\u2212\u2013", "--", "\u200e\u200f\u061c")
_NO_CENTS = re.compile(r"(?<=\d)(?:[.,]--?|\s?/[-=])(?!\d)")  # as in `80.-`, `80,-` and India's `80/-`

_BARE = re.compile(r"(?P<sign>[-+]?)\s*(?P<digits>[\d.,](?:[\d.,'\u2019\s]*[\d.,])?(?:[eE][-+]?\d+)?)")
_HEX = re.compile(r"0x0*[0-9a-fA-F]{1,32}")  # Ethereum nodes give amounts so. A longer one is an address or a hash.
_LETTERS_AND_DIGITS = re.compile(r"[A-Za-z]+[-+]?\d+|\d+[A-Za-z]+")
# In 1,234 the comma may be a decimal mark, or may part the thousands. So may the point in 1.234.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _form(decimal_mark: str, gap: str) -> re.Pattern[str]:
    """The form of a number with this decimal mark, and any character of the class `gap` between its thousands."""
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{2,3}})*{gap}\d{{3}}"  # Groups of two are India's.
    return re.compile(
        rf"(?P<sign>[-+]?)(?P<whole>\d*|{grouped})(?:[{decimal_mark}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)?"
    )


# This has the form of a bare amount for each decimal mark.
_FORMS = {".": _form(".", r"[,'\u2019\s]"), ",": _form(",", r"[.'\u2019\s]")}


class Amount(NamedTuple):
    """What a text such as `$5.00` says."""

    value: float  # NaN for text that is no amount
    currency: str  # as written, in upper case, or "" if the text names none


def parse_amount(text: str, decimal_mark: str = "") -> Amount:
    """Read an amount whose decimal mark is `decimal_mark`, "." or ",".

    Where the decimal mark is not known, each value must show its own, as `1,5` and `1,234.5` do. Pass "" if a point is
    the likelier: then `1,234` is NaN. Pass "?" if a comma is: then `1.234` is NaN too.
    """
    if _HEX.fullmatch(text):
        return Amount(float(int(text, 16)), "")
    bare, written = _split_currency(text)
    currency = written.upper().removesuffix(".")
    return Amount(_bare_value(bare, decimal_mark), _CODE_OF.get(currency, currency))


def parse_number(text: str, decimal_mark: str = "") -> float:
    """The value of an amount, or NaN. `decimal_mark` is as for `parse_amount`."""
    return parse_amount(text, decimal_mark).value


def currency_of(text: str) -> str:
    """The `currency_key` of the currency that an amount names, or ""."""
    return currency_key(parse_amount(text, ".").currency)


def currency_key(label: str) -> str:
    """A text that is equal for two labels of one currency, such as `EUR` and `€`."""
    return _SIGN_OF.get(label, label)


def contradicts(in_amount: str, label: str) -> bool:
    """Whether the currency that an amount names is surely not `label`. So `$` is not JPY, but it may be CAD."""
    if label not in CURRENCY_CODES:
        return False
    if in_amount in _CODES_OF_SIGN:
        return not re.fullmatch(_CODES_OF_SIGN[in_amount], label)
    return in_amount in CURRENCY_CODES and in_amount != label


def distinct_currencies(labels: Iterable[str]) -> list[str]:
    """The sorted labels, with one for each currency. A code is preferred to its sign."""
    given = set(labels)
    signs_of_codes = {_SIGN_OF[label] for label in given if label in _SIGN_OF}
    return sorted(given - signs_of_codes)


def is_number(text: str) -> bool:
    """Whether `text` is an amount with either decimal mark. The likes of `R7` and `BOB12` are more often ids."""
    if _LETTERS_AND_DIGITS.fullmatch(text) and currency_of(text) not in (*_SIGN_OF.values(), "KES"):
        return False
    return not (math.isnan(parse_number(text, ".")) and math.isnan(parse_number(text, ",")))


def decimal_mark_shown(values: Iterable[str]) -> tuple[str | None, str | None]:
    """Find out the decimal mark from some amounts.

    Returns (decimal mark, None) if a value proves it, as `1,5` does. Otherwise it returns (None, example), with the
    first value such as `1,234` that could be read both ways, or (None, None) if there is none.
    """
    ambiguous = None
    for value in values:
        if "." in value or "," in value:
            bare, _ = _split_currency(value)
            fits = [decimal_mark for decimal_mark in ".," if not math.isnan(_read_with(bare, decimal_mark))]
            if len(fits) == 1:
                return fits[0], None
            if ambiguous is None and _AMBIGUOUS.fullmatch(bare):
                ambiguous = value
    return None, ambiguous


def _split_currency(text: str) -> tuple[str, str]:
    """Return the bare amount and the currency as written: `($5.00)` gives `-5.00` and `$`. Either is "" if missing."""
    if bare := _BARE.fullmatch(text):
        return bare["sign"] + bare["digits"], ""
    text = _NO_CENTS.sub("", text.translate(_PLAIN_SIGNS).strip())
    if marked := _DEBIT_OR_CREDIT.fullmatch(text):
        is_credit = (marked["first"] or marked["last"]).upper().startswith(_CREDITS)
        unsigned = (marked["after"] or marked["before"]).strip().removeprefix("-")
        text = unsigned if is_credit else f"-{unsigned}"
    text = _with_sign_first(text)
    currency = ""
    for form in (_CURRENCY_FIRST, _CURRENCY_LAST):  # Some write both, as in `$5.00 CAD`.
        with_currency = form.fullmatch(text)
        if with_currency and (with_currency["code"] is None or with_currency["code"].upper() in CURRENCY_CODES):
            number = "0" if with_currency["number"] == "-" else with_currency["number"]  # Excel shows 0 as `$ -`.
            text, currency = with_currency["before"] + _with_sign_first(number), with_currency["currency"]
    bare = _BARE.fullmatch(text.strip())
    return (bare["sign"] + bare["digits"] if bare else ""), currency


def _with_sign_first(text: str) -> str:
    """An accountant writes -5 as `(5)` or as `5-`. Put such a sign first."""
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    if text.endswith(("-", "+")) and any(map(str.isdigit, text)):
        return text[-1] + text[:-1].rstrip()
    return text


def _bare_value(bare: str, decimal_mark: str) -> float:
    """The value of a bare amount, or NaN. `decimal_mark` may be unknown, as for `parse_amount`."""
    if decimal_mark in _FORMS:
        return _read_with(bare, decimal_mark)
    if (decimal_mark == "?" or "," in bare) and _AMBIGUOUS.fullmatch(bare):
        return math.nan
    value = _read_with(bare, ".")
    return _read_with(bare, ",") if math.isnan(value) else value


def _read_with(bare: str, decimal_mark: str) -> float:
    """The value of a bare amount whose decimal mark is known to be "." or ",". NaN if it does not have that form."""
    number = _FORMS[decimal_mark].fullmatch(bare)
    if not number or not (number["whole"] or number["fraction"]):
        return math.nan
    whole = "".join(filter(str.isdigit, number["whole"]))
    return float(f"{number['sign']}{whole}.{number['fraction'] or 0}{number['exponent'] or ''}")
