"""One id in two spellings, such as `Kit@example.com` and `kit@example.com`, or an IBAN with and without its blanks.

Ids are compared as typed, so each spelling is an account of its own, and a ring falls apart. The evidence is two ids
that are equal but for letter case, blanks, separators, padding or the Unicode form of their characters. In the sample
of a large table two spellings seldom meet, so for long ids it is enough that two styles are both common.
"""

from __future__ import annotations

import re
import string
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from dupin_ray.base.warning_kinds import Kind
from dupin_ray.read.choosing import clauses
from dupin_ray.read.table.input_table import shown

LONG_HEX = 32  # digits; a shorter id may be in base 36 or 62, in which letter case matters
LEAST_SEPARATED = 7  # characters; in a shorter id, such as `1-23`, a separator may well mean something
LONGEST = 200  # characters; a longer id is not compared
COMMON = 0.1  # the share of the ids that makes a style common

_PLAIN_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_HEX = re.compile(r"0[xX][0-9a-fA-F]+|\{?[0-9a-fA-F:-]{16,}\}?")
_IBAN = re.compile(r"[A-Za-z]{2}\d\d(?: ?[A-Za-z0-9]){11,30}")
_BLANK = r"[\s\u00ad\u200b-\u200f\u202a-\u202e]"  # with the characters that do not show
_SEPARATOR = r"[\u2010-\u2015.,:/(){}+-]"
_BREAK = re.compile(f"{_BLANK}|{_SEPARATOR}")
_NARROW = string.digits + string.ascii_letters
_WIDE = "".join(chr(ord(character) + 0xFEE0) for character in _NARROW)  # as East Asian keyboards type them
_NARROWED = str.maketrans(_WIDE, _NARROW)
# Zeros before a number, with the 0x of hexadecimal digits, or with the quoting by which a spreadsheet keeps the zeros.
_PADDED = re.compile(r"(?:'|=\")?(?:0[xX]|\\x)?0*([0-9a-fA-F]+)\"?")
_PADDED_IN_SQL = r"^(?:\x27|=\x22)?(?:0[xX]|\x5Cx)?0*([0-9a-fA-F]+)\x22?\z"


class _Difference(NamedTuple):
    """A way in which two spellings of one id differ."""

    name: str  # as the warning calls it
    removed: Callable[[str], str]  # gives an id without it
    sql: str  # does the same to the column that is put in place of `@`


_ACCENTS = _Difference(
    "the Unicode form of accents", lambda text: unicodedata.normalize("NFC", text), "nfc_normalize(@)"
)
_WIDTH = _Difference("width", lambda text: text.translate(_NARROWED), f"translate(@, '{_WIDE}', '{_NARROW}')")
_BLANKS = _Difference("blanks", partial(re.compile(_BLANK).sub, ""), r"regexp_replace(@, '[\s\pZ\p{Cf}]', '', 'g')")
_ENDING = _Difference("a last full stop", lambda text: text.rstrip("."), "rtrim(@, '.')")
_SEPARATORS = _Difference(
    "separators", partial(re.compile(_SEPARATOR).sub, ""), r"regexp_replace(@, '[\p{Pd}.,:/(){}+]', '', 'g')"
)
_PADDING = _Difference(
    "what pads them",
    lambda text: padded[1] if (padded := _PADDED.fullmatch(text)) else text,
    rf"regexp_replace(@, '{_PADDED_IN_SQL}', '\1')",
)
_CASE = _Difference("letter case", str.lower, "lower(@)")
# They are removed in this order.
_DIFFERENCES = (_ACCENTS, _WIDTH, _BLANKS, _ENDING, _SEPARATORS, _PADDING, _CASE)


class _Finding(NamedTuple):
    """Two ids that show some differences. They need not be the same id."""

    one: str
    other: str
    differences: Sequence[_Difference]


def spelling_warning(ids: Collection[str], columns: Sequence[str | int]) -> str | None:
    """The warning if some of the distinct `ids` are one id in two spellings. `columns` are those that hold them."""
    if all(map(_PLAIN_UUID.fullmatch, ids)):  # This is the usual case, and far quicker to see.
        return None
    short = [id_text for id_text in ids if 1 < len(id_text) <= LONGEST]
    findings = [*_equal_ids(short), *_two_styles(short)]
    if not findings:
        return None
    differences = [one for one in _DIFFERENCES if any(one in finding.differences for finding in findings)]
    sql = "@"
    for difference in differences:
        sql = difference.sql.replace("@", sql)
    options = [clauses.column_option(column, sql.replace("@", clauses.name(column))) for column in columns]
    return Kind.TWO_SPELLINGS.warning(
        "Ids are compared as typed, and some seem to have two spellings, "
        f"which differ in {' and '.join(one.name for one in differences)}, as in "
        f"{shown(findings[0].one)} and {shown(findings[0].other)}. To give each id one, pass {' '.join(options)}"
    )


def _equal_ids(ids: Sequence[str]) -> Iterator[_Finding]:
    """The pairs of ids that seem to be one id."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for id_text in ids:
        is_plain = id_text.isascii() and id_text.isalnum() and id_text[0] != "0"  # Most are, and this is quicker.
        spellings[id_text.lower() if is_plain else _without(id_text, _DIFFERENCES)].append(id_text)
    if len(spellings) == len(ids):
        return
    case_matters = 2 * sum(map(_is_in_base_62, ids)) > len(ids)
    for first, *others in spellings.values():
        for other in others:
            needed = _differences_of(first, other)
            is_by_chance = _CASE in needed and case_matters
            is_regrouped = _BLANKS in needed or _SEPARATORS in needed
            if not is_by_chance and (not is_regrouped or _are_grouped_alike(first, other)):
                yield _Finding(first, other, needed)


def _without(id_text: str, differences: Sequence[_Difference]) -> str:
    for difference in differences:
        id_text = difference.removed(id_text)
    return id_text


def _differences_of(one: str, other: str) -> list[_Difference]:
    """The differences that must be removed to make two ids equal, given that removing them all does."""
    needed = list(_DIFFERENCES)
    for difference in reversed(_DIFFERENCES):
        fewer = [kept for kept in needed if kept is not difference]
        if _without(one, fewer) == _without(other, fewer):
            needed = fewer
    return needed


def _is_in_base_62(id_text: str) -> bool:
    """Whether an id mixes digits, small letters and capitals as `cus_N4fXq2` does, so that its case tells it apart."""
    is_plainly_cased = id_text.islower() or id_text.isupper() or id_text == id_text.capitalize()
    is_code = re.fullmatch(r"[\w+/=-]+", id_text) and not _HEX.fullmatch(id_text)
    return bool(is_code) and not is_plainly_cased and not re.fullmatch(r"(?:[A-Z][a-z]{2,}[_-]?)+\d*", id_text)


def _are_grouped_alike(one: str, other: str) -> bool:
    """Whether blanks and separators only group the characters of two ids. They do more in `1.11.1.1` and `11.1.1.1`.

    They also tell apart numbers such as `-5` and `5`, and names such as `jo.ann` and `joann`.
    """
    if one.casefold().split() == other.casefold().split() or not (one + other).isprintable():
        return True
    bare = _BREAK.sub("", one)
    is_handle = "@" in one or not re.search(r"[\d ]", one + other)
    is_number = any(re.fullmatch(r"-\d+|\d+[.,]\d+", id_text) for id_text in (one, other))
    if len(bare) < LEAST_SEPARATED or is_handle or is_number:
        return False
    fewer, more = sorted(map(_breaks, (one, other)), key=len)
    return fewer <= more


def _breaks(id_text: str) -> set[int]:
    """Where blanks or separators part an id, by the number of other characters after them."""
    *lengths, _ = [len(group) for group in reversed(_BREAK.split(id_text)) if group] or [0]
    return set(accumulate(lengths))


def _two_styles(ids: Sequence[str]) -> Iterator[_Finding]:
    """Two ids in different styles, for each kind of id that has no reason to come in both."""
    hexadecimal = [id_text for id_text in ids if len(id_text) >= LONG_HEX and _HEX.fullmatch(id_text)]
    ibans = list(filter(_IBAN.fullmatch, ids))
    emails = [id_text for id_text in ids if "@" in id_text]
    with_letters = [id_text for id_text in hexadecimal if re.search("[a-fA-F]", id_text)]
    grouped = [id_text for id_text in ibans if " " not in id_text or re.fullmatch(r"(\w{4} )+\w{1,4}", id_text)]
    uuids = [id_text for id_text in hexadecimal if len(id_text.replace("-", "")) == LONG_HEX]
    yield from _if_both_common(with_letters, str.islower, _CASE)
    yield from _if_both_common(emails, lambda email: email.rpartition("@")[2].islower(), _CASE)
    yield from _if_both_common(grouped, str.isalnum, _BLANKS)
    yield from _if_both_common(uuids, str.isalnum, _SEPARATORS)
    composed = [id_text for id_text in ids if not unicodedata.is_normalized("NFD", id_text)]
    decomposed = [id_text for id_text in ids if not unicodedata.is_normalized("NFC", id_text)]
    if composed and decomposed:
        yield _Finding(composed[0], decomposed[0], [_ACCENTS])


def _if_both_common(ids: Sequence[str], style_of: Callable[[str], bool], difference: _Difference) -> Iterator[_Finding]:
    counts = Counter(map(style_of, ids))
    if min(counts[True], counts[False]) > COMMON * len(ids):
        example_of = {style_of(id_text): id_text for id_text in reversed(ids)}
        yield _Finding(example_of[True], example_of[False], [difference])
