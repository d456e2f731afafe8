"""From raw blocks to good rows: the time window, the checks on each value, and what a bad row does."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Mask, to_arrow
from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.read.files.file import File
from dupin_ray.read.table import times, values
from dupin_ray.read.table.numbers import currency_of, is_number, parse_number
from dupin_ray.read.table.rows import Rows, Weights
from dupin_ray.read.table.source import Block, Part, Role, shown

MAX_CURRENCIES = 256


@dataclass(frozen=True)
class Rules:
    """How the values of one source are judged."""

    label: str
    titles: Mapping[Role, str]  # the columns as messages call them
    file: File | None = None
    constants: Mapping[Role, str] = field(default_factory=dict)  # values that come from the path
    window: times.Window | None = None
    weights: Weights = "require"
    mark: str = "."
    skip_bad_rows: bool = False
    absolute: bool = False
    currency: str = ""  # that of the first weights
    spell_bytes: bool = False  # whether ids of a fixed width in bytes meet ids in text


@dataclass(frozen=True)
class RowSplit:
    """A part of a source, and the rules for its rows."""

    part: Part
    rules: Rules

    @property
    def size(self) -> int:
        return self.part.size

    def batches(self) -> Iterator[Rows]:
        file, first = self.rules.file, None
        with file.guarded() if file else nullcontext():
            for block in self.part.blocks():
                rows = good_rows(block, self.rules, first)
                first = first or rows.first_bad_row
                if len(rows.source) or rows.bad_rows:
                    yield rows
        if file:  # a load uses no row until every split has ended, so one look is enough
            file.check()


def good_rows(block: Block, rules: Rules, first: str | None) -> Rows:
    """Check a block. Finding a place is slow, so `first`, the split's first bad row if it had one, is not replaced."""
    count = len(next(iter(block.columns.values())))
    raw = {**block.columns, **{role: pa.repeat(value, count) for role, value in rules.constants.items()}}
    units = raw.pop("currency", None)
    if rules.weights == "ignore":
        units, _ = None, raw.pop("weight", None)
    faults: dict[Role, Mask | None] = {}
    if rules.spell_bytes:
        raw = {role: values.as_hex(c) if pa.types.is_fixed_size_binary(c.type) else c for role, c in raw.items()}
    source, faults["source"] = values.ids(raw["source"])
    target, faults["target"] = values.ids(raw["target"])
    weight = outside = time = None
    if "weight" in raw:
        weight, faults["weight"] = values.weights(raw["weight"], rules.mark, rules.absolute, rules.currency)
    if rules.window and "time" in raw:
        time, inside, timeless = rules.window.select(raw["time"])
        time = time if rules.window.kept else None
        faults = {role: mask if mask is None else mask & inside for role, mask in faults.items()}
        faults["time"], outside = timeless, ~inside

    if rules.weights == "try" and (unweighed := faults.pop("weight", None)) is not None:
        others = values.either(*faults.values())
        unweighed = unweighed if others is None else unweighed & ~others
        if unweighed.any():
            fault = describe_fault(block, raw, {"weight": unweighed}, rules)[1]
            raise WeightError(f"{fault}.")
    bad = values.either(*faults.values())
    bad_rows = block.broken + (0 if bad is None else int(bad.sum()))
    if bad_rows and first is None:
        role, fault = describe_fault(block, raw, faults, rules)
        if not rules.skip_bad_rows:
            raise (WeightError if role == "weight" else InputError)(
                f"{fault}, or pass --skip-bad-rows to drop such rows."
            )
        first = fault.rpartition(". ")[0]
    if (dropped := values.either(bad, outside)) is not None:
        kept = to_arrow(~dropped)
        source, target = source.filter(kept), target.filter(kept)
        weight = None if weight is None else weight[~dropped]
        time = None if time is None else time[~dropped]
        units = None if units is None else units.filter(kept)
    named = () if units is None else values.spelled(units.unique()[:MAX_CURRENCIES])
    currencies = frozenset(name.strip().upper() for name in named) - {""}
    return Rows(source, target, weight, bad_rows, first if bad_rows else None, currencies, time)


def describe_fault(
    block: Block, raw: Mapping[Role, pa.Array], faults: Mapping[Role, Mask | None], rules: Rules
) -> tuple[Role | None, str]:
    """The role at fault in the first bad row, and two sentences: its place and value, and the remedy."""
    firsts = {role: int(np.argmax(mask)) for role, mask in faults.items() if mask is not None and mask.any()}
    role = min(firsts, key=firsts.__getitem__, default=None)
    trying = role == "weight" and rules.weights == "try"
    if block.broken and block.first_broken and not trying and (role is None or block.before_broken <= firsts[role]):
        return None, f"{rules.label}, {block.first_broken()}"
    assert role is not None
    index = firsts[role]
    raw = {role: values.plain(column) for role, column in raw.items()}
    value = values.value_at(raw[role], index)
    subject = f"{rules.label}, {block.place(index)}: the {role} ({rules.titles[role]})"
    remedy = "Correct it" + {"weight": ", name another column with --weight"}.get(role, "")
    if isinstance(value, bytes) and value and values.is_text(raw[role].type):
        return role, f"{subject} is {value[:80]!r}, which is not UTF-8. Name the file's encoding with --encoding"
    if (
        value is None
        or value in ("", b"")
        or (isinstance(value, str) and value.strip(values.BLANKS) in ("", *values.NULL_MARKS))
        or (value != value and role != "weight")
    ):
        beside = [shown(values.value_at(raw[other], index)) for other in raw if other != role]
        subject += f", {value.strip()}," if isinstance(value, str) and value.strip(values.BLANKS) else ""
        return role, f"{subject} is missing{' beside ' + ', '.join(beside) if beside else ''}. {remedy}"
    if role == "time":
        window = rules.window or times.Window(None, None)
        if window.select(raw[role].slice(index, 1))[0][0] != times.NO_TIME:
            return role, f"{subject} is {shown(str(value))}, which is more than a day ahead of the clock. {remedy}"
        if times.orders_shown([str(value)]) is not None and not window.order:
            return role, f"{subject} is {shown(value)}, with the day or the month first. Pass --date-order dmy or mdy"
        return role, f"{subject} is {shown(value)}, which is not a time. Write it as {times.FORMS}"
    if role == "weight":
        return role, f"{subject} is {_weight_fault(value, rules, remedy)}"
    if role == "side":
        return role, f"{subject} is {shown(value)}, not `source` or `target`. {remedy}"
    return role, f"{subject} is {shown(value)}, which is not an exact whole number. Store ids as integers or text"


def _weight_fault(value: object, rules: Rules, remedy: str) -> str:
    text = str(value).strip(values.BLANKS)
    quoted, number = shown(value) if isinstance(value, str) else text.removesuffix(".0"), parse_number(text, rules.mark)
    if -np.inf < number < 0 and not rules.absolute:
        return f"{quoted}, which is negative. {remedy}{', take sizes with --absolute' * ('source' in rules.titles)}"
    if not isinstance(value, str) or not is_number(text) or np.isinf(number):
        return f"{quoted}, which is not a finite number. {remedy}"
    if currency_of(text) and not np.isnan(number):
        return f"{quoted}, in another currency than the weights before it. Convert the amounts to one"
    return f"{quoted}, whose decimal mark is unclear or not that of the other weights. Name the mark with --decimal"
