"""The time zone at the end of a written time: an offset, an abbreviation such as CET, or a name such as Asia/Tokyo."""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo

# An abbreviation stands for one offset all year, so CET in July is still one hour ahead of UTC.
_ABBREVIATIONS_BY_HOURS = {
    -10: "HST",
    -9: "AKST HDT",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT COT PET",
    -4: "EDT CLT VET BOT",
    -3.5: "NST",
    -3: "ADT ART BRT CLST UYT",
    -2.5: "NDT",
    -2: "BRST",
    0: "Z UT UTC GMT WET",
    1: "CET MET MEZ BST WEST WAT",
    2: "CEST MEST MESZ EET SAST CAT",
    3: "EEST EAT MSK TRT IDT",
    3.5: "IRST",
    5: "PKT UZT",
    5.75: "NPT",
    6.5: "MMT",
    7: "ICT WIB",
    8: "AWST HKT MYT PHT SGT WITA",
    9: "JST KST WIT",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS = {name: hours for hours, names in _ABBREVIATIONS_BY_HOURS.items() for name in names.split()}
_AMBIGUOUS = {
    "AMT": "the Amazon (-04:00) or Armenia (+04:00)",
    "AST": "Atlantic Canada (-04:00) or Arabia (+03:00)",
    "CST": "the central United States (-06:00), Cuba (-05:00) or China (+08:00)",
    "ECT": "Ecuador (-05:00) or central Europe (+01:00)",
    "GST": "the Gulf (+04:00) or South Georgia (-02:00)",
    "IST": "India (+05:30), Israel (+02:00) or Ireland (+01:00)",
    "SST": "Samoa (-11:00) or Singapore (+08:00)",
}

_DATE = r"\d{4}-?(?:\d\d-?\d\d|W\d\d-?\d)"  # 2024-01-31, 20240131, or a day of a week such as 2024-W05-3
_CLOCK = r"\d\d(?::?\d\d){0,2}(?:[.,]\d+)?"
_ZONE_AFTER_TIME = re.compile(rf"(?P<local>{_DATE}(?:\D{_CLOCK}|(?= |Z|$)))\s*(?P<zone>.*)", re.IGNORECASE)
# A name may follow an offset, as in Java's `+01:00[Europe/Paris]`, Go's `+0100 CET` and JavaScript's `GMT+0100 (CET)`.
# The offset is the more exact of the two, so the name is ignored.
_OFFSET = re.compile(
    r"(?:Z(?=\[)|(?:UTC|GMT)?\s*(?P<sign>[-+])(?P<hours>[01]?\d|2[0-3])(?::?(?P<minutes>[0-5]\d)(?::00)?)?)"
    r"(?:\s*\[.+\]|\s*\(.+\)|\s+[A-Z]{2,5}|\s+[-+]\d\d(?:\d\d)?)?",
    re.IGNORECASE,
)


def split(text: str) -> tuple[str, str]:
    """Cut a time that begins as in ISO 8601 into its local time and its zone, which may be empty."""
    found = _ZONE_AFTER_TIME.fullmatch(text)
    return (found["local"], found["zone"]) if found else (text, "")


def named(zone: str) -> tzinfo | None:
    """The zone for text such as `+01:00`, `CET` or `Asia/Tokyo`, or None if it is unknown or ambiguous."""
    if offset := _OFFSET.fullmatch(zone):
        size = timedelta(hours=int(offset["hours"] or 0), minutes=int(offset["minutes"] or 0))
        return timezone(-size if offset["sign"] == "-" else size)
    name = zone.strip("[]()")
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if not re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", name):
        return None
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        return None


def fault(zone: str) -> str | None:
    """Why a name is not taken for a zone, as the end of a sentence. None if it is taken, or is no name at all."""
    name = zone.strip("[]()")
    if name.upper() in _AMBIGUOUS:
        return f"whose zone {name} is ambiguous: it may be that of {_AMBIGUOUS[name.upper()]}"
    if re.fullmatch(r"[A-Z]{2,5}|[A-Za-z]+/[\w/+-]+", name) and named(name) is None:
        return f"whose zone {name} is not known"
    return None
