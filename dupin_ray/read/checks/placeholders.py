"""Ids that are not what they seem: a placeholder for "no id", such as UNKNOWN, or an integer that was saved as a float.

One such id joins rows that have nothing in common, so it tends to end up in a ring. A sample of the input may miss it.
The members of the rings are few, so they are checked in full.
"""

from __future__ import annotations

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa

from dupin_ray.base.warning_kinds import Kind
from dupin_ray.read.checks import spellings
from dupin_ray.read.choosing import clauses
from dupin_ray.read.parsing import values
from dupin_ray.read.table.input_table import shown

MAX_NAMED = 3  # placeholders that get a warning each
MIN_OTHERS = 3  # Fewer other members than this do not show what an id looks like.
MAX_COMPARED = 2000  # members that are compared with each other for their spelling
BYTES_OF_IDS = (16, 20, 32)  # the widths of a UUID, an Ethereum address and a hash

_NO_ID = (
    r"unknown|unk|null|none|nil|nan|nat|n/?a|n\.a\.?|undefined|missing|empty|blank|void|invalid|error|default|dummy"
    r"|placeholder|tb[ad]|anon|anonymous|guest|walk[ _-]?in|deleted|removed|redacted|masked|hidden|withheld"
    r"|un(assigned|available|identified|specified|registered|mapped|matched|set)|no[ _-]?(id|data|value|name|reply)"
    r"|not[ _-]?(available|applicable|provided|set|found|known|specified|given|assigned)|hive_default_partition"
    r"|unbekannt|inconnu|desconocido|desconhecido|sconosciuto|onbekend"
)
_PARTY = r"customer|user|merchant|account|device|card|payer|payee|sender|receiver|client|vendor|email|address|id"
# Hashing a column of ids gives all the missing ones the same hash.
_HASH_OF_NO_ID = "|".join(
    hashlib.new(algorithm, text, usedforsecurity=False).hexdigest()
    for algorithm in ("md5", "sha1", "sha256")
    for text in (b"", b"null", b"NULL", b"None", b"nan", b"unknown")
)
# These patterns are read by both Python and Arrow, so they keep to what the two have in common.
PLACEHOLDER = (
    r"(?i)^(?:"
    rf"[\[(<{{#_*\\-]*(?:(?:{_PARTY})[ _-]?)?(?:{_NO_ID})(?:[ _-]?(?:{_PARTY}))?[\])>}}_*-]*"  # (null), UNKNOWN_USER
    rf"|no[ _-]?(?:{_PARTY})"  # NO_CARD
    rf"|(?:{_NO_ID}|no[ _-]?e?mail|do[ _-]?not[ _-]?reply)@.*|test@test\..*"  # noreply@example.com
    r"|#(?:ref|value|name|div/0)[!?]|\[object object\]|\\+n"  # what spreadsheets, JavaScript and databases leave
    r"|[-?.*_/#\x22\x27 ]+|x{3,64}"  # punctuation alone, or xxx
    r"|0{8}-0{4}-0{4}-0{4}-0{12}|f{8}-f{4}-f{4}-f{4}-f{12}"  # the least and the greatest UUID
    r"|0\.0\.0\.0|127\.0\.0\.1|255\.255\.255\.255|::1|0[02](?:[:-]00){5}|ff(?::ff){5}"  # IP and MAC addresses
    r"|0x0{40,64}|0x0{36,60}dead|0xdead0{16}[0-9]{20}|1nc1nerator1{32}|T9yD14Nj9j7xAB4dbGeiX9h8unkKHxuWwb"  # burns
    rf"|(?:0x)?(?:{_HASH_OF_NO_ID})"
    r")$"
)
FLOAT = r"^-?\d+(?:[.,]0+|(?:[.,]\d+)?[eE]\+\d+)$"  # 1003.0 or 1.2E+15
# These are placeholders only where they are unlike the other ids.
_NUMBER_FOR_NO_ID = r"^(?:0+|-1|-9+|9{4,})$"
# One digit over and over, as in 000-000-0000, or for most of an address. Or the digits in order, or a type's limit.
_FILLER = "(?i)" + "|".join(
    [
        *(rf"^[(+]?(?:1[ -])?(?:{digit}[ ().-]*){{9,}}$|{digit}{{20}}" for digit in "0123456789abcdef"),
        r"^0?123[ .-]?45[ .-]?6[ .-]?7890?$|^-?(?:214748364[78]|4294967295|922337203685477580[78])$",
    ]
)
_RUN = "(?i)" + "|".join(f"{digit}{{6}}" for digit in "0123456789abcdef")
_WORD_IN_CAPITALS = r"^[A-Z][A-Z _-]{3,}$"


def is_placeholder(id_text: str) -> bool:
    """Whether an id says by itself that there is no id."""
    return re.match(PLACEHOLDER, id_text) is not None


class End(NamedTuple):
    """A column that may hold a placeholder."""

    key: str | int  # its name, or its position in a file without a header
    is_one_of_targets: bool = False  # If so, a filter would drop the other targets of its rows too.


def placeholder_warning(id_text: str, ends: Sequence[End], ring: int | None = None, is_bytes: bool = False) -> str:
    """The warning for a placeholder that may be in any of `ends`, and is a member of `ring` if that is given.

    With `is_bytes`, the id is stored as bytes, which `id_text` spells in hexadecimal.
    """

    def differs(key: str | int) -> str:
        as_text = clauses.other_than(key, id_text)
        if id_text != id_text.lower():  # The clause must still hold once a --column has put the ids in lower case.
            as_text = clauses.other_than(key, id_text.lower(), in_lower_case=True)
        digits = id_text.removeprefix("0x").replace("-", "").upper()
        # SQL sees bytes of a fixed width as text, and others as they are.
        return f"{as_text} and hex({clauses.name(key)}) <> '{digits}'" if is_bytes else as_text

    filtered = [differs(end.key) for end in ends if not end.is_one_of_targets]
    options = [clauses.where_option(" and ".join(filtered))] if filtered else []
    options += [
        clauses.column_option(end.key, f"case when {differs(end.key)} then {clauses.name(end.key)} end")
        for end in ends
        if end.is_one_of_targets
    ]
    place = "" if ring is None else f", and is a member of ring {ring}"
    return Kind.PLACEHOLDER_ID.warning(
        f"{shown(id_text)} is taken as one id{place}. If it marks a missing id, its rows have nothing in common, "
        f"so pass {' '.join(options)}",
        subject=id_text,
    )


def float_warning(opening: str, id_text: str, other_remedy: str = "") -> str:
    """The warning for an id such as `1003.0`. `opening` is like "Ring 1 has the member"."""
    return Kind.FLOAT_ID.warning(
        f"{opening} {shown(id_text)}, and ids are compared as typed. "
        f"If it is an integer saved as a float, export it again{other_remedy}."
    )


def member_warnings(members: pa.Table, columns: Mapping[str, Any], told: Sequence[str] = ()) -> list[str]:
    """Warn of the members that may be placeholders, floats or one id twice, unless the warnings in `told` have done so.

    `members` has the fields `ring`, `id` and `side`, and with several targets `column`. `columns` has the input's
    column of each role.
    """
    in_hex = _in_hex(members["id"])
    ids = _as_text(members["id"]) if in_hex is None else in_hex
    if not len(members) or ids is None:
        return []
    warnings: list[str] = []
    for row in _placeholder_rows(members, ids):
        id_text = ids[row].as_py()
        if not Kind.PLACEHOLDER_ID.is_among([*told, *warnings], subject=id_text):
            (member,) = members.slice(row, 1).to_pylist()
            ends = _ends_of(member, columns)
            warnings.append(placeholder_warning(id_text, ends, member["ring"], is_bytes=in_hex is not None))
        if len(warnings) == MAX_NAMED:
            break
    float_rows = _matching_rows(ids, FLOAT)
    if float_rows and not Kind.FLOAT_ID.is_among(told):
        row = float_rows[0]
        warnings.append(float_warning(f"Ring {members['ring'][row]} has the member", ids[row].as_py()))
    if values.is_text(members["id"].type) and not Kind.TWO_SPELLINGS.is_among(told):
        warnings += _spelling_warnings(members, columns)
    return warnings


def _ends_of(member: Mapping[str, Any], columns: Mapping[str, Any]) -> tuple[End, ...]:
    """The columns that may hold a member, which is given as a row of the table of members."""
    ends = []
    for role in [member["side"]] if member["side"] else ["source", "target"]:
        keys = columns.get(role, role)
        if isinstance(keys, str | int):
            ends.append(End(keys))
        else:
            own = [key for key in keys if str(key) == member["column"]]
            ends += [End(key, is_one_of_targets=True) for key in own or keys]
    return tuple(ends)


def _spelling_warnings(members: pa.Table, columns: Mapping[str, Any]) -> Iterator[str]:
    """Warn if some of the first members are one id in two spellings."""
    fields = [name for name in ("id", "side", "column") if name in members.column_names]
    ids_by_ends: dict[tuple[End, ...], dict[str, None]] = defaultdict(dict)
    for member in members.select(fields).slice(0, MAX_COMPARED).to_pylist():
        if not is_placeholder(member["id"]):
            ids_by_ends[_ends_of(member, columns)][member["id"]] = None
    for ends, ids in ids_by_ends.items():
        if warning := spellings.spelling_warning(ids, [end.key for end in ends]):
            yield warning


def _in_hex(column: pa.ChunkedArray) -> pa.Array | None:
    """The ids in hexadecimal, or None unless they are bytes that all have one of the usual widths."""
    if values.is_bytes(column.type):
        for width in BYTES_OF_IDS:
            with suppress(pa.ArrowInvalid):
                return values.as_hex(values.plain(column).cast(pa.binary(width)))
    return None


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


def _placeholder_rows(members: pa.Table, ids: pa.Array) -> Iterator[int]:
    """The rows of `members` that hold placeholders. `ids` is its column of ids, as text.

    An id such as `0` or `CASH` is a placeholder only if it is unlike all the other ids.
    """
    yield from _matching_rows(ids, PLACEHOLDER)
    for row in _matching_rows(ids, _NUMBER_FOR_NO_ID, MAX_NAMED):
        others = _other_ids(members, ids, row)
        if len(others) < MIN_OTHERS:
            others = _other_ids(members, ids, row, any_side=True)
        if _is_odd_number(ids[row].as_py(), others):
            yield row
    for row in _matching_rows(ids, _FILLER, MAX_NAMED):
        others = _other_ids(members, ids, row, any_side=True)
        # Ids that are padded, or that count up from a round number, have such runs as a rule.
        if len(others) >= MIN_OTHERS and 2 * len(_matching_rows(others, _RUN, most=len(others))) < len(others):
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
