"""Ids that are not what they seem: a stand-in for "no id", such as UNKNOWN, or an integer that was saved as a float.

One such id joins rows that have nothing in common, so it tends to end up in a ring. A sample of the input may miss it.
The members of the rings are few, so they are checked in full.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from dupin_ray.read.table import clauses, values
from dupin_ray.read.table.source import shown

MAX_NAMED = 3  # stand-ins that get a warning each
MIN_OTHERS = 3  # Fewer other members than this do not show what an id looks like.

_NO_ID = (
    r"unknown|unk|null|none|nil|nan|nat|n/?a|n\.a\.?|undefined|missing|empty|blank|void|invalid|error|default|dummy"
    r"|placeholder|tb[ad]|anon|anonymous|guest|walk[ _-]?in|deleted|removed|redacted|masked|hidden|withheld"
    r"|un(assigned|available|identified|specified|registered|mapped|matched|set)|no[ _-]?(id|data|value|name|reply)"
    r"|not[ _-]?(available|applicable|provided|set|found|known|specified|given|assigned)|hive_default_partition"
    r"|unbekannt|inconnu|desconocido|desconhecido|sconosciuto|onbekend"
)
_PARTY = r"customer|user|merchant|account|device|card|payer|payee|sender|receiver|client|vendor|email|address|id"
# These patterns are read by both Python and Arrow, so they keep to what the two have in common.
STAND_IN = (
    r"(?i)^(?:"
    rf"[\[(<{{#_*\\-]*(?:(?:{_PARTY})[ _-]?)?(?:{_NO_ID})(?:[ _-]?(?:{_PARTY}))?[\])>}}_*-]*"  # (null), UNKNOWN_USER
    rf"|no[ _-]?(?:{_PARTY})"  # NO_CARD
    rf"|(?:{_NO_ID}|no[ _-]?e?mail)@.*"  # noreply@example.com
    r"|#(?:ref|value|name|div/0)[!?]|\[object object\]|\\+n"  # what spreadsheets, JavaScript and databases leave
    r"|[-?.*_/#\x22\x27 ]+|x{3,64}"  # punctuation alone, or xxx
    r"|0{8}-0{4}-0{4}-0{4}-0{12}|0x0{40}|0\.0\.0\.0"  # a UUID or an address that is all zeros
    r")$"
)
FLOAT = r"^-?\d+(?:[.,]0+|(?:[.,]\d+)?[eE]\+\d+)$"  # 1003.0 or 1.2E+15
# These two are stand-ins only where they are unlike the other ids.
_NUMBER_FOR_NO_ID = r"^(?:0+|-1|-9+|9{4,})$"
_WORD_IN_CAPITALS = r"^[A-Z][A-Z _-]{3,}$"


def is_stand_in(id_text: str) -> bool:
    """Whether an id says by itself that there is no id."""
    return re.match(STAND_IN, id_text) is not None


def stand_in_warning(id_text: str, columns: Sequence[Any], ring: int | None = None) -> str:
    """The warning for a stand-in that may be in any of `columns`, and is a member of `ring` if that is given.

    An item of `columns` is a name or a position, or a list of those where there are several target columns.
    """
    place = "" if ring is None else f", and is a member of ring {ring}"
    if all(isinstance(column, str | int) for column in columns):
        remedy = "pass " + clauses.option(" and ".join(clauses.other_than(column, id_text) for column in columns))
    else:  # A filter would drop the other targets of its rows too.
        remedy = "list it in --benign."
    return f"{_taken_as_one(id_text)}{place}. If it marks a missing id, its rows have nothing in common, so {remedy}"


def float_warning(subject: str, id_text: str) -> str:
    """The warning for an id such as `1003.0`, without a full stop. `subject` is like "Ring 1 has the member"."""
    return (
        f"{subject} {shown(id_text)}, and ids are compared as typed. "
        "If it is an integer saved as a float, export it again"
    )


def member_warnings(members: pa.Table, columns: Mapping[str, Any], told: Sequence[str] = ()) -> list[str]:
    """Warn of the members that may be stand-ins or floats, unless the warnings in `told` have done so.

    `members` has the fields `ring`, `id` and `side`. `columns` has the input's column of each role.
    """
    ids = _as_text(members["id"])
    if not len(members) or ids is None:
        return []
    warnings = []
    warned_of = set()
    for row in _stand_in_rows(members, ids):
        id_text = ids[row].as_py()
        was_told = any(warning.startswith(_taken_as_one(id_text)) for warning in told)
        if id_text not in warned_of and not was_told:
            warned_of.add(id_text)
            side = members["side"][row].as_py()
            roles = [side] if side else ["source", "target"]
            end_columns = [columns.get(role, role) for role in roles]
            warnings.append(stand_in_warning(id_text, end_columns, members["ring"][row].as_py()))
        if len(warned_of) == MAX_NAMED:
            break
    float_rows = _matching_rows(ids, FLOAT)
    if float_rows and not any("saved as a float" in warning for warning in told):  # These are `float_warning`'s words.
        row = float_rows[0]
        subject = f"Ring {members['ring'][row]} has the member"
        warnings.append(f"{float_warning(subject, ids[row].as_py())}.")
    return warnings


def _taken_as_one(id_text: str) -> str:
    """The opening words of a stand-in's warning, by which an earlier warning of the same id is recognised."""
    return f"{shown(id_text)} is taken as one id"


def _as_text(column: pa.ChunkedArray) -> pa.Array | None:
    """The ids as text, or None if they cannot be, as with bytes that are not UTF-8."""
    try:
        return values.plain(column).cast(pa.large_string())
    except pa.ArrowException:
        return None


def _matching_rows(ids: pa.Array, pattern: str, most: int = 1000) -> list[int]:
    """The indices of the first ids that match `pattern`, up to `most` of them."""
    import pyarrow.compute as pc

    return pc.indices_nonzero(pc.match_substring_regex(ids, pattern))[:most].to_pylist()


def _stand_in_rows(members: pa.Table, ids: pa.Array) -> Iterator[int]:
    """The rows of `members` that hold stand-ins. `ids` is its column of ids, as text.

    An id such as `0` or `CASH` is a stand-in only if it is unlike all the other ids.
    """
    yield from _matching_rows(ids, STAND_IN)
    for row in _matching_rows(ids, _NUMBER_FOR_NO_ID, MAX_NAMED):
        others = _other_ids(members, ids, row)
        if len(others) < MIN_OTHERS:
            others = _other_ids(members, ids, row, any_side=True)
        if _is_odd_number(ids[row].as_py(), others):
            yield row
    for row in _matching_rows(ids, _WORD_IN_CAPITALS, MAX_NAMED):
        others = _other_ids(members, ids, row)
        # A word is odd if every other id has a digit or an @.
        if len(others) >= MIN_OTHERS and not _matching_rows(others, r"^[^\d@]*$", most=1):
            yield row


def _other_ids(members: pa.Table, ids: pa.Array, row: int, any_side: bool = False) -> pa.Array:
    """The ids, in any ring, that differ from the one in `row`. They are those on its side, unless `any_side`."""
    import pyarrow.compute as pc

    wanted = pc.not_equal(ids, ids[row])
    side = members["side"][row]
    if side.is_valid and not any_side:
        wanted = pc.and_(wanted, pc.equal(values.plain(members["side"]), side))
    return ids.filter(wanted)


def _is_odd_number(id_text: str, others: pa.Array) -> bool:
    """Whether a number such as 0, -1 or 9999 is out of line, rather than one of a series that counts through it."""
    if id_text.startswith("-"):
        return not _matching_rows(others, r"^-\d+$", most=1)
    if len(others) < MIN_OTHERS:
        return False
    if id_text.startswith("9"):
        # 9999 is in line if another id is 500 or more. Nine nines or more are never in line.
        digits = len(id_text)
        at_least_as_long = rf"[1-9]\d{{{digits - 1},}}"
        a_little_shorter = rf"[5-9]\d{{{digits - 2}}}"
        return digits >= 9 or not _matching_rows(others, f"^(?:{at_least_as_long}|{a_little_shorter})$", most=1)
    # Zero is in line if another id is below 1000.
    return not _matching_rows(others, r"^0*\d{1,3}$", most=1)
