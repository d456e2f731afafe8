"""What speaks against a column in a role, from its name, its type and a sample of its values."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median_low

import pyarrow as pa

from dupin_ray.read.table import names, times
from dupin_ray.read.table.numbers import is_number
from dupin_ray.read.table.source import Source

HANDFUL = 5
TELLING = 8  # Fewer values than this show no pattern.
MIN_STEPS = 4  # distinct values of a clock; fewer are more likely to be classes of weight

_FRACTION = re.compile(r"[-+$€£]?[\d,]*[.,]\d*[1-9]\d*")
_UNIX_TIME = re.compile(r"(9\d{8}|1\d{9})(\d{3}|\.\d+)?")
_NOT_WEIGHTS = names.KEYS | names.MOMENTS | names.LABELS | names.CHARGES | names.HOLDERS | {"discount", "shipping"}


def against_end(source: Source, column: int) -> str | None:
    """Why a column is no end, if anything says so."""
    kind = source.type_of(column)
    if pa.types.is_nested(kind):
        return "holds several values"
    if pa.types.is_boolean(kind) or (names.is_attribute(source.name(column)) and not _is_varied_label(source, column)):
        return "is a time, an amount or a label"
    if holds_times(source, column):
        return "holds times"
    if holds_fractions(source, column):
        return "holds fractions"
    return "is the row's own id" if _is_row_id(source, column) else None


def outdone(source: Source, column: int, ends: Collection[int]) -> str | None:
    """Why a column that could be an end is a worse one than another, which is not among `ends`."""
    others = [i for i in range(source.width) if i not in ends]
    holders = [i for i in others if source.words(i) & names.HOLDERS]
    if not holders and not _may_be_shifted(source, others):
        return None
    own = set(source.sample(column))
    partner = {value for i in ends if i != column for value in source.sample(i)}
    is_few_words = has_few_values(source, column) and not re.search(r"[\d@]", "".join(own))
    is_group = bool(source.words(column) & names.GROUPS)
    is_unique = never_repeats(source, column) and not source.words(column) & names.END_WORDS
    if not (is_group or is_unique or (is_few_words and not own & partner)):
        return None
    for other in others:
        theirs = set(source.sample(other))
        is_named_better = other in holders and (is_group or (is_few_words and len(theirs) > len(own)))
        if (is_named_better or _is_more_alike(source, other, own, partner)) and not against_end(source, other):
            return f"looks less like an id than {source.title(other)}"
    return None


def against_weight(source: Source, column: int) -> str | None:
    """Why a column that is not named as an amount is no weight, if anything says so."""
    words = source.words(column)
    if is_time(source, column):
        return "is a time"
    is_count = bool(words & {"count", "num", "n"}) and not words & names.MOMENTS
    if words & _NOT_WEIGHTS and not is_count:
        return "is named as an id, a time, a label or a charge"
    if pa.types.is_boolean(source.type_of(column)):
        return "is a flag"
    sample = source.sample(column)
    if len(sample) < TELLING:
        return None
    if holds_unix_times(source, column):
        return "looks like Unix time"
    if _is_counter(sample):
        return "is a rising counter"
    is_named_as_measure = is_count or bool(words & (names.MEASURES | names.OTHER_MONEY | {"w"}))
    if not is_named_as_measure and _rises(sample) and _is_clock(source.survey(column)):
        return "rises step by step, like a clock"
    return None


def is_time(source: Source, column: int) -> bool:
    """Whether the name or the type of a column is a time's."""
    return names.last_word(source.name(column)) in names.TIMES or pa.types.is_temporal(source.type_of(column))


def holds_times(source: Source, column: int) -> bool:
    """Whether a column has a time's type, or dates in words or with marks."""
    if pa.types.is_temporal(source.type_of(column)):
        return True
    sample = [value for value in source.sample(column)[:TELLING] if value]
    return bool(sample) and all(map(times.is_spelled, sample))


def holds_unix_times(source: Source, column: int) -> bool:
    """Whether all the values are seconds or milliseconds from 1998 to 2033, and not all round sums of money."""
    sample = source.sample(column)
    return all(map(_UNIX_TIME.fullmatch, sample)) and not all(value.endswith("000000") for value in sample)


def holds_numbers(source: Source, column: int) -> bool:
    """Whether most of a column's first values are numbers."""
    sample = [value for value in source.sample(column)[:50] if value]
    return 2 * sum(map(is_number, sample)) > len(sample)


def holds_fractions(source: Source, column: int) -> bool:
    """Whether some value is a number that is not whole."""
    return any(map(_FRACTION.fullmatch, source.sample(column)))


def has_few_values(source: Source, column: int) -> bool:
    """Whether a column has a handful of values that recur, as a label does."""
    sample = source.sample(column)
    return 0 < len(set(sample)) <= min(HANDFUL, len(sample) // 3)


def never_repeats(source: Source, column: int) -> bool:
    """Whether each row has a value of its own, as in a column of the rows' ids."""
    sample = source.sample(column)
    return TELLING <= len(set(sample)) == len(sample)


def share_ids(source: Source, one: int, other: int) -> bool:
    """Whether two columns have several values in common, as the ends of a graph with one side do."""
    return len(set(source.sample(one)).intersection(source.sample(other)) - {""}) > 1


def is_index(source: Source, column: int) -> bool:
    """Whether a column is what a frame's index leaves in a file."""
    is_unnamed = source.name(column) in ("", "Unnamed: 0", "Index")
    return column == 0 and source.names is not None and source.width > 2 and is_unnamed


def is_vacant(source: Source, column: int) -> bool:
    """Whether a column is only what a delimiter at the end of each line leaves."""
    if source.name(column) or not source.has_text(column):
        return False
    sample = source.sample(column)
    return bool(sample) and not any(sample)


def has_fields(source: Source, column: int) -> bool:
    """Whether a column is a struct, whose fields are columns of their own."""
    prefix = f"{source.name(column)}."
    return any(name.startswith(prefix) for name in source.names or ()) and pa.types.is_struct(source.type_of(column))


def _is_varied_label(source: Source, column: int) -> bool:
    """Whether a column such as `asset` has so many values that they may be ids."""
    return source.words(column) <= names.LABELS and len(set(source.sample(column))) > HANDFUL


def _may_be_shifted(source: Source, others: Sequence[int]) -> bool:
    """Whether this may be a narrow edge list with one column more before its ends."""
    if source.bipartite or source.width > 4 or not others:
        return False
    return not source.words(others[0]) & names.AMOUNTS


def _is_more_alike(source: Source, other: int, own: set[str], partner: set[str]) -> bool:
    """Whether the column `other` is much more like the values `partner` than the values `own` are."""
    theirs = set(source.sample(other))
    if len(theirs & partner) > HANDFUL and _likeness(theirs, partner) > max(0.3, 3 * _likeness(own, partner)):
        return True
    is_shaped_alike = _shapes(theirs) == _shapes(partner) and not _shapes(own) & _shapes(partner)
    return is_shaped_alike and not holds_numbers(source, other)


def _likeness(some: set[str], others: set[str]) -> float:
    return len(some & others) / max(1, len(some | others))


def _shapes(ids: set[str]) -> set[str]:
    """The ids without their numbers, so that `acct_17` and `acct_4` are one."""
    return {re.sub(r"\d+", "0", one) for one in ids}


def _is_row_id(source: Source, column: int) -> bool:
    """Whether a column identifies the row and not a vertex: it is an index, or is named so and never repeats."""
    if is_index(source, column):
        return True
    own = _letter_words(source, column)
    if not own or not own <= names.ROWS | names.KEYS:
        return False
    ids = set(source.sample(column))
    if len(ids) < len(source.sample(column)):
        return False
    # In a table of `txId1` and `txId2`, or of `id` and `parent_id`, the rows' ids are the vertices.
    others = [i for i in range(source.width) if i != column and not names.is_attribute(source.name(i))]
    if any(_letter_words(source, i) == own for i in others):
        return False
    parents = set(source.sample(others[0])) if others else set()
    third = set(source.sample(others[1])) if len(others) > 1 else set()
    is_tree = bool(parents & ids) and not own & names.ROWS and len(parents & third) <= HANDFUL
    return not is_tree


def _letter_words(source: Source, column: int) -> set[str]:
    return {word for word in source.words(column) if not word.isdigit()}


def _rises(sample: Sequence[str]) -> bool:
    """Whether the values are whole numbers that never fall."""
    if not all(re.fullmatch(r"[0-9]{1,18}", value) for value in sample):
        return False
    return all(earlier <= later for earlier, later in pairwise(map(int, sample)))


def _is_counter(sample: Sequence[str]) -> bool:
    return _rises(sample) and all(value == str(int(sample[0]) + i) for i, value in enumerate(sample))


def _is_clock(sample: Sequence[str]) -> bool:
    """Whether the values never fall, and mostly go up by one, as the steps of a simulation or the blocks of a chain."""
    if not _rises(sample):
        return False
    steps = sorted(set(map(int, sample)))
    return len(steps) >= MIN_STEPS and median_low(later - earlier for earlier, later in pairwise(steps)) == 1
