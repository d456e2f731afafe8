"""This module makes the plan of a run: it lists the input, chooses its columns, and cuts it into splits.

The plan pins the input. It notes each file's size and ETag or time of change, so that every later reading sees the same
rows or fails.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from dupin_ray.base.errors import InputError, OptionError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.base.warning_kinds import Kind, kind_of
from dupin_ray.read.checks.survey import survey
from dupin_ray.read.choosing.agreement import (
    check_sides_and_headers,
    decimal_marks,
    id_type_of,
    settled_window,
    text_sample,
    time_warnings,
)
from dupin_ray.read.choosing.choice import ENDS
from dupin_ray.read.choosing.chooser import MONEY, BatchPattern, Chooser, Chosen
from dupin_ray.read.files.partitions import partition_time
from dupin_ray.read.files.streams import codec_named
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.money.amount_column import currency_of_weight
from dupin_ray.read.parsing import names, times, values
from dupin_ray.read.parsing.numbers import currency_of
from dupin_ray.read.plan.inputs import Inputs, open_inputs
from dupin_ray.read.splits.row_split import RowSplit
from dupin_ray.read.splits.rules import Provenance, Rules
from dupin_ray.read.table.input_table import Column, Request, Role
from dupin_ray.read.table.rows import FILTERED_ROWS, ROWS_WITHOUT_TARGET, Plan, Split, Weights
from dupin_ray.read.table.targets import TargetColumns
from dupin_ray.read.text import delimiters

if TYPE_CHECKING:
    from dupin_ray.read.sql.computed import ComputedColumns
    from dupin_ray.read.where.filters import RowFilter, Where

__all__ = ["BatchPattern", "Chosen", "PinnedPlan", "plan", "reweigh"]

MAX_REMARKS = 8  # how many notes, and how many warnings, are kept of a longer list
_HINTS = (Kind.UNWANTED_ROWS, Kind.SPLIT_AMOUNTS)  # Such a warning may explain a bad row, so the error repeats it.


@dataclass(frozen=True)
class PinnedInput:
    """What planning has learned of the input, apart from all that depends on how weights are treated."""

    inputs: Inputs
    chosen: Sequence[Chosen]  # the tables that are not empty, each with the column of every role
    reading: Reading
    window: times.Window | None
    filters: Sequence[RowFilter | None]  # for each of `chosen`, its filter for --where, or None
    target_names: tuple[str, ...]  # of the target columns; empty unless there are several
    money: bool  # whether the rows are to carry their money, if they have any


@dataclass(frozen=True)
class PinnedPlan(Plan):
    """A plan that can be made again without another look at the input."""

    pinned: PinnedInput = field(kw_only=True, repr=False, compare=False)


def plan(
    edges: Any, reading: Reading, weights: Weights, most: int | None = None, batch: BatchPattern | None = None
) -> PinnedPlan:
    """List and pin the input `edges`, reading only a little of each file.

    `weights` says whether weights are ignored, tried or required. With `most`, only a sample of that many files is
    planned. `batch` is given for the rows of a live graph.
    """
    _check_options(reading)
    if batch and batch.removes:
        reading = replace(reading, where=None, row_id=None, amount=None, currency=None, shared=None)
    where = _parsed_where(reading)
    computed = _parsed_columns(reading, batch)
    window = batch.window if batch else times.window_of(reading)

    # List the input, and look at the head of each file.
    first_width = batch.width if batch else 0
    # No path and no log tells of a time that is computed, even under the name of a partition.
    has_computed_time = bool(names.named(list(reading.columns or ()), str(reading.time)))
    may_match = where.may_match if where else None
    inputs = open_inputs(edges, reading, None if has_computed_time else window, most, first_width, may_match)
    tables = [table for table, _ in inputs.tables]
    if where:
        where.find_late_keys(tables, _stored_names(batch))
    if computed:
        computed.find_late_keys(tables, _stored_names(batch))
        files = [file for _, file in inputs.tables]
        inputs.tables = list(zip(computed.extended(tables), files, strict=True))

    # Choose the columns of each table.
    chooser = Chooser(reading, timed=window is not None, where=where.columns_in if where else None, batch=batch)
    chosen = [chooser.choose(table, file) for table, file in inputs.tables if table.width]
    if where and not chosen and not batch:
        where.check_names()
    if batch:  # A live graph may read these rows again, after the caller has changed its own table.
        for one in chosen:
            one.table.detach([column for column in one.columns.values() if isinstance(column, int)])

    # Settle what the tables must agree on.
    check_sides_and_headers(chosen, reading)
    if window:
        window = settled_window(window, chosen, reading)
    date_order = window.order if window else reading.date_order
    filters = where.filters_for(chosen, date_order) if where else [None] * len(chosen)
    if where:
        inputs.warnings += where.warnings(chosen)
    money = bool(batch and batch.money and not _is_bipartite(reading, chosen))
    pinned = PinnedInput(inputs, chosen, reading, window, filters, chooser.target_names(chosen), money)
    return _assemble(pinned, weights)


def reweigh(plan: Plan, weights: Weights) -> PinnedPlan:
    """Plan the same pinned input again, with another way of treating weights. Nothing is listed again."""
    assert isinstance(plan, PinnedPlan)
    return _assemble(plan.pinned, weights)


def _is_bipartite(reading: Reading, chosen: Sequence[Chosen]) -> bool:
    return bool(reading.bipartite) or any(one.table.bipartite for one in chosen)


def _check_options(reading: Reading) -> None:
    """Raise at a wrong delimiter, encoding or `storage_options`, before any file is opened."""
    if reading.delimiter is not None:
        delimiters.named(reading.delimiter)
    if reading.encoding is not None:
        codec_named(reading.encoding)
    if reading.storage_options is not None and not isinstance(reading.storage_options, Mapping):
        raise OptionError("storage_options must be a dict of arguments for the fsspec file system.")


def _parsed_where(reading: Reading) -> Where | None:
    if reading.where is None:
        return None
    from dupin_ray.read.where.filters import Where  # only now, since it brings in DuckDB

    return Where(reading)


def _parsed_columns(reading: Reading, batch: BatchPattern | None) -> ComputedColumns | None:
    if not reading.columns:
        return None
    from dupin_ray.read.sql.computed import ComputedColumns  # only now, since it brings in DuckDB

    return ComputedColumns(reading, batch)


def _stored_names(batch: BatchPattern | None) -> list[str]:
    """What a live graph's first rows called the stored columns that it reads."""
    if batch is None:
        return []
    computed = {name for role, name in batch.names.items() if role.startswith("computed:")}
    read = {name for role, name in batch.names.items() if role.startswith("input:")}
    return [name for name in batch.names.values() if name not in computed or name in read]


def _assemble(pinned: PinnedInput, weights: Weights) -> PinnedPlan:
    """Make the plan of a pinned input, for one way of treating weights."""
    inputs, chosen, reading = pinned.inputs, pinned.chosen, pinned.reading
    warnings = list(inputs.warnings)
    warnings += [warning for table, _ in inputs.tables for warning in table.warnings]
    warnings += _header_warnings(chosen)
    weighted = weights != "ignore" and _have_weights(chosen, weights, warnings)
    used: list[Role] = [*ENDS]
    if weighted:
        used.append("weight")
    if pinned.window:
        used.append("time")
    id_type, spell_bytes = id_type_of(chosen)
    bipartite = _is_bipartite(reading, chosen)
    warnings += survey(chosen, used, bipartite)
    warnings += _option_warnings(pinned)
    if pinned.window:
        warnings += time_warnings(pinned.window, chosen, reading)

    # These rules hold for every table. Each then fills in its own label, titles and so on.
    shared = Rules(
        label="",
        titles={},
        window=pinned.window,
        weights=weights,
        skip_bad_rows=reading.skip_bad_rows,
        absolute=reading.absolute,
        currency=_first_currency(chosen[0]) if weighted and reading.where is None else "",
        spell_bytes=spell_bytes,
        hint=next((warning for warning in warnings if kind_of(warning) in _HINTS), ""),
        target_names=pinned.target_names,
    )
    decimal_mark_by_table = _decimal_marks(chosen, reading, weighted, warnings)
    provenances: dict[object, Provenance] = {}
    provenance_by_table = [provenances.setdefault(_layout_of(one), Provenance(one, reading)) for one in chosen]
    rules_by_table = [
        replace(shared, decimal_mark=decimal_mark, where=row_filter, provenance=provenance)
        for decimal_mark, row_filter, provenance in zip(
            decimal_mark_by_table, pinned.filters, provenance_by_table, strict=True
        )
    ]
    splits, skipped_files = _all_splits(pinned, used, rules_by_table)
    amount = _first_amount(provenances.values(), warnings) if pinned.money else None

    facts = dict(inputs.facts)
    counted: list[str] = []
    targets: TargetColumns | None = None
    if reading.where is not None:
        facts["skipped_files"] = facts.get("skipped_files", 0) + skipped_files
        counted.append(FILTERED_ROWS)
    if pinned.target_names:
        targets = TargetColumns(pinned.target_names, id_type)
        # Each target's id gets a prefix that tells its column, so even integers become text.
        id_type = pa.binary() if values.is_bytes(id_type) else pa.string()
        counted.append(ROWS_WITHOUT_TARGET)
    notes = [*_column_notes(chosen, used), *inputs.notes]
    notes += [note for table, _ in inputs.tables for note in table.notes]
    return PinnedPlan(
        splits=splits,
        names=inputs.names,
        files=inputs.files - skipped_files,
        bipartite=bipartite,
        weighted=weighted,
        id_type=id_type,
        columns=_columns_taken(pinned, used),
        notes=_first_few(notes),
        warnings=_first_few(warnings),
        facts=facts,
        counted=counted,
        targets=targets,
        dated=pinned.window.dated if pinned.window and chosen else None,
        amount=amount,
        pinned=pinned,
    )


def _first_amount(provenances: Iterable[Provenance], warnings: list[str]) -> str | int | None:
    """The name or position of the amount in the first table that has one. Its warnings are added to `warnings`."""
    for provenance in provenances:
        money = provenance.money()
        if money.amount is not None:
            warnings += [warning for warning in money.warnings if warning not in warnings]
            return provenance.chosen.table.key(money.amount)
    return None


def _all_splits(pinned: PinnedInput, used: Sequence[Role], rules_by_table: Sequence[Rules]) -> tuple[list[Split], int]:
    """Return the splits of every table, and how many files were opened but have no split under --where.

    `used` has the roles that the run reads.
    """
    currencies: dict[Provenance, Column | None] = {}
    splits: list[Split] = []
    skipped_files = 0
    for one, rules in zip(pinned.chosen, rules_by_table, strict=True):
        provenance = rules.provenance
        assert provenance is not None
        if provenance not in currencies:
            currencies[provenance] = currency_of_weight(one) if "weight" in used else None
        unchecked = {"currency": currencies[provenance]}
        if pinned.money and (money := provenance.money()).amount is not None:
            unchecked |= {"money": money.amount, "money_currency": money.currency}
            rules = replace(rules, notation=money.notation)
        own = _splits_of(one, used, unchecked, rules)
        splits += own
        if rules.where and one.file and not own and one.table.count != 0:
            skipped_files += 1
    return splits, skipped_files


def _splits_of(
    one: Chosen, used: Sequence[Role], unchecked: Mapping[Role, Column | None], rules: Rules
) -> list[RowSplit]:
    """Cut a table into splits that read the roles in `used`, and the further roles that options add.

    `unchecked` has more roles, for money and currencies, in which no value makes a row bad. None is for no column.
    There are no splits if the table's path shows that the window or --where keeps no row.
    """
    table, columns = one.table, one.columns
    read = [*used, *(role for role in one.further if role not in MONEY and not role.startswith("input:"))]
    if one.row_id is not None:  # duplicates of a row agree in weight and time, whatever the metric and the window need
        read += [role for role in ("weight", "time") if role in columns]
    stored = {role: column for role in read if isinstance(column := columns[role], int)}
    checked = [role for role in read if not role.startswith(("where:", "computed:"))]  # SQL sees to its own columns.
    constants = _values_in_path(one, checked)
    if not stored.keys() & set(ENDS):
        raise InputError(f"{table.label}: the source and the target cannot both come from its path.")
    if rules.window and "time" in constants and rules.window.excludes(constants["time"]):
        return []
    if rules.where and not rules.where.may_match({}):
        return []
    stored |= {role: column for role, column in unchecked.items() if isinstance(column, int)}
    constants |= {role: table.partitions[key] for role, key in unchecked.items() if isinstance(key, str)}
    rules = replace(
        rules,
        label=table.label,
        titles={role: table.title(columns[role]) for role in checked},
        file=one.file,
        constants=constants,
        target_roles=one.target_roles,
        partitions=table.partitions,
    )
    # A row with fewer fields than this lacks a chosen column, even if this run does not read that column.
    stored_width = table.stored_table.width
    reach = max((i + 1 for i in columns.values() if isinstance(i, int) and i < stored_width), default=0)
    request = Request(stored, rules.window, reach, rules.decimal_mark, rules.where)
    return [RowSplit(fragment, rules) for fragment in table.fragments(request)]


def _values_in_path(one: Chosen, roles: Sequence[Role]) -> dict[Role, str]:
    """The value of each of `roles` whose column is a partition in the table's path."""
    partitions, columns = one.table.partitions, one.columns
    found = {}
    for role in roles:
        key = columns[role]
        if isinstance(key, str):
            found[role] = partition_time(partitions, key) if role == "time" else partitions[key]
    return found


def _layout_of(one: Chosen) -> object:
    """A key that is equal for files whose columns are alike, so that they can share one `Provenance`."""
    if one.file is None:
        return id(one.table)
    table = one.table
    stored = tuple((table.address(i), str(table.type_of(i))) for i in table.own_columns())
    # Tables with the same names and partitions share one Choice.
    return id(one.choice), type(table.stored_table), table.decimal_mark(), stored


def _decimal_marks(chosen: Sequence[Chosen], reading: Reading, weighted: bool, warnings: list[str]) -> list[str]:
    """The decimal mark of each table's weights. One that is only a guess may add to `warnings`.

    Unless the run is `weighted`, the decimal marks matter only to --row-id, which compares weights, and nothing is
    added.
    """
    if not weighted and reading.row_id is None:
        return ["."] * len(chosen)
    if reading.decimal:
        return [reading.decimal] * len(chosen)
    weights = [(one.table, one.columns.get("weight")) for one in chosen]
    return decimal_marks(weights, warnings if weighted else [])


def _first_currency(one: Chosen) -> str:
    """The first currency that the sample of a table's weights names, as `$5` does, or else ""."""
    currencies = map(currency_of, text_sample(one.table, one.columns["weight"]))
    return next(filter(None, currencies), "")


def _columns_taken(pinned: PinnedInput, used: Sequence[Role]) -> dict[str, Any]:
    """The name or position of each role's column in the first table, for `Plan.columns`."""
    row_id = pinned.reading.row_id
    if not pinned.chosen:
        return {} if row_id is None else {"row_id": row_id}
    first = pinned.chosen[0]
    roles = [*used, *(role for role in ("row_id", *MONEY) if role in first.further)]
    taken: dict[str, Any] = {role: first.table.key(first.columns[role]) for role in roles}
    if pinned.target_names:
        taken["target"] = [first.table.key(column) for column in first.targets]
    if first.shared:
        taken["shared"] = [first.table.key(column) for column in first.shared.values()]
    return taken


def _column_notes(chosen: Sequence[Chosen], used: Sequence[Role]) -> Iterator[str]:
    """Yield notes that tell the user which columns were taken. Tables that agree share one note."""
    labels_by_line: dict[str, list[str]] = defaultdict(list)
    for one in chosen:
        titles = {role: one.table.title(one.columns[role]) for role in used}
        titles["target"] = " and ".join(map(one.table.title, one.targets))
        if one.row_id is not None:
            titles["row id"] = one.table.title(one.row_id)
        line = ", ".join(f"{role} = {title}" for role, title in titles.items())
        labels_by_line[line].append(one.table.label)
    for line, (label, *others) in labels_by_line.items():
        more = f" and {len(others)} more" if others else ""
        yield Kind.COLUMNS_CHOSEN.warning(f"Columns of {label}{more}: {line}.")


def _option_warnings(pinned: PinnedInput) -> Iterator[str]:
    """Warn of options that do less than the user may expect."""
    reading = pinned.reading
    if reading.time is not None and pinned.window is None and reading.row_id is None:
        yield Kind.TIME_UNUSED.warning("--time does nothing without --since or --until.")
    if reading.row_id is not None and any(one.choice.no_weight for one in pinned.chosen):
        yield "--row-id compares no weights, since their column is unclear. Name it with --weight."


def _header_warnings(chosen: Sequence[Chosen]) -> Iterator[str]:
    """Warn of files that may be other tables: they lack a header, or their guessed ends have other names."""

    def end_names(one: Chosen) -> list[str]:
        return [names.folded(str(one.table.key(one.columns[role]))) for role in ENDS]

    first = next((one for one in chosen if one.table.names), None)
    if first is None:
        return
    for one in chosen:
        if one.file is None:
            continue
        if one.table.names is None:
            yield f"{one.table.label} has no header, unlike other files. If it has no edges, leave it out with a glob."
        elif (one.choice.guessed or first.choice.guessed) and end_names(one) != end_names(first):
            yield (
                f"{one.table.label} and {first.table.label} have different headers, and both were read as "
                "edges. If one is another table, leave it out with a glob."
            )


def _have_weights(chosen: Sequence[Chosen], weights: Weights, warnings: list[str]) -> bool:
    """Whether the tables have a weight column. Raise WeightError if it is unclear, or if only some have one.

    If weights are required and there are none, this may add to `warnings`.
    """
    if refusal := next(filter(None, (one.choice.no_weight for one in chosen)), None):
        raise WeightError(refusal)
    having = next((one.table for one in chosen if "weight" in one.columns), None)
    lacking = next((one.table for one in chosen if "weight" not in one.columns), None)
    if having and lacking:
        raise WeightError(
            f"{having.label} has a weight column and {lacking.label} has none. "
            "Give every file one, or use a metric that needs no weights."
        )
    if lacking and weights == "require":
        # The warning is only for a table that may have a column to spare, in which weights could be.
        may_have_unseen_keys = isinstance(lacking.stored_table, JsonLines) and lacking.count is None
        named_by_options = next(len(set(one.further.values())) for one in chosen if one.table is lacking)
        if lacking.width > len(ENDS) + named_by_options or may_have_unseen_keys:
            warnings.append(f"{lacking.label} shows no weight column, so each row counts 1. Name one with --weight.")
    return having is not None


def _first_few(lines: list[str]) -> list[str]:
    """The first MAX_REMARKS lines and one that counts the rest, or all the lines if that is no longer."""
    more = len(lines) - MAX_REMARKS
    return lines if more <= 1 else [*lines[:MAX_REMARKS], f"And {more} more like these."]
