"""What speaks against a column as an end of the edges, or as their weight: its name, its type and its first values.

A reason is returned as the rest of a sentence that begins with the column's name, such as "holds times". None means
that there is no objection.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median_low

import pyarrow as pa

from dupin_ray.read.parsing import names, times
from dupin_ray.read.parsing.numbers import is_number
from dupin_ray.read.table.input_table import InputTable

HANDFUL = 5  # the most distinct values that count as few
MIN_FOR_PATTERN = 8  # Fewer values than this show no pattern.
MIN_STEPS = 4  # distinct values of a clock; fewer are more likely to be classes of weight

# This matches 9.50 and $1,200.75, but not 1003.0, which may be an id.
_FRACTION = re.compile(r"[-+$€£]?[\d,]*[.,]\d*[1-9]\d*")
_UNIX_TIME = re.compile(r"(9\d{8}|1\d{9})(\d{3}|\.\d+)?")
_NOT_WEIGHTS = (
    names.KEYS | names.MOMENTS | names.LABELS | names.OTHER_NUMBERS | names.PARTY_WORDS | {"discount", "shipping"}
)


def against_end(table: InputTable, column: int) -> str | None:
    """Why a column is no end, if anything says so."""
    kind = table.type_of(column)
    if pa.types.is_nested(kind):
        return "holds several values"
    if pa.types.is_boolean(kind) or _is_named_as_attribute(table, column):
        return "is a time, an amount or a label"
    if holds_times(table, column):
        return "holds times"
    if holds_fractions(table, column):
        return "holds fractions"
    return "is the row's own id" if _is_row_id(table, column) else None


def why_outdone(table: InputTable, column: int, ends: Collection[int]) -> str | None:
    """Why `column` is a worse end than some column that is not among `ends`, the columns now taken as ends.

    Only a suspect column can be outdone: one named for a group, as `bank` is, or one that never repeats, or one with a
    few plain words such as `web` and `app`. The better column is named like `customer` or `account`, or has values much
    more like those of the other end.
    """
    others = [i for i in range(table.width) if i not in ends]
    named_as_parties = [i for i in others if table.words(i) & names.PARTY_WORDS]
    if not named_as_parties and not _may_be_shifted(table, others):
        return None
    own_ids = set(table.sample(column))
    partner_ids = {value for i in ends if i != column for value in table.sample(i)}  # those of the other end
    is_few_words = has_few_values(table, column) and not re.search(r"[\d@]", "".join(own_ids))
    is_group = bool(table.words(column) & names.GROUPS)
    is_unique = never_repeats(table, column) and not table.words(column) & names.END_WORDS
    is_suspect = is_group or is_unique or (is_few_words and not own_ids & partner_ids)
    if not is_suspect:
        return None
    for other in others:
        has_more_ids = len(set(table.sample(other))) > len(own_ids)
        is_named_better = other in named_as_parties and (is_group or (is_few_words and has_more_ids))
        is_better = is_named_better or _is_more_alike(table, other, own_ids, partner_ids)
        if is_better and not against_end(table, other):
            return f"looks less like an id than {table.title(other)}"
    return None


def against_weight(table: InputTable, column: int) -> str | None:
    """Why a column that is not named as an amount is no weight, if anything says so."""
    words = table.words(column)
    if is_time(table, column) or holds_times(table, column):
        return "is a time"
    is_count = bool(words & {"count", "num", "n"}) and not words & names.MOMENTS
    if words & _NOT_WEIGHTS and not is_count:  # `num_cards` is a count, and so may be a weight.
        return "is named as an id, a time, a label or a charge"
    if pa.types.is_boolean(table.type_of(column)):
        return "is a flag"
    sample = table.sample(column)
    if len(sample) < MIN_FOR_PATTERN:
        return None
    if holds_unix_times(table, column):
        return "looks like Unix time"
    if _is_counter(sample):
        return "is a rising counter"
    is_named_as_measure = is_count or bool(words & (names.MEASURES | names.OTHER_MONEY | {"w"}))
    if not is_named_as_measure and _never_falls(sample) and _is_clock(table.wider_sample(column)):
        return "rises step by step, like a clock"
    return None


def is_time(table: InputTable, column: int) -> bool:
    """Whether the name or the type of a column is a time's."""
    return names.last_word(table.name(column)) in names.TIMES or pa.types.is_temporal(table.type_of(column))


def holds_times(table: InputTable, column: int) -> bool:
    """Whether a column has a time's type, or begins with dates such as `2024-01-31` or `31 Jan 2024`."""
    if pa.types.is_temporal(table.type_of(column)):
        return True
    sample = [value for value in table.sample(column)[:MIN_FOR_PATTERN] if value]
    return bool(sample) and all(map(times.is_written_date, sample))


def holds_unix_times(table: InputTable, column: int) -> bool:
    """Whether all sampled values are Unix seconds or milliseconds from 1998 to 2033, and not all round millions."""
    sample = table.sample(column)
    return all(map(_UNIX_TIME.fullmatch, sample)) and not all(value.endswith("000000") for value in sample)


def holds_numbers(table: InputTable, column: int) -> bool:
    """Whether most of a column's first values are numbers."""
    sample = [value for value in table.sample(column)[:50] if value]
    return 2 * sum(map(is_number, sample)) > len(sample)


def holds_fractions(table: InputTable, column: int) -> bool:
    """Whether some value is a number that is not whole."""
    return any(map(_FRACTION.fullmatch, table.sample(column)))


def has_few_values(table: InputTable, column: int) -> bool:
    """Whether a column has a handful of values that recur, as a label does."""
    sample = table.sample(column)
    return 0 < len(set(sample)) <= min(HANDFUL, len(sample) // 3)


def never_repeats(table: InputTable, column: int) -> bool:
    """Whether each row has a value of its own, as in a column of the rows' ids."""
    sample = table.sample(column)
    return MIN_FOR_PATTERN <= len(set(sample)) == len(sample)


def share_ids(table: InputTable, one: int, other: int) -> bool:
    """Whether two columns have several values in common, as the ends of a graph that is not bipartite do."""
    return len(set(table.sample(one)).intersection(table.sample(other)) - {""}) > 1


def is_index(table: InputTable, column: int) -> bool:
    """Whether a column is a frame's saved index: the first of three or more, named "", `Unnamed: 0` or `Index`."""
    is_unnamed = table.name(column) in ("", "Unnamed: 0", "Index")
    return column == 0 and table.names is not None and table.width > 2 and is_unnamed


def is_vacant(table: InputTable, column: int) -> bool:
    """Whether a column is only what a delimiter at the end of each line leaves."""
    if table.name(column) or not table.has_text(column):
        return False
    sample = table.sample(column)
    return bool(sample) and not any(sample)


def has_fields(table: InputTable, column: int) -> bool:
    """Whether a column is a struct, whose fields are columns of their own."""
    prefix = f"{table.name(column)}."
    return any(name.startswith(prefix) for name in table.names or ()) and pa.types.is_struct(table.type_of(column))


def _is_named_as_attribute(table: InputTable, column: int) -> bool:
    """Whether a column is named as a time, an amount or a label. A label such as `asset` with many values is not."""
    if not names.is_attribute(table.name(column)):
        return False
    may_hold_ids = table.words(column) <= names.LABELS and len(set(table.sample(column))) > HANDFUL
    return not may_hold_ids


def _may_be_shifted(table: InputTable, others: Sequence[int]) -> bool:
    """Whether this may be a narrow edge list with one column more before its ends, such as `17,alice,bob`.

    `others` are the columns that are not taken as ends. If the first is named as an amount, it is no displaced end.
    """
    if table.bipartite or table.width > 4 or not others:
        return False
    return not table.words(others[0]) & names.AMOUNTS


def _is_more_alike(table: InputTable, other: int, own_ids: set[str], partner_ids: set[str]) -> bool:
    """Whether the values of the column `other` are much more like `partner_ids` than `own_ids` are.

    They are if they overlap far more, or if only they have the same form, as `acct_17` and `acct_4` do.
    """
    other_ids = set(table.sample(other))
    overlap_to_beat = max(0.3, 3 * _overlap(own_ids, partner_ids))
    if len(other_ids & partner_ids) > HANDFUL and _overlap(other_ids, partner_ids) > overlap_to_beat:
        return True
    partner_shapes = _shapes(partner_ids)
    is_shaped_alike = _shapes(other_ids) == partner_shapes and not _shapes(own_ids) & partner_shapes
    return is_shaped_alike and not holds_numbers(table, other)


def _overlap(some: set[str], others: set[str]) -> float:
    """The share of all the values that are in both sets (Jaccard's index)."""
    return len(some & others) / max(1, len(some | others))


def _shapes(ids: set[str]) -> set[str]:
    """The forms of some ids, with each run of digits as `0`. Both `acct_17` and `acct_4` have the form `acct_0`."""
    return {re.sub(r"\d+", "0", one) for one in ids}


def _is_row_id(table: InputTable, column: int) -> bool:
    """Whether a column identifies the row and not a vertex: it is an index, or a `txn_id` that never repeats."""
    if is_index(table, column):
        return True
    words = _letter_words(table, column)
    if not words or not words <= names.ROWS | names.KEYS:
        return False
    ids = set(table.sample(column))
    if len(ids) < len(table.sample(column)):
        return False
    others = [i for i in range(table.width) if i != column and not names.is_attribute(table.name(i))]
    # In a table of `txId1` and `txId2`, the transactions are the vertices.
    if any(_letter_words(table, i) == words for i in others):
        return False
    # So are the rows of a tree, with `id` and `parent_id`. But if the next two columns share many values, as in
    # `id,from,to`, then those two are the ends.
    parents = set(table.sample(others[0])) if others else set()
    after_parents = set(table.sample(others[1])) if len(others) > 1 else set()
    is_tree = bool(parents & ids) and not words & names.ROWS and len(parents & after_parents) <= HANDFUL
    return not is_tree


def _letter_words(table: InputTable, column: int) -> set[str]:
    """The words of a column's name without its numbers, so that `txId1` and `txId2` have the same ones."""
    return {word for word in table.words(column) if not word.isdigit()}


def _never_falls(sample: Sequence[str]) -> bool:
    """Whether the values are whole numbers that never fall."""
    if not all(re.fullmatch(r"[0-9]{1,18}", value) for value in sample):
        return False
    return all(earlier <= later for earlier, later in pairwise(map(int, sample)))


def _is_counter(sample: Sequence[str]) -> bool:
    """Whether each value is one more than the one before, as in 7, 8, 9."""
    return _never_falls(sample) and all(value == str(int(sample[0]) + i) for i, value in enumerate(sample))


def _is_clock(sample: Sequence[str]) -> bool:
    """Whether the values never fall, and mostly go up by one, as the steps of a simulation or the blocks of a chain."""
    if not _never_falls(sample):
        return False
    steps = sorted(set(map(int, sample)))
    return len(steps) >= MIN_STEPS and median_low(later - earlier for earlier, later in pairwise(steps)) == 1
