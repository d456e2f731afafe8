"""From sources to a plan: the columns of each, what they must agree on, and their splits."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dupin_ray.base.errors import InputError, OptionError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File
from dupin_ray.read.files.streams import codec_named
from dupin_ray.read.inputs import Inputs, open_inputs, partition_time
from dupin_ray.read.splits import RowSplit, Rules
from dupin_ray.read.table import columns, times, values
from dupin_ray.read.table.columns import Column
from dupin_ray.read.table.numbers import mark_shown, parse_number
from dupin_ray.read.table.rows import Plan, Split, Weights
from dupin_ray.read.table.source import Request, Role, Source, shown
from dupin_ray.read.text import delimiters

MAX_REMARKS = 8  # notes, or warnings, however many files there are

_FRACTION = re.compile(r"\d+[.,]\d+([eE]\+\d+)?")


@dataclass(frozen=True)
class _Chosen:
    """A source that has rows, and the column of each role."""

    source: Source
    file: File | None
    columns: Mapping[Role, Column]


@dataclass(frozen=True)
class _Pinned:
    """All that is known of the input, whatever is then done about weights."""

    inputs: Inputs
    chosen: Sequence[_Chosen]
    reading: Reading


@dataclass(frozen=True)
class PinnedPlan(Plan):
    """A plan that can be made again without another look at the input."""

    pinned: _Pinned = field(kw_only=True, repr=False, compare=False)


def plan(edges: Any, reading: Reading, weights: Weights) -> Plan:
    """List and pin the input, reading only the heads and footers of its files."""
    _check(reading)
    timed = times.window_of(reading) is not None
    inputs = open_inputs(edges, reading)
    chosen: list[_Chosen] = []
    like: dict[Role, str] = {}
    for source, file in inputs.sources:
        if source.width:
            chosen.append(_Chosen(source, file, columns.choose(source, reading, timed, like)))
            if not like and source.names:
                like = {role: source.names[i] for role, i in chosen[-1].columns.items() if isinstance(i, int)}
    _check_agreement(chosen, reading)
    return _assemble(_Pinned(inputs, chosen, reading), weights)


def reweigh(plan: Plan, weights: Weights) -> Plan:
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


def _check_agreement(chosen: Sequence[_Chosen], reading: Reading) -> None:
    sides = {one.source.bipartite: one.source.label for one in chosen}
    if len(sides) > 1 and not reading.bipartite:
        raise InputError(
            f"{sides[True]} declares two sides and {sides[False]} does not. Pass --bipartite if both have."
        )
    bare = next((one for one in chosen if one.source.names is None), None)
    for one in chosen:
        alike = bare and one.source.width == bare.source.width
        if bare and alike and any(one.columns[role] != bare.columns[role] for role in columns.ENDS):
            raise InputError(
                f"{bare.source.label} has no header, and that of {one.source.label} puts the source and target "
                "elsewhere than first. Give --source and --target as positions from 0."
            )


def _assemble(pinned: _Pinned, weights: Weights) -> Plan:
    inputs, chosen, reading = pinned.inputs, pinned.chosen, pinned.reading
    window = times.window_of(reading)
    warnings = [warning for source, _ in inputs.sources for warning in source.warnings]
    if any(one.source.names for one in chosen):
        warnings += [
            f"{one.source.label} has no header, unlike other files. If it holds no edges, leave it out with a glob."
            for one in chosen
            if one.file and one.source.names is None
        ]
    weighted = weights != "ignore" and _have_weights(chosen, weights, warnings)
    marks = ["."] * len(chosen)
    if weighted:
        marks = decimal_marks([(one.source, one.columns["weight"]) for one in chosen], warnings)
    roles: list[Role] = ["source", "target"]
    roles += ["weight"] if weighted else []
    roles += ["time"] if window else []

    splits: list[Split] = []
    taken: dict[str, list[str]] = {}
    for one, mark in zip(chosen, marks, strict=True):
        source = one.source
        used = {role: one.columns[role] for role in roles}
        titles = {role: columns.describe(source, column) for role, column in used.items()}
        constants = {
            role: partition_time(dict(source.partitions), key) if role == "time" else source.partitions[key]
            for role, key in used.items()
            if isinstance(key, str)
        }
        stored = {role: i for role, i in used.items() if isinstance(i, int)}
        if not stored.keys() & columns.ENDS.keys():
            raise InputError(f"{source.label}: the source and the target cannot both come from its path.")
        taken.setdefault(", ".join(f"{role} = {title}" for role, title in titles.items()), []).append(source.label)
        warnings += _doubts_on_ids(source, stored)
        if window and "time" in constants and window.excludes(constants["time"]):
            continue
        reach = max(i for i in one.columns.values() if isinstance(i, int)) + 1
        rules = Rules(source.label, titles, one.file, constants, window, weights, mark, reading.skip_bad_rows)
        splits += [RowSplit(part, rules) for part in source.parts(Request(stored, window, reach, mark))]

    notes = [
        f"Columns of {labels[0]}{f' and {len(labels) - 1} more' if labels[1:] else ''}: {line}."
        for line, labels in taken.items()
    ]
    notes += [*inputs.notes, *(note for source, _ in inputs.sources for note in source.notes)]
    if reading.time is not None and window is None:
        warnings.append("--time does nothing without --since or --until.")
    return PinnedPlan(
        splits=splits,
        names=inputs.names,
        files=inputs.files,
        bipartite=bool(reading.bipartite) or any(one.source.bipartite for one in chosen),
        weighted=weighted,
        id_type=values.common_id_type({_id_type(one, role) for one in chosen for role in columns.ENDS}),
        columns={role: columns.name_of(one.source, one.columns[role]) for one in chosen[:1] for role in roles},
        notes=_few(notes),
        warnings=_few(warnings),
        pinned=pinned,
    )


def _have_weights(chosen: Sequence[_Chosen], weights: Weights, warnings: list[str]) -> bool:
    having = {"weight" in one.columns: one.source for one in reversed(chosen)}
    if len(having) > 1:
        raise WeightError(
            f"{having[True].label} has a weight column and {having[False].label} has none. "
            "Give every file one, or use a metric that needs no weights."
        )
    if False in having and weights == "require" and having[False].width > 2:
        warnings.append(f"{having[False].label} has no weight column, so each row counts 1. Name one with --weight.")
    return True in having


def decimal_marks(weights: Sequence[tuple[Source, Column]], warnings: list[str]) -> list[str]:
    """The decimal mark of each weight column, as it or else the others show it, or "" where none has been seen."""
    shows = [mark_shown(source.sample(i) if isinstance(i, int) else ()) for source, i in weights]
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
                    "If it has three decimals, export the weights with another number of decimals."
                )
        marks.append(mark or "")
    return marks


def _id_type(one: _Chosen, role: Role) -> pa.DataType:
    column = one.columns[role]
    stored = pa.string() if isinstance(column, str) else one.source.type_of(column)
    if (kind := values.id_type(stored)) is None:
        raise InputError(
            f"{one.source.label}: the {role} ({columns.describe(one.source, column)}) has type {stored}, but ids are "
            f"integers, text or bytes. Name another column with --{role}."
        )
    return kind


def _doubts_on_ids(source: Source, stored: Mapping[Role, int]) -> list[str]:
    """Warn of ids that are amounts, or that a spreadsheet or a data frame has passed through floats."""
    for role in columns.ENDS:
        for value in source.sample(stored[role]) if role in stored else ():
            if _FRACTION.fullmatch(value):
                return [
                    f"{source.label} has the {role} {shown(value)}, and ids are compared as typed. If it is an integer "
                    f"saved as a float, export it again; if it is no id, name another column with --{role}."
                ]
    return []


def _few(lines: list[str]) -> list[str]:
    more = len(lines) - MAX_REMARKS
    return lines if more <= 1 else [*lines[:MAX_REMARKS], f"And {more} more like these."]
