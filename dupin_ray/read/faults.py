"""What is wrong with a bad row, in words for the user."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import Mask
from dupin_ray.read.rules import Rules
from dupin_ray.read.table import times, values
from dupin_ray.read.table.numbers import currency_of, is_number, parse_number
from dupin_ray.read.table.source import Block, Role, shown

Faults = dict[Role, Mask | None]  # the rows that are bad in each role; "where" has those that --where cannot judge


class Fault(NamedTuple):
    """The first bad row of a block."""

    role: Role | None  # None for a row that could not be cut into columns
    message: str  # two sentences, the last without its full stop: the place and the value, and then the remedy


def first_fault(block: Block, faults: Mapping[Role, Mask | None], rules: Rules) -> Fault:
    """Describe the first row that is broken, or is in one of `faults`."""
    firsts = {role: int(np.argmax(mask)) for role, mask in faults.items() if mask is not None and mask.any()}
    role = min(firsts, key=firsts.__getitem__, default=None)
    trying = role == "weight" and rules.weights == "try"
    if block.broken and block.first_broken and not trying and (role is None or block.before_broken <= firsts[role]):
        return Fault(None, f"{rules.label}, {block.first_broken()}")
    assert role is not None
    index = firsts[role]
    place = f"{rules.label}, {block.place(index)}"
    if role == "where" and rules.where:
        return Fault(role, f"{place}: {rules.where.why_undecided(block.columns, index)}")
    called = role.partition(":")[0].replace("_", " ")
    return Fault(role, f"{place}: the {called} ({rules.titles[role]}){_what_is_wrong(block, role, index, rules)}")


def _what_is_wrong(block: Block, role: Role, index: int, rules: Rules) -> str:
    """The rest of a sentence that opens with the column, and the remedy."""
    row = {one: values.plain(column.slice(index, 1)) for one, column in block.columns.items() if one in rules.titles}
    value = values.value_at(row[role], 0)
    reads_edges = "source" in rules.titles
    remedy = "Correct it, name another column with --weight" if role == "weight" and reads_edges else "Correct it"
    if isinstance(value, bytes) and value and values.is_text(row[role].type):
        return f" is {value[:80]!r}, which is not UTF-8. Name the file's encoding with --encoding"
    text = value.strip(values.BLANKS) if isinstance(value, str) else None
    is_nan = value != value
    if value in (None, b"") or text in ("", *values.NULL_SPELLINGS) or (is_nan and role != "weight"):
        others = [shown(values.value_at(column, 0)) for other, column in row.items() if other != role]
        spelled = f", {text}," if text else ""
        beside = f" beside {', '.join(others)}" if others else ""
        return f"{spelled} is missing{beside}. {remedy}"
    if role == "time":
        return f" is {shown(value)}, {times.why_unread(str(value), rules.window.order if rules.window else None)}"
    if role == "weight":
        return f" is {_weight_fault(value, rules, remedy)}"
    if role == "side":
        return f" is {shown(value)}, not `source` or `target`. {remedy}"
    if role == "column":
        return f" is {shown(value)}, not one of the target columns: {', '.join(rules.target_names)}. {remedy}"
    return f" is {shown(value)}, which is not an exact whole number. Store ids as integers or text"


def _weight_fault(value: object, rules: Rules, remedy: str) -> str:
    text = str(value).strip(values.BLANKS)
    quoted = shown(value) if isinstance(value, str) else text.removesuffix(".0")
    number = parse_number(text, rules.decimal_mark)
    if -np.inf < number < 0 and not rules.absolute:
        sizes = ", take sizes with --absolute" if "source" in rules.titles else ""
        return f"{quoted}, which is negative. {remedy}{sizes}"
    if not isinstance(value, str) or not is_number(text) or np.isinf(number):
        return f"{quoted}, which is not a finite number. {remedy}"
    if currency_of(text) and not np.isnan(number):
        return f"{quoted}, in another currency than the weights before it. Convert the amounts to one"
    return f"{quoted}, whose decimal mark is unclear or not that of the other weights. Name the mark with --decimal"
