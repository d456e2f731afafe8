"""Amounts as people write them: decimal commas, marks between thousands, currency signs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_CURRENCY = r"(?:(?:US|R|A|C)?[$€£¥₹₩₽₺₿]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD)"
_DRESSED = re.compile(
    rf"([-+]?)\s*{_CURRENCY}?\s*([-+]?[\d.,](?:[\d.,'\u2019\s]*[\d.,])?(?:[eE][-+]?\d+)?)\s*{_CURRENCY}?"
)
_SIGNS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_HEX = re.compile(r"0x0*[0-9a-fA-F]{1,32}")  # as Ethereum nodes give amounts; a longer one is an address or a hash
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(rf"([-+]?)(\d*|[1-9]\d{{0,2}}(?:{gap}\d{{2,3}})*{gap}\d{{3}})(?:[{mark}](\d*))?([eE][-+]?\d+)?")
    for mark, gap in ((".", r"[,'\u2019\s]"), (",", r"[.'\u2019\s]"))
}


def parse_number(text: str, mark: str = "") -> float:
    """The value of `text`, or NaN. `mark` is the decimal mark, "." or ",".

    Where it is not known, each value must show its own. Then `1,234` is NaN, and with "?" so is `1.234`.
    """
    if _HEX.fullmatch(text):
        return float(int(text, 16))
    bare = _bare(text)
    if mark in _FORMS:
        return _read(bare, mark)
    if (mark or "," in bare) and _EITHER.fullmatch(bare):
        return math.nan
    value = _read(bare, ".")
    return _read(bare, ",") if math.isnan(value) else value


def currency_of(text: str) -> str:
    """The currency that an amount names, or ""."""
    found = re.search(_CURRENCY, text)
    return _SIGNS.get(found[0], found[0]) if found else ""


def is_number(text: str) -> bool:
    """Whether `text` is an amount in either convention."""
    return not (math.isnan(parse_number(text, ".")) and math.isnan(parse_number(text, ",")))


def mark_shown(values: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark that some value proves, if any, and else the first value that could be read both ways."""
    doubt = None
    for value in values:
        if "." in value or "," in value:
            bare = _bare(value)
            fits = [mark for mark in ".," if not math.isnan(_read(bare, mark))]
            if len(fits) == 1:
                return fits[0], None
            if doubt is None and _EITHER.fullmatch(bare):
                doubt = value
    return None, doubt


def _bare(text: str) -> str:
    text = text.strip().replace("\u2212", "-")
    if text.endswith((")", "-")):  # an accountant's negative
        text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    match = _DRESSED.fullmatch(text)
    return match[1] + match[2] if match else ""


def _read(bare: str, mark: str) -> float:
    match = _FORMS[mark].fullmatch(bare)
    if not match or not (match[2] or match[3]):
        return math.nan
    whole = "".join(filter(str.isdigit, match[2]))
    return float(f"{match[1]}{whole}.{match[3] or 0}{match[4] or ''}")
