"""From sources to a plan: the columns of each, what they must agree on, and their splits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import pyarrow as pa

from dupin_ray.base.errors import InputError, OptionError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File
from dupin_ray.read.files.streams import codec_named
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.inputs import Inputs, open_inputs, spread
from dupin_ray.read.partitions import partition_time
from dupin_ray.read.splits import RowSplit, Rules
from dupin_ray.read.table import names, roles, times, values
from dupin_ray.read.table.doubts import currency_columns, doubts
from dupin_ray.read.table.numbers import currency_of, mark_shown, parse_number
from dupin_ray.read.table.roles import ENDS, Choice
from dupin_ray.read.table.rows import Plan, Split, Weights
from dupin_ray.read.table.source import Column, Request, Role, Source, shown
from dupin_ray.read.text import delimiters

MAX_REMARKS = 8  # notes, or warnings, however many files there are
SURVEYED = 8  # files whose first and last rows are searched for what to warn of
TIME_UNUSED = "--time does nothing without --since or --until."
MAX_DATE_BLOCKS = 64  # read in search of a date that shows whether the day or the month comes first


@dataclass(frozen=True)
class Chosen:
    """A source that has rows, and the column of each role."""

    source: Source
    file: File | None
    choice: Choice

    @property
    def columns(self) -> Mapping[Role, Column]:
        return self.choice.columns


@dataclass(frozen=True)
class _Pinned:
    """All that is known of the input, whatever is then done about weights."""

    inputs: Inputs
    chosen: Sequence[Chosen]
    reading: Reading
    window: times.Window | None


@dataclass(frozen=True)
class PinnedPlan(Plan):
    """A plan that can be made again without another look at the input."""

    pinned: _Pinned = field(kw_only=True, repr=False, compare=False)


@dataclass(frozen=True)
class Batch:
    """What makes an input a batch of a live graph: a window, and the columns of the graph's first rows, if any."""

    window: times.Window | None
    names: Mapping[Role, str] = field(default_factory=dict)
    columns: Mapping[Role, Column] = field(default_factory=dict)  # for a source without names that is as wide
    width: int = 0
    removes: bool = False  # whether its rows name pairs to remove


def plan(
    edges: Any, reading: Reading, weights: Weights, most: int | None = None, batch: Batch | None = None
) -> PinnedPlan:
    """List and pin the input, reading only a little of each file. With `most`, plan a sample of that many files."""
    _check(reading)
    window = batch.window if batch else times.window_of(reading)
    inputs = open_inputs(edges, reading, window, most, batch.width if batch else 0)
    wanted: list[Role] = [*ENDS, "weight", "time"] if window else [*ENDS, "weight"]
    chosen: list[Chosen] = []
    like = dict(batch.names if batch else {})
    choices: dict[object, Choice] = {}  # files with the same columns are judged once
    for source, file in inputs.sources:
        if source.width:
            shape = (tuple(source.names or ()), source.width, tuple(source.partitions))
            if shape not in choices:
                places: Any = batch.columns if batch and not source.names and source.width == batch.width else {}
                choices[shape] = roles.choose(source, wanted, replace(reading, **places), like)
            chosen.append(Chosen(source, file, choices[shape]))
            for column in chosen[-1].columns.values() if batch else ():
                if isinstance(column, int):
                    source.detach(column)
            if not like and source.names:
                like = {role: source.names[i] for role, i in chosen[-1].columns.items() if isinstance(i, int)}
    _check_agreement(chosen, reading)
    return _assemble(_Pinned(inputs, chosen, reading, window and _settled(window, chosen)), weights)


def reweigh(plan: Plan, weights: Weights) -> PinnedPlan:
    """The same pinned input with another way of treating weights."""
    assert isinstance(plan, PinnedPlan)
    return _assemble(plan.pinned, weights)


def _check(reading: Reading) -> None:
    if reading.delimiter is not None:
        delimiters.named(reading.delimiter)
    if reading.encoding is not None:
        codec_named(reading.encoding)
    if reading.storage_options is not None and not isinstance(reading.storage_options, Mapping):
        raise OptionError("storage_options must be a dict of arguments for the fsspec file system.")


def _check_agreement(chosen: Sequence[Chosen], reading: Reading) -> None:
    sides = {one.source.bipartite: one.source.label for one in chosen}
    if len(sides) > 1 and not reading.bipartite:
        raise InputError(
            f"{sides[True]} declares two sides and {sides[False]} does not. Pass --bipartite if both have."
        )
    bare = next((one for one in chosen if one.source.names is None), None)
    for one in chosen:
        alike = bare and one.source.width == bare.source.width
        if bare and alike and any(one.columns[role] != bare.columns[role] for role in ENDS):
            raise InputError(
                f"{bare.source.label} has no header, and that of {one.source.label} puts the source and target "
                "elsewhere than first. Give --source and --target as positions from 0."
            )


def _settled(window: times.Window, chosen: Sequence[Chosen]) -> times.Window:
    """Check the times against the window, and find the order of dates such as 01/02/2024 from the other rows."""
    timed = [(one.source, i) for one in chosen if isinstance(i := one.columns["time"], int)]
    inherited = window.dated is not None
    if window.kept and not inherited:
        seen = [value for source, i in spread(timed, SURVEYED) for value in spread(source.survey(i), 50)]
        seen += [
            partition_time(dict(c.source.partitions), key) for c in chosen if isinstance(key := c.columns["time"], str)
        ]
        bounded = (window.since, window.until) != (None, None)
        window = replace(window, dated=window.calendar if bounded else times.are_dates(spread(seen, 400)))
    orders: set[str] = set()
    slashed = False
    for source, i in spread(timed, SURVEYED):
        sample = [value for value in source.survey(i) if value]
        if window.calendar and sample and all(0 < times.parse_time(value) < 10**14 for value in sample[:50]):
            counts = f"{source.label}: the time ({source.title(i)}) holds counts such as {sample[0]}, but"
            raise OptionError(
                f"{counts} the graph's times are dates. Give it dates too."
                if inherited
                else f"{counts} the window is in dates. Give --since and --until as such counts, or name another "
                "column with --time."
            )
        found = times.orders_shown(sample)
        orders, slashed = orders | (found or set()), slashed or found is not None
    if window.order or not slashed:
        return window
    blocks = (block for source, i in timed for part in source.parts(Request({"time": i})) for block in part.blocks())
    for block in () if orders else islice(blocks, MAX_DATE_BLOCKS):
        if orders := times.orders_shown(values.spelled(block.columns["time"].unique())) or set():
            break
    return replace(window, order=orders.pop()) if len(orders) == 1 else window


def _assemble(pinned: _Pinned, weights: Weights) -> PinnedPlan:
    inputs, chosen, reading, window = pinned.inputs, pinned.chosen, pinned.reading, pinned.window
    warnings = [*inputs.warnings, *(text for source, _ in inputs.sources for text in source.warnings), *_strays(chosen)]
    weighted = weights != "ignore" and _have_weights(chosen, weights, warnings)
    used: list[Role] = [*ENDS]
    used += ["weight"] if weighted else []
    used += ["time"] if window else []
    id_type, spell_bytes = _id_type(chosen)
    warnings += doubts([(one.source, {role: one.columns[role] for role in used}) for one in spread(chosen, SURVEYED)])
    shared = Rules("", {}, window=window, weights=weights, spell_bytes=spell_bytes)
    shared = replace(shared, skip_bad_rows=reading.skip_bad_rows, absolute=reading.absolute)
    marks = ["."] * len(chosen)
    if weighted:
        amounts = [(one.source, one.columns["weight"]) for one in chosen]
        marks = [reading.decimal] * len(chosen) if reading.decimal else decimal_marks(amounts, warnings)
        shared = replace(shared, currency=next(filter(None, map(currency_of, _texts(*amounts[0]))), ""))

    splits: list[Split] = []
    taken: dict[str, list[str]] = {}
    for one, mark in zip(chosen, marks, strict=True):
        titles = {role: one.source.title(one.columns[role]) for role in used}
        taken.setdefault(", ".join(f"{role} = {title}" for role, title in titles.items()), []).append(one.source.label)
        splits += _splits(one, replace(shared, label=one.source.label, titles=titles, file=one.file, mark=mark))

    notes = [
        f"Columns of {labels[0]}{f' and {len(labels) - 1} more' if labels[1:] else ''}: {line}."
        for line, labels in taken.items()
    ]
    notes += [*inputs.notes, *(note for source, _ in inputs.sources for note in source.notes)]
    if reading.time is not None and window is None:
        warnings.append(TIME_UNUSED)
    return PinnedPlan(
        splits=splits,
        names=inputs.names,
        files=inputs.files,
        bipartite=bool(reading.bipartite) or any(one.source.bipartite for one in chosen),
        weighted=weighted,
        id_type=id_type,
        columns={role: one.source.key(one.columns[role]) for one in chosen[:1] for role in used},
        notes=_few(notes),
        warnings=_few(warnings),
        pinned=pinned,
    )


def _splits(one: Chosen, rules: Rules) -> list[RowSplit]:
    source, used = one.source, {role: one.columns[role] for role in rules.titles}
    constants = {
        role: partition_time(dict(source.partitions), key) if role == "time" else source.partitions[key]
        for role, key in used.items()
        if isinstance(key, str)
    }
    stored = {role: i for role, i in used.items() if isinstance(i, int)}
    if not stored.keys() & set(ENDS):
        raise InputError(f"{source.label}: the source and the target cannot both come from its path.")
    if rules.window and "time" in constants and rules.window.excludes(constants["time"]):
        return []
    if "weight" in stored and (units := currency_columns(source, stored.values())):
        stored["currency"] = units[0]
    reach = max(i for i in one.columns.values() if isinstance(i, int)) + 1
    rules = replace(rules, constants=constants)
    return [RowSplit(part, rules) for part in source.parts(Request(stored, rules.window, reach, rules.mark))]


def _strays(chosen: Sequence[Chosen]) -> Iterator[str]:
    """Warn of files that have neither the header of the others nor names for their ends."""
    first = next((one for one in chosen if one.source.names), None)
    for one in chosen:
        if first and one.file and one.source.names is None:
            yield f"{one.source.label} has no header, unlike other files. If it has no edges, leave it out with a glob."
        elif first and one.file and (one.choice.guessed or first.choice.guessed):
            own, theirs = ([names.folded(str(c.source.key(c.columns[role]))) for role in ENDS] for c in (one, first))
            if own != theirs:
                yield (
                    f"{one.source.label} and {first.source.label} have different headers, and both were read as "
                    "edges. If one is another table, leave it out with a glob."
                )


def _have_weights(chosen: Sequence[Chosen], weights: Weights, warnings: list[str]) -> bool:
    if refusal := next(filter(None, (one.choice.no_weight for one in chosen)), None):
        raise WeightError(refusal)
    having = {"weight" in one.columns: one.source for one in reversed(chosen)}
    if len(having) > 1:
        raise WeightError(
            f"{having[True].label} has a weight column and {having[False].label} has none. "
            "Give every file one, or use a metric that needs no weights."
        )
    bare = having.get(False)
    if bare and weights == "require" and (bare.width > 2 or (isinstance(bare, JsonLines) and bare.count is None)):
        warnings.append(f"{bare.label} shows no weight column, so each row counts 1. Name one with --weight.")
    return True in having


def _texts(source: Source, column: Column) -> Sequence[str]:
    return source.sample(column) if isinstance(column, int) and source.has_text(column) else ()


def decimal_marks(weights: Sequence[tuple[Source, Column]], warnings: list[str]) -> list[str]:
    """The decimal mark of each weight column, as it or else the others show it, in the form for `parse_number`."""
    shows = [mark_shown(_texts(source, i)) for source, i in weights]
    proven = {(source.decimal_mark(), mark) for (source, _), (mark, _) in zip(weights, shows, strict=True) if mark}
    marks = []
    for (source, _), (mark, doubt) in zip(weights, shows, strict=True):
        usual = source.decimal_mark()
        if mark is None and len(others := [other for alike, other in proven if alike == usual]) == 1:
            mark = others[0]
        if mark is None and doubt:
            mark = usual
            if usual not in doubt:
                warnings.append(
                    f"{source.label}: the weight {shown(doubt)} was read as {parse_number(doubt, mark):g}. "
                    "If it has three decimals, name the mark with --decimal."
                )
        marks.append(mark or ("?" if usual == "," else ""))
    return marks


def _id_type(chosen: Sequence[Chosen]) -> tuple[pa.DataType, bool]:
    """The type of the ids in results, and whether bytes of a fixed width must be spelled to meet ids in text."""
    ends = [(one.source, role, one.columns[role]) for one in chosen for role in ENDS]
    stored = [pa.string() if isinstance(i, str) else source.type_of(i) for source, _, i in ends]
    for (source, role, i), kind in zip(ends, stored, strict=True):
        if values.id_type(kind) is None:
            raise InputError(
                f"{source.label}: the {role} ({source.title(i)}) has type {kind}, but ids are integers, text or "
                f"bytes. {roles.listed(source)} Name another column with --{role}."
            )
    loose = {values.id_type(kind) for kind in stored if not pa.types.is_fixed_size_binary(kind)}
    if loose & {pa.string(), pa.uuid()} and any(map(pa.types.is_fixed_size_binary, stored)):
        return values.common_id_type(loose | {pa.string()}), True
    kinds = set(map(values.id_type, stored))
    common = values.common_id_type(kinds)
    if common == pa.string() and kinds and all(map(pa.types.is_integer, kinds)):  # signed and unsigned
        unsigned = (end for end, kind in zip(ends, stored, strict=True) if values.id_type(kind) == pa.uint64())
        common = pa.int64() if all(source.greatest(int(i)) < 2**63 for source, _, i in unsigned) else common
    return common, False


def _few(lines: list[str]) -> list[str]:
    more = len(lines) - MAX_REMARKS
    return lines if more <= 1 else [*lines[:MAX_REMARKS], f"And {more} more like these."]
