"""Amounts as people write them: with decimal commas, marks between thousands, and the signs or codes of currencies."""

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
        UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG ZWL BTC ETH SOL XRP USDC USDT""",
    )
)
_LOCAL_NAME = r"(?i:[KTU]shs?|Rs|Rp|RM|RMB|kr|zł|Kč|Ft|lei|TL|Fr|Tk|F?CFA)\.?|R|S/\.?"
_SIGN = r"(?:[A-Z]{1,2}|Mex)?\$|(?:GH|CN|JP)?[€£¥₹₩₽₺₿₦₱฿₫₴₪₵₸৳円元￥]"
_CURRENCY = rf"{_SIGN}|{_LOCAL_NAME}|(?P<code>[A-Za-z]{{3,4}})"
_CURRENCY_FIRST = re.compile(rf"(?P<before>[-+]?)\s*(?P<currency>{_CURRENCY})\s*(?P<number>[-+]?[\d.,].*)")
_CURRENCY_LAST = re.compile(rf"(?P<before>)(?P<number>.*[\d.,])\s*(?P<currency>{_CURRENCY})")
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "KSH": "KES", "KSHS": "KES"}

_BARE = re.compile(r"(?P<sign>[-+]?)\s*(?P<digits>[\d.,](?:[\d.,'\u2019\s]*[\d.,])?(?:[eE][-+]?\d+)?)")
_HEX = re.compile(r"0x0*[0-9a-fA-F]{1,32}")  # Ethereum nodes give amounts so. A longer one is an address or a hash.
_LETTERS_AND_DIGITS = re.compile(r"[A-Za-z]+[-+]?\d+|\d+[A-Za-z]+")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _form(decimal_mark: str, gap: str) -> re.Pattern[str]:
    """The form of a number with this decimal mark, and any character of the class `gap` between its thousands."""
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{2,3}})*{gap}\d{{3}}"  # Groups of two are India's.
    return re.compile(
        rf"(?P<sign>[-+]?)(?P<whole>\d*|{grouped})(?:[{decimal_mark}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)?"
    )


_FORMS = {".": _form(".", r"[,'\u2019\s]"), ",": _form(",", r"[.'\u2019\s]")}


class Amount(NamedTuple):
    value: float  # NaN for text that is no amount
    currency: str  # "" if the text names none


def parse_amount(text: str, decimal_mark: str = "") -> Amount:
    """Read an amount whose decimal mark is `decimal_mark`, "." or ",".

    Where that is not known, `decimal_mark` is "" or "?", and each value must show its own. Then `1,234` is NaN, and with "?"
    so is `1.234`.
    """
    if _HEX.fullmatch(text):
        return Amount(float(int(text, 16)), "")
    bare, written = _undressed(text)
    currency = written.upper().removesuffix(".")
    return Amount(_value(bare, decimal_mark), _SAME_CURRENCY.get(currency, currency))


def parse_number(text: str, decimal_mark: str = "") -> float:
    """The value of an amount, or NaN."""
    return parse_amount(text, decimal_mark).value


def currency_of(text: str) -> str:
    """The currency that an amount names, or ""."""
    return parse_amount(text, ".").currency


def is_number(text: str) -> bool:
    """Whether `text` is an amount with either decimal mark. The likes of `R7` and `BOB12` are more often ids."""
    if _LETTERS_AND_DIGITS.fullmatch(text) and currency_of(text) not in _SAME_CURRENCY.values():
        return False
    return not (math.isnan(parse_number(text, ".")) and math.isnan(parse_number(text, ",")))


def mark_shown(values: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark that some value proves, if any, and else the first value that could be read both ways."""
    doubt = None
    for value in values:
        if "." in value or "," in value:
            bare, _ = _undressed(value)
            fits = [decimal_mark for decimal_mark in ".," if not math.isnan(_read(bare, decimal_mark))]
            if len(fits) == 1:
                return fits[0], None
            if doubt is None and _EITHER_MARK.fullmatch(bare):
                doubt = value
    return None, doubt


def _undressed(text: str) -> tuple[str, str]:
    """Part an amount into its signed digits and marks, which are "" if it has none, and its currency as written."""
    text = text.strip().replace("\u2212", "-")
    if text.endswith((")", "-")):  # An accountant writes -5 as (5) or as 5-.
        text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    currency = ""
    bare = _BARE.fullmatch(text)
    if bare is None:
        for form in (_CURRENCY_FIRST, _CURRENCY_LAST):  # Some write both, as in `$5.00 CAD`.
            dressed = form.fullmatch(text)
            if dressed and (dressed["code"] is None or dressed["code"].upper() in CURRENCY_CODES):
                text, currency = dressed["before"] + dressed["number"], dressed["currency"]
        bare = _BARE.fullmatch(text.strip())
    return (bare["sign"] + bare["digits"] if bare else ""), currency


def _value(bare: str, decimal_mark: str) -> float:
    if decimal_mark in _FORMS:
        return _read(bare, decimal_mark)
    if (decimal_mark == "?" or "," in bare) and _EITHER_MARK.fullmatch(bare):
        return math.nan
    value = _read(bare, ".")
    return _read(bare, ",") if math.isnan(value) else value


def _read(bare: str, decimal_mark: str) -> float:
    number = _FORMS[decimal_mark].fullmatch(bare)
    if not number or not (number["whole"] or number["fraction"]):
        return math.nan
    whole = "".join(filter(str.isdigit, number["whole"]))
    return float(f"{number['sign']}{whole}.{number['fraction'] or 0}{number['exponent'] or ''}")
