"""What speaks against a column in a role, from its name, its type and a sample of its values."""

from __future__ import annotations

import re
from collections.abc import Collection

import pyarrow as pa

from dupin_ray.read.table import names, times
from dupin_ray.read.table.numbers import is_number
from dupin_ray.read.table.source import Source

HANDFUL = 5
TELLING = 8  # fewer values than this show no pattern


def against_end(source: Source, column: int) -> str | None:
    """Why a column is no end, if anything says so."""
    kind = source.type_of(column)
    if pa.types.is_nested(kind):
        return "holds several values"
    varied = source.words(column) <= names.LABELS and len(set(source.sample(column))) > HANDFUL  # such as `asset`
    if (names.is_attribute(source.name(column)) and not varied) or pa.types.is_boolean(kind):
        return "is a time, an amount or a label"
    if holds_times(source, column):
        return "holds times"
    if any(re.fullmatch(r"[-+$€£]?[\d,]*[.,]\d*[1-9]\d*", value) for value in source.sample(column)):
        return "holds fractions"
    return "is the row's own id" if _is_row_id(source, column) else None


def outdone(source: Source, column: int, ends: Collection[int]) -> str | None:
    """Why a column that could be an end is a worse one than another, which is not among `ends`."""
    others = [i for i in range(source.width) if i not in ends]
    holders = [i for i in others if source.words(i) & names.HOLDERS]
    if not holders and (
        source.bipartite or source.width > 4 or not others or any(source.words(i) & names.AMOUNTS for i in others[:1])
    ):
        return None
    own, partner = set(source.sample(column)), {v for i in ends if i != column for v in source.sample(i)}
    few = 0 < len(own) <= min(HANDFUL, len(source.sample(column)) // 3) and not re.search(r"[\d@]", "".join(own))
    grouped = bool(source.words(column) & names.GROUPS)
    unique = TELLING <= len(own) == len(source.sample(column)) and not source.words(column) & names.END_WORDS
    if not grouped and not unique and (own & partner or not few):
        return None
    for other in others:
        theirs = set(source.sample(other))
        named = other in holders and (grouped or (few and len(theirs) > len(own)))
        shared = len(theirs & partner) > HANDFUL and _likeness(theirs, partner) > max(0.3, 3 * _likeness(own, partner))
        shaped = _shapes(theirs) == _shapes(partner) and not _shapes(own) & _shapes(partner)
        if (named or shared or (shaped and not holds_numbers(source, other))) and not against_end(source, other):
            return f"looks less like an id than {source.title(other)}"
    return None


def _likeness(some: set[str], others: set[str]) -> float:
    return len(some & others) / max(1, len(some | others))


def _shapes(ids: set[str]) -> set[str]:
    return {re.sub(r"\d+", "0", one) for one in ids}


def against_weight(source: Source, column: int) -> str | None:
    """Why a column that is not named as an amount is no weight, if anything says so."""
    if is_time(source, column):
        return "is a time"
    if source.words(column) & (names.KEYS | names.MOMENTS | names.LABELS | names.CHARGES | names.HOLDERS) and not (
        source.words(column) & {"count", "num", "n"} and not source.words(column) & names.MOMENTS
    ):
        return "is named as an id, a time, a label or a charge"
    if pa.types.is_boolean(source.type_of(column)):
        return "is a flag"
    sample = source.sample(column)
    if len(sample) >= TELLING and all(re.fullmatch(r"(9\d{8}|1\d{9})(\d{3}|\.\d+)?", value) for value in sample):
        return "looks like Unix time" if any(not value.endswith("000000") for value in sample) else None
    return "is a rising counter" if _is_counter(source, column) else None


def is_time(source: Source, column: int) -> bool:
    """Whether the name or the type of a column is a time's."""
    by_name = "".join(names.words(source.name(column))[-1:]) in names.TIMES
    return by_name or pa.types.is_temporal(source.type_of(column))


def holds_times(source: Source, column: int) -> bool:
    """Whether a column has a time's type, or dates in words or with marks."""
    if pa.types.is_temporal(source.type_of(column)):
        return True
    sample = [value for value in source.sample(column)[:TELLING] if value]
    return bool(sample) and all(map(times.is_spelled, sample))


def holds_numbers(source: Source, column: int) -> bool:
    sample = [value for value in source.sample(column)[:50] if value]
    return 2 * sum(map(is_number, sample)) > len(sample)


def is_index(source: Source, column: int) -> bool:
    """Whether a column is what a frame's index leaves in a file."""
    unnamed = re.fullmatch(r"|Unnamed: 0|Index", source.name(column))
    return column == 0 and source.names is not None and source.width > 2 and bool(unnamed)


def _is_row_id(source: Source, column: int) -> bool:
    own, sample = {word for word in source.words(column) if not word.isdigit()}, source.sample(column)
    if is_index(source, column):
        return True
    if not own or not own <= names.ROWS | names.KEYS or len(set(sample)) < len(sample):
        return False
    # In a table of `txId1` and `txId2`, or of `id` and `parent_id`, the rows' ids are the vertices.
    others = [i for i in range(source.width) if i != column and not names.is_attribute(source.name(i))]
    twin = any({word for word in source.words(i) if not word.isdigit()} == own for i in others)
    first, second = [*(set(source.sample(i)) for i in others[:2]), set(), set()][:2]
    tree = first.intersection(sample) and not own & names.ROWS and len(first & second) <= HANDFUL
    return not (twin or tree)


def _is_counter(source: Source, column: int) -> bool:
    sample = source.sample(column)
    if len(sample) < TELLING or not re.fullmatch(r"\d{1,18}", sample[0]):
        return False
    return all(value == str(int(sample[0]) + i) for i, value in enumerate(sample))
