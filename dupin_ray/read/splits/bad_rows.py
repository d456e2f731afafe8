"""This module says what is wrong with a bad row, in words for the user.

A row is bad if one of its values is, or if it is so broken that it could not be cut into columns. A block only counts
such broken rows, and does not hold them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import Mask
from dupin_ray.read.parsing import times, values
from dupin_ray.read.parsing.numbers import currency_of, is_number, parse_number
from dupin_ray.read.splits.rules import Rules
from dupin_ray.read.table.input_table import Block, Role, shown

# For each role, a flag for every row of a block that is true where its value is bad, or None if no value is.
# The key "where" flags the rows that --where cannot judge, and "computed" those on which a --column fails.
Faults = dict[Role, Mask | None]


class Fault(NamedTuple):
    """The first bad row of a block."""

    role: Role | None  # None for a row that could not be cut into columns
    message: str  # two sentences, the last without its full stop: the place and the value, and then the remedy


def first_fault(block: Block, faults: Mapping[Role, Mask | None], rules: Rules) -> Fault:
    """Describe the first row of a block that is broken or is flagged in `faults`. There must be such a row."""
    first_rows = {role: int(np.argmax(mask)) for role, mask in faults.items() if mask is not None and mask.any()}
    role = min(first_rows, key=first_rows.__getitem__, default=None)
    broken_comes_first = role is None or block.before_broken <= first_rows[role]
    # Where weights are only tried, the caller asks about a bad weight, and a broken row must not hide it.
    is_tried_weight = role == "weight" and rules.weights == "try"
    if block.broken and block.first_broken and broken_comes_first and not is_tried_weight:
        return Fault(None, f"{rules.label}, {block.first_broken()}")
    assert role is not None
    index = first_rows[role]
    place = f"{rules.label}, {block.place(index)}"
    if role == "where" and rules.where:
        return Fault(role, f"{place}: {rules.where.why_undecided(block, index)}")
    if role == "computed":
        failure = next(failure for failure in block.failures.values() if failure.rows[index])
        return Fault(role, f"{place}: {failure.why(index)}")
    called = role.partition(":")[0].replace("_", " ")  # "target:1" is called target, and "row_id" row id.
    return Fault(role, f"{place}: the {called} ({rules.titles[role]}){_what_is_wrong(block, role, index, rules)}")


def _what_is_wrong(block: Block, role: Role, index: int, rules: Rules) -> str:
    """Say what is wrong with the value in `role` of the row at `index`, and what to do about it.

    The text goes straight after the name of the column, as in ` is missing. Correct it`, and has no last full stop.
    """
    row = {one: values.plain(column.slice(index, 1)) for one, column in block.columns.items() if one in rules.titles}
    value = values.value_at(row[role], 0)
    reads_edges = "source" in rules.titles  # and not a list of vertices
    remedy = "Correct it, name another column with --weight" if role == "weight" and reads_edges else "Correct it"
    if isinstance(value, bytes) and value and values.is_text(row[role].type):
        return f" is {value[:80]!r}, which is not UTF-8. Name the file's encoding with --encoding"
    text = value.strip(values.BLANKS) if isinstance(value, str) else None
    is_nan = value != value
    is_empty = value in (None, b"") or text in ("", *values.NULL_SPELLINGS)
    if is_empty or (is_nan and role != "weight"):
        others = [shown(values.value_at(column, 0)) for other, column in row.items() if other != role]
        spelled = f", {text}," if text else ""
        beside = f" beside {', '.join(others)}" if others else ""
        return f"{spelled} is missing{beside}. {remedy}"
    if role == "time":
        date_order = rules.window.order if rules.window else None
        return f" is {shown(value)}, {times.why_unread(str(value), date_order)}"
    if role == "weight":
        return f" is {_weight_fault(value, rules, remedy)}"
    if role == "side":
        return f" is {shown(value)}, not `source` or `target`. {remedy}"
    if role == "column":
        return f" is {shown(value)}, not one of the target columns: {', '.join(rules.target_names)}. {remedy}"
    return f" is {shown(value)}, which is not an exact whole number. Store ids as integers or text"


def _weight_fault(value: object, rules: Rules, remedy: str) -> str:
    """Quote a bad weight, say why it is bad, and end with `remedy` or a better one, without a full stop."""
    text = str(value).strip(values.BLANKS)
    quoted = shown(value) if isinstance(value, str) else text.removesuffix(".0")
    number = parse_number(text, rules.decimal_mark)
    if -np.inf < number < 0 and not rules.absolute:
        other_remedy = ", take sizes with --absolute" if "source" in rules.titles else ""
        return f"{quoted}, which is negative. {remedy}{other_remedy}"
    if not isinstance(value, str) or not is_number(text) or np.isinf(number):
        return f"{quoted}, which is not a finite number. {remedy}"
    if currency_of(text) and not np.isnan(number):
        return f"{quoted}, in another currency than the weights before it. Convert the amounts to one"
    return f"{quoted}, whose decimal mark is unclear or not that of the other weights. Name the mark with --decimal"
