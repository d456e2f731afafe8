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
_HOLDER = r"customer|user|merchant|account|device|card|payer|payee|sender|receiver|client|vendor|email|address|id"
# These patterns are read by both Python and Arrow, so they keep to what the two have in common.
STAND_IN = (
    r"(?i)^(?:"
    rf"[\[(<{{#_*\\-]*(?:(?:{_HOLDER})[ _-]?)?(?:{_NO_ID})(?:[ _-]?(?:{_HOLDER}))?[\])>}}_*-]*"  # (null), UNKNOWN_USER
    rf"|no[ _-]?(?:{_HOLDER})"
    rf"|(?:{_NO_ID}|no[ _-]?e?mail)@.*"
    r"|#(?:ref|value|name|div/0)[!?]|\[object object\]|\\+n"  # what spreadsheets, JavaScript and databases leave
    r"|[-?.*_/#\x22\x27 ]+|x{3,}"
    r"|0{8}-0{4}-0{4}-0{4}-0{12}|0x0{40}|0\.0\.0\.0"
    r")$"
)
FLOAT = r"^-?\d+(?:[.,]0+|(?:[.,]\d+)?[eE]\+\d+)$"
_NUMBER_FOR_NO_ID = r"^(?:0+|-1|-9+|9{4,})$"
_WORD_IN_CAPITALS = r"^[A-Z][A-Z _-]{3,}$"


def is_stand_in(one: str) -> bool:
    """Whether an id says by itself that there is no id."""
    return re.match(STAND_IN, one) is not None


def stand_in_warning(one: str, columns: Sequence[Any], ring: int | None = None) -> str:
    """The warning for a stand-in that may be in any of `columns`. Several target columns come as one list."""
    place = "" if ring is None else f", and is a member of ring {ring}"
    if all(isinstance(column, str | int) for column in columns):
        remedy = "pass " + clauses.option(" and ".join(clauses.other_than(column, one) for column in columns))
    else:  # A filter would drop the other targets of its rows too.
        remedy = "list it in --benign."
    return f"{_taken_as_one(one)}{place}. If it marks a missing id, its rows have nothing in common, so {remedy}"


def float_warning(subject: str, one: str) -> str:
    """The warning for an id such as `1003.0`. `subject` says where it is."""
    return (
        f"{subject} {shown(one)}, and ids are compared as typed. If it is an integer saved as a float, export it again"
    )


def member_warnings(members: pa.Table, columns: Mapping[str, Any], told: Sequence[str] = ()) -> list[str]:
    """Warn of the members that may be stand-ins or floats, unless the warnings in `told` have done so.

    `members` has the fields `ring`, `id` and `side`. `columns` has the input's column of each role.
    """
    ids = _as_text(members["id"])
    if not len(members) or ids is None:
        return []
    warnings = []
    named = set()
    for row in _stand_ins(members, ids):
        one = ids[row].as_py()
        if one not in named and not any(warning.startswith(_taken_as_one(one)) for warning in told):
            named.add(one)
            side = members["side"][row].as_py()
            end_columns = [columns.get(end, end) for end in ([side] if side else ["source", "target"])]
            warnings.append(stand_in_warning(one, end_columns, members["ring"][row].as_py()))
        if len(named) == MAX_NAMED:
            break
    floats = _matching(ids, FLOAT)
    if floats and not any("saved as a float" in warning for warning in told):
        subject = f"Ring {members['ring'][floats[0]]} has the member"
        warnings.append(f"{float_warning(subject, ids[floats[0]].as_py())}.")
    return warnings


def _taken_as_one(one: str) -> str:
    return f"{shown(one)} is taken as one id"


def _as_text(column: pa.ChunkedArray) -> pa.Array | None:
    """The ids as text, or None if they are bytes that spell none."""
    try:
        return values.plain(column).cast(pa.large_string())
    except pa.ArrowException:
        return None


def _matching(ids: pa.Array, pattern: str, most: int = 1000) -> list[int]:
    """The first rows whose ids match."""
    import pyarrow.compute as pc

    return pc.indices_nonzero(pc.match_substring_regex(ids, pattern))[:most].to_pylist()


def _stand_ins(members: pa.Table, ids: pa.Array) -> Iterator[int]:
    """The rows of the stand-ins. `0` or `CASH` is one only if it is unlike all the other ids."""
    yield from _matching(ids, STAND_IN)
    for row in _matching(ids, _NUMBER_FOR_NO_ID, MAX_NAMED):
        others = _others(members, ids, row)
        if len(others) < MIN_OTHERS:
            others = _others(members, ids, row, any_side=True)
        if _is_odd_number(ids[row].as_py(), others):
            yield row
    for row in _matching(ids, _WORD_IN_CAPITALS, MAX_NAMED):
        others = _others(members, ids, row)
        if len(others) >= MIN_OTHERS and not _matching(others, r"^[^\d@]*$", most=1):
            yield row


def _others(members: pa.Table, ids: pa.Array, row: int, any_side: bool = False) -> pa.Array:
    """The other ids on the side of the member in `row`, in any ring."""
    import pyarrow.compute as pc

    wanted = pc.not_equal(ids, ids[row])
    side = members["side"][row]
    if side.is_valid and not any_side:
        wanted = pc.and_(wanted, pc.equal(values.plain(members["side"]), side))
    return ids.filter(wanted)


def _is_odd_number(one: str, others: pa.Array) -> bool:
    """Whether a number such as 0, -1 or 9999 is out of line, rather than one of a series that counts through it."""
    if one.startswith("-"):
        return not _matching(others, r"^-\d+$", most=1)
    if len(others) < MIN_OTHERS:
        return False
    if one.startswith("9"):
        neighbours = rf"^(?:[1-9]\d{{{len(one) - 1},}}|[5-9]\d{{{len(one) - 2}}})$"
        return len(one) >= 9 or not _matching(others, neighbours, most=1)
    return not _matching(others, r"^0*\d{1,3}$", most=1)
